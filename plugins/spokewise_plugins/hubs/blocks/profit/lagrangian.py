"""The Lagrangian of the capacities in profit routing, and its minimisation without an LP.

With a dual b_i >= 0 on the capacity of each hub, which is open by y_i, the profit is at most

    L(b) = Σ_i Γ_i y_i b_i + Σ_q w_q max_x Σ_a (r_q − c_aq − Σ_{i∈a} b_i) x_aq,

in which each pair of nodes chooses its routes alone. The least L is the LP's value. This is Phase I of Taherkhani, "Hub
location problems with profit considerations", extended to hubs that are partly open.
"""

from __future__ import annotations

import functools
from functools import cached_property

import attrs
import numpy as np

from spokewise import Clock
from spokewise_plugins.hubs.kernels.bundle import SEARCHING, SOLVED, Bundle
from spokewise_plugins.hubs.kernels.cost_curves import cheapest, curves, most_segments
from spokewise_plugins.hubs.kernels.serving import adversary, serve, serve_whole
from spokewise_plugins.hubs.legs import FAR, Legs

EXACT = 1e-12
"""The share of the possible revenue within which the dual counts as solved."""

_NONE, _NO_ROWS = np.empty(0), np.empty((0, 0))


@attrs.frozen(eq=False, slots=False)
class Lagrangian:
    """Pairs of nodes with `demand[class, pair]`. The gain is the least of `profit at prices[s] - offsets[s]`.

    Attributes:
        origin, destination: of each pair, in the order of the origins.
        capacity: each node's capacity as a hub, which is finite.
        deviation, gamma: with one list of prices, an adversary may lower `gamma` of them by their `deviation`.
    """

    legs: Legs
    capacity: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    demand: np.ndarray
    prices: np.ndarray
    offsets: np.ndarray
    deviation: np.ndarray = _NO_ROWS
    gamma: float = 0.0

    @cached_property
    def total(self) -> float:
        """All the demand, or 1 if there is none."""
        return float(self.demand.sum()) or 1.0

    @cached_property
    def top(self) -> np.ndarray:
        """The most that any class of each pair ever pays."""
        return self.prices.max((0, 1))

    @cached_property
    def potential(self) -> float:
        """No routing brings in more."""
        return float((np.maximum(self.prices, 0).reshape(len(self.prices), -1) @ self.demand.ravel()).max())

    @cached_property
    def unit(self) -> float:
        """A price of the size of a capacity dual."""
        mean = self.potential / self.total
        carrying = sum(self.legs.factors) * float(self.legs.distance.mean()) / 2
        return min(mean, max(carrying or mean, 1e-3 * mean)) or 1.0

    def sample(self, count: int) -> tuple[np.ndarray | slice, np.ndarray]:
        """About `count` pairs, taken systematically in proportion to their demand, and the demand they stand for."""
        if len(self.origin) <= 1.5 * count:
            return slice(None), self.demand
        chance = np.minimum(self.demand.sum(0) * ((count - 0.382) / self.total), 1.0)  # not in step with the nodes
        kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0.0))
        return kept, self.demand.take(kept, 1) / chance[kept]

    def sampled(self, count: int) -> Lagrangian:
        """One over about this many pairs, whose duals are nearly the same. With uncertain prices it is this one."""
        kept, demand = self.sample(count)
        if isinstance(kept, slice) or len(self.prices) > 1 or len(self.deviation):
            return self
        origin, destination = self.origin[kept], self.destination[kept]
        return Lagrangian(
            self.legs, self.capacity, origin, destination, demand, self.prices.take(kept, 2), self.offsets
        )

    def price(self, mix: np.ndarray, shares: np.ndarray | None = None) -> np.ndarray:
        """A mixture of the lists of prices, less these shares of their deviations."""
        prices = self.prices
        mixed = prices[0] if len(mix) == 1 else (mix @ prices.reshape(len(mix), -1)).reshape(prices.shape[1:])
        return mixed if shares is None else mixed - shares * self.deviation

    def worst_deviation(self, cost: np.ndarray) -> np.ndarray:
        """The worst-case share of each deviation, if each item can be carried at `cost`."""
        demand, price, deviation = (values.reshape(1, -1) for values in (self.demand, self.prices, self.deviation))
        shares = np.empty(demand.shape)
        adversary(
            np.arange(cost.size + 1), cost.ravel(), np.ones(cost.size), demand, price, deviation, self.gamma, shares
        )
        return shares.reshape(cost.shape)


