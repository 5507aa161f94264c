"""In-out stabilisation: cut at `λ · centre + (1 - λ) · solution`, which gives deeper cuts than the LP's solution does.

The method is Ben-Ameur and Neto's ("Acceleration of cutting-plane and column generation algorithms"). The classes
differ in how the stability centre moves.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque

import numpy as np


class InOut(ABC):
    """A stability centre that begins at `start`."""

    def __init__(self, start: np.ndarray) -> None:
        self.point = self.start = start

    def towards(self, own: np.ndarray, best: np.ndarray | None, upper: np.ndarray, stabilise: float) -> np.ndarray:
        """Move on, and return the point to cut at. `own` is the LP's solution, and `best` the best point known."""
        self.point = self.moved(own, best, upper)
        return own + self.weight(stabilise) * (self.point - own)

    def weight(self, stabilise: float) -> float:
        """The centre's share of the point."""
        return stabilise

    @abstractmethod
    def moved(self, own: np.ndarray, best: np.ndarray | None, upper: np.ndarray) -> np.ndarray:
        """The next centre."""


class BestPoint(InOut):
    """The best point so far. It has few variables that are not 0, which is what tuned cuts take time for."""

    def moved(self, own: np.ndarray, best: np.ndarray | None, upper: np.ndarray) -> np.ndarray:
        return self.point if best is None else best


class LastPoint(InOut):
    """The last point of separation, without its traces. It is an exponential mean of the solutions."""

    def towards(self, own: np.ndarray, best: np.ndarray | None, upper: np.ndarray, stabilise: float) -> np.ndarray:
        self.point = super().towards(own, best, upper, stabilise)
        return self.point

    def moved(self, own: np.ndarray, best: np.ndarray | None, upper: np.ndarray) -> np.ndarray:
        return np.where(np.abs(self.point) < 2e-3, 0.0, np.minimum(self.point, upper))


class MovingAverage(InOut):
    """From an interior point to a mean of the last LP solutions. It stays inside, where a block's duals are unique."""

    def __init__(self, start: np.ndarray) -> None:
        super().__init__(start)
        self.pull, self.recent = 1.0, deque[np.ndarray](maxlen=4)

    def moved(self, own: np.ndarray, best: np.ndarray | None, upper: np.ndarray) -> np.ndarray:
        mean = np.average(self.recent, 0, 2.0 ** np.arange(len(self.recent))) if self.recent else own
        point = mean + self.pull * (self.start - mean)
        self.recent.append(own)
        self.pull = max(self.pull / 2, 1e-3)
        return point


class TowardsIncumbent(InOut):
    """From the model's own centre towards the incumbent, as the cuts that prove it optimal are tight there."""

    def __init__(self, start: np.ndarray) -> None:
        super().__init__(start)
        self.pull = 0.5
        self.trail: np.ndarray | None = None

    def weight(self, stabilise: float) -> float:
        return 1 - (1 - stabilise) ** 4

    def moved(self, own: np.ndarray, best: np.ndarray | None, upper: np.ndarray) -> np.ndarray:
        self.pull = max(0.8 * self.pull, 1e-3)
        self.trail = own if self.trail is None else 0.8 * self.trail + 0.2 * own
        known = self.trail if best is None else 0.75 * best + 0.25 * self.trail
        return np.minimum(self.pull * self.start + (1 - self.pull) * known, upper)
