"""The transportation problem with few sinks: how flows share capacitated hubs, and how two allocations are joined."""

from __future__ import annotations

import numpy as np

from spokewise import kernel

_FAR, _UNKNOWN = 1e150, -2


def load(cost: np.ndarray, amount: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, bool]:
    """Send `amount[q]` of each item to sinks at `cost[k, q]` a unit, with at most `room[k]` in each.

    Returns what each sink gets of each item, and whether all fits.
    """
    sinks, sent = len(cost), np.empty(cost.shape)
    numbers, marks = np.empty((sinks + 2, sinks)), np.empty((sinks + 1, sinks), np.int64)
    return sent, transport(sinks, len(amount), cost, amount, room, sent, numbers, marks)


@kernel(fastmath=True, _nrt=False)
def transport(
    sinks: int,
    items: int,
    cost: np.ndarray,
    amount: np.ndarray,
    room: np.ndarray,
    sent: np.ndarray,
    numbers: np.ndarray,
    marks: np.ndarray,
) -> bool:
    """`load` on the corners of arrays that may be larger. It leaves the sinks' duals in `numbers[-1]`.

    Every item starts at its cheapest sink, and the excess then moves along shortest paths in the graph of sinks, whose
    arc k → l is the cheapest item to move. Row k of `numbers` holds those costs, and of `marks` those items.
    """
    excess, label, before = numbers[-2], numbers[-1], marks[-1]
    total = largest = 0.0
    for k in range(sinks):
        excess[k] = -room[k]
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
    noise = 1e-13 * largest
    while True:
        source = 0
        for k in range(sinks):
            source = k if excess[k] > excess[source] else source
        done = excess[source] <= 1e-13 * total
        for k in range(sinks):
            label[k], before[k] = (0.0 if k == source or done else _FAR), -1
            for l in range(sinks):
                if marks[k, l] == _UNKNOWN:
                    least, which = _FAR, -1
                    for q in range(items if k != l else 0):
                        if sent[k, q] > 0 and cost[l, q] - cost[k, q] < least:
                            least, which = cost[l, q] - cost[k, q], q
                    numbers[k, l], marks[k, l] = least, which
        for _ in range(sinks):
            changed = False
            for k in range(sinks):
                for l in range(sinks if label[k] < _FAR else 0):
                    reach = label[k] + numbers[k, l]
                    if marks[k, l] >= 0 and reach < label[l] - noise and (done or l != source):
                        label[l], before[l], changed = reach, k, True
            if not changed:
                break
        end = -1
        for k in range(sinks):
            if excess[k] < -1e-15 * total and label[k] < _FAR and (end < 0 or label[k] < label[end]):
                end = k
        if done or end < 0:
            return excess[source] <= 1e-9 * total
        step, l = min(excess[source], -excess[end]), end
        for _ in range(sinks):
            if l != source:
                step, l = min(step, sent[before[l], marks[before[l], l]]), before[l]
        if l != source:  # round-off has closed a cycle
            noise *= 10
            continue
        excess[source] -= step
        excess[end] += step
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
