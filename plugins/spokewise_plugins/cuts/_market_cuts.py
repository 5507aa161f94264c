"""The separator of the two-phase cuts, and the pool through which blocks share their duals."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise import Context, Cuts, Design, Query, Separator, spread
from spokewise_plugins.hubs.market import Counter, Market
from spokewise_plugins.hubs.market.lifting import Levels, Lifter
from spokewise_plugins.hubs.sales import Sales

if TYPE_CHECKING:
    from spokewise_plugins.cuts._two_phase import TwoPhase

SAMPLE = 800
"""Tolls at a fractional point come from about so many pairs. Any tolls give a valid cut."""

BATCH = 200_000
"""Pairs times hubs in one step of Phase II, which keeps its arrays in the cache."""

POOLED, POINTS = 4_000_000, 12
"""The most rents in the pool, and the most points that it has duals for."""

SLACK, BORROWED = 0.03, 0.3
"""At a fractional point a cut may fall short by this share of how deep it cuts: with its own duals, and another's."""


@attrs.frozen(eq=False)
class Duals:
    """A dual solution for every block with the same legs, whatever its demand, prices and capacities.

    Attributes:
        hubs, tolls: the hubs that it covers, in the order of the rents.
    """

    point: np.ndarray
    hubs: np.ndarray
    tolls: np.ndarray
    mix: np.ndarray
    levels: list[Levels] = attrs.field(factory=list)

    def bound(self, market: Market, mix: np.ndarray, sums: np.ndarray | None = None) -> np.ndarray:
        """A constant and a slope for each node, which the gain never exceeds. `mix` serves if this one's cannot."""
        mix = self.mix if len(self.mix) == len(mix) else mix
        if sums is None:
            cost = [some.level.take(some.row) for some in self.levels if len(market.fall)]
            price = market.price(mix, market.strike(np.hstack(cost)) if cost else None)
            sums = np.sum([some.sums(market.demand, price) for some in self.levels], 0)
        bound = np.zeros(1 + len(market.room))
        bound[0], bound[1 + self.hubs] = sums[0] - mix @ market.offsets, sums[1:] + market.room[self.hubs] * self.tolls
        return bound

    def covers(self, live: np.ndarray) -> bool:
        """Whether it has duals for all these hubs."""
        return np.count_nonzero(live[self.hubs]) == np.count_nonzero(live)


