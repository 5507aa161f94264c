"""The dual simplex method for small LPs that are solved millions of times, where a solver's call costs more than it.

The LP is `min cost · x` with `A x = 0` and bounds, and the last columns of A are minus the identity. The basis inverse
is dense. Rows are chosen by exact steepest edge (Forrest and Goldfarb) and columns by Harris's ratio test. A variable
whose reduced cost presses on an infinite bound stands at a large artificial one, so every basis is dual feasible.

Nothing is believed on the strength of the pivots. An optimum needs a solution that meets the rows and duals whose bound
reaches it, and infeasibility needs a ray. Both are recomputed from A, and without them the answer is FAILED.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise.base.jit import kernel

FAILED, OPTIMAL, INFEASIBLE, ABOVE = range(4)
AT_LOWER, AT_UPPER, BASIC, AT_ZERO = range(4)
SOLVED, STALLED, CUT_OFF = -1, -2, -3

PRIMAL, DUAL, PIVOT, LENIENT = 1e-9, 1e-9, 1e-7, 1e-7
"""Tolerances. A row that no pivot can mend may stay broken by LENIENT, as a solver's design breaks it by as much."""

ARTIFICIAL = 1e6
"""The artificial bound, in units of the largest true one."""

OLDEST, STALE = 400, 10**9
"""The inverse is made anew after this many pivots and two for each row, or once its age is set to STALE."""

inner = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath={"reassoc", "contract", "nsz"})
"""For kernels that allocate nothing, and so need not count references, and that only other kernels call."""


class Matrix(NamedTuple):
    """A sparse matrix by rows or by columns."""

    start: np.ndarray
    at: np.ndarray
    value: np.ndarray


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
    candidates: np.ndarray
    excused: np.ndarray
    unit: float


class Basis(NamedTuple):
    """The basic variable of each row, the side of each variable, and the inverse with its rows' squared norms.

    Attributes:
        age: the pivots since the inverse was made anew.
        gains: for branching, by side and variable: the sum of the bound's rises for a unit step, and their number.
    """

    head: np.ndarray
    side: np.ndarray
    inverse: np.ndarray
    norms: np.ndarray
    age: np.ndarray
    gains: np.ndarray


@inner
def reoptimise(lp: Lp, basis: Basis, priced: bool, cutoff: float) -> tuple[int, float]:
    """Solve from the basis, and return the state and the duals' bound, which for a ray is its violation.

    `priced` says that `lp.reduced` belongs to this basis and these costs. It stops with ABOVE at a bound of `cutoff`.
    """
    perturb, troubles = False, 0
    for _ in range(12):
        if basis.age[0] > OLDEST + 2 * len(basis.head):
            factorise(lp, basis, troubles < 3)
            priced = False
        if not priced:
            _price(lp, basis)
        artificial, value = _place(lp, basis, perturb)
        row, pivots = _iterate(lp, basis, np.inf if artificial else cutoff - value)
        priced, perturb = row < 0, row == STALLED
        if row >= 0:
            sign = 1.0 if lp.x[basis.head[row]] > lp.upper[basis.head[row]] else -1.0
            for i in range(len(lp.duals)):
                lp.duals[i] = sign * basis.inverse[row, i]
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
        troubles += 1
        basis.age[0] = STALE
    return FAILED, 0.0


@inner
def factorise(lp: Lp, basis: Basis, keep: bool) -> None:
    """Invert anew: from the basis of slacks, pivot in the columns to `keep`, but for those that make it singular."""
    m, side = len(basis.head), basis.side
    n = len(side) - m
    for i in range(m):
        for k in range(m):
            basis.inverse[i, k] = 0.0
        basis.inverse[i, i], basis.norms[i], basis.head[i] = -1.0, 1.0, n + i
    for j in range(n):
        if side[j] != BASIC:
            continue
        side[j], row, largest = AT_LOWER, -1, 1e-6
        if keep:
            _column(lp, basis, j)
            for i in range(m):
                if basis.head[i] >= n and side[basis.head[i]] != BASIC and abs(lp.pivot_column[i]) > largest:
                    row, largest = i, abs(lp.pivot_column[i])
        if row >= 0:
            _exchange(lp, basis, row, j)
    for i in range(m):
        side[basis.head[i]] = BASIC
    basis.age[0] = 0


@inner
def _price(lp: Lp, basis: Basis) -> None:
    duals, m = lp.duals, len(lp.duals)
    for k in range(m):
        duals[k] = 0.0
    for i in range(m):
        cost = lp.cost[basis.head[i]]
        if cost != 0:
            for k in range(m):
                duals[k] += cost * basis.inverse[i, k]
    _reduce(lp, 1.0)


@inner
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


@inner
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


@inner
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


