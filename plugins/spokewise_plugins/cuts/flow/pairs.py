"""What the cuts of both allocation rules share, with each pair on its own."""

from __future__ import annotations

from abc import abstractmethod
from typing import Generic, TypeVar

import attrs
import numpy as np

from spokewise import FEASIBILITY, Context, Cuts, Query, Separator, Weights
from spokewise_plugins.hubs.aggregation import merged_hubs
from spokewise_plugins.hubs.blocks.loads import Measure
from spokewise_plugins.hubs.blocks.routing import Routing
from spokewise_plugins.hubs.kernels.covers import violated_covers

B = TypeVar("B", bound=Routing)

MERGING, HUBS = 50_000, range(8, 81, 6)
"""From so many pairs, rough cuts are made at a point with at most so many hubs in use, round by round."""


class PairCuts(Separator, Generic[B]):
    """A subclass solves the pairs' LPs under any measure.

    Attributes:
        columns: the design's columns that the pairs depend on, by hub or by node and hub.
    """

    def __init__(self, block: B, weights: Weights, context: Context) -> None:
        self.block, self.weights, self.context, self.columns = block, weights, context, block.choosing
        self.measure, self._hubs = block.weighted(weights), iter(HUBS)

    @abstractmethod
    def by_part(self, measure: Measure, point: np.ndarray, live: np.ndarray) -> Cuts:
        """A cut for each part, on the measure less its share on the design. The arrays are shaped as `columns`."""

    @abstractmethod
    def route(self, measure: Measure, point: np.ndarray, flow: np.ndarray) -> tuple[float, np.ndarray]:
        """The least total of a measure with the pairs on their own, and its loads. `flow` may be a sample."""

    def refusal(self, point: np.ndarray) -> Cuts | None:
        """A feasibility cut, if the point has too little open for the pairs' LPs to be solved."""
        return None

    def roughly(self, point: np.ndarray, live: np.ndarray) -> Cuts:
        """A cut for each part. With many pairs it is made at a point nearby with few hubs, which is much cheaper."""
        most = max(next(self._hubs, HUBS[-1]), round(1.5 * np.atleast_2d(point).max(0).sum()))
        near = merged_hubs(point, self.block.distance, most) if len(self.block.pairs) >= MERGING else point
        if near is point:
            return self.by_part(self.measure, point, live)
        near = np.where(near < 0.03 * near.max(-1, keepdims=True), 0, near.clip(0, 1))
        return attrs.evolve(self.by_part(self.measure, near, live), exact=False)

    def separate(self, query: Query) -> Cuts:
        point, live = self.shaped(query)
        if (refusal := self.refusal(point)) is not None:
            return refusal
        covers = self.covers(point, live)
        cuts = self.roughly(point, live) if query.rough else self.by_part(self.measure, point, live)
        if self.block.flow_budget:
            cuts = attrs.evolve(Cuts.join([cuts, self._further_flow(query.point, point, live)]), exact=cuts.exact)
        return attrs.evolve(Cuts.join([covers, cuts]), exact=cuts.exact) if len(covers) else cuts

    def shaped(self, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """A query's point and live variables, shaped as `columns`, with failed hubs closed."""
        available = self.block.available
        return np.clip(query.point[self.columns], 0, 1) * available, query.live[self.columns] & (available > 0)

    def _further_flow(self, x: np.ndarray, point: np.ndarray, live: np.ndarray) -> Cuts:
        """The last part under a budget on flow: the cut for the further flow that hurts a nearby design most."""
        block, budget = self.block, self.block.flow_budget
        assert budget is not None
        near = np.array(x[: block.width])
        near[self.columns] = point if point.ndim == 2 else point >= 0.4 * point.max()
        harm = np.zeros(block.flow.shape)
        harm.flat[block.pairs] = budget.change.take(block.pairs) * block.cheapest(near, self.measure)[1]
        further = attrs.evolve(block, flow=budget.worst(harm) * budget.change, budget=None)
        cuts = type(self)(further, self.weights, self.context).by_part(self.measure, point, live)
        slopes = cuts.slopes.tdot(np.ones(len(cuts)), block.width) + further.on_design(self.measure).dense(block.width)
        return Cuts.dense([cuts.constant.sum()], slopes, block.parts - 1)

    def covers(self, point: np.ndarray, live: np.ndarray) -> Cuts:
        """Feasibility cuts for the pairs that the point leaves without an allowed route."""
        block, context = self.block, self.context
        if (block.deadline is None and block.removed is None and not block.non_stop) or not block.needy.any():
            return Cuts.join()
        times, _, deadline = block.leg_times
        found = violated_covers(block.needy, times, deadline, point, live | (point > 0), context.workers, context.clock)
        indptr = np.cumsum([0, *map(len, found)])
        columns = self.columns.ravel()[np.concatenate([np.empty(0, np.int64), *found])]
        return Cuts.sparse(1.0, indptr, columns, np.full(len(columns), -1.0), FEASIBILITY)
