"""The dual simplex method for small LPs that are solved millions of times, where a solver's call costs more than it.

The LP is `min cost · x` with `A x = 0` and bounds, and the last columns of A are minus the identity. Rows are chosen by
steepest edge (Forrest and Goldfarb) and columns by Harris's ratio test. A variable whose reduced cost presses on an
infinite bound stands at a large artificial one, so every basis is dual feasible.

Nothing is believed on the strength of the pivots. An optimum needs a solution that meets the rows and duals whose bound
reaches it, and infeasibility needs a ray. Both are recomputed from A, and without them the answer is FAILED.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise.base.jit import kernel
from spokewise.solver.product_form import (
    AT_LOWER,
    AT_UPPER,
    AT_ZERO,
    BASIC,
    CREDIT,
    Basis,
    Matrix,
    backward,
    due,
    exchange,
    forward,
    inlined,
    inner,
    reinvert,
    solved_column,
)

FAILED, OPTIMAL, INFEASIBLE, ABOVE = range(4)
SOLVED, STALLED, CUT_OFF, REPAIRED = -1, -2, -3, -4

PRIMAL, DUAL, PIVOT, LENIENT = 1e-9, 1e-9, 1e-7, 1e-7
"""Tolerances. A row that no pivot can mend may stay broken by LENIENT, as a solver's design breaks it by as much."""

ARTIFICIAL = 1e6
"""The artificial bound, in units of the largest true one."""


class Lp(NamedTuple):
    """An LP with its solution and work space. `unit` is the size below which a bound's tolerance shrinks no more."""

    columns: Matrix
    rows: Matrix
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray
    reduced: np.ndarray
    duals: np.ndarray
    pivot_row: np.ndarray
    pivot_column: np.ndarray
    norms: np.ndarray
    candidates: np.ndarray
    unit: float


@kernel
def new_lp(columns: Matrix, rows: Matrix, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, unit: float) -> Lp:
    """An LP with room to solve it."""
    wide, tall = np.zeros((4, len(cost))), np.zeros((2, len(rows.start) - 1))
    wide[3] = 1.0
    work = np.zeros(len(cost) + 1, np.uint32)
    return Lp(columns, rows, cost, lower, upper, wide[0], wide[1], tall[0], wide[2], tall[1], wide[3], work, unit)


@inner
def reoptimise(lp: Lp, basis: Basis, priced: bool, cutoff: float) -> tuple[int, float]:
    """Solve from the basis, and return the state and the duals' bound, which for a ray is its violation.

    `priced` says that `lp.reduced` belongs to this basis and these costs. It stops with ABOVE at a bound of `cutoff`.
    """
    perturb, troubles = False, 0
    for _ in range(12):
        if due(basis):
            for j in range(len(basis.side) if troubles >= 3 else 0):
                basis.side[j] = AT_LOWER
            priced &= reinvert(lp.columns, lp.rows, basis, lp.pivot_column)
        if not priced:
            _price(lp, basis)
        artificial, value = _place(lp, basis, perturb)
        row, pivots = _iterate(lp, basis, np.inf if artificial else cutoff - value)
        priced, perturb = row < 0, row == STALLED
        if row >= 0:
            _reduce(lp, 0.0)
            violation = _bound(lp, 1e-10, 0.0)
            if violation > 0:
                return INFEASIBLE, violation
        else:
            if pivots:
                _price(lp, basis)
            bound = _bound(lp, 10 * DUAL, 1.0)
            if bound >= cutoff:
                return ABOVE, bound
            if row == SOLVED and not artificial and _attains(lp, bound):
                return OPTIMAL, bound
            cutoff = np.inf
            if pivots:
                continue
        troubles, priced, basis.counters[CREDIT] = troubles + 1, False, 0
    return FAILED, 0.0


@inner
def _price(lp: Lp, basis: Basis) -> None:
    for i in range(len(lp.duals)):
        lp.duals[i] = -lp.cost[basis.head[i]]
    backward(basis, lp.duals)
    _reduce(lp, 1.0)


