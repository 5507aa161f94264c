"""The proximal bundle method: step to the top of the recent planes, less a charge for the distance moved.

It takes fewer rounds than steps along subgradients, which pays where each round is a MILP.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from spokewise import INF

MOST_PLANES = 100
PRECISION = 1e-4
"""The method is done when a long step promises less than this share of the value."""


class Bundle:
    """Maximises a concave function. It is used like `spokewise.ascent.Volume`, and has the same attributes.

    >>> ascent = Bundle(np.zeros(2), lower=0)
    >>> while not ascent.done:
    ...     away = ascent.point - [3, -1]
    ...     ascent.tell(-np.abs(away).sum(), -np.sign(away), 0.0, away)
    >>> round(ascent.best, 4), ascent.best_point.round(4).tolist()
    (-1.0, [3.0, 0.0])
    """

    def __init__(
        self,
        start: np.ndarray,
        lower: ArrayLike = -INF,
        upper: ArrayLike = INF,
        project: Callable[[np.ndarray], np.ndarray] = lambda point: point,
    ) -> None:
        self._inside = lambda point: np.clip(project(point.copy()), lower, upper)
        self.point = self.best_point = self._inside(start)
        self.best, self.done = -INF, False
        self.primal: np.ndarray | None = None
        self._planes: list[tuple[float, np.ndarray, np.ndarray]] = []  # the value at 0, the slopes, the solution
        self._reach = self._longest = self._promised = 0.0
        self._failures, self._normal = 0, np.zeros(len(start))

    def tell(self, value: float, gradient: np.ndarray, target: float, primal: np.ndarray) -> None:
        """Move `point`. `target` is above the maximum, and sets the length of the first step."""
        value = float(value)
        self._planes.append((value - float(gradient @ self.point), gradient, primal))
        if self.best == -INF:
            way = target - value if target < INF else 0.1 * abs(value) or 1.0
            self.best, self._reach = value, max(way, 1e-12) / (float(gradient @ gradient) or 1.0)
        elif value - self.best >= 0.1 * self._promised:
            self._reach *= 2.0 if value - self.best >= 0.5 * self._promised else 1.0
            self.best, self.best_point, self._failures = value, self.point, 0
        else:
            self._failures += 1
            above = value + float(gradient @ (self.best_point - self.point)) - self.best
            if self._failures >= 3 and above > self._promised:
                self._reach, self._failures = self._reach / 2, 0
        weights = self._step()
        self._longest = max(self._longest, self._reach)
        if self._promised <= 0.1 * PRECISION * abs(self.best):  # the top, or a long and gentle ridge
            longest, self._reach = self._longest, 10 * self._longest
            weights = self._step()
            self.done, self._reach = self._promised <= PRECISION * abs(self.best), longest
        self._forget(weights)

    def _step(self) -> np.ndarray:
        """Alternate between the best mix of the planes and the push that keeps the step within the set."""
        from scipy.linalg import cholesky, solve_triangular
        from scipy.optimize import nnls

        slopes = np.array([plane[1] for plane in self._planes])
        errors = np.maximum([plane[0] for plane in self._planes] + slopes @ self.best_point - self.best, 0)
        gram = slopes @ slopes.T
        size = gram.diagonal().max() or 1.0
        factor = cholesky(gram / size + 1e-11 * np.eye(len(gram)) + 1, lower=True)
        level = 1.0
        for _ in range(15):
            linear = (errors / self._reach + slopes @ self._normal) / size
            linear -= linear.min()
            # The ones added to the matrix hold the sum of the weights, and `level` is corrected until that is 1.
            for _ in range(4):
                weights = nnls(factor.T, solve_triangular(factor, level - linear, lower=True), maxiter=10_000)[0]
                level += 1 - weights.sum()
                if abs(1 - weights.sum()) < 1e-7:
                    break
            weights /= weights.sum()
            aim = self.best_point + self._reach * (weights @ slopes)
            self.point = self._inside(aim)
            before, self._normal = self._normal, (self.point - aim) / self._reach
            move = self.point - self.best_point
            heights = errors + slopes @ move
            self._promised = float(weights @ heights)
            if heights.min() >= 0.8 * self._promised or np.array_equal(before, self._normal):
                break
        return weights

    def _forget(self, weights: np.ndarray) -> None:
        """Keep the mix, and drop the planes that count least in it."""
        constant, slopes, self.primal = (weights @ np.array(part) for part in zip(*self._planes, strict=True))
        if len(weights) >= MOST_PLANES:
            kept = np.sort(np.argsort(weights, kind="stable")[-MOST_PLANES * 3 // 4 :])
            self._planes = [(float(constant), slopes, self.primal), *(self._planes[k] for k in kept)]
