"""Progressive hedging (Rockafellar and Wets) over the convex hull of each scenario's known designs.

Over the hulls its multipliers are those of the Lagrangian dual, so they give bounds (Boland, Christiansen, Dandurand,
Eberhard, Linderoth, Luedtke and Oliveira, "Combining progressive hedging with a Frank-Wolfe method"). A step is kept
only if the bound rises, which makes it a proximal bundle method with a model for each scenario.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spokewise import INF, kernel
from spokewise_plugins.decomposers.dual_decomposition.hulls import Hulls, marked

if TYPE_CHECKING:
    from spokewise_plugins.decomposers.dual_decomposition.scenarios import Scenarios

SWEEPS, FULL = 120, 8
"""The passes of hedging in one step. One in so many tries every design, and the others those in a mix after it."""

NARROWEST = 1e-4
"""A variable's penalty grows as its range in the node shrinks, down to this share of the whole range."""


class Hedging:
    """Maximises the dual within one node. It is used like `spokewise.ascent.Volume`, with a row for each piece.

    Attributes:
        penalty: on the squared distance from the mean design. It is also the length of a step.
        promised: how far the hulls say that the bound can rise at `point`.
    """

    def __init__(
        self, hulls: Hulls, scenarios: Scenarios, start: np.ndarray, penalty: float, widths: np.ndarray
    ) -> None:
        self.hulls, self.scenarios, self.penalty = hulls, scenarios, penalty
        self.metric = 1 / np.maximum(widths, NARROWEST)
        self.point = self.best_point = start
        self.best, self.promised, self._failures = -INF, INF, 0
        self.shares = np.zeros(hulls.costs.shape)
        self._shared = marked(scenarios.holds & scenarios.shared)

    def tell(self, values: np.ndarray, designs: np.ndarray, target: float) -> None:
        """Take in each piece's optimum and design at `point`, and move that."""
        hulls, scenarios, chances = self.hulls, self.scenarios, self.scenarios.chances
        value, newest = float(chances @ values), hulls.add(designs, values - (self.point * designs).sum(1))
        if self.best == -INF:
            spread = chances @ (scenarios.deviations(designs) ** 2) @ self.metric
            way = target - value if target < INF else 0.1 * abs(value) or 1.0
            self.best, self.penalty = value, self.penalty or max(way, 1e-12) / max(spread, 1e-6)
        elif value - self.best >= 0.1 * self.promised > 0 or value > self.best + self.promised >= self.best:
            self.penalty *= 1.5 if value - self.best >= 0.5 * self.promised else 1.0
            self.best, self.best_point, self._failures = value, self.point, 0
        elif (failures := self._failures + 1) >= 3:
            self.penalty, self._failures = self.penalty / 2, 0
        else:
            self._failures = failures
        priced = hulls.priced(self.best_point)
        self.shares[priced == INF] = 0.0
        self.shares[np.arange(len(values)), newest] += 1 - self.shares.sum(1)
        copies = *self._shared, scenarios.weights
        mixed = _hedge(hulls.points, priced, self.shares, *copies, self.penalty * self.metric, SWEEPS)
        hulls.used[self.shares > 1e-9] = hulls.turn
        self.point = self.best_point + self.penalty * self.metric * scenarios.deviations(mixed)
        self.promised = float(chances @ hulls.priced(self.point).min(1)) - self.best

    def mixture(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The designs that the pieces mix: each one's piece, its share in that piece's mix, and the design."""
        piece, place = np.nonzero(self.shares > 0)
        return piece, self.shares[piece, place], self.hulls.points[piece, place]


@kernel(fastmath={"reassoc", "contract", "nsz"})
def _hedge(
    points: np.ndarray,
    costs: np.ndarray,
    shares: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    penalty: np.ndarray,
    sweeps: int,
) -> np.ndarray:
    """Minimise the mean of `costs · shares + penalty / 2 · |mix - mean mix|²` by pairwise Frank-Wolfe steps.

    The distance is over the columns that `indptr` and `indices` give for each piece.
    """
    count, kept, width = points.shape
    mixed, mean, pull = np.zeros((count, width)), np.zeros(width), np.zeros(width)
    places, known, mixing = np.empty((count, kept), np.int64), np.zeros(count, np.int64), np.zeros(count, np.int64)
    for s in range(count):
        for k in range(kept):
            places[s, known[s]] = k
            known[s] += costs[s, k] < np.inf
            for e in range(indptr[s], indptr[s + 1] if shares[s, k] > 0 else indptr[s]):
                j = indices[e]
                mixed[s, j] += shares[s, k] * points[s, k, j]
                mean[j] += weights[s, j] * shares[s, k] * points[s, k, j]
    for sweep in range(sweeps):
        for s in range(count):
            first, last, size = indptr[s], indptr[s + 1], mixing[s] if sweep % FULL else known[s]
            for _ in range(min(size - 1, 2)):
                for e in range(first, last):
                    pull[indices[e]] = penalty[indices[e]] * (mixed[s, indices[e]] - mean[indices[e]])
                best, worst, least, most = -1, -1, np.inf, -np.inf
                for place in range(size):
                    k = places[s, place]
                    slope = costs[s, k]
                    for e in range(first, last):
                        slope += pull[indices[e]] * points[s, k, indices[e]]
                    if slope < least:
                        best, least = k, slope
                    if slope > most and shares[s, k] > 0:
                        worst, most = k, slope
                if most - least <= 1e-12 * abs(least):
                    break
                length = 1e-300
                for e in range(first, last):
                    length += penalty[indices[e]] * (points[s, best, indices[e]] - points[s, worst, indices[e]]) ** 2
                step = min(shares[s, worst], (most - least) / length)
                shares[s, best] += step
                shares[s, worst] -= step
                for e in range(first, last):
                    j = indices[e]
                    move = step * (points[s, best, j] - points[s, worst, j])
                    mixed[s, j] += move
                    mean[j] += weights[s, j] * move
            mixing[s] = 0
            for place in range(size):
                if shares[s, places[s, place]] > 0:
                    places[s, mixing[s]], places[s, place] = places[s, place], places[s, mixing[s]]
                    mixing[s] += 1
    return mixed
