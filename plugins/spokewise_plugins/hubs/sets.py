"""Local search over sets of hubs, for any model that can price the sets one hub larger than a given one."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from spokewise import INF, Clock, Design, Problem, Search

Scan: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Given some hubs and some other nodes, the cost of those hubs together with each one of the nodes."""


@attrs.frozen(eq=False)
class HubSets:
    """The sets that hold every node marked `must` and only nodes marked `may`, with `count` hubs if that is given."""

    must: np.ndarray
    may: np.ndarray
    count: int | None = None

    @classmethod
    def within(cls, design: Design, columns: np.ndarray | slice, count: int | None) -> HubSets:
        """The sets that the bounds of these columns, one for each node, allow."""
        return cls(design.lower[columns] > 0.5, design.upper[columns] > 0.5, count)

    def rounded(self, z: np.ndarray, capacity: np.ndarray | None = None, need: float = 0.0) -> np.ndarray:
        """The hubs that are most open in `z`. If their number is free, enough of them to have capacity for `need`."""
        order = np.argsort(-(z + 2.0 * self.must - 4.0 * ~self.may), kind="stable")[: self.may.sum()]
        count = self.count or max(1, round(z.sum()), self.must.sum())
        if capacity is not None and not self.count:
            count = max(count, int(np.searchsorted(np.cumsum(capacity[order]), need * (1 - 1e-12))) + 1)
        return np.sort(order[:count])

    def others(self, hubs: np.ndarray) -> np.ndarray:
        """The nodes that may be added."""
        free = self.may.copy()
        free[hubs] = False
        return np.flatnonzero(free)

    def greedy(self, scan: Scan, clock: Clock) -> np.ndarray:
        """Add the best hub until there are enough, or until no further one pays. Out of time, add them all at once."""
        hubs, value = np.flatnonzero(self.must), INF
        while len(others := self.others(hubs)) and len(hubs) < (self.count or INF):
            costs = scan(hubs, others)
            if not self.count and value < INF and costs.min() >= value:
                break
            if clock.expired:
                return np.append(hubs, others[np.argsort(costs)[: self.count - len(hubs) if self.count else 1]])
            hubs, value = np.append(hubs, others[costs.argmin()]), costs.min()
        return hubs

    def descend(self, hubs: np.ndarray, scan: Scan, clock: Clock, near: np.ndarray | None = None) -> np.ndarray:
        """Swap, close and open hubs while that helps. Row k of `near` lists the nodes that may take hub k's place."""
        if not len(hubs):
            return hubs

        def price(some: np.ndarray) -> float:
            return float(scan(some[:-1], some[-1:])[0]) if len(some) else INF

        value, failures = price(hubs), 0
        while failures < len(hubs) and not clock.expired:
            hubs, others, moves = np.roll(hubs, 1), self.others(hubs), []
            if not self.must[hubs[-1]]:
                swaps = others if near is None else np.intersect1d(others, near[hubs[-1]])
                moves += [_best(hubs[:-1], swaps, scan)] + ([] if self.count else [(price(hubs[:-1]), hubs[:-1])])
            if not self.count and failures == len(hubs) - 1:
                moves.append(_best(hubs, others, scan))
            cost, moved = min(moves, key=lambda move: move[0], default=(INF, hubs))
            if cost < (value - 1e-10 * abs(value) if value < INF else INF):
                hubs, value, failures = moved, cost, 0
            else:
                failures += 1
        return np.sort(hubs)


@attrs.frozen(eq=False)
class HubRows:
    """The rows and the limits without recourse that involve only hubs, as `matrix · z <= side`."""

    matrix: np.ndarray
    side: np.ndarray

    @classmethod
    def of(cls, problem: Problem, hubs: np.ndarray | None = None) -> HubRows:
        """Those of a problem that involve only these columns, or any, loosened by more than any tolerance."""
        design = problem.design
        n, place = len(design if hubs is None else hubs), np.full(len(design), -1)
        place[slice(None) if hubs is None else hubs] = np.arange(n)
        rows = design.all_rows() if hubs is None else design.rows
        rows = rows.take(np.flatnonzero(rows.row_sums(place[rows.indices] < 0) == 0)).remap(place)
        dense = np.zeros((len(rows), n))
        np.add.at(dense, (rows.owner, rows.indices), rows.values)
        flats = [(limit.term.flat, limit.value) for limit in problem.limits]
        forms = [(flat.design.remap(place), most) for flat, most in flats if not (flat.blocks or flat.convex)]
        forms = [(form, most) for form, most in forms if (form.indices >= 0).all()]
        matrix = np.vstack([dense, -dense, *(form.dense(n) for form, _ in forms)])
        side = np.concatenate([rows.upper, -rows.lower, [most - form.constant for form, most in forms]])
        size = np.append(np.zeros(2 * len(rows)), [abs(form.constant) for form, _ in forms]) + np.abs(side)
        finite = side < INF
        return cls(matrix[finite], (side + 1e-7 * (size + np.abs(matrix).sum(1)))[finite])

    def beside_count(self, count: int | None) -> HubRows:
        """Without the rows that every set of so many hubs meets, or of at least one."""
        most = np.sort(self.matrix)[:, ::-1].cumsum(1)
        needed = (most.max(1) if count is None else most[:, min(count, most.shape[1]) - 1]) > self.side
        return HubRows(self.matrix[needed], self.side[needed])

    def admit(self, hubs: np.ndarray, is_open: np.ndarray, count: int) -> bool:
        """Whether each row is met by some set of `count` among `hubs` that holds those marked `is_open`."""
        return bool((least_sum(self.matrix, hubs, is_open, count) <= self.side).all())

    def counts(self, sets: HubSets) -> range:
        """The numbers of hubs, from 1, that the rows admit. A row's least sum is convex in it, so they have no gaps."""
        hubs = np.flatnonzero(sets.may)
        found = [p for p in range(max(1, sets.must.sum()), len(hubs) + 1) if self.admit(hubs, sets.must[hubs], p)]
        return range(found[0], found[-1] + 1) if found else range(0)


def least_sum(values: np.ndarray, hubs: np.ndarray, is_open: np.ndarray, count: int) -> np.ndarray:
    """The least sum of `values[..., hub]` over the sets of `count` among `hubs` that hold those marked `is_open`."""
    free = np.sort(values[..., hubs[~is_open]])[..., : count - is_open.sum()]
    return values[..., hubs[is_open]].sum(-1) + free.sum(-1)


def screened(rough: Scan, exact: Scan, keep: int = 3) -> Scan:
    """A scan that prices exactly only the few nodes that a rough one finds best, and gives the others inf."""

    def scan(hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
        if len(others) <= keep:
            return exact(hubs, others)
        best, costs = np.argsort(rough(hubs, others), kind="stable")[:keep], np.full(len(others), INF)
        costs[best] = exact(hubs, others[best])
        return costs

    return scan


def offer_hubs(search: Search, hubs: np.ndarray) -> float:
    """Offer the design that is nothing but these hubs, and return its loss."""
    return search.offer(np.bincount(hubs, minlength=len(search.problem.design)).astype(float))


def _best(hubs: np.ndarray, others: np.ndarray, scan: Scan) -> tuple[float, np.ndarray]:
    if not len(others):
        return INF, hubs
    costs = scan(hubs, others)
    return float(costs.min()), np.append(hubs, others[costs.argmin()])
