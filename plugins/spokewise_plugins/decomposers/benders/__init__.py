"""Benders decomposition: the one engine, with the papers' variants as options."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import Context, CutChoice, CutGenerator, Decomposer, Fit, InputError, Problem, Search, option
from spokewise.subproblem import LARGEST, size_of, too_large

BATCHED, SCENARIOS = 40, 4
"""The rank of cuts whose blocks solve their MILPs in a batch. From so many scenarios on, that beats one large MILP."""

GENERIC, WIDE, FEW_CUTS = 20, 100, 20
"""The rank of cuts from an LP. Over a wide design, blocks smaller than a few such cuts are not worth cutting."""


@attrs.frozen
class Benders(Decomposer):
    """Branch and cut on the design, with each block replaced by cuts."""

    name: ClassVar[str] = "benders"

    cuts: tuple[str | Mapping[str, Any] | CutGenerator, ...] = option(
        (), help="Cut generators, by name or as tables. Without it, the best that fits each block."
    )
    search: Literal["tree", "iterative"] = option(
        "tree", help="One branch and cut over a warm LP, or a MILP master solved anew for each round."
    )
    aggregation: Literal["auto", "single", "block", "multi"] | int = option(
        "auto", help="Cuts in a round: one, one per block (scenario), one per part, or this many groups.", minimum=1
    )
    stabilise: float = option(
        0.5, help="How far from the LP solution towards a centre to cut first.", minimum=0, maximum=0.99
    )
    fixing: Literal["reduced-cost", "probing", "none"] = option(
        "reduced-cost", help="How to rule variables out. Probing also tries each leading variable in the root LP."
    )
    heuristics: bool = option(True, help="Whether to use the model's heuristics and the designs of earlier solves.")
    root_cuts: bool = option(False, help="Whether an iterative search first cuts the LP relaxation, as a tree does.")
    block_rows: bool = option(
        False, help="Whether the masters of an iterative search also hold the blocks' own rows, as valid inequalities."
    )
    rounds: int | None = option(None, help="Stop an iterative search after so many masters.", minimum=1)
    lp: Literal["auto", "simplex", "pdhg"] = option(
        "auto", help="How the master LP is solved. By default PDHG goes first where the LP is large."
    )

    def __attrs_post_init__(self) -> None:
        if self.block_rows and self.search != "iterative":
            raise InputError('needs search = "iterative"', place="block_rows")

    def fit(self, problem: Problem, context: Context) -> Fit:
        design = problem.design
        if not np.isfinite(design.upper - design.lower).all():
            from spokewise.subproblem import implied_bounds
            from spokewise_plugins.decomposers.benders.trust_region import suits

            if not (np.isfinite(implied_bounds(design)).all() or (self.search == "tree" and suits(problem))):
                return Fit.no("a design variable has no bound, and its rows imply none")
        if self.block_rows and (cause := too_large(size_of(problem), LARGEST)):
            return Fit.no(f"with block_rows the master would have {cause}")
        choice = CutChoice(self.cuts, context)
        worst = min((choice.fit(block) for block in problem.directions), key=lambda fit: fit.rank, default=Fit(5))
        if not worst:
            return worst
        # Cuts cannot close the gap of integer or coupled blocks, so the search would list designs.
        weak = problem.coupled or any(block.integer for block in problem.directions)
        if weak and BATCHED <= worst.rank < 50 and design.binary.all() and not problem.coupled:
            from spokewise.twostage import ScenarioBlock

            count = sum(len(one.family) if isinstance(one, ScenarioBlock) else one.parts for one in problem.directions)
            return Fit(15 if count >= SCENARIOS else 5)
        if worst.rank <= GENERIC and design.integer.sum() >= WIDE:
            weak = weak or sum(block.size() for block in problem.directions) < FEW_CUTS * len(design)
        return Fit(5 if weak else min(max(worst.rank, 5), 50))

    def fallback(self, problem: Problem, context: Context) -> Fit:
        return Fit(50) if (fit := self.fit(problem, context)) else fit

    def run(self, search: Search) -> None:
        from spokewise_plugins.decomposers.benders.engine import solve

        solve(self, search)
