"""Lagrangian relaxation: price out the rows that a model marks, and solve what is left with another decomposer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import attrs

from spokewise import Context, Decomposer, Fit, Problem, Search, option
from spokewise.subproblem import size_of, too_large

LARGEST = 2e7
"""The most nonzeros. Every block's rows are held, and those that stay are handed to a solver."""


@attrs.frozen
class Lagrangian(Decomposer):
    """Price out marked rows for a bound, and repair the relaxed designs into solutions. A gap may remain."""

    name: ClassVar[str] = "lagrangian"
    proves: ClassVar[bool] = False

    steps: Literal["bundle", "volume", "subgradient"] = option(
        "bundle", help="Step by the recent subgradients' planes, along their running mean, or along the last one."
    )
    start: Literal["lp", "zero"] | None = option(
        None, help="The first multipliers: the LP relaxation's duals, or 0. Without it, 0 for subgradient steps only."
    )
    rounds: int = option(500, help="The most relaxed problems to solve.", minimum=1)
    relax: tuple[Literal["rows", "worst-case", "limits"], ...] = option(
        ("rows", "worst-case", "limits"),
        help="What to price out: the marked rows, the rows of a worst case or regret in the objective, the limits.",
    )
    recourse: Literal["integer", "continuous"] = option(
        "integer", help="Whether the blocks' integer variables stay so in the relaxed problem."
    )
    inner: str | Mapping[str, Any] | Decomposer | None = option(
        None, help="The decomposer for the relaxed problem, by name or as a table. Without it, the best that fits."
    )
    repair: str | Mapping[str, Any] | Decomposer | None = option(
        None, help="The decomposer for the true problem with most of the design fixed. Without it, the best that fits."
    )
    free: int = option(20, help="How many design variables a repair leaves free, at first.", minimum=0)

    def fit(self, problem: Problem, context: Context) -> Fit:
        table = context.decomposer
        if isinstance(table, Mapping) and set(table) <= {"gap", "solver"}:  # not worth stating the blocks to find out
            return Fit.no("it may end with a gap, so it runs only on request")
        if cause := too_large(size_of(problem), LARGEST):
            return Fit.no(f"the rows would have {cause}")
        marked = (block.recourse().rows.relaxable.any() for block in problem.directions)
        if "rows" in self.relax and not (problem.design.rows.relaxable.any() or any(marked)):
            return Fit.no("the model marks no rows to relax")
        return Fit(0)

    def run(self, search: Search) -> None:
        from spokewise_plugins.decomposers.lagrangian.loop import ascend

        ascend(self, search)
