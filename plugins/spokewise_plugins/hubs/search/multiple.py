"""Good hub sets for multiple allocation."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise import INF, kernel, spread
from spokewise_plugins.hubs.aggregation import summed
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.kernels.timed_routes import costs_with_each
from spokewise_plugins.hubs.legs import FAR, min_plus
from spokewise_plugins.hubs.search.setting import Choice, Setting
from spokewise_plugins.hubs.sets import screened


class MultipleSearch:
    """Greedy and swap search on the cost with the pairs on their own, from scratch or `near` a fractional point.

    Attributes:
        eager: whether to improve a start even if that is no better than the incumbent.
    """

    def __init__(self, setting: Setting, near: np.ndarray | None) -> None:
        self.setting, self.search, self.block = setting, setting.search, setting.block
        self.near = None if near is None else near[self.block.hub]
        self.legs, self.scan = self.block.priced(setting.measure), setting.within_rows(self.costs)
        self.fallback = self.block.fallback(setting.measure)[0]
        self.eager = self.block.n > 60 and self.search.counts["nodes"] <= 1
        if setting.groups and not self.block.effects & {Effect.PROMISES, Effect.REMOVED_ACCESS, Effect.UNSERVED}:
            self.scan = screened(setting.within_rows(self._grouped_costs), self.scan)

    def starts(self) -> list[Choice]:
        """The greedy set, or the rounded one."""
        setting = self.setting
        if self.near is None:
            clock = self.search.clock.share(0.3)  # the first design must leave time for its audit
            return [Choice(setting.sets.greedy(self.scan, clock))]
        return [Choice(setting.rounded(self.near))]

    def improved(self, start: Choice) -> Choice:
        """A local optimum. Near a point of a small network, it has only hubs that the point or the incumbent uses."""
        sets, best = self.setting.sets, self.search.x
        if self.near is not None and not self.setting.groups:
            used = (self.near > 1e-6) | (False if best is None else best[self.block.hub] > 0)
            sets = attrs.evolve(sets, may=sets.may & used)
        return Choice(sets.descend(start.hubs, self.scan, self.search.clock.share(0.3)))

    def costs(self, hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The cost of the hubs with each one of the others."""
        block, setting, works = self.block, self.setting, self.block.available > 0
        on, workers = hubs[works[hubs]], self.search.context.workers
        if block.effects & {Effect.PROMISES, Effect.REMOVED_ACCESS}:
            routes = block.flow, np.asarray(self.fallback), self.legs, block.leg_times, setting.measure.late
            costs = costs_with_each(on, others, *routes, setting.penalty, workers)
            costs[~works[others]] = costs.max()
        else:
            costs = self._shortest_paths(self._whole, on, others, self.fallback)
        if setting.capacity is not None and block.optional:
            short = block.flow.sum() - setting.capacity[on].sum() - np.where(works, setting.capacity, 0)[others]
            costs += np.clip(short, 0, INF) * min(setting.measure.unserved, 2 * self.legs.dearest)
        return costs + setting.opening[hubs].sum() + setting.opening[others]

    @cached_property
    def _grouped(self) -> tuple[np.ndarray, ...]:
        """The flow between groups of nodes, and the mean cost of each group's first and last leg by hub."""
        flow, groups, legs = self.block.flow, self.setting.groups or [], self.legs
        sides = (flow.sum(1)[:, None] + 1e-300, legs.collect), (flow.sum(0)[:, None] + 1e-300, legs.distribute.T)
        collect, leave = (summed(weight * cost, groups) / summed(weight, groups) for weight, cost in sides)
        return self.setting.between_groups, collect, legs.transfer, leave.T

    @cached_property
    def _whole(self) -> tuple[np.ndarray, ...]:
        """The flow and the three legs."""
        return self.block.flow, self.legs.collect, self.legs.transfer, self.legs.distribute

    def _grouped_costs(self, hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
        on = hubs[self.block.available[hubs] > 0]
        return self._shortest_paths(self._grouped, on, others, FAR) + self.setting.opening[others]

    def _shortest_paths(
        self, network: tuple[np.ndarray, ...], old: np.ndarray, new: np.ndarray, fallback: np.ndarray | float
    ) -> np.ndarray:
        """The transport cost over the `old` hubs and each one of the `new`. `network` has the flow and the legs."""
        (flow, collect, transfer, distribute), costs = network, np.zeros(len(new))
        dead = np.where(self.block.available[new] > 0, 0, FAR)[:, None]
        start, end, alone = collect.T[new] + dead, distribute[new] + dead, transfer[new, new][:, None]
        first, last = collect.take(old, 1), distribute.take(old, 0)
        into = min_plus(np.ascontiguousarray(transfer[np.ix_(old, new)].T), np.ascontiguousarray(first.T), FAR)
        onward = min_plus(transfer[np.ix_(new, old)], last, FAR)
        base = min_plus(min_plus(first, transfer[np.ix_(old, old)], FAR), last, 2 * self.legs.dearest)
        np.minimum(base, fallback, out=base)
        sides = map(np.ascontiguousarray, (np.minimum(into, start + alone), end, start, onward))
        spread(_with_each, len(new), flow, base, *sides, costs, workers=self.search.context.workers)
        return costs


@kernel(fastmath=True)
def _with_each(
    first: int,
    last: int,
    flow: np.ndarray,
    base: np.ndarray,
    into: np.ndarray,
    end: np.ndarray,
    start: np.ndarray,
    onward: np.ndarray,
    costs: np.ndarray,
) -> None:
    """The transport cost with each new hub q, which a route may use last (`into`, `end`) or first."""
    for i in range(len(flow)):
        amount, known = flow[i], base[i]
        for q in range(first, last):
            a, b, from_q, beyond, total = into[q, i], start[q, i], end[q], onward[q], 0.0
            for j in range(len(amount)):
                total += amount[j] * min(known[j], min(a + from_q[j], b + beyond[j]))
            costs[q] += total
