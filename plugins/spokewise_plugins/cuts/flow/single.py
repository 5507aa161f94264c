"""Cuts for single allocation: one for each two clusters of nodes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from spokewise import FEASIBILITY, Context, Cuts, Weights, spread
from spokewise_plugins.cuts.flow.pairs import PairCuts
from spokewise_plugins.hubs.aggregation import like_nodes, summed
from spokewise_plugins.hubs.blocks.loads import (
    COLLECTION,
    DISTRIBUTION,
    LATE,
    NON_STOP,
    TRANSFER,
    Measure,
    by_leg,
    load_count,
)
from spokewise_plugins.hubs.blocks.single import SingleRouting
from spokewise_plugins.hubs.kernels.allocation_duals import Lists, allocation_loads, cluster_cuts
from spokewise_plugins.hubs.kernels.group_duals import Groups, group_cuts
from spokewise_plugins.hubs.legs import FAR, min_plus, shorten

MOST_EXACT = 60_000
"""Without the triangle inequality a round takes the square of the allocations left. Past this, it uses `shortest`."""

GROUPING, GROUPS = 2e7, 100
"""From so many allocations times nodes, rough cuts are made between so many groups of nodes."""


class SingleCuts(PairCuts[SingleRouting]):
    """Solves each pair's dual on the hubs that its two nodes use, and extends it to those that they still may."""

    def __init__(self, block: SingleRouting, weights: Weights, context: Context) -> None:
        super().__init__(block, weights, context)
        self.clusters = Lists.of(block.cluster == np.arange(block.cluster.max() + 1)[:, None])
        self.pairs = np.stack(np.tril_indices(len(self.clusters.start) - 1), 1)

    @cached_property
    def metric(self) -> bool:
        """Whether the block's own costs between hubs are a metric."""
        return _metric(self.measure.on(TRANSFER, self.block.distance))

    @cached_property
    def shortest(self) -> np.ndarray:
        """The lengths of shortest paths. They are metric and no longer than the costs, so their cuts are valid."""
        lengths = self.measure.on(TRANSFER, self.block.distance) * (1 - np.eye(self.block.n))
        spread(shorten, len(lengths), lengths, workers=1, clock=self.context.clock)
        return lengths

    def covers(self, point: np.ndarray, live: np.ndarray) -> Cuts:
        """A node's flow to itself involves no other node, so its hubs that are not allowed are simply barred."""
        cuts, barred = super().covers(point, live), self.block.barred
        if barred is None or not point[barred].sum() > 1e-6:
            return cuts
        return Cuts.join([cuts, Cuts.dense([0.0], np.ones(barred.sum()), FEASIBILITY, self.columns[barred])])

    def by_part(self, measure: Measure, point: np.ndarray, live: np.ndarray) -> Cuts:
        block, (hubs, shares, may) = self.block, _among_live(point, live)
        there, choices, metric = measure.on(TRANSFER, block.distance)[np.ix_(hubs, hubs)], None, False
        if block.non_stop or measure.late:
            choices = block.choices(measure, hubs)
        elif len(hubs) > 30:
            metric = self.metric if measure is self.measure else _metric(there)
        if may.sum() > MOST_EXACT and measure is self.measure and not (metric or choices) and there.min() >= 0:
            there, metric = self.shortest[np.ix_(hubs, hubs)], True
        return self._cuts(
            cluster_cuts, (block.flow, there, np.ascontiguousarray(there.T), choices, metric), hubs, shares, may
        )

    def roughly(self, point: np.ndarray, live: np.ndarray) -> Cuts:
        """With many hubs left, nodes with like shares are taken together."""
        block, (hubs, shares, may) = self.block, _among_live(point, live)
        there = self.measure.on(TRANSFER, block.distance)
        if block.n * may.sum() < GROUPING or block.non_stop or self.measure.late or there.min() < 0:
            return super().roughly(point, live)
        there = self.shortest[np.ix_(hubs, hubs)]
        costs = self._groups(shares, there), there, np.ascontiguousarray(there.T)
        return attrs.evolve(self._cuts(group_cuts, costs, hubs, shares, may), exact=False)

    def _groups(self, shares: np.ndarray, there: np.ndarray) -> Groups:
        """Nodes are alike if their hubs are, on average, equally far from each of the hubs that are used most."""
        block, flow, used = self.block, self.block.flow, np.flatnonzero(shares.any(0))
        weight, landmarks = (
            flow.sum(0) + flow.sum(1) + 1e-300,
            np.argsort(-shares.sum(0), kind="stable")[: min(len(used), 32)],
        )
        profile = shares[:, used] @ there[np.ix_(used, landmarks)]
        groups = like_nodes(profile, weight, np.split(self.clusters.hubs, self.clusters.start[1:-1]), GROUPS)
        members = Lists(np.cumsum([0, *map(len, groups)]), np.concatenate(groups))
        group = np.repeat(np.arange(len(groups)), np.diff(members.start))[np.argsort(members.hubs)]
        means = summed(weight[:, None] * shares, groups)
        means[means < 0.02 * means.max(1, keepdims=True)] = 0
        into, out_of, below = summed(flow.T, groups), summed(flow, groups), np.tri(len(groups), k=-1)
        if np.allclose(there, there.T, 1e-14, 0):
            unit, flows = below[None], (into + out_of)[None]
        else:
            down = below[group].T > 0
            unit, flows = (
                np.array([below, below.T]),
                np.array([np.where(down, into, out_of), np.where(down, out_of, into)]),
            )
        start = np.searchsorted(block.cluster[members.hubs[members.start[:-1]]], np.arange(len(self.clusters.start)))
        return Groups(start, members, means / means.sum(1, keepdims=True), Lists.of(means > 0), unit, flows)

    def _cuts(
        self, kernel: Callable[..., None], costs: tuple[Any, ...], hubs: np.ndarray, shares: np.ndarray, may: np.ndarray
    ) -> Cuts:
        """The cuts that a kernel writes for each pair of clusters."""
        context, (start, nodes) = self.context, self.clusters
        columns = np.split(
            self.columns[nodes][:, hubs][may[nodes]].astype(np.int32), np.cumsum(may.sum(1)[nodes])[start[1:-1] - 1]
        )
        each = [columns[one] if one == other else np.append(columns[one], columns[other]) for one, other in self.pairs]
        indptr = np.cumsum([0, *map(len, each)])
        constant, values = np.zeros(len(each)), np.empty(indptr[-1])
        lists = shares, Lists.of(shares > 0), Lists.of(may), self.pairs, self.clusters
        spread(
            kernel, len(each), *costs, *lists, indptr, constant, values, workers=context.workers, clock=context.clock
        )
        cuts = Cuts.sparse(constant, indptr, np.concatenate(each), values)
        return Cuts(cuts.constant, cuts.slopes.only(values != 0), cuts.part)

    def route(self, measure: Measure, point: np.ndarray, flow: np.ndarray) -> tuple[float, np.ndarray]:
        block, (hubs, shares, _) = self.block, _among_live(point, point > 1e-9)
        loads, there = np.zeros(load_count(block.n)), measure.on(TRANSFER, block.distance)[np.ix_(hubs, hubs)]
        arcs, lanes, spared = by_leg(loads), np.diag(block.flow.diagonal() @ shares), np.zeros((2, *shares.shape))
        costs = flow, there, np.ascontiguousarray(there.T), block.choices(measure, hubs)
        value, late = allocation_loads(*costs, shares, Lists.of(shares > 0), lanes, arcs[NON_STOP], spared)
        arcs[COLLECTION][:, hubs] = block.flow.sum(1)[:, None] * shares - spared[0]
        arcs[DISTRIBUTION][hubs] = (block.flow.sum(0)[:, None] * shares - spared[1]).T
        arcs[TRANSFER][np.ix_(hubs, hubs)] = lanes
        if block.timing is not None:
            late += arcs[NON_STOP][block.timing.time > block.timing.limits[0]].sum()
            loads[LATE] = late + np.vdot(block.access(Measure(late=1.0))[:, hubs], shares)
        return value + float(np.vdot(block.access(measure)[:, hubs], shares)), loads


def _among_live(point: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hubs that some node may use, and by node and such hub: its shares, which sum to 1, and whether it may."""
    used = point > 1e-9
    used[np.arange(len(point)), point.argmax(1)] = True
    hubs = np.flatnonzero((live | used).any(0))
    shares = np.ascontiguousarray(np.where(used, np.maximum(point, 1e-9), 0)[:, hubs])
    return hubs, shares / shares.sum(1, keepdims=True), (live | used)[:, hubs]


def _metric(cost: np.ndarray) -> bool:
    """Whether the triangle inequality holds, up to round-off, and staying is free."""
    return bool((cost <= min_plus(cost, cost, FAR) * (1 + 1e-13)).all() and not cost.diagonal().any())
