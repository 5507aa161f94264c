"""The block of an incomplete backbone: each pair takes its most profitable route over the open links, or none."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from spokewise import (
    AuditError,
    Block,
    Budget,
    Builder,
    Clock,
    Linear,
    Plan,
    Program,
    Recourse,
    Rows,
    Unstoppable,
    Weights,
)
from spokewise_plugins.hubs.blocks.backbone.paths import OUTSIDE, Paths
from spokewise_plugins.hubs.legs import FAR, Legs, min_plus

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


class Arcs(NamedTuple):
    """Steps that pairs may take, with their unit costs. A step from or to OUTSIDE is an access leg."""

    pair: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    cost: np.ndarray

    def take(self, marks: np.ndarray) -> Arcs:
        """The marked ones."""
        return Arcs(*(side[marks] for side in self))


@attrs.frozen(eq=False, slots=False)
class Backbone(Block):
    """The output "margin" is revenue less transport cost, direct links included.

    A plan is `Paths.plan`. A pair with a direct link sends all its flow there, and so has no path.

    Attributes:
        capacity: the most that each hub may send on its links. With it pairs may be split, and routing them is one LP.
            The parts are the origins without it, and then what it costs them all.
        reduced: whether `recourse` leaves out pairs without flow, and arcs that cannot pay or that others beat.
    """

    flow: np.ndarray
    revenue: np.ndarray
    legs: Legs
    columns: Columns
    capacity: np.ndarray | None = None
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
        return self.n + (self.capacity is not None)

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

    @property
    def limit(self) -> np.ndarray:
        """The capacities, as finite numbers."""
        return np.minimum(np.full(self.n, np.inf) if self.capacity is None else self.capacity, self.flow.sum())

    def size(self) -> float:
        return 6.0 * self._arc_count

    @cached_property
    def _arc_count(self) -> float:
        """Counted on a few origins."""
        n, origins = self.n, np.unique(np.linspace(0, self.n - 1, 3).astype(int))
        if not self.reduced or n > 120:  # too many to count
            return np.count_nonzero(self.flow) * n**2 / 4 if self.reduced else n**4
        return sum(len(arcs.pair) for arcs in self._arcs_from(origins, np.arange(n))) * n / len(origins)

    def switches(self, array: str) -> np.ndarray | None:
        """`available` multiplies the hub variables."""
        return np.arange(self.n) if array == "available" else None

    def unreduced(self) -> Backbone:
        return attrs.evolve(self, reduced=False)

    def under_budget(self, budget: Budget, weights: Weights) -> Backbone | None:
        """The tuned worst case over falling prices."""
        from spokewise_plugins.hubs.blocks.backbone.budget import WorstPrices

        scale, falls = -weights.get("margin", 0.0), budget.array == "revenue" and (budget.change <= 0).all()
        if not falls or scale <= 0 or len(weights) > 1 or self.capacity is not None:
            return None
        return WorstPrices(**attrs.asdict(self, recurse=False), budget=budget, nominal=self, scale=scale)

    def unit_costs(self, x: np.ndarray) -> np.ndarray:
        """The cost of each pair's shortest route through the hubs, or FAR."""
        _, collect, transfer, distribute = self._network(x)
        return min_plus(min_plus(collect, shortest_paths(transfer)[0], FAR), distribute, FAR)

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        if (weight := weights.get("margin", 0.0)) > 0:
            return None
        if self.capacity is not None:
            return weight * self.audit(x, self.routed(x, Unstoppable()))["margin"]
        gain = self.flow * np.maximum(self.revenue - self.unit_costs(x), 0)
        return weight * float(np.where(self.columns.direct_in(x), self.direct_margin, gain).sum())

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        return None if weights.get("margin", 0.0) > 0 else self.routed(x, Unstoppable())

    def routed(self, x: np.ndarray, clock: Clock) -> Plan:
        """The shortest routes or, if they overload a hub, the LP's over the open arcs alone."""
        from spokewise.solver import LinearProgram

        if not self.overload(paths := self.shortest(x)).any():
            return paths.plan()
        arcs, builder = self.arcs(np.flatnonzero(x[: self.n] > 0.5)), Builder(self.width)
        arcs = arcs.take(self._usable(x, arcs))
        y, margin = self._flows(arcs, builder)
        lower, upper, integer, rows = builder.finish()
        rows = rows.shifted(-rows.dot(np.append(x[: self.width], 0 * y))).remap(np.arange(-self.width, len(y)))
        program = Program(-margin.dense(builder.width)[y], lower, upper, integer, rows)
        return self._plan_on(arcs, x, LinearProgram.of(program).solve(clock).x)

    def overload(self, paths: Paths) -> np.ndarray:
        """What each hub sends above its capacity."""
        return np.zeros(self.n) if self.capacity is None else (paths.loads(self.flow).sum(1) - self.capacity).clip(0)

    def _network(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The open hubs, and the three matrices of `Legs.among` with FAR for what the design leaves closed."""
        hubs = np.flatnonzero(x[: self.n] > 0.5)
        collect, transfer, distribute = self.legs.among(hubs)
        barred = ~self.columns.allowed_in(x)[:, hubs]
        collect[barred], distribute[barred.T] = FAR, FAR
        transfer[x[self.columns.link[np.ix_(hubs, hubs)]] < 0.5] = FAR
        return hubs, collect, transfer, distribute

    def shortest(self, x: np.ndarray) -> Paths:
        """The shortest route of each pair that gains by it and has no direct link."""
        hubs, collect, transfer, distribute = self._network(x)
        if not len(hubs):
            return Paths(np.empty(0, np.int64), np.empty((0, 1), np.int64), np.empty(0))
        between, onward = shortest_paths(transfer)
        reach = min_plus(collect, between, FAR)
        gains = min_plus(reach, distribute, FAR) < self.revenue * (1 - _TIE)
        i, j = np.nonzero((self.flow > 0) & gains & ~self.columns.direct_in(x))
        end = (reach[i] + distribute.T[j]).argmin(1)
        at = (collect[i] + between.T[end]).argmin(1)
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

    def _arcs_from(self, origins: np.ndarray, hubs: np.ndarray) -> Iterator[Arcs]:
        """For each origin, the arcs over these hubs that its pairs may use.

        An arc is left out if no route through it pays, which covers the thesis's variable fixing. Under multiple
        allocation so is a link k → l if entering at l, or leaving from k, is no dearer.
        """
        (collect, transfer, distribute), (heads, tails) = self.legs.among(hubs), self.reach(hubs)
        m, stop = len(hubs), np.append(hubs, OUTSIDE)
        for i in origins:
            ends = np.flatnonzero(self.flow[i]) if self.reduced else np.arange(self.n)
            cost = np.zeros((len(ends), m + 1, m + 1))
            cost[:, :m, :m], cost[:, m, :m], cost[:, :m, m] = transfer, collect[i], distribute.T[ends]
            keep = ~np.eye(m + 1, dtype=bool) & (cost < FAR)
            if self.reduced:
                before, after = np.append(heads[i], 0)[:, None], np.pad(tails[ends], ((0, 0), (0, 1)))[:, None, :]
                keep &= before + cost + after < self.revenue[i, ends][:, None, None]
                if self.columns.allocation is None:
                    keep[:, :m, :m] &= (before[:m] + transfer < collect[i]) & (
                        transfer + after[:, :, :m] < cost[:, :m, m:]
                    )
            j, k, l = np.nonzero(keep)
            yield Arcs(i * self.n + ends[j], stop[k], stop[l], cost[keep])

    def arcs(self, hubs: np.ndarray | None = None) -> Arcs:
        """The arcs over these hubs. Those over all are the columns of `recourse`."""
        nodes = np.arange(self.n)
        return Arcs(*map(np.concatenate, zip(*self._arcs_from(nodes, nodes if hubs is None else hubs), strict=True)))

    def _usable(self, x: np.ndarray, arcs: Arcs) -> np.ndarray:
        """Marks the arcs that a design leaves open."""
        (pair, tail, head, _), allowed = arcs, self.columns.allowed_in(x)
        access = np.where(tail == OUTSIDE, allowed[pair // self.n, head], allowed[pair % self.n, tail])
        usable = np.where((tail == OUTSIDE) | (head == OUTSIDE), access, self.columns.links_in(x)[tail, head])
        return usable & ~self.columns.direct_in(x).ravel()[pair]

    def _flows(self, arcs: Arcs, builder: Builder) -> tuple[np.ndarray, Linear]:
        """Add a share for each arc, with the rows that hold even where all is open. Return them, and their margin."""
        (pair, tail, head, cost), n, direct = arcs, self.n, self.columns.direct
        y, enters, leaves = builder.columns(len(pair)), tail == OUTSIDE, head == OUTSIDE
        pairs, row = np.unique(pair[enters], return_inverse=True)
        directs = [] if direct is None else [(np.arange(len(pairs)), direct.ravel()[pairs], 1)]
        builder.add(Rows.triplets(len(pairs), (row, y[enters], 1), *directs, upper=1))
        visits, row = np.unique(np.append((pair * n + head)[~leaves], (pair * n + tail)[~enters]), return_inverse=True)
        arriving, departing = np.split(row, [np.count_nonzero(~leaves)])
        builder.add(
            Rows.triplets(len(visits), (arriving, y[~leaves], 1), (departing, y[~enters], -1), lower=0, upper=0)
        )
        if self.capacity is not None:
            hub, rides = np.arange(n), ~enters & ~leaves
            sent = tail[rides], y[rides], self.flow.ravel()[pair[rides]]
            loads = Rows.triplets(n, sent, (hub, hub, -self.limit), upper=0, relaxable=True)
            builder.add(loads.scaled(100 / self.flow.sum()))
        return y, Linear.of(y, self.flow.ravel()[pair] * (enters * self.revenue.ravel()[pair] - cost))

    def recourse(self) -> Recourse:
        n, columns, builder, arcs = self.n, self.columns, Builder(self.width), self.arcs()
        (pair, tail, head, _), (y, margin) = arcs, self._flows(arcs, builder)
        enters, leaves = tail == OUTSIDE, head == OUTSIDE
        visits, row = np.unique((pair * n + head)[~leaves], return_inverse=True)
        builder.add(Rows.triplets(len(visits), (row, y[~leaves], 1), (np.arange(len(visits)), visits % n, -1), upper=0))
        bounded = [(y[rides := ~enters & ~leaves], columns.link[tail[rides], head[rides]])]
        if columns.allocation is not None:
            bounded.append((y[enters], columns.allocation[pair[enters] // n, head[enters]]))
            bounded.append((y[leaves], columns.allocation[pair[leaves] % n, tail[leaves]]))
        builder.add(*(Rows.of(np.stack(both, 1), [1, -1], upper=0) for both in bounded))
        if columns.direct is not None:
            margin = Linear.combine([(1, margin), (1, Linear.of(columns.direct, self.direct_margin))])
        return Recourse.of(builder, {"margin": margin}, pair // n if self.capacity is None else None)

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        return self._plan_on(arcs := self.arcs(), x, y[: len(arcs.pair)])

    def _plan_on(self, arcs: Arcs, x: np.ndarray, y: np.ndarray) -> Plan:
        used = (y > 1e-9) & self._usable(x, arcs)  # the solver's round-off may use what is closed
        paths = Paths.along(*arcs.take(used)[:3], y[used])
        return attrs.evolve(paths, share=paths.share / np.maximum(paths.served(self.n).ravel()[paths.pair], 1)).plan()

    def parts_of_margin(self, x: np.ndarray, paths: Paths) -> tuple[float, float]:
        """The revenue and the transport cost."""
        direct, flows = self.flow * self.columns.direct_in(x), paths.traffic(self.flow).leg_flows(self.n)
        flows[1] = paths.loads(self.flow)
        transport = self.legs.total(flows) + np.vdot(direct, self.legs.distance)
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
        if self.overload(paths).max() > 1e-8 * self.flow.sum():
            raise AuditError("a hub sends more than its capacity")
        revenue, transport = self.parts_of_margin(x, paths)
        return {"margin": revenue - transport}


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
