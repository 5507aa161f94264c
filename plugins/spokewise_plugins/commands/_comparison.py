"""The variants of a recipe, their results side by side, and how each converged."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from spokewise import Clock, InputError, Recipe, Refusal, Registry, Result, SpokewiseError, Table, show, suggest
from spokewise.files import check_writable, replacing
from spokewise.reading import parse_value
from spokewise.running import BASE, Listener, Run, blaming, cases_of, report_for, resolved, table_files
from spokewise_plugins.commands._what_ifs import baseline_flag, with_baseline

MOST, BRIEF = 1000, 2.0
"""The most variants, and the seconds below which a solve is timed a second time."""

TOGETHER = "all cases"
PICTURES = ("png", "svg", "pdf")


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes.

    >>> split_values('flow, ["flow", "classic"], {use = "pareto", core = 0.1}')
    ['flow', '["flow", "classic"]', '{use = "pareto", core = 0.1}']
    """
    values, depth, quote, escaped = [""], 0, "", False
    for character in text:
        if quote:
            quote, escaped = "" if character == quote and not escaped else quote, character == "\\" and not escaped
        elif character == '"' or (character == "'" and not values[-1][-1:].isalnum()):
            quote = character
        elif character == "," and depth <= 0:
            values.append("")
            continue
        else:
            depth += (character in "[{") - (character in "]}")
        values[-1] += character
    return [value.strip() for value in values]


@attrs.define(eq=False)
class Variant:
    """One recipe, with the values that make it differ as they were typed, and its result or its error.

    Attributes:
        weighted: whether it is the recipe with all its cases as scenarios.
        elsewhere: what its hubs reach in each variant, by that variant's name.
    """

    typed: tuple[str, ...]
    recipe: Recipe
    result: Result | None = None
    error: SpokewiseError | None = None
    weighted: bool = False
    elsewhere: dict[str, Any] = attrs.field(factory=dict)

    @property
    def status(self) -> str:
        """The result's status, or why there is no result."""
        if self.result is not None:
            return self.result.status
        return "not run" if self.error is None else "refused" if isinstance(self.error, InputError) else "failed"

    def get(self, key: str) -> Any:
        """The value of a dotted key of the result, or None."""
        value: Any = self.result
        for name in key.split("."):
            if isinstance(value, list) and name.isdecimal() and len(name) < 9:
                value = value[int(name)] if int(name) < len(value) else None
            else:
                value = value.get(name) if isinstance(value, Mapping) else None
        return value


