"""Which separator serves a routing block, by its allocation rule and its coupling rows."""

from __future__ import annotations

import attrs

from spokewise import Context, Separator, Weights
from spokewise_plugins.cuts.flow.coupled import CoupledCuts
from spokewise_plugins.hubs.blocks.multiple import MultipleRouting
from spokewise_plugins.hubs.blocks.single import SingleRouting


def separator(block: MultipleRouting | SingleRouting, weights: Weights, context: Context) -> Separator:
    """The pairs' own cuts, inside those for any coupling rows."""
    if isinstance(block, MultipleRouting):
        from spokewise_plugins.cuts.flow.facilities import FacilityCuts
        from spokewise_plugins.cuts.flow.multiple import MultipleCuts

        multiple = MultipleCuts(block, weights, context)
        if block.coupling is None:
            return multiple
        return CoupledCuts(multiple) if block.coupling.sizes is None else FacilityCuts(multiple)
    from spokewise_plugins.cuts.flow.single import SingleCuts
    from spokewise_plugins.cuts.flow.throughput import ThroughputCuts

    if (rows := block.throughput) is not None and rows.sizes is not None:
        rest = attrs.evolve(block, couplings=tuple(other for other in block.couplings if other is not rows))
        return ThroughputCuts(block, rows.sizes, separator(rest, weights, context), rest.parts)
    single = SingleCuts(block, weights, context)
    return single if block.coupling is None else CoupledCuts(single)
