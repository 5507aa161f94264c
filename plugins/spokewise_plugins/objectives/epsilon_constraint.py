"""The front: every sensible trade-off between the objectives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs

from spokewise import INF, Context, InputError, MultiObjective, Outcome, Problem, Table, option

FINE = 1e-9
"""The gap for a complete front. A wider one could pass over a point that is only just better than its neighbour."""

MOST_SOLVES = 100_000


@attrs.frozen
class EpsilonConstraint(MultiObjective):
    """List every non-dominated point once, or an even sample of them."""

    name: ClassVar[str] = "epsilon-constraint"

    points: int | None = option(None, help="Solve at this many even levels. Without it, find every point.", minimum=2)

    def prepare(self, problem: Problem, context: Context) -> None:
        if len(problem.objectives) < 2:
            cause = f"a front needs two objectives or more, and only {next(iter(problem.objectives))} is in play"
            raise InputError(cause, place="objectives.names")
        if (self.points or 1) ** (len(problem.objectives) - 1) > MOST_SOLVES:
            raise InputError(f"would take more than {MOST_SOLVES:,} solves", place="objectives.points")

    def solve(self, problem: Problem, context: Context) -> Outcome:
        from spokewise_plugins.objectives._front import front_of, sample, tiny
        from spokewise_plugins.objectives._steps import Steps
        from spokewise_plugins.objectives._sweep import CONTINUOUS, Sweep

        steps = Steps(self.limited(problem), context, None if self.points else FINE)
        # A limit on the design alone is one exact row, so it is an objective with recourse that is minimised.
        main = next((k for k, goal in enumerate(steps.goals) if any(goal.loss.uses())), 0)
        if self.points:
            points, doubt = sample(steps, main, self.points)
            if not points[0].found:
                return attrs.evolve(points[0].outcome, bound=-INF, front=())
            return front_of(points, steps, main, doubt, problem.tolerance)
        points = []
        for share in (0.3, 1.0):  # first so that no hard solve takes all the time, then with what is left
            for _ in range(1 + len(steps.names)):  # again if a limit had to be made sharper
                sweep, shares = Sweep(steps, main, share), steps.shares.tolist()
                points += (found := sweep.run())
                if found:
                    steps.sharpen(tiny(found, 1e-4))
                if steps.shares.tolist() == shares or context.clock.expired:
                    break
            if sweep.doubt in ("", CONTINUOUS) or context.clock.expired or context.clock.deadline == INF:
                break
        if sweep.failure and (not points or sweep.failure.outcome.status == "unbounded"):
            return attrs.evolve(sweep.failure.outcome, bound=-INF, front=())
        return front_of(points, steps, main, sweep.doubt, sweep.tolerance)

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        from spokewise_plugins.objectives._outputs import front_table

        return [front_table(fields)] if fields.get("front") else []