@functools.lru_cache(4)
def all_pairs(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the destination of each pair."""
    origin, destination = np.divmod(np.arange(n * n), n)
    return origin, destination


@attrs.frozen(eq=False)
class DualSolution:
    """A minimiser of the Lagrangian.

    Attributes:
        gain: what no routing can exceed. If `proven`, one attains it.
        mix: a weight for each list of prices.
        shares, points: the best routing is this mixture of the routings at these `mix` and `dual`, side by side.
    """

    gain: float
    mix: np.ndarray
    dual: np.ndarray
    proven: bool
    shares: np.ndarray
    points: np.ndarray


class Restricted:
    """The subproblem over some hubs, which are open wholly or in part.

    Attributes:
        ends, volume, load: after `evaluate`, each segment's hubs, each item's volume and each hub's load.
    """

    def __init__(self, data: Lagrangian, hubs: np.ndarray, opened: np.ndarray | None = None) -> None:
        self.data, self.hubs = data, hubs
        self.whole = opened is None or bool((opened >= 1).all())
        self.opened = np.ones(len(hubs)) if opened is None else opened
        collect, transfer, distribute = data.legs.among(hubs)
        self.legs = collect, transfer, np.ascontiguousarray(distribute.T)
        pairs = len(data.origin)
        segments = pairs * (1 if self.whole else most_segments(len(hubs)))
        self.start = np.arange(pairs + 1) * bool(len(hubs))
        self.cost, self.ends = np.empty(segments), np.empty((segments, 2), np.int32)
        self.length = np.ones(segments) if self.whole else np.empty(segments)
        self.volume, self.load = np.empty(data.demand.shape), np.empty(len(hubs) + 1)

    def evaluate(self, mix: np.ndarray, dual: np.ndarray) -> float:
        """Find the best routing at these duals, whatever the capacities, and return its margin."""
        data, threshold = self.data, 0.0
        price = self._curves(mix, dual)
        segments = self.start, self.cost, self.length
        if len(data.deviation):
            threshold = adversary(*segments, data.demand, price, data.deviation, data.gamma, _NO_ROWS)
        serving = self.ends, data.demand, price, data.deviation, threshold, self.volume, self.load
        if self.whole and len(dual):
            margin = serve_whole(self.cost, *serving)
        else:
            margin = serve(self.start, self.cost, self.length, *serving)
        return margin - data.gamma * threshold

    def worst_deviation(self, mix: np.ndarray, dual: np.ndarray) -> np.ndarray | None:
        """The worst-case share of each deviation at these duals, if there is a budget."""
        data = self.data
        if not len(data.deviation):
            return None
        price, shares = self._curves(mix, dual), np.empty(data.deviation.shape)
        adversary(self.start, self.cost, self.length, data.demand, price, data.deviation, data.gamma, shares)
        return shares

    def solve_dual(
        self, accuracy: float = 0.0, near: np.ndarray | None = None, clock: Clock | None = None
    ) -> DualSolution:
        """Minimise L from `near` (a mix and duals). `accuracy` is a share of the cost of carrying all demand."""
        data, mixed = self.data, len(self.data.prices)
        unit, total = data.unit, data.total
        capacity, money = data.capacity[self.hubs] * self.opened, unit * total
        point = np.concatenate([np.full(mixed, 1 / mixed), np.zeros(len(capacity))]) if near is None else near.copy()
        mix, dual = point[:mixed], point[mixed:]
        margin, load = self.evaluate(mix, dual), self.load[:-1]
        if mixed == 1 and not dual.any() and (load <= capacity).all():
            return DualSolution(margin - data.offsets[0], mix, dual, True, np.ones(1), point[None])
        base = margin - mix @ data.offsets  # taken off every plane, to keep the LP's numbers small
        units = np.concatenate([np.ones(mixed), np.full(len(capacity), unit)])
        radius = np.concatenate([np.full(mixed, 0.2), 0.2 * dual / unit + (0.25 if near is None else 0.04)])
        nothing = np.concatenate([(-data.offsets - base) / money, capacity / total])
        bundle = Bundle(point / units, mixed, radius, nothing)
        scale = max(data.potential, np.abs(data.offsets).max(), money)
        tolerance, lists = max(accuracy, EXACT * scale / money), data.prices.reshape(mixed, -1)
        slope, steps, state = bundle.slope, 0, SEARCHING
        while True:
            if mixed == 1:
                slope[0] = nothing[0] + (margin + dual @ load) / money
            else:
                revenues = lists @ self.volume.ravel()
                slope[:mixed] = nothing[:mixed] + (margin + dual @ load + (revenues - mix @ revenues)) / money
            np.divide(capacity - load, total, slope[mixed:])
            state, steps = bundle.step(tolerance, not accuracy), steps + 1
            if state != SEARCHING or steps > (20 + 10 * len(point) if accuracy else 1000 + 100 * len(point) ** 2):
                break
            if clock:
                clock.check()
            np.multiply(bundle.point, units, point)
            margin = self.evaluate(mix, dual)
        shares, points = bundle.mixture()
        best, gain = bundle.centre * units, base + bundle.value * money
        proven = state == SOLVED and not accuracy and bundle.consistent(100 * tolerance)
        return DualSolution(gain, best[:mixed], best[mixed:], proven, shares, points * units)

    def _curves(self, mix: np.ndarray, dual: np.ndarray) -> np.ndarray:
        data = self.data
        if not self.whole:
            pairs, segments = (data.origin, data.destination, data.top), (self.start, self.cost, self.length, self.ends)
            curves(*pairs, *self.legs, dual, self.opened, *segments, _NONE, _NO_ROWS)
        elif len(dual):
            cheapest(data.origin, data.destination, *self.legs, dual, self.cost, self.ends)
        return data.price(mix)


class Allocated(Restricted):
    """The subproblem in which each node uses the one hub that its row of `uses` marks, or none."""

    def __init__(self, data: Lagrangian, hubs: np.ndarray, uses: np.ndarray) -> None:
        super().__init__(data, hubs)
        (collect, transfer, distribute), o, d = self.legs, data.origin, data.destination
        k, l, joined = uses.argmax(1)[o], uses.argmax(1)[d], uses.sum(1)[o] * uses.sum(1)[d]
        self.moving = np.where(joined, collect[o, k] + transfer[k, l] + distribute[d, l], FAR)
        self.ends[:, 0], self.ends[:, 1] = np.where(k == l, len(hubs), k), l

    def _curves(self, mix: np.ndarray, dual: np.ndarray) -> np.ndarray:
        np.add(self.moving, np.append(dual, 0.0)[self.ends].sum(1), self.cost)
        return self.data.price(mix)
