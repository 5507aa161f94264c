"""What pricing a design gives."""

from __future__ import annotations

from collections.abc import Mapping

import attrs

from spokewise.problem.block import Block, Plan
from spokewise.problem.linear import INF
from spokewise.problem.problem import Direction


@attrs.frozen(eq=False)
class Priced:
    """A design's loss and its `Term.size`, with the plans that were found on the way. The default is infeasible.

    Attributes:
        exact: false if time ran out, so that a better recourse may exist.
        floor: if the solver's precision could not settle the best recourse, a loss that none is below.
        least: each block's least value in each direction, if the design has a recourse and was priced block by block.
        by_milp: whether a MILP solver chose the recourse, so that a better one may hide in its round-off.
    """

    value: float = INF
    size: float = 0.0
    plans: Mapping[Block, Plan] = attrs.field(factory=dict)
    exact: bool = True
    least: Mapping[tuple[Block, Direction], float] = attrs.field(factory=dict)
    floor: float = INF
    by_milp: bool = False
