"""What the local searches of both allocation rules work with, in one period."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from spokewise import Search, Weights
from spokewise_plugins.hubs.aggregation import like_nodes, merged_hubs, summed
from spokewise_plugins.hubs.blocks.duals import dearest
from spokewise_plugins.hubs.blocks.loads import Measure
from spokewise_plugins.hubs.blocks.routing import Routing
from spokewise_plugins.hubs.blocks.single import SingleRouting
from spokewise_plugins.hubs.sets import HubRows, HubSets, Scan
from spokewise_plugins.hubs.steps import HubSteps, LaneSteps

SCENARIOS = 50
"""The most scenarios whose loads decide a design's sizes and trucks."""

GROUPS = 100
"""A network of more than twice so many nodes is scanned roughly first, as so many groups."""

_NOTES = WeakKeyDictionary[Search, dict[object, Any]]()


@attrs.frozen(eq=False)
class Choice:
    """Hubs and, under single allocation, each node's position among them."""

    hubs: np.ndarray
    to: np.ndarray | None = None

    def columns(self, block: Routing) -> np.ndarray:
        """The design's columns that are 1."""
        if self.to is None or not isinstance(block, SingleRouting):
            return block.hub[self.hubs]
        return block.allocation[np.arange(block.n), self.hubs[self.to]]


@attrs.frozen(eq=False, slots=False)
class Setting:
    """One period's blocks in the problem in hand, of which the first guides the search."""

    search: Search
    blocks: Sequence[Routing]
    weights: Weights
    fixed: np.ndarray
    count: int | None
    hub_steps: HubSteps | None
    lane_steps: LaneSteps | None

    @property
    def block(self) -> Routing:
        """The first block."""
        return self.blocks[0]

    @cached_property
    def sets(self) -> HubSets:
        """The sets of hubs that the design's bounds allow."""
        return HubSets.within(self.search.problem.design, self.block.hub, self.count)

    @property
    def capacity(self) -> np.ndarray | None:
        """The most that each hub can hold."""
        return None if self.hub_steps is None else self.hub_steps.capacity.max(1)

    @cached_property
    def opening(self) -> np.ndarray:
        """What a hub costs beyond the price that `measure` puts on its load, if its size is a fifth empty."""
        sizes = self.hub_steps
        if sizes is None or sizes.columns is None:
            return self.fixed
        return self.fixed + (sizes.cost - 0.8 * sizes.price * sizes.capacity).min(1).clip(0)

    @property
    def steps(self) -> list[HubSteps | LaneSteps]:
        """The capacities that the design has variables for."""
        return [steps for steps in (self.hub_steps, self.lane_steps) if steps and steps.columns is not None]

    @cached_property
    def own(self) -> Measure:
        """The measure to minimise: the problem's own, or else the cost."""
        block = self.block
        linear = self.weights.keys() <= block.measures.keys() and min(self.weights.values(), default=-1) >= 0
        return block.weighted(self.weights if linear else {block.main_output: 1.0})

    @cached_property
    def measure(self) -> Measure:
        """That measure under the usual duals or, for rows that are the same whichever hubs open, the latest ones."""
        block, rows = self.block, self.block.coupling
        if rows is None:
            return self.own
        latest = block.memory.duals.get(tuple(sorted(self.weights.items())), rows.usual)
        general = np.concatenate([np.full(len(some), not some.counts) for some in block.couplings]) & ~rows.budgeted
        return rows.priced(self.own, np.where(general, latest, rows.usual), block.n)

    @cached_property
    def penalty(self) -> float:
        """More than any design costs."""
        return 2 * dearest(self.block, self.measure) * (self.block.flow.sum() or 1.0) + float(np.abs(self.fixed).sum())

    @property
    def groups(self) -> list[np.ndarray] | None:
        """In a large network, groups of nearby nodes that can stand for them in a rough scan."""
        if self.block.n > 2 * GROUPS and (key := ("groups", self.block.hub[0])) not in self.notes:
            flow, distance = self.block.flow, self.block.distance
            profile = np.minimum(distance[:, :: 1 + self.block.n // 32], 10 * np.median(distance[::8, ::8]))
            self.notes[key] = like_nodes(profile, flow.sum(0) + flow.sum(1), [np.arange(self.block.n)], GROUPS)
        return self.notes.get(("groups", self.block.hub[0]))

    @property
    def between_groups(self) -> np.ndarray:
        """The flow from each of the `groups` to each."""
        if (key := ("flow between groups", self.block)) not in self.notes:
            groups = self.groups or []
            self.notes[key] = np.ascontiguousarray(summed(summed(self.block.flow, groups).T, groups).T)
        return self.notes[key]

    def rounded(self, z: np.ndarray) -> np.ndarray:
        """The hubs that are most open in `z`. If it uses a great many, neighbours first pool their shares."""
        if self.widely_open(z):
            z = merged_hubs(z, self.block.distance, self.count or max(1, round(z.sum()))) + 1e-3 * z
        return self.sets.rounded(z, self.capacity, self.block.flow.sum())

    def widely_open(self, z: np.ndarray | None) -> bool:
        """Whether a point spreads each hub over so many nodes that the most open ones may all be neighbours."""
        return z is not None and bool(np.count_nonzero(z > 1e-9) > max(40, 4 * z.sum()))

    def loads(self, x: np.ndarray) -> np.ndarray:
        """The largest loads over the scenarios, when each pair takes its cheapest route."""
        routed = ((block, block.cheapest(x, self.measure)[0]) for block in self.blocks[:SCENARIOS])
        return np.max([block.loads(routes, block.whole) for block, routes in routed], 0)

    @property
    def notes(self) -> dict[object, Any]:
        """What is kept for as long as the search lasts."""
        return _NOTES.setdefault(self.search, {})

    def within_rows(self, scan: Scan) -> Scan:
        """The scan, with a penalty for breaking the rows and limits that involve only this period's hubs."""
        if (key := ("hub rows", self.block.hub[0])) not in self.notes:
            self.notes[key] = HubRows.of(self.search.problem, self.block.hub).beside_count(self.count)
        rows = self.notes[key]
        size = np.maximum(np.abs(rows.side), np.abs(rows.matrix).max(1, initial=0))[:, None]

        def penalised(hubs: np.ndarray, others: np.ndarray) -> np.ndarray:
            level = rows.matrix[:, hubs].sum(1, keepdims=True) + rows.matrix[:, others]
            broken = ((level - rows.side[:, None]) / size).clip(0).sum(0)
            return scan(hubs, others) + self.penalty * (broken + (broken > 0))

        return penalised if len(rows.side) else scan
