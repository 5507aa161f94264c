"""An Answer is an audited solution in its setting. Models and handlers describe it for the result file."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise.base.clock import Unstoppable, interruptible
from spokewise.base.errors import AuditError
from spokewise.data.instance import Instance
from spokewise.problem.block import Block, Plan, Weights
from spokewise.problem.problem import Problem, Solution
from spokewise.solving.pricing import Pricer

if TYPE_CHECKING:
    from spokewise.problem.terms import Term
    from spokewise.solving.context import Context


@attrs.frozen(eq=False)
class Case:
    """One scenario: the model's own problem there, and the audited plans and outputs of that problem's blocks."""

    probability: float
    instance: Instance
    problem: Problem
    solution: Solution

    @property
    def block(self) -> Block:
        """The first block."""
        return self.problem.blocks[0]

    @property
    def plan(self) -> Plan:
        """The first block's plan."""
        return self.solution.plans[self.block]

    def value(self, objective: str) -> float:
        """An objective in this scenario, in the sense that users see."""
        goal = self.problem.objectives[objective]
        return goal.sign * self.solution.value(goal.loss)


@attrs.frozen(eq=False, slots=False)
class Answer:
    """A design with its recourse.

    Attributes:
        study: the `Study` that was solved. It holds the plugins that describe answers, so its class comes later.
        problem: the problem under every handler, to which `solution` belongs.
        spare: plans that `solution` lacks and that took a solver to find. They are saved, so `verify` needs none.
    """

    study: Any
    problem: Problem
    solution: Solution
    context: Context
    spare: dict[str, Plan] = attrs.field(factory=dict)

    @property
    def instance(self) -> Instance:
        """The instance, with no scenario applied."""
        return self.study.instance

    @property
    def x(self) -> np.ndarray:
        """The design."""
        return self.solution.x

    def __getitem__(self, name: str) -> np.ndarray:
        """The values of a family of design variables."""
        return self.x[self.problem.design[name]]

    @cached_property
    def cases(self) -> list[Case]:
        """The scenarios that the handlers reached, with probabilities that sum to 1. Without handlers there is one."""
        leaves: dict[Any, tuple[Instance, Problem]] = self.study.leaves
        depth = max(map(len, leaves), default=0)
        found = [(self._chance(leaves[path][0]), *leaves[path]) for path in leaves if len(path) == depth]
        found = [leaf for leaf in found if leaf[0] > 0]
        total = sum(chance for chance, *_ in found)
        cases: list[Case] = []
        for chance, instance, problem in interruptible(found):
            if split := self.study.splits.get(instance.case):
                cases += [attrs.evolve(one, probability=one.probability * chance / total) for one in split(self)]
            else:
                cases.append(self.case(instance, chance / total, problem))
        return cases or [self.case(self.instance)]

    @cached_property
    def nominal(self) -> Case | None:
        """The design on the data as read, or None if it has no recourse there."""
        try:
            return self.case(self.instance, key="nominal" if self.study.handlers else "")
        except AuditError:
            return None

    def mean(self, of: Callable[[Case], Any]) -> Any:
        """The expectation over `cases` of a number or an array."""
        return sum(case.probability * of(case) for case in interruptible(self.cases))

    def value(self, term: Term) -> float:
        """The value of a term over the solution's blocks, or over blocks that a handler has wrapped in those."""

        def of(block: Block, weights: Weights) -> float:
            outputs = self.solution.outputs.get(block) or block.audit(self.x, self._known[block])
            return sum(weight * outputs[name] for name, weight in weights.items())

        return term.value(self.x, of)

    def case(self, instance: Instance, probability: float = 1.0, problem: Problem | None = None, key: str = "") -> Case:
        """The design on an instance, which `key` tells from others. Raises AuditError if it has no recourse there."""
        problem = problem or self.study.formulate(instance)
        plans = {block: self._known[block] for block in problem.blocks if block in self._known}
        if (
            problem.blocks
            and len(plans) == len(problem.blocks)
            and all(block in self.solution.outputs for block in plans)
        ):
            return Case(probability, instance, problem, self.solution)
        if fault := problem.design.fault(self.x):
            raise AuditError(fault)
        pricer = Pricer(problem, self.context.solver, Unstoppable())
        for objective in problem.objectives.values():
            for block, weights in objective.loss.uses():
                if block in plans:
                    continue
                name = f"{key}{instance.case}{problem.blocks.index(block)}"
                direct = name not in self.spare and block.price(self.x, weights) is not None
                if name in self.spare:
                    plans[block] = self.spare[name]
                elif (self.context.replay and not direct) or (plan := pricer.plan(block, weights, self.x)) is None:
                    raise AuditError("the design has no recourse")
                else:
                    plans[block] = plan if direct else self.spare.setdefault(name, plan)
        return Case(probability, instance, problem, pricer.solution(self.x, plans))

    @cached_property
    def _known(self) -> Mapping[Block, Plan]:
        known, waiting = dict(self.solution.plans), list(self.solution.plans.items())
        while waiting:
            block, plan = waiting.pop()
            inner = [pair for pair in block.unwrap(plan).items() if pair[0] not in known]
            known.update(inner)
            waiting += inner
        return known

    @staticmethod
    def _chance(instance: Instance) -> float:
        return math.prod(instance.scenarios[key][k].probability for key, k in instance.case)
