"""Dual decomposition (Carøe and Schultz): give each scenario its own design, price their differences, and branch."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar, Literal

import attrs
import numpy as np

from spokewise import INF, Context, Decomposer, Fit, Problem, Search, option
from spokewise.subproblem import implied_bounds, size_of, too_large

LARGEST, MANY = 2e7, 8
"""The most nonzeros, and the fewest scenarios of a two-stage program for which it is chosen over one MILP."""


@attrs.frozen
class DualDecomposition(Decomposer):
    """Branch on the design with Lagrangian bounds from each scenario's own MILP. It suits integer recourse."""

    name: ClassVar[str] = "dual-decomposition"

    steps: Literal["hedging", "bundle", "volume", "subgradient"] = option(
        "hedging", help="Move the multipliers by progressive hedging over the known solutions, or as lagrangian does."
    )
    rounds: int = option(
        60, help="The most passes over the scenarios in a node. The root has five times as many.", minimum=1
    )
    whole: int = option(48, help="With at most so many integer variables in all, one MILP is solved.", minimum=0)

    def fit(self, problem: Problem, context: Context) -> Fit:
        design, flat, table = problem.design, problem.objective.loss.flat, context.decomposer
        unasked = isinstance(table, Mapping) and set(table) <= {"gap", "solver"}
        if flat.convex or any(one.value < INF for one in problem.limits) or len(flat.blocks) < len(problem.directions):
            return Fit.no("the objective must be a sum over scenarios, with no worst case, CVaR or limit")
        if unasked and (design.binary.all() or not any(block.integer for block in flat.blocks)):
            return Fit.no("with a binary design or a continuous recourse, it runs only on request")
        from spokewise.twostage import ScenarioBlock

        batched = [len(block.family) for block in flat.blocks if isinstance(block, ScenarioBlock)]
        if not (count := sum(batched) + len(flat.blocks) - len(batched)):
            return Fit.no("there is no recourse")
        if not np.isfinite(implied_bounds(design)).all():
            return Fit.no("a design variable has no bound, and its rows imply none")
        if cause := too_large(size_of(problem) + count * (len(design.rows.values) + 100 * len(design)), LARGEST):
            return Fit.no(f"the scenarios would have {cause}")
        return Fit(15 if sum(batched) >= MANY or (batched and _has_fixed_charges(problem, context)) else 4)

    def run(self, search: Search) -> None:
        from spokewise_plugins.decomposers.dual_decomposition.tree import Tree

        Tree(self, search).run()


def _has_fixed_charges(problem: Problem, context: Context) -> bool:
    from spokewise_plugins.decomposers.dual_decomposition.fixed_charges import tightened
    from spokewise_plugins.decomposers.dual_decomposition.programs import programs_of

    programs = programs_of(problem, context.clock)[1]
    return len(tightened(programs, len(problem.design))[0].rows) > len(programs[0].rows)
