"""Routing under balance or a budget with further features, which declares the Balanced block that bounds it."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import Block, Budget, Weights
from spokewise_plugins.hubs.blocks.balanced import Balanced
from spokewise_plugins.hubs.blocks.budgets import worst_case
from spokewise_plugins.hubs.blocks.loads import Measure
from spokewise_plugins.hubs.blocks.multiple import MultipleRouting
from spokewise_plugins.hubs.effects import Effect

COSTLY = frozenset(Effect) - {Effect.FAILED_HUBS, Effect.NON_STOP, Effect.UNSERVED, Effect.WORST_TIME}
"""The effects that never make routing cheaper, or a hub exempt from the penalty."""

BARRED = 20
"""In the relaxation a removed leg costs this many times the dearest route."""


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Constrained(MultipleRouting):
    """It has the coupling rows of balance or of a budget. Its main output is never below that of `relaxation`."""

    relaxation: Balanced | None

    @classmethod
    def of(cls, block: MultipleRouting, penalty: float) -> MultipleRouting:
        """The block with its relaxation, which keeps surcharges and capacities, and drops times and other rows."""
        measure = block.measures["cost"]
        arcs = np.zeros((4, block.n, block.n)) if measure.arcs is None else measure.arcs
        if block.beyond(COSTLY) or arcs.min() < 0 or measure.late < 0:
            return block
        arcs = arcs if block.removed is None else arcs + BARRED * block.legs.dearest * block.removed
        relaxed = MultipleRouting.plain(block.flow, block.legs)
        relaxed = attrs.evolve(relaxed, measures={"cost": Measure(measure.factors, arcs)})
        held = [rows for rows in block.couplings if rows.counts in ("collected", "throughput")]
        capacity = held[0].capacity(np.ones(block.n)) * (1 + 1e-8) if held and block.width == block.n else None
        return cls(**attrs.asdict(block, recurse=False), relaxation=Balanced(relaxed, penalty, capacity=capacity))

    def under_budget(self, budget: Budget, weights: Weights) -> Constrained | None:
        if (tuned := worst_case(self, budget, weights)) is None:
            return None
        return attrs.evolve(tuned, relaxation=self.relaxation and self.relaxation.worst_case(budget, weights))


def relaxation(block: Block) -> Balanced | None:
    """The Balanced block that is this one, or that bounds it."""
    return block if isinstance(block, Balanced) else block.relaxation if isinstance(block, Constrained) else None
