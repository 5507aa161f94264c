"""Good hub sets for a Balanced block, compared by their bounds so that only the best needs an LP."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Heuristic, Problem, Search
from spokewise_plugins.hubs.blocks.balanced import Balanced
from spokewise_plugins.hubs.blocks.balanced.bounds import SetBounds
from spokewise_plugins.hubs.sets import HubSets, offer_hubs

ROUGH, FINE = 25, 120
"""The steps of ascent that rank the sets of a scan, and those that value the best of them."""

NEEDS = "it needs one scenario of balanced hubs, or of multiple allocation with a budget on distance"
"""What a problem without a `sole_block` lacks."""


def sole_block(problem: Problem) -> tuple[Balanced, float] | None:
    """The problem's only block and its weight, if the loss is that of a Balanced block plus a form over the hubs."""
    flat, design = problem.objective.loss.flat, problem.design
    if flat.convex or len(flat.blocks) != 1 or len(problem.directions) != 1 or problem.coupled:
        return None
    ((block, weights),) = flat.blocks.items()
    if not (isinstance(block, Balanced) and len(design) == block.width and design.binary.all()):
        return None
    return (block, weights[block.output]) if weights[block.output] > 0 else None


def hub_counts(problem: Problem) -> range:
    """The numbers of hubs that the bounds allow, and the rows and limits that count all hubs alike."""
    design, rows = problem.design, problem.design.rows
    n, low, high = len(design), max(1.0, design.lower.sum()), design.upper.sum()
    forms = [
        (rows.take(np.array([r])).tdot(np.ones(1), n), rows.lower[r], rows.upper[r])
        for r in np.flatnonzero(rows.lengths == n)
    ]
    flats = [(limit.term.flat, limit.value) for limit in problem.limits]
    forms += [(f.design.dense(n), -INF, most - f.design.constant) for f, most in flats if not (f.blocks or f.convex)]
    for values, lower, upper in forms:
        if values[0] and (values == values[0]).all():
            ends = sorted([lower / values[0], upper / values[0]])
            low, high = max(low, ends[0]), min(high, ends[1])
    return range(int(np.ceil(low - 1e-6)), int(high + 1e-6) + 1) if low <= high + 1e-6 else range(0)


class Moves:
    """Greedy and swap search. Values are those of the block's output, plus `fixed` for each hub."""

    def __init__(self, search: Search, block: Balanced, fixed: np.ndarray) -> None:
        design, self.counts = search.problem.design, hub_counts(search.problem)
        self.search, self.block, self.fixed, self.bounds = search, block, fixed, SetBounds(block)
        count = self.counts[0] if len(self.counts) == 1 else None
        self.sets = HubSets.within(design, slice(block.width), count)
        self._known: dict[bytes, float] = {}
        self._best = INF

    def scan(self, hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The value of the hubs with each of the others. One that cannot be the best may get a mere bound."""
        if len(hubs) + 1 >= self.counts.stop:
            return np.full(len(others), INF)
        sets, least = [np.sort(np.append(hubs, other)) for other in others], self._best
        values = np.full(len(sets), INF)
        for k, trial in enumerate(sets):
            values[k] = self._value(trial, least, ROUGH) if k == 0 or not self.search.clock.expired else INF
        rough, values = values, np.maximum(values, least) if least < INF else np.full(len(sets), INF)
        for k in np.argsort(rough)[:4]:
            if rough[k] < least:
                values[k] = self._value(sets[k], least, FINE)
                if values[k] < least:
                    least = self._known[sets[k].tobytes()] = values[k]
        if self._best < INF and len(hubs) + 1 in self.counts:
            self._best = least
        return values

    def _value(self, hubs: np.ndarray, target: float, steps: int) -> float:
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
        self._best = self._known[hubs.tobytes()] = self._value(hubs, INF, FINE)
        return self.sets.descend(hubs, self.scan, self.search.clock.share(0.3))


@attrs.frozen(eq=False)
class BalancedSearch(Heuristic):
    """Searches on the problem's own block if it has just one, and else on the nominal `block` and `fixed` costs."""

    block: Balanced
    fixed: np.ndarray

    def run(self, search: Search, near: np.ndarray | None) -> None:
        problem, n = search.problem, self.block.width
        block, weight = sole_block(problem) or (self.block, 0.0)
        moves = Moves(search, block, problem.objective.loss.flat.design.dense(n) / weight if weight else self.fixed)
        if not moves.counts:
            return
        hubs = moves.descend(moves.greedy()) if near is None else moves.sets.rounded(near[:n])
        offer_hubs(search, hubs)
