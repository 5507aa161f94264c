"""The separator of the two-phase cuts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spokewise import Context, Cuts, Query, Separator, spread
from spokewise_plugins.hubs.market import Counter
from spokewise_plugins.hubs.market.lifting import Lifter, levels
from spokewise_plugins.hubs.sales import Sales

if TYPE_CHECKING:
    from spokewise_plugins.cuts._two_phase import TwoPhase

import os
SAMPLE = int(os.environ.get("H_SAMPLE", 1000))
"""Tolls at a fractional point come from about so many pairs. Any tolls give a valid cut."""

BATCH = 100_000
"""Pairs times hubs in one step of Phase II, which keeps its arrays in the cache."""


class MarketCuts(Separator):
    """One cut for the whole block, since the capacities tie all pairs together."""

    def __init__(self, block: Sales, weight: float, options: TwoPhase, context: Context) -> None:
        self.block, self.weight, self.options, self.context = block, weight, options, context
        self.market, self.sample = block.market, block.market.thinned(SAMPLE)
        self.mix = np.full(len(block.offsets), 1 / len(block.offsets))
        self.tolls = context.memory.setdefault(("tolls", block.width), np.zeros(block.width))
        self.use = np.zeros(block.width)

    def separate(self, query: Query) -> Cuts:
        market, n = self.market, self.block.width
        point, live = np.where(query.point[:n] > 1 - 1e-9, 1.0, query.point[:n]), query.live[:n]
        used = live & (point > 1e-4)
        hubs, closed = np.flatnonzero(used), np.flatnonzero(live & ~used)
        self.use += point
        closed = closed[np.argsort(-self.use[closed], kind="stable")]
        counter = Counter(market, hubs, point[hubs])
        if counter.whole:
            found = self.block.clearing(hubs)
        else:
            small = counter if self.sample is market else Counter(self.sample, hubs, point[hubs])
            found = small.clear(self.options.accuracy, np.append(self.mix, self.tolls[hubs]), self.context.clock)
        self.mix, toll = found.mix, found.toll
        price, lifter = counter.prices(self.mix, toll), Lifter(counter, toll, closed)
        tolled, matching = self.options.closing
        size = max(1, BATCH // (1 + len(hubs) + len(closed) * (1 + matching * len(closed) // 4)))
        batches = -(-len(market.origin) // size)
        whole = levels(counter, price, toll, slice(None)) if batches == 1 else None
        if tolled and len(closed):
            if whole:
                lifter.fill(whole[0], 2 * SAMPLE)
            else:
                from spokewise_plugins.hubs.market import thin
                kept, factor = thin(market.demand.sum(0), SAMPLE)
                lifter.fill(levels(counter, price, toll, kept, factor)[0], 3 * SAMPLE)
        sums = np.zeros((batches, 1 + len(hubs) + len(closed)))

        def add(first: int, last: int) -> None:
            for k in range(first, last):
                rows, sums[k, 0] = whole or levels(counter, price, toll, slice(k * size, (k + 1) * size))
                sums[k, 1 : 1 + len(hubs)] = rows.amount @ rows.rent
                if len(closed):
                    sums[k, 1 + len(hubs) :] = lifter.slopes(rows, matching)

        spread(add, batches, workers=self.context.workers, clock=self.context.clock)
        total, order, slopes = sums.sum(0), np.append(hubs, closed), np.zeros(n)
        self.tolls[order] = np.append(toll, lifter.floor)
        slopes[order] = total[1:] + market.room[order] * self.tolls[order]
        return Cuts.dense(-self.weight * (total[0] - self.mix @ market.offsets), -self.weight * slopes)
