"""The costs of the three legs of a route, and the cheapest routes over a set of hubs."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise import AuditError, kernel

FAR = 1e150
"""The cost of a route that does not exist. It is finite, so kernels may use fast arithmetic."""


@attrs.frozen(eq=False, slots=False)
class Legs:
    """A unit from i to j through the hubs k and l costs `collect[i, k] + transfer[k, l] + distribute[l, j]`.

    Attributes:
        factors: collection, transfer and distribution.
        extra: further amounts on each of the three legs, and FAR where an arc may not be used.
    """

    distance: np.ndarray
    factors: tuple[float, float, float]
    extra: np.ndarray | None = None

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.distance)

    def _leg(self, leg: int) -> np.ndarray:
        cost = self.factors[leg] * self.distance
        return cost if self.extra is None else cost + self.extra[leg]

    @property
    def collect(self) -> np.ndarray:
        """From a node to a hub."""
        return self._leg(0)

    @property
    def transfer(self) -> np.ndarray:
        """Between hubs."""
        return self._leg(1)

    @property
    def distribute(self) -> np.ndarray:
        """From a hub to a node."""
        return self._leg(2)

    @cached_property
    def dearest(self) -> float:
        """No route that exists costs more."""
        extra = 0.0 if self.extra is None else self.extra.max((1, 2), where=self.extra < FAR, initial=0).sum()
        return sum(self.factors) * float(self.distance.max()) + float(extra)

    @cached_property
    def order(self) -> np.ndarray:
        """The nodes, in a tour that keeps nearby ones together."""
        return _chain(self.distance, np.concatenate(clusters(self.distance, self.n // 24)))

    def total(self, flows: np.ndarray) -> float:
        """What these flows on the arcs of the three legs cost. Raises AuditError if one is on an arc that is barred."""
        if self.extra is not None and flows[self.extra >= FAR].any():
            raise AuditError("a route uses a hub that has failed, or a leg that is not allowed")
        return float(sum(np.vdot(flows[leg], self._leg(leg)) for leg in range(3)))

    def among(self, hubs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The three matrices for these hubs only: nodes × hubs, hubs × hubs and hubs × nodes."""
        rows = self.distance.take(hubs, 0)
        first, between, last = self.factors
        legs = first * self.distance.take(hubs, 1), between * rows.take(hubs, 1), last * rows
        if (extra := self.extra) is None:
            return legs
        return legs[0] + extra[0].take(hubs, 1), legs[1] + extra[1][np.ix_(hubs, hubs)], legs[2] + extra[2][hubs]

    def cheapest(self, hubs: np.ndarray, most: float = FAR) -> np.ndarray:
        """The cost of each pair's cheapest route over these hubs, or `most` if that is less."""
        collect, transfer, distribute = self.among(hubs)
        return min_plus(min_plus(collect, transfer, FAR), distribute, most)

    def cheapest_stops(self, hubs: np.ndarray, most: float = FAR) -> tuple[np.ndarray, np.ndarray]:
        """The first and the second hub of each pair's cheapest route, or -1 where that costs more than `most`."""
        start, onward, second = self._by_first(hubs)
        return _cheapest_stops(hubs.astype(np.int64), np.ascontiguousarray(start), onward, second, float(most))

    def best_routes(self, hubs: np.ndarray, origin: np.ndarray, destination: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each pair (columns) and each first hub (rows): the cheapest route's cost, and its second hub."""
        start, onward, second = self._by_first(hubs)
        return start.take(origin, 1) + onward.take(destination, 1), second.take(destination, 1)

    def _by_first(self, hubs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Hubs × nodes: the cost from the node, the least cost on to the node, and the second hub on that way."""
        collect, transfer, distribute = self.among(hubs)
        onward, hubs = np.diag(transfer)[:, None] + distribute, hubs.astype(np.int64)
        second = np.repeat(hubs[:, None], self.n, 1)
        _second_hubs(transfer, distribute, hubs, onward, second)
        return collect.T, onward, second


def unbeaten(cost: np.ndarray) -> np.ndarray:
    """Mark, in `cost[pair, first, second]`, the routes through one hub and those that beat their hubs' other routes."""
    alone, back, n = np.einsum("jkk->jk", cost), cost.transpose(0, 2, 1), cost.shape[1]
    ahead = (cost < back) | ((cost == back) & np.tri(n, dtype=bool))
    return np.eye(n, dtype=bool) | ((cost < alone[:, :, None]) & (cost < alone[:, None, :]) & ahead)


def clusters(distance: np.ndarray, count: int) -> list[np.ndarray]:
    """Groups of nearby nodes. The largest is halved, along its longest extent, until there are `count`."""
    groups = [np.arange(len(distance))]
    while len(groups) < min(count, len(distance)):
        at = int(np.argmax([len(group) for group in groups]))
        nodes = groups[at]
        both = distance[np.ix_(nodes, nodes)]
        both = both + both.T
        a, b = np.divmod(both.argmax(), len(nodes))
        groups[at : at + 1] = np.array_split(nodes[np.argsort(both[a] - both[b], kind="stable")], 2)
    return groups


@kernel(fastmath=True)
def min_plus(left: np.ndarray, right: np.ndarray, most: float) -> np.ndarray:
    """The matrix product with (min, +) in place of (+, ×), capped at `most`."""
    out = np.full((left.shape[0], right.shape[1]), most)
    for i in range(left.shape[0]):
        row = out[i]
        for k in range(left.shape[1]):
            first, onward = left[i, k], right[k]
            for j in range(len(row)):
                row[j] = min(row[j], first + onward[j])
    return out


@kernel(_nrt=False)
def _second_hubs(
    transfer: np.ndarray, distribute: np.ndarray, hubs: np.ndarray, onward: np.ndarray, second: np.ndarray
) -> None:
    """Lower `onward` where a second hub is cheaper than staying at the first, and note the earliest such hub."""
    for k in range(len(hubs)):
        for l in range(len(hubs)):
            for j in range(distribute.shape[1]):
                if transfer[k, l] + distribute[l, j] < onward[k, j]:
                    onward[k, j], second[k, j] = transfer[k, l] + distribute[l, j], hubs[l]


@kernel
def _cheapest_stops(
    hubs: np.ndarray, start: np.ndarray, onward: np.ndarray, after: np.ndarray, most: float
) -> tuple[np.ndarray, np.ndarray]:
    n = start.shape[1]
    first, second = np.empty((n, n), np.int16), np.empty((n, n), np.int16)
    for i in range(n):
        for j in range(n):
            least, best = most, -1
            for k in range(len(hubs) - 1, -1, -1):  # of equal routes, the earliest hub's is kept
                if start[k, i] + onward[k, j] <= least:
                    least, best = start[k, i] + onward[k, j], k
            first[i, j], second[i, j] = (hubs[best], after[best, j]) if best >= 0 else (-1, -1)
    return first, second


@kernel(fastmath=True)
def shorten(first: int, last: int, lengths: np.ndarray) -> None:
    """Floyd and Warshall's steps through the nodes from `first` to `last`, in place. Staying must be free."""
    for k in range(first, last):
        onward = lengths[k]
        for i in range(len(lengths)):
            row, there = lengths[i], lengths[i, k]
            for j in range(len(row)):
                row[j] = min(row[j], there + onward[j])


@kernel
def _chain(distance: np.ndarray, order: np.ndarray) -> np.ndarray:
    for k in range(1, len(order)):
        best = k
        for l in range(k, min(len(order), (k // 32 + 1) * 32)):
            best = l if distance[order[k - 1], order[l]] < distance[order[k - 1], order[best]] else best
        order[k], order[best] = order[best], order[k]
    return order
