"""The best routing under coupling rows at given hubs, by column generation.

Each pair starts on its cheapest route under nearly optimal duals, and a column moves some of it to another route. So
the LP holds only the pairs that are in doubt. It is kept for as long as the hubs stay, and only its sides move.
"""

from __future__ import annotations

from collections import deque
from functools import partial

import attrs
import numpy as np

from spokewise import INF, Builder, Plan, Rows, SolverError, Weights, watched
from spokewise.solver import LinearProgram
from spokewise_plugins.hubs.blocks.duals import Lagrangian, active_rows, dearest
from spokewise_plugins.hubs.blocks.loads import Coupling, Measure
from spokewise_plugins.hubs.blocks.program import excess_columns
from spokewise_plugins.hubs.blocks.routes import Routes
from spokewise_plugins.hubs.blocks.routing import Routing
from spokewise_plugins.hubs.legs import FAR

TOTAL, ROUND_OFF = 1e4, 1e-10
"""All the flow, in the LP's units, and the share of it by which a hard row may be exceeded."""


@attrs.frozen(eq=False)
class Routed:
    """The least value of a block's weighted outputs at a design, which is inf if no routing is allowed.

    Attributes:
        duals: of the coupling rows, if an LP was solved. Where it is infeasible, they are a ray that shows it.
    """

    value: float = INF
    plan: Plan | None = None
    duals: np.ndarray | None = None


def coupled_routing(block: Routing, x: np.ndarray, weights: Weights) -> Routed:
    """The best routing under coupling rows, with their duals. Only the hubs and the allocation need be whole."""
    way, used, memory = tuple(sorted(weights.items())), np.flatnonzero(x[: block.width]), block.memory
    if (found := memory.routings.get(design := (way, used.tobytes(), x[used].tobytes()))) is None:
        (active, idle), choice = active_rows(block, x), np.flatnonzero(x[block.choosing] > 0.5)
        hubs = way, choice.tobytes(), active.tobytes()
        program = memory.programs.pop(hubs, None) or _ColumnGeneration(block, x, weights, active)
        found = memory.routings[design] = program.best(x, memory.duals.get(way), idle)
        if len(used) > len(choice):  # other designs have the same hubs
            memory.programs[hubs] = program
        if found.plan is not None:
            memory.duals[way] = found.duals
        memory.trim()
    return found


