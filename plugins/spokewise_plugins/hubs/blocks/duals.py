"""The duals of any rows that couple pairs.

For the rows A · loads <= b(x), the Lagrangian

    L(u) = Σ over pairs of the least cost under the route costs c + A'u  −  u · b(x)

is a lower bound for every u >= 0 that is within the penalties of the soft rows, and its maximum is the LP's value. The
pairs are independent in it, so the tuned prices and cuts serve for every u. A few rows are solved by a bundle method,
and many by Barahona and Anbil's volume algorithm.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from spokewise import INF, watched
from spokewise.ascent import Volume
from spokewise_plugins.hubs.blocks.loads import (
    COLLECTION,
    DISTRIBUTION,
    TRANSFER,
    Coupling,
    Measure,
    by_leg,
    load_count,
)
from spokewise_plugins.hubs.blocks.routing import Routing
from spokewise_plugins.hubs.kernels.capacity_duals import capacity_duals

Router: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Under some duals u, the least total of c + A'u with the pairs on their own, and A · loads there."""

FEW = 60
"""The most rows for the bundle method."""


def active_rows(block: Routing, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coupling rows that can be broken at a point, and for all others the usual duals that lose nothing there."""
    rows, used = block.coupling, point[block.hub] * block.available > 1e-9
    assert rows is not None
    reached = np.ones(load_count(block.n), bool)
    arcs = by_leg(reached)
    arcs[COLLECTION], arcs[TRANSFER], arcs[DISTRIBUTION] = used, np.outer(used, used), used[:, None]
    capacity = rows.capacity(point)
    active = (rows.loads.row_sums(reached[rows.loads.indices]) > 0) | (capacity < 0)
    idle = ~active & ~rows.budgeted & (capacity <= 1e-9 * block.flow.sum())
    return np.flatnonzero(active), np.where(idle, rows.usual, 0.0)


def dearest(block: Routing, measure: Measure) -> float:
    """No unit of flow adds more than this to a measure, in size. It is positive."""
    arcs = 0.0 if measure.arcs is None else float(np.abs(measure.arcs).max((1, 2)).sum())
    return float(np.abs(measure.factors).sum() * block.distance.max()) + arcs + measure.late + measure.unserved or 1.0


def within_budget(shares: np.ndarray, pace: np.ndarray, gamma: float) -> np.ndarray:
    """clip(shares − t · pace, 0, 1) for the t at which that sums to gamma. The sum is linear between its breakpoints.

    >>> within_budget(np.array([2.0, 1.0, 0.5, -1.0]), np.ones(4), 1.5).round(9).tolist()
    [1.0, 0.5, 0.0, 0.0]
    """
    top, rate = shares[shares > 0], pace[shares > 0]
    breaks = np.concatenate([top / rate, (top - 1) / rate])
    order = np.argsort(-breaks)
    breaks, slopes = breaks[order], np.cumsum(np.concatenate([rate, -rate])[order]).clip(0)
    sums = np.append(0.0, np.cumsum(slopes[:-1] * -np.diff(breaks)))
    projected = (shares - np.interp(gamma, sums, breaks) * pace).clip(0, 1)
    return projected * min(1.0, gamma / (projected.sum() or 1.0))  # round-off must not pass the budget


class Lagrangian:
    """L at one point. The dual of a hard row is at most `most`, and that of a soft one `weight` times its penalty.

    Attributes:
        total: all the flow.
        best, best_duals: the highest value so far, and where it was found.
        price: the typical cost of a unit of flow.
    """

    def __init__(
        self, rows: Coupling, point: np.ndarray, total: float, weight: float, most: float, route: Router
    ) -> None:
        self.rows, self.route, self.capacity, self.total = rows, route, rows.capacity(point), total or 1.0
        self.caps = np.where(rows.hard, most, weight * np.where(rows.hard, 0.0, rows.penalty))
        self.best, self.best_duals, self.weight, self.price = -INF, np.zeros(len(rows)), weight, 0.0

    def at(self, duals: np.ndarray) -> tuple[float, np.ndarray]:
        """L and a supergradient, which is each row's excess."""
        cost, level = self.route(duals)
        value, excess = cost - float(duals @ self.capacity), level - self.capacity
        if value > self.best:
            self.best, self.best_duals = value, duals
        if not self.price:  # where the routes themselves are free, what is left beside the duals is round-off
            own = abs(value - float(duals @ excess))
            self.price = own / self.total if own > 1e-12 * abs(cost) else self.caps.max(initial=0) or 1.0
        return value, excess

    def best_response(self, excess: np.ndarray) -> np.ndarray:
        """The duals that make the most of this excess."""
        gain, share = np.maximum(excess, 0) * self.caps, (excess > 1e-10 * self.total) * 1.0
        among = np.flatnonzero(self.rows.budgeted)
        share[among[np.argsort(-gain[among], kind="stable")]] *= np.clip(self.rows.gamma - np.arange(len(among)), 0, 1)
        return share * self.caps

    def gap(self, excess: np.ndarray) -> float:
        """How much more than `best` the routing at the best duals costs, if this is its excess."""
        return float((self.best_response(excess) - self.best_duals) @ excess)

    def projected(self, duals: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        """The nearest allowed duals. Under a budget, their shares of the penalties sum to at most gamma."""
        among = self.rows.budgeted & (self.caps > 0)
        caps, wanted, duals = self.caps[among], duals[among], np.clip(duals, 0, self.caps)
        if (duals[among] / caps).sum() > self.rows.gamma:
            pace = np.ones(len(caps)) if scale is None else scale[among] / caps**2
            duals[among] = within_budget(wanted / caps, pace, self.rows.gamma) * caps
        return duals

    def maximise(self, start: np.ndarray, accuracy: float, steps: int) -> np.ndarray:
        """The best duals, to within a share of the cost or after so many steps."""
        start = self.projected(start)
        value, excess = self.at(start)
        if self.gap(excess) > accuracy * self.price * self.total:
            few = len(start) <= FEW and not self.rows.budgeted.any()
            (self._bundle if few else self._volume)(start, value, excess, accuracy, steps)
        return self.best_duals

    def maximise_sampled(self, start: np.ndarray, sample: Router, accuracy: float, steps: int) -> np.ndarray:
        """Good duals from a sample of the pairs, whose error in the loads at `start` serves as a control variate."""
        excess = self.at(start := self.projected(start))[1]
        if self.gap(excess) <= accuracy * self.price * self.total:
            return start
        rough = copy.copy(self)
        rough.route, rough.best = sample, -INF
        rough.capacity = sample(start)[1] - excess
        return rough.maximise(start, accuracy, steps)

    def _bundle(self, start: np.ndarray, value: float, excess: np.ndarray, accuracy: float, steps: int) -> None:
        """The caps are an exact penalty: a dual past its cap loses more than any row's excess can gain."""
        unit, known = 3 * self.price, [(value, excess)]
        steep = 4 + np.abs(self.capacity) / self.total

        def relaxed(shares: np.ndarray) -> tuple[float, np.ndarray]:
            duals = np.minimum(shares * unit, self.caps)
            value, excess = known.pop() if known else self.at(duals)
            beyond = shares - duals / unit
            slope = np.where(beyond > 1e-12, -steep, excess / self.total)
            return -value / (unit * self.total) + float(steep @ beyond), slope

        floor = -(abs(value) + 4 * self.total * float(self.caps.sum())) / (unit * self.total)
        capacity_duals(relaxed, np.zeros(len(start)), start / unit, floor, accuracy / 3, steps, watched())

    def _volume(self, start: np.ndarray, value: float, excess: np.ndarray, accuracy: float, steps: int) -> None:
        """A dual moves in proportion to its own size, and against the size of its row."""
        size = np.where(self.rows.hard, self.weight * self.rows.usual + 0.05 * self.price, self.caps)
        level = np.maximum(np.abs(excess + self.capacity), np.abs(self.capacity))
        scale = size / (level + 0.1 * level.mean() + 1e-12 * self.total)
        ascent = Volume(start, 0, self.caps, project=lambda duals: self.projected(duals, scale), scale=scale, pace=0.5)
        ahead = 0.01 * self.price * self.total
        for _ in range(steps):
            ahead = min(ahead, max(self.gap(excess), accuracy * self.price * self.total))
            ascent.tell(value, excess, self.best + ahead)
            if ascent.done:
                break
            watched().check()
            value, excess = self.at(ascent.point.copy())
