"""Cuts for multiple allocation: one for each origin or, with capacities, one under the best tolls."""

from __future__ import annotations

import numpy as np

from spokewise import FEASIBILITY, INF, Context, Cuts, Design, Query, Refusal, Rows, Separator, Weights
from spokewise.solver import LinearProgram
from spokewise_plugins.hubs.pair_duals import PairDuals, pair_duals
from spokewise_plugins.hubs.routing import Routing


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
        """Maximise the Lagrangian over the tolls of the hubs in use, by cutting planes within a box that moves."""
        hubs, n, dearest = np.flatnonzero(z > 1e-9), len(z), self.block.legs.dearest + (self.block.unserved or 0)
        if not (self.total and dearest and len(hubs)):
            return np.zeros(n)
        groups, unit = min(n, 30), 1e4 / (self.total * dearest)
        group, room = np.arange(n) * groups // n, self.room[hubs] * z[hubs] * (1 + 1e-10)
        lp = LinearProgram()
        toll = lp.add_columns(room * dearest * unit)
        worth = lp.add_columns(np.full(groups, -1.0))
        tolls, best, value, radius = np.zeros(n), np.zeros(n), -INF, 0.01
        tolls[hubs] = self.tolls[hubs]
        for _ in range(200):
            found = self.duals(z, z > 1e-9, tolls)
            paid = (found.constant - found.prices @ z[hubs]) * unit
            reached = paid.sum() - unit * room @ tolls[hubs]
            if reached > value:
                edge = value > -INF and np.abs(tolls - best).max() > 0.99 * radius * dearest
                best, value, radius = tolls.copy(), reached, min(radius * (2 if edge else 1), 4)
            loads = np.add.reduceat(found.collected, np.searchsorted(group, np.arange(groups))) * dearest * unit
            loads[loads < 1e-9] = 0
            sides = np.bincount(group, paid) - loads @ tolls[hubs] / dearest
            lp.add_rows(
                Rows.triplets(
                    groups, (np.arange(groups)[:, None], toll, -loads), (np.arange(groups), worth, 1), upper=sides
                )
            )
            centre = best[hubs] / dearest
            lp.set_bounds(toll, np.maximum(centre - radius, 0), np.minimum(centre + radius, 4 * n))
            step = lp.solve(self.context.clock)
            whole = np.abs(z - np.round(z)).max() < 1e-9
            if step.status != "optimal" or -step.value - value < (1e-9 if whole else 1e-6) * abs(value) + 1e-9:
                break
            tolls[hubs] = step.x[toll].clip(0) * dearest
        self.tolls[hubs] = best[hubs]
        return best
