"""Cuts for an incomplete backbone, from one minimum-cost flow for each pair.

A pair sends one unit, less its direct link, from a source to a sink. Each hub is an arc, and so is each link and
access leg, with its design variable as its capacity. Staying unserved costs the revenue R. Any potentials π with
π[source] = 0 and π[sink] <= R bound the unit's margin by

    (R - π[sink]) · (1 - direct) + Σ max(0, π[head] - π[tail] - cost) · capacity,

so a cut is valid whatever round-off does to the flow. Optimal potentials make it tight.
"""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import JOINT, Context, Cuts, Design, Query, Separator, Weights, spread
from spokewise_plugins.cuts.flow.network_kernels import cut_origins
from spokewise_plugins.hubs.blocks.backbone import Backbone
from spokewise_plugins.hubs.blocks.backbone.budget import WorstPrices
from spokewise_plugins.hubs.kernels.capacity_duals import capacity_duals
from spokewise_plugins.hubs.legs import FAR

_AT_A_DESIGN, _ELSEWHERE = (1e-10, 300), (1e-4, 20)
"""The accuracy of the capacity duals for one cut, and the most that are tried."""

_SEGMENTS = 32
"""A cost curve is recorded in so many ranges of cost. It is exact where none holds two paths."""

_SLICE = 5e7
"""Each worker gets about this many pairs times hubs cubed before the clock is read."""


def separator(block: Backbone, weights: Weights, design: Design, context: Context) -> Separator:
    """The separator for a block."""
    if isinstance(block, WorstPrices):
        return WorstPriceFlows(block, weights.get("loss", 0.0), context)
    return (NetworkFlows if block.capacity is None else CapacitatedFlows)(block, weights.get("margin", 0.0), context)


def tilted(query: Query) -> np.ndarray:
    """The point, moved a hair towards the core, which picks the strongest among the tight cuts."""
    return query.point + 1e-8 * (query.core - query.point)


