"""Cuts for an incomplete backbone, from one minimum-cost flow for each pair.

A pair sends one unit, less its direct link, from SOURCE to SINK. Each hub is an arc, and so is each link and access
leg, with its design variable as its capacity. Staying unserved costs the revenue R. Any potentials π with π[SOURCE] = 0
and π[SINK] <= R bound the unit's margin by

    (R - π[SINK]) · (1 - direct) + Σ max(0, π[head] - π[tail] - cost) · capacity,

so a cut is valid whatever round-off does to the flow. Optimal potentials make it tight.
"""

from __future__ import annotations

import numpy as np

from spokewise import Context, Cuts, Design, Query, Separator, Weights, kernel, spread
from spokewise_plugins.hubs.backbone import Backbone

SOURCE, SINK = 0, 1
"""Hub k of those in question is the arc from node 2k + 2 to node 2k + 3."""

_TILT = 1e-8
"""The point is moved this far towards the core, which picks the strongest among the tight cuts."""

_EMPTY = 1e-15
"""An arc with less room than this is full."""

_SLICE = 3e7
"""About how many arcs each worker looks at before the clock is read."""


def separator(block: Backbone, weights: Weights, design: Design, context: Context) -> Separator:
    """The separator for a block without capacities."""
    return NetworkFlows(block, weights.get("margin", 0.0), context)


class NetworkFlows(Separator):
    """One cut for each origin."""

    def __init__(self, block: Backbone, weight: float, context: Context) -> None:
        self.block, self.weight, self.context = block, weight, context
        self._levels = block.revenue.copy()
        self._hubs, self._costs = np.full(1, -1), tuple[np.ndarray, ...]()

    def separate(self, query: Query) -> Cuts:
        block, columns, n = self.block, self.block.columns, self.block.n
        live, hubs = query.live[: block.width], np.flatnonzero(query.live[:n])
        point = np.clip(query.point + _TILT * (query.core - query.point), 0, 1)[: block.width]
        if not np.array_equal(hubs, self._hubs):
            collect, transfer, distribute = block.legs.among(hubs)
            self._hubs, self._costs = hubs, (collect, transfer, distribute.T.copy(), *block.reach(hubs))
        free = columns.allocation is None
        links = np.ascontiguousarray(columns.link[hubs[:, None], hubs])
        access = np.tile(hubs, (n, 1)) if columns.allocation is None else columns.allocation.take(hubs, 1)
        links, access = (np.where(live[family], family, -1) for family in (links, access))
        np.fill_diagonal(links, -1)
        supply = np.ones((n, n)) if columns.direct is None else 1 - point[columns.direct]
        pairs = block.flow, block.revenue, supply, self._levels
        workers, batches = self.context.workers, []
        step = workers * max(1, int(_SLICE / (n * len(hubs) ** 2 + block.width)))
        for first in range(0, n, step):
            self.context.clock.check()
            origins = np.arange(first, min(first + step, n))
            slopes, kept = np.zeros((len(origins), block.width)), np.zeros((len(origins), n))
            arguments = first, pairs, self._costs, hubs, links, access, free, point, slopes, kept
            spread(_cut_origins, len(origins), *arguments, workers=workers)
            if columns.direct is not None:
                direct = columns.direct[origins]
                np.put_along_axis(slopes, direct, (block.direct_margin[origins] - kept) * live[direct], 1)
            batches.append(Cuts.dense(self.weight * kept.sum(1), self.weight * slopes, origins))
        return Cuts.join(batches)


