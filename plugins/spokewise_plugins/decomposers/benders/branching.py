"""Which variable to branch on: by priority, then by pseudo-costs that strong branching starts off."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spokewise import INF, SolverError

if TYPE_CHECKING:
    from spokewise_plugins.decomposers.benders.master import Point
    from spokewise_plugins.decomposers.benders.relaxation import Relaxation
    from spokewise_plugins.decomposers.benders.tree import Node

TRIALS, ROUGH_TRIALS = 4, 2
"""The most variables that are tried at one node, by the simplex method and by PDHG."""


class Branching:
    """Keeps, for each variable and direction, how much a unit step has raised the bound."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.design = relaxation, relaxation.design
        self.gains, self.counts = np.zeros((2, 2, relaxation.size))

    def learn(self, node: Node | None, point: Point) -> None:
        """Record what the branch to a node achieved."""
        if node is not None and node.branch is not None:
            column, step, before = node.branch
            self._record(column, step, point.bound - before)

    def choose(self, point: Point, lower: np.ndarray, upper: np.ndarray) -> tuple[int, tuple[float, float]]:
        """A variable that is not fixed, or -1, and the bounds known for its two branches."""
        x, columns = point.x[: self.relaxation.size], self.fractional(point, lower, upper)
        if not len(columns):
            return self.first_free(x, lower, upper), (-INF, -INF)
        steps = np.stack([x[columns] % 1, 1 - x[columns] % 1])
        counts, usual = self.counts[:, columns], (self.gains.sum(1) + 1e-3) / (self.counts.sum(1) + 1e-3)
        guesses = usual[:, None] * self._sizes(columns)
        rises = steps * np.where(counts > 0, self.gains[:, columns] / np.maximum(counts, 1), guesses)
        known = np.full(steps.shape, -INF)
        order = np.argsort(-_score(rises), kind="stable")
        trials = (TRIALS if point.exact else ROUGH_TRIALS) * (len(columns) > 1)
        for k in order[: 2 * TRIALS][counts.min(0)[order[: 2 * TRIALS]] == 0][:trials]:
            j = columns[k]
            for side, (low, high) in enumerate(((lower[j], np.floor(x[j])), (np.ceil(x[j]), upper[j]))):
                known[side, k], value = self._trial(j, low, high, lower, upper, once=True)
                rises[side, k] = min(value, self.relaxation.cutoff, point.value + 1e4) - point.value
                self._record(j, (2 * side - 1) * steps[side, k], rises[side, k])
            if known[:, k].max() >= self.relaxation.cutoff:
                return int(j), (known[0, k], known[1, k])
        k = int(_score(rises).argmax())
        return int(columns[k]), (known[0, k], known[1, k])

    def fractional(self, point: Point, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Of the free variables that are fractional beyond the solution's accuracy, those of the highest priority."""
        design, size = self.design, self.relaxation.size
        x, free = point.x[:size], design.integer & (lower[:size] < upper[:size])
        columns = np.flatnonzero(free & (np.abs(x - np.round(x)) > (1e-6 if point.exact else 0.002)))
        return columns[design.priority[columns] == design.priority[columns].max()] if len(columns) else columns

    def first_free(self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> int:
        """A variable of the highest priority that is not fixed, if possible one that `x` uses, or -1."""
        size = self.relaxation.size
        free = self.design.integer & (lower[:size] < upper[:size])
        return int(np.argmax(np.where(free, self.design.priority + 1.0 * (x[:size] > 0), -INF))) if free.any() else -1

    def probe(self, point: Point, lower: np.ndarray, upper: np.ndarray) -> None:
        """Fix to 0, in place, each leading variable that lifts the LP past the cutoff when it is 1."""
        relaxation, columns = self.relaxation, self.design.leading
        for j in columns[relaxation.binary[columns] & (point.x[columns] < 1e-6) & (upper[columns] == 1)]:
            if (bound := self._trial(j, 1, 1, lower, upper)[0]) >= relaxation.cutoff:
                relaxation.frontier.discard(max(bound / relaxation.scale, relaxation.search.cutoff))
                upper[j] = 0
                self.design.propagate(lower, upper)
                relaxation.search.counts["probed out"] += 1

    def _sizes(self, columns: np.ndarray) -> np.ndarray:
        """How much each variable is likely to matter, beside the largest. An allocation matters as its cost does."""
        cost = np.abs(self.relaxation.master.cost[columns])
        return cost / cost.max() if (self.design.parent[columns] >= 0).all() and cost.any() else np.ones(len(columns))

    def _trial(
        self, column: int, low: float, high: float, lower: np.ndarray, upper: np.ndarray, once: bool = False
    ) -> tuple[float, float]:
        """The bound and the value of the LP with new bounds on one variable."""
        lower, upper, master = lower.copy(), upper.copy(), self.relaxation.master
        lower[column], upper[column] = low, high
        self.design.propagate(lower, upper)
        master.restrict(lower, upper)
        try:
            found = master.solve(self.relaxation.cutoff, 0.05, once)
        except SolverError:
            return -INF, 0.0
        return (INF, INF) if found is None else (found.bound, found.value)

    def _record(self, column: int, step: float, rise: float) -> None:
        if abs(step) > 1e-6 and np.isfinite(rise):
            self.gains[int(step > 0), column] += max(rise, 0) / abs(step)
            self.counts[int(step > 0), column] += 1


def _score(rises: np.ndarray) -> np.ndarray:
    return np.maximum(rises, 1e-6).prod(0)
