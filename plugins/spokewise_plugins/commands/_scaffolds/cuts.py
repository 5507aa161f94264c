"""A generator of Benders cuts."""

from typing import ClassVar

import attrs

from spokewise import Block, Clock, Context, CutGenerator, Cuts, Design, Fit, Query, Separator, Weights, option
from spokewise.subproblem import Subproblem, buildable


@attrs.frozen
class MyPlugin(CutGenerator):
    """Classic cuts at the point, and on the way from it to the core point."""

    name: ClassVar[str] = "my-plugin"

    step: float = option(0.5, help="How far to go towards the core point.", minimum=0, maximum=1)

    def fit(self, block: Block) -> Fit:
        return buildable(block, rank=0)

    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        return TwoPoints(Subproblem(block, weights, context.solver), self.step, context.clock)


@attrs.frozen
class TwoPoints(Separator):
    """Keeps the block's LP warm from one query to the next."""

    subproblem: Subproblem
    step: float
    clock: Clock

    def separate(self, query: Query) -> Cuts:
        between = query.point + self.step * (query.core - query.point)
        return Cuts.join(self.subproblem.cuts(x, self.clock) for x in (between, query.point))
