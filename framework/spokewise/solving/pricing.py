"""The exact loss of a given design: by each block's shortcut, by its LP, or by one program where blocks are coupled."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise.base.clock import Clock, interruptible
from spokewise.base.errors import AuditError, Stopped
from spokewise.problem.block import Block, Plan, Weights
from spokewise.problem.linear import INF
from spokewise.problem.problem import Direction, Problem, Solution, direction
from spokewise.solving.priced import Priced

if TYPE_CHECKING:
    from collections.abc import Callable

    from spokewise.solving.coupled import CoupledPricer
    from spokewise.solving.subproblem import Subproblem


@attrs.frozen(eq=False)
class _Attempt:
    """What `Subproblem.attempt` gave."""

    value: float
    y: np.ndarray | None
    ended: bool


class Pricer:
    """Prices designs of one problem, keeping the LPs warm. It raises Stopped only from inside a solver."""

    def __init__(self, problem: Problem, solver: str = "cbc", clock: Clock | None = None) -> None:
        self.problem, self.solver, self.clock = problem, solver, clock or Clock()
        self._subproblems: dict[tuple[Block, Direction], Subproblem] = {}
        self._design, self._attempts = b"", dict[tuple[Block, Direction], _Attempt]()

    def least(self, block: Block, weights: Weights, x: np.ndarray) -> float:
        """The least weighted sum of one block's outputs at a design: inf if it has no recourse."""
        value = block.price(x, weights)
        if value is None:
            length, way = direction(weights)
            value = length * self._solve(block, way, x).value
        return value

    def plan(self, block: Block, weights: Weights, x: np.ndarray) -> Plan | None:
        """A recourse that attains `least`, or None if there is none."""
        value = block.price(x, weights)
        if value == INF:
            return None
        if value is not None and (plan := block.plan(x, weights)) is not None:
            return plan
        return self._solver_plan(block, weights, x)

    def apart(self, x: np.ndarray) -> dict[tuple[Block, Direction], float] | None:
        """Each block's least value in each of its directions at a design, or None if one has no recourse."""
        least = {}
        for block, ways in self.problem.directions.items():
            for way in ways:
                least[block, way] = self.least(block, dict(way), x)
                if least[block, way] == INF:
                    return None
        return least

    def price(self, x: np.ndarray) -> Priced:
        """The loss of a design that meets the design's own rows, under the best recourse that meets the limits.

        If time runs out on integer recourse, it is the loss under the best recourse so far, where each block has one.
        """
        try:
            self._begin_milps(x)
            least, exact = self.apart(x), True
        except Stopped:
            if self.problem.coupled or (least := self._so_far(x)) is None:
                raise
            exact = False
        if least is None:
            return Priced()

        def of(block: Block, weights: Weights) -> float:
            length, way = direction(weights)
            return length * least[block, way]

        apart = self._judge(x, of)
        if self.problem.coupled and apart.value < INF:
            return attrs.evolve(self._coupled.price(x, apart.size), least=least, by_milp=bool(self._integer))
        # A MILP's solution is kept, or the audit would have to find it again after the time limit.
        found = self._attempts_at(x).items() if not self.problem.coupled else ()
        plans = {key[0]: key[0].plan_from(x, one.y) for key, one in found if key in least and one.y is not None}
        return attrs.evolve(apart, plans=plans, exact=exact, least=least if exact else {}, by_milp=bool(plans))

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
            plans = {**self.price(x).plans, **plans}
        wanted = {block: dict(ways[0]) for block, ways in problem.directions.items()}
        for objective in problem.objectives.values() if every else ():
            for block, weights in objective.loss.uses():
                wanted.setdefault(block, dict(weights))
        outputs = {block: block.audit(x, plan) for block, plan in plans.items()}
        for block, weights in interruptible(wanted.items()):
            if block not in plans:
                plans[block], outputs[block] = self._audited(block, weights, x)
        return Solution(x, plans, outputs)

    def _audited(self, block: Block, weights: Weights, x: np.ndarray) -> tuple[Plan, Mapping[str, float]]:
        """A best plan and its outputs. Where round-off makes a block's own plan miss its price, the LP's is taken."""
        value = block.price(x, weights)
        if value is not None and value < INF and (plan := block.plan(x, weights)) is not None:
            outputs = block.audit(x, plan)
            terms = [weight * outputs[name] for name, weight in weights.items()]
            if sum(terms) - value <= 1e-8 * sum(map(abs, terms)) or block.size() > 1e6:
                return plan, outputs
        if value == INF or (plan := self._solver_plan(block, weights, x)) is None:
            raise AuditError("the design has no recourse")
        return plan, block.audit(x, plan)

    def _solver_plan(self, block: Block, weights: Weights, x: np.ndarray) -> Plan | None:
        y = self._solve(block, direction(weights)[1], x).y
        return None if y is None else block.plan_from(x, y)

    def _judge(self, x: np.ndarray, of: Callable[[Block, Weights], float]) -> Priced:
        problem = self.problem
        for limit in problem.limits:
            if not limit.allows(limit.term.value(x, of), limit.term.size(x, of), problem.tolerance):
                return Priced()
        return Priced(problem.objective.loss.value(x, of), problem.objective.loss.size(x, of))

    def _solve(self, block: Block, way: Direction, x: np.ndarray, patience: Clock | None = None) -> _Attempt:
        """Solve a block's program. Without `patience`, it is solved to the end or Stopped is raised."""
        subproblem, attempts = self._subproblem(block, way), self._attempts_at(x)
        if (known := attempts.get((block, way))) and known.ended:
            return known
        found = _Attempt(*subproblem.attempt(x, self.clock, patience or self.clock))
        if subproblem.program.integer.any():
            attempts[block, way] = known if known and not found.ended and known.value < found.value else found
        if not (found.ended or patience):
            raise Stopped("interrupted" if self.clock.interrupted else "the time limit was reached")
        return found

    def _attempts_at(self, x: np.ndarray) -> dict[tuple[Block, Direction], _Attempt]:
        """What is known of the blocks with integer variables at a design. Only the last design's is kept."""
        if self._subproblems and self._design != (design := x.tobytes()):
            self._design, self._attempts = design, {}
        return self._attempts

    def _begin_milps(self, x: np.ndarray) -> None:
        """Under a time limit, give each block's MILP a share of it first, so that no one leaves the rest without."""
        if self.clock.left == INF or self.problem.coupled or len(self.problem.directions) < 2:
            return
        todo = [(block, way) for block, way in self._integer if block.price(x, dict(way)) is None]
        for _ in range(2):  # the second time, those that are still without a recourse
            for done, (block, way) in enumerate(todo):
                found = self._solve(block, way, x, self.clock.share(0.6 / (len(todo) - done)))
                if found.ended and found.value == INF:
                    return
            todo = [key for key in todo if self._attempts.get(key, found).y is None]

    def _so_far(self, x: np.ndarray) -> dict[tuple[Block, Direction], float] | None:
        """Each block's value under the best recourse that is known without a solver, or None if one has none."""
        attempts, values = self._attempts_at(x), {}
        if not attempts:
            return None
        for block, (way,) in self.problem.directions.items():
            value = attempts[block, way].value if (block, way) in attempts else block.price(x, dict(way))
            if value is None or value == INF:
                return None
            values[block, way] = value
        return values

    @cached_property
    def _integer(self) -> list[tuple[Block, Direction]]:
        return [(block, ways[0]) for block, ways in self.problem.directions.items() if block.integer]

    def _subproblem(self, block: Block, way: Direction) -> Subproblem:
        from spokewise.solving.subproblem import Subproblem

        if (block, way) not in self._subproblems:
            if len(self._subproblems) >= 2000:  # each holds a solver model
                self._subproblems.popitem()
            self._subproblems[block, way] = Subproblem(block, dict(way), self.solver)
        return self._subproblems[block, way]

    @cached_property
    def _coupled(self) -> CoupledPricer:
        from spokewise.solving.coupled import CoupledPricer

        return CoupledPricer(self.problem, self.solver, self.clock, self.audit)
