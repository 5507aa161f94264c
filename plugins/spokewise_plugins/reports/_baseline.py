"""The flag `--baseline`: price a given network, such as today's, on the same data as the result.

Given as sites, it has the best assignment to them. Given as an allocation, it is priced as it runs, with one hub for
each site, and then again as its hubs with the best assignment.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from spokewise import Clock, Context, InputError, Outcome, Recipe, Refusal, Result, Stopped, Study, Subject, Table
from spokewise.files import plain
from spokewise.reading import read_cells
from spokewise.running import cases_of, diagnosis, recipe_in, recording, table_files
from spokewise_plugins.hubs.given import Allocation, hubs_of, read_allocation, with_one_hub_each
from spokewise_plugins.hubs.network import HubModel, periods_in
from spokewise_plugins.reports import _rivals as rivals
from spokewise_plugins.reports._choices import Choice

FLAG = "--baseline"
TITLE = "Against the baseline"
SHARE, KEPT, LEAST = 0.2, 5.0, 1.0
"""Of a time limit this share is kept for the baseline, up to so many seconds. It always gets the least."""

FREED = ("candidates", "open", "closed", "rules", "max_new")
"""The options of a model or its features that are rules for the new design only."""


@attrs.frozen
class Given:
    """The sites of each period, or of all, and their allocation if that is given too."""

    sites: list[list[str]]
    allocation: list[Allocation] | None = None

    @classmethod
    def read(cls, value: Any, study: Study, context: Context) -> Given:
        """From "A,B,C", a list of names, "site=hub,site=hub", or anything that `given.allocation` takes."""
        instance, count = study.instance, rivals.site_family(study, FLAG)[1].size // study.instance.n
        if (names := _names_in(value, instance.names)) is not None:
            given = cls([[instance.names[k] for k in np.unique(instance.nodes(row, FLAG))] for row in names])
        else:
            if isinstance(value, str) and "=" in value and not _is_file(value):
                value = [_mapping(row) for row in periods_in(value)]
            allocation = read_allocation(instance, value, partial(read_cells, Recipe(), context.registry), FLAG)
            given = cls([hubs_of(one) for one in allocation], allocation)
        if len(given.sites) not in (1, count):
            raise InputError(f"has {len(given.sites)} periods, where the model has {count}", place=FLAG)
        if not any(given.sites):
            raise InputError("must name at least one site", place=FLAG)
        return given

    def without(self, lost: Sequence[str]) -> Given:
        """The network less these hubs, whose sites go to whichever hub suits them."""
        sites = [[site for site in row if site not in lost] for row in self.sites]
        kept = [{site: hub for site, hub in one.items() if hub not in lost} for one in self.allocation or ()]
        return Given(sites, kept if kept and all(kept) else None)

    def study(self, study: Study) -> Study:
        """The study with this network given, and free of the recipe's rules on how many hubs and where."""
        (family, columns), model = rivals.site_family(study, FLAG), study.model
        if self.allocation is not None:
            model = with_one_hub_each(model, FLAG)
            try:
                model.prepare(study.instance, np.random.default_rng(0))
            except Refusal as error:
                raise Refusal(
                    f"cannot be priced as it runs, so give just its hubs: {error.cause.partition(';')[0]}", place=FLAG
                ) from None
        if not isinstance(model, HubModel):
            chosen = np.array([np.isin(study.instance.names, row) for row in self.sites])
            return attrs.evolve(study, given={family: chosen.reshape(columns.shape if self.sites[1:] else -1).tolist()})
        model, changes = _freed(model), dict[str, Any]()
        changes["features"] = tuple(map(_freed, model.features))
        if "hubs" in attrs.fields_dict(type(model)):
            sizes = tuple(map(len, self.sites))
            changes["hubs"] = sizes if len(set(sizes)) > 1 else sizes[0]
        given = {"hubs": self.sites} | ({} if self.allocation is None else {"allocation": self.allocation})
        return attrs.evolve(study, model=attrs.evolve(model, **changes), given=given)


