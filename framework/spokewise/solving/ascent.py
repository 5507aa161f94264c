"""Maximising a concave function over a box by the volume algorithm, as a Lagrangian bound needs.

Barahona and Anbil, "The volume algorithm: producing primal solutions with a subgradient method". Steps go from the best
point so far, along a running mean of the supergradients. The same mean of the relaxed solutions tends to a solution of
the LP, which is what to round and to branch on.

`Volume` and `Subgradient` are for loops in Python. A compiled loop calls the three kernels, in either precision.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spokewise.base.jit import kernel
from spokewise.problem.linear import INF, filled

BEST, PACE, FAILURES, STEPS, WEIGHT, PATIENCE = range(6)
"""The entries of the state that `begin` returns."""

SLOWEST = 1e-4
"""The least pace. Shorter steps would all land on one side of the maximum, and spoil the mean solution."""


@kernel
def begin(pace: float, weight: float, patience: float) -> np.ndarray:
    """The state of a new ascent. See `Volume` for the arguments."""
    state = np.zeros(6)
    state[BEST], state[PACE], state[WEIGHT], state[PATIENCE] = -np.inf, pace, weight, patience
    return state


@kernel(fastmath={"reassoc", "contract", "nsz"})
def absorb(
    state: np.ndarray,
    value: float,
    gradient: np.ndarray,
    point: np.ndarray,
    centre: np.ndarray,
    direction: np.ndarray,
) -> float:
    """Take in the value and a supergradient at `point`, and return the weight that they have in the running means."""
    state[STEPS] += 1
    weight = max(state[WEIGHT], 1 / state[STEPS])
    share, onward = point.dtype.type(weight), point.dtype.type(0)
    for k in range(len(point)):
        direction[k] += share * (gradient[k] - direction[k])
    if value > state[BEST]:
        for k in range(len(point)):
            onward += gradient[k] * (point[k] - centre[k])
            centre[k] = point[k]
        state[BEST], state[FAILURES] = value, 0
        if onward > 0:  # still rising at the end of the step
            state[PACE] = min(2.0, 1.1 * state[PACE])
    else:
        state[FAILURES] += 1
        if state[FAILURES] >= state[PATIENCE]:
            state[PACE], state[FAILURES] = max(0.66 * state[PACE], SLOWEST), 0
    return weight


@kernel(fastmath={"reassoc", "contract", "nsz"})
def propose(
    state: np.ndarray,
    target: float,
    centre: np.ndarray,
    direction: np.ndarray,
    scale: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    point: np.ndarray,
) -> float:
    """Write the next point to try, and return the length of the step: 0 if the box blocks every direction."""
    zero = norm = point.dtype.type(0)
    for k in range(len(point)):
        way = direction[k]
        free = ((way > zero) & (centre[k] < upper[k])) | ((way < zero) & (centre[k] > lower[k]))
        norm += scale[k] * way * way if free else zero
    step = point.dtype.type(state[PACE] * max(target - state[BEST], 0.0) / norm if norm > 1e-20 else 0.0)
    for k in range(len(point)):
        moved = centre[k] + step * scale[k] * direction[k]
        moved = moved if moved > lower[k] else lower[k]
        point[k] = moved if moved < upper[k] else upper[k]
    return float(step)


class Volume:
    """Evaluate the function at `point`, `tell` the result, and repeat.

    Args:
        project: applied to each new point, where the set is smaller than the box.
        scale: how far each coordinate moves for a unit of supergradient, relative to the others.
        pace: the first step, as a share of the one that would reach the target if the function were linear.
        weight: of the newest supergradient in the mean.
        patience: the steps shrink after this many in a row that fail.
        least: `done` is set once the pace has fallen to this.

    Attributes:
        best_point: where `best` was found.
        primal: the running mean of the relaxed solutions, if `tell` was given any.
        done: whether little more is to be gained.

    >>> ascent = Volume([0.0, 0.0], lower=0)
    >>> for _ in range(300):
    ...     away = ascent.point - [3, -1]
    ...     ascent.tell(-np.abs(away).sum(), -np.sign(away), target=0.0)
    >>> round(ascent.best, 2), ascent.best_point.round(2).tolist()
    (-1.0, [3.0, 0.0])
    """

    def __init__(
        self,
        start: ArrayLike,
        lower: ArrayLike = -INF,
        upper: ArrayLike = INF,
        project: Callable[[np.ndarray], np.ndarray] | None = None,
        *,
        scale: ArrayLike = 1.0,
        pace: float = 0.1,
        weight: float = 0.05,
        patience: int = 10,
        least: float = SLOWEST,
    ) -> None:
        shape, self._project, self._least = np.shape(start), project or (lambda point: point), least
        self._box = filled(scale, shape), filled(lower, shape), filled(upper, shape)
        self.point = self._project(np.clip(filled(start, shape), *self._box[1:]))
        self.best_point, self._direction = self.point.copy(), np.zeros(len(self.point))
        self.primal: np.ndarray | None = None
        self.done, self._state = False, begin(float(pace), float(weight), float(patience))

    @property
    def best(self) -> float:
        """The largest value so far."""
        return float(self._state[BEST])

    def tell(self, value: float, gradient: ArrayLike, target: float = INF, primal: np.ndarray | None = None) -> None:
        """Move `point`. `target` is a value to aim at, such as the incumbent's, and `primal` the relaxed solution."""
        slopes = filled(gradient, np.shape(gradient))
        weight = absorb(self._state, float(value), slopes, self.point, self.best_point, self._direction)
        if primal is not None:
            self.primal = primal.astype(float) if self.primal is None else self.primal + weight * (primal - self.primal)
        aim = float(target) if target < INF else self.best + 0.1 * (abs(self.best) or 1.0)
        point = np.empty_like(self.point)
        step = self._propose(float(value), slopes, aim, point)
        self.point, self.done = self._project(point), step == 0 or self._state[PACE] <= self._least

    def _propose(self, value: float, gradient: np.ndarray, target: float, point: np.ndarray) -> float:
        return propose(self._state, target, self.best_point, self._direction, *self._box, point)


class Subgradient(Volume):
    """Polyak's steps: from the last point, along its supergradient, with the pace halved when patience runs out."""

    def __init__(self, *box: Any, pace: float = 2.0, patience: int = 2, least: float = 1e-3, **options: Any) -> None:
        super().__init__(*box, pace=pace, patience=0x7FFFFFFF, least=least, **options)
        self._pace, self._patience = pace, patience

    def _propose(self, value: float, gradient: np.ndarray, target: float, point: np.ndarray) -> float:
        if self._state[FAILURES] >= self._patience:
            self._pace, self._state[FAILURES] = self._pace / 2, 0
        self._state[PACE] = self._pace
        return propose(self._state, target + self.best - value, self.point, gradient, *self._box, point)
