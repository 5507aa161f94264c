"""The transportation problem with few sinks: how flows share capacitated hubs, and how two allocations are joined.

    min Σ cost[k, q] · sent[k, q]   subject to   Σ_k sent[k, q] = amount[q],   Σ_q sent[k, q] ≤ capacity[k]

The method is successive shortest paths. Every item starts at its cheapest sink, and the excess then moves along
shortest paths in the graph of sinks, whose arc k → l is the item at k that is cheapest to move to l. `transport` finds
that item by a scan. For many items, `load` keeps a tournament tree for each arc and starts from the duals of a sample.
"""

from __future__ import annotations

import numpy as np

from spokewise import kernel, watched

_FAR, _UNKNOWN = 1e150, -2

FEW = 1000
"""Up to this many items, a scan is quicker than the trees."""


def load(cost: np.ndarray, amount: np.ndarray, capacity: np.ndarray) -> tuple[np.ndarray, bool]:
    """Send `amount[q]` of each item to sinks at `cost[k, q]` a unit, with at most `capacity[k]` in each.

    Returns what each sink gets of each item, and whether all fits. Raises Stopped if the watched clock expires.
    """
    return _solve(cost, amount, capacity)[:2]


def _solve(cost: np.ndarray, amount: np.ndarray, capacity: np.ndarray) -> tuple[np.ndarray, bool, np.ndarray]:
    """What `load` returns, and the sinks' duals."""
    sinks, items = cost.shape
    if items > FEW and (total := float(amount.sum())) > 0:
        return _solve_many(cost, amount, capacity, total)
    sent, numbers, marks = np.empty(cost.shape), np.empty((sinks + 2, sinks)), np.empty((sinks + 1, sinks), np.int64)
    return sent, transport(sinks, items, cost, amount, capacity, sent, numbers, marks), numbers[-1]


