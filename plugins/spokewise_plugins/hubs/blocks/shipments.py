"""One shipment in each period, routed through leased hubs at a cost and a risk."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from spokewise import INF, AuditError, Block, Builder, Linear, Plan, Recourse, Rows, Weights
from spokewise_plugins.hubs.blocks import leases
from spokewise_plugins.hubs.traffic import Traffic

MOST_ROUTES = 4e7
"""The most routes over all scenarios and periods. Solving takes about 80 bytes for each."""

MET = 1e-12
"""A shortfall below this share of its threshold is round-off, and counts as none."""


@attrs.frozen(eq=False, slots=False)
class Shipments(Block):
    """One scenario's routes. The outputs are "transport" and "risk", and a plan holds each period's two hubs.

    Attributes:
        origin, destination: positions of nodes, for each period.
        volume, hub_score: T × n.
        unit_cost, link_score: T × n × n.
        factors: collection, transfer and distribution.
        weight: multiplies the scores.
        sigma: the product of the two spreads.
        printed: whether the risk is the paper's linear equation, in place of the product of the shortfalls.
        surcharge: a further cost for a unit on each route, T × n × n.
        usable: marks the routes that may be used, T × n × n. Without it, all may.
    """

    origin: np.ndarray
    destination: np.ndarray
    volume: np.ndarray
    unit_cost: np.ndarray
    factors: tuple[float, float, float]
    hub_score: np.ndarray
    link_score: np.ndarray
    weight: float
    hub_threshold: float
    link_threshold: float
    sigma: float
    printed: bool
    surcharge: np.ndarray | float = 0.0
    usable: np.ndarray | None = None

    @property
    def width(self) -> int:
        return 2 * self.volume.size

    @property
    def integer(self) -> bool:
        return True

    @property
    def complete(self) -> bool:
        return self.usable is None

    def size(self) -> float:
        return 6.0 * self.unit_cost.size

    @property
    def flow(self) -> np.ndarray:
        """About how much each pair of nodes ships over all periods. The true volume depends on the first hub."""
        n = self.volume.shape[1]
        return np.bincount(self.origin * n + self.destination, self.volume.mean(1), n * n).reshape(n, n)

    @cached_property
    def route_cost(self) -> np.ndarray:
        """The cost of each period's shipment through each pair of hubs."""
        t, (collection, transfer, distribution) = np.arange(len(self.origin)), self.factors
        first, last = self.unit_cost[t, self.origin], self.unit_cost[t, :, self.destination]
        legs = collection * first[:, :, None] + transfer * self.unit_cost + distribution * last[:, None, :]
        return self.volume[:, :, None] * (legs + self.surcharge)

    def recourse(self) -> Recourse:
        (periods, n), builder = self.volume.shape, Builder(self.width)
        hub, opening = leases.columns(periods, n)
        route = builder.columns((periods, n, n), 0, 1 if self.usable is None else self.usable, integer=True)
        builder.add(Rows.of(route.reshape(periods, -1), lower=1, upper=1, relaxable=True))
        ends = (hub[:, :, None], route, 1), (hub[:, None, :], route, 1 - np.eye(n))
        builder.add(Rows.triplets(hub.size, *ends, (hub, hub, -1), upper=0))
        risk = (self._printed if self.printed else self._product)(builder, opening, route)
        return Recourse.of(builder, {"transport": Linear.of(route, self.route_cost), "risk": risk})

    def _product(self, builder: Builder, opening: np.ndarray, route: np.ndarray) -> Linear:
        """The columns are shares of the thresholds, which keeps the rows well scaled."""
        if not (self.hub_threshold and self.link_threshold):
            return Linear()
        short, risk = builder.columns(2, 0, 1)
        both = builder.columns(opening.shape, 0, 1)  # the link shortfall where there is an opening
        links = (0, route, self.weight * self.link_score), (0, short, self.link_threshold)
        builder.add(Rows.triplets(1, *links, lower=self.link_threshold, relaxable=True))
        for limit in (opening, np.full(opening.shape, short)):
            builder.add(Rows.of(np.stack([both, limit], -1), [1, -1], upper=0))
        hubs = (0, both, self.weight * self.hub_score), (0, [risk, short], [self.hub_threshold, -self.hub_threshold])
        builder.add(Rows.triplets(1, *hubs, lower=0))
        return Linear.of(risk, self.hub_threshold * self.link_threshold / self.sigma)

    def _printed(self, builder: Builder, opening: np.ndarray, route: np.ndarray) -> Linear:
        most, row = self.link_score.max(2), np.arange(opening.size).reshape(opening.shape)
        both = builder.columns(opening.shape, 0, most)  # the score of a link whose first hub has just opened
        entries = (row, both, 1), (row[:, :, None], route, -self.link_score), (row, opening, -most)
        builder.add(Rows.triplets(opening.size, *entries, lower=-most.ravel()))
        scale = self.weight / self.sigma
        forms = [
            (-scale * self.link_threshold, Linear.of(opening, self.hub_score)),
            (-scale * self.hub_threshold, Linear.of(route, self.link_score)),
            (scale, Linear.of(both, self.hub_score)),
        ]
        return Linear.combine(forms, self.hub_threshold * self.link_threshold / self.sigma)

    def routes_over(self, hubs: np.ndarray, periods: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Marks the routes that may be used over the marked hubs of these periods."""
        routes = hubs[..., :, None] & hubs[..., None, :]
        return routes if self.usable is None else routes & self.usable[periods]

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        if not self.routes_over(self._marks(x)[0]).any((1, 2)).all():
            return INF
        if (plan := self.plan(x, weights)) is None:
            return None
        outputs = self.audit(x, plan)
        return sum(weight * outputs[name] for name, weight in weights.items())

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        """The periods are independent unless the links overshoot their threshold. That case is left to the MILP."""
        (hubs, opened), (periods, n) = self._marks(x), self.volume.shape
        on_cost, on_risk = weights.get("transport", 0.0), weights.get("risk", 0.0) * self.weight / self.sigma
        if on_risk < 0:
            return None
        if self.printed:
            gain = (self.hub_threshold - self.hub_score * opened)[:, :, None]
        else:
            gain = np.array(max(self.hub_threshold - self.weight * self.hub_score[opened].sum(), 0.0))
        loss = on_cost * self.route_cost - on_risk * gain * self.link_score
        best = np.where(self.routes_over(hubs), loss, INF).reshape(periods, -1).argmin(1)
        plan = {"first": best // n, "second": best % n}
        overshoots = not self.printed and on_cost and on_risk and gain > 0 and self.shortfalls(x, plan)[1] < 0
        return None if overshoots else plan

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        periods, n = self.volume.shape
        best = y[: periods * n * n].reshape(periods, -1).argmax(1)
        return {"first": best // n, "second": best % n}

    def shortfalls(self, x: np.ndarray, plan: Plan) -> tuple[float, float]:
        """How far the openings' scores and the links' scores stay below their thresholds. A surplus is negative."""
        hubs = self.weight * float(self.hub_score[self._marks(x)[1]].sum())
        links = self.weight * float(self.link_score[self._route(plan)].sum())
        a, b = self.hub_threshold - hubs, self.link_threshold - links
        return a * (abs(a) > MET * self.hub_threshold), b * (abs(b) > MET * self.link_threshold)

    def audit(self, x: np.ndarray, plan: Plan) -> Mapping[str, float]:
        (hubs, opened), (periods, n) = self._marks(x), self.volume.shape
        for stop in (plan["first"], plan["second"]):
            if stop.shape != (periods,) or not ((stop >= 0) & (stop < n) & (stop % 1 == 0)).all():
                raise AuditError("a plan must name two hubs for each period")
        t, k, l = self._route(plan)
        if not (usable := hubs[t, k] & hubs[t, l]).all():
            raise AuditError(f"the shipment of period {usable.argmin() + 1} goes through a hub that is not open")
        if self.usable is not None and not (usable := self.usable[t, k, l]).all():
            raise AuditError(f"the shipment of period {usable.argmin() + 1} takes a leg that may not be used")
        a, b = self.shortfalls(x, plan)
        risk = max(a, 0.0) * max(b, 0.0)
        if self.printed:
            cross = self.weight * float((self.hub_score[t, k] * opened[t, k]) @ self.link_score[t, k, l])
            risk = a * b - (self.hub_threshold - a) * (self.link_threshold - b) + cross
        legs = self.unit_cost[t, self.origin, k], self.unit_cost[t, k, l], self.unit_cost[t, l, self.destination]
        unit = np.dot(self.factors, legs) + np.broadcast_to(self.surcharge, self.unit_cost.shape)[t, k, l]
        return {"transport": float(self.volume[t, k] @ unit), "risk": risk / self.sigma}

    def traffic(self, plan: Plan) -> Traffic:
        """The routes, one for each period."""
        t, k, l = self._route(plan)
        return Traffic(self.origin, self.destination, k, l, self.volume[t, k])

    def _route(self, plan: Plan) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.arange(len(self.origin)), plan["first"].astype(np.int64), plan["second"].astype(np.int64)

    def _marks(self, x: np.ndarray) -> np.ndarray:
        """The open hubs and the openings."""
        return x[: self.width].reshape(2, *self.volume.shape) > 0.5
