"""The specialist for multi-period covering. Periods meet only through cost, so one search gives a whole front."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import Context, Decomposer, Fit, Problem, Search
from spokewise_plugins.hubs.coverage import Covering


@attrs.frozen
class CoverSearch(Decomposer):
    """Bound every hub set of every period, and join those that can matter by dynamic programming."""

    name: ClassVar[str] = "cover-search"

    def fit(self, problem: Problem, context: Context) -> Fit:
        if not isinstance(problem.structure, Covering):
            return Fit.no("the model does not cover flow within a radius")
        from spokewise_plugins.decomposers.cover_search.question import Question

        question = Question.of(problem)
        reason = question if isinstance(question, str) else question.too_large()
        return Fit.no(reason) if reason else Fit(100)

    def run(self, search: Search) -> None:
        from spokewise_plugins.decomposers.cover_search.answering import answer

        answer(search)
