"""Routes over any number of hubs, which is how a pair crosses an incomplete backbone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

import attrs
import numpy as np

from spokewise import Plan
from spokewise_plugins.hubs.traffic import Traffic

OUTSIDE = -1
"""In place of a hub: the origin before a route's first hub, and the destination after its last."""

_NOISE = 1e-9


@attrs.frozen(eq=False)
class Paths:
    """Route r carries `share[r]` of the pair `pair[r]` (n · origin + destination) through the hubs `stops[r]`.

    Rows of `stops` are filled up with OUTSIDE.
    """

    pair: np.ndarray
    stops: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, plan: Plan) -> Paths:
        """The routes that a plan holds."""
        return cls(plan["pair"].astype(np.int64), plan["stops"].astype(np.int64), plan["share"])

    @classmethod
    def along(cls, pair: np.ndarray, tail: np.ndarray, head: np.ndarray, share: np.ndarray) -> Paths:
        """Split each pair's shares on arcs into routes. Cycles and a solver's round-off are left behind.

        >>> tail, head = np.array([-1, 4, 4, 2]), np.array([4, -1, 2, -1])
        >>> paths = Paths.along(np.zeros(4, int), tail, head, np.array([1.0, 0.75, 0.25, 0.25]))
        >>> paths.stops.tolist(), paths.share.tolist()
        ([[4, -1], [4, 2]], [0.75, 0.25])
        """
        graphs: dict[int, dict[int, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
        for p, k, l, amount in zip(pair.tolist(), tail.tolist(), head.tolist(), share.tolist(), strict=True):
            graphs[p][k][l] = amount
        found = [(p, *route) for p, graph in graphs.items() for route in _routes(graph)]
        stops = np.full((len(found), max((len(hubs) for _, hubs, _ in found), default=1)), OUTSIDE)
        for row, (_, hubs, _) in zip(stops, found, strict=True):
            row[: len(hubs)] = hubs
        return cls(np.array([p for p, _, _ in found], np.int64), stops, np.array([amount for *_, amount in found]))

    def plan(self) -> Plan:
        """The routes as a plan."""
        return {"pair": self.pair.astype(np.int32), "stops": self.stops.astype(np.int16), "share": self.share}

    @property
    def first(self) -> np.ndarray:
        """Each route's first hub."""
        return self.stops[:, 0]

    @property
    def last(self) -> np.ndarray:
        """Each route's last hub."""
        return self.stops[np.arange(len(self.stops)), (self.stops != OUTSIDE).sum(1) - 1]

    def served(self, n: int) -> np.ndarray:
        """The share of each pair that goes through the hubs."""
        return np.bincount(self.pair, self.share, n * n).astype(float).reshape(n, n)

    def amounts(self, flow: np.ndarray) -> np.ndarray:
        """The flow on each route."""
        return flow.ravel()[self.pair] * self.share

    def traffic(self, flow: np.ndarray) -> Traffic:
        """The flow through the hubs, by first and last hub."""
        return Traffic(*np.divmod(self.pair, len(flow)), self.first, self.last, self.amounts(flow))

    def hops(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The route, tail and head of every use of a link."""
        route, step = np.nonzero(self.stops[:, 1:] != OUTSIDE)
        return route, self.stops[route, step], self.stops[route, step + 1]

    def loads(self, flow: np.ndarray) -> np.ndarray:
        """The flow on each link."""
        n, (route, tail, head) = len(flow), self.hops()
        return np.bincount(tail * n + head, self.amounts(flow)[route], n * n).astype(float).reshape(n, n)


def _routes(graph: dict[int, dict[int, float]]) -> Iterable[tuple[list[int], float]]:
    """Take routes out of one pair's arcs until none leaves the origin."""
    while graph[OUTSIDE]:
        walk = [OUTSIDE]
        while graph[walk[-1]] and len(set(walk)) == len(walk):
            walk.append(max(graph[walk[-1]], key=graph[walk[-1]].__getitem__))
        closed = len(set(walk)) < len(walk)
        walk = walk[walk.index(walk[-1]) :] if closed else walk[-2:]  # a route, a cycle, or the arc to a dead end
        arcs = list(pairwise(walk))
        amount = min(graph[k][l] for k, l in arcs)
        for k, l in arcs:
            graph[k][l] -= amount
            if graph[k][l] <= _NOISE:
                del graph[k][l]
        if closed and walk[0] == OUTSIDE:
            yield walk[1:-1], amount
