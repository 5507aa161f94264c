"""The volume algorithm on the duals of the design's own rows, which a small restricted master leaves arbitrary.

With the cuts' duals held, what remains is a Lagrangian over those rows alone, and a step on it costs far less than a
pivot. The ascent gives a higher bound, and its mean solution says which columns the LP lacks.
"""

from __future__ import annotations

import numpy as np

from spokewise import INF, Rows, kernel
from spokewise.ascent import Volume
from spokewise_plugins.decomposers.benders.pool import box_minimiser


def ascend(
    rows: Rows,
    duals: np.ndarray,
    cost: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray, np.ndarray],
    target: float,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Raise the Lagrangian of `rows` from `duals` towards `target`. Return the best duals and the mean solution.

    `bounds` holds the lower bounds, upper bounds and parents of the columns.
    """
    box = np.where(rows.upper < INF, -INF, 0), np.where(rows.lower > -INF, INF, 0)
    size = np.where(rows.lengths > 0, rows.largest(), 1.0)
    weight = np.abs(duals) * size
    ascent = Volume(
        duals, *box, scale=(weight + 0.3 * weight.mean() + 1e-9) / size**2, pace=0.3, weight=0.1, patience=4
    )
    x, work = np.empty(len(cost)), np.empty((2, len(cost)))
    for _ in range(steps):
        value, slopes = _relaxed(
            rows.indptr, rows.indices, rows.values, rows.lower, rows.upper, ascent.point, cost, *bounds, work, x
        )
        ascent.tell(value, slopes, target, x)
        if ascent.done or ascent.best >= target:
            break
    assert ascent.primal is not None
    return ascent.best_point, ascent.primal


@kernel(fastmath={"reassoc", "contract", "nsz"})
def _relaxed(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    duals: np.ndarray,
    cost: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    parent: np.ndarray,
    work: np.ndarray,
    x: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The Lagrangian and a supergradient, with the relaxed solution left in `x`."""
    reduced = work[0]
    for j in range(len(cost)):
        reduced[j] = cost[j]
    for r in range(len(duals)):
        for entry in range(np.uint64(indptr[r]), np.uint64(indptr[r + 1])):
            reduced[np.uint32(indices[entry])] -= duals[r] * values[entry]
    box_minimiser(reduced, lower, upper, parent, work[1], x)
    value = 0.0
    for j in range(len(cost)):
        value += cost[j] * x[j]
    slopes = np.empty(len(duals))
    for r in range(len(duals)):
        level = 0.0
        for entry in range(np.uint64(indptr[r]), np.uint64(indptr[r + 1])):
            level += values[entry] * x[np.uint32(indices[entry])]
        side = low[r] if duals[r] > 0 else high[r] if duals[r] < 0 else min(max(level, low[r]), high[r])
        slopes[r] = side - level
        value += duals[r] * slopes[r]
    return value, slopes
