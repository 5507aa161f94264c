"""Implicit enumeration on the first round of cuts, which settles many related solves without an LP.

Balas, "An additive algorithm for solving linear programs with zero-one variables". A separator that reuses the duals of
earlier solves returns many cuts at once. They often leave only a design or two in question, and those are priced.
"""

from __future__ import annotations

import numpy as np

from spokewise import INF, JOINT, Rows, Search, kernel
from spokewise_plugins.decomposers.benders.separation import Separation

WIDEST, WORK, PRICED = 200, 5e6, 12
"""The most design variables, the most nodes times cuts, and the most designs that are priced."""


def settle(search: Search, separation: Separation) -> None:
    """Prove an inner solve if its first cuts all but do. The round is remembered, so the master loses nothing."""
    problem, design, flat = search.problem, search.problem.design, search.problem.objective.loss.flat
    small = len(design) <= WIDEST and design.binary.all() and all(block.parts == 1 for block in flat.blocks)
    if search.x is None or not (search.context.label and separation.tuned and small and flat.blocks):
        return
    if flat.convex or problem.limits or search.done:
        return
    found, groups = separation.at(search.x, design.upper, rough=True).cuts, []
    form = np.append(flat.design.constant, flat.design.dense(len(design)))
    lengths = {block: max(map(abs, weights.values())) for block, weights in flat.blocks.items()}
    for block, length in lengths.items():
        cuts = found[block, problem.directions[block][0]]
        own = _dense(cuts.constant, cuts.slopes, len(design))[np.isin(cuts.part, (0, JOINT))]
        if not (length and len(own)):
            return
        groups.append(length * (own + form / sum(lengths.values())))
    rows = design.all_rows()
    sides = np.vstack([_dense(-rows.upper, rows, len(design)), -_dense(-rows.lower, rows, len(design))])
    forms, free = np.vstack([*groups, sides[sides[:, 0] > -INF]]), np.flatnonzero(design.lower < design.upper)
    forms[:, 0] -= 1e-8 * np.abs(forms).sum(1)  # more than round-off, or the tolerance of a row
    start, slopes = forms[:, 0] + forms[:, 1:] @ design.lower, np.ascontiguousarray(forms[:, 1 + free].T)
    ends, chosen, bounds = np.cumsum([len(g) for g in groups]), np.zeros((PRICED, len(free))), np.zeros(PRICED)
    count, floor = _enumerate(start, slopes, ends, search.cutoff, int(WORK / len(forms)), chosen, bounds)
    if count < 0:
        return
    for k in np.argsort(bounds[:count], kind="stable"):
        x = design.lower.copy()
        x[free] = chosen[k]
        floor = min(floor, bounds[k] if bounds[k] >= search.cutoff else search.offer(x))
    search.counts["enumerated"] += 1
    search.prove(floor)


def _dense(constant: np.ndarray, rows: Rows, width: int) -> np.ndarray:
    """A row for each form: its constant, and then its slopes."""
    matrix = np.zeros((len(rows), 1 + width))
    matrix[:, 0] = constant
    np.add.at(matrix, (rows.owner, 1 + rows.indices), rows.values)
    return matrix


@kernel
def _enumerate(
    start: np.ndarray,
    slopes: np.ndarray,
    ends: np.ndarray,
    cutoff: float,
    nodes: int,
    chosen: np.ndarray,
    bounds: np.ndarray,
) -> tuple[int, float]:
    """List the 0/1 points whose bound is below the cutoff. Return how many, or -1 if too many, and the others' bound.

    Form r is `start[r] + slopes[:, r] · x`. The bound is the sum over the groups, which end at `ends`, of the largest
    form in each. The forms after the last group must be at most 0.
    """
    n, height = slopes.shape
    rest, value = np.zeros((n + 1, height)), np.zeros((n + 1, height))
    for j in range(n - 1, -1, -1):
        for r in range(height):
            rest[j, r], value[0, r] = rest[j + 1, r] + min(slopes[j, r], 0.0), start[r]
    x, depth, count, floor = np.zeros(n + 1, np.int64), 0, 0, np.inf
    for _ in range(nodes if n else 0):
        bound, first = 0.0, 0
        for last in ends:
            largest = -np.inf
            for r in range(first, last):
                largest = max(largest, value[depth, r] + rest[depth, r])
            bound, first = bound + largest, last
        for r in range(first, height):
            bound = np.inf if value[depth, r] + rest[depth, r] > 0 else bound
        if bound >= cutoff:
            floor = min(floor, bound)
        elif depth < n:
            x[depth] = 1
            for r in range(height):
                value[depth + 1, r] = value[depth, r] + slopes[depth, r]
            depth += 1
            continue
        elif count == len(bounds):
            break
        else:
            for j in range(n):
                chosen[count, j] = x[j]
            bounds[count], count = bound, count + 1
        while depth and not x[depth - 1]:
            depth -= 1
        if not depth:
            return count, floor
        x[depth - 1] = 0
        for r in range(height):
            value[depth, r] = value[depth - 1, r]
    return -1, floor
