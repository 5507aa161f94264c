"""The exact loss of a given design: by each block's shortcut, by its LP, or by one program where blocks are coupled."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise.base.clock import Clock
from spokewise.base.errors import AuditError, SolverError
from spokewise.problem.block import Block, Plan, Weights
from spokewise.problem.linear import INF
from spokewise.problem.problem import CLEARANCE, Direction, Problem, Solution, direction

if TYPE_CHECKING:
    from collections.abc import Callable

    from spokewise.problem.extensive import Extensive
    from spokewise.solving.subproblem import Subproblem


@attrs.frozen(eq=False)
class Priced:
    """A design's loss and its `Term.size`, with the plans that were found on the way. The default is infeasible.

    Attributes:
        exact: false if time ran out, so that a better recourse may exist.
    """

    value: float = INF
    size: float = 0.0
    plans: Mapping[Block, Plan] = attrs.field(factory=dict)
    exact: bool = True


class Pricer:
    """Prices designs of one problem, keeping the LPs warm. It raises Stopped only from inside a solver."""

    def __init__(self, problem: Problem, solver: str = "cbc", clock: Clock | None = None) -> None:
        self.problem, self.solver, self.clock = problem, solver, clock or Clock()
        self._subproblems: dict[tuple[Block, Direction], Subproblem] = {}

    def least(self, block: Block, weights: Weights, x: np.ndarray) -> float:
        """The least weighted sum of one block's outputs at a design: inf if it has no recourse."""
        value = block.price(x, weights)
        if value is None:
            length, way = direction(weights)
            value = length * self._subproblem(block, way).solve(x, self.clock)[0]
        return value

    def plan(self, block: Block, weights: Weights, x: np.ndarray) -> Plan | None:
        """A recourse that attains `least`, or None if there is none."""
        value = block.price(x, weights)
        if value == INF:
            return None
        if value is not None and (plan := block.plan(x, weights)) is not None:
            return plan
        y = self._subproblem(block, direction(weights)[1]).solve(x, self.clock)[1]
        return None if y is None else block.plan_from(x, y)

    def price(self, x: np.ndarray) -> Priced:
        """The loss of a design that meets the design's own rows, under the best recourse that meets the limits."""
        least: dict[tuple[Block, Direction], float] = {}
        for block, ways in self.problem.directions.items():
            for way in ways:
                least[block, way] = self.least(block, dict(way), x)
                if least[block, way] == INF:
                    return Priced()

        def of(block: Block, weights: Weights) -> float:
            length, way = direction(weights)
            return length * least[block, way]

        apart = self._judge(x, of)
        return self._jointly(x) if self.problem.coupled and apart.value < INF else apart

    def audit(self, x: np.ndarray, plans: Mapping[Block, Plan]) -> Priced:
        """The loss of a design under given plans, or inf if they break a row or a limit."""
        try:
            solution = self.solution(x, plans, every=False)
        except AuditError:
            return Priced()
        return attrs.evolve(self._judge(x, solution.of), plans=solution.plans)

    def solution(self, x: np.ndarray, plans: Mapping[Block, Plan], every: bool = True) -> Solution:
        """Complete the plans, for `every` objective or just the first, and audit them."""
        problem, plans = self.problem, dict(plans)
        if problem.coupled and any(block not in plans for block in problem.directions):
            plans = {**self._jointly(x).plans, **plans}
        wanted = {block: dict(ways[0]) for block, ways in problem.directions.items()}
        for objective in problem.objectives.values() if every else ():
            for block, weights in objective.loss.uses():
                wanted.setdefault(block, dict(weights))
        for block, weights in wanted.items():
            if block not in plans:
                if (plan := self.plan(block, weights, x)) is None:
                    raise AuditError("the design has no recourse")
                plans[block] = plan
        return Solution(x, plans, {block: block.audit(x, plan) for block, plan in plans.items()})

    def _judge(self, x: np.ndarray, of: Callable[[Block, Weights], float]) -> Priced:
        problem = self.problem
        for limit in problem.limits:
            if not limit.allows(limit.term.value(x, of), limit.term.size(x, of), problem.tolerance):
                return Priced()
        return Priced(problem.objective.loss.value(x, of), problem.objective.loss.size(x, of))

    def _subproblem(self, block: Block, way: Direction) -> Subproblem:
        from spokewise.solving.subproblem import Subproblem

        if (block, way) not in self._subproblems:
            if len(self._subproblems) >= 2000:  # each holds a solver model
                self._subproblems.popitem()
            self._subproblems[block, way] = Subproblem(block, dict(way), self.solver)
        return self._subproblems[block, way]

    @cached_property
    def _extensive(self) -> Extensive:
        from spokewise.problem.extensive import Extensive

        return Extensive.of(self.problem, self.clock)

    def _jointly(self, x: np.ndarray) -> Priced:
        """Solve the extensive form at this design. A limit that holds only by the solver's tolerance is tightened."""
        from spokewise.solver import solve_milp

        whole = self._extensive
        lower, upper = whole.program.lower.copy(), whole.program.upper.copy()
        lower[: len(x)] = upper[: len(x)] = x

        def solve(share: float) -> Priced | None:
            """None if the recourse that the solver finds fails the audit."""
            program = attrs.evolve(whole.cleared(share), lower=lower, upper=upper)
            found = solve_milp(program, self.solver, 1e-9, self.clock)
            if found.x is None:
                return Priced(-INF if found.status == "unbounded" else INF, exact=found.status != "stopped")
            priced = self.audit(x, whole.split(found.x)[1])
            return attrs.evolve(priced, exact=found.status == "optimal") if priced.value < INF else None

        if self.problem.discrete and len(whole.units):
            if loose := solve(CLEARANCE):
                return loose
            if found := list(filter(None, [solve(0.0), solve(-50 * CLEARANCE)])):
                return attrs.evolve(min(found, key=lambda one: one.value), exact=all(one.exact for one in found))
        for margin in (0.0, 1e-8, 1e-7, 1e-6, 1e-5):
            if priced := solve(-margin):
                return priced
        raise SolverError("the solver's recourse for a design fails the audit")
