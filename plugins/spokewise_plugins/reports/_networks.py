"""The shared keys of hub models, by period, and the tables that the exports make of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs

from spokewise import InputError, Table

if TYPE_CHECKING:
    from spokewise import Subject

BY_HUB = ("throughput", "collected", "sent", "inflow", "capacity", "utilisation", "capacity_price")
COORDINATES = (("latitude", "longitude"), ("x", "y"))


@attrs.frozen(eq=False)
class Network:
    """One period of a design.

    Attributes:
        period: counted from 1, or None if the model has no periods.
        allocation: for each node the hubs that it uses, the busiest first.
        links: (from, to, flow) between hubs.
        direct: the same for links that pass no hub.
        figures: those of `BY_HUB` that the result has, each by hub.
    """

    period: int | None
    hubs: list[str]
    allocation: Mapping[str, list[str]]
    links: list[tuple[str, str, float]]
    direct: list[tuple[str, str, float]]
    figures: Mapping[str, Mapping[str, float | None]]

    def main_hub(self, site: str) -> str | None:
        """The hub that a site uses most. That of a hub is itself."""
        return site if site in self.hubs else next(iter(self.allocation.get(site, ())), None)

    def members(self) -> dict[str, list[str]]:
        """For each hub, the other sites whose main hub it is."""
        members: dict[str, list[str]] = {hub: [] for hub in self.hubs}
        for site, used in self.allocation.items():
            if used and site not in members:
                members[used[0]].append(site)
        return members

    def trunks(self, direct: bool = False) -> list[tuple[str, str, float]]:
        """The links with both directions summed, the lightest first."""
        flows: Counter[tuple[str, str]] = Counter()
        for a, b, flow in self.direct if direct else self.links:
            flows[min(a, b), max(a, b)] += flow  # type: ignore[assignment]
        return [(a, b, flow) for (a, b), flow in reversed(flows.most_common())]


def networks_in(fields: Mapping[str, Any]) -> list[Network]:
    """The network of each period. There is none if the keys hold no solution, or the model no hubs."""
    if (hubs := fields.get("hubs")) is None:
        return []
    if not (hubs and isinstance(hubs[0], list)):
        return [_network(None, fields)]
    return [_network(t, period) for t, period in enumerate(fields.get("periods") or [{"hubs": h} for h in hubs], 1)]


def _network(period: int | None, keys: Mapping[str, Any]) -> Network:
    links, direct = ([(k["from"], k["to"], k["flow"]) for k in keys.get(key, ())] for key in ("links", "direct_links"))
    figures = {name: keys[name] for name in BY_HUB if name in keys}
    return Network(period, keys["hubs"], keys.get("allocation", {}), links, direct, figures)


def networks_to_draw(subject: Subject) -> list[Network]:
    """The subject's networks, for a report that shows nothing else."""
    if not (networks := networks_in(subject.fields)):
        raise InputError("has no hubs to draw; write it as .html, .csv or .xlsx", subject.result.file)
    return networks


def network_tables(networks: list[Network], places: Mapping[str, Mapping[str, float]]) -> dict[str, Table]:
    """The tables "hubs", "allocation" and "links". `places` holds each coordinate by site."""
    figures = list(dict.fromkeys(name for network in networks for name in network.figures))
    hubs, allocation, links = [], [], []
    for network in networks:
        period = [] if network.period is None else [network.period]
        for hub in network.hubs:
            own = [network.figures.get(name, {}).get(hub) for name in figures]
            served = sum(used[:1] == [hub] for used in network.allocation.values())
            hubs.append([hub, *(place[hub] for place in places.values()), *own, served, *period])
        for site, used in network.allocation.items():
            allocation += [[site, hub, k, *period] for k, hub in enumerate(used, 1)] or [[site, None, None, *period]]
        for kind, some in (("between hubs", network.links), ("direct", network.direct)):
            links += [[*link, kind, *period] for link in some]
    last = ["period"] * (networks[0].period is not None)
    headings = [name.replace("_", " ") for name in figures]
    return {
        "hubs": Table("Hubs", ["hub", *places, *headings, "main hub of", *last], hubs),
        "allocation": Table("Allocation", ["site", "hub", "rank", *last], allocation),
        "links": Table("Links", ["from", "to", "flow", "kind", *last], links),
    }


def coordinates(subject: Subject) -> dict[str, dict[str, float]]:
    """Latitude and longitude, or else x and y, each by site. It is empty if the data has neither."""
    instance = subject.study.instance
    for pair in COORDINATES:
        if all(name in instance for name in pair):
            arrays = {name: instance.array(name, (instance.n,), minimum=None).tolist() for name in pair}
            return {name: dict(zip(instance.names, values, strict=True)) for name, values in arrays.items()}
    return {}


def export_tables(subject: Subject, only: str | None = None) -> dict[str, Table]:
    """The network's tables and the model's long ones, by name. With `only`, the long ones are made only if needed."""
    networks = networks_in(subject.fields)
    tables = network_tables(networks, {} if subject.trouble else coordinates(subject)) if networks else {}
    if only in tables:
        return tables
    answer = subject.answer
    if not networks:
        design = answer.problem.design
        rows = [[design.label(k), answer.x[k]] for k in answer.x.nonzero()[0].tolist()]
        tables["design"] = Table("Design", ["variable", "value"], rows)
    return tables | dict(answer.study.model.details(answer))
