"""Fills the page's template. Every value is escaped, and none goes into the script."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from spokewise import AuditError, Result, Subject, Table
from spokewise_plugins.reports._maps import drawing
from spokewise_plugins.reports._maps.layout import WIDTH, Layout
from spokewise_plugins.reports.html import charts
from spokewise_plugins.reports.html.charts import brief
from spokewise_plugins.reports.html.designs import Shown, designs_of, parts_of

FOLDER = Path(__file__).parent
COMPARISONS = ("Against the baseline", "Alternatives")
MEASURES = {
    "expected": "expected",
    "worst-case": "worst-case",
    "budget": "worst-case",
    "cvar": "risk-weighted",
    "regret": "worst regret in",
}
VERDICTS = {
    "optimal": "Proven optimal",
    "feasible": "Not proven",
    "estimated": "Estimated",
    "infeasible": "Infeasible",
    "unbounded": "Unbounded",
    "stopped": "No solution found",
}


def render(subject: Subject, title: str | None) -> str:
    """The whole page."""
    result, warnings = subject.result, []
    has_hubs = "hubs" in result or "hubs" in result.get("baseline", {})
    layout = Layout.of(subject.study.instance) if has_hubs and not subject.trouble else None
    designs, first, left_out = designs_of(subject, drawing.Painter(layout) if layout else None)
    if result.found and subject.trouble:
        lacking = "has no map" if has_hubs else "may lack a chart"
        warnings.append(f"This page {lacking}, as the data could not be read again: {subject.trouble}")
    if not result.found:
        warnings.append(f"There is no solution to show{f': {result.reason}' if result.get('reason') else ''}.")
    name = _objective_name(subject)
    tables = [table for table in result.tables if table.title != "Parts" or not result.get("parts")]
    script = (FOLDER / "page.js").read_text("utf-8")
    values = {
        "title": title or _title(result, next((one for one in designs if one.key == first), None)),
        "subtitle": _subtitle(result),
        "cards": list(_cards(subject, name)),
        "warnings": warnings,
        "layout": layout,
        "designs": designs,
        "first": first,
        "left_out": left_out,
        "parts": [] if designs else parts_of(subject.fields),
        "front": charts.front(result, (one.key for one in designs)),
        "charts": [
            chart for chart in (*_spreads(subject), charts.convergence(result, _measure(name, result))) if chart
        ],
        "comparisons": [table for table in tables if table.title in COMPARISONS],
        "tables": [table for table in tables if table.title not in COMPARISONS],
        "notes": result.get("notes", ()),
        "origin": _origin(result),
        "style": Markup((FOLDER / "page.css").read_text("utf-8")),
        "script": Markup(script),
        "digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return _environment().get_template("page.html").render(values, ink=drawing, width=WIDTH)


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(FOLDER),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: drawing.legible(value) if type(value) is str else value,
    )
    environment.filters.update(brief=brief, path=_path, tenths=lambda value: f"{value:.1f}".removesuffix(".0"))
    return environment


def _path(lines: Iterable[np.ndarray], end: str = "", curve: str = "L") -> Markup:
    pairs = ([f"{x:g} {y:g}" for x, y in line.round(1).tolist()] for line in lines)
    return Markup("".join(f"M{points[0]}{curve}{' '.join(points[1:])}{end}" for points in pairs))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _title(result: Result, design: Shown | None) -> str:
    if design is None or not result.found:
        return f"Result of {result['recipe']['model']['use']}" if "recipe" in result else "Result"
    views, sites = design.views, _counted(len(design.views[0].network.allocation), "site")
    span = f" over {len(views)} periods" * (len(views) > 1)
    if points := len(result.get("front") or ()):
        return f"{_counted(points, 'design')} for {sites}{span}"
    return f"Hubs for {sites}{span}" if span else f"{_counted(len(design.sites), 'hub')} for {sites}"


def _subtitle(result: Result) -> str:
    recipe = result.get("recipe", {})
    plugins = [recipe.get("model"), *recipe.get("uncertainty", ()), recipe.get("objectives")]
    files = dict.fromkeys(os.path.basename(source["path"]) for source in result.get("inputs", {}).values())
    return " · ".join(filter(None, [", ".join(table["use"] for table in plugins if table), ", ".join(files)]))


def _objective_name(subject: Subject) -> str:
    """The name of what the result calls `objective`, if it is one of the model's own."""
    fields = subject.fields
    if values := fields.get("objectives"):
        return next(
            (name for name, value in values.items() if np.isclose(value, fields["objective"], 1e-9, 0)), "score"
        )
    return "objective" if subject.trouble else subject.study.names[0]


