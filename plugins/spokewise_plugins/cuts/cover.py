"""Cuts on covered flow from a small vertex cover for each pair of nodes, in compiled code."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from spokewise import Block, Context, CutGenerator, Cuts, Design, Fit, Query, Separator, Weights, kernel, spread
from spokewise_plugins.hubs.blocks.coverage import Coverage, covers

TINY = 1e-9


@attrs.frozen
class Cover(CutGenerator):
    """A pair is covered only if it uses a hub from a set that meets all its short routes. Take the lightest set."""

    name: ClassVar[str] = "cover"

    def fit(self, block: Block) -> Fit:
        return Fit(50) if isinstance(block, Coverage) else Fit.no("the block does not cover flow within a radius")

    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        assert isinstance(block, Coverage)
        return _Covers(block, -weights.get("covered", 0.0), context)


@attrs.define(eq=False)
class _Covers(Separator):
    """The paper's cuts are over the hubs, and tight only for multiple allocation. Cuts over allocations mend that."""

    block: Coverage
    worth: float
    context: Context
    begun: bool = False

    def separate(self, query: Query) -> Cuts:
        block, n, batches = self.block, self.block.hub.shape[1], []
        if not self.begun:  # no origin covers more than it sends, which is a bound from the first round on
            batches.append(Cuts.dense(-self.worth * block.flow.sum(2).ravel(), np.zeros((block.parts, 1))))
            self.begun = True
        for t, flow in enumerate(block.flow):
            for columns in [block.hub[t, None]] + ([] if block.allocation is None else [block.allocation[t]]):
                constant, slopes = np.zeros(n), np.zeros((n, columns.size))
                by_hubs = len(columns) < n or block.allocation is None
                work = query.point[columns], query.live[columns], by_hubs, flow, constant, slopes, block.geometry[None]
                spread(_cut, n, *work, workers=self.context.workers, clock=self.context.clock)
                slopes *= -self.worth
                batches.append(Cuts.dense(-self.worth * constant, slopes, t * n + np.arange(n), columns.ravel()))
        return Cuts.join(batches)


@kernel
def _lightest(
    edge: np.ndarray, left: np.ndarray, right: np.ndarray, a: int, b: int, seen: np.ndarray, sent: np.ndarray
) -> float:
    """A maximum flow (Edmonds and Karp) over the first a × b edges, which uses up the weights `left` and `right`.

    A lightest vertex cover is then the left vertices whose `seen[0]` is -2, and the right ones whose `seen[1]` is not.
    """
    total, queue = 0.0, seen[2]
    for u in range(a):
        for v in range(b):
            amount = min(left[u], right[v]) if edge[u, v] else 0.0
            sent[u, v], left[u], right[v], total = amount, left[u] - amount, right[v] - amount, total + amount
    while True:
        head, tail, end = 0, 0, -1
        for v in range(b):
            seen[1, v] = -2
        for u in range(a):
            seen[0, u] = -1 if left[u] > TINY else -2
            if left[u] > TINY:
                queue[tail], tail = u, tail + 1
        while head < tail and end < 0:
            u, head = queue[head], head + 1
            for v in range(b):
                if edge[u, v] and seen[1, v] == -2:
                    seen[1, v] = u
                    if right[v] > TINY:
                        end = v
                        break
                    for w in range(a):
                        if seen[0, w] == -2 and sent[w, v] > TINY:
                            seen[0, w], queue[tail], tail = v, w, tail + 1
        if end < 0:
            return total
        amount, u = right[end], seen[1, end]
        while seen[0, u] >= 0:
            amount, u = min(amount, sent[u, seen[0, u]]), seen[1, seen[0, u]]
        amount, v = min(amount, left[u]), end
        left[u], right[end], total = left[u] - amount, right[end] - amount, total + amount
        while v >= 0:
            u = seen[1, v]
            sent[u, v] += amount
            v = seen[0, u]
            if v >= 0:
                sent[u, v] -= amount


@kernel
def _cut(
    first: int,
    last: int,
    point: np.ndarray,
    live: np.ndarray,
    by_hubs: bool,
    flow: np.ndarray,
    constant: np.ndarray,
    slopes: np.ndarray,
    geometry: np.ndarray,
) -> None:
    """For each origin, `covered <= constant + slopes · x`. The point has a row for each node, or one for the hubs.

    First hubs are on the left and second hubs on the right. Over the hubs, a route counts in both orders, each side
    bears half of a hub's weight, and a hub that covers alone is in the cover on both sides. The cover is solved on the
    hubs in use, and each other hub then joins it if it has a short route with one that is outside.
    """
    n, share = len(flow), 0.5 if by_hubs else 1.0
    edge, sent, seen = np.zeros((n, n), np.bool_), np.zeros((n, n)), np.zeros((3, n), np.int64)
    nodes, weight, inside = np.zeros((2, n), np.int64), np.zeros((2, n)), np.zeros((2, n), np.bool_)
    count, outside = np.zeros(2, np.int64), np.zeros(2, np.int64)
    for i in range(first, last):
        for j in range(n):
            if flow[i, j] == 0:
                continue
            total = 0.0
            for side in range(2):
                row = 0 if by_hubs else j if side else i
                count[side] = 0
                for k in range(n):
                    inside[side, k] = by_hubs and covers(geometry, 0, i, k, k, j)
                    if inside[side, k]:
                        total += share * point[row, k]
                    elif point[row, k] > TINY:
                        nodes[side, count[side]], weight[side, count[side]] = k, share * point[row, k]
                        count[side] += 1
            if total < 1 - TINY:
                for u in range(count[0]):
                    k = nodes[0, u]
                    for v in range(count[1]):
                        l = nodes[1, v]
                        edge[u, v] = covers(geometry, 0, i, k, l, j) or (by_hubs and covers(geometry, 0, i, l, k, j))
                total += _lightest(edge, weight[0], weight[1], count[0], count[1], seen, sent)
            if total >= 1 - TINY:
                constant[i] += flow[i, j]
                continue
            for side in range(2):
                outside[side] = 0
                for u in range(count[side]):
                    k = nodes[side, u]
                    inside[side, k] = (seen[side, u] == -2) == (side == 0)
                    if not inside[side, k]:
                        nodes[side, outside[side]] = k
                        outside[side] += 1
            for k in range(n):
                for side in range(2):
                    row = 0 if by_hubs else j if side else i
                    if not live[row, k]:
                        continue
                    if point[row, k] <= TINY and not inside[side, k]:
                        for v in range(outside[1 - side]):
                            l = nodes[1 - side, v]
                            one, two = (l, k) if side else (k, l)
                            if covers(geometry, 0, i, one, two, j) or (by_hubs and covers(geometry, 0, i, two, one, j)):
                                inside[side, k] = True
                                break
                        if not inside[side, k]:
                            nodes[side, outside[side]] = k
                            outside[side] += 1
                    if inside[side, k]:
                        slopes[i, row * n + k] += share * flow[i, j]
