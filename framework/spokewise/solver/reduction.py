"""Presolve for the compiled branch and bound: bounds from the rows' activities, and the LP without what they fix."""

from __future__ import annotations

import numpy as np

from spokewise.base.jit import kernel
from spokewise.solver.product_form import Basis, Matrix, inlined, inner, new_basis
from spokewise.solver.simplex import Lp, new_lp

PASSES, SLACK = 4, 1e-6
"""The most passes over the rows, and the share of a row's terms by which it is widened before a bound is drawn."""


@inner
def propagate(lp: Lp, integer: np.ndarray, names: np.ndarray) -> bool:
    """Tighten the bounds of the integer columns, which `integer[names]` marks. Say whether none cross."""
    rows, n = lp.rows, len(lp.x) - len(lp.duals)
    for _ in range(PASSES):
        changed = False
        for i in range(len(lp.duals)):
            least, most, size = _activity(lp, i)
            above, below = lp.upper[n + i] - least + SLACK * size, most - lp.lower[n + i] + SLACK * size
            if above < 0 or below < 0:
                return False
            for entry in range(rows.start[i], rows.start[i + 1]):
                j, a = rows.at[entry], rows.value[entry]
                if j < n and a != 0 and integer[names[j]]:
                    low, high = lp.lower[j], lp.upper[j]
                    rise, fall = (above / a, below / a) if a > 0 else (below / -a, above / -a)
                    if rise < high - low:
                        lp.upper[j], changed = low + np.floor(rise), True
                    if fall < high - low:
                        lp.lower[j], changed = high - np.floor(fall), True
                    if lp.lower[j] > lp.upper[j]:
                        return False
        if not changed:
            break
    return True


@inlined
def _activity(lp: Lp, i: int) -> tuple[float, float, float]:
    """The least and the most of a row without its slack, and the size of its finite terms."""
    rows, n = lp.rows, len(lp.x) - len(lp.duals)
    least, most, size = 0.0, 0.0, lp.unit
    for entry in range(rows.start[i], rows.start[i + 1]):
        j, a = rows.at[entry], rows.value[entry]
        if j < n and a != 0:
            low, high = min(a * lp.lower[j], a * lp.upper[j]), max(a * lp.lower[j], a * lp.upper[j])
            least, most = least + low, most + high
            size += (abs(low) if low > -np.inf else 0.0) + (abs(high) if high < np.inf else 0.0)
    return least, most, size


@kernel
def reduced(lp: Lp, basis: Basis, names: np.ndarray, fixed: np.ndarray) -> tuple[Lp, Basis, float]:
    """The LP without its fixed columns and the rows that cannot be broken, a basis for it, and those columns' cost.

    `names` holds each column's number in the whole program, and is brought up to date. `fixed` gets their values.
    """
    size, m = len(lp.x), len(lp.duals)
    n, place = size - m, np.empty(size, np.int32)
    width, height, constant = 0, 0, 0.0
    for j in range(n):
        place[j] = width if lp.lower[j] < lp.upper[j] else -1
        if place[j] < 0:
            fixed[names[j]], constant = lp.lower[j], constant + lp.cost[j] * lp.lower[j]
        else:
            names[width], width = names[j], width + 1
    for i in range(m):
        least, most, _ = _activity(lp, i)
        needed = least < lp.lower[n + i] or most > lp.upper[n + i]
        place[n + i], height = width + height if needed else -1, height + needed
    numbers, side = np.empty((3, width + height)), np.empty(width + height, np.int8)
    for j in range(size):
        k = place[j]
        if k >= 0:
            numbers[0, k], numbers[1, k], numbers[2, k], side[k] = lp.cost[j], lp.lower[j], lp.upper[j], basis.side[j]
    for i in range(m):
        for entry in range(lp.rows.start[i], lp.rows.start[i + 1] if place[n + i] >= 0 else 0):
            j = lp.rows.at[entry]
            if place[j] < 0:
                numbers[1, place[n + i]] -= lp.rows.value[entry] * lp.lower[j]
                numbers[2, place[n + i]] -= lp.rows.value[entry] * lp.lower[j]
    columns = _part(lp.columns, place, width + height, place[n:], width)
    rows = _part(lp.rows, place[n:], height, place, 0)
    small = new_lp(columns, rows, numbers[0], numbers[1], numbers[2], lp.unit)
    return small, new_basis(side, height, len(columns.at)), constant


@kernel
def _part(matrix: Matrix, lines: np.ndarray, count: int, places: np.ndarray, first: int) -> Matrix:
    """The `count` lines that are marked by 0 or more, with the entries that have a place, counted from `first`."""
    start, at, value = np.zeros(count + 1, np.uint32), np.empty(len(matrix.at), np.uint32), np.empty(len(matrix.at))
    done, end = 0, 0
    for line in range(len(lines)):
        if lines[line] >= 0:
            for entry in range(matrix.start[line], matrix.start[line + 1]):
                if places[matrix.at[entry]] >= 0 and matrix.value[entry] != 0:
                    at[end], value[end] = places[matrix.at[entry]] - first, matrix.value[entry]
                    end += 1
            done += 1
            start[done] = end
    return Matrix(start, at[:end], value[:end])
