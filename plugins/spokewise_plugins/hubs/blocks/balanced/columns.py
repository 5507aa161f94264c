"""The best routing over a set of hubs, by column generation.

An ascent first comes close to the LP's duals. Each pair starts on its cheapest route under those, and a column moves
some of the pair to another route, so the LP begins almost solved and holds only the pairs that are in doubt.
"""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

import numpy as np

from spokewise import INF, Builder, Clock, Linear, Plan, Rows, SolverError
from spokewise.solver import LinearProgram
from spokewise_plugins.hubs.blocks.balanced.bounds import SetBounds
from spokewise_plugins.hubs.legs import Legs
from spokewise_plugins.hubs.traffic import Traffic

if TYPE_CHECKING:
    from spokewise_plugins.hubs.blocks.balanced import Balanced

NEAR = 0.02
"""Routes that cost this share of the mean route more than their pair's best are given to the LP as well."""


def best_plan(block: Balanced, hubs: np.ndarray, clock: Clock, solver: str) -> Plan:
    """A plan of least cost, which holds its proof unless round-off spoils that."""
    routes, worst, dual = _Routes(block, hubs), np.zeros(block.growth.shape), np.zeros(len(hubs))
    if not len(routes.pair) or not (block.penalty or block.gamma):
        cheapest = routes.cheapest(worst, dual, 0.0)[0]
        return routes.plan(cheapest, np.ones(len(cheapest))) | {"worst": worst, "toll": dual}
    bounds = SetBounds(block)
    bounds.bound(hubs, INF, min(400, 10 + int(1e9 / (len(hubs) * block.width**2))))
    base, others = routes.cheapest(bounds.worst, bounds.between[np.ix_(hubs, hubs)].sum(1), NEAR)
    mean = block.flow.ravel()[routes.pair].mean() * np.median(block.legs.distance + block.growth)
    plan = _generate(_Program(routes, base, solver, float(mean * max(block.legs.factors)) or 1.0), others, clock)
    if "toll" not in plan and (cost := block.cost(hubs, plan)):  # large flows that travel free may have set the scale
        with contextlib.suppress(SolverError):
            again = _generate(_Program(routes, base, solver, cost / len(base)), others[:0], clock)
            return min(again, plan, key=lambda one: ("toll" not in one, block.cost(hubs, one)))
    return plan


def _generate(program: _Program, others: np.ndarray, clock: Clock) -> Plan:
    """Add these routes, and then those that price out until none does."""
    routes, block, hubs = program.routes, program.block, program.routes.hubs
    while True:
        program.add(others)
        plan, worst, dual = program.solve(clock)
        cost, floor = block.cost(hubs, plan), block.floor(hubs, worst, dual)
        best, near = routes.cheapest(worst, dual, NEAR / 10)
        others = np.append(best, near)
        if floor >= cost * (1 - 1e-9) or not len(program.unknown(best)):
            return plan | {"worst": worst, "toll": dual} if floor >= cost * (1 - 5e-7) else plan


class _Routes:
    """A route is one number, from the position of its pair and those of its two hubs."""

    def __init__(self, block: Balanced, hubs: np.ndarray) -> None:
        self.block, self.hubs, self.pair = block, hubs, np.flatnonzero(block.flow)
        self.shape = len(self.pair), len(hubs), len(hubs)

    def cheapest(self, worst: np.ndarray, dual: np.ndarray, near: float) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's cheapest route, and those that are nearly as cheap and the best for their first or second hub."""
        block, hubs, p = self.block, self.hubs, len(self.hubs)
        distance, extra = block.legs.distance + block.growth * worst, np.zeros((3, *worst.shape))
        extra[0][:, hubs] = dual
        (origin, destination), item, own = np.divmod(self.pair, block.width), np.arange(len(self.pair)), np.arange(p)
        by_first, second = Legs(distance, block.legs.factors, extra).best_routes(hubs, origin, destination)
        back = Legs(distance.T, block.legs.factors[::-1], extra[::-1].transpose(0, 2, 1))
        by_second, first = back.best_routes(hubs, destination, origin)
        firsts = (item * p + own[:, None]) * p + np.searchsorted(hubs, second)
        seconds = (item * p + np.searchsorted(hubs, first)) * p + own[:, None]
        least = by_first.min(0)
        limit = least + near * np.abs(least).sum() / max(1, len(item))
        return firsts[by_first.argmin(0), item], np.append(firsts[by_first < limit], seconds[by_second < limit])

    def traffic(self, routes: np.ndarray) -> Traffic:
        """The routes, each with all the flow of its pair."""
        item, first, second = np.unravel_index(routes, self.shape)
        pair, flow = self.pair[item], self.block.flow
        return Traffic(*np.divmod(pair, len(flow)), self.hubs[first], self.hubs[second], flow.ravel()[pair])

    def plan(self, routes: np.ndarray, share: np.ndarray) -> Plan:
        """The plan that uses the routes in these proportions."""
        used = np.flatnonzero(share > 1e-12)
        used = used[np.argsort(routes[used])]
        item, first, second = np.unravel_index(routes[used], self.shape)
        stops = {"first": self.hubs[first].astype(np.int16), "second": self.hubs[second].astype(np.int16)}
        whole = np.bincount(item, share[used])[item]
        return {"pair": self.pair[item].astype(np.int32), **stops, "share": share[used] / whole}


