"""Cuts for single allocation: the transfer cost of a pair is a transportation problem between two allocations."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spokewise import Context, Cuts, Design, Query, Refusal, Separator, Weights, kernel, spread
from spokewise_plugins.hubs.legs import FAR, min_plus, shorten
from spokewise_plugins.hubs.loading import transport
from spokewise_plugins.hubs.transfers import Transfers

MOST_EXACT = 60_000
"""Without the triangle inequality a round takes the square of the allocations left. Past this, it uses `shortest`."""


def separator(block: Transfers, weights: Weights, design: Design, context: Context) -> Separator:
    """The separator for a block."""
    if weights.get("cost", 0.0) < 0:
        raise Refusal('the cuts "flow" cannot maximise a transfer cost; use "classic"', place="decomposer.cuts")
    return TransferCuts(block, weights.get("cost", 0.0), context)


class TransferCuts(Separator):
    """Solves each pair's dual on the hubs that its two nodes use, and extends it to those that they still may."""

    def __init__(self, block: Transfers, weight: float, context: Context) -> None:
        self.block, self.weight, self.context = block, weight * block.factor, context
        self.members = np.argsort(block.cluster, kind="stable")
        self.edges = np.concatenate([[0], np.cumsum(np.bincount(block.cluster))])
        self.pairs = np.stack(np.tril_indices(len(self.edges) - 1), 1)

    @cached_property
    def metric(self) -> bool:
        """Whether the triangle inequality holds, up to round-off. It makes an extension cost n steps and not n²."""
        distance = self.block.distance
        shortest = min_plus(distance, distance, FAR)
        return bool((distance <= shortest * (1 + 1e-13)).all() and not distance.diagonal().any())

    @cached_property
    def shortest(self) -> np.ndarray:
        """The lengths of shortest paths. They are metric and no longer than the distances, so their cuts are valid."""
        lengths = self.block.distance * (1 - np.eye(len(self.block.distance)))
        spread(shorten, len(lengths), lengths, workers=1, clock=self.context.clock)
        return lengths

    def separate(self, query: Query) -> Cuts:
        block, n = self.block, len(self.block.flow)
        x = query.point[: n * n].reshape(n, n)
        used = x > 1e-9
        used[np.arange(n), x.argmax(1)] = True
        live = query.live[: n * n].reshape(n, n) | used
        hubs = np.flatnonzero(live.any(0))
        shares = np.where(used, np.maximum(x, 1e-9), 0)[:, hubs]
        shares /= shares.sum(1, keepdims=True)
        rough = live.sum() > MOST_EXACT and not self.metric
        distance, may = (
            (self.shortest if rough else block.distance)[np.ix_(hubs, hubs)],
            np.ascontiguousarray(live[:, hubs]),
        )
        sizes = np.add.reduceat(may.sum(1)[self.members], self.edges[:-1])
        lengths = sizes[self.pairs[:, 0]] + sizes[self.pairs[:, 1]] * (self.pairs[:, 0] != self.pairs[:, 1])
        indptr = np.concatenate([[0], np.cumsum(lengths)])
        out = np.zeros(len(lengths)), np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
        metric = bool(rough or (len(hubs) > 30 and self.metric))
        costs = block.flow, self.weight, distance, np.ascontiguousarray(distance.T), metric
        nodes = (
            self.pairs,
            self.members,
            self.edges,
            hubs,
            np.ascontiguousarray(shares),
            *_lists(shares > 0),
            *_lists(may),
        )
        spread(
            _parts, len(lengths), *costs, *nodes, indptr, *out, workers=self.context.workers, clock=self.context.clock
        )
        cuts = Cuts.sparse(out[0], indptr, out[1], out[2])
        return Cuts(cuts.constant, cuts.slopes.only(out[2] != 0), cuts.part)


