"""Profit routing: capacitated hubs serve as much of each class of demand as pays."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise import (
    INF,
    AuditError,
    Block,
    Budget,
    Builder,
    Linear,
    Plan,
    Recourse,
    Rows,
    SolverError,
    Weights,
    form_rows,
    unit_of,
)
from spokewise_plugins.hubs.legs import FAR, Legs, unbeaten
from spokewise_plugins.hubs.traffic import Traffic

if TYPE_CHECKING:
    from spokewise_plugins.hubs.blocks.profit.lagrangian import DualSolution, Lagrangian, Restricted


@attrs.frozen(eq=False, slots=False)
class ProfitRouting(Block):
    """The design begins with the hubs. The output "loss" is transport cost less revenue, times `scale`.

    An item is a class of a pair, numbered as in `demand` (classes × nodes × nodes). A plan lists routes as `item`,
    `first`, `second` and `share`. Under the key "toll" it has the dual of each hub's capacity.

    Attributes:
        revenue: the price of a unit of each item.
        capacity: the most that may pass through each hub. A unit counts once at each hub that it visits.
        allocation: under single allocation, the design's column for each node and hub, with the hubs on its diagonal.
        budget: if given, the loss is that after an adversary has lowered prices.
        others, offsets: if given, the loss is the largest over these blocks' prices of the loss plus the offset.
        nominal: the block that `budget` was put on.
        reduced: whether `recourse` leaves out the routes that others beat or that do not pay.
    """

    demand: np.ndarray
    revenue: np.ndarray
    legs: Legs
    capacity: np.ndarray
    allocation: np.ndarray | None = None
    reduced: bool = True
    scale: float = 1.0
    budget: Budget | None = None
    nominal: ProfitRouting | None = None
    others: tuple[ProfitRouting, ...] = ()
    offsets: np.ndarray = attrs.field(factory=lambda: np.zeros(1))

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.capacity)

    @property
    def width(self) -> int:
        return self.n if self.allocation is None else self.n + self.allocation.size

    @property
    def integer(self) -> bool:
        return False

    @property
    def complete(self) -> bool:
        return True

    @property
    def error(self) -> float:
        from spokewise_plugins.hubs.blocks.profit.lagrangian import EXACT

        limited = (self.capacity < self.demand.sum()).any() or len(self.others) > 0
        return EXACT * self.scale * float(np.vdot(np.abs(self.prices).max(0), self.demand)) * limited

    @property
    def plain(self) -> bool:
        """Whether the prices are certain."""
        return self.budget is None and not self.others

    @cached_property
    def prices(self) -> np.ndarray:
        """Lists of prices × classes × pairs."""
        lists = np.stack([other.revenue for other in self.others]) if self.others else self.revenue
        return lists.reshape(len(self.offsets), len(self.demand), -1)

    @cached_property
    def lagrangian(self) -> Lagrangian:
        """The block as the kernels take it."""
        from spokewise_plugins.hubs.blocks.profit.lagrangian import Lagrangian, all_pairs

        demand = self.demand.reshape(len(self.demand), -1)
        capacity = np.minimum(self.capacity, 2 * demand.sum())
        lagrangian = Lagrangian(self.legs, capacity, *all_pairs(self.n), demand, self.prices, self.offsets)
        if self.budget is None:
            return lagrangian
        return attrs.evolve(lagrangian, deviation=-self.budget.change.reshape(demand.shape), gamma=self.budget.gamma)

    def under_budget(self, budget: Budget, weights: Weights) -> ProfitRouting | None:
        """The tuned worst case over falling prices."""
        scale = self.scale * weights.get("loss", 0.0)
        falls = budget.array == "revenue" and budget.change.shape == self.demand.shape and (budget.change <= 0).all()
        return (
            attrs.evolve(self, scale=scale, budget=budget, nominal=self) if falls and self.plain and scale > 0 else None
        )

    def shared(self, blocks: Sequence[Block], weights: Weights, offsets: np.ndarray) -> ProfitRouting | None:
        """The tuned form of one routing under several lists of prices."""
        scale = self.scale * weights.get("loss", 0.0)
        alike = [block for block in blocks if isinstance(block, ProfitRouting) and block.plain]
        if scale <= 0 or len(alike) < len(blocks) or not all(map(self._but_for_prices, alike)):
            return None
        return attrs.evolve(self, scale=scale, others=tuple(alike), offsets=np.asarray(offsets, float) / scale)

    def _but_for_prices(self, other: ProfitRouting) -> bool:
        same = np.array_equal(self.demand, other.demand) and np.array_equal(self.capacity, other.capacity)
        return same and self.scale == other.scale and self.network == other.network

    @cached_property
    def network(self) -> bytes:
        """Equal for blocks whose legs cost the same."""
        legs = self.legs
        extra = b"" if legs.extra is None else legs.extra.tobytes()
        return hashlib.sha256(legs.distance.tobytes() + np.array(legs.factors).tobytes() + extra).digest()

    def switches(self, array: str) -> np.ndarray | None:
        """`available` multiplies the hub variables, where no allocation stands between them and the routes."""
        return np.arange(self.n) if array == "available" and self.allocation is None else None

    def unreduced(self) -> ProfitRouting:
        return attrs.evolve(self, reduced=False)

    def unwrap(self, plan: Plan) -> Mapping[Block, Plan]:
        return dict.fromkeys([self.nominal] if self.nominal else self.others, plan)

    @cached_property
    def _solved(self) -> dict[bytes, DualSolution]:
        return {}

    def restricted(self, x: np.ndarray) -> Restricted:
        """The subproblem of a design."""
        from spokewise_plugins.hubs.blocks.profit.lagrangian import Allocated, Restricted

        hubs = self._hubs(x)
        if self.allocation is None or not len(hubs):
            return Restricted(self.lagrangian, hubs)
        return Allocated(self.lagrangian, hubs, x[self.allocation[:, hubs]] > 0.5)

    def dual_solution(self, x: np.ndarray) -> DualSolution:
        """The duals of a design. They do not depend on what was asked before."""
        if (key := (x[: self.width] > 0.5).tobytes()) not in self._solved:
            if len(self._solved) >= 64:
                del self._solved[next(iter(self._solved))]
            restricted = self.restricted(x)
            found = restricted.solve_dual()
            self._solved[key] = found if found.proven else restricted.solve_dual(near=np.append(found.mix, found.dual))
        return self._solved[key]

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        weight = self.scale * weights.get("loss", 0.0)
        if weight >= 0 and (found := self.dual_solution(x)).proven:
            return -weight * found.gain + 0.0
        if self.size() > 2e7:
            raise SolverError("the capacity prices of a design were not found, and its LP is too large to solve")
        return None

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        hubs, n, demand = self._hubs(x), self.n, self.demand.ravel()
        found, restricted, mixed = self.dual_solution(x), self.restricted(x), len(self.offsets)
        keys, volumes = [np.empty(0, np.int64)], [np.empty(0)]
        for share, point in zip(found.shares, found.points, strict=True):
            restricted.evaluate(point[:mixed], point[mixed:])
            item = np.flatnonzero(restricted.volume)
            before, last = restricted.ends[item % n**2].T
            keys.append((item * n + hubs[np.where(before < len(hubs), before, last)]) * n + hubs[last])
            volumes.append(share * restricted.volume.ravel()[item])
        routes, inverse = np.unique(np.concatenate(keys), return_inverse=True)
        item, first, second = np.unravel_index(routes, (len(demand), n, n))
        return self._plan(x, item, first, second, np.bincount(inverse, np.concatenate(volumes)) / demand[item])

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        item, first, second, _ = self._routes()
        share = y[: len(item)]
        used = (share > 1e-11) & self._offered(x, item, first, second)  # round-off may use a closed hub
        return self._plan(x, item[used], first[used], second[used], share[used])

    def _plan(self, x: np.ndarray, item: np.ndarray, first: np.ndarray, second: np.ndarray, share: np.ndarray) -> Plan:
        """The plan of these routes, less whatever round-off has put above a demand or a capacity."""
        share = share / np.maximum(np.bincount(item, share, self.demand.size)[item], 1)
        stops = {"first": first.astype(np.int16), "second": second.astype(np.int16)}
        plan = {"item": item.astype(np.int32), **stops, "share": share, "toll": np.zeros(self.n)}
        load = self.loads(self.traffic(plan))
        fits = np.divide(self.capacity, load, np.ones(self.n), where=load > self.capacity)
        plan["share"] = share * np.minimum(fits[first], fits[second])
        plan["toll"][self._hubs(x)] = self.dual_solution(x).dual
        return plan

    def _hubs(self, x: np.ndarray) -> np.ndarray:
        return np.flatnonzero(x[: self.n] > 0.5)

    def _offered(self, x: np.ndarray, item: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Marks the routes whose hubs are open, and are those of their ends."""
        opened = np.isin(first, self._hubs(x)) & np.isin(second, self._hubs(x))
        if self.allocation is None:
            return opened
        own = x[self.allocation] > 0.5
        return opened & own[item // self.n % self.n, first] & own[item % self.n, second]

    def traffic(self, plan: Plan) -> Traffic:
        """The flow on each of a plan's routes."""
        item, first, second = (plan[name].astype(np.int64) for name in ("item", "first", "second"))
        origin, destination = np.divmod(item % self.n**2, self.n)
        return Traffic(origin, destination, first, second, self.demand.ravel()[item] * plan["share"])

    def loads(self, traffic: Traffic) -> np.ndarray:
        """What passes through each hub."""
        onward = traffic.amount * (traffic.first != traffic.second)
        return np.bincount(traffic.first, traffic.amount, self.n) + np.bincount(traffic.second, onward, self.n)

    def served(self, plan: Plan) -> np.ndarray:
        """The volume of each item that a plan carries."""
        return self.demand * np.bincount(plan["item"], plan["share"], self.demand.size).reshape(self.demand.shape)

    def harm(self, x: np.ndarray, plan: Plan) -> np.ndarray:
        """What the full deviation of each price adds to the loss under this plan."""
        return self.served(plan) * (0.0 if self.budget is None else -self.scale * self.budget.change)

    def audit(self, x: np.ndarray, plan: Plan) -> dict[str, float]:
        traffic, served = self.traffic(plan), self.served(plan)
        if not ((plan["share"] >= 0).all() and (served <= self.demand * (1 + 1e-9)).all()):
            raise AuditError("the routes of a class carry more than its demand, or less than nothing")
        if not self._offered(x, plan["item"], traffic.first, traffic.second).all():
            raise AuditError("a route uses a hub that is closed, or that is not its node's")
        if (self.loads(traffic) > self.capacity * (1 + 1e-9)).any():
            raise AuditError("more passes through a hub than its capacity")
        revenues = self.prices.reshape(len(self.offsets), -1) @ served.ravel()
        loss = self.scale * (traffic.cost(self.legs) + (self.offsets - revenues).max())
        if self.budget is not None:
            harm = self.harm(x, plan)
            loss += np.vdot(self.budget.worst(harm), harm)
        return {"loss": float(loss)}

    def size(self) -> float:
        items = np.count_nonzero(self.demand) if self.reduced else self.demand.size
        routes = items * (self.n + self.n**2 * (0.07 if self.reduced and self.allocation is None else 1.0))
        return routes * (5 + len(self.others) + (self.budget is not None))

    def _routes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The item, first hub, second hub and unit cost of the columns that `recourse` begins with."""
        n, legs, found = self.n, self.legs, []
        collect, transfer, distribute = legs.collect, legs.transfer, legs.distribute
        top = self.prices.max(0).reshape(self.demand.shape)
        for o in range(n):
            cost = (collect[o][:, None] + transfer)[None] + distribute.T[:, None, :]
            keep = unbeaten(cost) if self.reduced and self.allocation is None else np.ones(cost.shape, bool)
            keep &= cost < FAR
            d, k, l = np.nonzero(keep)
            unit = cost[keep]
            kind, at = np.nonzero(((unit < top[:, o, d]) & (self.demand[:, o, d] > 0)) | (not self.reduced))
            found.append(((kind * n + o) * n + d[at], k[at], l[at], unit[at]))
        item, first, second, unit = (np.concatenate(side) for side in zip(*found, strict=True))
        return item, first, second, unit

    def recourse(self) -> Recourse:
        n, builder = self.n, Builder(self.width)
        item, first, second, unit = self._routes()
        items, row = np.unique(item, return_inverse=True)
        x, amount, two = builder.columns(len(item)), self.demand.ravel()[item], first != second
        route, hub = np.concatenate([np.arange(len(x)), np.flatnonzero(two)]), np.concatenate([first, second[two]])
        builder.add(Rows.triplets(len(items), (row, x, 1), upper=1))
        ends = [(row[route], x[route], hub, hub)]
        if self.allocation is not None:
            ends = [(row, x, k, self.allocation[node % n, k]) for node, k in ((item // n, first), (item, second))]
        for owner, share, k, column in ends:
            visits, at, visit = np.unique(owner * n + k, return_index=True, return_inverse=True)
            builder.add(
                Rows.triplets(len(visits), (visit, share, 1), (np.arange(len(visits)), column[at], -1), upper=0)
            )
        if len(tight := np.flatnonzero(self.capacity < (total := self.demand.sum()))):
            entries = (hub, x[route], amount[route]), (tight, tight, -self.capacity[tight])
            loads = Rows.triplets(n, *entries, upper=0, relaxable=True)
            builder.add(loads.take(tight).scaled(100 / total))
        losses = [
            Linear.of(x, amount * (unit - price.ravel()[item]), offset)
            for price, offset in zip(self.prices, self.offsets, strict=True)
        ]
        loss = losses[0]
        if losses[1:]:
            money = unit_of(losses)
            loss = Linear.of(builder.columns(1, -INF), money)
            builder.add(
                form_rows([Linear.combine([(1, one), (-1, loss)]) for one in losses], upper=0).scaled(1 / money)
            )
        if self.budget is not None:
            harms = -self.budget.change.ravel()[item] * amount
            money, each = harms.max(initial=0) / 100 or 1.0, np.arange(len(items))
            level, excess = builder.columns(1), builder.columns(len(items))
            builder.add(
                Rows.triplets(len(items), (row, x, harms / money), (each, level, -1), (each, excess, -1), upper=0)
            )
            loss = Linear.combine([(1, loss), (money, Linear.of(level, self.budget.gamma)), (money, Linear.of(excess))])
        return Recourse.of(builder, {"loss": Linear.combine([(self.scale, loss)])})
