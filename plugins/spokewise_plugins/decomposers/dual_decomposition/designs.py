"""From the scenarios' designs to one for all, and the extensive form where they cannot settle a node."""

from __future__ import annotations

from collections import Counter
from functools import cached_property

import attrs
import numpy as np

from spokewise import INF, Clock, Design, Program, Rows, Search
from spokewise.solver import LinearProgram, MilpSolution, solve_milp
from spokewise.subproblem import Extensive
from spokewise.twostage import Family, Solvers
from spokewise_plugins.decomposers.dual_decomposition.fixed_charges import tightened
from spokewise_plugins.decomposers.dual_decomposition.mixture import Mixture
from spokewise_plugins.decomposers.dual_decomposition.scenarios import Scenarios

SOLVER_SHARE = 0.15
"""The most of the time that goes to the solver's search for designs."""

NEAR = 3
"""A design is improved if it is within so many gaps of the best."""

ROUNDS = 8
"""Of the designs that are screened and are not the best, one is priced in so many rounds."""

PATIENT = 5.0
"""The compiled search cannot be stopped, so it gets the extensive form only with so many seconds left."""


class Designs:
    """Offers designs to a search. The points and bounds that it is given end in the values of `tenders`."""

    def __init__(self, search: Search, scenarios: Scenarios) -> None:
        self.search, self.scenarios = search, scenarios
        self.design, self.tenders = search.problem.design, scenarios.tenders
        self._polished, self._priced = set[bytes](), 0
        self._began, self._spent, self._tried = search.clock.elapsed, 0.0, Counter[bytes]()

    def between(self, mixture: Mixture) -> None:
        """Offer the scenarios' mean design, and the most and the least that any of them wants of each variable.

        The last two are what Watson and Woodruff call slamming. One of them often leaves every recourse feasible.
        """
        screen = self.scenarios.split and self.search.x is not None
        central = mixture.neighbours() if screen else (mixture.mean,)
        points = [self._matching(x)[: len(self.design)] for x in (*central, *mixture.extremes())]
        for x in self._screened(points) if screen else points:
            self.offer(x)
        self._complete(np.round(mixture.mean[np.flatnonzero(self.design.integer)]) + 0.0)

    def offer(self, x: np.ndarray) -> None:
        """Offer a point, rounded to the nearest design or else upwards, and improve it if it is nearly the best."""
        search, integer, x = self.search, self.design.integer, x[: len(self.design)]
        for whole in (np.round(x), np.ceil(x - 1e-6)):
            if (value := self._price(design := np.where(integer, whole, x))) < INF:
                while not integer.all() and value - search.value <= NEAR * (search.value - search.bound):
                    before, design = value, self._polish(design)
                    if not (value := self._price(design)) < before - 1e-9 * abs(before):
                        break
                return

    def settle(self, lower: np.ndarray, upper: np.ndarray) -> float:
        """Solve the extensive form within these bounds. Offer its solution and return its bound."""
        return self.search.credible(self._solve(lower, upper, self.search.clock).bound, *self._whole.coefficients)

    def settle_whole(self) -> float:
        """Solve the extensive form by the compiled search, or else by the solver, and return its bound."""
        search, program = self.search, self._whole.program
        if search.clock.left >= PATIENT:
            family = Family(program, np.empty(0, np.int64), np.empty((1, 0)))
            batch = Solvers(family, 0).batch
            member = family.values, np.ones(1), np.arange(2), batch.new_bases(1)
            found = batch.solve(*member, np.empty(0), search.clock, integer=True, solution=True)
            if not len(found.failed):
                if (value := float(found.value[0])) < INF:
                    search.offer(*self._whole.split(found.solution[0]))
                return search.credible(value * (1 - np.sign(value) * 1e-9), *self._whole.coefficients)
        return self.settle(*self._with_tenders(self.design))

    def _screened(self, points: list[np.ndarray]) -> list[np.ndarray]:
        """The best point by the pieces, which price far faster than whole scenarios, if it is worth offering."""
        search, whole = self.search, (np.where(self.design.integer, np.round(x), x) for x in points)
        values = [self.scenarios.value(np.append(x, self.tenders.dot(x))) for x in whole]
        margin = NEAR * (search.value - search.bound) if self._priced * ROUNDS <= search.counts["rounds"] else 0.0
        return [points[np.argmin(values)]] if min(values) < search.value + margin else []

    def _matching(self, x: np.ndarray) -> np.ndarray:
        """The design with the integer variables of `x` that is nearest to it in the shared ones, or else `x`."""
        design, width, shared = self.design, len(self.design), np.flatnonzero(self.scenarios.shared)
        if not len(self.tenders):
            return x
        fixed, count = design.fix(whole := np.flatnonzero(design.integer), np.round(x[whole])), len(shared)
        rows = Rows.stack([Rows.of(np.arange(width)[:, None]), self.tenders]).take(shared)
        rows = attrs.evolve(rows, lower=x[shared], upper=x[shared])
        rows = Rows.stack(
            [design.all_rows(), rows.beside(Rows.of(np.arange(2 * count).reshape(-1, 2), [1, -1]), width)]
        )
        cost = 1.0 * (np.arange(width + 2 * count) >= width)
        bounds = np.append(fixed.lower, np.zeros(2 * count)), np.append(fixed.upper, np.full(2 * count, INF))
        found = LinearProgram.of(Program(cost, *bounds, cost < 0, rows), self.search.solver).solve(self.search.clock)
        return np.clip(found.x[:width], fixed.lower, fixed.upper) if found.status == "optimal" else x

    def _price(self, x: np.ndarray) -> float:
        self._priced += 1
        return self.search.offer(x)

    def _with_tenders(self, design: Design) -> tuple[np.ndarray, np.ndarray]:
        return np.append(design.lower, self.tenders.lower), np.append(design.upper, self.tenders.upper)

    def _complete(self, whole: np.ndarray) -> None:
        """Give the solver a little time on the extensive form with these values for the design's integer variables."""
        search, integer, began = self.search, self.design.integer, self.search.clock.elapsed
        seconds = 2.0 ** self._tried[whole.tobytes()]
        if integer.all() or self._spent + seconds > SOLVER_SHARE * (began - self._began):
            return
        fixed = self.design.fix(np.flatnonzero(integer), whole)
        found = self._solve(*self._with_tenders(fixed), Clock.of(min(seconds, search.clock.left)))
        self._tried[whole.tobytes()] += 1 if found.status == "stopped" else 30
        self._spent += search.clock.elapsed - began

    def _solve(self, lower: np.ndarray, upper: np.ndarray, clock: Clock) -> MilpSolution:
        search, program, width = self.search, self._whole.program, len(self.design)
        rows = Rows.stack([program.rows, attrs.evolve(self.tenders, lower=lower[width:], upper=upper[width:])])
        lower, upper = np.append(lower[:width], program.lower[width:]), np.append(upper[:width], program.upper[width:])
        program = attrs.evolve(program, lower=lower, upper=upper, rows=rows)
        found = solve_milp(program, search.solver, search.gap / 2, clock)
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
        whole = Extensive.of(self.search.problem, self.search.clock)
        return attrs.evolve(whole, program=tightened([whole.program], 0)[0])

    @cached_property
    def _lp(self) -> LinearProgram:
        return LinearProgram.of(self._whole.program, self.search.solver)
