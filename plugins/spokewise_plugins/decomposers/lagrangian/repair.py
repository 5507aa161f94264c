"""From relaxed designs to solutions: price them, and solve the true problem with most of one fixed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise import INF, Context, Outcome, Search

if TYPE_CHECKING:
    from spokewise import Clock


class Repair:
    """Offers solutions to a search. `context` holds the decomposer for the restricted problems."""

    def __init__(self, search: Search, context: Context, free: int) -> None:
        self.search, self.context, self.free = search, context, free
        self.columns, self._tried = search.problem.design.leading, set[bytes]()
        self._rng = context.rng("repair")

    def price(self, x: np.ndarray, clock: Clock) -> None:
        """Offer a relaxed design. Where that takes more than pricing each block, keep only its leading variables."""
        problem = self.search.problem
        alone = len(self.columns) == len(problem.design) and not problem.coupled
        if alone:
            self.search.offer(x)
        else:
            self._solve(self.columns, np.round(x[self.columns]), clock)

    def around(self, mean: np.ndarray, clock: Clock) -> None:
        """Free the variables that differ most from the mean relaxed design, and go on while that helps.

        Without a solution, ever more are freed.
        """
        search, columns = self.search, self.columns
        search.improve(mean)
        free = min(self.free, len(columns) // 2)
        while not clock.expired:
            before, values = search.value, np.round((mean if search.x is None else search.x)[columns])
            doubt = np.abs(mean[columns] - values) + 0.5 * self._rng.random(len(columns))  # so that repairs differ
            fixed = np.sort(np.argsort(-doubt)[free:])
            outcome = self._solve(columns[fixed], values[fixed], clock)
            if search.x is None and free < len(columns):
                free = 2 * free + 1
            elif not search.value < before:
                if not len(fixed) and outcome and outcome.status == "infeasible":
                    search.prove(INF)
                return

    def _solve(self, columns: np.ndarray, values: np.ndarray, clock: Clock) -> Outcome | None:
        search, key = self.search, columns.tobytes() + (values + 0.0).tobytes()
        if key in self._tried:
            return None
        self._tried.add(key)
        problem = attrs.evolve(search.problem, design=search.problem.design.fix(columns, values))
        outcome = attrs.evolve(self.context, clock=clock).solve(problem, [] if search.x is None else [search.x])
        search.counts["repairs"] += 1
        search.unbounded |= outcome.status == "unbounded"
        if outcome.x is not None:
            search.offer(outcome.x, outcome.plans or None)
        return outcome
