"""What the cuts of both allocation rules share: covering rows, and the duals of the coupling rows.

Under any duals u of the coupling rows the pairs are independent, and the sum of their cuts plus u · (design · x − b) is
a cut for the whole block. With no route costs but those from u, it is a feasibility cut.
"""

from __future__ import annotations

from abc import abstractmethod
from collections import deque
from functools import cached_property, partial
from typing import Generic, TypeVar

import attrs
import numpy as np

from spokewise import FEASIBILITY, JOINT, Context, Cuts, Query, Separator, Weights
from spokewise_plugins.hubs.aggregation import merged_hubs
from spokewise_plugins.hubs.blocks.columns import coupled_routing
from spokewise_plugins.hubs.blocks.duals import Lagrangian, active_rows, dearest
from spokewise_plugins.hubs.blocks.loads import Coupling, Measure
from spokewise_plugins.hubs.blocks.routing import Routing
from spokewise_plugins.hubs.kernels.covers import violated_covers

B = TypeVar("B", bound=Routing)

STEPS, PAIRS = 12, 10_000
"""At a fractional point so many duals are tried, or as many as route so many pairs. Later rounds go on from them."""

LARGE, SAMPLE, SAMPLED = 2000, 700, 25
"""From so many pairs, duals at a fractional point come from a sample of about this size, in so many steps."""

MERGING, HUBS = 50_000, 40
"""From so many pairs, rough cuts are made at a point with at most so many hubs in use."""

FEW, RAYS = 12, 8
"""At a design, more coupling rows than this take an LP. The most rows that get a feasibility cut of their own."""


