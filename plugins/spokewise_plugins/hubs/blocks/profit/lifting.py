"""Phase II of Taherkhani's thesis: duals for the closed hubs, which lift the bound at a point to every design."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise import kernel
from spokewise_plugins.hubs.blocks.profit.lagrangian import Restricted
from spokewise_plugins.hubs.kernels.cost_curves import curves, most_segments
from spokewise_plugins.hubs.kernels.hungarian import match
from spokewise_plugins.hubs.kernels.serving import knapsacks
from spokewise_plugins.hubs.legs import FAR, min_plus


@attrs.frozen(eq=False)
class ItemDuals:
    """Duals for some pairs, per unit of demand. The classes of a pair that pay its marginal cost share one row.

    They hold for any demand and any prices: an item earns at most its price less its level, plus the linking duals.

    Attributes:
        row: of each class of each of `pairs`.
        level: no route of the row costs less, once each of its hubs adds `linking[row, hub]` to its capacity dual.
    """

    pairs: np.ndarray | slice
    row: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    level: np.ndarray
    linking: np.ndarray

    @classmethod
    def of(cls, restricted: Restricted, price: np.ndarray, dual: np.ndarray, pairs: np.ndarray | slice) -> ItemDuals:
        """The best duals for the subproblem's hubs."""
        data, most = restricted.data, most_segments(len(dual))
        scratch = np.empty(0, np.int64), np.empty(most), np.empty(most), np.empty((most, 2), np.int32)

        def duals(origin: np.ndarray, destination: np.ndarray, top: np.ndarray) -> tuple[np.ndarray, ...]:
            level, linking = np.empty(len(top)), np.empty((len(top), len(dual)))
            curves(origin, destination, top, *restricted.legs, dual, restricted.opened, *scratch, level, linking)
            return origin, destination, level, linking

        origin, destination, price = (
            data.origin[pairs],
            data.destination[pairs],
            np.maximum(price[:, pairs], 0),
        )
        shared, row = duals(origin, destination, price.max(0)), np.tile(np.arange(len(origin)), (len(price), 1))
        pair, kind = np.nonzero((price < shared[2]).T)
        row[kind, pair] = len(origin) + np.arange(len(pair))
        own = duals(origin[pair], destination[pair], price[kind, pair])
        return cls(pairs, row, *(np.concatenate(both) for both in zip(shared, own, strict=True)))

    def amounts(self, demand: np.ndarray) -> np.ndarray:
        """The demand of each row, given that of the classes of `pairs`."""
        return np.bincount(self.row.ravel(), demand.ravel(), len(self.level))

    def sums(self, demand: np.ndarray, price: np.ndarray) -> np.ndarray:
        """What the pairs earn above their levels, and then the linking duals of each hub."""
        demand, above = demand[:, self.pairs], price[:, self.pairs] - self.level.take(self.row)
        return np.append(np.vdot(demand, np.maximum(above, 0)), self.amounts(demand) @ self.linking)


class Lifter:
    """Prices `closed` hubs, given the capacity duals of the subproblem's open ones.

    Attributes:
        floor: the capacity duals of the closed hubs.
    """

    def __init__(self, restricted: Restricted, dual: np.ndarray, closed: np.ndarray) -> None:
        self.dual, self.capacity = dual, restricted.data.capacity[closed]
        collect, transfer, distribute = restricted.data.legs.among(np.concatenate([closed, restricted.hubs]))
        self.legs = collect, transfer, np.ascontiguousarray(transfer.T), np.ascontiguousarray(distribute.T)
        self.floor = np.zeros(len(closed))

    def fill(self, rows: ItemDuals, demand: np.ndarray) -> np.ndarray:
        """Set each closed hub's capacity dual by its knapsack, and return what the knapsacks are worth."""
        self.floor, worth = knapsacks(
            self._gains(rows, np.zeros(len(self.capacity))), rows.amounts(demand), self.capacity
        )
        return worth

    def lift(self, rows: ItemDuals, matching: bool) -> ItemDuals:
        """The same duals with linking duals for the closed hubs, after those of the open ones."""
        charge, (collect, transfer, _, distribute) = self._gains(rows, self.floor), self.legs
        if matching:
            match(
                rows.origin, rows.destination, rows.level, collect, transfer[: len(self.capacity)], distribute, charge
            )
        else:
            _in_turn(rows.origin, rows.destination, rows.level, *self.legs, *self._rest, charge)
        linking = np.empty((len(charge), len(self.dual) + len(self.capacity)))
        linking[:, : len(self.dual)] = rows.linking
        np.subtract(charge, self.floor, linking[:, len(self.dual) :])
        return attrs.evolve(rows, linking=linking)

    def _gains(self, rows: ItemDuals, floor: np.ndarray) -> np.ndarray:
        """What each row would gain from each closed hub, alone or with an open one, or `floor` if that is more."""
        charge = np.empty((len(rows.level), len(floor)))
        _alone(rows.origin, rows.destination, rows.level, rows.linking, self.dual, *self.legs, floor, charge)
        return charge

    @cached_property
    def _rest(self) -> tuple[np.ndarray, np.ndarray]:
        """The least cost from each closed hub through a later one to each node, and the other way."""
        closed, (collect, transfer, back, distribute) = len(self.capacity), self.legs
        earlier = np.triu(np.full((closed, closed), FAR))
        onward = min_plus(distribute[:, :closed] + self.floor, back[:closed, :closed] + earlier, FAR)
        return onward, min_plus(collect[:, :closed] + self.floor, transfer[:closed, :closed] + earlier, FAR)


@kernel(fastmath=True)
def _alone(
    origin: np.ndarray,
    destination: np.ndarray,
    level: np.ndarray,
    linking: np.ndarray,
    dual: np.ndarray,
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
        for j in range(len(dual)):
            left = level[k] - dual[j] - linking[k, j]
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
            paid = max(charge[k, j], start[j] - collect[o, j], end[j] - distribute[d, j])
            charge[k, j], later = paid, np.uint64(j + 1)
            after, before = need - paid - collect[o, j], need - paid - distribute[d, j]
            if after > onward[d, j]:
                for i in range(later, np.uint64(closed)):
                    end[i] = max(end[i], after - transfer[j, i])
            if before > inward[o, j]:
                for i in range(later, np.uint64(closed)):
                    start[i] = max(start[i], before - back[j, i])
