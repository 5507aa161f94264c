"""The specialist for hubs leased over many periods, with cost traded against risk."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import Context, Decomposer, Fit, Problem, Search, option
from spokewise_plugins.hubs.blocks.leases import Leases


@attrs.frozen
class PeriodSearch(Decomposer):
    """Search leases period by period, bounded by dynamic programmes over the sets of open hubs."""

    name: ClassVar[str] = "period-search"

    effort: float = option(
        3e9, help="Without a time limit, give up the proof after about this many steps of the search.", minimum=0
    )

    def fit(self, problem: Problem, context: Context) -> Fit:
        if not isinstance(problem.structure, Leases):
            return Fit.no("the model does not lease hubs period by period")
        from spokewise_plugins.decomposers.period_search.problem import CostRiskProblem, Declined

        try:
            context.memory[self.name] = problem, CostRiskProblem.of(problem)
        except Declined as reason:
            return Fit.no(str(reason))
        return Fit(100)

    def run(self, search: Search) -> None:
        from spokewise_plugins.decomposers.period_search.method import Method
        from spokewise_plugins.decomposers.period_search.problem import CostRiskProblem

        fitted, read = search.context.memory.pop(self.name, (None, None))
        Method(search, read if fitted is search.problem else CostRiskProblem.of(search.problem)).run(self.effort)

    def solve_fixed(self, search: Search) -> None:
        """Route a fixed design here too, since the generic way takes a MILP over all scenarios."""
        self.run(search)