class _Program:
    """The rows are the arcs that can grow, the inflows, the pairs of hubs, and the pairs that have other routes.

    Flows are in units of the mean flow, and costs in hundredths of what a `typical` pair's costs.
    """

    def __init__(self, routes: _Routes, base: np.ndarray, solver: str, typical: float) -> None:
        block, p, builder = routes.block, len(routes.hubs), Builder()
        among = np.isin(np.arange(block.width), routes.hubs)
        self.routes, self.base, self.block = routes, base, block
        self.arc = np.flatnonzero(block.growth * (among | among[:, None]))
        self.row_of_arc = np.full(block.width**2, -1)
        self.row_of_arc[self.arc] = arc = np.arange(len(self.arc))
        self.flow_unit, self.height = float(block.flow.ravel()[routes.pair].mean()), len(arc) + p
        self.unit = typical / 100
        level, excess, inflow = builder.columns(1), builder.columns(len(arc)), builder.columns(p, -INF)
        k, l = np.triu_indices(p, 1)
        above, below = builder.columns((2, len(k)))
        used = -self._entries(base)[1].tdot(np.ones(len(base)), self.height)
        builder.add(Rows.of(np.stack(np.broadcast_arrays(level, excess), 1), -1, upper=used[: len(arc)]))
        builder.add(Rows.of(inflow[:, None], -1, lower=used[len(arc) :], upper=used[len(arc) :]))
        builder.add(Rows.of(np.stack([inflow[k], inflow[l], above, below], 1), [1, -1, -1, 1], lower=0, upper=0))
        apart = Linear.of([above, below], block.penalty * self.flow_unit / self.unit)
        program = builder.program(Linear.combine([(block.gamma, Linear.of(level)), (1, Linear.of(excess)), (1, apart)]))
        self.lp, self.first_column = LinearProgram(solver), builder.width
        self.lp.add_columns(program.cost, program.lower, program.upper)
        self.lp.add_rows(program.rows)
        self.columns, self.row_of_pair = np.empty(0, np.int64), np.full(len(base), -1)

    def _entries(self, routes: np.ndarray) -> tuple[np.ndarray, Rows]:
        """Each route's cost, and its harm to each arc and its inflow to each hub."""
        block, traffic, own = self.block, self.routes.traffic(routes), np.arange(len(routes))
        legs = block.arcs(traffic)
        cost = np.sum([block.legs.distance.ravel()[arc] * load for arc, load in legs], 0) / self.unit
        harms = [(own, self.row_of_arc[a].clip(0), block.growth.ravel()[a] * load / self.unit) for a, load in legs]
        inflow = own, len(self.arc) + np.unravel_index(routes, self.routes.shape)[1], traffic.amount / self.flow_unit
        return cost, Rows.triplets(len(routes), *harms, inflow)

    def _item(self, routes: np.ndarray) -> np.ndarray:
        return routes // len(self.routes.hubs) ** 2

    def unknown(self, routes: np.ndarray) -> np.ndarray:
        """Those of the routes that the LP lacks."""
        return np.setdiff1d(routes[routes != self.base[self._item(routes)]], self.columns)

    def add(self, routes: np.ndarray) -> None:
        """Add a column for each new route: its difference from its pair's base route."""
        routes = self.unknown(routes)
        item, own = self._item(routes), np.arange(len(routes))
        (cost, new), (saved, old) = self._entries(routes), self._entries(self.base[item])
        known = self.row_of_pair[item] >= 0
        moved = (new.owner, new.indices, new.values), (old.owner, old.indices, -old.values)
        entries = Rows.triplets(len(routes), *moved, (own[known], self.row_of_pair[item[known]], 1))
        columns = self.lp.add_columns(cost - saved, 0, INF, entries.only(np.abs(entries.values) > 1e-12))
        fresh, row = np.unique(item[~known], return_inverse=True)
        self.row_of_pair[fresh] = self.lp.add_rows(Rows.triplets(len(fresh), (row, columns[~known], 1), upper=1))
        self.columns = np.append(self.columns, routes)

    def solve(self, clock: Clock) -> tuple[Plan, np.ndarray, np.ndarray]:
        """The best plan over the known routes, with the adversary's shares and the inflow duals."""
        found, block = self.lp.solve(clock), self.block
        if found.status != "optimal":
            raise SolverError(f"the routing LP is {found.status}, which it cannot be")
        moved = found.x[self.first_column :].clip(0)
        left = 1 - np.bincount(self._item(self.columns), moved, len(self.base))
        plan = self.routes.plan(np.append(self.base, self.columns), np.append(left, moved))
        worst = np.zeros(block.growth.shape)
        worst.flat[self.arc] = np.clip(-found.duals[: len(self.arc)], 0, 1)
        worst *= min(1.0, block.gamma / (worst.sum() or 1.0))
        p = len(self.routes.hubs)
        k, l = np.triu_indices(p, 1)
        between = -found.duals[self.height : self.height + len(k)] * self.unit / self.flow_unit
        between = between.clip(-block.penalty, block.penalty)
        return plan, worst, (np.bincount(k, between, p) - np.bincount(l, between, p)).astype(float)