def _solve_many(
    cost: np.ndarray, amount: np.ndarray, capacity: np.ndarray, total: float
) -> tuple[np.ndarray, bool, np.ndarray]:
    """A free item takes up the spare capacity, so that every sink ends full and any duals are a valid start."""
    (sinks, items), size = cost.shape, len(amount) // 16
    sample = np.searchsorted(np.cumsum(amount), (np.arange(size) + 0.5) * (total / size))
    duals = _solve(cost.take(sample, 1), np.full(size, total / size), capacity)[2]
    typical = float(np.abs(cost.min(0)) @ amount) / total
    duals = np.clip(duals, -100 * typical, 0)  # larger ones would round away the differences between costs
    cost, amount = np.hstack([cost, np.zeros((sinks, 1))]), np.append(amount, max(capacity.sum() - total, 0))
    span = max(64, 4 * sinks)
    shape = 2 * (items // span + 1), sinks, sinks
    least, which, sent, excess = np.full(shape, _FAR), np.full(shape, -1), np.zeros(cost.shape), -capacity.astype(float)
    _start(cost, amount, duals, sent, excess, span, least, which)
    label, before = np.empty(sinks), np.empty(sinks, np.int64)
    noise, steps = _noise(typical, float(max(cost.max(), -cost.min()))), max(1, 250_000 // sinks**2)
    while not _advance(steps, cost, sent, excess, total, noise, span, least, which, label, before):
        watched().check()
    return sent[:, :-1], bool(excess.max() <= 1e-9 * total), label


@kernel(fastmath=True, _nrt=False)
def transport(
    sinks: int,
    items: int,
    cost: np.ndarray,
    amount: np.ndarray,
    capacity: np.ndarray,
    sent: np.ndarray,
    numbers: np.ndarray,
    marks: np.ndarray,
) -> bool:
    """`load` for few items, on the corners of arrays that may be larger. It leaves the sinks' duals in `numbers[-1]`.

    Row k of `numbers` holds the costs of the arcs out of k, and of `marks` their items.
    """
    excess, label, before = numbers[-2], numbers[-1], marks[-1]
    total = largest = paid = 0.0
    for k in range(sinks):
        excess[k] = -capacity[k]
        for l in range(sinks):
            marks[k, l] = _UNKNOWN
    for q in range(items):
        best = 0
        for k in range(sinks):
            best = k if cost[k, q] < cost[best, q] else best
            largest, sent[k, q] = max(largest, abs(cost[k, q])), 0.0
        sent[best, q] = amount[q]
        excess[best] += amount[q]
        total += amount[q]
        paid += amount[q] * abs(cost[best, q])
    noise = _noise(paid / total if total > 0 else 0.0, largest)
    paths = 0
    while True:
        paths += 1
        if paths % (4 * sinks * (items + sinks)) == 0:  # round-off lets specks of flow circle between tied paths
            noise = max(1e3 * noise, 1e-13 * largest)
        for k in range(sinks):
            for l in range(sinks):
                if marks[k, l] == _UNKNOWN:
                    numbers[k, l], marks[k, l] = _cheapest(cost, sent, k, l, 0, items)
        source, end, step = _next_path(sinks, numbers, marks, sent, excess, total, noise, label, before)
        if end < 0:
            return excess[source] <= 1e-9 * total
        l = end
        while l != source:
            k = before[l]
            q = marks[k, l]
            sent[k, q] -= step
            sent[l, q] += step
            for m in range(sinks):
                if marks[k, m] == q and sent[k, q] <= 0:
                    marks[k, m] = _UNKNOWN
                if m != l and marks[l, m] != _UNKNOWN and cost[m, q] - cost[l, q] < numbers[l, m]:
                    numbers[l, m], marks[l, m] = cost[m, q] - cost[l, q], q
            l = k


@kernel(fastmath=True, _nrt=False)
def _noise(typical: float, largest: float) -> float:
    """Paths whose lengths differ by less count as equal. A huge cost that means "no road" must not set that scale."""
    return 1e-13 * (min(largest, 1e3 * typical) if typical > 0 else largest)


@kernel(fastmath=True, _nrt=False)
def _cheapest(cost: np.ndarray, sent: np.ndarray, k: int, l: int, first: int, last: int) -> tuple[float, int]:
    """Among the items from `first` to `last` that are at k: the least cost of a move to l, and its item or -1."""
    least, which = _FAR, -1
    for q in range(first, last if k != l else first):
        if sent[k, q] > 0 and cost[l, q] - cost[k, q] < least:
            least, which = cost[l, q] - cost[k, q], q
    return least, which


@kernel(fastmath=True, _nrt=False)
def _next_path(
    sinks: int,
    length: np.ndarray,
    item: np.ndarray,
    sent: np.ndarray,
    excess: np.ndarray,
    total: float,
    noise: float,
    label: np.ndarray,
    before: np.ndarray,
) -> tuple[int, int, float]:
    """Bellman and Ford's shortest path from the fullest sink to one that is not full: its ends, and the amount to move.

    The path is left in `before`, and `excess` is updated. With nothing to move the end is -1, and `label` has duals.
    """
    source = 0
    for k in range(sinks):
        source = k if excess[k] > excess[source] else source
    done = excess[source] <= 1e-13 * total
    while True:
        for k in range(sinks):
            label[k], before[k] = (0.0 if k == source or done else _FAR), -1
        for _ in range(sinks):
            changed = False
            for k in range(sinks):
                for l in range(sinks if label[k] < _FAR else 0):
                    reach = label[k] + length[k, l]
                    if item[k, l] >= 0 and reach < label[l] - noise and (done or l != source):
                        label[l], before[l], changed = reach, k, True
            if not changed:
                break
        end = -1
        for k in range(sinks):
            if excess[k] < -1e-15 * total and label[k] < _FAR and (end < 0 or label[k] < label[end]):
                end = k
        if done or end < 0:
            return source, -1, 0.0
        step, l = min(excess[source], -excess[end]), end
        for _ in range(sinks):
            if l != source:
                step, l = min(step, sent[before[l], item[before[l], l]]), before[l]
        if l == source:
            excess[source] -= step
            excess[end] += step
            return source, end, step
        noise *= 10  # round-off has closed a cycle


@kernel(fastmath=True, _nrt=False)
def _start(
    cost: np.ndarray,
    amount: np.ndarray,
    duals: np.ndarray,
    sent: np.ndarray,
    excess: np.ndarray,
    span: int,
    least: np.ndarray,
    which: np.ndarray,
) -> None:
    """Put each item at its cheapest sink under the duals, and fill the trees.

    `least[:, k, l]` and `which[:, k, l]` are a tournament tree for the arc k → l. Node 1 is its root, node i has the
    children 2i and 2i + 1, and each leaf stands for `span` items.
    """
    for q in range(len(amount)):
        best = 0
        for k in range(len(cost)):
            best = k if cost[k, q] - duals[k] < cost[best, q] - duals[best] else best
        sent[best, q] = amount[q]
        excess[best] += amount[q]
        if amount[q] > 0:
            _arrive(cost, best, q, span, least, which)


@kernel(fastmath=True, _nrt=False)
def _advance(
    steps: int,
    cost: np.ndarray,
    sent: np.ndarray,
    excess: np.ndarray,
    total: float,
    noise: float,
    span: int,
    least: np.ndarray,
    which: np.ndarray,
    label: np.ndarray,
    before: np.ndarray,
) -> bool:
    """Move excess along up to so many paths, and say whether the work is done."""
    for _ in range(steps):
        source, l, step = _next_path(len(cost), least[1], which[1], sent, excess, total, noise, label, before)
        if l < 0:
            return True
        while l != source:
            k = before[l]
            q = which[1, k, l]
            sent[k, q] -= step
            sent[l, q] += step
            _arrive(cost, l, q, span, least, which)
            if sent[k, q] <= 0:
                _leave(cost, sent, k, q, span, least, which)
            l = k
    return False


@kernel(fastmath=True, _nrt=False)
def _arrive(cost: np.ndarray, k: int, q: int, span: int, least: np.ndarray, which: np.ndarray) -> None:
    """Enter the item q in the trees of the arcs out of k."""
    leaf = len(least) // 2 + q // span
    for l in range(len(cost)):
        node, move = leaf, cost[l, q] - cost[k, q]
        while node and l != k and move < least[node, k, l]:
            least[node, k, l], which[node, k, l] = move, q
            node //= 2


@kernel(fastmath=True, _nrt=False)
def _leave(cost: np.ndarray, sent: np.ndarray, k: int, q: int, span: int, least: np.ndarray, which: np.ndarray) -> None:
    """Take the item q out of the trees of the arcs out of k."""
    first, leaf = q - q % span, len(least) // 2 + q // span
    for l in range(len(cost)):
        if which[leaf, k, l] == q:
            least[leaf, k, l], which[leaf, k, l] = _cheapest(cost, sent, k, l, first, min(first + span, cost.shape[1]))
            node = leaf // 2
            while node:
                child = 2 * node + (least[2 * node + 1, k, l] < least[2 * node, k, l])
                least[node, k, l], which[node, k, l] = least[child, k, l], which[child, k, l]
                node //= 2
