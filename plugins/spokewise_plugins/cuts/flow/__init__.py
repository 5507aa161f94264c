"""Cuts from a small flow problem for each pair of nodes, in compiled code."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import Block, Context, CutGenerator, Design, Fit, Refusal, Separator, Weights
from spokewise_plugins.hubs.blocks.backbone import Backbone
from spokewise_plugins.hubs.blocks.multiple import MultipleRouting
from spokewise_plugins.hubs.blocks.single import SingleRouting
from spokewise_plugins.hubs.effects import Effect

SUPPORTED = frozenset(Effect) - {Effect.WORST_TIME}

MANY_ROWS, SMALL_LP = 20, 50_000
"""With more coupling rows in an LP of fewer nonzeros, the LP solver finds their duals sooner."""


@attrs.frozen
class Flow(CutGenerator):
    """Solve each pair's dual exactly on the hubs in use, and extend it to the others. No LP solver is needed."""

    name: ClassVar[str] = "flow"

    def fit(self, block: Block) -> Fit:
        if isinstance(block, MultipleRouting | SingleRouting):
            small = block.coupling is not None and len(block.coupling) > MANY_ROWS and block.size() < SMALL_LP
            return Fit.no(cause) if (cause := block.beyond(SUPPORTED)) else Fit(19 if small else 50)
        return (
            Fit(50) if isinstance(block, Backbone) else Fit.no("the block does not route pairs of nodes through hubs")
        )

    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        if isinstance(block, Backbone):
            from spokewise_plugins.cuts.flow import network

            return network.separator(block, weights, design, context)
        from spokewise_plugins.cuts.flow.routing import separator

        if min(weights.values(), default=0) < 0:
            raise Refusal('the cuts "flow" cannot maximise a routing cost; use "classic"', place="decomposer.cuts")
        assert isinstance(block, MultipleRouting | SingleRouting)
        return separator(block, weights, context)