@kernel
def _cut_origins(
    first: int,
    last: int,
    offset: int,
    pairs: tuple[np.ndarray, ...],
    costs: tuple[np.ndarray, ...],
    hubs: np.ndarray,
    links: np.ndarray,
    access: np.ndarray,
    free: bool,
    point: np.ndarray,
    slopes: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Add up the slopes of each origin's pairs, and note each pair's constant in `kept`.

    Only the arcs on routes below the sink's potential matter. So the last one, in `levels`, is tried as a ceiling.
    """
    flow, revenue, supply, levels = pairs
    count = len(hubs)
    nodes, most = 2 * count + 2, 2 * count * (count + 3)
    ends, column = np.empty(most, np.int64), np.empty(most, np.int64)
    length, room = np.empty(most), np.empty(most)
    leaving, degree = np.empty((nodes, count + 3), np.int64), np.empty(nodes, np.int64)
    label, lists = np.empty(nodes), np.empty((4, nodes), np.int64)
    reduced = np.empty(nodes)
    for row in range(first, last):
        i = offset + row
        for j in range(len(flow)):
            if flow[i, j] <= 0:
                continue
            ceiling = min(revenue[i, j], 1.1 * levels[i, j])
            while True:
                arcs = _graph(i, j, ceiling, costs, hubs, links, access, free, ends, length, column)
                for v in range(nodes):
                    degree[v] = 0
                for a in range(arcs):
                    tail = ends[a ^ 1]
                    leaving[tail, degree[tail]] = a
                    degree[tail] += 1
                    room[a] = 0.0 if a & 1 else 2.0 if column[a] < 0 else point[column[a]]
                _send(supply[i, j], ceiling, ends, length, room, leaving, degree, label, reduced, lists)
                if label[SINK] < ceiling * (1 - 1e-12) or ceiling >= revenue[i, j]:
                    break
                ceiling = revenue[i, j]
            levels[i, j] = label[SINK]
            kept[row, j] = flow[i, j] * (revenue[i, j] - label[SINK])
            for a in range(0, arcs, 2):
                excess = label[ends[a]] - label[ends[a + 1]] - length[a]
                if excess > 1e-13 * ceiling:
                    hub = hubs[(max(ends[a], ends[a + 1]) - 2) // 2]  # no more than this passes a free leg
                    slopes[row, hub if column[a] < 0 else column[a]] += flow[i, j] * excess


@kernel
def _graph(
    i: int,
    j: int,
    ceiling: float,
    costs: tuple[np.ndarray, ...],
    hubs: np.ndarray,
    links: np.ndarray,
    access: np.ndarray,
    free: bool,
    ends: np.ndarray,
    length: np.ndarray,
    column: np.ndarray,
) -> int:
    """List the arcs of one pair, by the rules of `Backbone.arcs`, and return how many there are.

    Arc a leads to `ends[a]`, and arc a ^ 1 is its reverse. A column of -1 means no limit.
    """
    collect, transfer, distribute, heads, tails = costs
    arcs = 0
    for k in range(len(hubs)):
        if heads[i, k] + tails[j, k] >= ceiling:
            continue
        arcs = _add(arcs, 2 * k + 2, 2 * k + 3, 0.0, hubs[k], ends, length, column)
        if access[i, k] >= 0 and collect[i, k] + tails[j, k] < ceiling:
            arcs = _add(arcs, 0, 2 * k + 2, collect[i, k], -1 if free else access[i, k], ends, length, column)
        if access[j, k] >= 0 and heads[i, k] + distribute[j, k] < ceiling:
            arcs = _add(arcs, 2 * k + 3, 1, distribute[j, k], -1 if free else access[j, k], ends, length, column)
        for l in range(len(hubs)):
            before, after = heads[i, k] + transfer[k, l], transfer[k, l] + tails[j, l]
            beaten = free and (before >= collect[i, l] or after >= distribute[j, k])
            if before + tails[j, l] < ceiling and links[k, l] >= 0 and not beaten:
                arcs = _add(arcs, 2 * k + 3, 2 * l + 2, transfer[k, l], links[k, l], ends, length, column)
    return arcs


@kernel
def _add(
    arcs: int, tail: int, head: int, cost: float, limit: int, ends: np.ndarray, length: np.ndarray, column: np.ndarray
) -> int:
    ends[arcs], ends[arcs + 1], length[arcs], length[arcs + 1], column[arcs] = head, tail, cost, -cost, limit
    return arcs + 2


@kernel
def _send(
    supply: float,
    ceiling: float,
    ends: np.ndarray,
    length: np.ndarray,
    room: np.ndarray,
    leaving: np.ndarray,
    degree: np.ndarray,
    label: np.ndarray,
    reduced: np.ndarray,
    lists: np.ndarray,
) -> None:
    """Send the supply along successive shortest paths below the ceiling, and leave the potentials in `label`.

    The tree of shortest paths is kept: after each path, only the nodes behind an arc that it filled are labelled
    again. `into` is each node's arc in the tree, or -1 for a label at the ceiling, and `order` has parents first.
    """
    into, order, waiting, loose = lists[0], lists[1], lists[2], lists[3]
    settled = pending = 0
    for v in range(len(label)):
        label[v], loose[v] = 0.0, v != SOURCE and (degree[v] > 0 or v == SINK)
        if loose[v]:
            waiting[pending] = v
            pending += 1
    while True:
        for w in range(pending):
            v, least, arc = waiting[w], ceiling, -1
            for e in range(degree[v]):
                a = leaving[v, e] ^ 1
                u = ends[a ^ 1]
                if room[a] > _EMPTY and not loose[u] and label[u] + length[a] < least:
                    least, arc = label[u] + length[a], a
            reduced[v], into[v] = least - label[v], arc
        while pending:
            best = 0
            for w in range(1, pending):
                best = w if reduced[waiting[w]] < reduced[waiting[best]] else best
            u = waiting[best]
            pending -= 1
            waiting[best], order[settled], loose[u] = waiting[pending], u, 0
            settled += 1
            label[u] = ceiling if into[u] < 0 else label[ends[into[u] ^ 1]] + length[into[u]]
            for e in range(degree[u] if pending else 0):
                a = leaving[u, e]
                v = ends[a]
                if loose[v] and room[a] > _EMPTY and label[u] + length[a] - label[v] < reduced[v]:
                    reduced[v], into[v] = label[u] + length[a] - label[v], a
        amount, v = supply, SINK
        while v != SOURCE and into[v] >= 0:
            amount, v = min(amount, room[into[v]]), ends[into[v] ^ 1]
        supply -= amount
        if v != SOURCE or supply <= _EMPTY:
            label[SINK] = min(label[SINK], ceiling) if v == SOURCE else ceiling
            return
        v = SINK
        while v != SOURCE:
            a = into[v]
            room[a] -= amount
            room[a ^ 1] += amount
            v = ends[a ^ 1]
        count, settled = settled, 0
        for w in range(count):
            v = order[w]
            if into[v] >= 0 and (room[into[v]] <= _EMPTY or loose[ends[into[v] ^ 1]]):
                waiting[pending], loose[v] = v, 1
                pending += 1
            else:
                order[settled] = v
                settled += 1
