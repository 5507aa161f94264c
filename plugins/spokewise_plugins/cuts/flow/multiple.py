"""Cuts for multiple allocation: one for each origin or, with capacities, one under the best tolls."""

from __future__ import annotations

import numpy as np

from spokewise import FEASIBILITY, Context, Cuts, Design, Query, Refusal, Separator, Weights
from spokewise_plugins.hubs.kernels.capacity_duals import capacity_duals
from spokewise_plugins.hubs.pair_duals import PairDuals, pair_duals
from spokewise_plugins.hubs.routing import Routing

STEPS, PAIRS = 12, 10_000
"""At a fractional point so many tolls are tried, or as many as route so many pairs. Later rounds go on from them."""


def separator(block: Routing, weights: Weights, design: Design, context: Context) -> Separator:
    """The separator for a block."""
    if weights.get("cost", 0.0) < 0:
        raise Refusal('the cuts "flow" cannot maximise a routing cost; use "classic"', place="decomposer.cuts")
    return (RoutingCuts if block.capacity is None else TollCuts)(block, weights.get("cost", 0.0), context)


class RoutingCuts(Separator):
    """A failed hub counts as closed."""

    def __init__(self, block: Routing, weight: float, context: Context) -> None:
        self.block, self.weight, self.context = block, weight, context

    def separate(self, query: Query) -> Cuts:
        block, n = self.block, self.block.width
        z, live = np.clip(query.point[:n], 0, 1) * block.available, query.live[:n] & (block.available > 0)
        if block.unserved is None and (share := self.shares()) @ z < 1 - 1e-7:
            return Cuts.dense([1.0], -share, FEASIBILITY)
        return self.optimality(z, live)

    def shares(self) -> np.ndarray:
        """How much of the flow each hub can take."""
        return self.block.available

    def optimality(self, z: np.ndarray, live: np.ndarray) -> Cuts:
        """The cuts at a point that has a recourse."""
        found = self.duals(z, live)
        return Cuts.dense(self.weight * found.constant, -self.weight * found.prices, columns=found.hubs)

    def duals(self, z: np.ndarray, live: np.ndarray, tolls: np.ndarray | None = None) -> PairDuals:
        """Every pair's dual."""
        block, context = self.block, self.context
        return pair_duals(block.flow, block.legs, z, live, block.most, tolls, context.workers, context.clock)


class TollCuts(RoutingCuts):
    """Any tolls b ≥ 0 on first hubs give a valid cut, less Σ b · capacity · z. The best are the capacities' duals."""

    def __init__(self, block: Routing, weight: float, context: Context) -> None:
        super().__init__(block, weight, context)
        assert block.capacity is not None
        self.total = float(block.flow.sum())
        self.room = np.minimum(block.capacity, self.total) * block.available
        self.tolls = np.zeros(block.width)

    def shares(self) -> np.ndarray:
        return self.room / self.total if self.total else self.block.available

    def optimality(self, z: np.ndarray, live: np.ndarray) -> Cuts:
        tolls = self._best_tolls(z)
        found, slopes = self.duals(z, live, tolls), -tolls * self.room
        slopes[found.hubs] -= found.prices.sum(0)
        return Cuts.dense([self.weight * found.constant.sum()], self.weight * slopes)

    def _best_tolls(self, z: np.ndarray) -> np.ndarray:
        """The best tolls on the hubs in use, from the latest ones. The others get none."""
        used, tolls, dearest = z > 1e-9, np.zeros(len(z)), self.block.legs.dearest + (self.block.unserved or 0)
        if not (self.total and dearest and used.any()):
            return tolls

        def alone(shares: np.ndarray) -> tuple[float, np.ndarray]:
            tolls[used] = shares * dearest
            found = self.duals(z, used, tolls)
            cost = found.constant.sum() - found.prices.sum(0) @ z[used]
            return -cost / (self.total * dearest), found.collected.sum(0) / self.total

        room, whole = self.room[used] * z[used] * (1 + 1e-10) / self.total, np.abs(z - np.round(z)).max() < 1e-9
        if self.block.unserved is None:  # a point may lack room by round-off, and then the tolls would have no end
            room /= min(room.sum(), 1.0)
        accuracy, steps = (1e-10, 1000) if whole else (1e-7, max(STEPS, PAIRS // len(z) ** 2))
        found = capacity_duals(alone, room, self.tolls[used] / dearest, -1.0, accuracy, steps, self.context.clock)
        common = found.min() if self.block.unserved is None else 0.0  # what all flow pays anyway only weakens the cut
        tolls[used] = self.tolls[used] = (found - common) * dearest
        return tolls