def _freed(plugin: Any) -> Any:
    """A model or a feature without the options in `FREED`."""
    options = attrs.fields_dict(type(plugin)) if attrs.has(type(plugin)) else {}
    defaults = {name: options[name].default for name in FREED if name in options}
    return attrs.evolve(plugin, **defaults) if defaults else plugin


def _is_file(text: str) -> bool:
    return os.path.isfile(text) or bool(re.search(r"\.(csv|tsv|txt|xlsx|xlsm|xls|ods)(#.*)?$", text, re.IGNORECASE))


def _names_in(value: Any, known: Sequence[str]) -> list[list[str | int]] | None:
    """The names for each period, or None if the value is an allocation."""
    if not isinstance(value, str | list | tuple):
        return None
    periods = periods_in(value)
    if not all(isinstance(name, str | int) for row in periods for name in row):
        return None
    unknown = [name for row in periods for name in row if str(name).strip() not in known]
    return (
        None
        if isinstance(value, str) and unknown and (_is_file(value) or any("=" in str(u) for u in unknown))
        else periods
    )


def _mapping(items: Sequence[str | int]) -> dict[str, list[str]]:
    """The hubs of each site in items such as "site=hub". A name alone is a hub."""
    found: dict[str, list[str]] = {}
    for site, _, hub in (str(item).partition("=") for item in items):
        found.setdefault(site, []).append(hub or site)
    return found


def check(value: Any, study: Study, context: Context) -> None:
    """Refuse what is no network of this data, and keep some of the time limit."""
    Given.read(value, study, context).study(study)
    context.memory[FLAG] = attrs.evolve(context.clock)
    context.clock.hold_back(min(SHARE * context.clock.left, KEPT))


def after(value: Any, result: Result, context: Context) -> Result:
    """Add the key `baseline` and its table, in place of earlier ones."""
    study = Subject(result, context.registry).study
    whole, recipe = Given.read(value, study, context), recipe_in(result)
    closed = study.instance.nodes(cases_of(recipe)[0].closed if recipe.case else (), "case")
    lost = [name for name in (study.instance.names[k] for k in closed) if any(name in row for row in whole.sites)]
    given = whole.without(lost)
    clock = Clock.of(max(context.memory.get(FLAG, context.clock).left, LEAST), context.clock.elapsed)
    found = _priced(given, study, result, context, clock if given.allocation is None else clock.share(0.5))
    if given.allocation is not None:
        found["reassigned"] = _priced(Given(given.sites), study, result, context, clock)
    found |= {"lost": lost} if lost else {}
    others = [table for table in result.get("summary", ()) if table["title"] != TITLE]
    files = [*result["folders"].get("tables", ()), *table_files(Recipe(given={"allocation": value}))]
    folders = {**result["folders"], **({"tables": files} if files else {})}
    result = Result({**result, "summary": others, "baseline": found, "folders": folders}, result.file)
    return result.adding(baseline_table(Choice.of(Subject(result, context.registry))))


def _priced(given: Given, study: Study, result: Result, context: Context, clock: Clock) -> dict[str, Any]:
    """The keys of one given network."""
    if not any(given.sites):
        return {"status": "infeasible", "objective": None, "reason": "this case closes every hub of it"}
    study, inner = given.study(study), rivals.context_after(result, context, "baseline", clock)
    try:
        stated = None if study.sampler else study.problem(inner)
        outcome = rivals.solve_rival(study, inner, stated)
    except Stopped as error:
        outcome = Outcome("stopped", reason=str(error))
    except InputError as error:
        if not str(error.place).startswith("given."):
            raise
        ruled_out = error.cause.removeprefix("the recipe says that ")
        return {"status": "infeasible", "objective": None, "reason": f"under the data's limits, {ruled_out}"}
    found: dict[str, Any] = recording.verdict(outcome) | {"reason": outcome.reason}
    if outcome.x is not None:
        shown, problem = recording.setting(study, plain(outcome.fields), inner)
        answer, columns = recording.answer_for(shown, problem, outcome, inner), rivals.site_family(study, FLAG)[1]
        found |= rivals.described(answer, columns, None if study.sampler else found["objective"])
        found |= {"gain": outcome.sign * (found["objective"] - result["objective"])} if result.found else {}
    elif outcome.status == "infeasible":
        found["reason"] = diagnosis(study, stated, inner) or outcome.reason
    return found


