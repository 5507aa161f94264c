"""Selling the capacity of hubs to classes of demand, without an LP.

Once each hub charges a toll, every pair of nodes chooses its routes alone. The tolls that clear the market are the
duals of the capacities. This is Phase I of Taherkhani's thesis, extended to hubs that are partly open.
"""

from __future__ import annotations

import functools
from functools import cached_property

import attrs
import numpy as np

from spokewise import Clock
from spokewise_plugins.hubs.kernels.bundle import SEARCHING, SOLVED, Bundle
from spokewise_plugins.hubs.legs import Legs
from spokewise_plugins.hubs.market.offers import cheapest, curves, most_offers
from spokewise_plugins.hubs.market.selling import adversary, sell, sell_whole

EXACT = 1e-12
"""The share of the possible revenue within which a market counts as cleared."""

_NONE, _NO_ROWS = np.empty(0), np.empty((0, 0))


@attrs.frozen(eq=False, slots=False)
class Market:
    """Pairs of nodes with `demand[class, pair]`. The seller's gain is the least of `profit at prices[s] - offsets[s]`.

    Attributes:
        origin, destination: of each pair, in the order of the origins.
        room: each node's capacity as a hub, which is finite.
        fall, gamma: with one list of prices, an adversary may lower `gamma` of them by their `fall`.
    """

    legs: Legs
    room: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    demand: np.ndarray
    prices: np.ndarray
    offsets: np.ndarray
    fall: np.ndarray = _NO_ROWS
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
        """No sale brings in more."""
        return float((np.maximum(self.prices, 0).reshape(len(self.prices), -1) @ self.demand.ravel()).max())

    @cached_property
    def unit(self) -> float:
        """A price of the size of a toll."""
        mean = self.potential / self.total
        return min(mean, sum(self.legs.factors) * float(self.legs.distance.mean()) / 2) or mean or 1.0

    def sample(self, count: int) -> tuple[np.ndarray | slice, np.ndarray]:
        """About `count` pairs, taken systematically in proportion to their demand, and the demand they stand for."""
        if len(self.origin) <= 1.5 * count:
            return slice(None), self.demand
        chance = np.minimum(self.demand.sum(0) * ((count - 0.382) / self.total), 1.0)  # not in step with the nodes
        kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0.0))
        return kept, self.demand.take(kept, 1) / chance[kept]

    def thinned(self, count: int) -> Market:
        """A market of about this many pairs whose tolls are nearly the same. Only a plain market is thinned."""
        kept, demand = self.sample(count)
        if isinstance(kept, slice) or len(self.prices) > 1 or len(self.fall):
            return self
        origin, destination = self.origin[kept], self.destination[kept]
        return Market(self.legs, self.room, origin, destination, demand, self.prices.take(kept, 2), self.offsets)

    def price(self, mix: np.ndarray, shares: np.ndarray | None = None) -> np.ndarray:
        """A mixture of the lists of prices, less these shares of their falls."""
        prices = self.prices
        mixed = prices[0] if len(mix) == 1 else (mix @ prices.reshape(len(mix), -1)).reshape(prices.shape[1:])
        return mixed if shares is None else mixed - shares * self.fall

    def strike(self, cost: np.ndarray) -> np.ndarray:
        """The share of its fall that the adversary takes off each price, if each item can be carried at `cost`."""
        demand, price, fall = (values.reshape(1, -1) for values in (self.demand, self.prices, self.fall))
        shares = np.empty(demand.shape)
        adversary(np.arange(cost.size + 1), cost.ravel(), np.ones(cost.size), demand, price, fall, self.gamma, shares)
        return shares.reshape(cost.shape)


