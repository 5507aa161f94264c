"""The tables of the exports and of the data frames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from spokewise import Table
from spokewise_plugins.reports._changes import changes_of, changes_table
from spokewise_plugins.reports._choices import Choice
from spokewise_plugins.reports._networks import Network, coordinates

if TYPE_CHECKING:
    from spokewise import Subject
    from spokewise_plugins.reports._legs import Leg


def export_tables(subject: Subject, only: str | None = None) -> dict[str, Table]:
    """The network's tables and the model's long ones, by name. Without the data, `only` may name one of the first."""
    choice = Choice.of(subject)
    if subject.trouble and choice.networks and only in (tables := network_tables(choice, {})):
        return tables
    details = dict(choice.details)
    tables = network_tables(choice, coordinates(subject)) if choice.networks else {}
    if tables and "variables" not in subject.fields:  # a model that only names its hubs keeps its variables' table
        return tables | details
    answer = subject.answer
    rows = [[answer.problem.design.label(k), answer.x[k]] for k in answer.x.nonzero()[0].tolist()]
    return {**tables, "design": Table("Design", ["variable", "value"], rows), **details}


def network_tables(choice: Choice, places: Mapping[str, Mapping[str, float]]) -> dict[str, Table]:
    """The tables "hubs", "allocation", "links" and, if anything changes, "changes". `places` holds the coordinates."""
    hubs, allocation, links = [], [], []
    for network, legs in zip(choice.networks, choice.legs, strict=True):
        period = {} if network.period is None else {"period": network.period}
        for hub in network.hubs:
            own = {name: values.get(hub) for name, values in (*places.items(), *network.figures.items())}
            served = sum(used[:1] == [hub] for used in network.allocation.values())
            hubs.append({"hub": hub, **own, "main hub of": served, **period})
        spokes = {(leg.start, leg.end): leg for leg in legs.spokes}
        for site, used in network.allocation.items():
            rows = [
                {"hub": hub, "rank": k, **period, **spoke_figures(spokes[site, hub])} for k, hub in enumerate(used, 1)
            ]
            allocation += [{"site": site, **row} for row in rows or [{"hub": None, "rank": None, **period}]]
        for kind, some in (("between hubs", legs.lanes), ("direct", legs.direct)):
            for leg in some:
                figures = lane_figures(leg, network if kind != "direct" else None)
                links.append({"from": leg.start, "to": leg.end, "flow": leg.flow, "kind": kind, **period, **figures})
    dated = ["period"] * (choice.networks[0].period is not None)
    tables = {
        "hubs": table_of("Hubs", hubs, [] if hubs else ["hub"]),
        "allocation": table_of("Allocation", allocation, ["site", "hub", "rank", *dated]),
        "links": table_of("Links", links, ["from", "to", "flow", "kind", *dated]),
    }
    changes = changes_of(choice)
    return tables | ({"changes": changes_table(changes)} if any(one.since for one in changes) else {})


def spoke_figures(leg: Leg) -> dict[str, Any]:
    """What is known of a spoke, by heading."""
    return _known(
        {"sent": leg.flow, "received": leg.back, "distance": leg.distance, "time": leg.time, "cost": leg.cost}
    )


def lane_figures(leg: Leg, network: Network | None) -> dict[str, Any]:
    """What is known of a lane beside its flow, by heading. `network` is None for a non-stop link."""
    trucks, fill = network.trucks.get((leg.start, leg.end), (None, None)) if network else (None, None)
    full = None if fill is None else 100 * fill
    return _known({"distance": leg.distance, "time": leg.time, "cost": leg.cost, "trucks": trucks, "full %": full})


def _known(figures: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in figures.items() if value is not None}


def table_of(title: str, records: Sequence[Mapping[str, Any]], first: Sequence[str] = (), note: str = "") -> Table:
    """A table with the columns `first`, and then every other key of the records."""
    keys = list(dict.fromkeys([*first, *(key for record in records for key in record)]))
    return Table(title, [key.replace("_", " ") for key in keys], [[r.get(key) for key in keys] for r in records], note)
