"""The Lagrangian bound on the sets of exactly p hubs, for a threshold θ within an interval.

The worst case is the least Γθ + Σ (harm − θ)⁺ over θ. The multipliers are these, and any values within their box give
a bound:

- linking duals u[k, i, j] ≥ 0, which the pair (i, j) pays to visit hub k, and which k earns if it is open;
- shares in [0, 1] for each leg: collection [k, i], distribution [k, j] and transfer [k, l]. A leg grows by its share,
  and θ times the share is given back only if its hubs are open, so that no budget is spent on closed ones. An arc
  between two open hubs serves three legs, and gives back only the largest of their shares;
- skews, which divide what a pair of hubs gives back between the two. Each hub then counts only its p − 1 best partners.
  Without this, many slightly open hubs would spread their transfers over more arcs than the adversary can reach;
- inflow duals r[k], at most penalty · p/2 in size, on the difference between k's inflow and the mean. Without a
  penalty they are the duals of any capacities: at least 0, and on the difference between k's inflow and its capacity.

What is left is a cheapest route for each pair, and the p cheapest hubs. That is concave in θ, so least at an end.
The layers of an Underestimator have linking duals of their own, and share the rest.
"""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Clock
from spokewise.ascent import BEST, STEPS, begin
from spokewise_plugins.decomposers.balanced_tree.kernels import climb
from spokewise_plugins.hubs.blocks.balanced.underestimator import Underestimator
from spokewise_plugins.hubs.legs import Legs

ROUND, FEWEST, MOST, HORIZON = 20, 60, 400, 4
"""Steps come in rounds. Between the fewest and the most, they go on while a few more such rounds would prune."""

SLOW = 32
"""A step moves the duals of one route for each pair, so beyond this many candidates FEWEST and HORIZON are scaled."""

LARGE = 1e12
"""Lengths are cut off here, in units of the mean one, so that nothing overflows in float32."""

DEAREST = 100
"""The most that a capacity's dual may be, in the same units. Larger ones would round the routes' costs away."""


@attrs.frozen(eq=False)
class Multipliers:
    """A point of the relaxation over some candidate hubs, rounded to save memory."""

    hubs: np.ndarray
    values: np.ndarray

    def on(self, hubs: np.ndarray, n: int, layers: int, pairs: int) -> np.ndarray:
        """The point for some of those hubs."""
        c, kept = len(self.hubs), np.searchsorted(self.hubs, hubs)
        if len(hubs) == c:
            return self.values
        *rows, transfer, skew, dual = np.split(self.values, np.cumsum([c * pairs] * layers + [c * n] * 2 + [c * c] * 2))
        parts = [part.reshape(c, len(part) // c)[kept] for part in rows]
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
    """Bounds an underestimator. Inside, flows and distances are in units of their means."""

    def __init__(self, under: Underestimator) -> None:
        mean, self.layers, self.constant = under.mean, under.layers, under.constant
        flow_unit, legs = float(mean.flow.mean()) or 1.0, mean.legs
        length_unit = float(np.median(legs.distance + mean.growth)) * max(legs.factors) or legs.dearest or 1.0
        self.unit, self.length_unit = flow_unit * length_unit, length_unit
        self.flow, self.fixed = np.stack([layer.flow for layer in self.layers]) / flow_unit, under.fixed / self.unit
        self.gamma = min(layer.gamma for layer in self.layers)
        self.penalty = min(layer.penalty for layer in self.layers) / length_unit
        held = np.minimum(mean.limits, mean.flow.sum()) / flow_unit
        self.capacity = held if not self.penalty and mean.capacity is not None else None
        used = self.flow.any(0)
        self.pairs, self.amounts = np.array(np.nonzero(used), np.uint32), np.ascontiguousarray(self.flow[:, used])
        self._link_scale = np.where(self.amounts > 0, 1 / np.maximum(self.amounts, 1e-9), 0).astype(np.float32)

    def _by_leg(self, layers: list[Legs], hubs: np.ndarray) -> np.ndarray:
        """For each layer, the costs of collection, distribution and transfer."""
        among = (legs.among(hubs) for legs in layers)
        rows = [np.concatenate([collect.T, leave, transfer], None) for collect, transfer, leave in among]
        return (np.array(rows) / self.length_unit).clip(max=LARGE)

    def _vectors(self, hubs: np.ndarray, growth: np.ndarray, count: int, level: float) -> np.ndarray:
        """The scale and the box, in the rows that `climb` expects. A step moves each route's cost by about as much."""
        c, (layers, n, _), total = len(hubs), self.flow.shape, self.flow.sum() or 1.0
        links, skews = c * self.amounts.size, c * self.amounts.size + growth.shape[1]
        vectors = np.zeros((7, skews + c * c + c), np.float32)
        scale, lower, upper = vectors[4:]
        scale[:links].reshape(layers, c, self.pairs.shape[1])[:], upper[:links] = self._link_scale[:, None], LARGE
        reach = [np.tile(self.flow.sum(axis), c) for axis in (2, 1)]
        reach.append(np.tile(self.flow.sum((1, 2))[:, None] / count, c * c))
        harm = (growth**2 * np.hstack(reach)).sum(0)
        scale[links:skews], upper[links:skews] = 10 * (harm > 0) / np.maximum(harm, 1e-9), harm > 0
        if level:
            scale[skews:-c], lower[skews:-c], upper[skews:-c] = 0.03 * n / max(level, 1e-4) ** 2, -10, 10
        most = np.nextafter(np.float32(min(self.penalty * count / 2, LARGE)), np.float32(0))
        scale[-c:], lower[-c:], upper[-c:] = 4 / total, -most, most
        if self.capacity is not None:
            lower[-c:], upper[-c:] = 0, DEAREST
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
        c, n = len(hubs), self.flow.shape[1]
        ends, goal = np.array(levels) / self.unit, (cutoff - self.constant) / self.unit
        length = self._by_leg([layer.legs for layer in self.layers], hubs)
        growth = self._by_leg([Legs(layer.growth, layer.legs.factors) for layer in self.layers], hubs)
        vectors = self._vectors(hubs, growth, count, ends[1])
        if start:
            vectors[0] = start.on(hubs, n, *self.amounts.shape)
            np.clip(vectors[0], vectors[5], vectors[6], out=vectors[0])
        state, opened, forced = begin(0.1, 0.025, 7.0), np.zeros((2, c)), np.full((2, c), -INF)
        sites = hubs, is_open, self.fixed[hubs], np.empty(0) if self.capacity is None else self.capacity[hubs]
        data = n, self.pairs, self.amounts, length, growth, *sites, count, self.gamma, ends, opened, forced, goal
        burst, slow = int(np.clip(2e9 / (1 + self.amounts.size) / c**2, 1, ROUND)), max(1, c / SLOW)
        fewest, horizon = slow * FEWEST * (1 if start else 2), slow * HORIZON
        going, gain = climb(1, state, vectors, *data), INF
        while going and state[STEPS] < MOST and (state[STEPS] < fewest or state[BEST] + horizon * gain > goal):
            before = state[BEST]
            for _ in range(ROUND // burst):
                going = going and not clock.expired and climb(burst, state, vectors, *data)
            gain = state[BEST] - before
        kept = Multipliers(hubs, vectors[1].clip(-6e4, 6e4).astype(np.float16))
        bound, forced = self.constant + state[BEST] * self.unit, self.constant + forced * self.unit
        return Relaxed(bound, opened, forced, kept, int(state[STEPS]))
