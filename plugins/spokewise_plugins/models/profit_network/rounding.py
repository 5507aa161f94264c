"""Good networks: choose hubs, greedily or from a fractional point, then improve their links and allocation."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import Clock, Design, Heuristic, Search
from spokewise_plugins.hubs.blocks.backbone import Backbone
from spokewise_plugins.hubs.sets import HubSets
from spokewise_plugins.models.profit_network import moves
from spokewise_plugins.models.profit_network.charges import Charges

_SLICE = 2e8
"""About how many steps a kernel may take before the clock is read."""


@attrs.frozen(eq=False)
class Rounding(Heuristic):
    """Local search on the profit. Capacities enter it as Lagrangian penalties on the hubs that are overloaded.

    Attributes:
        slots: the most hubs that a node may use.
        count: how many hubs to open, if that is given.
    """

    block: Backbone
    charges: Charges
    slots: int
    count: int | None

    def run(self, search: Search, near: np.ndarray | None) -> None:
        design, n = search.problem.design, self.block.n
        sets = HubSets.within(design, slice(n), self.count)
        if near is None:
            search.offer(_Network(self, np.flatnonzero(sets.must)).design(design))
        if self.count == 0:
            return
        if near is None:
            clock = search.clock.share(0.3)

            def scan(hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
                return np.array([self._estimate(np.append(hubs, other), clock) for other in others])

            grown = sets.greedy(scan, clock)
            choices = [sets.descend(grown, scan, clock)]
            if self.block.capacity is not None and self.count is None:  # fewer hubs need less capacity
                choices += [np.sort(grown[:size]) for size in range(sets.must.sum() + 1, len(grown))]
        else:
            choices = [sets.rounded(near[:n])]
            if self.count is None and not np.array_equal(likely := np.flatnonzero(near[:n] > 0.5), choices[0]):
                choices.append(likely)
        for hubs in choices:
            network = _Network(self, hubs, near)
            if self.block.capacity is not None:
                self._relieve(network, search, near is not None)
            else:
                network.improve(search.clock)
                search.offer(network.design(design))

    def _relieve(self, network: _Network, search: Search, rounded: bool) -> None:
        """Offer a rounding as it is. The first time that its hubs come up, also improve it under changing penalties."""
        block, design, hubs = self.block, search.problem.design, network.hubs

        def offer(x: np.ndarray) -> None:
            slow = block.n > 30 and block in search.problem.directions  # `price` could overrun the time limit
            search.offer(x, {block: block.routed(x, search.clock)} if slow else None)

        if rounded:
            offer(network.design(design))
        tried = search.context.memory.setdefault("hubs tried under penalties", set())
        if rounded and hubs.tobytes() in tried:
            return
        tried.add(hubs.tobytes())
        plain, penalties, step = network.transfer, np.zeros(len(hubs)), block.revenue.max() / 4
        for _ in range(6):
            network.transfer = plain + penalties[:, None]
            network.improve(search.clock)
            offer(x := network.design(design))
            search.clock.check()
            over = block.overload(block.shortest(x))[hubs] > 0
            if not (over.any() or penalties.any()):
                return
            penalties, step = np.maximum(penalties + np.where(over, step, -step), 0), 0.7 * step

    def _estimate(self, hubs: np.ndarray, clock: Clock) -> float:
        """The loss of a set of hubs, with each node at its nearest ones and a quick choice of links."""
        if clock.expired:
            return np.inf
        network = _Network(self, hubs)
        if len(hubs) > 1:
            network.thin()
        return -network.profit()

    def centre(self, design: Design) -> np.ndarray:
        """Every hub a little open, with its links and allocations somewhat less so."""
        n, columns = self.block.n, self.block.columns
        hub = np.clip(np.full(n, (self.count or 0) / n or min(0.5, 5 / n)), design.lower[:n], design.upper[:n])
        x = np.zeros(len(design))
        x[columns.link] = np.minimum.outer(hub, hub) * 0.8
        if columns.allocation is not None:
            others = np.maximum(hub.sum() - hub, 1e-9)
            x[columns.allocation] = np.outer(np.minimum(0.7, (self.slots - hub) / others), hub)
        x[:n] = hub
        return np.clip(x, design.lower, design.upper)


class _Network:
    """Links and an allocation for fixed hubs. They start from a fractional point, or from all links and near hubs."""

    def __init__(self, rounding: Rounding, hubs: np.ndarray, near: np.ndarray | None = None) -> None:
        block, charges = rounding.block, rounding.charges
        self.block, self.hubs, self.opening = block, hubs, charges.hub[hubs].sum()
        n, count, columns, among = block.n, len(hubs), block.columns, (hubs[:, None], hubs)
        collect, self.transfer, self.distribute = block.legs.among(hubs)
        self.collect, self.charge = np.ascontiguousarray(collect.T), charges.link[among]
        self.floor, self.cost = np.zeros((n, n)), np.empty((n, n))
        if columns.direct is not None:
            np.maximum(block.direct_margin - charges.direct, 0, out=self.floor)
            self.floor[hubs], self.floor[:, hubs] = 0, 0
        self.links = np.ones((count, count), bool)
        if near is not None:
            self.links = (near[columns.link[among]] > 0.3) | (self.charge == 0)
        np.fill_diagonal(self.links, False)
        rank = collect + self.distribute.T
        if near is not None and columns.allocation is not None:
            rank = rank / (1 + rank.max(initial=0)) - 1e3 * near[columns.allocation[:, hubs]]
        rank[hubs, np.arange(count)] = -np.inf
        self.slots = np.ascontiguousarray(np.argsort(rank, 1, kind="stable")[:, : rounding.slots])

    def _arguments(self) -> tuple[np.ndarray, ...]:
        pairs = self.block.flow, self.block.revenue, self.floor
        return *pairs, self.collect, self.distribute, self.transfer, self.charge, self.links, self.slots, self.cost

    def profit(self) -> float:
        """The profit, with the best direct links."""
        return moves.profit(*self._arguments()) - self.opening

    def thin(self) -> None:
        """Keep the links that would pay for themselves against a detour, if each node used its nearest hub."""
        n, count = self.block.n, len(self.hubs)
        home = np.zeros((n, count))
        home[np.arange(n), self.slots[:, 0]] = 1
        moves.thin(self.transfer, self.charge, home.T @ self.block.flow @ home, self.links)

    def improve(self, clock: Clock) -> None:
        """Change one link or one slot at a time while that helps."""
        n, count = self.block.n, len(self.hubs)
        order = np.argsort(-self.charge * self.transfer, axis=None, kind="stable")
        order = order[order % (count + 1) > 0]
        step = max(1, int(_SLICE / (count**3 + (n + count) * n * self.slots.shape[1] + 1)))
        before, value = -np.inf, self.profit()
        while value > before + 1e-10 * abs(value):
            if self.slots.shape[1] < count and not clock.expired:
                self._reallocate()
            for first in range(0, len(order), step):
                if not clock.expired:
                    moves.relink(*self._arguments(), order[first : first + step])  # type: ignore[call-arg]
            before, value = value, self.profit()

    def _reallocate(self) -> None:
        n, between = self.block.n, np.empty(self.transfer.shape)
        moves.connect(self.transfer, self.links, between)
        outward = self.block.flow, self.block.revenue, self.floor
        flow, revenue, floor = (np.where(np.eye(n, dtype=bool), 0, side).T.copy() for side in outward)
        legs = self.collect, self.distribute, between, between.T.copy()
        moves.reallocate(outward, (flow, revenue, floor), *legs, self.slots, np.bincount(self.hubs, minlength=n))

    def design(self, design: Design) -> np.ndarray:
        """The design, with the direct links that beat the hubs."""
        block, hubs, x = self.block, self.hubs, np.zeros(len(design))
        columns = block.columns
        x[hubs], x[columns.link[hubs[:, None], hubs]] = 1, self.links
        if columns.allocation is not None:
            x[np.take_along_axis(columns.allocation, hubs[self.slots], 1)] = 1
        if columns.direct is not None:
            self.profit()
            x[columns.direct] = self.floor > block.flow * np.maximum(block.revenue - self.cost, 0)
        return np.clip(x, design.lower, design.upper)
