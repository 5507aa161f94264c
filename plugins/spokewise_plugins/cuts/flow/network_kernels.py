"""Each pair's minimum-cost flow by successive shortest paths. network.py states the cut that its potentials give."""

from __future__ import annotations

import numpy as np

from spokewise import kernel

_EMPTY = 1e-14
"""An arc with less spare capacity than this is full."""

_STEP, _CEILING, _NO_ARC = 1 << 12, 1 << 56, 1 << 60
_PLACE = _STEP - 1
"""Lengths are rounded down to multiples of _STEP, in units of ceiling / _CEILING. Their low bits carry the place of a
node, so that a plain integer minimum, which needs no branch, also tells where it was attained."""


@kernel
def cut_origins(
    first: int,
    last: int,
    offset: int,
    start: int,
    stop: int,
    pairs: tuple[np.ndarray, ...],
    costs: tuple[np.ndarray, ...],
    hubs: np.ndarray,
    links: np.ndarray,
    access: np.ndarray,
    free: bool,
    point: np.ndarray,
    slopes: np.ndarray,
    kept: np.ndarray,
    sent: np.ndarray,
) -> None:
    """Add up the slopes of each origin's pairs and what they have each hub send, and note their constants in `kept`.

    The origins count from `offset`, and the destinations run from `start` to `stop`.

    A pair's graph is bipartite, and a node is a side and a place. Place 0 is the source on side 0 and the sink on
    side 1. Each other place is a hub, which is entered on side 1 and left from side 0. So `length[k, l]` and
    `column[k, l]` describe an access leg if k or l is 0, the hub itself if k = l, and otherwise a link.

    Only the arcs on routes below the sink's potential matter. So the last one, in `levels`, is tried as a ceiling.
    `curves[i, j]` gets the amount and the cost, as a share of the price, of the paths in each equal range of cost.
    """
    flow, revenue, supply, levels, curves = pairs
    most = len(hubs) + 1
    length, column = np.empty((most, most), np.int64), np.empty((most, most), np.int64)
    spare, residual = np.empty((2, most, most)), np.empty((2, 2, most, most), np.int64)
    label, work, used = np.empty((2, most), np.int64), np.empty((3, 2, most), np.int64), np.empty(most, np.int64)
    lists = np.empty((2, 2 * most), np.int64)
    for row in range(first, last):
        i = offset + row
        for j in range(start, stop):
            if flow[i, j] <= 0 or revenue[i, j] <= 0:
                continue
            ceiling = min(revenue[i, j], max(1.2 * levels[i, j], 1e-6 * revenue[i, j]))
            while True:
                size = _graph(i, j, ceiling, costs, hubs, links, access, free, used, length, column)
                _load(size, length, column, point, spare, residual)
                curve, unit = curves[i, j], ceiling / _CEILING
                for t in range(len(curve)):
                    curve[t, 0] = curve[t, 1] = 0.0
                _send(size, supply[i, j], length, spare, residual, label, work, lists, curve, unit / revenue[i, j])
                if label[1, 0] < _CEILING or ceiling >= revenue[i, j]:
                    break
                ceiling = revenue[i, j]
            levels[i, j] = unit * label[1, 0]
            kept[row, j] = flow[i, j] * (revenue[i, j] - levels[i, j])
            for k in range(size):
                for l in range(size):
                    excess = label[0, k] - label[1, k] if k == l else label[1, l] - label[0, k]
                    if excess > length[k, l]:  # never on a leg without a limit
                        slopes[row, column[k, l]] += flow[i, j] * unit * (excess - length[k, l])
                    if k and l:
                        sent[i, hubs[used[k]]] += flow[i, j] * spare[1, l, k] * (k != l)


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
    used: np.ndarray,
    length: np.ndarray,
    column: np.ndarray,
) -> int:
    """State the arcs of one pair by the rules of `Backbone.arcs`, and return the number of places.

    A column of -1 means no limit.
    """
    collect, transfer, distribute, heads, tails = costs
    size, scale = 1, (_CEILING // _STEP) / ceiling
    for k in range(len(hubs)):
        if heads[i, k] + tails[j, k] < ceiling:
            used[size] = k
            size += 1
    length[0, 0] = _NO_ARC
    for a in range(1, size):
        k = used[a]
        enters = access[i, k] >= 0 and collect[i, k] + tails[j, k] < ceiling
        leaves = access[j, k] >= 0 and heads[i, k] + distribute[j, k] < ceiling
        length[0, a] = int(scale * collect[i, k]) * _STEP if enters else _NO_ARC
        length[a, 0] = int(scale * distribute[j, k]) * _STEP if leaves else _NO_ARC
        column[0, a], column[a, 0] = -1 if free else access[i, k], -1 if free else access[j, k]
        for b in range(1, size):
            l = used[b]
            before, after = heads[i, k] + transfer[k, l], transfer[k, l] + tails[j, l]
            beaten = free & ((before >= collect[i, l]) | (after >= distribute[j, k]))
            rides = (before + tails[j, l] < ceiling) & (links[k, l] >= 0) & (not beaten)
            length[a, b], column[a, b] = int(scale * transfer[k, l]) * _STEP if rides else _NO_ARC, links[k, l]
        length[a, a], column[a, a] = 0, hubs[k]
    return size


@kernel
def _load(
    size: int, length: np.ndarray, column: np.ndarray, point: np.ndarray, spare: np.ndarray, residual: np.ndarray
) -> None:
    """Set up the graph without flow.

    `spare[side, k, l]` is for the arc from place k on that side to place l on the other. Its length, or _NO_ARC if it
    is full, is kept twice with k in the low bits: as `residual[0, side, k, l]` and `residual[1, 1 - side, l, k]`.
    """
    for k in range(size):
        for l in range(size):
            capacity = 0.0 if length[k, l] == _NO_ARC else 2.0 if column[k, l] < 0 else point[column[k, l]]
            arc = length[k, l] + k if capacity > _EMPTY else _NO_ARC
            spare[0, k, l], residual[0, 0, k, l], residual[1, 1, l, k] = capacity, arc, arc
            spare[1, k, l], residual[0, 1, k, l], residual[1, 0, k, l] = 0.0, _NO_ARC, _NO_ARC
        arc = residual[0, 0, k, k]  # a hub's own arc runs the other way
        spare[1, k, k], residual[0, 1, k, k], residual[1, 0, k, k] = spare[0, k, k], arc, arc
        spare[0, k, k], residual[0, 0, k, k], residual[1, 1, k, k] = 0.0, _NO_ARC, _NO_ARC


@kernel
def _send(
    size: int,
    supply: float,
    length: np.ndarray,
    spare: np.ndarray,
    residual: np.ndarray,
    label: np.ndarray,
    work: np.ndarray,
    lists: np.ndarray,
    curve: np.ndarray,
    unit: float,
) -> None:
    """Send the supply along successive shortest paths below the ceiling, and leave the potentials in `label`.

    The tree of shortest paths is kept: after each path, only the nodes behind an arc that it filled are labelled
    again. `known` is the label of the others, `order` lists them with parents first, and nodes at the ceiling stay
    there. A node in a list is 2 · place + side.
    """
    known, trial, parent, order, waiting = work[0], work[1], work[2], lists[0], lists[1]
    settled, pending = 0, 2 * size - 1
    for v in range(2 * size):
        label[v & 1, v >> 1], known[v & 1, v >> 1], waiting[v] = 0, _NO_ARC if v else 0, v + 1
    while True:
        for w in range(pending):
            side, k, least = waiting[w] & 1, waiting[w] >> 1, _CEILING
            for l in range(size):
                least = min(least, known[1 - side, l] + residual[1, side, k, l])
            trial[side, k] = least
        while pending:
            least = _NO_ARC
            for w in range(pending):
                side, k = waiting[w] & 1, waiting[w] >> 1
                least = min(least, ((trial[side, k] - label[side, k]) & ~_PLACE) + w)
            w = least & _PLACE
            v = waiting[w]
            pending -= 1
            waiting[w], side, k = waiting[pending], v & 1, v >> 1
            reached = label[side, k] = known[side, k] = trial[side, k] & ~_PLACE
            parent[side, k], order[settled] = trial[side, k] & _PLACE, v
            settled += reached < _CEILING
            for l in range(size):
                trial[1 - side, l] = min(trial[1 - side, l], reached + residual[0, side, k, l])
        if label[1, 0] >= _CEILING:
            return
        amount, side, l = supply, 1, 0
        while side or l:
            k, side = parent[side, l], 1 - side
            amount, l = min(amount, spare[side, k, l]), k
        if len(curve):
            t = min(int(unit * label[1, 0] * len(curve)), len(curve) - 1)
            curve[t, 0] += amount
            curve[t, 1] += amount * unit * label[1, 0]
        supply, side, l = supply - amount, 1, 0
        while side or l:
            k, side = parent[side, l], 1 - side
            spare[side, k, l] -= amount
            spare[1 - side, l, k] += amount
            residual[0, 1 - side, l, k] = residual[1, side, k, l] = l + (length[l, k] if side else -length[k, l])
            if spare[side, k, l] <= _EMPTY:
                residual[0, side, k, l] = residual[1, 1 - side, l, k] = _NO_ARC
            l = k
        if supply <= _EMPTY:
            return
        count, settled = settled, 0
        for w in range(count):
            v = order[w]
            side, l = v & 1, v >> 1
            k = parent[side, l]
            cut_off = known[1 - side, k] + residual[1, side, l, k] > 2 * _CEILING
            known[side, l] = _NO_ARC if cut_off else known[side, l]
            waiting[pending], order[settled] = v, v
            pending += cut_off
            settled += 1 - cut_off
