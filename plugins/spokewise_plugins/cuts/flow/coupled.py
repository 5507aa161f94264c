"""Cuts for a routing block whose pairs are coupled by rows.

Under any duals u of the coupling rows the pairs are independent, and the sum of their cuts plus u · (design · x − b) is
a cut for the whole block. With no route costs but those from u, it is a feasibility cut.
"""

from __future__ import annotations

from collections import deque
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from spokewise import FEASIBILITY, JOINT, Cuts, Query, Separator
from spokewise_plugins.cuts.flow.pairs import PairCuts
from spokewise_plugins.hubs.blocks.columns import coupled_routing
from spokewise_plugins.hubs.blocks.duals import Lagrangian, Router, active_rows, dearest
from spokewise_plugins.hubs.blocks.loads import Coupling, Measure

STEPS, PAIRS = (12, 60), 10_000
"""At a fractional point, duals are tried for so many pairs in all, within this range. Later rounds go on from them."""

LARGE, SAMPLE, SAMPLED = 2000, 700, 12
"""From so many pairs, duals at a fractional point come from a sample of about this size, in so many steps."""

FEW, RAYS = 12, 8
"""At a design, more coupling rows than this take an LP. The most rows that get a feasibility cut of their own."""


class CoupledCuts(Separator):
    """A cut for each part at the usual duals, and one for the whole block at the best duals.

    Attributes:
        rows: those whose duals are sought. A subclass may state the block's own more strongly.
        duals: the latest of each of them.
        usual: the duals of the block's own rows at which the parts are cut.
        gain: how much the last cut at the best duals was above those at the usual ones.
    """

    def __init__(self, pairs: PairCuts[Any], rows: Coupling | None = None) -> None:
        self.pairs, self.block, self.weight = pairs, pairs.block, pairs.weights.get(pairs.block.main_output, 0.0)
        self.rows: Coupling = pairs.block.coupling if rows is None else rows
        self.usual = self.weight * pairs.block.coupling.usual
        self.duals, self.total = self.weight * self.rows.usual, float(self.block.flow.sum())
        self.recent, self.gain, self.large = deque[Cuts](maxlen=20), 0.0, len(self.block.pairs) >= LARGE

    def separate(self, query: Query) -> Cuts:
        x, pairs, (point, live) = query.point, self.pairs, self.pairs.shaped(query)
        if (refusal := pairs.refusal(point)) is not None:
            return refusal
        covers, whole = pairs.covers(point, live), self.whole(query)
        apart, rest = self._under(pairs.measure, self.usual, query)
        found = [covers, apart, Cuts.dense(*rest, len(apart))]
        if len(covers) or (self._still_learning(apart, x) and not whole):
            return attrs.evolve(Cuts.join(found), exact=False)
        (duals, rays), self.gain = self._best_duals(query), 0.0
        if duals is not None and not (self.rows is self.block.coupling and np.array_equal(duals, self.usual)):
            found.append(Cuts.dense(*self.summed(pairs.measure, duals, query), JOINT))
            self.gain = float(found[-1].at(x)[0] - sum(one.at(x).sum() for one in found[1:3]))
        for ray in rays:
            constant, slopes = self.summed(Measure(), ray, query)
            found.append(Cuts.dense(constant - 1e-9 * self.total * ray.sum(), slopes, FEASIBILITY))
        return Cuts.join(found)

    # What depends on how the rows are stated

    def whole(self, query: Query) -> bool:
        """Whether the point decides which routes each pair has."""
        return is_whole(self.pairs.shaped(query)[0])

    def active(self, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """The rows that can be broken at the point, and duals for all others that lose nothing there."""
        active, idle = active_rows(self.block, query.point)
        return active, self.weight * idle

    def router(self, measure: Measure, active: np.ndarray, query: Query, flow: np.ndarray) -> Router:
        """Routes this flow at the point, under duals of the active rows."""
        rows, point = self.rows.take(active), self.pairs.shaped(query)[0]

        def route(duals: np.ndarray) -> tuple[float, np.ndarray]:
            cost, loads = self.pairs.route(rows.priced(measure, duals, self.block.n), point, flow)
            return cost, rows.loads.dot(loads)

        return route

    def summed(self, measure: Measure, duals: np.ndarray, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """The constant and the slopes of the whole block's cut under some duals."""
        cuts, (constant, slopes) = self._under(measure, duals, query)
        return constant + cuts.constant.sum(), slopes + cuts.slopes.tdot(np.ones(len(cuts)), len(slopes))

    def spread(self, duals: np.ndarray, query: Query) -> np.ndarray:
        """Duals of the block's own rows at a design, as those of `rows`."""
        return duals

    # The search for duals

    def _under(self, measure: Measure, duals: np.ndarray, query: Query) -> tuple[Cuts, tuple[np.ndarray, np.ndarray]]:
        """The parts' cuts under duals of the block's own rows, and the constant and slopes that the duals add."""
        block, rows = self.block, self.block.coupling
        added = rows.measure(duals, block.n) if duals.any() else Measure()
        slopes = rows.design.tdot(duals, block.width) + block.on_design(added).dense(block.width)
        cuts = self.pairs.by_part(measure + added if duals.any() else measure, *self.pairs.shaped(query))
        return cuts, (np.array([-duals @ rows.loads.upper]), slopes)

    @cached_property
    def sample(self) -> np.ndarray:
        """The flow of some pairs, drawn both ways together in proportion to their flow, and scaled to stand for all."""
        flow, both = self.block.flow, np.tril(self.block.flow + self.block.flow.T).ravel()
        chance = np.minimum(both * (SAMPLE / 2 / both.sum()), 1.0)
        scale = (np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0) / np.maximum(chance, 1e-300)
        return flow * np.maximum(scale.reshape(flow.shape), scale.reshape(flow.shape).T)

    def _still_learning(self, apart: Cuts, x: np.ndarray) -> bool:
        """Whether the parts' cuts gain more on their predecessors than the duals last did, so those can wait."""
        known = np.max([cuts.at(x) for cuts in self.recent], 0) if self.recent and self.large else None
        self.recent.append(apart)
        value = apart.at(x)
        return known is not None and bool((value - known).sum() > 0.5 * self.gain + 1e-5 * np.abs(value).sum())

    def _best_duals(self, query: Query) -> tuple[np.ndarray | None, list[np.ndarray]]:
        """The best duals at the point, unless there are none, and any rays that show that the rows cannot be met."""
        block, measure, whole, (active, duals) = self.block, self.pairs.measure, self.whole(query), self.active(query)
        own = self.rows.take(active)
        if whole and (block.determined or len(active) > FEW or own.usual.any()):
            return self._exact_duals(query, active)
        most = 20 * dearest(block, measure)
        accuracy, steps = (1e-10, 1000) if whole else (1e-6, int(np.clip(PAIRS // block.flow.size, *STEPS)))
        route, start = self.router(measure, active, query, block.flow), self.duals[active]
        dual = Lagrangian(own, query.point, self.total, self.weight, most, route)
        if whole or not self.large:
            best = dual.maximise(start, accuracy, steps)
        else:
            best = dual.maximise_sampled(start, self.router(measure, active, query, self.sample), accuracy, SAMPLED)
        rays = self._own_rays(query, active, pressed := best * (own.hard & (best > 0.2 * most)) / most)
        if pressed.any() and not rays:
            phase_one = self._phase_one(query, active)
            ray = phase_one.maximise(best * own.hard / most, accuracy, steps)
            rays = [np.bincount(active, ray, len(duals))] * (phase_one.best > 1e-8 * phase_one.total)
        if own.counts == "collected" and not (block.optional or block.non_stop) and not own.usual.any() and len(best):
            best = best - best.min()  # what all flow pays anyway only weakens the cut
        duals[active] = best
        self.duals[active] = np.where(rays and pressed > 0, self.duals[active], best) if rays else best
        return duals, rays

    def _exact_duals(self, query: Query, active: np.ndarray) -> tuple[np.ndarray | None, list[np.ndarray]]:
        """The duals or the rays of the routing LP at given hubs."""
        x, columns = np.array(query.point[: self.block.width]), self.pairs.columns
        x[columns] = np.round(x[columns])
        if (found := coupled_routing(self.block, x, self.pairs.weights)).duals is None:
            return None, []
        duals = self.spread(found.duals, query)
        return (None, [duals, *self._own_rays(query, active, duals[active])]) if found.plan is None else (duals, [])

    def _phase_one(self, query: Query, active: np.ndarray) -> Lagrangian:
        route = self.router(Measure(), active, query, self.block.flow)
        return Lagrangian(self.rows.take(active), query.point, self.total, 0.0, 1.0, route)

    def _own_rays(self, query: Query, active: np.ndarray, pressed: np.ndarray) -> list[np.ndarray]:
        """A ray for each of the most pressed rows that cannot be met even on its own."""
        if not len(rows := np.argsort(-pressed, kind="stable")[: min(RAYS, np.count_nonzero(pressed))]):
            return []
        phase_one, every = self._phase_one(query, active), np.arange(len(self.rows))
        broken = [row for row in rows if phase_one.at(1.0 * (active == active[row]))[0] > 1e-8 * phase_one.total]
        return [1.0 * (every == active[row]) for row in broken]


def is_whole(point: np.ndarray) -> bool:
    """Whether every entry is a whole number."""
    return bool(np.abs(point - np.round(point)).max() < 1e-9)
