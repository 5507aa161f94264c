"""The specialist for multi-period covering, which bounds the flow that each set of hubs covers."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import Context, Decomposer, Fit, Problem, Search
from spokewise_plugins.hubs.blocks.coverage import Covering


@attrs.frozen
class CoverSearch(Decomposer):
    """Bound every hub set of every period, and join those that can matter by dynamic programming or by branching."""

    name: ClassVar[str] = "cover-search"

    def fit(self, problem: Problem, context: Context) -> Fit:
        if not isinstance(problem.structure, Covering):
            return Fit.no("the model does not cover flow within a radius")
        from spokewise_plugins.decomposers.cover_search.choice import choose

        method = choose(problem)
        return Fit.no(method) if isinstance(method, str) else Fit(method.rank)

    def run(self, search: Search) -> None:
        from spokewise_plugins.decomposers.cover_search.choice import choose

        method = choose(search.problem)
        assert not isinstance(method, str)
        exact = attrs.evolve(self, gap=0.0)
        method.run(search, search.context.within("relaxation", decomposer=exact, start=(), listeners=()))
