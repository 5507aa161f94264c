"""The transportation problem with many sources and few sinks, which is how flows share capacitated hubs."""

from __future__ import annotations

import numpy as np

from spokewise import kernel


@kernel
def load(cost: np.ndarray, amount: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, bool]:
    """Send `amount[q]` of each item to sinks at `cost[k, q]` a unit, with at most `room[k]` in each.

    Returns what each sink gets of each item, and whether all fits. Every item starts at its cheapest sink, and the
    excess then moves along shortest paths in the graph of sinks, whose arc k → l is the cheapest item to move.
    """
    sinks, items = cost.shape
    sent, excess = np.zeros((sinks, items)), -room
    total = largest = 0.0
    for q in range(items):
        best = 0
        for k in range(sinks):
            best = k if cost[k, q] < cost[best, q] else best
            largest = max(largest, abs(cost[k, q]))
        sent[best, q] = amount[q]
        excess[best] += amount[q]
        total += amount[q]
    arc, mover = np.zeros((sinks, sinks)), np.full((sinks, sinks), -2)  # -2 is unknown, and -1 none
    label, before = np.zeros(sinks), np.zeros(sinks, np.int64)
    while True:
        source = 0
        for k in range(sinks):
            source = k if excess[k] > excess[source] else source
        if excess[source] <= 1e-13 * total:
            return sent, True
        for k in range(sinks):
            label[k], before[k] = (0.0 if k == source else np.inf), -1
            for l in range(sinks):
                if mover[k, l] == -2 and k != l:
                    least, which = np.inf, -1
                    for q in range(items):
                        if sent[k, q] > 0 and cost[l, q] - cost[k, q] < least:
                            least, which = cost[l, q] - cost[k, q], q
                    arc[k, l], mover[k, l] = least, which
        for _ in range(sinks):
            changed = False
            for k in range(sinks):
                for l in range(sinks):
                    if l != k and l != source and label[k] + arc[k, l] < label[l] - 1e-13 * largest:
                        label[l], before[l], changed = label[k] + arc[k, l], k, True
            if not changed:
                break
        end = -1
        for k in range(sinks):
            if excess[k] < -1e-15 * total and label[k] < np.inf and (end < 0 or label[k] < label[end]):
                end = k
        if end < 0:
            return sent, excess[source] <= 1e-9 * total
        step, l = min(excess[source], -excess[end]), end
        while l != source:
            step = min(step, sent[before[l], mover[before[l], l]])
            l = before[l]
        excess[source] -= step
        excess[end] += step
        l = end
        while l != source:
            k = before[l]
            q = mover[k, l]
            sent[k, q] -= step
            sent[l, q] += step
            for m in range(sinks):
                if mover[k, m] == q and sent[k, q] <= 0:
                    mover[k, m] = -2
                if m != l and mover[l, m] != -2 and cost[m, q] - cost[l, q] < arc[l, m]:
                    arc[l, m], mover[l, m] = cost[m, q] - cost[l, q], q
            l = k