@inlined
def _reduce(lp: Lp, own: float) -> None:
    """The reduced costs of `own` times the costs."""
    reduced, rows = lp.reduced, lp.rows
    for j in range(len(reduced)):
        reduced[j] = own * lp.cost[j]
    for i in range(len(lp.duals)):
        dual = lp.duals[i]
        if abs(dual) < 1e-13:
            lp.duals[i] = 0.0
        else:
            for entry in range(rows.start[i], rows.start[i + 1]):
                reduced[rows.at[entry]] -= dual * rows.value[entry]


@inlined
def _bound(lp: Lp, noise: float, own: float) -> float:
    """The least of `reduced · x` within the bounds. A reduced cost that is mere noise may press on a distant one."""
    bound = 0.0
    for j in range(len(lp.x)):
        d = lp.reduced[j]
        end = lp.lower[j] if d > 0 else lp.upper[j]
        if abs(d) > noise + 1e-13 * abs(lp.cost[j]) or abs(end) < 1e3 * lp.unit:
            bound += d * end
        else:
            bound += own * d * lp.x[j]
    return bound


@inlined
def _attains(lp: Lp, bound: float) -> bool:
    """Whether x meets the rows, and costs no more than the bound."""
    rows, x, value, size = lp.rows, lp.x, 0.0, 0.0
    for i in range(len(lp.duals)):
        level, terms = 0.0, lp.unit
        for entry in range(rows.start[i], rows.start[i + 1]):
            term = rows.value[entry] * x[rows.at[entry]]
            level += term
            terms += abs(term)
        if not abs(level) <= PRIMAL * terms:
            return False
    for j in range(len(x)):
        value += lp.cost[j] * x[j]
        size += abs(lp.cost[j] * x[j])
    return abs(value - bound) <= 1e-9 * (size + lp.unit)


@inlined
def _place(lp: Lp, basis: Basis, perturb: bool) -> tuple[bool, float]:
    """Put each nonbasic variable on the side that its reduced cost asks for, and solve for the basic ones.

    Returns whether an artificial bound was needed, and the objective.
    """
    x, side, columns, sides, m = lp.x, basis.side, lp.columns, lp.pivot_column, len(basis.head)
    far, value = 0.0, 0.0
    for i in range(m):
        sides[i] = 0.0
    for j in range(len(x)):
        if side[j] == BASIC:
            continue
        d, low, high = lp.reduced[j], lp.lower[j], lp.upper[j]
        if d > (DUAL if low > -np.inf else 10 * DUAL):
            side[j] = AT_LOWER
        elif d < -(DUAL if high < np.inf else 10 * DUAL) or (high < np.inf and (side[j] == AT_UPPER or low == -np.inf)):
            side[j] = AT_UPPER
        else:
            side[j] = AT_LOWER if low > -np.inf else AT_ZERO
        level = low if side[j] == AT_LOWER else high if side[j] == AT_UPPER else 0.0
        if abs(level) == np.inf:
            far = far if far else ARTIFICIAL * _largest_bound(lp)
            level = far if level > 0 else -far
        if perturb and side[j] != AT_ZERO:
            shift = 1e-6 * (1 + abs(lp.cost[j])) * (1 + (j * 0.6180339887) % 1)
            lp.reduced[j] += shift if side[j] == AT_LOWER else -shift
        x[j] = level
        if level != 0:
            value += d * level
            for entry in range(columns.start[j], columns.start[j + 1]):
                sides[columns.at[entry]] += columns.value[entry] * level
    forward(basis, sides, 0)
    for i in range(m):
        k = np.uint32(basis.head[i])
        x[k], lp.norms[k] = sides[i], lp.norms[k] if lp.norms[k] < np.inf else 1.0
    return far > 0, value


@inner
def _largest_bound(lp: Lp) -> float:
    largest = lp.unit
    for j in range(len(lp.x)):
        for end in (abs(lp.lower[j]), abs(lp.upper[j])):
            if largest < end < 1e9:
                largest = end
    return largest


