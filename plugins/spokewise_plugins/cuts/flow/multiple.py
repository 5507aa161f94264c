"""Cuts for multiple allocation: one for each origin."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from spokewise import FEASIBILITY, Context, Cuts, Weights
from spokewise_plugins.cuts.flow.pairs import PairCuts
from spokewise_plugins.hubs.aggregation import summed
from spokewise_plugins.hubs.blocks.duals import dearest
from spokewise_plugins.hubs.blocks.loads import (
    COLLECTION,
    DISTRIBUTION,
    LATE,
    NON_STOP,
    TRANSFER,
    UNSERVED,
    Measure,
    by_leg,
    load_count,
)
from spokewise_plugins.hubs.blocks.multiple import SHORTEST_PATHS, MultipleRouting
from spokewise_plugins.hubs.blocks.routes import NO_STOP
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.kernels.pair_duals import LANES_ONLY, WITH_LAST_LEGS, PairDuals, pair_duals
from spokewise_plugins.hubs.legs import FAR


class MultipleCuts(PairCuts[MultipleRouting]):
    """A failed hub counts as closed."""

    def __init__(self, block: MultipleRouting, weights: Weights, context: Context) -> None:
        super().__init__(block, weights, context)
        self.connected = block.effects <= SHORTEST_PATHS | {Effect.COUPLING_ROWS, Effect.OUTPUTS}
        legs = np.empty(0) if block.coupling is None else block.coupling.loads.indices // block.flow.size
        self.wanted = WITH_LAST_LEGS if (legs == DISTRIBUTION).any() else LANES_ONLY

    @cached_property
    def flow_by_part(self) -> np.ndarray:
        """The flow from each origin, with that of the pairs which the block counts as their mirror images."""
        flow, owned = self.block.flow, self.block.owned
        return flow if owned is None else np.where(owned, flow + flow.T - np.diag(flow.diagonal()), 0.0)

    def refusal(self, point: np.ndarray) -> Cuts | None:
        block = self.block
        if not (block.optional or block.non_stop) and point.sum() < 1 - 1e-7:
            return Cuts.dense([1.0], -block.available, FEASIBILITY, block.hub)
        return None

    def by_part(self, measure: Measure, point: np.ndarray, live: np.ndarray) -> Cuts:
        found = self.solver(measure)(self.flow_by_part, z=point, live=live)
        constant, prices = (summed(side, self.block.regions) if self.block.regions else side for side in found[1:3])
        return Cuts.dense(constant, -prices, columns=self.block.hub[found.hubs])

    def route(self, measure: Measure, point: np.ndarray, flow: np.ndarray) -> tuple[float, np.ndarray]:
        block, found = self.block, self.solver(measure)(flow, z=point, live=point > 1e-9, loads=self.wanted)
        loads, hubs = np.zeros(load_count(block.n)), found.hubs
        arcs = by_leg(loads)
        arcs[COLLECTION][:, hubs], arcs[TRANSFER][np.ix_(hubs, hubs)] = found.lanes.sum(2), found.lanes.sum(0)
        if self.wanted == WITH_LAST_LEGS:
            arcs[DISTRIBUTION][hubs] = found.last.sum(0).T
        loads[LATE] = found.late.sum()
        if block.non_stop or block.optional:
            cost, kind = block.fallback(measure)
            arcs[NON_STOP] = flown = found.hubless * (kind == NO_STOP)
            loads[UNSERVED] = (found.hubless * (kind != NO_STOP) * (cost < FAR)).sum()
            if block.timing is not None:
                loads[LATE] += flown[block.timing.time > block.timing.limits[0]].sum()
        return float(found.constant.sum() - found.prices.sum(0) @ point[hubs]), loads

    def solver(self, measure: Measure, charges: float = 0.0) -> Callable[..., PairDuals]:
        """`pair_duals` under a measure, to which facilities may add up to `charges`.

        A pair without any way is given one at twice the dearest cost, which only lowers its value.
        """
        block, context, fallback = self.block, self.context, self.block.fallback(measure)[0]
        if not self.connected:
            fallback = np.where(np.less(fallback, FAR), fallback, 2 * (dearest(block, measure) + charges))
        timing = (*block.leg_times, measure.late) if Effect.PROMISES in block.effects else None
        routes = partial(pair_duals, legs=block.priced(measure), order=block.legs.order, fallback=fallback)
        return partial(routes, timing=timing, workers=context.workers, clock=context.clock)