class NetworkFlows(Separator):
    """One cut for each origin."""

    def __init__(self, block: Backbone, weight: float, context: Context, segments: int = 0) -> None:
        self.block, self.weight, self.context = block, weight, context
        self._levels, self.curves = block.revenue.copy(), np.zeros((block.n, block.n, segments, 2))
        self._hubs, self._reach = np.full(1, -1), tuple[np.ndarray, ...]()

    def separate(self, query: Query) -> Cuts:
        return self.under(np.zeros(self.block.n), tilted(query), query.live)[0]

    def under(self, duals: np.ndarray, point: np.ndarray, live: np.ndarray) -> tuple[Cuts, np.ndarray]:
        """The cuts if each unit on a link pays its tail's capacity dual, and what each origin has each hub send."""
        block, columns, n = self.block, self.block.columns, self.block.n
        point, hubs = np.clip(point[: block.width], 0, 1), np.flatnonzero(live[:n])
        if not np.array_equal(hubs, self._hubs):
            self._hubs, self._reach = hubs, block.reach(hubs)
        collect, transfer, distribute = block.legs.among(hubs)
        costs = collect, transfer + duals[hubs, None], distribute.T.copy(), *self._reach
        free = columns.allocation is None
        access = np.tile(hubs, (n, 1)) if columns.allocation is None else columns.allocation.take(hubs, 1)
        links, access = (np.where(live[family], family, -1) for family in (columns.link[hubs].take(hubs, 1), access))
        supply = np.ones((n, n)) if columns.direct is None else 1 - point[columns.direct]
        pairs, sent = (block.flow, block.revenue, supply, self._levels, self.curves), np.zeros((n, n))
        workers, batches = self.context.workers, []
        turn = int(_SLICE / (len(hubs) ** 3 + block.width / n))
        step, span = workers * max(4, turn // n), max(1, turn // 4)
        for first in range(0, n, step):
            origins = np.arange(first, min(first + step, n))
            slopes, kept = np.zeros((len(origins), block.width)), np.zeros((len(origins), n))
            arguments = pairs, costs, hubs, links, access, free, point, slopes, kept, sent
            for start in range(0, n, span):
                self.context.clock.check()
                spread(cut_origins, len(origins), first, start, min(start + span, n), *arguments, workers=workers)
            if columns.direct is not None:
                direct = columns.direct[origins]
                np.put_along_axis(slopes, direct, (block.direct_margin[origins] - kept) * live[direct], 1)
            batches.append(Cuts.dense(self.weight * kept.sum(1), self.weight * slopes, origins))
        return Cuts.join(batches), sent


class WorstPriceFlows(Separator):
    """One cut for the whole block, at the prices of the worst case. The pairs' cost curves give that."""

    def __init__(self, block: WorstPrices, weight: float, context: Context) -> None:
        self.block, self.nominal = block, NetworkFlows(block.nominal, 1.0, context, _SEGMENTS)
        self.worst = NetworkFlows(block.nominal, -weight * block.scale, context)

    def separate(self, query: Query) -> Cuts:
        block, direct = self.block, self.block.columns.direct
        self.nominal.under(np.zeros(block.n), query.point, query.live & (query.point > 0))
        length, spent = np.moveaxis(self.nominal.curves, 3, 0)
        cost = block.revenue[..., None] * spent / np.maximum(length, 1e-300)
        if direct is not None:  # a direct link carries its pair whatever the price
            cost, length = np.dstack([np.full(direct.shape, -FAR), cost]), np.dstack([query.point[direct], length])
        prices = block.revenue + block.worst(cost, length)[1] * block.budget.change
        self.worst.block = attrs.evolve(block.nominal, revenue=prices)
        cuts = self.worst.separate(query)
        return Cuts.dense(cuts.constant.sum(), cuts.slopes.tdot(np.ones(block.n), block.width))


class CapacitatedFlows(Separator):
    """A cut for each origin without the capacities, and one for the whole block from their Lagrangian."""

    def __init__(self, block: Backbone, weight: float, context: Context) -> None:
        self.block, self.weight, self.context = block, weight, context
        self.sparse, self.whole = NetworkFlows(block, 1.0, context), NetworkFlows(block, 1.0, context)
        self.free, self.duals = NetworkFlows(block, weight, context), np.zeros(block.n)

    def separate(self, query: Query) -> Cuts:
        block, n = self.block, self.block.n
        self.duals = self._best_duals(query.point)
        apart = Cuts.join([self.free.separate(query), Cuts.dense([0.0], np.zeros(1), n)])
        if not self.duals.any():
            return apart
        cuts = self.whole.under(self.duals, tilted(query), query.live)[0]
        slopes = cuts.slopes.tdot(np.ones(n), block.width)
        slopes[:n] += self.duals * block.limit * query.live[:n]
        return Cuts.join([apart, Cuts.dense(self.weight * cuts.constant.sum(), self.weight * slopes, JOINT)])

    def _best_duals(self, point: np.ndarray) -> np.ndarray:
        """Duals that are optimal at a design, and nearly so at a fractional point. They start from the last."""
        block, n = self.block, self.block.n
        used, duals, dearest, total = point[:n] > 0, self.duals.copy(), block.revenue.max() or 1.0, block.flow.sum()

        def relaxed(shares: np.ndarray) -> tuple[float, np.ndarray]:
            duals[used] = shares * dearest
            cuts, sent = self.sparse.under(duals, point, point > 0)
            return cuts.at(point).sum() / (total * dearest), sent.sum(0)[used] / total

        capacity, whole = (block.limit * point[:n])[used] / total, np.abs(point - np.round(point)).max() < 1e-6
        accuracy, steps = _AT_A_DESIGN if whole else _ELSEWHERE
        floor = np.minimum(block.direct_margin, 0).sum() / (total * dearest)
        found = capacity_duals(relaxed, capacity, duals[used] / dearest, floor, accuracy, steps, self.context.clock)
        duals[used] = found * dearest
        return duals
