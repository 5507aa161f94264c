"""The single allocation to given hubs that covers the most flow, as a weighted constraint satisfaction problem.

Minimise Σ own[i, a(i)] + Σ loss[i, j, a(i), a(j)], where `loss[i, j, a, b]` is the flow that two nodes lose when they
use the hubs at positions a and b, and `own[i, a]` is what has been charged to one node alone. Dead-end elimination and
message passing shrink the problem, and a depth-first branch and bound solves the rest.
"""

from __future__ import annotations

import numpy as np

from spokewise import kernel
from spokewise_plugins.hubs.blocks.coverage import allocate, covered_by, covers

OUT = 1e200
"""The loss of a choice that has been ruled out."""


@kernel
def _eliminate(own: np.ndarray, loss: np.ndarray, linked: np.ndarray, slack: float) -> bool:
    """Rule out each hub that never beats another (Goldstein's criterion), and unlink the nodes that have one left."""
    n, p = own.shape
    changed = False
    for i in range(n):
        left, last = 0, 0
        for a in range(p):
            for b in range(p):
                if a != b and own[i, a] < OUT and own[i, b] < OUT:
                    margin = own[i, a] - own[i, b]
                    for j in range(n):
                        if linked[i, j]:
                            least = OUT
                            for c in range(p):
                                if own[j, c] < OUT:
                                    least = min(least, loss[i, j, a, c] - loss[i, j, b, c])
                            margin += least
                    if margin >= -slack:
                        own[i, a], changed = OUT, True
            if own[i, a] < OUT:
                left, last = left + 1, a
        for j in range(n if left == 1 else 0):
            if linked[i, j]:
                linked[i, j] = linked[j, i] = False
                for c in range(p):
                    own[j, c] += loss[i, j, last, c]
    return changed


@kernel
def _pass_messages(own: np.ndarray, loss: np.ndarray, linked: np.ndarray) -> None:
    """Move loss from the pairs to their nodes, which raises the bound: one pass of Globerson and Jaakkola's MPLP."""
    n, p = own.shape
    rows, columns = np.empty(p), np.empty(p)
    for i in range(n):
        for j in range(i):
            if linked[i, j]:
                for a in range(p):
                    rows[a] = columns[a] = OUT
                for a in range(p):
                    for b in range(p):
                        if own[i, a] < OUT and own[j, b] < OUT:
                            loss[i, j, a, b] += own[i, a] + own[j, b]
                            rows[a] = min(rows[a], loss[i, j, a, b] / 2)
                            columns[b] = min(columns[b], loss[i, j, a, b] / 2)
                largest = 0.0
                for a in range(p):
                    own[i, a], own[j, a] = rows[a], columns[a]
                    for b in range(p):
                        rest = max(loss[i, j, a, b] - rows[a] - columns[b], 0.0)
                        loss[i, j, a, b] = loss[j, i, b, a] = rest
                        largest = max(largest, rest)
                linked[i, j] = linked[j, i] = largest > 0


@kernel
def _bound(own: np.ndarray, least: np.ndarray, cutoff: float) -> float:
    """The sum of each node's least loss. Choices that would take it to the cutoff are ruled out."""
    n, p = own.shape
    total = 0.0
    for i in range(n):
        least[i] = OUT
        for a in range(p):
            least[i] = min(least[i], own[i, a])
        total += least[i]
    for i in range(n if total < cutoff else 0):
        for a in range(p):
            if own[i, a] > least[i] and total + (own[i, a] - least[i]) >= cutoff:
                own[i, a] = OUT
    return total