def baseline_table(design: Choice) -> Table:
    """A design's objectives and parts beside the baseline's, and beside those of its hubs with the best assignment."""
    found, solved = design.result["baseline"], design.fields.get("objective") is not None
    before = list(
        {one.key: one for one in (design.baseline, design.reassigned) if one and one.kind != design.kind}.values()
    )
    notes = []
    if found["objective"] is None:
        verdict = "has no solution" if found["status"] == "infeasible" else "could not be priced"
        notes.append(
            f"The baseline{' as it runs' * ('reassigned' in found)} {verdict}: {found['reason'] or found['status']}."
        )
    if not before:
        return Table(TITLE, [], [], " ".join(notes))
    figures, rows = [*map(_figures, before), _figures(design) if solved else {}], []
    for k, name in enumerate(figures[0]):
        values = [one.get(name) for one in figures]
        change = None if values[-1] is None else values[-1] - figures[0][name]
        share = None if change is None else rivals.percent(change, figures[0][name])
        rows += [[name.replace("_", " "), *values, change, share]] * bool(any(values) or not k)
    notes.append(f"Baseline: {rivals.listed(before[0].fields['sites'])}.")
    notes += [f"It does without {', '.join(found.get('lost', ()))}, which this case closes."] * ("lost" in found)
    if solved and design.networks:
        old, new = ({hub for one in side.networks for hub in one.hubs} for side in (before[0], design))
        for verb, these in (("adds", new - old), ("drops", old - new)):
            notes += [f"The design {verb} {', '.join(sorted(these))}."] * bool(these)
    notes += filter(None, [without_building(design) if solved else ""])
    if "reassigned" not in found and design.networks:
        notes.append("The baseline has the best assignment to its hubs, so the network as it runs may do worse.")
    notes += ["The design is one end of the front."] * (bool(design.result.get("front")) and design.kind == "result")
    notes += ["The baseline's sites may allow better than was found."] * any(
        one.fields["status"] == "feasible" for one in before
    )
    words = {"baseline": "as it runs" if "reassigned" in found else "baseline", "reassigned": "best assignment"}
    columns = ["figure", *(words[one.kind] for one in before), words.get(design.kind, "design"), "change", "change %"]
    return Table(TITLE, columns, rows, " ".join(notes))


def _figures(design: Choice) -> dict[str, float]:
    values = {design.goal[0]: design.fields["objective"]} | design.values
    parts = design.fields.get("parts", {})
    return values | {design.units.heading(name, "money"): parts[name] for name in parts if name not in values}


def without_building(design: Choice) -> str:
    """How much of the gain the baseline's hubs would bring with the best assignment."""
    other, (name, _) = design.reassigned, design.goal
    if other is None or design.kind == "reassigned" or other.gain is None or design.gain is None:
        return ""
    word = "saving" if name.endswith("cost") else "gain"
    if other.gain <= 0:
        return "No other assignment to the baseline's hubs was found to do better."
    if other.gain > design.gain * (1 + 1e-9):
        return (
            f"The baseline's hubs with the best assignment do better still: a {word} of {design.say(name, other.gain)}."
        )
    amount, whole = design.say(name, other.gain), design.say(name, design.gain)
    share = f"{100 * other.gain / design.gain:.0f}%"
    return f"Of the {word} of {whole}, {amount} ({share}) needs no new building, only a better assignment."
