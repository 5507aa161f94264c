"""Phase II: duals for the hubs that are closed, which turn a cleared market into a bound for every design."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import kernel
from spokewise_plugins.hubs.legs import FAR, min_plus
from spokewise_plugins.hubs.market import Counter, thin
from spokewise_plugins.hubs.market.offers import curves, match, most_offers
from spokewise_plugins.hubs.market.selling import knapsacks


@attrs.frozen(eq=False)
class Levels:
    """The duals of the open hubs. The classes of a pair that pay at least its marginal cost share one row.

    Attributes:
        level: no route over open hubs costs less, once each hub adds its `rent[row, hub]` to its toll.
        amount: the demand of the row's items.
    """

    origin: np.ndarray
    destination: np.ndarray
    level: np.ndarray
    rent: np.ndarray
    amount: np.ndarray

    def take(self, rows: np.ndarray | slice, factor: np.ndarray | float = 1.0) -> Levels:
        """Some rows, with their amounts multiplied."""
        sides = self.origin, self.destination, self.level, self.rent
        origin, destination, level, rent = (side[rows] for side in sides)
        return Levels(origin, destination, level, rent, self.amount[rows] * factor)


def levels(
    counter: Counter, price: np.ndarray, toll: np.ndarray, pairs: np.ndarray | slice, factor: np.ndarray | float = 1.0
) -> tuple[Levels, float]:
    """The duals for some pairs, whose demand is multiplied by `factor`, and what they earn above those levels."""
    market, hubs = counter.market, len(toll)
    origin, destination = market.origin[pairs], market.destination[pairs]
    price, demand, most = np.maximum(price[:, pairs], 0.0), market.demand[:, pairs] * factor, most_offers(hubs)
    scratch = np.empty(0, np.int64), np.empty(most), np.empty(most), np.empty((most, 2), np.int32)

    def duals(origin: np.ndarray, destination: np.ndarray, top: np.ndarray) -> tuple[np.ndarray, ...]:
        level, rent = np.empty(len(top)), np.empty((len(top), hubs))
        curves(origin, destination, top, *counter.legs, toll, counter.opened, *scratch, level, rent)
        return origin, destination, level, rent

    shared = duals(origin, destination, price.max(0))
    above = price - shared[2]
    served = demand * (above >= 0)
    pair, kind = np.nonzero((served < demand).T)
    own = duals(origin[pair], destination[pair], price[kind, pair])
    sides = (np.concatenate(both) for both in zip((*shared, served.sum(0)), (*own, demand[kind, pair]), strict=True))
    return Levels(*sides), float(np.vdot(served, above) + demand[kind, pair] @ (price[kind, pair] - own[2]))


class Lifter:
    """Prices `closed` hubs, given the tolls of the counter's open ones."""

    def __init__(self, counter: Counter, toll: np.ndarray, closed: np.ndarray) -> None:
        self.toll, self.room = toll, counter.market.room[closed]
        collect, transfer, distribute = counter.market.legs.among(np.concatenate([closed, counter.hubs]))
        self.legs = collect, transfer, np.ascontiguousarray(transfer.T), np.ascontiguousarray(distribute.T)
        self.floor = np.zeros(len(closed))
        self._onward = self._inward = np.empty((0, 0))

    def gains(self, rows: Levels, floor: np.ndarray) -> np.ndarray:
        """What each row would gain from each closed hub, alone or with an open one, or `floor` if that is more."""
        charge = np.empty((len(rows.level), len(floor)))
        _alone(rows.origin, rows.destination, rows.level, rows.rent, self.toll, *self.legs, floor, charge)
        return charge

    def fill(self, rows: Levels, most: int) -> np.ndarray:
        """Set each closed hub's toll by its knapsack over at most `most` rows, and return the knapsacks' values."""
        rows = rows.take(*thin(rows.amount, most)) if len(rows.amount) > most else rows
        self.floor, worth = knapsacks(self.gains(rows, np.zeros(len(self.room))), rows.amount, self.room)
        return worth

    def slopes(self, rows: Levels, matching: bool) -> np.ndarray:
        """The rents that the rows pay each closed hub, once routes through two closed hubs are covered too."""
        charge, closed = self.gains(rows, self.floor), len(self.floor)
        collect, transfer, back, distribute = self.legs
        if matching:
            match(rows.origin, rows.destination, rows.level, collect, transfer[:closed], distribute, charge)
        else:
            if not len(self._onward):
                between = transfer[:closed, :closed] + np.diag(np.full(closed, FAR))
                self._onward = min_plus(distribute[:, :closed] + self.floor, np.ascontiguousarray(between.T), FAR)
                self._inward = min_plus(collect[:, :closed] + self.floor, between, FAR)
            _in_turn(rows.origin, rows.destination, rows.level, *self.legs, self._onward, self._inward, charge)
        return rows.amount @ charge - rows.amount.sum() * self.floor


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
    for k in range(len(level)):
        o, d = origin[k], destination[k]
        for j in range(closed - 1):
            after, before = level[k] - charge[k, j] - collect[o, j], level[k] - charge[k, j] - distribute[d, j]
            if after > onward[d, j] or before > inward[o, j]:
                need, into, out = charge[k, j + 1 :], collect[o, j + 1 :], distribute[d, j + 1 :]
                forth, toward = transfer[j, j + 1 :], back[j, j + 1 :]
                for i in range(len(need)):
                    need[i] = max(need[i], max(after - forth[i] - out[i], before - toward[i] - into[i]))
