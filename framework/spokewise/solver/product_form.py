"""The inverse of a simplex basis in product form (Dantzig and Orchard-Hays), for the compiled simplex method.

The basis B is made of columns of a matrix whose last columns are minus the identity. The etas multiply to the inverse
of -B, so the basis of slacks needs none. Reinversion takes the triangular parts of B as they stand, and only the
nucleus between them fills in.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise.base.jit import kernel

AT_LOWER, AT_UPPER, BASIC, AT_ZERO = range(4)

UPDATES, SINGULAR, THRESHOLD = 100, 1e-6, 0.1
"""The most pivots between reinversions, the least pivot of one, and a pivot's least share of its column's largest."""

COUNT, FRESH, CREDIT = range(3)
"""The counters: the etas, their entries at the last reinversion, and the work that is left before the next one pays."""

_BARE = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "fastmath": {"contract", "nsz"}}
inner, inlined = kernel(**_BARE), kernel(**_BARE, forceinline=True)
"""For kernels that allocate nothing, and so need not count references, and that only other kernels call."""


class Matrix(NamedTuple):
    """A sparse matrix by rows or by columns."""

    start: np.ndarray
    at: np.ndarray
    value: np.ndarray


class Basis(NamedTuple):
    """The basic variable of each row, the side of each variable, and the etas, whose first entries are their pivots.

    An eta holds its column as it was when it entered, but for the pivot, of which it holds the reciprocal.
    """

    head: np.ndarray
    side: np.ndarray
    etas: Matrix
    counters: np.ndarray
    work: np.ndarray


@kernel
def new_basis(side: np.ndarray, height: int, entries: int) -> Basis:
    """Room for a basis of a matrix with so many rows and entries. It is due for reinversion."""
    room = entries + height * (min(height, 400) + UPDATES)
    etas = Matrix(np.zeros(height + UPDATES + 2, np.uint32), np.empty(room, np.uint32), np.empty(room))
    return Basis(np.zeros(height, np.int32), side, etas, np.zeros(3, np.int64), np.zeros((4, len(side)), np.int32))


@inlined
def forward(basis: Basis, v: np.ndarray, first: int) -> None:
    """FTRAN: multiply a column by the etas from `first` on."""
    etas = basis.etas
    for k in range(first, basis.counters[COUNT]):
        start = etas.start[k]
        level = v[etas.at[start]]
        if level != 0:
            level *= etas.value[start]
            v[etas.at[start]] = level
            for entry in range(start + np.uint32(1), etas.start[k + 1]):
                v[etas.at[entry]] -= level * etas.value[entry]


@inlined
def backward(basis: Basis, v: np.ndarray) -> None:
    """BTRAN: multiply a row by the etas."""
    etas = basis.etas
    for k in range(basis.counters[COUNT] - 1, -1, -1):
        start = etas.start[k]
        level = v[etas.at[start]]
        for entry in range(start + np.uint32(1), etas.start[k + 1]):
            level -= v[etas.at[entry]] * etas.value[entry]
        v[etas.at[start]] = level * etas.value[start]


@inlined
def solved_column(columns: Matrix, basis: Basis, j: int, out: np.ndarray, first: int) -> None:
    """A column of the matrix in terms of the basis."""
    for i in range(len(out)):
        out[i] = 0.0
    for entry in range(columns.start[j], columns.start[j + 1]):
        out[columns.at[entry]] = -columns.value[entry]
    forward(basis, out, first)


@inlined
def exchange(basis: Basis, row: int, entering: int, column: np.ndarray) -> None:
    """Pivot on a row of a solved column."""
    etas, count = basis.etas, basis.counters[COUNT]
    end = np.int64(etas.start[count])
    etas.at[end], etas.value[end] = row, 1 / column[row]
    end += 1
    for i in range(len(column)):
        if abs(column[i]) > 1e-14 and i != row:
            etas.at[end], etas.value[end] = i, column[i]
            end += 1
    etas.start[count + 1], basis.counters[COUNT] = end, count + 1
    basis.head[row], basis.side[entering] = entering, BASIC
    basis.counters[CREDIT] -= end - basis.counters[FRESH]


@inlined
def due(basis: Basis) -> bool:
    """Whether a reinversion pays, or there is no room for another pivot."""
    return basis.counters[CREDIT] <= 0 or _full(basis, 0)


@inlined
def _full(basis: Basis, reserved: int) -> bool:
    etas, count = basis.etas, basis.counters[COUNT]
    return count + 2 >= len(etas.start) or etas.start[count] + len(basis.head) + reserved > len(etas.at)


@inner
def reinvert(columns: Matrix, rows: Matrix, basis: Basis, column: np.ndarray) -> bool:
    """Make the etas anew for the variables marked BASIC. Slacks replace any that are dependent: say if none did."""
    head, side, m = basis.head, basis.side, len(basis.head)
    n, left, stack, pivots, queue = len(side) - m, basis.work[0], basis.work[1], basis.work[2], basis.work[3]
    basis.counters[COUNT], waiting, last = 0, 0, 0
    for i in range(m):  # `left` counts a column's entries in the open rows, and a row's in the open columns
        head[i], left[n + i] = n + i if side[n + i] == BASIC else -1, 0
    for j in range(n):
        left[j] = -1
        if side[j] == BASIC:
            left[j] = 0
            for entry in range(columns.start[j], columns.start[j + 1]):
                if head[columns.at[entry]] < 0:
                    left[j] += 1
                    left[n + columns.at[entry]] += 1
            queue[waiting] = j
            waiting += left[j] == 1
    while waiting:  # column singletons, which come last
        waiting -= 1
        j = queue[waiting]
        for entry in range(columns.start[j], columns.start[j + 1]):
            i = columns.at[entry]
            if head[i] < 0 and abs(columns.value[entry]) > SINGULAR:
                head[i], left[j], stack[last], pivots[last] = j, -1, j, i
                last += 1
                for other in range(rows.start[i], rows.start[i + 1]):
                    k = rows.at[other]
                    if k < n and left[k] > 0:
                        left[k] -= 1
                        queue[waiting] = k
                        waiting += left[k] == 1
    for i in range(m):
        queue[waiting] = i
        waiting += head[i] < 0 and left[n + i] == 1
    while waiting:  # row singletons, which come first
        waiting -= 1
        i = queue[waiting]
        for entry in range(rows.start[i], rows.start[i + 1]):
            j = rows.at[entry]
            if j < n and left[j] > 0 and abs(rows.value[entry]) > SINGULAR:
                head[i], left[j] = j, -1
                _append(columns, basis, j, i)
                for other in range(columns.start[j], columns.start[j + 1]):
                    k = columns.at[other]
                    left[n + k] -= 1
                    queue[waiting] = k
                    waiting += head[k] < 0 and left[n + k] == 1
    first, whole, work = basis.counters[COUNT], True, len(columns.at) + 20 * m
    for j in range(n):
        if left[j] >= 0:
            solved_column(columns, basis, j, column, first)
            work += m + (basis.etas.start[basis.counters[COUNT]] - basis.etas.start[first]) // 4
            row = _sparse_pivot(basis, column)
            if row < 0 or _full(basis, len(columns.at)):
                side[j], whole = AT_LOWER, False
            else:
                exchange(basis, row, j, column)
            for entry in range(columns.start[j], columns.start[j + 1]):
                left[n + columns.at[entry]] -= 1
    for k in range(last - 1, -1, -1):
        _append(columns, basis, stack[k], pivots[k])
    for i in range(m):
        if head[i] < 0:
            head[i], side[n + i], whole = n + i, BASIC, False
    basis.counters[FRESH], basis.counters[CREDIT] = basis.etas.start[basis.counters[COUNT]], work
    return whole


@inlined
def _append(columns: Matrix, basis: Basis, j: int, row: int) -> None:
    """Add the eta of a column that the etas so far leave as it is."""
    etas, count = basis.etas, basis.counters[COUNT]
    start = etas.start[count]
    end = np.int64(start) + 1
    for entry in range(columns.start[j], columns.start[j + 1]):
        if columns.at[entry] == row:
            etas.at[start], etas.value[start] = row, -1 / columns.value[entry]
        else:
            etas.at[end], etas.value[end] = columns.at[entry], -columns.value[entry]
            end += 1
    etas.start[count + 1], basis.counters[COUNT] = end, count + 1


@inlined
def _sparse_pivot(basis: Basis, column: np.ndarray) -> int:
    """Of the open rows with a large enough entry, the one that the fewest columns to come have an entry in; or -1."""
    head, n = basis.head, len(basis.side) - len(basis.head)
    least, row, fewest = SINGULAR, -1, n + 1
    for i in range(len(head)):
        if head[i] < 0:
            least = max(least, THRESHOLD * abs(column[i]))
    for i in range(len(head)):
        if head[i] < 0 and abs(column[i]) >= least and basis.work[0, n + i] < fewest:
            row, fewest = i, basis.work[0, n + i]
    return row
