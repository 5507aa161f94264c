"""Bounds that count the empty space in whole trucks under single allocation, which an LP takes for nothing.

The LP's reduced costs leave a list of hub sets in question, and a branch and bound allocates the nodes to each.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from spokewise import INF, Search, Subtree, SubtreeSolver, spread
from spokewise_plugins.hubs.blocks.loads import TRANSFER
from spokewise_plugins.hubs.blocks.single import SingleRouting
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.search import NetworkSearch
from spokewise_plugins.hubs.search.setting import Choice
from spokewise_plugins.hubs.trucking.allocation import Costs
from spokewise_plugins.hubs.trucking.branching import Stack, explore
from spokewise_plugins.hubs.trucking.listing import HubSet, promising_sets

SHARES = 0.2, 0.35, 0.5, 0.63, 0.8, 1.0
"""The shares of the gap that are closed in turn. The work grows so fast with the share that repeats cost little."""

WORK = 5e6
"""A kernel returns to read the clock after this many nodes of its tree, divided by the number of pairs."""

UNFIT = {Effect.NON_STOP, Effect.UNSERVED, Effect.FAILED_HUBS, Effect.FLOW_BUDGET, Effect.WORST_TIME}


@attrs.frozen(eq=False)
class WholeTrucks(SubtreeSolver):
    """For one period and one scenario. Rows on the hubs alone are kept, and any others are relaxed."""

    designs: NetworkSearch

    def bounds(self, search: Search, subtree: Subtree) -> Iterator[float]:
        if search.x is None or (found := self._costs(search, subtree)) is None:
            return
        (block, costs), gap = found, max(search.gap - 1e-6, 1e-10)  # so that the proof is not on the edge of the gap

        def aim() -> float:
            return search.value - gap * abs(search.value)

        if (listed := promising_sets(search, subtree, block, aim())) is None:
            return
        for share in SHARES:
            target = aim() - (1 - share) * max(aim() - subtree.bound, 0.0)
            waiting = [one for one in listed if one.bound < target]
            arguments = waiting, search, costs, target, gap
            spread(_allocate, len(waiting), *arguments, workers=search.context.workers, clock=search.clock)
            search.counts["hub sets"] += len(waiting)
            if (best := min(waiting, key=lambda one: one.value, default=None)) and best.value < search.value:
                self.designs.offer(search, [Choice(best.hubs, best.to)])
            yield (bound := min([aim(), *(one.bound for one in listed)]))
            if bound < min(target, search.cutoff):  # what is relaxed rules the cheapest allocation out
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


def _allocate(
    first: int, last: int, sets: list[HubSet], search: Search, costs: Costs, target: float, gap: float
) -> None:
    """Raise the bound of each of these sets to the target, or to within the gap of its best allocation."""
    for one in sets[first:last]:
        own = costs.among(one.hubs)
        stack, nodes = Stack.of(own), 1 + int(WORK / costs.flow.size)
        one.to = np.empty(len(costs.flow), np.int64) if one.to is None else one.to
        top, one.value, root = explore(own, stack, 0, nodes, target, gap, one.to, one.value)
        while top >= 0:
            search.clock.check()
            top, one.value, _ = explore(own, stack, top, nodes, target, gap, one.to, one.value)
        one.bound = max(one.bound, root, min(target, one.value - gap * abs(one.value)))
