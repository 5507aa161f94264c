"""The separator of the two-phase cuts, and the pool through which blocks share their duals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise import Context, Cuts, Design, Query, Separator, spread
from spokewise_plugins.hubs.blocks.profit import ProfitRouting
from spokewise_plugins.hubs.blocks.profit.lagrangian import Lagrangian, Restricted
from spokewise_plugins.hubs.blocks.profit.lifting import ItemDuals, Lifter

if TYPE_CHECKING:
    from spokewise_plugins.cuts._two_phase import TwoPhase

SAMPLE = 800
"""Capacity duals at a fractional point come from about so many pairs. Any give a valid cut."""

BATCH = 200_000
"""Pairs times hubs in one step of Phase II, which keeps its arrays in the cache."""

POOLED, POINTS = 4_000_000, 12
"""The most linking duals in the pool, and the most points that it has duals for."""

SLACK, BORROWED = 0.03, 0.3
"""At a fractional point a cut may fall short by this share of how deep it cuts: with its own duals, and another's."""


@attrs.frozen(eq=False)
class Duals:
    """A dual solution for every block with the same legs, whatever its demand, prices and capacities.

    Attributes:
        hubs, capacity: the hubs that it covers, in the order of the linking duals.
    """

    point: np.ndarray
    hubs: np.ndarray
    capacity: np.ndarray
    mix: np.ndarray
    levels: list[ItemDuals] = attrs.field(factory=list)

    def bound(self, data: Lagrangian, mix: np.ndarray, sums: np.ndarray | None = None) -> np.ndarray:
        """A constant and a slope for each node, which the gain never exceeds. `mix` serves if this one's cannot."""
        mix = self.mix if len(self.mix) == len(mix) else mix
        if sums is None:
            cost = [some.level.take(some.row) for some in self.levels if len(data.deviation)]
            price = data.price(mix, data.worst_deviation(np.hstack(cost)) if cost else None)
            sums = np.sum([some.sums(data.demand, price) for some in self.levels], 0)
        bound = np.zeros(1 + len(data.capacity))
        bound[0] = sums[0] - mix @ data.offsets
        bound[1 + self.hubs] = sums[1:] + data.capacity[self.hubs] * self.capacity
        return bound

    def covers(self, live: np.ndarray) -> bool:
        """Whether it has duals for all these hubs."""
        return np.count_nonzero(live[self.hubs]) == np.count_nonzero(live)


