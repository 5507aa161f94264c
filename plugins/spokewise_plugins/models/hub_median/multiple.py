"""Good hub sets for multiple allocation."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Heuristic, Search, kernel, spread
from spokewise_plugins.hubs.legs import FAR, min_plus
from spokewise_plugins.hubs.routing import Routing
from spokewise_plugins.hubs.sets import HubSets, offer_hubs


@attrs.frozen(eq=False)
class MultipleSearch(Heuristic):
    """Greedy and swap search on the cost without capacities, among the sets that have room for all the flow."""

    block: Routing
    fixed: np.ndarray
    count: int | None

    def run(self, search: Search, near: np.ndarray | None) -> None:
        block, design, n = self.block, search.problem.design, self.block.width
        sets = HubSets.within(design, slice(n), self.count)

        def scan(hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
            return self._scan(hubs, others, search.context.workers)

        before = search.value
        if near is None:
            hubs = sets.greedy(scan, search.clock)
        else:
            hubs = sets.rounded(near[:n], block.capacity, block.flow.sum())
            sets = attrs.evolve(
                sets, may=sets.may & ((near[:n] > 1e-6) | (False if search.x is None else search.x[:n] > 0))
            )
        if offer_hubs(search, hubs) < before or near is None or (n > 60 and search.counts["nodes"] <= 1):
            offer_hubs(search, sets.descend(hubs, scan, search.clock.share(0.3)))

    def _scan(self, hubs: np.ndarray, others: np.ndarray, workers: int) -> np.ndarray:
        block, works = self.block, self.block.available > 0
        on = hubs[works[hubs]]
        collect, transfer, distribute = block.legs.among(np.concatenate([on, others]))
        old, new = slice(0, len(on)), slice(len(on), None)
        dead = np.where(works[others], 0, FAR)[:, None]
        start, end, alone = collect[:, new].T + dead, distribute[new] + dead, np.diag(transfer)[new, None]
        into = min_plus(np.ascontiguousarray(transfer[old, new].T), np.ascontiguousarray(collect[:, old].T), FAR)
        onward = min_plus(np.ascontiguousarray(transfer[new, old]), distribute[old], FAR)
        sides = np.minimum(into, start + alone), end, start, onward
        costs, most = np.zeros(len(others)), min(block.most, 2 * block.legs.dearest)
        base = block.legs.cheapest(on, most)
        spread(_with_each, len(others), block.flow, base, *map(np.ascontiguousarray, sides), costs, workers=workers)
        costs += self.fixed[hubs].sum() + self.fixed[others]
        if block.capacity is not None:
            short = block.flow.sum() - block.capacity[on].sum() - np.where(works, block.capacity, 0)[others]
            costs += np.clip(short, 0, INF) * most + (short > 0) * (block.unserved is None) * costs.max()
        return costs


@kernel(fastmath=True)
def _with_each(
    first: int,
    last: int,
    flow: np.ndarray,
    base: np.ndarray,
    into: np.ndarray,
    end: np.ndarray,
    start: np.ndarray,
    onward: np.ndarray,
    costs: np.ndarray,
) -> None:
    """The transport cost with each new hub q, which a route may use last (`into`, `end`) or first."""
    for i in range(len(flow)):
        amount, known = flow[i], base[i]
        for q in range(first, last):
            a, b, from_q, beyond, total = into[q, i], start[q, i], end[q], onward[q], 0.0
            for j in range(len(amount)):
                total += amount[j] * min(known[j], min(a + from_q[j], b + beyond[j]))
            costs[q] += total