@kernel
def _branch(
    stack: np.ndarray,
    loss: np.ndarray,
    linked: np.ndarray,
    to: np.ndarray,
    cutoff: float,
    slack: float,
    effort: np.ndarray,
) -> bool:
    """Search depth first from `stack[0]`, and write each allocation below the cutoff to `to`. Say if it finished."""
    _, n, p = stack.shape
    least, weight, chosen = np.empty(n), np.zeros(n), np.empty(n + 1, np.int64)
    fixed = np.zeros(n, np.bool_)
    for i in range(n):
        for j in range(n):
            for a in range(p if linked[i, j] else 0):
                for b in range(p):
                    weight[i] += loss[i, j, a, b]
    depth, nodes = 0, 0
    while depth >= 0:
        nodes += 1
        if nodes > effort[0]:
            return False
        own, node, score = stack[depth], -1, 0.0
        total = _bound(own, least, cutoff)
        for i in range(n if total < cutoff else 0):
            if weight[i] > 0 and not fixed[i]:
                left = 0
                for a in range(p):
                    left += own[i, a] < OUT
                urgency = weight[i] / left if left > 1 else OUT
                if urgency > score:
                    node, score = i, urgency
        if node < 0:
            if total < cutoff:
                cutoff = total - slack
                for i in range(n):
                    for a in range(p):
                        to[i] = a if own[i, a] == least[i] else to[i]
            depth -= 1
            if depth >= 0:
                fixed[chosen[depth]] = False
            continue
        pick, child = 0, stack[depth + 1]
        while own[node, pick] > least[node]:
            pick += 1
        for j in range(n):
            for b in range(p):
                child[j, b] = own[j, b] + (loss[node, j, pick, b] if linked[node, j] and not fixed[j] else 0.0)
        for a in range(p):
            child[node, a] = own[node, a] if a == pick else OUT
        own[node, pick], chosen[depth], fixed[node] = OUT, node, True
        depth += 1
    return True


@kernel
def allocate_exactly(
    first: int,
    last: int,
    sets: np.ndarray,
    floor: np.ndarray,
    effort: np.ndarray,
    to: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    usable: np.ndarray,
    flow: np.ndarray,
    geometries: np.ndarray,
) -> None:
    """For each hub set: an allocation `to`, the flow `low` that it covers, and a bound `high` on all allocations.

    Each node must have a `usable` hub in every set. The search seeks only values above `floor`, so once it has
    finished `high` is the larger of `low` and `floor`. `effort[0]` is the most nodes for a set.
    Another thread may set it to 0, to stop the kernel.
    """
    n, p = flow.shape[1], sets.shape[1]
    loss, linked, stack = np.empty((n, n, p, p)), np.zeros((n, n), np.bool_), np.empty((n + 1, n, p))
    own, least, total = stack[0], np.empty(n), flow.sum()
    slack = 1e-14 * total
    for m in range(first, last):
        hubs = sets[m]
        low[m] = allocate(hubs, to[m], usable, flow, geometries)
        if low[m] >= high[m] - slack:
            high[m] = low[m]
            continue
        for i in range(n):
            for a in range(p):
                own[i, a] = 0.0 if usable[i, hubs[a]] else OUT
            for j in range(i):
                largest = 0.0
                for a in range(p):
                    for b in range(p):
                        lost = 0.0
                        for g in range(len(flow)):
                            lost += flow[g, i, j] * (not covers(geometries, g, i, hubs[a], hubs[b], j))
                            lost += flow[g, j, i] * (not covers(geometries, g, j, hubs[b], hubs[a], i))
                        loss[i, j, a, b] = loss[j, i, b, a] = lost
                        largest = max(largest, lost)
                linked[i, j] = linked[j, i] = largest > 0
        for a in range(p):
            for b in range(p):
                own[hubs[a], b] = 0.0 if a == b else OUT
        cutoff, bound = total - max(low[m], floor[m]) - slack, 0.0
        for sweep in range(200):
            before, changed = bound, _eliminate(own, loss, linked, slack)
            if sweep > 0:
                _pass_messages(own, loss, linked)
            bound = _bound(own, least, cutoff)
            stalled = sweep > 1 and not changed and bound - before < 0.02 * (cutoff - bound)
            if bound >= cutoff or stalled or effort[0] == 0:
                break
        finished = bound >= cutoff or _branch(stack, loss, linked, to[m], cutoff, slack, effort)
        low[m] = covered_by(hubs, to[m], flow, geometries)
        high[m] = max(low[m], floor[m]) if finished else min(high[m], total - bound + slack)