def _measure(name: str, result: Result) -> str:
    """An objective's name, with what the handlers make of it, as in "expected cost"."""
    handlers = result.get("recipe", {}).get("uncertainty", ()) if name not in ("score", "objective") else ()
    words = [MEASURES.get(table["use"]) for table in handlers if table.get("objective") in (None, name)]
    if not any(words) and any(table["use"] == "saa" for table in handlers):
        words = ["expected"]
    return " ".join([*dict.fromkeys(filter(None, words)), name.replace("_", " ")])


def _cards(subject: Subject, name: str) -> Iterator[tuple[str, str, str, str]]:
    """The heading, the figure, the line below it and the class of each of the figures at the top."""
    result, fields = subject.result, subject.fields
    if result.found:
        below = ""
        if interval := fields.get("objective_interval"):
            below = f"95% interval: {brief(interval[0])} to {brief(interval[1])}"
        elif result.get("front"):
            below = f"at point {subject.point}" if subject.point else "at one end of the front"
        values = {name: fields["objective"]} | fields.get("objectives", {})
        for k, (key, value) in enumerate(values.items()):
            yield _measure(key, result), brief(value), below if result.get("front") or not k else "", ""
    gap = "" if result.get("gap") is None else f"bound {brief(result['bound'])}, gap {100 * result['gap']:.2f}%"
    below = "; ".join(filter(None, [result.get("reason") if result.found else "", "" if result.get("front") else gap]))
    if result.status == "optimal" and result.get("recipe", {}).get("given"):
        yield "status", "Given design", "what it leaves open is chosen optimally", ""
    else:
        kind = "good" if result.status == "optimal" else "doubt"
        yield "status", VERDICTS.get(result.status, result.status), below, kind
    baseline = result.get("baseline", {})
    if (gain := baseline.get("gain")) is not None and not result.get("front"):
        base, word = abs(baseline["objective"]), "better" if gain > 0 else "worse"
        text = f"{100 * abs(gain) / base:.3g}% {word}" if base else word.capitalize()
        if abs(gain) <= 1e-9 * base:
            yield "against the baseline", "The same", "", ""
        else:
            yield "against the baseline", text, f"by {brief(abs(gain))}", "good" if gain > 0 else "doubt"
    yield "solved in", f"{result.seconds:,.2f} s", f"by {result['method']}" if result.get("method") else "", ""


def _spreads(subject: Subject) -> Iterator[charts.Chart | None]:
    """A chart for each objective: from a handler's rows, which count the handlers within it, or else from the cases."""
    fields, rows = subject.fields, dict[str, list[tuple[float, float]]]()
    for key in ("regret", "worst_case", "cvar", "expected"):
        for name, listed in fields.get(key, {}).items():
            rows |= {name: [(row["probability"], row["value"]) for row in listed]} if listed[1:] else {}
    if not rows and subject.result.found and not subject.trouble and subject.study.handlers:
        try:
            cases = subject.answer.cases
        except AuditError:
            return
        rows = {name: [(case.probability, case.value(name)) for case in cases] for name in subject.study.names}
    for name, pairs in rows.items():
        if (chart := charts.spread(name, *zip(*pairs, strict=True))) and subject.result.get("front"):
            chart.title += f" at point {subject.point}" if subject.point else " at one end of the front"
        yield chart


def _origin(result: Result) -> Table:
    """The recipe's tables and the files' names and hashes. Folders are left out, as the page is for others."""
    recipe = result.get("recipe", {})
    tables = [(key, recipe.get(key)) for key in ("model", "objectives", "decomposer", "given")]
    tables[1:1] = [("uncertainty", table) for table in recipe.get("uncertainty", ())]
    tables[1:1] = [(f"random.{name}", table) for name, table in recipe.get("random", {}).items()]
    inputs = result.get("inputs", {})
    numbers = {key: value for key, value in recipe.get("data", {}).items() if isinstance(value, int | float)}
    rows = [[key, _in_words(table)] for key, table in [("data", numbers), *tables] if table]
    rows += [[key, f"{os.path.basename(s['path'])} (SHA-256 {s['sha256'][:12]})"] for key, s in inputs.items()]
    rows += [["seed", str(result.get("seed"))], ["versions", _in_words(result.get("versions", {}))]]
    return Table("How this was made", ["", ""], rows)


def _in_words(value: Any, nested: bool = False) -> str:
    if isinstance(value, Mapping):
        items = ((key, item) for key, item in value.items() if item not in (None, [], {}))
        text = ", ".join(f"{key} = {_in_words(item, True)}" for key, item in items)
        return f"{{{text}}}" if nested else text
    text = f"[{', '.join(_in_words(item, True) for item in value)}]" if isinstance(value, list) else str(value)
    return text.lower() if isinstance(value, bool) else text if len(text) <= 200 else f"{text[:200]}…"
