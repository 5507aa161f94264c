"""Good hub sets for a Balanced block, compared by their bounds so that only the best needs an LP."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Heuristic, Search
from spokewise_plugins.hubs.blocks.balanced import Balanced
from spokewise_plugins.hubs.blocks.balanced.bounds import SetBounds
from spokewise_plugins.hubs.blocks.balanced.underestimator import Underestimator, obstacle, tangent
from spokewise_plugins.hubs.sets import HubRows, HubSets, offer_hubs

ROUGH, FINE = 25, 120
"""The steps of ascent that rank the sets of a scan, and those that value the best of them."""


class Moves:
    """Greedy and swap search. Values are those of the block's output, plus `fixed` for each hub."""

    def __init__(self, search: Search, block: Balanced, fixed: np.ndarray) -> None:
        self.search, self.block, self.fixed, self.bounds = search, block, fixed, SetBounds(block)
        self.rows, sets = HubRows.of(search.problem), HubSets.within(search.problem.design, slice(None), None)
        self.counts = self.rows.counts(sets)
        self.sets = attrs.evolve(sets, count=self.counts[0] if len(self.counts) == 1 else None)
        self._known: dict[bytes, float] = {}
        self._best = INF

    def scan(self, hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The value of the hubs with each of the others. One that cannot be the best may get a mere bound."""
        if len(hubs) + 1 >= self.counts.stop:
            return np.full(len(others), INF)
        sets, least = [np.sort(np.append(hubs, other)) for other in others], self._best
        values = np.full(len(sets), INF)
        for k, trial in enumerate(sets):
            values[k] = self.value(trial, least, ROUGH) if k == 0 or not self.search.clock.expired else INF
        rough, values = values, np.maximum(values, least) if least < INF else np.full(len(sets), INF)
        for k in np.argsort(rough)[:4]:
            if rough[k] < least:
                values[k] = self.value(sets[k], least)
                if values[k] < least:
                    least = self._known[sets[k].tobytes()] = values[k]
        if self._best < INF and len(hubs) + 1 in self.counts:
            self._best = least
        return values

    def value(self, hubs: np.ndarray, target: float = INF, steps: int = FINE) -> float:
        """About the value of a set, or a bound that is at least `target`. It is inf if the set breaks a row."""
        if len(hubs) >= self.counts.start and (self.rows.matrix[:, hubs].sum(1) > self.rows.side).any():
            return INF
        if (known := self._known.get(hubs.tobytes())) is not None:
            return known
        fixed = self.fixed[hubs].sum()
        return fixed + self.bounds.bound(hubs, target - fixed, steps)

    def greedy(self) -> np.ndarray:
        """A first set."""
        self._best = INF
        hubs = self.sets.greedy(self.scan, self.search.clock)
        return self.sets.rounded(np.isin(np.arange(self.block.width), hubs) * 1.0) if self.sets.count else np.sort(hubs)

    def descend(self, hubs: np.ndarray) -> np.ndarray:
        """The best set that swapping, closing and opening reach."""
        self._best = self._known[hubs.tobytes()] = self.value(hubs)
        return self.sets.descend(hubs, self.scan, self.search.clock.share(0.3))


@attrs.frozen(eq=False)
class BalancedSearch(Heuristic):
    """Searches on an underestimator of the objective if it has one, and else on the nominal `block` and `fixed`."""

    block: Balanced
    fixed: np.ndarray

    def run(self, search: Search, near: np.ndarray | None) -> None:
        problem, n, block, fixed = search.problem, self.block.width, self.block, self.fixed
        if len(problem.design) != n:
            return
        if not obstacle(problem) and any(problem.objective.loss.uses()):
            under = Underestimator.of(tangent(problem.objective.loss, np.zeros(n), lambda *_: 0.0), n)
            block, fixed = under.mean if under.layers else block, under.fixed
        if (moves := Moves(search, block, fixed)).counts:
            offer_hubs(search, moves.descend(moves.greedy()) if near is None else moves.sets.rounded(near))