@attrs.define(eq=False)
class Pool:
    """What the blocks with the same legs and classes share, from one solve to the next.

    Attributes:
        tolls: the latest toll of each node.
        duals: one for each of the latest points.
        loss: by how much another block's duals have lately missed a block's own cut at the same point.
    """

    tolls: np.ndarray
    duals: list[Duals] = attrs.field(factory=list)
    loss: float = np.inf

    @classmethod
    def of(cls, block: Sales, memory: dict) -> Pool:
        """The pool that serves a block."""
        key = "market duals", hashlib.sha256(block.legs.distance.tobytes()).digest(), block.legs.factors
        return memory.setdefault((*key, len(block.demand)), cls(np.zeros(block.width)))

    def keep(self, duals: Duals) -> None:
        """Add duals, in place of the oldest if there are too many."""
        size = sum(some.rent.size for some in duals.levels)
        self.duals = [*self.duals, duals][-int(np.clip(POOLED // max(size, 1), 1, POINTS)) :]


class MarketCuts(Separator):
    """One cut for the whole block, since the capacities tie all pairs together. It is exact at a design."""

    def __init__(self, block: Sales, weight: float, design: Design, options: TwoPhase, context: Context) -> None:
        self.block, self.weight, self.options, self.context = block, weight, options, context
        self.market, self.small, self.sample = block.market, block.market.thinned(SAMPLE), block.market.sample(SAMPLE)
        self.pool = Pool.of(block, context.memory if options.reuse else {})
        self.mix = np.full(len(block.offsets), 1 / len(block.offsets))
        self.candidates, self.use = design.upper[: block.width] > 0, np.zeros(block.width)
        self.bounds, self.depth = np.empty((0, 1 + block.width)), 0.0

    def separate(self, query: Query) -> Cuts:
        market, pool, n = self.market, self.pool, self.block.width
        live = query.live[:n]
        point = np.where(query.point[:n] > 1 - 1e-9, 1.0, query.point[:n]) * (live & (query.point[:n] > 1e-4))
        at, first = np.append(1.0, query.point[:n]), not len(self.bounds)
        self.use += point
        usable = [duals for duals in pool.duals if duals.covers(live)]
        here = next((duals for duals in reversed(usable) if np.array_equal(duals.point, point)), None)
        older = [duals.bound(market, self.mix) for duals in usable if first and duals is not here]
        known = np.vstack([self.bounds, *older])
        ceiling, whole = (known @ at).min(initial=np.inf), bool(((point == 0) | (point == 1)).all())
        lent = None if here is None or (whole and not query.rough) else here.bound(market, self.mix)
        if lent is not None and (query.rough or pool.loss < BORROWED * (ceiling - lent @ at)):
            bound = lent
        else:
            keep = self.options.reuse and here is None and len(market.origin) * n <= POOLED
            bound = self._solve(point, live | (self.candidates & keep & bool(self.context.label)), keep)
            if lent is not None:
                missed = max((lent - bound) @ at, 0.0)
                pool.loss = missed if pool.loss == np.inf else 0.8 * pool.loss + 0.2 * missed
        self.bounds, self.depth = np.vstack([known[-500:], bound]), 0.0 if first else max(ceiling - bound @ at, 0.0)
        cuts = -self.weight * np.vstack([bound, *older])
        return Cuts.dense(cuts[:, 0], cuts[:, 1:], 0)

    def _solve(self, point: np.ndarray, live: np.ndarray, keep: bool) -> np.ndarray:
        """Both phases at a point. Returns the bound, and puts the duals in the pool if asked to `keep` them."""
        market, context, (tolled, matching) = self.market, self.context, self.options.closing
        hubs, closed = np.flatnonzero(point), np.flatnonzero(live & (point == 0))
        closed, counter = closed[np.argsort(-self.use[closed], kind="stable")], Counter(market, hubs, point[hubs])
        if counter.whole:
            found = self.block.clearing(hubs)
        else:
            accuracy = self.options.accuracy
            accuracy = accuracy and max(accuracy, min(SLACK * self.depth / (market.unit * market.total), 0.01))
            small = Counter(self.small, hubs, point[hubs]) if accuracy and self.small is not market else counter
            found = small.clear(accuracy, np.append(self.mix, self.pool.tolls[hubs]), context.clock)
        self.mix, toll, shares = found.mix, found.toll, counter.strike(found.mix, found.toll)
        price, lifter, (pairs, demand) = market.price(self.mix, shares), Lifter(counter, toll, closed), self.sample
        sampled = Levels.of(counter, price, toll, pairs)
        if tolled:
            lifter.fill(sampled, demand)
        size = max(1, BATCH // (1 + len(hubs) + len(closed) * (1 + matching * len(closed) // 4)))
        batches = 1 if isinstance(pairs, slice) else -(-len(market.origin) // size)
        sums, kept = np.zeros((batches, 1 + len(hubs) + len(closed))), {}

        def add(first: int, last: int) -> None:
            for k in range(first, last):
                own = slice(k * size, (k + 1) * size)
                rows = lifter.lift(
                    sampled if isinstance(pairs, slice) else Levels.of(counter, price, toll, own), matching
                )
                sums[k] = rows.sums(market.demand, price)
                if keep:
                    kept[k] = rows

        spread(add, batches, workers=context.workers, clock=context.clock)
        order, tolls = np.append(hubs, closed), np.append(toll, lifter.floor)
        duals = Duals(point, order, tolls, self.mix, [kept[k] for k in sorted(kept)])
        self.pool.tolls[order] = tolls
        if keep:
            self.pool.keep(duals)
        return duals.bound(market, self.mix, sums.sum(0))
