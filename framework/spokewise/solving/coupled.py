"""The best recourse for a design whose blocks trade their outputs off, from the extensive form at that design."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping

import attrs
import numpy as np

from spokewise.base.clock import Clock
from spokewise.base.errors import AuditError, SolverError
from spokewise.problem.block import Block, Plan, Weights
from spokewise.problem.extensive import Extensive
from spokewise.problem.linear import INF, Program, Rows
from spokewise.problem.problem import CLEARANCE, Problem, Solution
from spokewise.problem.terms import Term
from spokewise.solver import MilpSolution, solve_milp
from spokewise.solving.priced import Priced

EXCLUDED = 20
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
        if not self.problem.discrete:
            return self._continuous(self._forms[0.0], x)
        for _ in range(4):
            priced = self._discrete(whole := self._form(size), x)
            if whole is self._forms[0.0] or priced.size <= 10 * size:
                break
            size = priced.size
        return priced

    def _form(self, size: float) -> Extensive:
        """The extensive form, with coefficients capped if they would drown a loss of this size."""
        if not 0 < size < self._forms[0.0].coefficients[1] / 100:
            return self._forms[0.0]
        if (size := 4 ** np.ceil(np.log2(size) / 2)) not in self._forms:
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
            culprits = chosen
            if found.x is not None and priced.value == INF:  # the other variables may yet meet the limits
                culprits = np.intersect1d(chosen, self._culprits(whole, found.x))
                exact = _fixed(_fixed(whole.program, design, x), culprits, np.round(found.x[culprits]))
                priced = self._solve(whole, exact)[1]
            best = min(best, priced, key=lambda one: one.value)
            if found.x is None or found.status == "stopped" or best.value <= found.value + 1e-9 * best.size:
                return attrs.evolve(best, exact=found.status != "stopped")
            on = found.x[culprits] > 0.5
            no_good = Rows.of(culprits, np.where(on, -1.0, 1.0), lower=1.0 - on.sum())
            loose = attrs.evolve(loose, rows=Rows.stack([loose.rows, no_good]))
        others = [self._solve(whole, _fixed(whole.cleared(share), design, x))[1] for share in (0.0, -50 * CLEARANCE)]
        best = min(best, *others, key=lambda one: one.value)
        return attrs.evolve(best, exact=all(one.exact for one in others), floor=found.bound)

    def _culprits(self, whole: Extensive, solution: np.ndarray) -> np.ndarray:
        """The columns of the blocks that break a limit whatever the others do, or all if no limit is broken."""
        x, plans = whole.split(solution)
        with contextlib.suppress(AuditError):
            of = Solution(x, plans, {block: block.audit(x, plan) for block, plan in plans.items()}).of
            for limit in self.problem.limits:
                if not limit.allows(limit.term.value(x, of), limit.term.size(x, of), self.problem.tolerance):
                    return np.concatenate([np.empty(0, int), *(whole.columns[b] for b in _binding(limit.term, x, of))])
        return np.arange(len(solution))

    def _solve(self, whole: Extensive, program: Program) -> tuple[MilpSolution, Priced]:
        """What the solver finds, and its audited loss."""
        found = solve_milp(program, self.solver, 1e-9, self.clock)
        if found.x is None:
            return found, Priced(-INF if found.status == "unbounded" else INF, exact=found.status != "stopped")
        return found, attrs.evolve(self.audit(*whole.split(found.x)), exact=found.status == "optimal")


def _binding(term: Term, x: np.ndarray, of: Callable[[Block, Weights], float]) -> Iterator[Block]:
    """The blocks that have a weight in a subgradient of the term."""
    yield from term.flat.blocks
    for _, node in term.flat.convex:
        slopes = node.slopes(np.array([child.value(x, of) for child in node.children]))
        for child in itertools.compress(node.children, slopes):
            yield from _binding(child, x, of)


def _fixed(program: Program, columns: np.ndarray, values: np.ndarray) -> Program:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns] = upper[columns] = values
    return attrs.evolve(program, lower=lower, upper=upper)