@inner
def _place(lp: Lp, basis: Basis, perturb: bool) -> tuple[bool, float]:
    """Put each nonbasic variable on the side that its reduced cost asks for, and solve for the basic ones.

    Returns whether an artificial bound was needed, and the objective.
    """
    x, side, columns, sides, m = lp.x, basis.side, lp.columns, lp.pivot_column, len(basis.head)
    far, value = 0.0, 0.0
    for i in range(m):
        sides[i], lp.excused[i] = 0.0, False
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
                sides[columns.at[entry]] -= columns.value[entry] * level
    for i in range(m):
        level = 0.0
        for k in range(m):
            level += basis.inverse[i, k] * sides[k]
        x[basis.head[i]] = level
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
    """Pivot until x is feasible or the objective has risen by `room`. Returns a row beyond mending, or the end."""
    x, head, m = lp.x, basis.head, len(basis.head)
    pivots = 0
    while pivots < 100 + 10 * m:
        row, best, excess = -1, 0.0, 0.0
        for i in range(m):
            j = head[i]
            off = x[j] - min(max(x[j], lp.lower[j]), lp.upper[j])
            if abs(off) > PRIMAL * (lp.unit + abs(x[j])) and off * off > best * basis.norms[i] and not lp.excused[i]:
                row, best, excess = i, off * off / basis.norms[i], off
        if row < 0:
            return SOLVED, pivots
        if room < 0:
            return CUT_OFF, pivots
        entering, step = _ratio_test(lp, basis, row, 1.0 if excess > 0 else -1.0)
        leaving = head[row]
        if entering < 0:
            if abs(excess) > LENIENT * (lp.unit + abs(x[leaving])):
                return row, pivots
            lp.excused[row] = True
            continue
        for j in range(len(x)):
            lp.reduced[j] -= step * lp.pivot_row[j]
        lp.reduced[entering] = 0.0
        _column(lp, basis, entering)
        move = excess / lp.pivot_column[row]
        for i in range(m):
            x[head[i]] -= move * lp.pivot_column[i]
        x[entering] += move
        x[leaving], basis.side[leaving] = (lp.upper[leaving], AT_UPPER) if excess > 0 else (lp.lower[leaving], AT_LOWER)
        _exchange(lp, basis, row, entering)
        room -= step * abs(excess)
        pivots += 1
    return STALLED, pivots


@inner
def _ratio_test(lp: Lp, basis: Basis, row: int, sign: float) -> tuple[int, float]:
    """The variable to enter, or -1, and the dual step. It leaves `sign` times the tableau's row in `pivot_row`."""
    alpha, rows, side = lp.pivot_row, lp.rows, basis.side
    for j in range(len(alpha)):
        alpha[j] = 0.0
    for i in range(len(basis.head)):
        weight = sign * basis.inverse[row, i]
        if abs(weight) > 1e-13:
            for entry in range(rows.start[i], rows.start[i + 1]):
                alpha[rows.at[entry]] += weight * rows.value[entry]
    count, longest = 0, np.inf
    for j in range(len(alpha)):
        a = alpha[j]
        if abs(a) > PIVOT and side[j] != BASIC and side[j] != (AT_UPPER if a > 0 else AT_LOWER):
            slack = max(lp.reduced[j] if a > 0 else -lp.reduced[j], 0.0)
            if slack <= longest * abs(a) and lp.lower[j] < lp.upper[j]:
                longest = min(longest, (slack + 0.5 * DUAL) / abs(a))
                lp.candidates[count] = j
                count += 1
    entering, largest, step = -1, 0.0, 0.0
    for k in range(count):
        j = lp.candidates[k]
        ratio = max(lp.reduced[j] / alpha[j], 0.0)
        if ratio <= longest and abs(alpha[j]) > largest:
            entering, largest, step = j, abs(alpha[j]), ratio
    return entering, step


@inner
def _column(lp: Lp, basis: Basis, j: int) -> None:
    columns, out = lp.columns, lp.pivot_column
    for i in range(len(out)):
        out[i] = 0.0
    for entry in range(columns.start[j], columns.start[j + 1]):
        k, value = columns.at[entry], columns.value[entry]
        for i in range(len(out)):
            out[i] += value * basis.inverse[i, k]


@inner
def _exchange(lp: Lp, basis: Basis, row: int, entering: int) -> None:
    """Update the inverse for the column in `pivot_column`."""
    m, pivot, source = len(basis.head), lp.pivot_column[row], basis.inverse[row]
    used, count = lp.candidates, 0
    for k in range(m):
        if abs(source[k]) > 1e-14:
            source[k] /= pivot
            used[count] = k
            count += 1
        else:
            source[k] = 0.0
    basis.norms[row] /= pivot * pivot
    for i in range(m):
        factor = lp.pivot_column[i]
        if i == row or abs(factor) <= 1e-14:
            continue
        target, norm = basis.inverse[i], 0.0
        if 12 * count < m:  # a sparse row, as in a network
            for k in used[:count]:
                norm -= target[k] * target[k]
                target[k] -= factor * source[k]
                norm += target[k] * target[k]
            norm = max(basis.norms[i] + norm, 1e-6)
        else:
            for k in range(m):
                target[k] -= factor * source[k]
                norm += target[k] * target[k]
        basis.norms[i] = norm
    basis.head[row], basis.side[entering] = entering, BASIC
    basis.age[0] += 1
