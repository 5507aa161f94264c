"""Minimises a convex, piecewise linear function of a few prices by cutting planes within a trust region.

The function is homogeneous, so a subgradient g is all of a plane: f(u) >= g · u. The first `mixed` entries of u are
weights that sum to 1, and the others are at least 0. The planes' LP is dense and tiny, and one call to a solver would
cost more than evaluating the function, so it has its own dual simplex method.
"""

from __future__ import annotations

import numpy as np

from spokewise import kernel

SEARCHING, SOLVED, FAILED = 0, 1, 2
_BEST, _MODEL, _PLANES, _AGE, _MISSES, _PIVOTS = range(6)


class Bundle:
    """Write the subgradient at `point` into `slope` and call `step`, until that returns something but SEARCHING.

    Attributes:
        centre: the best point so far.
    """

    def __init__(self, start: np.ndarray, mixed: int, radius: np.ndarray, plane: np.ndarray) -> None:
        """`plane` is known beforehand, and must not fall with any entry but the weights."""
        size = len(start)
        self.mixed, self.first = mixed, 2 * size + 2
        self.point, self.centre, self.slope, self.radius = start.copy(), start.copy(), np.empty(size), radius
        height = self.first + 20 * size + 40
        self._rows, self._sides, self._points = np.zeros((height, size + 1)), np.zeros(height), np.zeros((height, size))
        self._basis, self._inverse = np.empty(size + 1, np.int64), np.empty((size + 1, size + 1))
        self._state = np.array([np.inf, -np.inf, 1.0, 0.0, 0.0, np.inf])
        _begin(self._rows, self._sides, self._basis, plane, mixed)

    @property
    def value(self) -> float:
        """The function at `centre`."""
        return float(self._state[_BEST])

    def step(self, tolerance: float, certify: bool) -> int:
        """Move `point`. With `certify`, SOLVED means that `value` is within `tolerance` of the minimum."""
        model = self._rows, self._sides, self._points, self._basis, self._inverse, self._state
        return _step(*model, self.point, self.centre, self.slope, self.radius, self.mixed, tolerance, certify)

    def consistent(self, tolerance: float) -> bool:
        """Whether `value` is the planes' minimum. One below it would show that a plane was not a subgradient."""
        return bool(abs(self._state[_BEST] - self._state[_MODEL]) <= tolerance)

    def mixture(self) -> tuple[np.ndarray, np.ndarray]:
        """The planes that prove the minimum, but the one known beforehand: their shares, and where they were made."""
        shares = self._inverse[-1]
        used = (self._basis > self.first) & (shares > 0)
        return shares[used], self._points[self._basis[used]]


@kernel
def _begin(rows: np.ndarray, sides: np.ndarray, basis: np.ndarray, plane: np.ndarray, mixed: int) -> None:
    """The LP is min t over (u, t). Its rows are lower bounds, upper bounds, the sum of the weights, and the planes."""
    size = len(plane)
    for i in range(size):
        rows[i, i], rows[size + i, i], rows[2 * size + 2, i] = 1.0, -1.0, -plane[i]
        basis[i] = i if plane[i] >= 0 else size + i
        if i < mixed:
            rows[2 * size, i], rows[2 * size + 1, i] = 1.0, -1.0
    sides[2 * size], sides[2 * size + 1] = 1.0, -1.0
    rows[2 * size + 2, size], basis[size] = 1.0, 2 * size + 2


@kernel
def _step(
    rows: np.ndarray,
    sides: np.ndarray,
    points: np.ndarray,
    basis: np.ndarray,
    inverse: np.ndarray,
    state: np.ndarray,
    point: np.ndarray,
    centre: np.ndarray,
    slope: np.ndarray,
    radius: np.ndarray,
    mixed: int,
    tolerance: float,
    certify: bool,
) -> int:
    size = len(point)
    first, value = 2 * size + 2, 0.0
    row = first + int(state[_PLANES])
    if row < len(rows):
        state[_PLANES] += 1
    while row == len(rows):  # the oldest plane that is not in the basis makes room
        state[_AGE] = state[_AGE] % (len(rows) - first - 1) + 1
        row = first + int(state[_AGE])
        for i in range(size + 1):
            row = len(rows) if basis[i] == row else row
    for i in range(size):
        rows[row, i], points[row, i] = -slope[i], point[i]
        value += slope[i] * point[i]
    rows[row, size] = 1.0

    gain, promised = state[_BEST] - value, state[_BEST] - state[_MODEL]
    if gain > 0:
        for i in range(size):
            if gain >= 0.5 * promised and abs(point[i] - centre[i]) >= 0.99 * radius[i]:
                radius[i] *= 2.0
            centre[i] = point[i]
        state[_BEST], state[_MISSES] = value, 0.0
    else:
        state[_MISSES] += 1
        if gain < -3 * promised or (gain < -promised and state[_MISSES] >= 3):
            state[_MISSES] = 0.0
            for i in range(size):
                radius[i] *= 0.5

    vertex = np.empty(size + 1)
    for widened in range(200):
        for i in range(size):
            sides[i], sides[size + i] = max(0.0, centre[i] - radius[i]), -centre[i] - radius[i]
        if not _simplex(rows, sides, first + int(state[_PLANES]), basis, inverse, state, vertex, 0.1 * tolerance):
            return FAILED
        state[_MODEL] = vertex[size]
        if state[_BEST] - vertex[size] > tolerance:
            total = 0.0
            for i in range(size):
                point[i] = max(vertex[i], 0.0)
                total += point[i] if i < mixed else 0.0
            for i in range(mixed):
                point[i] /= total
            return SEARCHING
        held = False
        for i in range(size + 1):
            at = basis[i]
            if at < 2 * size and sides[at] != 0 and inverse[size, i] > 1e-14:  # the region holds the minimum up
                held = True
                radius[at % size] *= 4.0
        if not held or (widened and not certify):
            return SOLVED
    return FAILED