class _ColumnGeneration:
    """The LP over the coupling rows that a design's hubs can load."""

    def __init__(self, block: Routing, x: np.ndarray, weights: Weights, active: np.ndarray) -> None:
        assert block.coupling is not None
        self.block, self.x, self.amount = block, x.copy(), block.flow.take(block.pairs)
        self.measure, self.weight = block.weighted(weights), weights.get(block.main_output, 0.0)
        self.active, self.rows = active, block.coupling.take(active)
        self.total, self.most = float(self.amount.sum()) or 1.0, 20 * dearest(block, self.measure)
        self.connected = block.cheapest(x, Measure())[1].max(initial=0) < FAR / 2
        self.seen: deque[Routes] = deque(maxlen=min(len(active) + 2, 12))
        self.masters: dict[float, _Master] = {}

    def best(self, x: np.ndarray, start: np.ndarray | None, idle: np.ndarray) -> Routed:
        """Hard rows may be exceeded at a penalty, which rises until they hold or are shown to be infeasible."""
        block, measure, weight, rows = self.block, self.measure, self.weight, self.rows
        if not self.connected:
            return Routed()
        duals = weight * rows.usual if start is None else start[self.active]
        for most in self.most * 100.0 ** np.arange(6):
            routes, share, duals, excess = self._solve(x, measure, weight, most, duals)
            if excess <= ROUND_OFF * self.total:
                plan, full = routes.tidy_plan(share), weight * idle
                loads, full[self.active] = block.loads(Routes.of(plan), plan["share"]), duals
                value = measure.total(block.distance, loads) - block.on_design(measure).at(x)
                return Routed(value + weight * rows.charge(rows.loads.dot(loads) - rows.capacity(x)), plan, full)
            if most == self.most:
                *_, ray, excess = self._solve(x, Measure(), 0.0, 1.0, duals * rows.hard / most)
                if excess > ROUND_OFF * self.total:
                    return Routed(duals=np.bincount(self.active, ray, len(idle)))
        raise SolverError("the routing under its coupling rows is neither feasible nor infeasible within round-off")

    def _route(self, measure: Measure, duals: np.ndarray) -> tuple[float, np.ndarray]:
        block, self.priced = self.block, self.rows.priced(measure, duals, self.block.n)
        routes, self.cost = block.cheapest(self.x, self.priced)
        self.seen.append(routes)
        return float(self.amount @ self.cost), self.rows.loads.dot(block.loads(routes, block.whole))

    def _solve(
        self, x: np.ndarray, measure: Measure, weight: float, most: float, start: np.ndarray
    ) -> tuple[Routes, np.ndarray, np.ndarray, float]:
        """The routes, their shares, the duals, and the largest excess on a hard row, which costs `most` a unit."""
        block, rows = self.block, self.rows
        dual = Lagrangian(rows, x, self.total, weight, most, partial(self._route, measure))
        if block.determined:
            excess = dual.at(np.zeros(len(rows)))[1]
            return self.seen[-1], block.whole, dual.best_response(excess), excess[rows.hard].max(initial=0)
        if (key := most if measure is self.measure else 0.0) not in self.masters:
            self.seen.clear()
            excess = dual.at(dual.maximise(start, 1e-6, block.n // 4 + min(len(rows), block.n // 3)))[1]
            if dual.gap(excess) <= 1e-12 * abs(dual.best) and excess[rows.hard].max(initial=0) <= 0:
                return self.seen[-1], block.whole, dual.best_duals, 0.0
            self.masters[key] = _Master(block, rows, measure, self.seen[-1], dual.caps, dual.price)
            self.masters[key].add(Routes.join(self.seen))
        master = self.masters[key]
        master.move(dual.capacity)
        while True:
            watched().check()
            share, duals, value = master.solve()
            if value - dual.best > 1e-11 * (abs(value) + master.price * master.unit):
                dual.at(dual.projected(duals))
                saving = self.amount * (master.cheapest_known(self.priced) - self.cost)
                if master.add(self.seen[-1][np.argsort(-saving)[: min((saving > 0).sum(), 300 + 5 * len(rows))]]):
                    continue
            excess = rows.loads.dot(block.loads(master.routes, share)) - dual.capacity
            return master.routes, share, dual.best_duals, excess[rows.hard].max(initial=0)


class _Master:
    """The restricted master. A column is the flow that a pair moves from its base route to another."""

    def __init__(
        self, block: Routing, rows: Coupling, measure: Measure, base: Routes, caps: np.ndarray, price: float
    ) -> None:
        self.block, self.rows, self.measure, self.routes, self.base = block, rows, measure, base, base
        self.price, self.amount = price, block.flow.take(block.pairs)
        self.unit, self.constant = (self.amount.sum() or 1.0) / TOTAL, float(self.amount @ block.units(measure, base))
        self.level, builder = rows.loads.dot(block.loads(base, block.whole)), Builder()
        entries, charge = excess_columns(builder, caps / price, rows.budgeted & (caps > 0), rows.gamma)
        self.lp, self.first = LinearProgram(scale=128.0), builder.width
        self.lp.add_columns(charge.dense(builder.width))
        self.lp.add_rows(Rows.triplets(len(rows), *entries, upper=0))
        self.item, self.row_of, self.grown = np.empty(0, np.int64), np.full(len(base), -1), False

    def move(self, capacity: np.ndarray) -> None:
        """Give the coupling rows new sides."""
        self.lp.set_row_bounds(np.arange(len(capacity)), -INF, (capacity - self.level) / self.unit)
        self.grown = False

    def add(self, routes: Routes) -> bool:
        """Add those of the routes that are new, and say whether there were any."""
        block, n = self.block, self.block.n
        keys, place = np.unique(routes.keys(n), return_index=True)
        if not len(routes := routes[place[~np.isin(keys, self.routes.keys(n))]]):
            return False
        item = np.searchsorted(block.pairs, routes.pair)
        old, known, entries = self.base[item], self.row_of[item] >= 0, []
        for some, sign in ((routes, 1.0), (old, -1.0)):
            row, route, value = block.entries(self.rows.loads, some)
            entries.append((route, row, sign * value / self.amount[item[route]]))
        matrix = Rows.triplets(len(routes), *entries, (np.flatnonzero(known), self.row_of[item[known]], 1))
        cost = (block.units(self.measure, routes) - block.units(self.measure, old)) / self.price
        columns = self.lp.add_columns(cost, 0, INF, matrix.only(np.abs(matrix.values) > 1e-13))
        fresh, row = np.unique(item[~known], return_inverse=True)
        moved = Rows.triplets(len(fresh), (row, columns[~known], 1), upper=self.amount[fresh] / self.unit)
        self.row_of[fresh] = self.lp.add_rows(moved)
        self.routes, self.item = Routes.join([self.routes, routes]), np.append(self.item, item)
        self.grown = True
        return True

    def solve(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The shares of `routes`, the duals and the value."""
        found = self.lp.solve(watched(), primal=self.grown)
        if found.status != "optimal":
            raise SolverError(f"the routing LP is {found.status}, which it cannot be")
        moved = found.x[self.first :].clip(0) * self.unit / self.amount[self.item]
        left = 1 - np.bincount(self.item, moved, len(self.base))
        value = self.constant + found.value * self.unit * self.price
        return np.append(left.clip(0), moved), -found.duals[: len(self.rows)] * self.price, value

    def cheapest_known(self, measure: Measure) -> np.ndarray:
        """The cost of each pair's cheapest route among those that the LP has, less round-off."""
        units = self.block.units(measure, self.routes)
        least = units[: len(self.base)]
        np.minimum.at(least, self.item, units[len(self.base) :])
        return least - 1e-12 * np.abs(least)
