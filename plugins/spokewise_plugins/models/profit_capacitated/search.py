"""Good sets of hubs, from a sample of the pairs."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Heuristic, Search
from spokewise_plugins.hubs.blocks.profit import ProfitRouting
from spokewise_plugins.hubs.sets import HubSets

PAIRS, TRIED = 1500, 3
"""How many pairs stand for all, and how many of the most promising new hubs are priced in each step."""


@attrs.frozen(eq=False)
class ProfitSearch(Heuristic):
    """Add, drop and swap hubs. A new hub's knapsack bounds what it can add, so few sets have to be priced."""

    block: ProfitRouting
    fixed: np.ndarray
    count: int | None

    def run(self, search: Search, near: np.ndarray | None) -> None:
        design, n = search.problem.design, self.block.n
        sets = HubSets.within(design, slice(n), self.count)

        if self.count == 0 or (sets.must == sets.may).all():
            self._offer(search, np.flatnonzero(sets.must))
        elif near is not None:
            self._offer(search, sets.rounded(near[:n]), near)
        elif search.x is None:
            scan = _Scan(self.block, self.fixed)
            self._offer(search, np.flatnonzero(sets.must))
            self._offer(search, sets.descend(sets.greedy(scan, search.clock.share(0.3)), scan, search.clock.share(0.3)))

    def _offer(self, search: Search, hubs: np.ndarray, near: np.ndarray | None = None) -> None:
        """Under single allocation each node takes the hub that it uses most at `near`, or else the nearest."""
        design, columns = search.problem.design, self.block.allocation
        x = np.bincount(hubs, minlength=len(design)).astype(float)
        if columns is not None and len(hubs):
            collect, _, distribute = self.block.legs.among(hubs)
            columns, rank = columns[:, hubs], np.argsort(np.argsort(collect + distribute.T, 1), 1) / len(hubs)
            score = (
                1e-6 * -rank + (0 if near is None else near[columns]) + 4 * (x + design.lower + design.upper)[columns]
            )
            x[columns[np.arange(len(columns)), score.argmax(1)]] = 1
        search.offer(np.minimum(x, design.upper))


class _Scan:
    """Estimates the loss of sets of hubs."""

    def __init__(self, block: ProfitRouting, fixed: np.ndarray) -> None:
        self.data, self.fixed = block.lagrangian.sampled(PAIRS), fixed
        self.known: dict[bytes, tuple[float, np.ndarray]] = {}

    def __call__(self, hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
        from spokewise_plugins.hubs.blocks.profit.lagrangian import Restricted
        from spokewise_plugins.hubs.blocks.profit.lifting import ItemDuals, Lifter

        least, losses, hubs = np.full(len(others), -INF), np.full(len(others), INF), np.sort(hubs)
        if len(others) > TRIED:
            (loss, dual), restricted = self._loss(hubs), Restricted(self.data, hubs)
            rows = ItemDuals.of(restricted, self.data.prices[0], dual, slice(None))
            least = loss + self.fixed[others] - Lifter(restricted, dual, others).fill(rows, self.data.demand)
        for k in np.argsort(least, kind="stable")[:TRIED]:
            if least[k] < losses.min():
                losses[k] = self._loss(np.sort(np.append(hubs, others[k])))[0]
        return losses

    def _loss(self, hubs: np.ndarray) -> tuple[float, np.ndarray]:
        from spokewise_plugins.hubs.blocks.profit.lagrangian import Restricted

        if (key := hubs.tobytes()) not in self.known:
            found = Restricted(self.data, hubs).solve_dual(1e-3)
            self.known[key] = self.fixed[hubs].sum() - found.gain, found.dual
        return self.known[key]
