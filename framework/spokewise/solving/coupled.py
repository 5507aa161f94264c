"""The best recourse for a design whose blocks trade their outputs off, from the extensive form at that design."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from spokewise.base.clock import Clock
from spokewise.base.errors import SolverError
from spokewise.problem.block import Block, Plan
from spokewise.problem.extensive import Extensive
from spokewise.problem.linear import INF, Program, Rows
from spokewise.problem.problem import CLEARANCE, Problem
from spokewise.solver import MilpSolution, solve_milp
from spokewise.solving.priced import Priced

EXCLUDED = 12
"""The most solutions that are ruled out one by one, as they hold only within the solver's tolerances."""


class CoupledPricer:
    """Prices designs by one program over all the blocks. `audit` gives the true loss of what the solver finds."""

    def __init__(
        self, problem: Problem, solver: str, clock: Clock, audit: Callable[[np.ndarray, Mapping[Block, Plan]], Priced]
    ) -> None:
        self.problem, self.solver, self.clock, self.audit = problem, solver, clock, audit
        self._forms: dict[float, Extensive] = {0.0: Extensive.of(problem, clock)}

    def price(self, x: np.ndarray, size: float) -> Priced:
        """The loss of a design, given a guess at its size. A guess that is far too low is corrected."""
        for _ in range(4):
            whole = self._form(size)
            priced = self._discrete(whole, x) if self.problem.discrete else self._continuous(whole, x)
            if whole is self._forms[0.0] or priced.size <= 10 * size:
                break
            size = priced.size
        return priced

    def _form(self, size: float) -> Extensive:
        """The extensive form, with coefficients capped if they would drown a loss of this size."""
        if not 0 < size < self._forms[0.0].coefficients[1] / 1e4:
            return self._forms[0.0]
        if (size := 10 ** np.ceil(np.log10(size))) not in self._forms:
            self._forms[size] = Extensive.of(self.problem, self.clock, size)
        return self._forms[size]

    def _continuous(self, whole: Extensive, x: np.ndarray) -> Priced:
        """A limit that holds only by the solver's tolerance is tightened."""
        for margin in (0.0, 1e-8, 1e-7, 1e-6, 1e-5):
            found, priced = self._solve(whole, _fixed(whole.cleared(-margin), np.arange(len(x)), x))
            if found.x is None or priced.value < INF:
                return priced
        raise SolverError("the solver's recourse for a design fails the audit")

    def _discrete(self, whole: Extensive, x: np.ndarray) -> Priced:
        """Solve with the limits loosened, and rule out each solution that is not as good as the solver takes it for.

        If that does not end, the best recourse within tightened limits is taken, and the solver's bound is the floor.
        """
        design = np.arange(len(x))
        loose, best = _fixed(whole.cleared(), design, x), Priced()
        chosen = np.flatnonzero(loose.integer & (loose.lower < loose.upper))
        binary = len(chosen) and (loose.lower[chosen] == 0).all() and (loose.upper[chosen] == 1).all()
        for _ in range(EXCLUDED if binary else 1):
            found, priced = self._solve(whole, loose)
            if found.x is not None and priced.value == INF:  # the continuous variables may yet meet the limits
                exact = _fixed(_fixed(whole.program, design, x), chosen, np.round(found.x[chosen]))
                priced = self._solve(whole, exact)[1]
            best = min(best, priced, key=lambda one: one.value)
            if found.x is None or found.status == "stopped" or best.value <= found.value + 1e-9 * best.size:
                return attrs.evolve(best, exact=found.status != "stopped")
            on = found.x[chosen] > 0.5
            no_good = Rows.of(chosen, np.where(on, -1.0, 1.0), lower=1.0 - on.sum())
            loose = attrs.evolve(loose, rows=Rows.stack([loose.rows, no_good]))
        others = [self._solve(whole, _fixed(whole.cleared(share), design, x))[1] for share in (0.0, -50 * CLEARANCE)]
        best = min(best, *others, key=lambda one: one.value)
        return attrs.evolve(best, exact=all(one.exact for one in others), floor=found.bound)

    def _solve(self, whole: Extensive, program: Program) -> tuple[MilpSolution, Priced]:
        """What the solver finds, and its audited loss."""
        found = solve_milp(program, self.solver, 1e-9, self.clock)
        if found.x is None:
            return found, Priced(-INF if found.status == "unbounded" else INF, exact=found.status != "stopped")
        return found, attrs.evolve(self.audit(*whole.split(found.x)), exact=found.status == "optimal")


def _fixed(program: Program, columns: np.ndarray, values: np.ndarray) -> Program:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns] = upper[columns] = values
    return attrs.evolve(program, lower=lower, upper=upper)
