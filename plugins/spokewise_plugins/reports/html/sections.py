"""The parts of the page that belong to one design: its bars, and its tables of lanes, spokes and changes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import attrs

from spokewise import AuditError, InputError, Table
from spokewise_plugins.reports._baseline import baseline_table
from spokewise_plugins.reports._tables import lane_figures, spoke_figures, table_of
from spokewise_plugins.reports.html import charts
from spokewise_plugins.reports.html.agreement import beside

if TYPE_CHECKING:
    from spokewise_plugins.reports._changes import Changes
    from spokewise_plugins.reports._choices import Choice
    from spokewise_plugins.reports._legs import Leg, Legs
    from spokewise_plugins.reports._networks import Network

MOST_ROWS = 300
LOADS = {
    "load": "The flow that counts against each hub's capacity.",
    "collected": "The flow that each hub collects.",
    "sent": "The flow that each hub sends on links.",
    "throughput": "The flow through each hub.",
}
DRAWN = ("Parts", "Links", "Direct links", "Lanes", "Changes")
"""The summary's tables that the page has in a form of its own."""


@attrs.frozen
class Bar:
    """A row of a bar chart. `share` and `limit` are percentages of the full width."""

    name: str
    text: str
    share: float
    colour: str
    limit: float | None = None


@attrs.frozen
class Bars:
    """A bar chart."""

    title: str
    rows: list[Bar]
    caption: str = ""


def _dated(title: str, network: Network) -> str:
    return title + f" in {network.when}" * bool(network.when)


def loads(design: Choice, network: Network, colours: Mapping[str, str]) -> Bars:
    """Each hub's load, measured as its capacity is."""
    figures = network.figures
    limits, sizes = figures.get("capacity", {}), figures.get("size", {})
    load = next((name for name in LOADS if limits and name in figures), "throughput")
    flows = {hub: flow or 0.0 for hub, flow in figures.get(load, {}).items()}
    most = max([*flows.values(), *filter(None, limits.values())], default=0) or 1
    bars = []
    for hub in sorted(flows, key=lambda hub: -flows[hub]):
        limit, name = limits.get(hub), hub + f" ({sizes.get(hub)})" * (hub in sizes)
        text = design.say("flow", flows[hub]) + (f" ({100 * flows[hub] / limit:.0f}%)" if limit else "")
        bars.append(Bar(name, text, 100 * flows[hub] / most, colours[hub], limit and 100 * limit / most))
    without = "The model reports no loads." if network.hubs else "No hub is open."
    caption = LOADS[load] + " The outline is its capacity." * any(limits.values()) if bars else without
    return Bars(_dated("Hub loads", network), bars, caption)


def parts(design: Choice) -> Bars | None:
    """The parts that are more than round-off, with their sum beside the figure at the top."""
    amounts = {name: value for name, value in design.fields.get("parts", {}).items() if value}
    if not amounts or not design.money:
        return None
    most, (name, total) = max(map(abs, amounts.values())), design.money
    bars = [
        Bar(
            part.replace("_", " "),
            design.say("cost", value),
            100 * abs(value) / most,
            "#1b8f62" if part == "revenue" else "#5b6f86",
        )
        for part, value in amounts.items()
        if abs(value) > 1e-9 * most
    ]
    rounding = " before rounding" * (most >= 1e6 and len(bars) > 1)
    verb = {"profit": "The revenue less the costs is", "transport_cost": "Without the fixed costs they add up to"}
    caption = f"{verb.get(name, 'They add up to')} {design.say(name, total)}{rounding}. {beside(design, name, total)}"
    return Bars("Parts", bars, caption.strip())


def legs(network: Network, found: Legs) -> Iterator[Table]:
    """The lanes, the non-stop links and the spokes of one period, the busiest first."""

    def busiest(title: str, some: list[Leg], record: Any, note: str) -> Table:
        ordered = sorted(some, key=lambda leg: -(leg.flow or 0) - (leg.back or 0))
        more = f"These are the busiest {MOST_ROWS} of {len(some):,}; the exports have all." * (len(some) > MOST_ROWS)
        notes = " ".join(filter(None, [note, found.note, more]))
        return table_of(_dated(title, network), [record(leg) for leg in ordered[:MOST_ROWS]], note=notes)

    def lane(leg: Leg, of: Network | None = network) -> dict[str, Any]:
        return {"from": leg.start, "to": leg.end, "flow": leg.flow, **lane_figures(leg, of)}

    if found.lanes:
        yield busiest("Lanes", found.lanes, lane, "Between hubs, in each direction.")
    if found.direct:
        yield busiest("Non-stop links", found.direct, lambda leg: lane(leg, None), "They pass no hub.")
    if spokes := [leg for leg in found.spokes if leg.start != leg.end or leg.cost]:
        note = "Between a site and a hub that it uses." + " The cost is that of both directions." * (
            spokes[0].cost is not None
        )
        yield busiest("Spokes", spokes, lambda leg: {"site": leg.start, "hub": leg.end, **spoke_figures(leg)}, note)


def changed(design: Choice, changes: Changes) -> Iterator[Table]:
    """The hubs that open, close or are resized, and the sites that change hub."""
    if changes.since and (rows := changes.rows()):
        note = f"Since {changes.since}."
        if changes.moved and any(used[1:] for used in changes.network.allocation.values()):
            note += " A site that uses several hubs counts with the one that it uses most."
        columns = ["site", "change", "from", "to"][: 4 if changes.moved or changes.resized else 2]
        cells = [[site, what, old or "", new or ""][: len(columns)] for what, site, old, new in rows]
        yield Table(_dated("What changes", changes.network), columns, cells, note)


def against_baseline(design: Choice) -> Table | None:
    """The comparison of this design with the baseline."""
    return baseline_table(design) if "baseline" in design.result and design.kind != "baseline" else None


def own_tables(design: Choice) -> list[Table]:
    """What the model and the handlers say of this design."""
    fields = dict(design.fields)
    if "goal" not in fields:  # the first release saved few keys of a rival, and did not mark these two
        if design.kind not in ("result", "point"):
            return []
        fields |= {key: fields[key] | {"alone": len(design.values) > 1} for key in ("vss", "evpi") if key in fields}
    try:
        tables = design.subject.summary(fields)
    except InputError:  # its plugins are not installed here
        tables = design.result.tables if design.kind == "result" else []
    hidden = DRAWN if design.networks else ("Parts",) * bool(design.money)
    return [table for table in tables if table.title not in hidden]


def spreads(design: Choice) -> Iterator[charts.Chart]:
    """A chart for each objective: from a handler's rows, which count the handlers within it, or else from the cases."""
    fields, subject, rows = design.fields, design.subject, dict[str, list[tuple[float, float]]]()
    for key in ("regret", "worst_case", "cvar", "expected"):
        for name, listed in fields.get(key, {}).items():
            rows |= {name: [(row["probability"], row["value"]) for row in listed]} if listed[1:] else {}
    if not rows and "recourse" in fields and not subject.trouble and subject.study.handlers:
        try:
            cases = subject.answer_of(fields).cases
        except AuditError:
            return
        rows = {name: [(case.probability, case.value(name)) for case in cases] for name in subject.study.names}
    for name, pairs in rows.items():
        chances, values = zip(*pairs, strict=True)
        if chart := charts.spread(name, chances, values, design.units):
            mean = sum(p * value for p, value in pairs) / sum(chances)
            chart.caption = f"{chart.caption} {beside(design, name, mean)}".strip()
            yield chart
