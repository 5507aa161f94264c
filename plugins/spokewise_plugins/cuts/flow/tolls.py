"""Cuts for a backbone with capacities, which are priced out by a toll on what each hub sends."""

from __future__ import annotations

import numpy as np

from spokewise import Context, Cuts, Design, Query, Separator, Weights
from spokewise_plugins.cuts.flow.network import NetworkFlows, tilted
from spokewise_plugins.hubs.backbone import CapacitatedBackbone
from spokewise_plugins.hubs.kernels.capacity_duals import capacity_duals

_AT_A_DESIGN, _ELSEWHERE = (1e-10, 300), (1e-4, 20)
"""The accuracy of the tolls for one cut, and the most that are tried."""


def separator(block: CapacitatedBackbone, weights: Weights, design: Design, context: Context) -> Separator:
    """The separator for a block with capacities."""
    return TolledFlows(block, weights.get("margin", 0.0), context)


class TolledFlows(Separator):
    """One cut for the whole block. The tolls start from those of the last one."""

    def __init__(self, block: CapacitatedBackbone, weight: float, context: Context) -> None:
        self.block, self.weight, self.context = block, weight, context
        self.sparse, self.whole = NetworkFlows(block, 1.0, context), NetworkFlows(block, 1.0, context)
        self.tolls = np.zeros(block.n)

    def separate(self, query: Query) -> Cuts:
        block, n = self.block, self.block.n
        self.tolls = self._best_tolls(query.point)
        cuts = self.whole.under(self.tolls, tilted(query), query.live)[0]
        slopes = cuts.slopes.tdot(np.ones(n), block.width)
        slopes[:n] += self.tolls * block.room * query.live[:n]
        return Cuts.dense(self.weight * cuts.constant.sum(), self.weight * slopes)

    def _best_tolls(self, point: np.ndarray) -> np.ndarray:
        """Tolls that are optimal at a design, and nearly so at a fractional point."""
        block, n = self.block, self.block.n
        used, tolls, dearest, total = point[:n] > 0, self.tolls.copy(), block.revenue.max() or 1.0, block.flow.sum()

        def alone(shares: np.ndarray) -> tuple[float, np.ndarray]:
            tolls[used] = shares * dearest
            cuts, sent = self.sparse.under(tolls, point, point > 0)
            return cuts.at(point).sum() / (total * dearest), sent.sum(0)[used] / total

        room, whole = (block.room * point[:n])[used] / total, np.abs(point - np.round(point)).max() < 1e-6
        accuracy, steps = _AT_A_DESIGN if whole else _ELSEWHERE
        floor = np.minimum(block.direct_margin, 0).sum() / (total * dearest)
        found = capacity_duals(alone, room, tolls[used] / dearest, floor, accuracy, steps, self.context.clock)
        tolls[used] = found * dearest
        return tolls
