"""The Lagrangian bound on the sets of exactly p hubs, for a threshold θ within an interval.

The worst case is the least Γθ + Σ (harm − θ)⁺ over θ. The multipliers are these, and any values within their box give
a bound:

- linking duals u[k, i, j] ≥ 0, which the pair (i, j) pays to visit hub k, and which k earns if it is open;
- shares in [0, 1] for each leg: collection [k, i], distribution [k, j] and transfer [k, l]. A leg grows by its share,
  and θ times the share is given back only if its hubs are open, so that no budget is spent on closed ones. An arc
  between two open hubs serves three legs, and gives back only the largest of their shares;
- skews, which divide what a pair of hubs gives back between the two. Each hub then counts only its p − 1 best partners.
  Without this, many slightly open hubs would spread their transfers over more arcs than the adversary can reach;
- inflow duals r[k], at most penalty · p/2 in size, on the difference between k's inflow and the mean.

What is left is a cheapest route for each pair, and the p cheapest hubs. That is concave in θ, so least at an end.
"""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Clock
from spokewise.ascent import BEST, STEPS, begin
from spokewise_plugins.decomposers.balanced_tree.kernels import climb
from spokewise_plugins.hubs.blocks.balanced import Balanced

ROUND, FEWEST, MOST, HORIZON = 20, 60, 400, 4
"""Steps come in rounds. Between the fewest and the most, they go on while a few more such rounds would prune."""

LARGE = 1e12
"""Lengths are cut off here, in units of the mean one, so that nothing overflows in float32."""


@attrs.frozen(eq=False)
class Multipliers:
    """A point of the relaxation over some candidate hubs, rounded to save memory."""

    hubs: np.ndarray
    values: np.ndarray

    def on(self, hubs: np.ndarray, n: int) -> np.ndarray:
        """The point for some of those hubs."""
        c, kept = len(self.hubs), np.searchsorted(self.hubs, hubs)
        if len(hubs) == c:
            return self.values
        *rows, transfer, skew, dual = np.split(self.values, np.cumsum([c * n * n, c * n, c * n, c * c, c * c]))
        parts = [part.reshape(c, -1)[kept] for part in rows]
        parts += [part.reshape(c, c)[kept][:, kept] for part in (transfer, skew)]
        return np.concatenate([part.ravel() for part in (*parts, dual[kept])])


@attrs.frozen(eq=False)
class Relaxed:
    """What an ascent found.

    Attributes:
        opened: the mean relaxed value of each candidate, at each end of the interval.
        forced: the bound with each candidate closed, and with it open.
    """

    bound: float
    opened: np.ndarray
    forced: np.ndarray
    multipliers: Multipliers
    steps: int


class Relaxation:
    """Bounds the block's output plus `fixed` for each hub. Inside, flows and distances are in units of their means."""

    def __init__(self, block: Balanced, fixed: np.ndarray) -> None:
        flow, legs = block.routing.flow, block.routing.legs
        flow_unit = float(flow.mean()) or 1.0
        length_unit = float(np.median(legs.distance + block.growth)) * max(legs.factors) or legs.dearest or 1.0
        self.unit, self.gamma, self.factors = flow_unit * length_unit, block.gamma, legs.factors
        self.flow, self.fixed, self.penalty = flow / flow_unit, fixed / self.unit, block.penalty / length_unit
        self.distance, self.growth = legs.distance / length_unit, block.growth / length_unit
        self._link_scale = np.where(self.flow > 0, 1 / np.maximum(self.flow, 1e-9), 0).ravel().astype(np.float32)

    def _by_leg(self, matrix: np.ndarray, hubs: np.ndarray) -> np.ndarray:
        parts = matrix.T[hubs], matrix[hubs], matrix[hubs][:, hubs]
        factors = self.factors[0], self.factors[2], self.factors[1]
        return np.concatenate([f * part.ravel() for f, part in zip(factors, parts, strict=True)]).clip(max=LARGE)

    def _vectors(self, hubs: np.ndarray, growth: np.ndarray, count: int, level: float) -> np.ndarray:
        """The scale and the box, in the rows that `climb` expects. A step moves each route's cost by about as much."""
        c, n, total = len(hubs), len(self.flow), self.flow.sum() or 1.0
        links, skews = c * n * n, c * n * n + len(growth)
        vectors = np.zeros((7, skews + c * c + c), np.float32)
        scale, lower, upper = vectors[4:]
        scale[:links].reshape(c, -1)[:], upper[:links] = self._link_scale, LARGE
        reach = [np.tile(self.flow.sum(axis), c) for axis in (1, 0)]
        reach.append(np.full(c * c, total / count))
        harm = growth**2 * np.concatenate(reach)
        scale[links:skews], upper[links:skews] = 10 * (harm > 0) / np.maximum(harm, 1e-9), harm > 0
        if level:
            scale[skews:-c], lower[skews:-c], upper[skews:-c] = 0.03 * n / max(level, 1e-4) ** 2, -10, 10
        most = np.nextafter(np.float32(min(self.penalty * count / 2, LARGE)), np.float32(0))
        scale[-c:], lower[-c:], upper[-c:] = 4 / total, -most, most
        return vectors

    def solve(
        self,
        hubs: np.ndarray,
        is_open: np.ndarray,
        count: int,
        levels: tuple[float, float],
        start: Multipliers | None,
        cutoff: float,
        clock: Clock,
    ) -> Relaxed:
        """Raise the bound on the sets of `count` among `hubs` for as long as it may soon reach the cutoff."""
        c, n, ends, goal = len(hubs), len(self.flow), np.array(levels) / self.unit, cutoff / self.unit
        length, growth = self._by_leg(self.distance, hubs), self._by_leg(self.growth, hubs)
        vectors = self._vectors(hubs, growth, count, ends[1])
        if start:
            vectors[0] = start.on(hubs, n)
            np.clip(vectors[0], vectors[5], vectors[6], out=vectors[0])
        state, opened, forced = begin(0.1, 0.025, 7.0), np.zeros((2, c)), np.full((2, c), -INF)
        data = self.flow, length, growth, hubs, is_open, self.fixed[hubs], count, self.gamma, ends, opened, forced, goal
        burst, fewest = int(np.clip(2e9 / (c * n) ** 2, 1, ROUND)), FEWEST * (1 if start else 2)
        going, gain = climb(1, state, vectors, *data), INF
        while going and state[STEPS] < MOST and (state[STEPS] < fewest or state[BEST] + HORIZON * gain > goal):
            before = state[BEST]
            for _ in range(ROUND // burst):
                going = going and not clock.expired and climb(burst, state, vectors, *data)
            gain = state[BEST] - before
        kept = Multipliers(hubs, vectors[1].clip(-6e4, 6e4).astype(np.float16))
        return Relaxed(state[BEST] * self.unit, opened, forced * self.unit, kept, int(state[STEPS]))
