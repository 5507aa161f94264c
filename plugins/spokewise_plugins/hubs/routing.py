"""The block of multiple allocation: each pair of nodes takes its own routes over the open hubs."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise import INF, AuditError, Block, Budget, Builder, Linear, Plan, Recourse, Rows, Weights
from spokewise_plugins.hubs.legs import FAR, Legs, unbeaten
from spokewise_plugins.hubs.loading import load
from spokewise_plugins.hubs.traffic import Traffic


@attrs.frozen(eq=False)
class Routing(Block):
    """The design is one variable for each hub. The output is "cost", and the parts are the origins.

    A plan lists routes: `pair` (n · origin + destination), `first`, `second` and `share`. Unserved flow has hubs -1.

    Attributes:
        available: 1 where a hub works, and 0 where it has failed.
        unserved: the cost of leaving a unit unserved, if that is allowed.
        capacity: the most that each hub may collect as the first hub.
        reduced: whether `recourse` leaves out pairs without flow, and routes that others beat.
    """

    flow: np.ndarray
    legs: Legs
    available: np.ndarray
    unserved: float | None = None
    capacity: np.ndarray | None = None
    reduced: bool = True

    @property
    def width(self) -> int:
        return len(self.flow)

    @property
    def parts(self) -> int:
        return self.width if self.capacity is None else 1

    @property
    def integer(self) -> bool:
        return False

    @property
    def most(self) -> float:
        """No unit of flow costs more than this."""
        return FAR if self.unserved is None else self.unserved

    def size(self) -> float:
        pairs = np.count_nonzero(self.flow) if self.reduced else self.flow.size
        return pairs * self.width**2 * (1.0 if self.reduced and self.capacity is None else 4.0)

    def switches(self, array: str) -> np.ndarray | None:
        """`available` multiplies the hub variables."""
        return np.arange(self.width) if array == "available" else None

    def unreduced(self) -> Routing:
        return attrs.evolve(self, reduced=False)

    def under_budget(self, budget: Budget, weights: Weights) -> Block | None:
        """The tuned worst case over distances."""
        from spokewise_plugins.hubs.blocks.balanced import Balanced

        tuned = Balanced(self).under_budget(budget, weights)
        return tuned and attrs.evolve(tuned, nominal=self)

    def working(self, x: np.ndarray) -> np.ndarray:
        """The hubs that are open and work."""
        return np.flatnonzero(x[: self.width] * self.available > 0.5)

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        hubs, weight = self.working(x), weights.get("cost", 0.0)
        if weight < 0:
            return None
        if not len(hubs) and self.unserved is None:
            return INF
        if self.capacity is None:
            return weight * float(np.vdot(self.flow, self.legs.cheapest(hubs, self.most)))
        cost, sent, *_ = self._loaded(hubs)
        return INF if sent is None else weight * float(np.vdot(cost, sent))

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        hubs = self.working(x)
        if self.capacity is None:
            pair, (first, second) = self._pairs, self.legs.cheapest_stops(hubs, self.most)
            return _plan(pair, first.take(pair), second.take(pair), self._whole)
        _, sent, pair, second = self._loaded(hubs)
        assert sent is not None
        item, sink = np.nonzero(sent.T)
        share = sent[sink, item] / sent.sum(0)[item]
        return _plan(pair[item], np.append(hubs, -1)[sink], second[sink, item], share)

    @cached_property
    def _pairs(self) -> np.ndarray:
        """The pairs with flow. Like `_whole`, their shares, all plans use one copy, as failures need many plans."""
        return np.flatnonzero(self.flow).astype(np.int32)

    @cached_property
    def _whole(self) -> np.ndarray:
        return np.ones(len(self._pairs))

    def _loaded(self, hubs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, np.ndarray, np.ndarray]:
        """By first hub, and last for leaving it unserved: each pair's unit cost, what it sends, and its second hub."""
        assert self.capacity is not None
        pair = np.flatnonzero(self.flow)
        cost, second = self.legs.best_routes(hubs, *np.divmod(pair, self.width))
        amount, room = self.flow.ravel()[pair], self.capacity[hubs]
        if self.unserved is not None:
            cost, room = np.vstack([cost, np.full(len(pair), self.unserved)]), np.append(room, INF)
            second = np.vstack([second, np.full(len(pair), -1)])
        if room.sum() < amount.sum() * (1 - 1e-9):
            return cost, None, pair, second
        sent, fits = load(np.ascontiguousarray(cost), amount, np.minimum(room, 2 * amount.sum()))
        return cost, sent if fits else None, pair, second

    def routes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The pair, first hub, second hub and unit cost of each column of `recourse`."""
        n, legs = self.width, self.legs
        found: list[tuple[np.ndarray, ...]] = []
        collect, transfer, distribute = legs.collect, legs.transfer, legs.distribute
        same = np.eye(n, dtype=bool)
        for i in range(n):
            ends = np.flatnonzero(self.flow[i]) if self.reduced else np.arange(n)
            cost = (collect[i][:, None] + transfer)[None] + distribute.T[ends][:, None, :]
            keep = cost < FAR
            if self.reduced and self.capacity is None:
                keep &= unbeaten(cost)
            elif self.reduced:  # only the first hub has a capacity, so only it alone can stand in for a route
                keep &= same | (cost < np.einsum("jkk->jk", cost)[:, :, None])
            j, k, l = np.nonzero(keep)
            found.append((i * n + ends[j], k, l, cost[keep]))
            if self.unserved is not None:
                found.append((i * n + ends, *np.full((2, len(ends)), -1), np.full(len(ends), self.unserved)))
        pair, first, second, unit = (np.concatenate(side) for side in zip(*found, strict=True))
        return pair, first, second, unit

    def recourse(self) -> Recourse:
        n, builder = self.width, Builder(self.width)
        pair, first, second, unit = self.routes()
        pairs, row = np.unique(pair, return_inverse=True)
        y, amount, hub = builder.columns(len(pair)), self.flow.ravel()[pair], np.arange(n)
        one, two = first >= 0, first != second
        builder.add(Rows.triplets(len(pairs), (row, y, 1), lower=1, upper=1))
        visits = (row[one] * n + first[one], y[one], 1), (row[two] * n + second[two], y[two], 1)
        opened = np.arange(len(pairs) * n).reshape(-1, n), hub, -self.available
        builder.add(Rows.triplets(len(pairs) * n, *visits, opened, upper=0))
        if self.unserved is None and not len(pairs):
            builder.add(Rows.of(hub, self.available, lower=1))
        if self.capacity is not None and (total := self.flow.sum()):
            room = np.minimum(self.capacity, total) * self.available
            loads = Rows.triplets(n, (first[one], y[one], amount[one]), (hub, hub, -room), upper=0)
            builder.add(loads.scaled(100 / total))
        return Recourse.of(builder, {"cost": Linear.of(y, amount * unit)}, pair // n if self.parts > 1 else None)

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        used = y > 1e-9
        pair, first, second, _ = (side[used] for side in self.routes())
        works = np.append(x[: self.width] * self.available > 0.5, True)
        share = y[used] * works[first] * works[second]  # the solver's round-off may use a closed hub
        share /= np.maximum(np.bincount(pair, share)[pair], 0.5)
        return _plan(*(side[share > 0] for side in (pair, first, second, share)))

    def traffic(self, plan: Plan) -> Traffic:
        """The flow that a plan serves."""
        served = slice(None) if plan["first"].min(initial=0) >= 0 else plan["first"] >= 0
        pair, first, second = (plan[name][served].astype(np.int64) for name in ("pair", "first", "second"))
        origin = pair // self.width
        return Traffic(origin, pair - origin * self.width, first, second, self.flow.take(pair) * plan["share"][served])

    def lost(self, plan: Plan) -> float:
        """The flow that a plan leaves unserved."""
        lost = np.flatnonzero(plan["first"] < 0)
        return float((self.flow.take(plan["pair"][lost]) * plan["share"][lost]).sum())

    def audit(self, x: np.ndarray, plan: Plan) -> dict[str, float]:
        n, traffic, lost = self.width, self.traffic(plan), self.lost(plan)
        covered = np.bincount(plan["pair"], plan["share"], n * n)
        wrong = ((covered < 1 - 1e-9) | (covered > 1 + 1e-9)) & (self.flow.ravel() > 0)
        if not (plan["share"] >= 0).all() or wrong.any():
            raise AuditError("the routes of a pair do not carry exactly its flow")
        if lost and self.unserved is None:
            raise AuditError("some flow is not served")
        works = x[:n] * self.available > 0.5
        if not (works[traffic.first] & works[traffic.second] & (traffic.second >= 0)).all():
            raise AuditError("a route uses a hub that is closed or has failed")
        usable = self.legs.usable
        if usable is not None and not (usable[traffic.first, traffic.second] | (traffic.first == traffic.second)).all():
            raise AuditError("a route uses a link that has failed")
        if self.capacity is not None:
            collected = np.bincount(traffic.first, traffic.amount, n)
            if (collected > self.capacity + 1e-8 * self.flow.sum()).any():
                raise AuditError("a hub collects more than its capacity")
        moving = traffic.leg_costs(self.legs.distance, self.legs.factors)
        return {"cost": float(moving.sum()) + lost * (self.unserved or 0.0)}


def _plan(pair: np.ndarray, first: np.ndarray, second: np.ndarray, share: np.ndarray) -> Plan:
    stops = {"first": np.asarray(first, np.int16), "second": np.asarray(second, np.int16)}
    return {"pair": np.asarray(pair, np.int32), **stops, "share": share}
