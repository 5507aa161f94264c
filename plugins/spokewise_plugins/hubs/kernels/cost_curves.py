"""Each pair's cost curve over partly open hubs, which is a least-cost fractional matching, and its duals.

Hubs are numbered by their position in `collect` (nodes × hubs), `transfer` and `distribute` (nodes × hubs). The number
of hubs stands for "no hub", the other end of a route through one. The curve is convex and piecewise linear. On each
segment `length` more of the demand is carried at `cost` a unit, which uses the capacity of the two hubs in `ends`.
"""

from __future__ import annotations

import numpy as np

from spokewise import kernel

_FAR = 1e150


@kernel
def cheapest(
    origin: np.ndarray,
    destination: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    distribute: np.ndarray,
    dual: np.ndarray,
    cost: np.ndarray,
    ends: np.ndarray,
) -> None:
    """With every hub wholly open a pair has one segment: its cheapest route, each hub's capacity `dual` included."""
    hubs, known = len(dual), -1
    reach, before = np.empty(hubs), np.empty(hubs, np.int64)
    for k in range(len(origin)):
        o, d = origin[k], destination[k]
        if o != known:
            known = o
            for j in range(hubs):
                least, first = collect[o, j] + transfer[j, j], hubs
                for i in range(hubs):
                    through = collect[o, i] + dual[i] + transfer[i, j]
                    if through < least and i != j:
                        least, first = through, i
                reach[j], before[j] = least + dual[j], first
        least, last = _FAR, 0
        for j in range(hubs):
            through = reach[j] + distribute[d, j]
            last = j if through < least else last
            least = min(least, through)
        cost[k], ends[k, 0], ends[k, 1] = least, before[last], last


@kernel
def curves(
    origin: np.ndarray,
    destination: np.ndarray,
    top: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    distribute: np.ndarray,
    dual: np.ndarray,
    opened: np.ndarray,
    start: np.ndarray,
    cost: np.ndarray,
    length: np.ndarray,
    ends: np.ndarray,
    level: np.ndarray,
    linking: np.ndarray,
) -> None:
    """The segments below `top` where hub i may carry the share `opened[i]` of a pair. Pair k's begin at `start[k]`.

    If `level` is not empty it and `linking` get the duals in place of the segments: no route costs less than
    `level[k]` once each of its hubs adds `linking[k, i]` to its capacity dual.
    """
    hubs, known, arcs, at = len(dual), -1, 0, 0
    most = hubs * hubs + 1
    arc, entry = np.empty((most, 2), np.int64), np.empty(most)
    edge, flows = np.empty((most, 3), np.int64), np.empty((most, 2))
    labels, parents, alone = np.empty((hubs + 1, 3)), np.empty((hubs + 1, 2), np.int64), np.empty(hubs)
    for k in range(len(origin)):
        o, d = origin[k], destination[k]
        if o != known:
            known, arcs = o, 0
            for i in range(hubs):
                for j in range(hubs):
                    through = collect[o, i] + dual[i] + transfer[i, j]
                    if i != j and through < collect[o, j] + transfer[j, j]:
                        arc[arcs, 0], arc[arcs, 1], entry[arcs] = i, j, through + dual[j]
                        arcs += 1
        limit, edges = top[k], 0
        for i in range(hubs):
            alone[i] = collect[o, i] + transfer[i, i] + distribute[d, i] + dual[i]
            labels[i, 2] = opened[i] if opened[i] < 1 else _FAR
            if opened[i] >= 1:
                limit = min(limit, alone[i])
        for i in range(hubs):
            edge[edges, 0], edge[edges, 1], flows[edges, 0] = i, hubs, alone[i]
            edges += alone[i] <= limit
        for a in range(arcs):
            i, j = arc[a, 0], arc[a, 1]
            through = entry[a] + distribute[d, j]
            edge[edges, 0], edge[edges, 1], flows[edges, 0] = i, j, through
            edges += through < min(alone[i], limit)
        if len(level):
            level[k] = _augment(edge, flows, edges, labels, parents, hubs, limit, 1.0, cost, length, ends, 0)[0]
            _linking_duals(edge, flows, edges, labels, hubs, level[k])
            for i in range(hubs):
                linking[k, i] = labels[i, 0]
        else:
            start[k] = at
            at = _augment(edge, flows, edges, labels, parents, hubs, limit, 1.0, cost, length, ends, at)[1]
            start[k + 1] = at


def most_segments(hubs: int) -> int:
    """How many segments `curves` makes for a pair at most."""
    return 3 * hubs + 4


