"""Fills the page's template. Every value is escaped, and none goes into the script."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import attrs
import jinja2
import numpy as np
from markupsafe import Markup

from spokewise import Subject, Table
from spokewise_plugins.reports._baseline import TITLE as BASELINE
from spokewise_plugins.reports._choices import Choice, choices_of
from spokewise_plugins.reports._maps import drawing
from spokewise_plugins.reports._maps.layout import WIDTH
from spokewise_plugins.reports._variants import comparison_tables, variant_designs
from spokewise_plugins.reports.html import charts, sections
from spokewise_plugins.reports.html.decision import common_ground
from spokewise_plugins.reports.html.designs import Sheets, Shown, shown, sites_of, thinned
from spokewise_plugins.reports.html.origin import origin, solving

FOLDER = Path(__file__).parent
COMPARISONS = ("Front", "Alternatives")
"""The summary's tables that are about several designs."""


def render(subject: Subject, title: str | None) -> str:
    """The whole page."""
    result, sheets = subject.result, Sheets()
    choices, first = choices_of(subject)
    choices = [one for one in choices if one.networks or one.kind in ("result", "point")]
    kept = thinned(choices, first)
    usual = next((sites_of(one) for one in kept if one.key == first), [])
    designs = [shown(one, usual, sheets) for one in kept]
    opening = next((one for one in designs if one.choice.key == first), None)
    script = (FOLDER / "page.js").read_text("utf-8")
    values = {
        "title": title,
        "heading": opening.decision if opening else "No solution",
        "warnings": _warnings(subject),
        "layouts": [painter.layout for painter in sheets.painters.values()],
        "designs": designs,
        "first": first,
        "periods": [view.network.period for view in max((one.views for one in designs), key=len, default=[])],
        "left_out": len(choices) - len(kept),
        "notes": result.get("notes", ()),
        **(_of_variants(subject) if "variants" in result else _of_result(subject, designs)),
        "style": Markup((FOLDER / "page.css").read_text("utf-8")),
        "script": Markup(script),
        "digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return _environment().get_template("page.html").render(values, ink=drawing, width=WIDTH)


def _of_result(subject: Subject, designs: list[Shown]) -> dict[str, Any]:
    """What the page shows whichever design is chosen. The summary's tables that no design shows come last."""
    result, own = subject.result, Choice("design", "Design", "result", subject.result, subject)
    taken = {*COMPARISONS}
    if result.found:
        taken |= {*(table.title for one in designs for table in one.tables), BASELINE}
        taken |= set(sections.DRAWN) if own.networks else {"Parts"} if own.money else set()
    tables = [result.in_units(table) for table in result.tables]
    goal = own.measure(own.goal[0]) if result.found else "objective"
    fronts = (charts.front(result, (one.choice.key for one in designs), size) for size in ((1000, 280), (380, 260)))
    return {
        "overview": [],
        "fronts": list(filter(None, fronts)),
        "comparisons": [_in_words(table) for table in tables if table.title in COMPARISONS],
        "convergence": charts.convergence(result, goal),
        "story": [solving(result, goal), *(table for table in tables if table.title not in taken), origin(result)],
    }


def _of_variants(subject: Subject) -> dict[str, Any]:
    tables, story = list(comparison_tables(subject).values()), [*subject.result.tables, origin(subject.result)]
    heading = common_ground(variant_designs(subject), "case" if subject.result.get("by_case") else "variant")
    return {
        "heading": heading,
        "overview": tables,
        "fronts": [],
        "comparisons": [],
        "convergence": None,
        "story": story,
    }


def _in_words(table: Table) -> Table:
    return attrs.evolve(table, columns=[heading.replace("_", " ") for heading in table.columns])


def _warnings(subject: Subject) -> list[str]:
    result = subject.result
    if not result.found:
        return [f"There is no solution to show{f': {result.reason}' if result.get('reason') else ''}."]
    lacking = "has no map" if "hubs" in result else "may lack a chart"
    return [f"This page {lacking}, as the data could not be read again: {subject.trouble}"] * bool(subject.trouble)


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(FOLDER),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: drawing.legible(value) if type(value) is str else value,
    )
    environment.filters.update(brief=charts.brief, cells=charts.cells, path=_path)
    environment.filters["tenths"] = lambda value: f"{value:.1f}".removesuffix(".0")
    return environment


def _path(lines: Iterable[np.ndarray], end: str = "", curve: str = "L") -> Markup:
    pairs = ([f"{x:g} {y:g}" for x, y in line.round(1).tolist()] for line in lines)
    return Markup("".join(f"M{points[0]}{curve}{' '.join(points[1:])}{end}" for points in pairs))
