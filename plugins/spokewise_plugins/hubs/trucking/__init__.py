"""Bounds that count the empty space in whole trucks under single allocation, which an LP takes for nothing.

The LP's reduced costs leave a list of hub sets in question, and a branch and bound allocates the nodes to each.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from spokewise import INF, Search, Subtree, SubtreeSolver
from spokewise_plugins.hubs.blocks.loads import TRANSFER
from spokewise_plugins.hubs.blocks.single import SingleRouting
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.search import NetworkSearch
from spokewise_plugins.hubs.search.setting import Choice
from spokewise_plugins.hubs.trucking.allocation import Costs
from spokewise_plugins.hubs.trucking.listing import HubSet, promising_sets
from spokewise_plugins.hubs.trucking.threads import raise_bounds

STEPS = 6
"""The gap is closed in so many steps. The work grows so fast with each that what is done again costs little."""

BRIEF, THOROUGH = (30_000, 150), (500_000, INF)
"""The most sets, and calls of the kernel, in a step. The first is brief, and under a time limit all are below the root.

A step that takes more is far from the last, and the tree then makes better use of the time.
"""

CALLS, RESTARTS = 4, 50
"""Before a step, a set is annealed once for so many calls of the kernel that it took in the last, up to so often."""

UNFIT = {Effect.NON_STOP, Effect.UNSERVED, Effect.FAILED_HUBS, Effect.FLOW_BUDGET, Effect.WORST_TIME}


@attrs.frozen(eq=False)
class WholeTrucks(SubtreeSolver):
    """For one period and one scenario. Rows on the hubs alone are kept, and any others are relaxed."""

    designs: NetworkSearch

    def bounds(self, search: Search, subtree: Subtree) -> Iterator[float]:
        if search.x is None or subtree.bound == -INF or (found := self._costs(search, subtree)) is None:
            return
        (block, costs), gap = found, max(search.gap - 1e-6, 1e-10)  # so that the proof is not on the edge of the gap

        def aim() -> float:
            return search.value - gap * abs(search.value)

        listed, reached = list[HubSet](), -INF
        for step in range(1, STEPS + 1):
            self.designs.restart(search, [one.hubs for one in listed for _ in range(min(one.calls // CALLS, RESTARTS))])
            target = aim() - (1 - step / STEPS) * max(aim() - subtree.bound, 0.0)
            sets, calls = THOROUGH if step > 1 and (subtree.root or search.clock.left == INF) else BRIEF
            if (further := promising_sets(search, subtree, block, reached, target, sets)) is None:
                return
            listed, reached = listed + further, max(reached, target)
            raise_bounds(search, listed, costs, target, gap, calls)
            search.counts["hub sets"] += len(further)
            if (best := min(listed, key=lambda one: one.value, default=None)) and best.value < search.value:
                self.designs.offer(search, [Choice(best.hubs, best.to)])
            yield (bound := min([reached, *(one.bound for one in listed)]))
            if not target <= bound < search.cutoff:  # it has given up, a relaxed row is in the way, or it is done
                return

    def _costs(self, search: Search, subtree: Subtree) -> tuple[SingleRouting, Costs] | None:
        """The problem's block and its costs over all hubs, if the objective has that form."""
        flat, trucks = search.problem.objective.loss.flat, self.designs.lane_steps[0]
        if flat.convex or len(flat.blocks) != 1:
            return None
        ((block, weights),) = flat.blocks.items()
        if type(block) is not SingleRouting or block.effects & UNFIT or block.budget:
            return None
        if not (search.problem.design.integer.all() and any(rows.counts == "lanes" for rows in block.couplings)):
            return None
        measure, slopes = block.weighted(weights), flat.design.dense(len(subtree.lower))
        truck = slopes[trucks.columns] * ~np.eye(block.n, dtype=bool)
        if measure.late or min(weights.values()) < 0 or truck.min() < 0 or not truck.any():
            return None
        access = np.where(block.shares(subtree.upper) > 0, block.shares(slopes), INF)
        slopes[block.allocation], slopes[trucks.columns] = 0.0, 0.0
        constant = flat.design.constant + np.minimum(slopes * subtree.lower, slopes * subtree.upper).sum()
        flow = block.flow / trucks.capacity * ~np.eye(block.n, dtype=bool)
        price = measure.on(TRANSFER, block.distance) * trucks.capacity + truck
        spare = 1e-8 * float(block.flow.sum()) / trucks.capacity  # as the audit allows
        return block, Costs.of(float(constant), access, price, truck, flow, spare)