@kernel
def _augment(
    edge: np.ndarray,
    flows: np.ndarray,
    edges: int,
    labels: np.ndarray,
    parents: np.ndarray,
    hubs: int,
    top: float,
    amount: float,
    cost: np.ndarray,
    length: np.ndarray,
    ends: np.ndarray,
    at: int,
) -> tuple[float, int]:
    """A least-cost fractional matching of up to `amount`, by successive shortest alternating walks of at most `top`.

    Edge e joins the hubs `edge[e, :2]`, costs `flows[e, 0]` and carries `flows[e, 1]`. `labels[i]` holds the cost of
    reaching hub i over an even and an odd number of edges, and its spare capacity. Each walk is written as a segment,
    from `at`. Returns the marginal cost at the end, and the position after the last segment.
    """
    labels[hubs, 2] = _FAR
    for e in range(edges):
        flows[e, 1], edge[e, 2] = 0.0, 0
    noise = 1e-13 * abs(top)
    for _ in range(3 * hubs + 4):
        for i in range(hubs + 1):
            labels[i, 0], labels[i, 1] = (0.0 if labels[i, 2] > 0 else _FAR), _FAR
            parents[i, 0] = -1
        best, last = _FAR, -1
        for _ in range(hubs + 1):
            again = False
            for e in range(edges):
                price = flows[e, 0]
                if price >= best:
                    continue
                for side in range(2):
                    i, j = edge[e, side], edge[e, 1 - side]
                    if labels[i, 0] + price < labels[j, 1] - noise:
                        labels[j, 1], parents[j, 1] = labels[i, 0] + price, e
                        if labels[j, 2] > 0 and labels[j, 1] < best:
                            best, last = labels[j, 1], j
            for e in range(edges):
                if flows[e, 1] > 0:
                    for side in range(2):
                        i, j = edge[e, side], edge[e, 1 - side]
                        back = labels[j, 1] - flows[e, 0]
                        if labels[j, 1] < best and labels[i, 2] <= 0 and back < labels[i, 0] - noise:
                            labels[i, 0], parents[i, 0], again = back, e, True
            if not again:
                break
        if best > top:
            return top, at
        step, first = amount, last
        for stage in range(3):  # count how the walk changes each edge, find how far it can go, and go
            first, odd = last, 1
            for _ in range(2 * hubs + 3):
                e = parents[first, odd]
                if e < 0:
                    break
                if stage == 0:
                    edge[e, 2] += 2 * odd - 1
                elif stage == 1 and edge[e, 2] < 0:
                    step = min(step, flows[e, 1] / -edge[e, 2])
                elif stage == 2:
                    carried = flows[e, 1] + step * edge[e, 2]
                    flows[e, 1], edge[e, 2] = (carried if carried > 1e-13 else 0.0), 0
                first, odd = edge[e, 0] + edge[e, 1] - first, 1 - odd
            step = min(step, labels[first, 2] * (0.5 if first == last else 1.0), labels[last, 2])
        for i in (first, last):
            labels[i, 2] = labels[i, 2] - step if labels[i, 2] - step > 1e-13 else 0.0
        cost[at], length[at], ends[at, 0], ends[at, 1] = best, step, first, last
        at, amount = at + 1, amount - step
        if amount <= 1e-12:
            return best, at
    return top, at


@kernel
def _linking_duals(
    edge: np.ndarray, flows: np.ndarray, edges: int, labels: np.ndarray, hubs: int, level: float
) -> None:
    """Put in `labels[:, 0]` the duals of the matching. They lift every edge to `level`, whatever the round-off."""
    for i in range(hubs + 1):
        labels[i, 0], labels[i, 1] = (0.0 if labels[i, 2] > 0 else level), level
    noise = 1e-13 * abs(level)
    for _ in range(hubs + 2):
        again = False
        for e in range(edges):
            if flows[e, 1] > 0:
                for side in range(2):
                    i, j = edge[e, side], edge[e, 1 - side]
                    back = max(labels[j, 1] - flows[e, 0], 0.0)
                    if back < labels[i, 0] - noise:
                        labels[i, 0], again = back, True
        for e in range(edges):
            for side in range(2):
                i, j = edge[e, side], edge[e, 1 - side]
                if j < hubs and labels[i, 0] + flows[e, 0] < labels[j, 1] - noise:
                    labels[j, 1], again = labels[i, 0] + flows[e, 0], True
        if not again:
            break
    for i in range(hubs):
        labels[i, 0] = 0.5 * (labels[i, 0] + level - labels[i, 1])
    labels[hubs, 0] = 0.0
    for e in range(edges):
        labels[edge[e, 0], 0] += max(level - flows[e, 0] - labels[edge[e, 0], 0] - labels[edge[e, 1], 0], 0.0)


@kernel
def least_cover(edge: np.ndarray, flows: np.ndarray, edges: int, labels: np.ndarray, level: float) -> None:
    """A maximum-weight fractional matching with the weights `level` less the costs, and its duals. See `_augment`."""
    hubs = len(labels) - 1
    cost, length, ends = np.empty(3 * hubs + 4), np.empty(3 * hubs + 4), np.empty((3 * hubs + 4, 2), np.int32)
    _augment(edge, flows, edges, labels, np.empty((hubs + 1, 2), np.int64), hubs, level, _FAR, cost, length, ends, 0)
    _linking_duals(edge, flows, edges, labels, hubs, level)
