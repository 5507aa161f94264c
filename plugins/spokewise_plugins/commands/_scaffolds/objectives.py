"""A multi-objective method."""

from typing import ClassVar

import attrs

from spokewise import Context, InputError, Limit, MultiObjective, Outcome, Problem, option


@attrs.frozen
class MyPlugin(MultiObjective):
    """Give up a share of the first objective's optimum, to do as well as possible in the second."""

    name: ClassVar[str] = "my-plugin"

    slack: float = option(0.1, help="The share by which the first objective may be worse than its optimum.", minimum=0)

    def solve(self, problem: Problem, context: Context) -> Outcome:
        problem = self.limited(problem)
        if len(problem.objectives) != 2:
            raise InputError("must hold two objectives", place="objectives.names")
        first, second = problem.objectives.values()

        best = context.within("first").solve(problem.aim(first))
        if best.x is None or best.status != "optimal":
            return best
        near = Limit(first.loss, best.value + self.slack * abs(best.value), "slack")
        other = context.within("second").solve(problem.aim(second, [near]), [best.x])
        if other.x is None:
            return attrs.evolve(best, status="feasible", reason=other.reason)
        # Of the designs that tie in the second objective, take the best in the first, so that none dominates it.
        last = context.solve(problem.aim(first, [near, Limit(second.loss, other.value)]), [other.x])
        unproven = last.status == "optimal" and other.status != "optimal"
        return attrs.evolve(last, status="feasible", reason=other.reason) if unproven else last
