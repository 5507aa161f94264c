"""The least charges on hubs that cover the routes through two of them, by Kuhn's Hungarian method.

The least Σ τ with τ_i + τ_j >= e_ij and τ >= 0 is half the weight of a heaviest matching between two copies of the
hubs, and τ is the mean of each hub's two duals (Taherkhani, "Hub location problems with profit considerations").
"""

from __future__ import annotations

import numpy as np

from spokewise import kernel


@kernel
def heaviest_matching(weight: np.ndarray, size: int, duals: np.ndarray, marks: np.ndarray) -> None:
    """Put in `duals[:2]` the least u, v >= 0 with `u[i] + v[j] >= weight[i, j]`, for the first `size` rows and columns.

    Each row in turn grows a shortest-path tree, until that reaches a free column or a row whose dual falls to 0.
    The two further rows of `duals` and the four of `marks` are scratch.
    """
    u, v, far, level = duals[0], duals[1], duals[2], duals[3]
    owner, mate, parent, tree = marks[0], marks[1], marks[2], marks[3]
    for i in range(size):
        u[i], v[i], owner[i], mate[i] = 0.0, 0.0, -1, -1
    for root in range(size):
        top = 0.0
        for j in range(size):
            top, far[j], level[j] = max(top, weight[root, j] - v[j]), np.inf, 0.0
        u[root], row, reached, count = top, root, 0.0, 0
        limit, leaving, column = top, root, -1
        while limit > reached:
            base, nearest, column = reached + u[row], np.inf, -1
            for j in range(size):
                if level[j] >= 0:  # not yet in the tree
                    if base + v[j] - weight[row, j] < far[j]:
                        far[j], parent[j] = base + v[j] - weight[row, j], row
                    if far[j] < nearest or (far[j] == nearest and owner[j] < 0):
                        nearest, column = far[j], j
            if nearest >= limit:
                reached, column = limit, -1
                break
            reached = max(reached, nearest)
            if owner[column] < 0:
                break
            row, level[column], tree[count], count = owner[column], -1.0, column, count + 1
            far[column], column = reached, -1
            if reached + u[row] < limit:
                limit, leaving = reached + u[row], row
        u[root] -= reached
        for j in tree[:count]:
            v[j] += reached - far[j]
            u[owner[j]] = max(u[owner[j]] - (reached - far[j]), 0.0)
        if column < 0:  # the row `leaving` needs no column any more, and hands its own on
            column, mate[leaving] = mate[leaving], -1
        while column >= 0:
            row = parent[column]
            before, mate[row], owner[column] = mate[row], column, row
            column = before


@kernel(fastmath=True)
def _gains(
    start: np.ndarray, transfer: np.ndarray, end: np.ndarray, level: float, most: np.ndarray, active: np.ndarray
) -> int:
    """List the hubs that are on a route `start[i] + transfer[i, j] + end[j]` below `level`, and return how many."""
    hubs, least, count = len(start), end.min(), 0
    most[:] = 0.0
    for i in range(hubs):
        left, row, best = level - start[i], transfer[i], 0.0
        for j in range(hubs if left > least else 0):
            gain = left - row[j] - end[j]
            best, most[j] = max(best, gain), max(most[j], gain)
        most[i] = max(most[i], best)
    for i in range(hubs):
        active[count] = i
        count += most[i] > 0
    return count


@kernel
def match(
    origin: np.ndarray,
    destination: np.ndarray,
    level: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    distribute: np.ndarray,
    charge: np.ndarray,
) -> None:
    """Raise `charge[k]` by the least sum that lifts every route through two of these hubs to `level[k]`."""
    hubs = len(transfer)
    weight, duals, marks = np.zeros((hubs, hubs)), np.empty((4, hubs)), np.empty((4, hubs), np.int64)
    start, end, most, active = np.empty(hubs), np.empty(hubs), np.empty(hubs), np.empty(hubs, np.int64)
    for k in range(len(origin) if hubs else 0):
        for i in range(hubs):
            start[i], end[i] = collect[origin[k], i] + charge[k, i], distribute[destination[k], i] + charge[k, i]
        size = _gains(start, transfer, end, level[k], most, active)
        for a in range(size):
            for b in range(a):
                i, j = active[a], active[b]
                through = min(start[i] + transfer[i, j] + end[j], start[j] + transfer[j, i] + end[i])
                weight[a, b] = weight[b, a] = max(level[k] - through, 0.0)
        heaviest_matching(weight, size, duals, marks)
        for a in range(size):
            charge[k, active[a]] += 0.5 * (duals[0, a] + duals[1, a])
