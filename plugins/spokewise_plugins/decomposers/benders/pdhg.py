"""The primal-dual hybrid gradient method on a restricted master, with the adaptive steps of PDLP.

Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications to imaging", and
Applegate et al., "Practical large-scale linear programming using primal-dual hybrid gradient". For the saddle problem
min_x max_y c · x + y · (b − A x), a step is

    x' = P_X(x − τ (c − Aᵀ y)),    y' = P_Y(y + σ (b − A (2 x' − x))).

X holds the bounds and keeps each variable below its parent. Y holds the duals' signs, and makes those of a cut group
sum to the cost of its variable, which therefore needs no column.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise import kernel


class Matrix(NamedTuple):
    """A matrix in compressed sparse form."""

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray


class Primal(NamedTuple):
    """The columns. Those from `starts[f]` to `starts[f + 1]` are a variable without a parent and then its children."""

    starts: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    step: np.ndarray


class Dual(NamedTuple):
    """The rows. Those from `starts[g]` to `starts[g + 1]` are cuts whose duals sum to `total[g]`. The rest come first.

    The duals of those stay between `least` and `most`.
    """

    starts: np.ndarray
    total: np.ndarray
    least: np.ndarray
    most: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    step: np.ndarray


@kernel(fastmath={"reassoc", "contract", "nsz"})
def iterate(
    by_row: Matrix,
    by_column: Matrix,
    primal: Primal,
    dual: Dual,
    x: np.ndarray,
    y: np.ndarray,
    reduced: np.ndarray,
    level: np.ndarray,
    pace: float,
    steps: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Take steps of `pace` times their own from x and y, where `reduced` is c − Aᵀ y and `level` is A x.

    Return the means of the iterates, weighted by pace, and the last pace. A step is taken back if its pace is above
    (‖Δx‖² + ‖Δy‖²) / 2 |Δy · A Δx|, in the norms that the steps define.
    """
    mean_x, mean_y, total = np.zeros(len(x)), np.zeros(len(y)), 0.0
    next_x, next_y, change = np.empty(len(x)), np.empty(len(y)), np.empty(len(y))
    for _ in range(steps):
        _primal_step(primal, x, reduced, pace, next_x)
        for r in range(len(y)):
            change[r] = 0.0
        length = _add_changes(by_column, x, next_x, primal.step, 1.0, change)
        _dual_step(dual, y, level, change, pace, next_y)
        coupling = 1e-300
        for r in range(len(y)):
            length += (next_y[r] - y[r]) ** 2 / dual.step[r]
            coupling += (next_y[r] - y[r]) * change[r]
        most = length / (2 * abs(coupling)) if length else pace
        if pace <= most:
            _add_changes(by_row, y, next_y, dual.step, -1.0, reduced)
            for j in range(len(x)):
                x[j] = next_x[j]
                mean_x[j] += pace * x[j]
            for r in range(len(y)):
                y[r] = next_y[r]
                mean_y[r] += pace * y[r]
                level[r] += change[r]
            total += pace
        pace = min(0.85 * most, 1.03 * pace, 1e3)
    for j in range(len(x)):
        mean_x[j] = mean_x[j] / total if total else x[j]
    for r in range(len(y)):
        mean_y[r] = mean_y[r] / total if total else y[r]
    return mean_x, mean_y, pace


@kernel(fastmath={"reassoc", "contract", "nsz"}, _nrt=False)
def _add_changes(
    matrix: Matrix, old: np.ndarray, new: np.ndarray, step: np.ndarray, sign: float, sums: np.ndarray
) -> float:
    """Add each line of the matrix times the change in its variable to `sums`. Return the change's squared norm."""
    length, indices, values = 0.0, matrix.indices, matrix.values
    for k in range(len(old)):
        if new[k] != old[k]:
            moved = sign * (new[k] - old[k])
            length += moved * moved / step[k]
            for entry in range(np.uint64(matrix.indptr[k]), np.uint64(matrix.indptr[k + 1])):
                sums[np.uint32(indices[entry])] += moved * values[entry]
    return length


@kernel(fastmath={"reassoc", "contract", "nsz"}, _nrt=False)
def _primal_step(primal: Primal, x: np.ndarray, reduced: np.ndarray, pace: float, out: np.ndarray) -> None:
    """A parent moves to the weighted mean of itself and the children above it, which Newton's method finds."""
    starts, lower, upper, step = primal
    for j in range(len(x)):
        out[j] = x[j] - pace * step[j] * reduced[j]
    for family in range(len(starts) - 1):
        parent, end = np.uint64(starts[family]), np.uint64(starts[family + 1])
        first, height = parent + np.uint64(1), max(out[parent], lower[parent])
        while height < upper[parent]:
            weight, moment = 1 / step[parent], out[parent] / step[parent]
            for j in range(first, end):
                share = 1 / step[j] if out[j] > height else 0.0
                weight, moment = weight + share, moment + share * out[j]
            if moment / weight <= height + 1e-12:
                break
            height = moment / weight
        out[parent] = height = min(height, upper[parent])
        for j in range(first, end):
            out[j] = max(min(out[j], height, upper[j]), lower[j])


@kernel(_nrt=False)
def _dual_step(dual: Dual, y: np.ndarray, level: np.ndarray, change: np.ndarray, pace: float, out: np.ndarray) -> None:
    """A group's duals are projected on their simplex by Michelot's method."""
    starts, total, least, most, lower, upper, step = dual
    for r in range(len(y)):
        ahead = level[r] + 2 * change[r]
        out[r] = y[r] + pace * step[r] * (lower[r] - ahead)
        if r < starts[0]:
            free = out[r] if out[r] > 0 else min(y[r] + pace * step[r] * (upper[r] - ahead), 0.0)
            out[r] = min(max(free, least[r]), most[r])
    for group in range(len(total)):
        shift, count = -np.inf, starts[group + 1] - starts[group] + 1
        while True:
            excess, weight, above = -total[group], 0.0, 0
            for r in range(starts[group], starts[group + 1]):
                if out[r] > shift * step[r]:
                    excess, weight, above = excess + out[r], weight + step[r], above + 1
            if not 0 < above < count:
                break
            shift, count = excess / weight, above
        for r in range(starts[group], starts[group + 1]):
            out[r] = max(out[r] - shift * step[r], 0.0)


@kernel
def transposed(matrix: Matrix, width: int) -> Matrix:
    """The matrix by columns, by a counting sort."""
    indptr, indices, values = np.zeros(width + 2, np.int64), np.empty_like(matrix.indices), np.empty_like(matrix.values)
    for j in matrix.indices:
        indptr[j + 2] += 1
    for j in range(width):
        indptr[j + 2] += indptr[j + 1]
    for r in range(len(matrix.indptr) - 1):
        for entry in range(matrix.indptr[r], matrix.indptr[r + 1]):
            at = indptr[matrix.indices[entry] + 1]
            indices[at], values[at], indptr[matrix.indices[entry] + 1] = r, matrix.values[entry], at + 1
    return Matrix(indptr[:-1], indices, values)


@kernel(fastmath={"reassoc", "contract", "nsz"})
def absolute_sums(matrix: Matrix, weight: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Σ_j |a_rj| for each row r, and Σ_r weight_r |a_rj| for each column j."""
    by_row, by_column = np.zeros(len(weight)), np.zeros(width)
    for r in range(len(weight)):
        for entry in range(matrix.indptr[r], matrix.indptr[r + 1]):
            by_row[r] += abs(matrix.values[entry])
            by_column[matrix.indices[entry]] += weight[r] * abs(matrix.values[entry])
    return by_row, by_column
