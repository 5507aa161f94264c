"""The flow that is delivered within a radius, over several periods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise import INF, Block, Budget, Builder, Design, Linear, Plan, Recourse, Rows, Weights, kernel
from spokewise_plugins.hubs.blocks.timing import MARGIN

if TYPE_CHECKING:
    from spokewise_plugins.hubs.specification import Network

COLLECT, TRANSFER, DISTRIBUTE, RADIUS = range(4)
"""A geometry is four matrices: the length of each of a route's three legs, and the radius of each pair."""


def geometry_of(network: Network, radius: float) -> np.ndarray:
    """The geometry of a network whose distances are times, with its handling times, promises and removed legs."""
    n, timing = network.n, network.timing
    legs = [factor * network.distance for factor in network.measures["cost"].factors[:3]]
    geometry = np.array([*legs, np.full((n, n), radius * MARGIN)])
    if timing is not None and timing.deadline is not None:
        geometry[RADIUS] = np.minimum(radius, timing.deadline) * MARGIN
    if timing is not None:
        geometry[COLLECT] += timing.handling
        geometry[TRANSFER] += timing.handling * ~np.eye(n, dtype=bool)
    if network.removed is not None:
        geometry[:RADIUS][network.removed[:RADIUS]] = INF
    geometry[COLLECT][:, network.available == 0] = geometry[DISTRIBUTE][network.available == 0] = INF
    return geometry


class _Implied(Block):
    """A block whose outputs follow from the design, so that a plan is empty."""

    @property
    def integer(self) -> bool:
        return False

    @property
    def complete(self) -> bool:
        return True

    @property
    def determined(self) -> bool:
        return True

    def price(self, x: np.ndarray, weights: Weights) -> float:
        return sum(weights.get(name, 0.0) * value for name, value in self.audit(x, {}).items())

    def plan(self, x: np.ndarray, weights: Weights) -> Plan:
        return {}

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        return {}


