"""A design's lanes and spokes, each with its flow, distance, time and cost."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs
import numpy as np

if TYPE_CHECKING:
    from spokewise import Answer, Study, Table
    from spokewise_plugins.reports._networks import Network

Volumes: TypeAlias = Sequence[Sequence[Sequence[Any]]]
"""For each period, a row (site, hub, sent, received) for each spoke."""


@attrs.frozen
class Leg:
    """A lane from hub to hub, a non-stop link, or the spoke from a site to a hub. What the data does not give is None.

    Attributes:
        flow: from `start` to `end`.
        back: what comes back to the site on a spoke. Its cost is in the spoke's.
        travel: the flow times the distance, in both directions of a spoke.
    """

    start: str
    end: str
    flow: float | None
    back: float | None = None
    distance: float | None = None
    time: float | None = None
    cost: float | None = None
    travel: float | None = None


@attrs.frozen(eq=False)
class Legs:
    """The legs of one period. `note` says why their costs differ from the parts, if they do."""

    lanes: list[Leg]
    direct: list[Leg]
    spokes: list[Leg]
    note: str = ""

    def sum(self, name: str) -> float | None:
        """The total of "cost" or "travel", or None if some leg lacks it."""
        values = [getattr(leg, name) for leg in (*self.lanes, *self.direct, *self.spokes)]
        return None if None in values else sum(values)


def volumes_in(routes: Table, labels: Sequence[str]) -> Volumes:
    """What each site sends to each hub and receives from it, from a model's table of routes."""
    at = {heading: k for k, heading in enumerate(routes.columns)}
    periods: list[defaultdict[tuple[str, str], list[float]]] = [defaultdict(lambda: [0.0, 0.0]) for _ in labels]
    named = {label: t for t, label in enumerate(labels)}
    for row in routes.rows:
        origin, destination, first, second, flow = row[:5]
        if first is not None:
            period = row[at["period"]] if "period" in at else 1
            spokes = periods[named[period] if isinstance(period, str) else period - 1]
            spokes[origin, first][0] += flow
            spokes[destination, second][1] += flow
    return [[[*ends, *flows] for ends, flows in spokes.items()] for spokes in periods]


def volumes_of(answer: Answer, periods: int, details: Mapping[str, Table] | None = None) -> Volumes | None:
    """The same from an answer, or None if its model lists no routes."""
    routes = (answer.study.model.details(answer) if details is None else details).get("routes")
    if routes is None or list(routes.columns[2:5]) != ["first hub", "second hub", "flow"]:
        return None
    return volumes_in(routes, answer.instance.labels("period", periods))


def legs_of(
    networks: list[Network], volumes: Volumes | None, parts: Mapping[str, float], study: Study | None
) -> list[Legs]:
    """The legs of each period. Costs are given only where they are those that the model counts."""
    measures = [_Measures.of(study, t, len(networks)) for t in range(len(networks))]
    found = [
        one.legs(network, None if volumes is None else volumes[t])
        for t, (one, network) in enumerate(zip(measures, networks, strict=True))
    ]
    if study is None:
        return found
    if _agree(found, parts, discount := _option(study.model, "period_discount", 1.0)):
        note = "Costs are as paid in the period, whereas the parts are discounted." * (discount != 1)
        return [attrs.evolve(legs, note=note if t else "") for t, legs in enumerate(found)]
    instance = study.instance
    varied = {*instance.random, *(name for some in instance.scenarios.values() for one in some for name in one.arrays)}
    if "distance" in varied and "collection" in parts:
        note = "Costs are at the data's own distances. The parts follow each scenario's, and so add up differently."
        return [attrs.evolve(legs, note=note) for legs in found]
    unpriced = (attrs.evolve(one, factors=None) for one in measures)
    return [one.legs(networks[t], None if volumes is None else volumes[t]) for t, one in enumerate(unpriced)]


def _option(model: Any, name: str, default: Any) -> Any:
    """An option of the model, or of one of its features."""
    values = (getattr(plugin, name, None) for plugin in (model, *getattr(model, "features", ())))
    return next((value for value in values if value is not None), default)


def _agree(found: list[Legs], parts: Mapping[str, float], discount: float) -> bool:
    """Whether the spokes cost what the parts say or, where those do not tell legs apart, all legs do."""
    if "collection" in parts:
        found, wanted = [Legs([], [], legs.spokes) for legs in found], parts["collection"] + parts["distribution"]
    else:
        wanted = parts.get("transport_cost", parts.get("transport", math.nan))
    return math.isclose(
        sum(discount**t * (legs.sum("cost") or 0) for t, legs in enumerate(found)), wanted, rel_tol=1e-6
    )


@attrs.frozen(eq=False)
class _Measures:
    """One period's distances and times, and the model's prices."""

    place: Mapping[str, int] = attrs.field(factory=dict)
    distance: np.ndarray | None = None
    time: np.ndarray | None = None
    factors: tuple[float, float, float] | None = None
    model: Any = None

    @classmethod
    def of(cls, study: Study | None, period: int, periods: int) -> _Measures:
        if study is None:
            return cls()
        instance, model = study.instance, study.model

        def matrix(name: str) -> np.ndarray | None:
            values, shape = instance.arrays.get(name), (periods, instance.n, instance.n)
            fits = values is not None and values.shape in (shape, shape[1:])
            return np.broadcast_to(instance.arrays[name], shape)[period] if fits else None

        factors = model.factors(instance) if hasattr(model, "factors") else None
        return cls(
            {name: k for k, name in enumerate(instance.names)}, matrix("distance"), matrix("time"), factors, model
        )

    def legs(self, network: Network, volumes: Sequence[Sequence[Any]] | None) -> Legs:
        collection, transfer, distribution = self.factors or (None, None, None)
        truck, lanes = _option(self.model, "truck", None), []
        for a, b, flow in network.links:
            hired = network.trucks.get((a, b), (0, None))[0] * (truck.cost if truck else 0)
            lanes.append(self._leg(a, b, flow, transfer, hired, _option(self.model, "transfer_time", 1.0)))
        price = None if self.factors is None else _option(self.model, "direct", 1.0)
        flows, spokes = {(site, hub): (sent, received) for site, hub, sent, received in volumes or ()}, []
        for site, hub in ((site, hub) for site, used in network.allocation.items() for hub in used):
            sent, received = (None, None) if volumes is None else flows.get((site, hub), (0.0, 0.0))
            out, home = self._leg(site, hub, sent, collection), self._leg(hub, site, received, distribution)
            cost, travel = _added(out.cost, home.cost), _added(out.travel, home.travel)
            spokes.append(attrs.evolve(out, back=received, cost=cost, travel=travel))
        return Legs(lanes, [self._leg(a, b, flow, price) for a, b, flow in network.direct], spokes)

    def _leg(self, a: str, b: str, flow: float | None, price: float | None, hired: float = 0, pace: float = 1) -> Leg:
        """The cost is distance · (price · flow + hired), and the time is the data's times `pace`."""
        if self.distance is None:
            return Leg(a, b, flow)
        at = self.place[a], self.place[b]
        distance, time = float(self.distance[at]), None if self.time is None else pace * float(self.time[at])
        if flow is None:
            return Leg(a, b, flow, None, distance, time)
        length = distance if math.isfinite(distance) else 0.0  # nothing moves where there is no road
        cost = None if price is None else length * (price * flow + hired)
        return Leg(a, b, flow, None, distance, time, cost, length * flow)


def _added(a: float | None, b: float | None) -> float | None:
    return None if a is None or b is None else a + b
