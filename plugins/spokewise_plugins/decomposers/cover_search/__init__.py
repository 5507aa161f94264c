"""The specialist for multi-period covering. Periods meet only through cost, so one search gives a whole front."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import INF, Context, Decomposer, Fit, Problem, Search
from spokewise_plugins.hubs.blocks.coverage import Covering


@attrs.frozen
class CoverSearch(Decomposer):
    """Bound every hub set of every period, and join those that can matter by dynamic programming."""

    name: ClassVar[str] = "cover-search"

    def fit(self, problem: Problem, context: Context) -> Fit:
        if not isinstance(problem.structure, Covering):
            return Fit.no("the model does not cover flow within a radius")
        from spokewise_plugins.decomposers.cover_search.problem import CoveringProblem

        design, declared = problem.design, problem.structure.design
        if (added := design.added_to(declared)) is None or len(added):
            return Fit.no("the design has further variables or rows")
        given = (design.lower != declared.lower) | (design.upper != declared.upper)
        if given.sum() > given[declared["hub"]].sum():
            return Fit.no("more of the design is given than its hubs")
        linear = CoveringProblem.of(problem)
        reason = linear if isinstance(linear, str) else all(linear.choices.sizes) and linear.too_large()
        return Fit.no(reason) if reason else Fit(100)

    def run(self, search: Search) -> None:
        from spokewise_plugins.decomposers.cover_search.linear import solve_linear
        from spokewise_plugins.decomposers.cover_search.problem import CoveringProblem

        linear = CoveringProblem.of(search.problem)
        assert isinstance(linear, CoveringProblem)
        solve_linear(search, linear) if all(linear.choices.sizes) else search.prove(INF)