def _lists(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.concatenate([[0], np.cumsum(marks.sum(1))]), np.nonzero(marks)[1].astype(np.uint32)


@kernel(fastmath=True)
def _parts(
    first: int,
    last: int,
    flow: np.ndarray,
    weight: float,
    there: np.ndarray,
    back: np.ndarray,
    metric: bool,
    pairs: np.ndarray,
    members: np.ndarray,
    edges: np.ndarray,
    hubs: np.ndarray,
    shares: np.ndarray,
    used_start: np.ndarray,
    used: np.ndarray,
    may_start: np.ndarray,
    may: np.ndarray,
    indptr: np.ndarray,
    constant: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
) -> None:
    """One cut per pair of clusters. Each node's slopes are shifted to 0 at its main hub, as its shares sum to 1."""
    n, h, s = len(flow), len(there), 1
    for i in range(n):
        s = max(s, used_start[i + 1] - used_start[i])
    cost, sent, numbers = np.empty((s, s)), np.empty((s, s)), np.empty((4, s))
    work, marks = np.empty((s + 2, s)), np.empty((s + 1, s), np.int64)
    slopes, reach = np.empty((n, h)), np.empty(h)
    for part in range(first, last):
        one, other = pairs[part, 0], pairs[part, 1]
        for side in range(2):
            for i in members[edges[pairs[part, side]] : edges[pairs[part, side] + 1]]:
                for k in range(h):
                    slopes[i, k] = 0.0
        for i in members[edges[one] : edges[one + 1]]:
            for j in members[edges[other] : edges[other + 1]]:
                if (one == other and j >= i) or flow[i, j] + flow[j, i] == 0:
                    continue
                rows, columns = used[used_start[i] : used_start[i + 1]], used[used_start[j] : used_start[j + 1]]
                for a in range(len(rows)):
                    numbers[2, a] = shares[i, rows[a]]
                    for b in range(len(columns)):
                        cost[a, b] = flow[i, j] * there[rows[a], columns[b]] + flow[j, i] * back[rows[a], columns[b]]
                for b in range(len(columns)):
                    numbers[3, b] = shares[j, columns[b]]
                work[-1, 0] = 0.0
                if len(rows) > 1:  # the extension makes the duals feasible, so errors here only weaken a cut
                    transport(len(rows), len(columns), cost, numbers[3], numbers[2], sent, work, marks)
                for b in range(len(columns)):
                    numbers[1, b] = FAR
                    for a in range(len(rows)):
                        numbers[0, a], numbers[1, b] = work[-1, a], min(numbers[1, b], cost[a, b] - work[-1, a])
                may_i, may_j = may[may_start[i] : may_start[i + 1]], may[may_start[j] : may_start[j + 1]]
                quick = metric and len(may_i) * len(may_j) > 8 * h
                for side in range(2):  # the mean of the two extreme extensions
                    p, q, own, near, far = (i, j, rows, may_i, may_j) if side == 0 else (j, i, columns, may_j, may_i)
                    forth, ret = flow[p, q], flow[q, p]
                    if quick:
                        for l in range(h):
                            reach[l] = FAR
                        for a in range(len(own)):
                            k, dual = own[a], numbers[side, a]
                            for l in range(h):
                                reach[l] = min(reach[l], forth * there[k, l] + ret * back[k, l] - dual)
                        for l in range(h):
                            slopes[q, l] += reach[l]
                        for l in range(h):
                            slopes[p, l] -= reach[l]
                        continue
                    for l in far:
                        least = FAR
                        for a in range(len(own)):
                            least = min(least, forth * there[own[a], l] + ret * back[own[a], l] - numbers[side, a])
                        reach[l] = least
                        slopes[q, l] += least
                    for k in near:
                        least = FAR
                        for l in far:
                            least = min(least, forth * there[k, l] + ret * back[k, l] - reach[l])
                        slopes[p, k] += least
        entry = indptr[part]
        for side in range(1 if one == other else 2):
            for i in members[edges[pairs[part, side]] : edges[pairs[part, side] + 1]]:
                main = used[used_start[i]]
                for k in used[used_start[i] : used_start[i + 1]]:
                    main = k if shares[i, k] > shares[i, main] else main
                constant[part] += weight / 2 * slopes[i, main]
                for k in may[may_start[i] : may_start[i + 1]]:
                    indices[entry], values[entry] = i * n + hubs[k], weight / 2 * (slopes[i, k] - slopes[i, main])
                    entry += 1
