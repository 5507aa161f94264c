"""Cuts for a backbone with capacities, which are priced out by a toll on what each hub sends.

For any tolls, the margin is at most that of the pairs on their own, paying the tolls, plus the tolls on the open hubs'
capacities. The least such bound is the LP's value, and Kelley's cutting planes find its tolls.
"""

from __future__ import annotations

import numpy as np

from spokewise import INF, Context, Cuts, Design, Query, Rows, Separator, Weights
from spokewise.solver import LinearProgram
from spokewise_plugins.cuts.flow.network import NetworkFlows, tilted
from spokewise_plugins.hubs.backbone import CapacitatedBackbone

_AT_A_DESIGN, _ELSEWHERE = 100, 15
"""The most tolls that are tried for one cut."""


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
        room, dearest, total = block.room * point[:n], block.revenue.max() or 1.0, block.flow.sum()
        whole = np.abs(point - np.round(point)).max() < 1e-6
        unit, used, kept = dearest * total / 1e4, point[:n] > 0, self.tolls / dearest
        lp = LinearProgram(self.context.solver)
        shares = lp.add_columns(room * dearest / unit, np.where(used, 0, kept), np.where(used, 1, kept))
        margins = lp.add_columns(np.ones(n), -INF)
        tolls, best, least = self.tolls, self.tolls, INF
        for _ in range(_AT_A_DESIGN if whole else _ELSEWHERE):
            cuts, sent = self.sparse.under(tolls, point, point > 0)
            values = cuts.at(point)
            if improved := (value := values.sum() + tolls @ room) < least:
                best, least = tolls, value
            slopes = (np.arange(n)[:, None], shares, sent * dearest / unit), (np.arange(n), margins, 1)
            lp.add_rows(Rows.triplets(n, *slopes, lower=(values + sent @ tolls) / unit))
            found = lp.solve(self.context.clock)
            if least / unit - found.value < (1e-6 if whole else 2.0):
                break
            tolls = np.maximum(found.x[shares], 0) * dearest
            if improved:  # a short step keeps the tolls from swinging
                tolls = best + 0.3 * (tolls - best)
        return best
