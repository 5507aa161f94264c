"""The designs that each piece has chosen so far, whose convex hull stands in for its MILP between solves."""

from __future__ import annotations

import numpy as np

from spokewise import INF, kernel

KEPT = 48
"""The most designs that are kept for a piece."""


def marked(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The marked columns of each row, as `indptr` and `indices`."""
    return np.append(0, marks.sum(1).cumsum()), np.nonzero(marks)[1].astype(np.uint32)


class Hulls:
    """Designs in units of their range, with the piece's objective at each.

    Attributes:
        inside: marks those within the bounds of the node in hand.
    """

    def __init__(self, holds: np.ndarray) -> None:
        count, width = holds.shape
        self.points, self.costs = np.zeros((count, KEPT, width)), np.full((count, KEPT), INF)
        self.used, self.turn, self.inside = np.zeros((count, KEPT), np.int64), 0, np.zeros((count, KEPT), bool)
        self._held = marked(holds)

    def enter(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Move to a node with these bounds."""
        ends = (np.tile(end, (len(self.costs), 1)) for end in (lower - 1e-12, upper + 1e-12))
        self.inside = _within(self.points, self.costs < INF, *self._held, *ends)

    def priced(self, multipliers: np.ndarray) -> np.ndarray:
        """Each design's value under its piece's multipliers, or inf if it is outside the node."""
        return _priced(self.points, np.where(self.inside, self.costs, INF), *self._held, multipliers)

    def best(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's least value under its multipliers, or inf, and the design that has it."""
        values = self.priced(multipliers)
        return values.min(1), self.points[np.arange(len(values)), values.argmin(1)]

    def add(self, points: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """Keep a design of the node for each piece, in the place of the one unused for longest. Return the places."""
        self.turn += 1
        same = _within(self.points, self.inside.copy(), *self._held, points - 1e-9, points + 1e-9)
        known, each = same.any(1), np.arange(len(costs))
        place = np.where(known, same.argmax(1), self.used.argmin(1))
        self.costs[each, place] = np.where(known, np.minimum(costs, self.costs[each, place]), costs)
        self.points[each, place], self.used[each, place], self.inside[each, place] = points, self.turn, True
        return place


@kernel
def _within(
    points: np.ndarray, marks: np.ndarray, indptr: np.ndarray, indices: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Unmark the points that are outside their piece's bounds in a column that it holds."""
    for s in range(len(marks)):
        for k in range(marks.shape[1]):
            for e in range(indptr[s], indptr[s + 1] if marks[s, k] else 0):
                if not lower[s, indices[e]] <= points[s, k, indices[e]] <= upper[s, indices[e]]:
                    marks[s, k] = False
    return marks


@kernel
def _priced(
    points: np.ndarray, values: np.ndarray, indptr: np.ndarray, indices: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    for s in range(len(values)):
        for k in range(values.shape[1]):
            for e in range(indptr[s], indptr[s + 1] if values[s, k] < np.inf else 0):
                values[s, k] += points[s, k, indices[e]] * multipliers[s, indices[e]]
    return values
