"""Progressive hedging (Rockafellar and Wets) over the convex hull of each scenario's known designs.

Over the hulls its multipliers are those of the Lagrangian dual, so they give bounds (Boland, Christiansen, Dandurand,
Eberhard, Linderoth, Luedtke and Oliveira, "Combining progressive hedging with a Frank-Wolfe method"). A step is kept
only if the bound rises, which makes it a proximal bundle method with a model for each scenario.
"""

from __future__ import annotations

import numpy as np

from spokewise import INF, kernel

KEPT, SWEEPS = 48, 40
"""The most designs that are kept for a scenario, and the passes of hedging in one step."""


class Hulls:
    """The designs that each scenario has chosen, in units of the design's range, with its objective at each."""

    def __init__(self, count: int, width: int) -> None:
        self.points, self.costs = np.zeros((count, KEPT, width)), np.full((count, KEPT), INF)
        self.used, self.turn = np.zeros((count, KEPT), np.int64), 0

    def within(self, box: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The costs, with inf for the designs outside the bounds."""
        return np.where(((self.points >= box[0] - 1e-12) & (self.points <= box[1] + 1e-12)).all(2), self.costs, INF)

    def best(self, multipliers: np.ndarray, box: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each scenario's least value under its multipliers, or inf, and the design that has it."""
        values = self.within(box) + np.einsum("skj,sj->sk", self.points, multipliers)
        return values.min(1), self.points[np.arange(len(values)), values.argmin(1)]

    def add(self, points: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """Keep a design for each scenario, in the place of the one unused for longest. Return the places."""
        self.turn += 1
        same, each = (np.abs(self.points - points[:, None]).max(2) < 1e-9) & (self.costs < INF), np.arange(len(costs))
        known = same.any(1)
        place = np.where(known, same.argmax(1), self.used.argmin(1))
        self.costs[each, place] = np.where(known, np.minimum(costs, self.costs[each, place]), costs)
        self.points[each, place], self.used[each, place] = points, self.turn
        return place


class Hedging:
    """Maximises the dual within one node. It is used like `spokewise.ascent.Volume`, with a row for each scenario.

    Attributes:
        penalty: on the squared distance from the mean design. It is also the length of a step.
        promised: how far the hulls say that the bound can rise at `point`.
    """

    def __init__(
        self, hulls: Hulls, chances: np.ndarray, start: np.ndarray, box: tuple[np.ndarray, np.ndarray], penalty: float
    ) -> None:
        self.hulls, self.chances, self.box, self.penalty = hulls, chances, box, penalty
        self.point = self.best_point = start
        self.best, self.promised, self._failures = -INF, INF, 0
        self.shares = np.zeros(hulls.costs.shape)

    def tell(self, values: np.ndarray, designs: np.ndarray, target: float) -> None:
        """Take in each scenario's optimum and design at `point`, and move that."""
        hulls, chances, value = self.hulls, self.chances, float(self.chances @ values)
        newest = hulls.add(designs, values - (self.point * designs).sum(1))
        if self.best == -INF:
            spread = chances @ ((designs - chances @ designs) ** 2).sum(1)
            way = target - value if target < INF else 0.1 * abs(value) or 1.0
            self.best, self.penalty = value, self.penalty or max(way, 1e-12) / max(spread, 1e-6)
        elif value - self.best >= 0.1 * self.promised > 0 or value > self.best + self.promised >= self.best:
            self.penalty *= 1.5 if value - self.best >= 0.5 * self.promised else 1.0
            self.best, self.best_point, self._failures = value, self.point, 0
        elif (failures := self._failures + 1) >= 3:
            self.penalty, self._failures = self.penalty / 2, 0
        else:
            self._failures = failures
        costs, each = hulls.within(self.box), np.arange(len(values))
        self.shares[costs == INF] = 0.0
        self.shares[each, newest] += 1 - self.shares.sum(1)
        priced = costs + np.einsum("skj,sj->sk", hulls.points, self.best_point)
        mixed = _hedge(hulls.points, priced, self.shares, chances, self.penalty, SWEEPS)
        hulls.used[self.shares > 1e-9] = hulls.turn
        self.point = self.best_point + self.penalty * (mixed - chances @ mixed)
        self.promised = float(chances @ hulls.best(self.point, self.box)[0]) - self.best

    def mixture(self) -> tuple[np.ndarray, np.ndarray]:
        """The designs that the scenarios mix, with weights that sum to 1."""
        used = self.shares > 0
        return (self.chances[:, None] * self.shares)[used], self.hulls.points[used]


@kernel(fastmath={"reassoc", "contract", "nsz"})
def _hedge(
    points: np.ndarray, costs: np.ndarray, shares: np.ndarray, chances: np.ndarray, penalty: float, sweeps: int
) -> np.ndarray:
    """Minimise the mean of `costs · shares + penalty / 2 · |mix - mean mix|²` by pairwise Frank-Wolfe steps."""
    count, kept, width = points.shape
    mixed, mean, pull = np.zeros((count, width)), np.zeros(width), np.zeros(width)
    for s in range(count):
        for k in range(kept):
            for j in range(width):
                mixed[s, j] += shares[s, k] * points[s, k, j]
                mean[j] += chances[s] * shares[s, k] * points[s, k, j]
    for _ in range(sweeps):
        for s in range(count):
            for _ in range(3):
                for j in range(width):
                    pull[j] = penalty * (mixed[s, j] - mean[j])
                best, worst, least, most = -1, -1, np.inf, -np.inf
                for k in range(kept):
                    slope = costs[s, k]
                    if slope == np.inf:
                        continue
                    for j in range(width):
                        slope += pull[j] * points[s, k, j]
                    if slope < least:
                        best, least = k, slope
                    if slope > most and shares[s, k] > 0:
                        worst, most = k, slope
                if most - least <= 1e-12 * abs(least):
                    break
                length = 1e-300
                for j in range(width):
                    length += (points[s, best, j] - points[s, worst, j]) ** 2
                step = min(shares[s, worst], (most - least) / (penalty * length))
                shares[s, best] += step
                shares[s, worst] -= step
                for j in range(width):
                    move = step * (points[s, best, j] - points[s, worst, j])
                    mixed[s, j] += move
                    mean[j] += chances[s] * move
    return mixed