@attrs.define(eq=False)
class Pool:
    """What the blocks with the same legs and classes share, from one solve to the next.

    Attributes:
        capacity: the latest capacity dual of each node.
        duals: one for each of the latest points.
        loss: by how much another block's duals have lately missed a block's own cut at the same point.
    """

    capacity: np.ndarray
    duals: list[Duals] = attrs.field(factory=list)
    loss: float = np.inf

    @classmethod
    def of(cls, block: ProfitRouting, memory: dict) -> Pool:
        """The pool that serves a block."""
        return memory.setdefault(("profit routing duals", block.network, len(block.demand)), cls(np.zeros(block.width)))

    def keep(self, duals: Duals) -> None:
        """Add duals, in place of the oldest if there are too many."""
        size = sum(some.linking.size for some in duals.levels)
        self.duals = [*self.duals, duals][-int(np.clip(POOLED // max(size, 1), 1, POINTS)) :]


class TwoPhaseCuts(Separator):
    """One cut for the whole block, since the capacities tie all pairs together. It is exact at a design."""

    def __init__(
        self, block: ProfitRouting, weight: float, design: Design, options: TwoPhase, context: Context
    ) -> None:
        self.block, self.weight, self.options, self.context = block, weight, options, context
        self.data = block.lagrangian
        self.small, self.sample = self.data.sampled(SAMPLE), self.data.sample(SAMPLE)
        self.pool = Pool.of(block, context.memory if options.reuse else {})
        self.mix = np.full(len(block.offsets), 1 / len(block.offsets))
        self.candidates, self.use = design.upper[: block.width] > 0, np.zeros(block.width)
        self.bounds, self.depth = np.empty((0, 1 + block.width)), 0.0

    def separate(self, query: Query) -> Cuts:
        data, pool, n = self.data, self.pool, self.block.width
        live = query.live[:n]
        point = np.where(query.point[:n] > 1 - 1e-9, 1.0, query.point[:n]) * (live & (query.point[:n] > 1e-4))
        at, first = np.append(1.0, query.point[:n]), not len(self.bounds)
        self.use += point
        usable = [duals for duals in pool.duals if duals.covers(live)]
        here = next((duals for duals in reversed(usable) if np.array_equal(duals.point, point)), None)
        older = [duals.bound(data, self.mix) for duals in usable if first and duals is not here]
        known = np.vstack([self.bounds, *older])
        ceiling, whole = (known @ at).min(initial=np.inf), bool(((point == 0) | (point == 1)).all())
        lent = None if here is None or (whole and not query.rough) else here.bound(data, self.mix)
        if lent is not None and (query.rough or pool.loss < BORROWED * (ceiling - lent @ at)):
            bound = lent
        else:
            keep = self.options.reuse and here is None and len(data.origin) * n <= POOLED
            bound = self._solve(point, live | (self.candidates & keep & bool(self.context.label)), keep)
            if lent is not None:
                missed = max((lent - bound) @ at, 0.0)
                pool.loss = missed if pool.loss == np.inf else 0.8 * pool.loss + 0.2 * missed
        self.bounds, self.depth = np.vstack([known[-500:], bound]), 0.0 if first else max(ceiling - bound @ at, 0.0)
        cuts = -self.weight * np.vstack([bound, *older])
        return Cuts.dense(cuts[:, 0], cuts[:, 1:], 0)

    def _solve(self, point: np.ndarray, live: np.ndarray, keep: bool) -> np.ndarray:
        """Both phases at a point. Returns the bound, and puts the duals in the pool if asked to `keep` them."""
        data, context, (priced, matching) = self.data, self.context, self.options.closing
        hubs, closed = np.flatnonzero(point), np.flatnonzero(live & (point == 0))
        closed, restricted = (
            closed[np.argsort(-self.use[closed], kind="stable")],
            Restricted(data, hubs, point[hubs]),
        )
        if restricted.whole:
            found = self.block.dual_solution(point)
        else:
            accuracy = self.options.accuracy
            accuracy = accuracy and max(accuracy, min(SLACK * self.depth / (data.unit * data.total), 0.01))
            small = Restricted(self.small, hubs, point[hubs]) if accuracy and self.small is not data else restricted
            found = small.solve_dual(accuracy, np.append(self.mix, self.pool.capacity[hubs]), context.clock)
        self.mix, dual, shares = found.mix, found.dual, restricted.worst_deviation(found.mix, found.dual)
        price, lifter, (pairs, demand) = (
            data.price(self.mix, shares),
            Lifter(restricted, dual, closed),
            self.sample,
        )
        sample = ItemDuals.of(restricted, price, dual, pairs)
        if priced:
            lifter.fill(sample, demand)
        size = max(1, BATCH // (1 + len(hubs) + len(closed) * (1 + matching * len(closed) // 4)))
        batches = 1 if isinstance(pairs, slice) else -(-len(data.origin) // size)
        sums, kept = np.zeros((batches, 1 + len(hubs) + len(closed))), {}

        def add(first: int, last: int) -> None:
            for k in range(first, last):
                own = slice(k * size, (k + 1) * size)
                rows = lifter.lift(
                    sample if isinstance(pairs, slice) else ItemDuals.of(restricted, price, dual, own), matching
                )
                sums[k] = rows.sums(data.demand, price)
                if keep:
                    kept[k] = rows

        spread(add, batches, workers=context.workers, clock=context.clock)
        order = np.append(hubs, closed)
        duals = Duals(point, order, np.append(dual, lifter.floor), self.mix, [kept[k] for k in sorted(kept)])
        self.pool.capacity[order] = duals.capacity
        if keep:
            self.pool.keep(duals)
        return duals.bound(data, self.mix, sums.sum(0))
