"""Good designs for single allocation: open, close and swap hubs, and allocate the nodes to each set anew."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from spokewise import INF, Clock, spread
from spokewise_plugins.hubs.aggregation import summed
from spokewise_plugins.hubs.blocks.duals import dearest
from spokewise_plugins.hubs.blocks.loads import LATE, TRANSFER, load_count
from spokewise_plugins.hubs.blocks.single import SingleRouting
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.kernels.allocation_annealing import Charges, anneal
from spokewise_plugins.hubs.kernels.allocation_descent import allocate, quadratic_costs
from spokewise_plugins.hubs.search.multiple import MultipleSearch
from spokewise_plugins.hubs.search.setting import Choice, Setting
from spokewise_plugins.hubs.sets import screened

NEAREST = 12
"""A hub is swapped only with this many nodes around it."""

EFFORT = 3e7
"""About how many routes one annealing tries."""


class SingleSearch:
    """Descent serves where the cost is quadratic and capacities are on collected flow, and annealing elsewhere."""

    def __init__(self, setting: Setting, near: np.ndarray | None) -> None:
        assert isinstance(setting.block, SingleRouting)
        self.setting, self.search, self.block = setting, setting.search, setting.block
        self.near = None if near is None else self.block.shares(near)
        plain = self.block.effects <= {Effect.SURCHARGES, Effect.OUTPUTS, Effect.WORST_TIME} and not setting.steps
        self.quadratic = plain and not setting.measure.late
        self.eager = self.quadratic and setting.widely_open(None if near is None else near[self.block.hub])
        self.scan = setting.within_rows(self._costs)
        if self.quadratic and setting.groups:
            self.scan = screened(setting.within_rows(self._grouped_costs), self.scan)

    def starts(self) -> list[Choice]:
        """The greedy hubs or the rounded ones, the latter also with the allocation that the point suggests."""
        sets, n = self.setting.sets, self.block.n
        if self.near is None:
            hubs = sets.greedy(
                self.setting.within_rows(self._rough)
                if n > 60 and not (self.quadratic and self.setting.groups)
                else self.scan,
                self._clock,
            )
            return [self._allocated(hubs)]
        hubs = self.setting.rounded(self.near.diagonal())
        shares = self.near[:, hubs]
        guided = np.where(shares.max(1, initial=0) > 0.3, shares.argmax(1) if len(hubs) else 0, -1)
        # The LP sees nothing of the trucks that run half empty. At the root its hubs are still poor.
        thorough = self.setting.lane_steps is not None and self.search.counts["nodes"] != 1
        return [self._allocated(hubs, guided, thorough), self._allocated(hubs, None, thorough)]

    def improved(self, start: Choice) -> Choice:
        """A local optimum over the hubs."""
        sets, hubs, distance = self.setting.sets, start.hubs, self.block.distance
        order, n = np.argsort(distance + distance.T, axis=1, kind="stable"), self.block.n
        if self.block.deadline is not None and n > 30 and self.near is None:
            hubs = sets.descend(hubs, self.setting.within_rows(self._rough), self._clock, order[:, : 3 * NEAREST])
        around = order[:, : max(NEAREST, n // 25)] if n > 30 else None
        return self._allocated(sets.descend(hubs, self.scan, self._clock, around), None, True)

    def restart(self, hubs: np.ndarray, trial: int) -> Choice:
        """A thorough annealing at these hubs, with the random numbers of this trial."""
        to, noise = np.full(self.block.n, -1), self.search.context.rng("restart", trial).gumbel(size=10_007)
        self._annealed(hubs, to, self._sweeps(hubs), noise)
        return Choice(hubs, to)

    @cached_property
    def _clock(self) -> Clock:
        return self.search.clock.share(0.3)

    @cached_property
    def _access(self) -> np.ndarray:
        """What node i costs at hub k apart from transfers, with the fixed cost where i is k."""
        return self.block.access(self.setting.measure) + np.diag(self.setting.opening)

    @cached_property
    def _may(self) -> np.ndarray:
        return self.block.shares(self.search.problem.design.upper) > 0

    @cached_property
    def _quadratic(self) -> tuple[Any, ...]:
        """The arguments of `allocate`."""
        flow, capacity, total = self.block.flow, self.setting.capacity, float(self.block.flow.sum())
        outward, between = flow - np.diag(flow.diagonal()), self.setting.measure.on(TRANSFER, self.block.distance)
        penalty = 3 * (self._access.max() + outward.sum() * between.max()) / (total or 1)
        access = np.where(self._may, self._access, self._access + penalty * total)
        held = np.minimum(INF if capacity is None else capacity * (1 + 1e-10), np.full(len(flow), 2 * total))
        return access, outward, np.ascontiguousarray(outward.T), between, flow.sum(1), held, penalty

    @cached_property
    def _grouped(self) -> tuple[Any, ...]:
        """The arguments of `allocate` for groups of nodes, without the fixed costs."""
        access, _, _, between, sent, held, penalty = self._quadratic
        groups = self.setting.groups or []
        flow = self.setting.between_groups * (1 - np.eye(len(groups)))
        access = summed(access - np.diag(self.setting.opening), groups)
        return (
            access,
            np.ascontiguousarray(flow),
            np.ascontiguousarray(flow.T),
            between,
            summed(sent, groups),
            held,
            penalty,
        )

    def _grouped_costs(self, hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
        costs = np.empty(len(others))
        spread(quadratic_costs, len(others), hubs, others, costs, *self._grouped, workers=self.search.context.workers)
        return costs + self.setting.opening[others]

    def _rough(self, hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
        """A scan for the first hubs of a large instance: without transfers or, under a deadline, as if multiple."""
        if self.block.deadline is not None or self.setting.measure.late:
            return self._relaxed.costs(hubs, others)
        fixed, cost = self._access.diagonal(), self._access - np.diag(self._access.diagonal())
        cost = np.where(self._may, cost, cost + self.setting.penalty)
        costs = np.minimum(cost[:, hubs].min(1, initial=INF)[:, None], cost[:, others]).sum(0)
        return costs + fixed[hubs].sum() + fixed[others]

    @cached_property
    def _relaxed(self) -> MultipleSearch:
        return MultipleSearch(self.setting, None)

    def _costs(self, hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
        if not self.quadratic:
            return np.array([self._annealed(np.append(hubs, q), np.full(self.block.n, -1)) for q in others])
        costs, workers = np.empty(len(others)), self.search.context.workers
        spread(quadratic_costs, len(others), hubs, others, costs, *self._quadratic, workers=workers)
        return costs

    def _allocated(self, hubs: np.ndarray, to: np.ndarray | None = None, thorough: bool = False) -> Choice:
        """A good allocation to these hubs, from one that has -1 for the nodes that it leaves open."""
        if not len(hubs):
            return Choice(hubs)
        to = np.full(self.block.n, -1) if to is None else to
        if self.quadratic:
            allocate(hubs, to, True, *self._quadratic)
        else:
            self._annealed(hubs, to, self._sweeps(hubs) // (1 if thorough else 20), self._noise)
        return Choice(hubs, to)

    def _sweeps(self, hubs: np.ndarray) -> int:
        return int(min(EFFORT / (self.block.flow.size * len(hubs)), 10 * self.block.n))

    def _annealed(self, hubs: np.ndarray, to: np.ndarray, sweeps: int = 0, noise: np.ndarray | None = None) -> float:
        block, setting, may = self.block, self.setting, np.ascontiguousarray(self._may[:, hubs])
        nearest = np.where(may, self._access[:, hubs], INF).argmin(1)
        to[:] = np.where(to < 0, nearest, to)
        to[hubs] = np.arange(len(hubs))
        between = setting.measure.on(TRANSFER, block.distance)[np.ix_(hubs, hubs)]
        routes = block.flow, between, block.choices(setting.measure, hubs)
        charges = self._charges(hubs)
        heat = np.append(np.geomspace(*self._temperatures(charges), sweeps), np.zeros(6))
        mild = min(max(2 * charges.hub_price, 0.03 * dearest(block, setting.own)), charges.overload)
        ramp = np.linspace(0, 1, sweeps + 3) ** 3
        rates = np.append(mild * (charges.overload / mild) ** ramp, np.full(3, charges.overload))
        noise = np.zeros(1) if noise is None else noise
        return anneal(hubs, to, may, *routes, charges, noise, heat, rates) + float(setting.fixed[hubs].sum())

    def _temperatures(self, charges: Charges) -> tuple[float, float]:
        """The first and the last, as shares of the cost. A move must be able to add a truck that a later one fills."""
        truck = charges.truck_cost.mean() / (abs(self.search.value) or INF)
        return max(1e-3, 1.5 * truck), max(2e-5, 0.15 * truck)

    @cached_property
    def _noise(self) -> np.ndarray:
        return self.search.context.rng("annealing", self.search.counts["rounds"]).gumbel(size=10_007)

    def _charges(self, hubs: np.ndarray) -> Charges:
        """Where a pair can go non-stop an overload is cheap, as the routing then relieves it."""
        block, setting, sizes, trucks = self.block, self.setting, self.setting.hub_steps, self.setting.lane_steps
        total, p = float(block.flow.sum()), len(hubs)
        held = np.full((p, 1), total) if sizes is None else np.minimum(sizes.capacity[hubs] * (1 + 1e-10), 2 * total)
        size_cost = np.zeros(1) if sizes is None else sizes.cost
        price, throughput = (0.0, False) if sizes is None else (sizes.price, sizes.throughput)
        truck, lanes = (0.0, np.zeros((p, p))) if trucks is None else (trucks.capacity, trucks.cost[np.ix_(hubs, hubs)])
        overload = dearest(block, setting.own) * (5.0 if block.determined else 0.05)
        return Charges(held, size_cost, price, throughput, truck, lanes, self._late_allowed, overload, setting.penalty)

    @cached_property
    def _late_allowed(self) -> float:
        """The limit of a coupling row on the late flow alone, where no pair can avoid being late by going non-stop."""
        block, late = self.block, load_count(self.block.n) + LATE
        limits = [rows.loads.upper[0] for rows in block.couplings if rows.loads.indices.tolist() == [late]]
        return float(min(limits) if limits and block.determined else block.flow.sum())