@attrs.frozen(eq=False, slots=False)
class Coverage(_Implied):
    """Its output "covered" is to be maximised.

    A route covers if `(collect + transfer) + distribute <= radius`. All code adds in this order, so all agrees.

    Attributes:
        flow: periods × nodes × nodes, with a zero diagonal.
        geometry: see `COLLECT`. A leg that may not be used has an infinite length.
        hub: the design column of each period's hub variables.
        allocation: periods × nodes × hubs of columns, or None for multiple allocation.
    """

    flow: np.ndarray
    geometry: np.ndarray
    hub: np.ndarray
    allocation: np.ndarray | None
    columns: int

    @property
    def width(self) -> int:
        return self.columns

    @property
    def parts(self) -> int:
        """One for each period and origin."""
        return self.hub.size

    def routes(self, x: np.ndarray, t: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The length, the first hub and the second hub of each pair's shortest allowed route in a period."""
        (collect, transfer, distribute, _), n = self.geometry, self.hub.shape[1]
        nodes = np.arange(n)
        if self.allocation is not None:
            to = x[self.allocation[t]].argmax(1)
            length = collect[nodes, to][:, None] + transfer[to[:, None], to] + distribute[to, nodes]
            first = to.repeat(n).reshape(n, n)
            return length, first, first.T
        hubs = np.flatnonzero(x[self.hub[t]] > 0.5)
        length, first, second = np.full((n, n), np.inf), np.zeros((n, n), np.int64), np.zeros((n, n), np.int64)
        for l in hubs:
            inward = collect[:, hubs] + transfer[hubs, l]
            through = inward.min(1)[:, None] + distribute[l]
            shorter = through < length
            np.copyto(length, through, where=shorter)
            np.copyto(first, hubs[inward.argmin(1), None], where=shorter)
            second[shorter] = l
        return length, first, second

    def covered(self, x: np.ndarray) -> np.ndarray:
        """Marks the pairs that are covered in each period."""
        return np.array([self.routes(x, t)[0] <= self.geometry[RADIUS] for t in range(len(self.flow))])

    def audit(self, x: np.ndarray, plan: Plan) -> dict[str, float]:
        return {"covered": float(self.flow[self.covered(x)].sum())}

    def under_budget(self, budget: Budget, weights: Weights) -> Block | None:
        """The tuned worst case, if each entry of the array is one pair's flow in one period and stays at least 0."""
        if budget.array != "flow" or budget.change.size != self.flow.size or not weights["covered"] < 0:
            return None
        within = (self.flow.ravel() + budget.change.ravel() >= 0).all() and (budget.change <= 0).all()
        return RobustCoverage(self, budget, -weights["covered"]) if within else None

    def size(self) -> float:
        return self._size

    @cached_property
    def _size(self) -> float:
        n = self.hub.shape[1]
        origins, destinations = np.random.default_rng(0).integers(n, size=(2, 1 + min(50, 500_000 // n**2)))
        covering = self._covers(origins, destinations).sum((1, 2)).mean()
        return float(self.flow.size * (covering + 2 * n) * (1.5 if self.allocation is None else 1))

    def _covers(self, origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        """For each pair, which first and second hubs cover it."""
        collect, transfer, distribute, radius = self.geometry
        length = collect[origins, :, None] + transfer + distribute.T[destinations, None, :]
        return length <= radius[origins, destinations, None, None]

    def recourse(self) -> Recourse:
        builder = Builder(self.width)
        shares, entries = self.write(builder)
        return Recourse.of(
            builder, {"covered": Linear.of(shares, self.flow.take(entries))}, entries // len(self.flow[0])
        )

    def write(self, builder: Builder) -> tuple[np.ndarray, np.ndarray]:
        """Add the columns for covered shares with their rows. Return them, and the entry of `flow` that each covers."""
        n, shares, entries = self.hub.shape[1], [], []
        for i in range(n):
            others = np.flatnonzero(np.arange(n) != i)
            covers = self._covers(np.full(n - 1, i), others)
            some = covers.any((1, 2))
            for t in range(len(self.flow)):
                write = self._by_paths if self.allocation is None else self._by_allocation
                columns, destinations = write(builder, t, i, others[some], covers[some])
                shares.append(columns)
                entries.append((t * n + i) * n + destinations)
        return np.concatenate(shares), np.concatenate(entries)

    def _by_allocation(
        self, builder: Builder, t: int, i: int, ends: np.ndarray, covers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """If j uses the hub l, the pair is covered only if i uses a hub that covers it together with l."""
        assert self.allocation is not None
        share, x = builder.columns(len(ends), upper=1.0), self.allocation[t]
        pair, l = np.nonzero(~covers.all(1))
        rows, (row, k) = np.arange(len(pair)), np.nonzero(covers[pair, :, l])
        entries = (rows, share[pair], 1.0), (rows, x[ends[pair], l], 1.0), (row, x[i, k], -1.0)
        builder.add(Rows.triplets(len(pair), *entries, upper=1))
        return share, ends

    def _by_paths(
        self, builder: Builder, t: int, i: int, ends: np.ndarray, covers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One variable for each hub that covers the pair alone, and for each two that do so only together."""
        n, alone = self.hub.shape[1], np.diagonal(covers, axis1=1, axis2=2)
        needed = np.eye(n, dtype=bool) | ~(alone[:, :, None] | alone[:, None, :])
        pair, k, l = np.nonzero(np.triu((covers | covers.transpose(0, 2, 1)) & needed))
        share, two = builder.columns(len(pair), upper=1.0), k != l
        used, row = np.unique(np.concatenate([pair * n + k, (pair * n + l)[two]]), return_inverse=True)
        entries = (row, np.concatenate([share, share[two]]), 1.0), (np.arange(len(used)), self.hub[t, used % n], -1.0)
        builder.add(Rows.triplets(len(used), *entries, upper=0), Rows.triplets(len(ends), (pair, share, 1.0), upper=1))
        return share, ends[pair]


@attrs.frozen(eq=False)
class RobustCoverage(_Implied):
    """Its output "loss" is `-worth` times the covered flow, after an adversary has lowered flows within a budget."""

    nominal: Coverage
    budget: Budget
    worth: float

    @property
    def width(self) -> int:
        return self.nominal.width

    def size(self) -> float:
        return self.nominal.size()

    def recourse(self) -> Recourse:
        """The adversary's dual is Γ·θ + Σ excess, with `θ + excess >= deviation · share` for each entry."""
        builder, unit = Builder(self.width), -self.budget.change.min() or 1.0
        shares, entries = self.nominal.write(builder)
        level, excess = builder.columns(1), builder.columns(self.budget.change.size)
        row, fall = np.arange(len(excess)), self.budget.change.take(entries) / unit
        builder.add(Rows.triplets(len(row), (entries, shares, fall), (row, level, 1), (row, excess, 1), lower=0))
        forms = Linear.of(shares, -self.nominal.flow.take(entries)), Linear.of(level, unit * self.budget.gamma)
        loss = Linear.combine((self.worth, form) for form in (*forms, Linear.of(excess, unit)))
        return Recourse.of(builder, {"loss": loss})

    def harm(self, x: np.ndarray, plan: Plan) -> np.ndarray:
        """What the full fall of each flow adds to the loss."""
        return -self.worth * self.budget.change * self.nominal.covered(x).reshape(self.budget.change.shape)

    def audit(self, x: np.ndarray, plan: Plan) -> dict[str, float]:
        harm = self.harm(x, plan)
        return {"loss": float(np.vdot(self.budget.worst(harm), harm)) + self.nominal.price(x, {"covered": -self.worth})}

    def unwrap(self, plan: Plan) -> Mapping[Block, Plan]:
        return {self.nominal: {}}


@attrs.frozen(eq=False)
class Covering:
    """The `Problem.structure` of a covering model: its design as the model made it, and its block.

    The design's rows say only that period t has `counts[t]` hubs, that each node uses one of them if there is an
    "allocation", and that "opened" and "closed" mark the changes from the second period on. Before the first,
    the hubs are those marked `existing`.
    """

    design: Design
    block: Coverage
    counts: tuple[int, ...]
    existing: np.ndarray

    def costs(self, form: Linear) -> np.ndarray:
        """What a form over the design charges for opening, and for closing, each node in each period."""
        dense, hub = form.dense(len(self.design)), self.block.hub
        first = dense[hub[0]] * [~self.existing, -1 * self.existing]
        return np.concatenate([first[:, None], dense[np.array([self.design["opened"], self.design["closed"]])]], 1)

    def usable(self, design: Design) -> np.ndarray:
        """Marks the hubs that a design's bounds let each node use in each period. It is empty without allocations."""
        if (columns := self.block.allocation) is None:
            return np.ones((0, 0, 0), bool)
        given = design.lower[columns] > 0.5
        return (design.upper[columns] > 0.5) & (given.sum(2, keepdims=True) == given)

    def vector(self, hubs: Sequence[np.ndarray], used: Sequence[np.ndarray] = ()) -> np.ndarray:
        """The design with these hubs in each period. With single allocation, `used` has each node's hub."""
        block, x = self.block, np.zeros(len(self.design))
        for t, chosen in enumerate(hubs):
            x[block.hub[t, chosen]] = 1
            if block.allocation is not None and used:
                x[block.allocation[t, np.arange(len(self.existing)), used[t]]] = 1
        change = np.diff(x[block.hub], axis=0)
        x[self.design["opened"]], x[self.design["closed"]] = change > 0, change < 0
        return x


@kernel
def covers(geometries: np.ndarray, g: int, i: int, k: int, l: int, j: int) -> bool:
    """Whether the route i → k → l → j covers its pair in geometry g."""
    length = geometries[g, COLLECT, i, k] + geometries[g, TRANSFER, k, l] + geometries[g, DISTRIBUTE, l, j]
    return length <= geometries[g, RADIUS, i, j]


@kernel
def covered_by(hubs: np.ndarray, to: np.ndarray, flow: np.ndarray, geometries: np.ndarray) -> float:
    """The flow that is covered when node i uses `hubs[to[i]]`. Each geometry has its own matrix of `flow`."""
    total = 0.0
    for g in range(len(flow)):
        for i in range(len(to)):
            for j in range(len(to)):
                total += flow[g, i, j] * covers(geometries, g, i, hubs[to[i]], hubs[to[j]], j)
    return total


@kernel
def allocate(hubs: np.ndarray, to: np.ndarray, usable: np.ndarray, flow: np.ndarray, geometries: np.ndarray) -> float:
    """Fill `to` with each node's nearest usable hub, then move one node at a time. Return `covered_by`."""
    n, p = len(to), len(hubs)
    free, collect, distribute = np.ones(n, np.bool_), geometries[0, COLLECT], geometries[0, DISTRIBUTE]
    for i in range(n):
        to[i] = 0
        for a in range(p):
            k, l = hubs[a], hubs[to[i]]
            nearer = collect[i, k] + distribute[k, i] < collect[i, l] + distribute[l, i]
            if usable[i, k] and (nearer or not usable[i, l]):
                to[i] = a
    for a in range(p):
        to[hubs[a]], free[hubs[a]] = a, False
    for _ in range(20):
        moved = False
        for i in range(n):
            best, before = -1.0, to[i]
            for step in range(p if free[i] else 0):
                a = (before + step) % p
                k, gain = hubs[a], 0.0
                for g in range(len(flow)):
                    for j in range(n):
                        gain += flow[g, i, j] * covers(geometries, g, i, k, hubs[to[j]], j)
                        gain += flow[g, j, i] * covers(geometries, g, j, hubs[to[j]], k, i)
                if usable[i, k] and gain > best * (1 + 1e-12):
                    best, to[i] = gain, a
            moved |= to[i] != before
        if not moved:
            break
    return covered_by(hubs, to, flow, geometries)
