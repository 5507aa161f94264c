"""The block of an incomplete backbone: each pair takes its most profitable route over the open links, or none."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from spokewise import AuditError, Block, Builder, Linear, Plan, Recourse, Rows, Weights
from spokewise_plugins.hubs.legs import FAR, Legs, min_plus
from spokewise_plugins.hubs.paths import OUTSIDE, Paths

_TIE = 1e-12
"""A route must earn more than this share of the revenue to be worth serving."""


@attrs.frozen(eq=False)
class Columns:
    """Where the design keeps its variables. The hubs are the first n.

    Attributes:
        link: for k → l. The diagonal is never used.
        allocation: whether node i may use hub k. Without it, every node may use every hub.
        direct: for the direct link i → j, if there may be any.
    """

    width: int
    link: np.ndarray
    allocation: np.ndarray | None = None
    direct: np.ndarray | None = None

    def links_in(self, x: np.ndarray) -> np.ndarray:
        """Marks the open links."""
        return x[self.link] > 0.5

    def allowed_in(self, x: np.ndarray) -> np.ndarray:
        """Marks the open hubs that each node may use."""
        n = len(self.link)
        return np.broadcast_to(x[:n] > 0.5, (n, n)) if self.allocation is None else x[self.allocation] > 0.5

    def direct_in(self, x: np.ndarray) -> np.ndarray:
        """Marks the open direct links."""
        return np.zeros(self.link.shape, bool) if self.direct is None else x[self.direct] > 0.5


@attrs.frozen(eq=False, slots=False)
class Backbone(Block):
    """The output "margin" is revenue less transport cost, direct links included. The parts are the origins.

    A plan is `Paths.plan`. A pair with a direct link sends all its flow there, and so has no path.

    Attributes:
        reduced: whether `recourse` leaves out pairs without flow, and arcs that cannot pay or that others beat.
    """

    flow: np.ndarray
    revenue: np.ndarray
    legs: Legs
    columns: Columns
    reduced: bool = True

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.flow)

    @property
    def width(self) -> int:
        return self.columns.width

    @property
    def parts(self) -> int:
        return self.n

    @property
    def integer(self) -> bool:
        return False

    @property
    def complete(self) -> bool:
        return True

    @property
    def direct_margin(self) -> np.ndarray:
        """What each pair earns on a direct link, before the link's own cost."""
        return self.flow * (self.revenue - self.legs.distance)

    def size(self) -> float:
        return 6.0 * self._arc_count

    @cached_property
    def _arc_count(self) -> float:
        """Counted on a few origins."""
        origins = np.unique(np.linspace(0, self.n - 1, 3).astype(int))
        if not self.reduced or self.n > 120:
            return float(self.n**4 if not self.reduced else np.count_nonzero(self.flow) * self.n**2 / 4)
        return sum(len(pair) for pair, *_ in self._arcs_from(origins)) * self.n / len(origins)

    def unreduced(self) -> Backbone:
        return attrs.evolve(self, reduced=False)

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        if (weight := weights.get("margin", 0.0)) > 0:
            return None
        _, collect, transfer, distribute = self._network(x)
        cost = min_plus(min_plus(collect, shortest_paths(transfer)[0], FAR), distribute, FAR)
        earned = np.where(self.columns.direct_in(x), self.direct_margin, self.flow * np.maximum(self.revenue - cost, 0))
        return weight * float(earned.sum())

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        return None if weights.get("margin", 0.0) > 0 else self._shortest(x).plan()

    def _network(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The open hubs, and the three matrices of `Legs.among` with FAR for what the design leaves closed."""
        hubs = np.flatnonzero(x[: self.n] > 0.5)
        collect, transfer, distribute = self.legs.among(hubs)
        barred = ~self.columns.allowed_in(x)[:, hubs]
        collect[barred], distribute[barred.T] = FAR, FAR
        transfer[x[self.columns.link[np.ix_(hubs, hubs)]] < 0.5] = FAR
        return hubs, collect, transfer, distribute

    def _shortest(self, x: np.ndarray) -> Paths:
        hubs, collect, transfer, distribute = self._network(x)
        if not len(hubs):
            return Paths(np.empty(0, np.int64), np.empty((0, 1), np.int64), np.empty(0))
        between, onward = shortest_paths(transfer)
        reach, entry = _least(collect, between)
        cost, last = _least(reach, distribute)
        i, j = np.nonzero((self.flow > 0) & (cost < self.revenue * (1 - _TIE)) & ~self.columns.direct_in(x))
        end = last[i, j]
        at = entry[i, end]
        stops = [hubs[at]]
        while (moving := at != end).any():
            at = onward[at, end]
            stops.append(np.where(moving, hubs[at], OUTSIDE))
        return Paths(i * self.n + j, np.stack(stops, 1), np.ones(len(i)))

    def reach(self, hubs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least cost from each node to each of these hubs (nodes × hubs), and back, with all their links open."""
        collect, transfer, distribute = self.legs.among(hubs)
        between = shortest_paths(transfer)[0]
        return min_plus(collect, between, FAR), np.ascontiguousarray(min_plus(between, distribute, FAR).T)

    def _arcs_from(self, origins: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """For each origin, the pair, tail, head and unit cost of the arcs that its pairs may use.

        An arc is left out if no route through it pays. Under multiple allocation so is a link k → l if entering at
        l, or leaving from k, is no dearer.
        """
        n, legs = self.n, self.legs
        collect, transfer, distribute = legs.collect, legs.transfer, legs.distribute.T
        heads, tails = self.reach(np.arange(n))
        for i in origins:
            ends = np.flatnonzero(self.flow[i]) if self.reduced else np.arange(n)
            cost = np.zeros((len(ends), n + 1, n + 1))  # the last row and column are OUTSIDE
            cost[:, :n, :n], cost[:, n, :n], cost[:, :n, n] = transfer, collect[i], distribute[ends]
            keep = np.broadcast_to(~np.eye(n + 1, dtype=bool), cost.shape).copy()
            if self.reduced:
                before, after = np.append(heads[i], 0)[:, None], np.pad(tails[ends], ((0, 0), (0, 1)))[:, None, :]
                keep &= before + cost + after < self.revenue[i, ends][:, None, None]
                if self.columns.allocation is None:
                    keep[:, :n, :n] &= before[:n] + transfer < collect[i]
                    keep[:, :n, :n] &= transfer + after[:, :, :n] < distribute[ends][:, :, None]
            j, k, l = np.nonzero(keep)
            yield i * n + ends[j], np.where(k < n, k, OUTSIDE), np.where(l < n, l, OUTSIDE), cost[keep]

    def arcs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The pair, tail, head and unit cost of each column of `recourse`."""
        pair, tail, head, cost = map(np.concatenate, zip(*self._arcs_from(np.arange(self.n)), strict=True))
        return pair, tail, head, cost

    def recourse(self) -> Recourse:
        n, columns, builder = self.n, self.columns, Builder(self.width)
        pair, tail, head, cost = self.arcs()
        y, amount = builder.columns(len(pair)), self.flow.ravel()[pair]
        enters, leaves = tail == OUTSIDE, head == OUTSIDE
        rides = ~enters & ~leaves

        pairs, row = np.unique(pair[enters], return_inverse=True)
        directs = [] if columns.direct is None else [(np.arange(len(pairs)), columns.direct.ravel()[pairs], 1)]
        builder.add(Rows.triplets(len(pairs), (row, y[enters], 1), *directs, upper=1))

        arrivals, departures = (pair * n + head)[~leaves], (pair * n + tail)[~enters]
        visits = np.union1d(arrivals, departures)
        arriving = np.searchsorted(visits, arrivals), y[~leaves], 1
        departing = np.searchsorted(visits, departures), y[~enters], -1
        builder.add(Rows.triplets(len(visits), arriving, departing, lower=0, upper=0))
        builder.add(Rows.triplets(len(visits), arriving, (np.arange(len(visits)), visits % n, -1), upper=0))

        bounded = [(y[rides], columns.link[tail[rides], head[rides]])]
        if columns.allocation is not None:
            bounded.append((y[enters], columns.allocation[pair[enters] // n, head[enters]]))
            bounded.append((y[leaves], columns.allocation[pair[leaves] % n, tail[leaves]]))
        builder.add(*(Rows.of(np.stack(both, 1), [1, -1], upper=0) for both in bounded))

        builder.add(self._joint_rows(y[rides], tail[rides], amount[rides]))

        forms = [Linear.of(y, amount * (enters * self.revenue.ravel()[pair] - cost))]
        forms += [] if columns.direct is None else [Linear.of(columns.direct, self.direct_margin)]
        margin = Linear.combine((1.0, form) for form in forms)
        return Recourse.of(builder, {"margin": margin}, pair // n if self.parts > 1 else None)

    def _joint_rows(self, y: np.ndarray, tail: np.ndarray, amount: np.ndarray) -> Rows:
        """The rows that tie the pairs together, over the columns for links."""
        return Rows.stack()

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        used = y > 1e-9
        pair, tail, head, _ = (side[used] for side in self.arcs())
        origin, destination = np.divmod(pair, self.n)
        allowed = self.columns.allowed_in(x)
        access = np.where(tail == OUTSIDE, allowed[origin, head], allowed[destination, tail])
        usable = np.where((tail == OUTSIDE) | (head == OUTSIDE), access, self.columns.links_in(x)[tail, head])
        usable &= ~self.columns.direct_in(x).ravel()[pair]  # the solver's round-off may use what is closed
        paths = Paths.along(*(side[usable] for side in (pair, tail, head, y[used])))
        return attrs.evolve(paths, share=paths.share / np.maximum(paths.served(self.n).ravel()[paths.pair], 1)).plan()

    def parts_of_margin(self, x: np.ndarray, paths: Paths) -> tuple[float, float]:
        """The revenue and the transport cost."""
        distance, (collection, transfer, distribution) = self.legs.distance, self.legs.factors
        direct, (origin, destination) = self.flow * self.columns.direct_in(x), np.divmod(paths.pair, self.n)
        access = collection * distance[origin, paths.first] + distribution * distance[paths.last, destination]
        transport = paths.amounts(self.flow) @ access + np.vdot(transfer * paths.loads(self.flow) + direct, distance)
        return float(np.vdot(self.flow * paths.served(self.n) + direct, self.revenue)), float(transport)

    def audit(self, x: np.ndarray, plan: Plan) -> dict[str, float]:
        n, paths, columns = self.n, Paths.of(plan), self.columns
        visited = paths.stops != OUTSIDE
        if not visited[:, 0].all() or (visited[:, 1:] > visited[:, :-1]).any() or (paths.stops < OUTSIDE).any():
            raise AuditError("a route is not a sequence of hubs")
        if not (paths.share >= 0).all() or (paths.served(n) + columns.direct_in(x) > 1 + 1e-9).any():
            raise AuditError("the routes of a pair carry more than its flow, or less than none")
        if (x[:n][paths.stops[visited]] < 0.5).any():
            raise AuditError("a route uses a hub that is closed")
        if not columns.links_in(x)[paths.hops()[1:]].all():
            raise AuditError("a route uses a link that is closed")
        allowed = columns.allowed_in(x)
        if not (allowed[paths.pair // n, paths.first] & allowed[paths.pair % n, paths.last]).all():
            raise AuditError("a node uses a hub that it is not allocated to")
        revenue, transport = self.parts_of_margin(x, paths)
        return {"margin": revenue - transport}


@attrs.frozen(eq=False, slots=False)
class CapacitatedBackbone(Backbone):
    """Each hub sends at most its `capacity` on its links, so pairs may be split, and routing them is one LP."""

    capacity: np.ndarray = attrs.field(kw_only=True)

    @property
    def parts(self) -> int:
        return 1

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        return None if self.plan(x, weights) is None else super().price(x, weights)

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        """The shortest routes, unless they overload a hub."""
        plan = super().plan(x, weights)
        return None if plan is None or self._excess(plan) > 0 else plan

    def _excess(self, plan: Plan) -> float:
        return float((Paths.of(plan).loads(self.flow).sum(1) - self.capacity).max())

    def _joint_rows(self, y: np.ndarray, tail: np.ndarray, amount: np.ndarray) -> Rows:
        hub, total = np.arange(self.n), self.flow.sum()
        room = hub, hub, -np.minimum(self.capacity, total)
        return Rows.triplets(self.n, (tail, y, amount), room, upper=0).scaled(100 / total)

    def audit(self, x: np.ndarray, plan: Plan) -> dict[str, float]:
        outputs = super().audit(x, plan)
        if self._excess(plan) > 1e-8 * self.flow.sum():
            raise AuditError("a hub sends more than its capacity")
        return outputs


def shortest_paths(length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least length between all hubs, and the next hub on the way (Floyd and Warshall). Staying is free."""
    count = len(length)
    least, onward = length.copy(), np.tile(np.arange(count), (count, 1))
    np.fill_diagonal(least, 0)
    for k in range(count):
        through = least[:, k, None] + least[k]
        shorter = through < least
        least, onward = np.where(shorter, through, least), np.where(shorter, onward[:, k, None], onward)
    return least, onward


def _least(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (min, +) product, and the middle index that attains each entry."""
    cost, middle = np.full((len(left), right.shape[1]), FAR), np.zeros((len(left), right.shape[1]), np.int64)
    for k in range(len(right)):
        through = left[:, k, None] + right[k]
        middle[through < cost] = k
        np.minimum(cost, through, out=cost)
    return cost, middle
