"""Rough cuts for single allocation, from the transportation problems between groups of nodes with like shares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise import kernel
from spokewise_plugins.hubs.kernels.allocation_duals import Lists, clear_slopes, extend_metric, workspace, write_slopes
from spokewise_plugins.hubs.legs import FAR


class Groups(NamedTuple):
    """Groups of nodes with like shares. Those of cluster c are numbered from `start[c]`.

    Attributes:
        shares, used: each group's mean shares, and the hubs in them.
        unit: for each direction, 1 between two groups if flow in that direction goes that way.
        flow: for each direction, that between each group and each node.
    """

    start: np.ndarray
    members: Lists
    shares: np.ndarray
    used: Lists
    unit: np.ndarray
    flow: np.ndarray


@kernel(fastmath=True)
def group_cuts(
    first: int,
    last: int,
    groups: Groups,
    there: np.ndarray,
    back: np.ndarray,
    shares: np.ndarray,
    used: Lists,
    may: Lists,
    pairs: np.ndarray,
    clusters: Lists,
    indptr: np.ndarray,
    constant: np.ndarray,
    values: np.ndarray,
) -> None:
    """The cuts of `cluster_cuts` for metric costs, with one dual for each two groups of nodes and each direction.

    A unit's dual is a potential, u = −v with v[l] − v[k] <= c[k,l]. That holds for any two nodes, so each pair takes
    its groups' potential times its own flow.
    """
    h, space, (start, nodes) = len(there), workspace(groups.used), groups.members
    slopes, potential, reach = np.empty((len(shares), h)), np.empty((2, h)), np.empty(h)
    for part in range(first, last):
        one, other = pairs[part, 0], pairs[part, 1]
        ours = clusters.hubs[clusters.start[one] : clusters.start[one + 1]]
        theirs = clusters.hubs[clusters.start[other] : clusters.start[other + 1]]
        clear_slopes(slopes, ours, theirs)
        for a in range(groups.start[one], groups.start[one + 1]):
            for b in range(groups.start[other], min(a, groups.start[other + 1])):
                rows = groups.used.hubs[groups.used.start[a] : groups.used.start[a + 1]]
                columns = groups.used.hubs[groups.used.start[b] : groups.used.start[b + 1]]
                for way in range(len(groups.flow)):
                    unit, flow = groups.unit[way], groups.flow[way]
                    _sinkhorn(rows, columns, groups.shares[a], groups.shares[b], unit[a, b], there, back, space)
                    for k in range(h):
                        potential[0, k] = potential[1, k] = 0.0
                    extend_metric(unit[a, b], unit[b, a], rows, space[2][0], there, back, reach, potential, 0, 1)
                    extend_metric(unit[b, a], unit[a, b], columns, space[2][1], there, back, reach, potential, 1, 0)
                    for side in range(2):
                        for i in nodes[start[b] : start[b + 1]] if side else nodes[start[a] : start[a + 1]]:
                            amount = flow[a if side else b, i]
                            for k in range(h):
                                slopes[i, k] += amount * potential[side, k]
        constant[part] = write_slopes(ours, theirs, one == other, slopes, shares, used, may, values[indptr[part] :])


@kernel(fastmath=True, _nrt=False)
def _sinkhorn(
    rows: np.ndarray,
    columns: np.ndarray,
    supply: np.ndarray,
    demand: np.ndarray,
    forth: float,
    there: np.ndarray,
    back: np.ndarray,
    space: tuple[np.ndarray, ...],
) -> None:
    """Leave nearly optimal duals in `space[2]`, by Sinkhorn's scaling of exp(−c / ε), where ε is halved four times."""
    cost, gibbs, duals = space[0], space[1], space[2]
    u, v, left, right, m, n = duals[0], duals[1], duals[2], duals[3], len(rows), len(columns)
    for a in range(m):
        u[a] = FAR
        for b in range(n):
            cost[a, b] = there[rows[a], columns[b]] if forth else back[rows[a], columns[b]]
            u[a] = min(u[a], cost[a, b])
    _transform(cost, m, n, u, v)
    epsilon = 1e-300
    for a in range(m):
        left[a] = 1.0
        for b in range(n):
            epsilon = max(epsilon, (cost[a, b] - u[a] - v[b]) / 4, 1e-9 * cost[a, b])
    for a in range(m):
        for b in range(n):
            gibbs[a, b] = np.exp((u[a] + v[b] - cost[a, b]) / epsilon)
    for step in range(36 if min(m, n) > 1 else 0):
        if step % 6 == 0 and 0 < step < 30:
            epsilon /= 2
            for a in range(m):
                left[a] *= left[a]
                for b in range(n):
                    gibbs[a, b] *= gibbs[a, b]
        for b in range(n):
            right[b] = 0.0
        for a in range(m):
            for b in range(n):
                right[b] += left[a] * gibbs[a, b]
        for b in range(n):
            right[b] = demand[columns[b]] / right[b]
        for a in range(m):
            total = 0.0
            for b in range(n):
                total += gibbs[a, b] * right[b]
            left[a] = min(max(supply[rows[a]] / total, 1e-100), 1e100)
    for a in range(m):
        u[a] += epsilon * np.log(left[a] / supply[rows[a]]) if min(m, n) > 1 else 0.0
    _transform(cost, m, n, u, v)
    _transform(cost.T, n, m, v, u)


@kernel(fastmath=True, _nrt=False)
def _transform(cost: np.ndarray, m: int, n: int, u: np.ndarray, v: np.ndarray) -> None:
    """Make v the largest that u allows."""
    for b in range(n):
        v[b] = FAR
        for a in range(m):
            v[b] = min(v[b], cost[a, b] - u[a])
