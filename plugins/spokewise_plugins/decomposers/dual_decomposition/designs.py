"""From the scenarios' designs to one for all, and the extensive form where they cannot settle a node."""

from __future__ import annotations

from collections import Counter
from functools import cached_property

import attrs
import numpy as np

from spokewise import INF, Clock, Search
from spokewise.solver import LinearProgram, MilpSolution, solve_milp
from spokewise.subproblem import Extensive

SOLVER_SHARE = 0.15
"""The most of the time that goes to the solver's search for designs."""


class Designs:
    """Offers designs to a search."""

    def __init__(self, search: Search) -> None:
        self.search, self.design = search, search.problem.design
        self._polished: set[bytes] = set()
        self._began, self._spent, self._tried = search.clock.elapsed, 0.0, Counter[bytes]()

    def between(self, mean: np.ndarray, designs: np.ndarray) -> None:
        """Offer the scenarios' mean design, and the most and the least that any of them wants of each variable.

        The last two are what Watson and Woodruff call slamming. One of them often leaves every recourse feasible.
        """
        for x in (mean, designs.max(0), designs.min(0)):
            self.offer(x)
        self._complete(np.round(mean[self.design.integer]) + 0.0)

    def offer(self, x: np.ndarray) -> None:
        """Offer a point, rounded to the nearest design or else upwards, and improve it if it is nearly the best."""
        search, integer = self.search, self.design.integer
        for whole in (np.round(x), np.ceil(x - 1e-6)):
            if (value := search.offer(design := np.where(integer, whole, x))) < INF:
                while not integer.all() and value - search.value <= 3 * (search.value - search.bound):
                    before, design = value, self._polish(design)
                    if not (value := search.offer(design)) < before - 1e-9 * abs(before):
                        break
                return

    def settle(self, lower: np.ndarray, upper: np.ndarray) -> float:
        """Solve the extensive form within these bounds. Offer its solution and return its bound."""
        return self.search.credible(self._solve(lower, upper, self.search.clock).bound, *self._whole.coefficients)

    def _complete(self, whole: np.ndarray) -> None:
        """Give the solver a little time on the extensive form with these values for the design's integer variables."""
        search, integer, began = self.search, self.design.integer, self.search.clock.elapsed
        seconds = 2.0 ** self._tried[whole.tobytes()]
        if integer.all() or self._spent + seconds > SOLVER_SHARE * (began - self._began):
            return
        fixed = self.design.fix(np.flatnonzero(integer), whole)
        found = self._solve(fixed.lower, fixed.upper, Clock.of(min(seconds, search.clock.left)))
        self._tried[whole.tobytes()] += 1 if found.status == "stopped" else 30
        self._spent += search.clock.elapsed - began

    def _solve(self, lower: np.ndarray, upper: np.ndarray, clock: Clock) -> MilpSolution:
        search, program, width = self.search, self._whole.program, len(self.design)
        lower, upper = np.append(lower, program.lower[width:]), np.append(upper, program.upper[width:])
        found = solve_milp(attrs.evolve(program, lower=lower, upper=upper), search.solver, search.gap / 2, clock)
        search.unbounded |= found.status == "unbounded"
        if found.x is not None:
            search.offer(*self._whole.split(found.x))
        return found

    def _polish(self, x: np.ndarray) -> np.ndarray:
        """The design with the best continuous variables for the integer ones of `x` and of its recourse."""
        if x.tobytes() in self._polished:
            return x
        self._polished.add(x.tobytes())
        search, whole = self.search, self._whole
        values = np.append(x, np.zeros(len(whole.program) - len(x)))
        for block, ways in search.problem.directions.items():
            plan = search.pricer.plan(block, dict(ways[0]), x)
            if plan is None or set(plan) != {"column", "value"}:
                return x
            values[whole.columns[block][plan["column"]]] = plan["value"]
        fixed = np.flatnonzero(whole.program.integer)
        self._lp.set_bounds(fixed, values[fixed], values[fixed])
        found = self._lp.solve(search.clock)
        return whole.split(found.x)[0] if found.status == "optimal" else x

    @cached_property
    def _whole(self) -> Extensive:
        return Extensive.of(self.search.problem, self.search.clock)

    @cached_property
    def _lp(self) -> LinearProgram:
        return LinearProgram.of(self._whole.program, self.search.solver)
