"""Benders' own cuts, from the duals of a block's LP."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import Block, Clock, Context, CutGenerator, Cuts, Design, Fit, Query, Separator, Weights
from spokewise.subproblem import Subproblem, buildable


@attrs.frozen
class Classic(CutGenerator):
    """Cuts from whichever optimal duals the LP solver returns. They work on any block."""

    name: ClassVar[str] = "classic"

    def fit(self, block: Block) -> Fit:
        return buildable(block, 20)

    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        return _Duals(Subproblem(block, weights, context.solver), context.clock)


@attrs.frozen(eq=False)
class _Duals(Separator):
    subproblem: Subproblem
    clock: Clock

    def separate(self, query: Query) -> Cuts:
        return self.subproblem.cuts(query.point, self.clock)