@inner
def _iterate(lp: Lp, basis: Basis, room: float) -> tuple[int, int]:
    """Pivot until x is feasible or the objective has risen by `room`.

    Returns the end, or a row beyond mending, whose ray is then in `lp.duals`; and the number of pivots.
    """
    x, head, m = lp.x, basis.head, len(basis.head)
    pivots = 0
    while pivots < 100 + 10 * m:
        if due(basis) and not reinvert(lp.columns, lp.rows, basis, lp.pivot_column):
            return REPAIRED, pivots
        row, best, excess = -1, 0.0, 0.0
        for i in range(m):
            j = np.uint32(head[i])
            off = x[j] - min(max(x[j], lp.lower[j]), lp.upper[j])
            if off * off > best * lp.norms[j] and abs(off) > PRIMAL * (lp.unit + abs(x[j])):
                row, best, excess = i, off * off / lp.norms[j], off
        if row < 0:
            return SOLVED, pivots
        if room < 0:
            return CUT_OFF, pivots
        entering, step = _ratio_test(lp, basis, row, 1.0 if excess > 0 else -1.0)
        leaving = head[row]
        if entering < 0:
            if abs(excess) > LENIENT * (lp.unit + abs(x[leaving])):
                return row, pivots
            lp.norms[leaving] = np.inf  # so it is not chosen again
            continue
        for k in range(len(x)):
            lp.reduced[k] -= step * lp.pivot_row[k]
        lp.reduced[entering] = 0.0
        solved_column(lp.columns, basis, entering, lp.pivot_column, 0)
        _update_norms(lp, basis, row, entering, excess)
        move = excess / lp.pivot_column[row]
        for i in range(m):
            x[np.uint32(head[i])] -= move * lp.pivot_column[i]
        x[entering] += move
        x[leaving], basis.side[leaving] = (lp.upper[leaving], AT_UPPER) if excess > 0 else (lp.lower[leaving], AT_LOWER)
        exchange(basis, row, entering, lp.pivot_column)
        room -= step * abs(excess)
        pivots += 1
    return STALLED, pivots


@inlined
def _ratio_test(lp: Lp, basis: Basis, row: int, sign: float) -> tuple[int, float]:
    """The variable to enter, or -1, and the dual step.

    It leaves `sign` times the row of the inverse in `duals`, and `sign` times that of the tableau in `pivot_row`.
    """
    alpha, rows, side = lp.pivot_row, lp.rows, basis.side
    for i in range(len(lp.duals)):
        lp.duals[i] = 0.0
    lp.duals[row] = -sign
    backward(basis, lp.duals)
    for j in range(len(alpha)):
        alpha[j] = 0.0
    for i in range(len(lp.duals)):
        weight = lp.duals[i]
        if abs(weight) > 1e-13:
            for entry in range(rows.start[i], rows.start[i + 1]):
                alpha[rows.at[entry]] += weight * rows.value[entry]
    count = 0
    for j in range(len(alpha)):  # without a branch, which could not be predicted
        lp.candidates[np.uint32(count)] = j
        count += ((alpha[j] > PIVOT) & (side[j] % 3 == 0)) | ((alpha[j] < -PIVOT) & (side[j] % 2 == 1))
    longest = np.inf
    for k in range(count):
        j = lp.candidates[k]
        if lp.lower[j] < lp.upper[j]:
            longest = min(longest, max(lp.reduced[j] / alpha[j], 0.0) + 0.5 * DUAL / abs(alpha[j]))
    entering, largest, step = -1, 0.0, 0.0
    for k in range(count):
        j = lp.candidates[k]
        ratio = max(lp.reduced[j] / alpha[j], 0.0)
        if ratio <= longest and abs(alpha[j]) > largest and lp.lower[j] < lp.upper[j]:
            entering, largest, step = j, abs(alpha[j]), ratio
    return entering, step


@inlined
def _update_norms(lp: Lp, basis: Basis, row: int, entering: int, sign: float) -> None:
    """The squared norms of the inverse's rows, by basic variable, after the pivot. They begin as 1, and only guide."""
    products, column, norm = lp.duals, lp.pivot_column, 0.0
    for i in range(len(products)):
        norm += products[i] * products[i]
    forward(basis, products, 0)
    twice, reciprocal = 2.0 if sign > 0 else -2.0, 1 / column[row]
    for i in range(len(products)):
        if column[i] != 0:
            j, share = np.uint32(basis.head[i]), column[i] * reciprocal
            lp.norms[j] = max(lp.norms[j] + share * (share * norm + twice * products[i]), 1e-4 + 0.01 * share * share)
    lp.norms[entering] = norm * reciprocal * reciprocal
