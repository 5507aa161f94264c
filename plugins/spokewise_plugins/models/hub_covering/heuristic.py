"""Good covering plans across the whole range of cost, by swapping hubs under several prices for money."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Clock, Design, Heuristic, Search, kernel
from spokewise_plugins.hubs.blocks.coverage import COLLECT, DISTRIBUTE, RADIUS, TRANSFER, Covering, allocate
from spokewise_plugins.hubs.sets import HubSets, Scan

PRICES = (0.0, 1e6, 0.1, 0.01, 1.0, 0.03, 0.3, 0.003, 3.0)
"""What the cost of an average plan is worth, as a share of all flow. The two ends come first."""


@attrs.frozen(eq=False)
class Swaps(Heuristic):
    """Hub sets are judged by multiple allocation. The plans are kept for later solves, whose limits pick among them."""

    covering: Covering
    costs: np.ndarray

    def run(self, search: Search, near: np.ndarray | None) -> None:
        design, (block, counts) = search.problem.design, (self.covering.block, self.covering.counts)
        must, may = design.lower[block.hub] > 0.5, design.upper[block.hub] > 0.5
        if len(design) != len(self.covering.design) or (must.sum(1) > counts).any() or (may.sum(1) < counts).any():
            return
        sets = [HubSets(*bounds) for bounds in zip(must, may, counts, strict=True)]
        if near is not None:
            shares = near[block.hub]
            for view in (shares, np.broadcast_to(shares.mean(0), shares.shape)):
                search.offer(self._vector(design, [one.rounded(z) for one, z in zip(sets, view, strict=True)]))
            return
        plans = search.context.memory.setdefault((self, design.lower.tobytes(), design.upper.tobytes()), {})
        clock = search.clock.share(0.5)
        for price in PRICES if self.costs.any() else PRICES[:1]:
            if price not in plans and (not clock.expired or search.x is None):
                plans[price] = [self._vector(design, hubs) for hubs in self._plans(sets, price, clock)]
            for x in plans.get(price, ()):
                search.offer(x)
        self._within_limits(search, sets, clock)

    def _plans(self, sets: list[HubSets], price: float, clock: Clock) -> list[list[np.ndarray]]:
        """A plan that moves only where the number of hubs makes it, and the same with each period then improved."""
        flow, periods, (opening, closing) = self.covering.block.flow, len(sets), self.costs
        price *= (flow.sum() or 1) / (self.covering.counts[0] * self.costs.sum(0).mean() or 1)
        steady = self._steady(sets, self._scan(flow.sum(0), price * (opening[0] - closing[0])), clock)
        hubs = list(steady)
        for t in [*range(periods), *range(periods - 2, -1, -1)] if periods > 1 else ():
            before = np.isin(np.arange(flow.shape[1]), hubs[t - 1]) if t else self.covering.existing
            cost = np.where(before, -closing[t], opening[t])
            if t + 1 < periods:
                cost += np.where(np.isin(np.arange(len(cost)), hubs[t + 1]), -opening[t + 1], closing[t + 1])
            hubs[t] = sets[t].descend(hubs[t], self._scan(flow[t], price * cost), clock)
        return [steady, hubs]

    def _steady(self, sets: list[HubSets], scan: Scan, clock: Clock) -> list[np.ndarray]:
        opening, closing = self.costs
        hubs = [sets[0].descend(sets[0].greedy(scan, clock), scan, clock)]
        for t, one in enumerate(sets[1:], 1):
            kept = np.isin(np.arange(len(one.may)), hubs[-1])
            cheap = np.where(kept, 1 + closing[t] / (closing[t].max() + 1), 1 / (2 + opening[t]))
            hubs.append(one.rounded(cheap / 2))
        return hubs

    def _within_limits(self, search: Search, sets: list[HubSets], clock: Clock) -> None:
        """The best hubs to keep throughout, under the tightest limit on the design alone."""
        block = self.covering.block
        flats = [(limit.value, limit.term.flat) for limit in search.problem.limits]
        limits = [
            (value - flat.design.constant, flat.design) for value, flat in flats if not (flat.blocks or flat.convex)
        ]
        if not limits or clock.expired:
            return
        most, form = min(limits, key=lambda pair: pair[0])
        cost = form.dense(block.width)[block.hub[0]]
        covering = self._scan(block.flow.sum(0), 0 * cost)

        def scan(hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
            rest = np.sort(np.delete(cost, hubs))[: self.covering.counts[0] - len(hubs) - 1]
            excess = cost[hubs].sum() + cost[others] + rest.sum() - most
            return np.where(excess > 0, excess, covering(hubs, others))

        search.offer(self._vector(search.problem.design, self._steady(sets, scan, clock)))

    def _scan(self, flow: np.ndarray, cost: np.ndarray) -> Scan:
        geometry = self.covering.block.geometry
        return lambda hubs, others: cost[hubs].sum() + cost[others] - _with_each(hubs, others, flow, geometry)

    def _vector(self, design: Design, hubs: list[np.ndarray]) -> np.ndarray:
        block, used = self.covering.block, []
        for chosen, flow, may in zip(hubs, block.flow, self.covering.usable(design), strict=False):
            to = np.zeros(len(flow), np.int16)
            allocate(chosen.astype(np.int16), to, may, flow[None], block.geometry[None])
            used.append(chosen[to])
        return self.covering.vector(hubs, used)


@kernel
def _with_each(hubs: np.ndarray, others: np.ndarray, flow: np.ndarray, geometry: np.ndarray) -> np.ndarray:
    """The flow that the hubs cover under multiple allocation, together with each one of the others."""
    collect, transfer, distribute = geometry[COLLECT], geometry[TRANSFER], geometry[DISTRIBUTE]
    n, base, radius, largest = len(flow), 0.0, geometry[RADIUS], geometry[RADIUS].max()
    lost, covered, onward = flow.copy(), np.zeros(len(others)), np.empty(n)
    for i in range(n):
        for l in hubs:
            into = INF
            for k in hubs:
                into = min(into, collect[i, k] + transfer[k, l])
            for j in range(n):
                if into + distribute[l, j] <= radius[i, j]:
                    base += lost[i, j]
                    lost[i, j] = 0.0
    for m in range(len(others)):
        q, total = others[m], base
        for j in range(n):
            onward[j] = INF
            for l in hubs:
                onward[j] = min(onward[j], transfer[q, l] + distribute[l, j])
        for i in range(n):
            start = collect[i, q]
            into = start + transfer[q, q]
            for k in hubs:
                into = min(into, collect[i, k] + transfer[k, q])
            for j in range(n if min(start, into) <= largest else 0):
                total += lost[i, j] * (min(into + distribute[q, j], start + onward[j]) <= radius[i, j])
        covered[m] = total
    return covered
