"""The solution of a node's relaxation: for each piece, a convex combination of its designs."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise import INF

MARGIN = 0.02
"""A split at the mean leaves at least this share of the range on each side."""


@attrs.frozen(eq=False, slots=False)
class Mixture:
    """A row for each design in use, with the multipliers of its piece. The weights sum to 1 for each variable."""

    weights: np.ndarray
    points: np.ndarray
    multipliers: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean design."""
        return (self.weights * self.points).sum(0)

    @property
    def spread(self) -> np.ndarray:
        """The mean distance from it in each variable."""
        return (self.weights * np.abs(self.points - self.mean)).sum(0)

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """The most and the least that any piece wants of each variable."""
        held = self.weights > 0
        return self.points.max(0, where=held, initial=-INF), self.points.min(0, where=held, initial=INF)

    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean with each variable rounded up, and down, to a value that some piece chooses. Jumps lie at those."""
        used, (most, least) = self.weights > 1e-7, self.extremes()
        above = np.where(used & (self.points >= self.mean - 1e-9), self.points, most).min(0)
        return above, np.where(used & (self.points <= self.mean + 1e-9), self.points, least).max(0)

    def split(self, j: int, low: float, high: float, step: float) -> float:
        """Where to split a continuous variable: near the mean and, if it can be, a step beyond a jump.

        A piece that stops inside the range, though its multiplier pushes it on, has a jump in its optimum there.
        """
        values, mean = self.points[:, j], self.mean[j]
        inside = (low + 2 * step < values) & (values < high - 2 * step) & (np.abs(values - mean) > 1e-3 * step)
        jumps = (values - step * np.sign(self.multipliers[:, j]))[inside & (self.weights[:, j] > 0)]
        if len(jumps):
            return float(jumps[np.abs(jumps - mean).argmin()])
        return float(np.clip(mean, low + MARGIN * (high - low), high - MARGIN * (high - low)))
