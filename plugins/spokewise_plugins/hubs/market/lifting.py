"""Phase II: duals for the hubs that are closed, which turn a cleared market into a bound for every design."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise import kernel
from spokewise_plugins.hubs.legs import FAR, min_plus
from spokewise_plugins.hubs.market import Counter
from spokewise_plugins.hubs.market.offers import curves, match, most_offers
from spokewise_plugins.hubs.market.selling import knapsacks


@attrs.frozen(eq=False)
class Levels:
    """Duals for some pairs, per unit of demand. The classes of a pair that pay its marginal cost share one row.

    They hold for any demand and any prices: an item earns at most its price less its level, plus the rents.

    Attributes:
        row: of each class of each of `pairs`.
        level: no route of the row costs less, once each of its hubs adds its `rent[row, hub]` to its toll.
    """

    pairs: np.ndarray | slice
    row: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    level: np.ndarray
    rent: np.ndarray

    @classmethod
    def of(cls, counter: Counter, price: np.ndarray, toll: np.ndarray, pairs: np.ndarray | slice) -> Levels:
        """The best duals for the counter's hubs."""
        market, most = counter.market, most_offers(len(toll))
        scratch = np.empty(0, np.int64), np.empty(most), np.empty(most), np.empty((most, 2), np.int32)

        def duals(origin: np.ndarray, destination: np.ndarray, top: np.ndarray) -> tuple[np.ndarray, ...]:
            level, rent = np.empty(len(top)), np.empty((len(top), len(toll)))
            curves(origin, destination, top, *counter.legs, toll, counter.opened, *scratch, level, rent)
            return origin, destination, level, rent

        origin, destination, price = market.origin[pairs], market.destination[pairs], np.maximum(price[:, pairs], 0)
        shared, row = duals(origin, destination, price.max(0)), np.tile(np.arange(len(origin)), (len(price), 1))
        pair, kind = np.nonzero((price < shared[2]).T)
        row[kind, pair] = len(origin) + np.arange(len(pair))
        own = duals(origin[pair], destination[pair], price[kind, pair])
        return cls(pairs, row, *(np.concatenate(both) for both in zip(shared, own, strict=True)))

    def amounts(self, demand: np.ndarray) -> np.ndarray:
        """The demand of each row, given that of the classes of `pairs`."""
        return np.bincount(self.row.ravel(), demand.ravel(), len(self.level))

    def sums(self, demand: np.ndarray, price: np.ndarray) -> np.ndarray:
        """What the pairs earn above their levels, and then the rent of each hub."""
        demand, above = demand[:, self.pairs], price[:, self.pairs] - self.level.take(self.row)
        return np.append(np.vdot(demand, np.maximum(above, 0)), self.amounts(demand) @ self.rent)


class Lifter:
    """Prices `closed` hubs, given the tolls of the counter's open ones.

    Attributes:
        floor: the tolls of the closed hubs.
    """

    def __init__(self, counter: Counter, toll: np.ndarray, closed: np.ndarray) -> None:
        self.toll, self.room = toll, counter.market.room[closed]
        collect, transfer, distribute = counter.market.legs.among(np.concatenate([closed, counter.hubs]))
        self.legs = collect, transfer, np.ascontiguousarray(transfer.T), np.ascontiguousarray(distribute.T)
        self.floor = np.zeros(len(closed))

    def fill(self, rows: Levels, demand: np.ndarray) -> np.ndarray:
        """Set each closed hub's toll by its knapsack, and return what the knapsacks are worth."""
        self.floor, worth = knapsacks(self._gains(rows, np.zeros(len(self.room))), rows.amounts(demand), self.room)
        return worth

    def lift(self, rows: Levels, matching: bool) -> Levels:
        """The same duals with rents for the closed hubs, after those of the open ones."""
        charge, (collect, transfer, _, distribute) = self._gains(rows, self.floor), self.legs
        if matching:
            match(rows.origin, rows.destination, rows.level, collect, transfer[: len(self.room)], distribute, charge)
        else:
            _in_turn(rows.origin, rows.destination, rows.level, *self.legs, *self._rest, charge)
        rent = np.empty((len(charge), len(self.toll) + len(self.room)))
        rent[:, : len(self.toll)] = rows.rent
        np.subtract(charge, self.floor, rent[:, len(self.toll) :])
        return attrs.evolve(rows, rent=rent)

    def _gains(self, rows: Levels, floor: np.ndarray) -> np.ndarray:
        """What each row would gain from each closed hub, alone or with an open one, or `floor` if that is more."""
        charge = np.empty((len(rows.level), len(floor)))
        _alone(rows.origin, rows.destination, rows.level, rows.rent, self.toll, *self.legs, floor, charge)
        return charge

    @cached_property
    def _rest(self) -> tuple[np.ndarray, np.ndarray]:
        """The least cost from each closed hub through a later one to each node, and the other way."""
        closed, (collect, transfer, back, distribute) = len(self.room), self.legs
        earlier = np.triu(np.full((closed, closed), FAR))
        onward = min_plus(distribute[:, :closed] + self.floor, back[:closed, :closed] + earlier, FAR)
        return onward, min_plus(collect[:, :closed] + self.floor, transfer[:closed, :closed] + earlier, FAR)


@kernel(fastmath=True)
def _alone(
    origin: np.ndarray,
    destination: np.ndarray,
    level: np.ndarray,
    rent: np.ndarray,
    toll: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    back: np.ndarray,
    distribute: np.ndarray,
    floor: np.ndarray,
    charge: np.ndarray,
) -> None:
    """The closed hubs come first in the legs, and `back` is the transpose of `transfer`."""
    closed = len(floor)
    loop = np.empty(closed)
    for i in range(closed):
        loop[i] = transfer[i, i]
    for k in range(len(level)):
        into, out, need = collect[origin[k]], distribute[destination[k]], charge[k]
        for i in range(closed):
            need[i] = max(floor[i], level[k] - into[i] - loop[i] - out[i])
        for j in range(len(toll)):
            left = level[k] - toll[j] - rent[k, j]
            after, before = left - into[closed + j], left - out[closed + j]
            if max(after, before) > 0:
                forth, toward = transfer[closed + j], back[closed + j]
                for i in range(closed):
                    need[i] = max(need[i], max(after - forth[i] - out[i], before - toward[i] - into[i]))


@kernel(fastmath=True)
def _in_turn(
    origin: np.ndarray,
    destination: np.ndarray,
    level: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    back: np.ndarray,
    distribute: np.ndarray,
    onward: np.ndarray,
    inward: np.ndarray,
    charge: np.ndarray,
) -> None:
    """Of two closed hubs the later pays for their route. `onward` and `inward` bound the rest of a hub's routes."""
    closed = charge.shape[1]
    start, end = np.empty(closed), np.empty(closed)
    for k in range(len(level)):
        o, d, need = origin[k], destination[k], level[k]
        for i in range(closed):
            start[i], end[i] = collect[o, i] + charge[k, i], distribute[d, i] + charge[k, i]
        for j in range(closed):
            paid = max(start[j] - collect[o, j], end[j] - distribute[d, j])
            charge[k, j], later = paid, np.uint64(j + 1)
            after, before = need - paid - collect[o, j], need - paid - distribute[d, j]
            if after > onward[d, j]:
                for i in range(later, np.uint64(closed)):
                    end[i] = max(end[i], after - transfer[j, i])
            if before > inward[o, j]:
                for i in range(later, np.uint64(closed)):
                    start[i] = max(start[i], before - back[j, i])
