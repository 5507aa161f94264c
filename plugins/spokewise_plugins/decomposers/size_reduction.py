"""The size reduction of Rahmati and Neghabi: solve with only the most promising nodes as candidates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from spokewise import Context, Decomposer, Fit, Objective, OnDesign, Output, Problem, Search, option
from spokewise_plugins.hubs.blocks.balanced.underestimator import Underestimator, obstacle, tangent


@attrs.frozen
class SizeReduction(Decomposer):
    """Keep the busiest nodes, the cheapest, and the best hubs for the longest distances. It proves nothing."""

    name: ClassVar[str] = "size-reduction"
    proves: ClassVar[bool] = False

    keep: float = option(0.2, help="The share of the nodes kept for flow, and again for cost.", minimum=0, maximum=1)
    then: Mapping[str, Any] | None = option(None, help="The decomposer table for the smaller problem.")

    def fit(self, problem: Problem, context: Context) -> Fit:
        cause = obstacle(problem) or (None if any(problem.objective.loss.uses()) else "the objective has no routing")
        return Fit.no(cause) if cause else Fit(0)

    def run(self, search: Search) -> None:
        problem, context, design = search.problem, search.context, search.problem.design
        under = Underestimator.of(tangent(problem.objective.loss, design.lower, lambda *_: 0.0), len(design))
        search.reason = "size reduction leaves out most designs, so it gives no bound"
        block, own = under.mean, {"solver": self.solver, "gap": self.gap}
        flow, longest = block.flow, attrs.evolve(block.on(block.flow, block.legs.distance + block.growth), budget=None)
        loss = OnDesign.of(np.arange(len(design)), under.fixed) + Output(longest, "cost")
        worst = Problem(design, {"cost": Objective(loss)})
        first = context.within("longest distances", decomposer=own, clock=search.clock.share(0.5)).solve(worst)
        if first.x is None:
            search.prove(np.inf if first.status == "infeasible" else -np.inf)
            return
        kept, may = first.x > 0.5, np.flatnonzero(design.upper > 0.5)
        for score in (-flow.sum(0) - flow.sum(1), under.fixed):
            kept[may[np.argsort(score[may], kind="stable")[: round(self.keep * len(may))]]] = True
        search.counts["candidates"] = int(kept.sum())
        smaller = attrs.evolve(problem, design=design.fix(np.flatnonzero(~kept), 0))
        best = context.within("fewer candidates", decomposer={**own, **(self.then or {})}).solve(smaller, [first.x])
        search.counts.update(best.counts)
        if best.x is not None:
            search.offer(best.x, best.plans)
