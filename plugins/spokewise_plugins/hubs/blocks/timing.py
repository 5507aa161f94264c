"""How long routes take, and how long they may."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise_plugins.hubs.blocks.loads import COLLECTION, TRANSFER

MARGIN = 1 + 1e-9
"""A limit on a route is met within this factor."""

NEVER = 1e140
"""A time that no route takes, but one over a removed leg."""


@attrs.frozen(eq=False, slots=False)
class Timing:
    """A route takes `time[i,k] + handling[k] + time[l,j]`, and if k ≠ l also `factor · time[k,l] + handling[l]`.

    Attributes:
        promise: for each pair, the time past which a route is late. Without it, none is.
        deadline: for each pair, the time past which a route may not be used.
    """

    time: np.ndarray
    handling: np.ndarray
    factor: float = 1.0
    promise: np.ndarray | None = None
    deadline: np.ndarray | None = None

    def within(self, deadline: np.ndarray | float) -> Timing:
        """The same, with no route allowed past this deadline either."""
        tighter = np.minimum(deadline, np.full(self.time.shape, NEVER) if self.deadline is None else self.deadline)
        return attrs.evolve(self, deadline=tighter)

    def of(self, pair: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The times of routes. One without hubs goes non-stop."""
        (i, j), time, handling = np.divmod(pair, len(self.time)), self.time, self.handling
        onward = np.where(first == second, 0.0, self.factor * time[first, second] + handling[second])
        return np.where(first < 0, time[i, j], time[i, first] + handling[first] + onward + time[second, j])

    def past(self, limit: np.ndarray | None, pair: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Marks the routes that take longer than their pair's `promise` or `deadline`."""
        return np.zeros(len(pair), bool) if limit is None else self.of(pair, first, second) > limit.take(pair) * MARGIN

    @cached_property
    def arcs(self) -> np.ndarray:
        """The times as legs × nodes × nodes."""
        arcs = np.array([self.time] * 4)
        arcs[COLLECTION] += self.handling
        arcs[TRANSFER] = (self.factor * self.time + self.handling) * ~np.eye(len(self.time), dtype=bool)
        return arcs

    @cached_property
    def binding(self) -> np.ndarray | None:
        """The deadline, unless every pair would keep it even on its slowest three legs."""
        if self.deadline is None:
            return None
        slowest = self.arcs[COLLECTION].max(1)[:, None] + self.arcs[TRANSFER].max() + self.time.max(0)
        return None if (slowest <= self.deadline).all() else self.deadline

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The promise and the deadline as kernels compare with them: finite, and with the margin."""
        none = np.full(self.time.shape, NEVER)
        promise, deadline = (none if one is None else one * MARGIN for one in (self.promise, self.deadline))
        return np.minimum(promise, none), np.minimum(deadline, none)