@kernel
def _simplex(
    rows: np.ndarray,
    sides: np.ndarray,
    height: int,
    basis: np.ndarray,
    inverse: np.ndarray,
    state: np.ndarray,
    vertex: np.ndarray,
    tolerance: float,
) -> bool:
    """Pivot until the vertex of the basis meets `rows · vertex >= sides`. The last row of `inverse` holds the duals."""
    size = len(basis)
    column, bounds = np.empty(size), 2 * size
    for _ in range(50 * size + 200):
        if state[_PIVOTS] > 10 + size:
            if not _invert(rows, basis, inverse):
                return False
            state[_PIVOTS] = 0.0
        for i in range(size):
            vertex[i] = 0.0
        for _ in range(2):  # the second pass removes the round-off of the first
            for j in range(size):
                column[j] = sides[basis[j]] - _dot(rows, basis[j], vertex)
            for i in range(size):
                vertex[i] += _dot(inverse, i, column)
        entering, worst = -1, 0.0
        for r in range(height):
            short = sides[r] - _dot(rows, r, vertex)
            if short > worst and short > (1e-12 * (1 + abs(sides[r])) if r < bounds else tolerance):
                entering, worst = r, short
        if entering < 0:
            return True
        largest = 0.0
        for j in range(size):
            column[j] = 0.0
        for i in range(size):
            for j in range(size):
                column[j] += rows[entering, i] * inverse[i, j]
        for j in range(size):
            largest = max(largest, column[j])
        reach, leaving = np.inf, -1
        for j in range(size):  # Harris's ratio test: the largest pivot among the near ties
            if column[j] > 1e-11 * largest:
                reach = min(reach, (max(inverse[size - 1, j], 0.0) + 1e-15) / column[j])
        for j in range(size):
            near = column[j] > 1e-11 * largest and inverse[size - 1, j] / column[j] <= reach
            if near and (leaving < 0 or column[j] > column[leaving]):
                leaving = j
        if leaving < 0:
            return False
        for i in range(size):
            factor = inverse[i, leaving] / column[leaving]
            for j in range(size):
                inverse[i, j] -= factor * column[j]
            inverse[i, leaving] = factor
        basis[leaving] = entering
        state[_PIVOTS] += 1
    return False


@kernel(fastmath=True)
def _dot(matrix: np.ndarray, row: int, vector: np.ndarray) -> float:
    total = 0.0
    for j in range(len(vector)):
        total += matrix[row, j] * vector[j]
    return total


@kernel
def _invert(rows: np.ndarray, basis: np.ndarray, inverse: np.ndarray) -> bool:
    """Gauss-Jordan elimination with partial pivoting."""
    size = len(basis)
    work = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            work[i, j], inverse[i, j] = rows[basis[i], j], 1.0 if i == j else 0.0
    for k in range(size):
        best = k
        for i in range(k, size):
            best = i if abs(work[i, k]) > abs(work[best, k]) else best
        pivot = work[best, k]
        if pivot == 0:
            return False
        for j in range(size):
            a, b = work[best, j] / pivot, inverse[best, j] / pivot
            work[best, j], inverse[best, j] = work[k, j], inverse[k, j]
            work[k, j], inverse[k, j] = a, b
        for i in range(size):
            factor = work[i, k]
            if i != k and factor != 0:
                for j in range(size):
                    work[i, j] -= factor * work[k, j]
                    inverse[i, j] -= factor * inverse[k, j]
    return True
