"""Good designs for single allocation: open, close and swap hubs, and move and exchange nodes within capacities."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Heuristic, Search, kernel, spread
from spokewise_plugins.hubs.sets import HubSets
from spokewise_plugins.hubs.transfers import Transfers

NEAREST = 12
"""A hub is swapped only with this many nodes around it."""


@attrs.frozen(eq=False)
class SingleSearch(Heuristic):
    """`access[i, k]` is what node i costs at hub k apart from transfers, with the fixed cost where i is k."""

    block: Transfers
    access: np.ndarray
    capacity: np.ndarray | None
    count: int | None

    def run(self, search: Search, near: np.ndarray | None) -> None:
        design, n, block = search.problem.design, len(self.access), self.block
        hub, sent, total = design["hub"], block.flow.sum(1), float(block.flow.sum())
        sets = HubSets.within(design, hub, self.count)
        room = np.minimum(INF if self.capacity is None else self.capacity * (1 + 1e-10), np.full(n, 2 * total))
        outward = block.factor * (block.flow - np.diag(np.diag(block.flow)))
        penalty = 3 * (self.access.max() + outward.sum() * block.distance.max()) / (total or 1)
        data = self.access, outward, np.ascontiguousarray(outward.T), block.distance, sent, room, penalty

        def offer(hubs: np.ndarray, to: np.ndarray) -> float:
            if not len(hubs):
                return INF
            _allocate(hubs, to, True, *data)
            return search.offer(np.bincount(np.arange(n) * n + hubs[to], minlength=len(design)).astype(float))

        def scan(hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
            costs = np.empty(len(others))
            spread(_with_each, len(others), hubs, others, costs, *data, workers=search.context.workers)
            return costs

        before, clock = search.value, search.clock.share(0.3)
        if near is None:
            hubs = sets.greedy(self._rough if n > 60 else scan, clock)
            offer(hubs, np.full(n, -1))
        else:
            hubs, shares = sets.rounded(near[hub], room, total), near[: n * n].reshape(n, n)
            guided = np.where(
                shares[:, hubs].max(1, initial=0) > 0.3, shares[:, hubs].argmax(1) if len(hubs) else 0, -1
            )
            if min(offer(hubs, guided), offer(hubs, np.full(n, -1))) >= before:
                return
        around = np.argsort(block.distance + block.distance.T, axis=1, kind="stable")[:, :NEAREST]
        offer(sets.descend(hubs, scan, clock, around if n > 30 else None), np.full(n, -1))

    def _rough(self, hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
        """A scan that leaves out transfers, for the first hubs of a large instance."""
        fixed, cost = np.diag(self.access), self.access - np.diag(np.diag(self.access))
        costs = np.minimum(cost[:, hubs].min(1, initial=INF)[:, None], cost[:, others]).sum(0)
        costs += fixed[hubs].sum() + fixed[others]
        if self.capacity is not None:
            total = self.block.flow.sum()
            short = np.maximum(total - self.capacity[hubs].sum() - self.capacity[others], 0)
            costs += costs.max() * (short / total + (short > 0))
        return costs


@kernel
def _with_each(
    first: int,
    last: int,
    hubs: np.ndarray,
    others: np.ndarray,
    costs: np.ndarray,
    access: np.ndarray,
    outward: np.ndarray,
    inward: np.ndarray,
    distance: np.ndarray,
    sent: np.ndarray,
    room: np.ndarray,
    penalty: float,
) -> None:
    trial = np.empty(len(hubs) + 1, np.int64)
    for k in range(len(hubs)):
        trial[k] = hubs[k]
    for q in range(first, last):
        trial[-1] = others[q]
        to = np.full(len(access), -1)
        costs[q] = _allocate(trial, to, len(to) < 60, access, outward, inward, distance, sent, room, penalty)


@kernel(fastmath=True)
def _allocate(
    hubs: np.ndarray,
    to: np.ndarray,
    exchange: bool,
    access: np.ndarray,
    outward: np.ndarray,
    inward: np.ndarray,
    distance: np.ndarray,
    sent: np.ndarray,
    room: np.ndarray,
    penalty: float,
) -> float:
    """Complete and improve `to`, each node's position in `hubs` or -1. Return the cost, with a penalty on overloads.

    `marginal[k, i]` is what node i would cost at hub k with all other nodes where they are.
    """
    n, p = len(to), len(hubs)
    spare, pinned = np.empty(p), np.zeros(n, np.bool_)
    for k in range(p):
        to[hubs[k]], pinned[hubs[k]], spare[k] = k, True, room[hubs[k]]
    leaving, arriving, marginal = np.zeros((p, n)), np.zeros((p, n)), np.empty((p, n))
    for i in range(n):
        if to[i] < 0:
            to[i] = 0
            for k in range(p):
                to[i] = k if access[i, hubs[k]] < access[i, hubs[to[i]]] else to[i]
        home = to[i]
        spare[home] -= sent[i]
        for j in range(n):
            leaving[home, j] += inward[i, j]
            arriving[home, j] += outward[i, j]
    value = total = 0.0
    for k in range(p):
        for i in range(n):
            marginal[k, i] = access[i, hubs[k]]
        for l in range(p):
            there, back = distance[hubs[k], hubs[l]], distance[hubs[l], hubs[k]]
            for i in range(n):
                marginal[k, i] += there * leaving[l, i] + back * arriving[l, i]
    for i in range(n):
        value += (marginal[to[i], i] + access[i, hubs[to[i]]]) / 2
        total += sent[i]
    for _ in range(20 * n):
        gain, mover, target, partner, tight = 1e-11 * value, -1, 0, -1, False
        for k in range(p):
            for i in range(n):
                saving, a = marginal[to[i], i] - marginal[k, i], to[i]
                if (saving > gain or spare[a] < 0) and k != a and not pinned[i]:
                    relief = (
                        min(spare[a] + sent[i], 0) - min(spare[a], 0) + min(spare[k] - sent[i], 0) - min(spare[k], 0)
                    )
                    tight = True
                    score = saving + penalty * relief
                    if relief > 0 and score > 0:  # overloads go first, at the least cost for each unit relieved
                        score = (penalty + saving / relief) * total
                    if score > gain:
                        gain, mover, target = score, i, k
        for i in range(n if mover < 0 and tight and exchange else 0):
            for j in range(i):
                a, b = to[i], to[j]
                if a != b and not pinned[i] and not pinned[j]:
                    saving = marginal[a, i] - marginal[b, i] + marginal[b, j] - marginal[a, j]
                    k, l, moved = hubs[a], hubs[b], sent[i] - sent[j]
                    apart = distance[k, l] + distance[l, k] - distance[k, k] - distance[l, l]
                    relief = min(spare[a] + moved, 0) - min(spare[a], 0) + min(spare[b] - moved, 0) - min(spare[b], 0)
                    score = saving - apart * (outward[i, j] + inward[i, j]) + penalty * relief
                    if score > gain:
                        gain, mover, target, partner = score, i, b, j
        if mover < 0:
            break
        while mover >= 0:
            home = to[mover]
            value += marginal[target, mover] - marginal[home, mover]
            for k in range(p):
                there = distance[hubs[k], hubs[target]] - distance[hubs[k], hubs[home]]
                back = distance[hubs[target], hubs[k]] - distance[hubs[home], hubs[k]]
                for j in range(n):
                    marginal[k, j] += there * inward[mover, j] + back * outward[mover, j]
            spare[home] += sent[mover]
            spare[target] -= sent[mover]
            to[mover] = target
            mover, target, partner = partner, home, -1
    overload = 0.0
    for k in range(p):
        overload -= min(spare[k], 0)
    return value + (penalty * overload + value if overload > 0 else 0.0)
