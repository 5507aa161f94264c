"""Routing under single allocation: a pair's route is that of its two nodes' hubs, a product of their allocations."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise import Builder, Design, Linear, Plan, Recourse, Rows, Weights
from spokewise_plugins.hubs.blocks import program
from spokewise_plugins.hubs.blocks.loads import COLLECTION, DISTRIBUTION, TRANSFER, Coupling, Measure
from spokewise_plugins.hubs.blocks.routes import Routes
from spokewise_plugins.hubs.blocks.routing import Routing
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.kernels.allocation_duals import Choices
from spokewise_plugins.hubs.legs import FAR, clusters, min_plus

CLUSTERS, ENTRIES = 24, 6_000_000
"""The most clusters, and the most entries in a round of cuts, which has n² for each cluster."""

RESTRICTING = frozenset({Effect.REMOVED_LINKS, Effect.REMOVED_ACCESS, Effect.PROMISES, Effect.COUPLING_ROWS})


@attrs.frozen(eq=False, slots=False)
class SingleRouting(Routing):
    """The design says which hub each node uses, in n × n columns with the hubs on the diagonal.

    What each node's flow would cost to and from its hub is linear in the design, and the outputs are the rest. Without
    non-stop routes the allocation decides every route, and a plan is empty.

    A part is a pair of clusters of nearby nodes: its cuts involve only those nodes' allocations, and the pairs in it
    tend to use the same hubs. With coupling rows they are priced at the usual duals, and a last part is the rest.
    """

    @property
    def allocation(self) -> np.ndarray:
        """The design's column that says that node i uses hub k."""
        return self.hub[0] + np.arange(self.flow.size).reshape(self.flow.shape)

    @property
    def choosing(self) -> np.ndarray:
        return self.allocation

    @cached_property
    def cluster(self) -> np.ndarray:
        """Each node's cluster."""
        cluster = np.empty(self.n, np.int64)
        for number, nodes in enumerate(clusters(self.distance, self._clusters)):
            cluster[nodes] = number
        return cluster

    @property
    def _clusters(self) -> int:
        """With duals to find, most of the bound comes from cuts on the whole block, so fewer parts serve."""
        most = CLUSTERS // 2 if any(rows is not self.throughput for rows in self.couplings) else CLUSTERS
        return max(1, min(most, self.n, ENTRIES // self.flow.size))

    @property
    def parts(self) -> int:
        return self._clusters * (self._clusters + 1) // 2 + bool(self.couplings or self.budget)

    @property
    def integer(self) -> bool:
        return program.chooses_routes(self)

    @property
    def complete(self) -> bool:
        return not self.effects & RESTRICTING

    @property
    def determined(self) -> bool:
        return not self.non_stop

    @property
    def throughput(self) -> Coupling | None:
        """The rows on the hubs' loads, if the allocation alone decides whether they hold."""
        return next((rows for rows in self.couplings if rows.sizes is not None and self.determined), None)

    @property
    def most_arcs(self) -> int | None:
        """A node uses one arc to its hub and one back, and the hubs one to each other."""
        p = self.count
        return None if p is None or self.non_stop else 2 * (self.n - p) + p * (p - 1)

    def design_cost(self, weights: Weights) -> Linear:
        """What the block's data adds to the cost of the design, which its worst case covers too."""
        return self.on_design(self.weighted(weights))

    def size(self) -> float:
        pairs = np.count_nonzero(self.flow + self.flow.T) if self.reduced else self.flow.size
        return pairs * float(self.flow.size) * (1 + 2 * self.non_stop + 2 * len(self.couplings))

    def shares(self, x: np.ndarray) -> np.ndarray:
        """The entries of a design, or of any vector over its columns, as nodes × hubs."""
        return x[self.hub[0] : self.hub[0] + self.flow.size].reshape(self.flow.shape)

    def access(self, measure: Measure) -> np.ndarray:
        """What node i adds to a measure at hub k: its collection, its distribution, and its flow to itself."""
        flow, (collect, transfer, distribute) = self.flow, (measure.on(leg, self.distance) for leg in range(3))
        access = flow.sum(1)[:, None] * collect + flow.sum(0)[:, None] * distribute.T
        stay = np.diag(transfer)
        if measure.late:
            stay = stay + measure.late * (self._round_trips > self.leg_times[1].diagonal()[:, None])
        return access + np.diag(flow)[:, None] * stay

    @property
    def _round_trips(self) -> np.ndarray:
        """The time of node i's flow to itself over hub k."""
        times = self.leg_times[0]
        return times.collect + times.distribute.T

    @cached_property
    def barred(self) -> np.ndarray | None:
        """Marks the hubs over which a node's flow to itself has no allowed route, if routes are restricted."""
        if self.deadline is None and self.removed is None:
            return None
        return (self._round_trips > self.leg_times[2].diagonal()[:, None]) & self.needy.diagonal()[:, None]

    def choices(self, measure: Measure, hubs: np.ndarray) -> Choices:
        """What kernels need to price a pair over these hubs, beside the transfers."""
        (times, promise, deadline), distance = self.leg_times, self.distance
        collect, leave = measure.on(COLLECTION, distance)[:, hubs], measure.on(DISTRIBUTION, distance)[hubs].T
        non_stop, (start, across, end) = np.full(self.flow.shape, self.fallback(measure)[0]), times.among(hubs)
        sides = map(np.ascontiguousarray, (collect, leave, non_stop, start, across, end.T, promise, deadline))
        return Choices._make([*sides, float(measure.late)])

    def on_design(self, measure: Measure) -> Linear:
        return Linear.of(self.allocation, self.access(measure))

    def offers(self, x: np.ndarray, routes: Routes) -> np.ndarray:
        to, (origin, destination) = self.shares(x).argmax(1), np.divmod(routes.pair, self.n)
        return (routes.first < 0) | ((routes.first == to[origin]) & (routes.second == to[destination]))

    def _own_routes(self, x: np.ndarray) -> Routes:
        to, (origin, destination) = self.shares(x).argmax(1), np.divmod(self.pairs, self.n)
        return Routes(self.pairs, to[origin], to[destination])

    def through_hubs(self, x: np.ndarray, measure: Measure) -> tuple[Routes, np.ndarray]:
        routes = self._own_routes(x)
        return routes, np.where(self.allowed(routes), self.units(measure, routes), FAR)

    def routed(self, x: np.ndarray, plan: Plan) -> tuple[Routes, np.ndarray]:
        return (self._own_routes(x), self.whole) if self.determined else super().routed(x, plan)

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        if not (self.effects <= {Effect.SURCHARGES} and weights.keys() == {self.main_output}):
            return super().price(x, weights)
        to = self.shares(x).argmax(1)
        hubs, place = np.unique(to, return_inverse=True)
        between = self.legs.among(hubs)[1].take(place, 0).take(place, 1)
        np.fill_diagonal(between, 0)
        return weights[self.main_output] * float(np.vdot(self.flow, between))

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        return {} if self.determined else super().plan(x, weights)

    def ruled_out(self, design: Design) -> np.ndarray:
        """Arc consistency: node i cannot use hub k if one of its pairs then has no allowed route, whatever the rest."""
        if self.barred is None:
            return np.empty(0, np.int64)
        (times, _, deadline), may = self.leg_times, (self.shares(design.upper) > 0) & ~self.barred
        spare = np.where(self.needy & ~np.eye(self.n, dtype=bool), deadline * (1 + 1e-14), 10 * FAR)
        while True:
            count, may = may.sum(), may & may.diagonal()
            start, end = np.where(may, times.collect, FAR), np.where(may.T, times.distribute, FAR)
            onward, inward = min_plus(times.transfer, end, FAR), min_plus(start, times.transfer, FAR)
            may &= times.collect <= min_plus(spare, np.ascontiguousarray(-onward.T), 10 * FAR)
            may &= min_plus(np.ascontiguousarray(spare.T), -inward, 10 * FAR) >= times.distribute.T
            if may.sum() == count:
                return self.allocation[~may]

    def recourse(self) -> Recourse:
        builder = Builder(self.width)
        return self._products(builder) if self.determined else self._paths(builder)

    def _products(self, builder: Builder) -> Recourse:
        """Adams and Sherali's linearisation: one variable for each two nodes and each choice of their hubs."""
        n, x = self.n, self.allocation
        i, j = np.nonzero(np.tril(self.flow + self.flow.T if self.reduced else np.ones((n, n)), -1))
        item, k, l = (side.ravel() for side in np.indices((len(i), n, n)))
        there, back = Routes((i * n + j)[item], k, l), Routes((j * n + i)[item], l, k)
        if not self.complete:
            usable = self._usable(there) & self._usable(back)
            item, there, back = item[usable], there[usable], back[usable]
        y, row = builder.columns(len(item)), np.arange(len(i) * n).reshape(-1, n)
        for hub, node in ((there.first, i), (there.second, j)):
            builder.add(Rows.triplets(row.size, (item * n + hub, y, 1), (row, x[node], -1), lower=0, upper=0))
        own = Routes(np.repeat(np.arange(n) * (n + 1), n), np.tile(np.arange(n), n), np.tile(np.arange(n), n))
        if len(barred := x.ravel()[~self._usable(own)]):
            builder.add(Rows.of(barred, upper=0))
        routes, outputs = Routes.join([there, back]), {}
        for name in self.measures.keys() & {self.main_output, *self.stated}:
            amounts = self.flow.take(routes.pair) * self.units(self._between_hubs(self.measures[name]), routes)
            outputs[name] = Linear.of(y, amounts.reshape(2, -1).sum(0))
        routes, share = Routes.join([routes, own]), np.concatenate([y, y, x.ravel()])
        outputs |= program.further_outputs(self, builder, routes, share, outputs[self.main_output])
        high, low = np.maximum(self.cluster[i], self.cluster[j]), np.minimum(self.cluster[i], self.cluster[j])
        apart = builder.width == self.width + len(y) and not self.couplings
        return Recourse.of(builder, outputs, (high * (high + 1) // 2 + low)[item] if apart else None)

    def _usable(self, routes: Routes) -> np.ndarray:
        return self.allowed(routes) | (self.flow.take(routes.pair) == 0)

    def _between_hubs(self, measure: Measure) -> Measure:
        arcs = np.zeros((4, self.n, self.n))
        arcs[TRANSFER] = measure.on(TRANSFER, self.distance)
        return Measure(arcs=arcs, late=measure.late)

    def candidates(self) -> Routes:
        """The routes of the path form."""
        n = self.n
        grid = np.meshgrid(program.listed_pairs(self), np.arange(n), np.arange(n), indexing="ij")
        routes = Routes(*(side.ravel() for side in grid))
        return program.with_fallbacks(self, routes[(routes.pair % (n + 1) > 0) | (routes.first == routes.second)])

    def _paths(self, builder: Builder) -> Recourse:
        """A pair's routes from one hub, or to one, carry no more than its node's allocation to that hub."""
        n, routes, pairs = self.n, self.candidates(), program.listed_pairs(self)
        share, item, through = builder.columns(len(routes)), np.searchsorted(pairs, routes.pair), routes.first >= 0
        builder.add(Rows.triplets(len(pairs), (item, share, 1), lower=1, upper=1))
        row = np.arange(len(pairs) * n).reshape(-1, n)
        for hub, node in ((routes.first, pairs // n), (routes.second, pairs % n)):
            visits = (item * n + hub)[through], share[through], 1
            builder.add(Rows.triplets(row.size, visits, (row, self.allocation[node], -1), upper=0))
        return Recourse.of(builder, program.outputs_of(self, builder, routes, share))

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        return {} if self.determined else self.plan_over(self.candidates(), x, y)