class PairCuts(Separator, Generic[B]):
    """A subclass solves the pairs' LPs under any measure.

    Attributes:
        columns: the design's columns that the pairs depend on, by hub or by node and hub.
        duals: the latest of each coupling row.
    """

    def __init__(self, block: B, weights: Weights, context: Context) -> None:
        self.block, self.weights, self.context, self.columns = block, weights, context, block.choosing
        self.measure, self.weight = block.weighted(weights), weights.get(block.main_output, 0.0)
        self.duals = np.empty(0) if block.coupling is None else self.weight * block.coupling.usual
        self.recent, self.coupling_gain = deque[Cuts](maxlen=20), 0.0

    @abstractmethod
    def by_part(self, measure: Measure, point: np.ndarray, live: np.ndarray) -> Cuts:
        """A cut for each part, on the measure less its share on the design. The arrays are shaped as `columns`."""

    @abstractmethod
    def route(self, measure: Measure, point: np.ndarray, flow: np.ndarray) -> tuple[float, np.ndarray]:
        """The least total of a measure with the pairs on their own, and its loads. `flow` may be a sample."""

    def roughly(self, point: np.ndarray, live: np.ndarray) -> Cuts:
        """A cut for each part. With many pairs it is made at a point nearby with few hubs, which is much cheaper."""
        near = merged_hubs(point, self.block.distance, HUBS) if len(self.block.pairs) >= MERGING else point
        if near is point:
            return self.by_part(self.measure, point, live)
        near = np.where(near < 0.03 * near.max(-1, keepdims=True), 0, near.clip(0, 1))
        return attrs.evolve(self.by_part(self.measure, near, live), exact=False)

    def separate(self, query: Query) -> Cuts:
        block, rows = self.block, self.block.coupling
        point = np.clip(query.point[self.columns], 0, 1) * block.available
        live = query.live[self.columns] & (block.available > 0)
        covers = self.covers(point, live)
        if rows is None:
            cuts = self.roughly(point, live) if query.rough else self.by_part(self.measure, point, live)
            if block.flow_budget:
                cuts = attrs.evolve(Cuts.join([cuts, self._further_flow(query.point, point, live)]), exact=cuts.exact)
            return attrs.evolve(Cuts.join([covers, cuts]), exact=cuts.exact) if len(covers) else cuts
        usual = self.weight * rows.usual
        apart, rest = self._under(self.measure, usual, point, live)
        found = [covers, apart, Cuts.dense([rest[0]], rest[1], len(apart))]
        if len(covers) or self._still_learning(apart, query.point, point):
            return attrs.evolve(Cuts.join(found), exact=False)
        (duals, rays), self.coupling_gain = self._best_duals(rows, query.point, point), 0.0
        if duals is not None and not np.array_equal(duals, usual):
            found.append(Cuts.dense(*self._summed(self.measure, duals, point, live), JOINT))
            self.coupling_gain = float(
                found[-1].at(query.point)[0] - sum(one.at(query.point).sum() for one in found[1:3])
            )
        for ray in rays:
            constant, slopes = self._summed(Measure(), ray, point, live)
            found.append(Cuts.dense(constant - 1e-9 * block.flow.sum() * ray.sum(), slopes, FEASIBILITY))
        return attrs.evolve(Cuts.join(found), exact=len(block.pairs) < LARGE or _whole(point))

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

    @cached_property
    def sample(self) -> np.ndarray:
        """The flow of some pairs, drawn both ways together in proportion to their flow, and scaled to stand for all."""
        flow, both = self.block.flow, np.tril(self.block.flow + self.block.flow.T).ravel()
        chance = np.minimum(both * (SAMPLE / 2 / both.sum()), 1.0)
        scale = (np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0) / np.maximum(chance, 1e-300)
        return flow * np.maximum(scale.reshape(flow.shape), scale.reshape(flow.shape).T)

    def _still_learning(self, apart: Cuts, x: np.ndarray, point: np.ndarray) -> bool:
        """Whether the parts' cuts gain more on their predecessors than the duals last did, so those can wait."""
        known = np.max([cuts.at(x) for cuts in self.recent], 0) if self.recent else None
        self.recent.append(apart)
        if known is None or len(self.block.pairs) < LARGE or _whole(point):
            return False
        value = apart.at(x)
        return bool((value - known).sum() > 0.5 * self.coupling_gain + 1e-5 * np.abs(value).sum())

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

    def _under(
        self, measure: Measure, duals: np.ndarray, point: np.ndarray, live: np.ndarray
    ) -> tuple[Cuts, tuple[float, np.ndarray]]:
        """The parts' cuts under some duals, and the constant and slopes that the duals add."""
        block, rows = self.block, self.block.coupling
        assert rows is not None
        added = rows.measure(duals, block.n) if duals.any() else Measure()
        slopes = rows.design.tdot(duals, block.width) + block.on_design(added).dense(block.width)
        priced = measure + added if duals.any() else measure
        return self.by_part(priced, point, live), (-float(duals @ rows.loads.upper), slopes)

    def _summed(
        self, measure: Measure, duals: np.ndarray, point: np.ndarray, live: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        cuts, (constant, slopes) = self._under(measure, duals, point, live)
        return np.array([constant + cuts.constant.sum()]), slopes + cuts.slopes.tdot(np.ones(len(cuts)), len(slopes))

    def _best_duals(
        self, rows: Coupling, x: np.ndarray, point: np.ndarray
    ) -> tuple[np.ndarray | None, list[np.ndarray]]:
        """The best duals at the point, unless there are none, and any rays that show that the rows cannot be met."""
        block, (active, duals) = self.block, active_rows(self.block, x)
        whole, own = _whole(point), rows.take(active)
        if whole and (block.determined or len(active) > FEW or own.usual.any()):
            exact = np.array(x[: block.width])
            exact[self.columns] = np.round(exact[self.columns])
            if (found := coupled_routing(block, exact, self.weights)).plan is not None or found.duals is None:
                return found.duals, []
            return None, [found.duals, *self._own_rays(own, active, found.duals[active], x, point)]
        most = 20 * dearest(block, self.measure)
        accuracy, steps = (1e-10, 1000) if whole else (1e-6, max(STEPS, PAIRS // block.flow.size))
        dual, start = self._dual(own, x, point, self.measure, self.weight, most), self.duals[active]
        if whole or len(block.pairs) < LARGE:
            best = dual.maximise(start, accuracy, steps)
        else:
            best = dual.maximise_sampled(start, partial(self.route, point=point, flow=self.sample), accuracy, SAMPLED)
        rays = self._own_rays(own, active, pressed := best * (own.hard & (best > 0.2 * most)) / most, x, point)
        if pressed.any() and not rays:
            phase_one = self._dual(own, x, point, Measure(), 0.0, 1.0)
            ray = phase_one.maximise(best * own.hard / most, accuracy, steps)
            rays = [np.bincount(active, ray, len(rows))] * (phase_one.best > 1e-8 * phase_one.total)
        if own.counts == "collected" and not (block.optional or block.non_stop) and not own.usual.any() and len(best):
            best = best - best.min()  # what all flow pays anyway only weakens the cut
        duals = self.weight * duals
        duals[active] = best
        self.duals[active] = np.where(rays and pressed > 0, self.duals[active], best) if rays else best
        return duals, rays

    def _dual(
        self, rows: Coupling, x: np.ndarray, point: np.ndarray, measure: Measure, weight: float, most: float
    ) -> Lagrangian:
        return Lagrangian(
            self.block, rows, x, measure, weight, most, partial(self.route, point=point, flow=self.block.flow)
        )

    def _own_rays(
        self, rows: Coupling, active: np.ndarray, pressed: np.ndarray, x: np.ndarray, point: np.ndarray
    ) -> list[np.ndarray]:
        """A ray for each of the most pressed rows that cannot be met even on its own."""
        phase_one, rays = self._dual(rows, x, point, Measure(), 0.0, 1.0), []
        for row in np.argsort(-pressed, kind="stable")[: min(RAYS, np.count_nonzero(pressed))]:
            if phase_one.at(1.0 * (np.arange(len(rows)) == row))[0] > 1e-8 * phase_one.total:
                rays.append(1.0 * (np.arange(len(self.duals)) == active[row]))
        return rays


def _whole(point: np.ndarray) -> bool:
    return bool(np.abs(point - np.round(point)).max() < 1e-9)