@functools.lru_cache(4)
def all_pairs(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the destination of each pair."""
    origin, destination = np.divmod(np.arange(n * n), n)
    return origin, destination


@attrs.frozen(eq=False)
class Clearing:
    """Prices at which a market clears.

    Attributes:
        gain: what no sale can exceed. If `proven`, one attains it.
        mix: a weight for each list of prices.
        shares, points: the best sale is this mixture of the sales at these `mix` and `toll`, side by side.
    """

    gain: float
    mix: np.ndarray
    toll: np.ndarray
    proven: bool
    shares: np.ndarray
    points: np.ndarray


class Counter:
    """A market with some hubs open, wholly or in part.

    Attributes:
        ends, volume, load: after `sell`, each offer's hubs, each item's volume and each hub's load.
    """

    def __init__(self, market: Market, hubs: np.ndarray, opened: np.ndarray | None = None) -> None:
        self.market, self.hubs = market, hubs
        self.whole = opened is None or bool((opened >= 1).all())
        self.opened = np.ones(len(hubs)) if opened is None else opened
        collect, transfer, distribute = market.legs.among(hubs)
        self.legs = collect, transfer, np.ascontiguousarray(distribute.T)
        pairs = len(market.origin)
        offers = pairs * (1 if self.whole else most_offers(len(hubs)))
        self.start = np.arange(pairs + 1) * bool(len(hubs))
        self.cost, self.ends = np.empty(offers), np.empty((offers, 2), np.int32)
        self.length = np.ones(offers) if self.whole else np.empty(offers)
        self.volume, self.load = np.empty(market.demand.shape), np.empty(len(hubs) + 1)

    def sell(self, mix: np.ndarray, toll: np.ndarray) -> float:
        """Make the best sale at these tolls, whatever the capacities, and return its margin."""
        market, safe = self.market, 0.0
        price = self._offer(mix, toll)
        offers = self.start, self.cost, self.length
        if len(market.fall):
            safe = adversary(*offers, market.demand, price, market.fall, market.gamma, _NO_ROWS)
        sale = self.ends, market.demand, price, market.fall, safe, self.volume, self.load
        if self.whole and len(toll):
            margin = sell_whole(self.cost, *sale)
        else:
            margin = sell(self.start, self.cost, self.length, *sale)
        return margin - market.gamma * safe

    def strike(self, mix: np.ndarray, toll: np.ndarray) -> np.ndarray | None:
        """The share of its fall that the adversary, if there is one, takes off each price at these tolls."""
        market = self.market
        if not len(market.fall):
            return None
        price, shares = self._offer(mix, toll), np.empty(market.fall.shape)
        adversary(self.start, self.cost, self.length, market.demand, price, market.fall, market.gamma, shares)
        return shares

    def clear(self, accuracy: float = 0.0, near: np.ndarray | None = None, clock: Clock | None = None) -> Clearing:
        """Find the tolls, from `near` (a mix and tolls). `accuracy` is a share of the cost of carrying all demand."""
        market, mixed, unit, total = self.market, len(self.market.prices), self.market.unit, self.market.total
        room, money = market.room[self.hubs] * self.opened, unit * total
        point = np.concatenate([np.full(mixed, 1 / mixed), np.zeros(len(room))]) if near is None else near.copy()
        mix, toll = point[:mixed], point[mixed:]
        margin, load = self.sell(mix, toll), self.load[:-1]
        if mixed == 1 and not toll.any() and (load <= room).all():
            return Clearing(margin - market.offsets[0], mix, toll, True, np.ones(1), point[None])
        base = margin - mix @ market.offsets  # taken off every plane, to keep the LP's numbers small
        units = np.concatenate([np.ones(mixed), np.full(len(room), unit)])
        radius = np.concatenate([np.full(mixed, 0.2), 0.2 * toll / unit + (0.25 if near is None else 0.04)])
        nothing = np.concatenate([(-market.offsets - base) / money, room / total])
        bundle = Bundle(point / units, mixed, radius, nothing)
        scale = max(market.potential, np.abs(market.offsets).max(), money)
        tolerance, lists = max(accuracy, EXACT * scale / money), market.prices.reshape(mixed, -1)
        slope, steps, state = bundle.slope, 0, SEARCHING
        while True:
            if mixed == 1:
                slope[0] = nothing[0] + (margin + toll @ load) / money
            else:
                revenues = lists @ self.volume.ravel()
                slope[:mixed] = nothing[:mixed] + (margin + toll @ load + (revenues - mix @ revenues)) / money
            np.divide(room - load, total, slope[mixed:])
            state, steps = bundle.step(tolerance, not accuracy), steps + 1
            if state != SEARCHING or steps > (20 + 10 * len(point) if accuracy else 1000 + 100 * len(point) ** 2):
                break
            if clock:
                clock.check()
            np.multiply(bundle.point, units, point)
            margin = self.sell(mix, toll)
        shares, points = bundle.mixture()
        best, gain = bundle.centre * units, base + bundle.value * money
        proven = state == SOLVED and not accuracy and bundle.consistent(100 * tolerance)
        return Clearing(gain, best[:mixed], best[mixed:], proven, shares, points * units)

    def _offer(self, mix: np.ndarray, toll: np.ndarray) -> np.ndarray:
        market = self.market
        if not self.whole:
            offers = self.start, self.cost, self.length, self.ends
            curves(
                market.origin, market.destination, market.top, *self.legs, toll, self.opened, *offers, _NONE, _NO_ROWS
            )
        elif len(toll):
            cheapest(market.origin, market.destination, *self.legs, toll, self.cost, self.ends)
        return market.price(mix)