class Comparison:
    """Every combination of the values in `vary`, each of the form KEY=A,B,C. Without any, the named cases."""

    def __init__(
        self, recipe: Recipe, vary: Sequence[str], registry: Registry, time_limit: float | None, workers: int | None
    ) -> None:
        self.registry, self.time_limit, self.workers = registry, time_limit, workers
        self.files = table_files(recipe)
        with blaming(recipe):
            recipe = attrs.evolve(recipe, cases=resolved(attrs.evolve(recipe, case=None), registry).cases)
        self.cases = recipe.cases
        if not vary:
            self.keys, self.variants = ["case"], self._by_case(recipe)
            return
        axes: dict[str, list[str]] = {}
        for text in vary:
            key, _, rest = (part.strip() for part in text.partition("="))
            if not (all(key.split(".")) and all(values := split_values(rest))):
                raise InputError(f'"{text}" must have the form KEY=A,B,C, such as seed=1,2,3', place="--vary")
            if key in axes:
                raise InputError(f"{key} is varied twice; list all its values at once", place="--vary")
            axes[key] = values
        if (count := math.prod(map(len, axes.values()))) > MOST:
            raise InputError(f"that makes {count:,} variants, and the limit is {MOST:,}", place="--vary")
        self.keys, self.variants = list(axes), []
        for typed in itertools.product(*axes.values()):
            changed = recipe
            for key, value in zip(axes, typed, strict=True):
                changed = changed.set(key, parse_value(value))
            self.variants.append(Variant(typed, changed))

    def _by_case(self, recipe: Recipe) -> list[Variant]:
        """The unchanged data, each case alone and, if a handler weighs the cases, all of them together."""
        if not (cases := cases_of(recipe)):
            raise InputError("has nothing to compare; give --vary KEY=A,B,C, or named cases", recipe.file)
        names = [BASE] * (not any(case.idle or case.name == BASE for case in cases)) + [case.name for case in cases]
        variants = [Variant((name,), attrs.evolve(recipe, case=name)) for name in names]
        together = Variant((TOGETHER,), attrs.evolve(recipe, case=None), weighted=True)
        try:
            lists = self._run(together).study.instance.scenarios.values() if recipe.uncertainty else ()
        except Refusal:
            return [*variants, together]
        return variants + [together] * any(one.label in names for some in lists for one in some)

    def check(
        self, csv: str | None, plot: str | None, reports: Sequence[str] = (), baseline: str | None = None
    ) -> None:
        """Refuse a wrong key or value, or a file that cannot be written, before any variant is solved."""
        if plot and Path(plot).suffix.lower()[1:] not in PICTURES:
            raise InputError(f"must end in .{', .'.join(PICTURES)}", plot, "--plot")
        for path in reports:
            if report_for(path, self.registry).name not in ("html", "xlsx"):
                raise InputError("must end in .html or .xlsx", path, "--report")
        taken = set(map(os.path.realpath, [*self.files, *table_files(Recipe(given={"allocation": baseline}))]))
        for variant in itertools.takewhile(lambda _: not Clock().interrupted, self.variants):
            try:
                sources = self._run(variant, baseline=baseline).read.sources.values()
                taken |= {os.path.realpath(path) for path in (variant.recipe.file, *(s.path for s in sources)) if path}
            except Refusal as error:
                variant.error = error
        for path in filter(None, (csv, plot, *reports)):
            check_writable(path)
            if os.path.realpath(path) in taken:
                raise InputError("is an input or the other output, which it would replace", path)
            taken.add(os.path.realpath(path))

    def solve(self, listener: Listener, baseline: str | None = None) -> int:
        """Solve each variant, and return the command's exit status. One that fails does not stop the others."""
        for variant in itertools.takewhile(lambda _: not Clock().interrupted, self.variants):

            def hear(event: str, fields: Mapping[str, Any], name: str = self.label(variant)) -> None:
                listener(event, {**fields, "label": ", ".join(filter(None, [name, fields["label"]]))})

            try:
                variant.result = (run := self._run(variant, hear, baseline=baseline)).solve()
                if variant.result.seconds < BRIEF and not run.context.clock.expired and self.keys != ["case"]:
                    again = (run := self._run(variant, baseline=baseline)).solve()
                    variant.result = variant.result if run.context.clock.expired else again
                if baseline is not None:
                    variant.result = with_baseline(baseline, variant.result, run.context)
            except SpokewiseError as error:
                variant.error = error
        wrong = [isinstance(v.error, InputError) and not isinstance(v.error, Refusal) for v in self.variants]
        if Clock().interrupted:
            return 130
        if any(wrong) or all(variant.status == "refused" for variant in self.variants):
            return 2
        found = any(variant.get("design") for variant in self.variants)
        return 0 if found and not any(variant.status == "failed" for variant in self.variants) else 1

    def label(self, variant: Variant) -> str:
        """What sets a variant apart."""
        return ", ".join(f"{key.rpartition('.')[2]}={text}" for key, text in zip(self.keys, variant.typed, strict=True))

    def name(self, variant: Variant) -> str:
        """The same, but a case goes by its name alone."""
        return str(variant.recipe.case or variant.typed[0]) if self.keys == ["case"] else self.label(variant)

    def table(self, shown: Sequence[str] = ()) -> Table:
        """A row for each variant. `shown` names further keys of the results; without it, their hubs."""
        more = [key for key in shown or ["hubs"] if shown or any(variant.get(key) for variant in self.variants)]
        columns = [*self.keys, "status", "objective", "bound", "gap %", "rounds", "cuts", "nodes", "seconds", *more]
        rows = []
        for variant in self.variants:
            gap = None if variant.get("gap") is None else round(100 * variant.get("gap"), 6)
            counts = [variant.get(f"counts.{name}") for name in ("rounds", "cuts", "nodes")]
            figures = [variant.status, variant.get("objective"), variant.get("bound"), gap, *counts]
            further = [_cell(variant.get(key)) for key in ("seconds", *more)]
            rows.append([*(_cell(parse_value(text), text) for text in variant.typed), *figures, *further])
        return Table("Comparison", columns, rows)

    def notes(self, shown: Sequence[str] = ()) -> list[str]:
        """Why variants have no proof or no result, and which of the keys to show no result has."""
        causes = [(variant, variant.error or variant.get("reason")) for variant in self.variants]
        notes = [f"{self.label(variant)}: {cause}" for variant, cause in causes if cause]
        known = {key for variant in self.variants for key in variant.result or ()}
        for key in shown:
            if known and all(variant.get(key) is None for variant in self.variants):
                notes.append(f'no result has "{key}"; {suggest(key, sorted(known))}')
        return [f"Note: {show(note)}" for note in notes]

    def plot(self, path: str) -> None:
        """Draw each variant's best objective and its bound against time."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 5), layout="constrained")
        axes, lines, labels, ends = figure.subplots(), [], [], []
        for variant in (variant for variant in self.variants if variant.result is not None):
            last = [variant.get(key) for key in ("seconds", "bound", "objective")]
            seconds, bound, best = np.array([*variant.get("history"), last], float).T
            lines += axes.step(seconds, best, where="post", marker="o", markevery=[-1])
            axes.step(seconds, bound, where="post", linestyle="--", color=lines[-1].get_color())
            labels.append(show(self.label(variant)))
            ends += [value for value in last[1:] if value is not None]
        if ends:  # first bounds are often far off, and would flatten the rest
            room, (low, high) = 0.25 * max(map(abs, ends)) or 1.0, axes.get_ylim()
            axes.set_ylim(max(low, min(ends) - room), min(high, max(ends) + room))
        for text in axes.legend(lines[:20], labels[:20], fontsize=8).get_texts() if lines else ():
            text.set_parse_math(False)
        axes.set(title="Best objective (solid) and bound (dashed)", xlabel="seconds", ylabel="objective", xlim=0)
        axes.ticklabel_format(useOffset=False, scilimits=(-4, 9))
        with replacing(path) as draft:
            figure.savefig(draft, format=Path(path).suffix.lower()[1:], dpi=150)

    def _run(self, variant: Variant, *listeners: Listener, baseline: str | None = None) -> Run:
        run = Run(variant.recipe, self.time_limit, self.workers, None, self.registry, listeners)
        if baseline is not None and (check := baseline_flag(self.registry).check):
            check(baseline, run.study, run.context)
        return run


def _cell(value: Any, typed: str | None = None) -> Any:
    """A number or text as it is, and a list or a table as text."""
    if isinstance(value, Mapping):
        return typed or ", ".join(f"{key}: {show(_cell(item))}" for key, item in value.items())
    if isinstance(value, list):
        return typed or ("; " if any(isinstance(item, list) for item in value) else ", ").join(map(show, value))
    return value
