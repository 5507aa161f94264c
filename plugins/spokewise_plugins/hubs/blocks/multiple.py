"""Routing under multiple allocation: each pair takes its own routes over the open hubs."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise import INF, Block, Budget, Builder, Plan, Recourse, Rows, Weights
from spokewise_plugins.hubs.blocks import program
from spokewise_plugins.hubs.blocks.loads import Measure
from spokewise_plugins.hubs.blocks.routes import LEFT_BEHIND, Routes
from spokewise_plugins.hubs.blocks.routing import Routing
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.kernels.timed_routes import timed_routes
from spokewise_plugins.hubs.legs import FAR, Legs, clusters, unbeaten
from spokewise_plugins.hubs.traffic import Traffic

SHORTEST_PATHS = frozenset({Effect.SURCHARGES, Effect.REMOVED_LINKS, Effect.FAILED_HUBS, Effect.UNSERVED})
"""With no other effects than these, every pair takes a shortest path of three legs, and one always exists."""

REGIONS, MODERATE = 20, 200
"""Coupling rows leave so many parts, up to so many nodes. Beyond, a round takes far longer than a larger master."""

MIRRORED = 120
"""From so many nodes, a symmetric network keeps both directions of a pair in one part."""


@attrs.frozen(eq=False, slots=False)
class MultipleRouting(Routing):
    """The parts are the origins, at the usual duals of any coupling rows. Those or a budget add a part for the rest."""

    @classmethod
    def plain(cls, flow: np.ndarray, legs: Legs) -> MultipleRouting:
        """The block of the textbook hub median, over a design that is one variable for each hub."""
        n = len(flow)
        return cls(flow, legs.distance, {"cost": Measure((*legs.factors, 0.0))}, np.arange(n), n, np.ones(n))

    @property
    def parts(self) -> int:
        return (len(self.regions) or self.n) + bool(self.couplings or self.budget)

    @cached_property
    def regions(self) -> list[np.ndarray]:
        """Under coupling rows, the origins of each part. Most of the bound then comes from cuts on the whole block."""
        return clusters(self.distance, REGIONS) if self.couplings and REGIONS < self.n <= MODERATE else []

    @cached_property
    def symmetric(self) -> bool:
        """Whether each route's way back is allowed as it is, and adds the same to every measure."""
        mirrored = all(one.factors[0] == one.factors[2] and one.arcs is None for one in self.measures.values())
        plain = self.effects <= {Effect.FAILED_HUBS, Effect.UNSERVED, Effect.COUPLING_ROWS} and not self.budget
        return mirrored and plain and np.array_equal(self.distance, self.distance.T)

    @cached_property
    def owned(self) -> np.ndarray | None:
        """Marks the pairs that belong to their origin's part, if the others belong to their destination's.

        In a large network where each pair's way back costs the same, one dual then serves both directions. A node owns
        the half of the tour that follows it.
        """
        if self.n < MIRRORED or self.couplings or not self.symmetric:
            return None
        place = np.argsort(self.legs.order)
        ahead = place - place[:, None]
        return (2 * (ahead % self.n) < self.n) | (2 * ahead == self.n)

    @property
    def integer(self) -> bool:
        return program.chooses_routes(self)

    @property
    def most(self) -> float:
        """No unit of flow costs more than this."""
        return self.measures[self.main_output].unserved if self.optional else FAR

    @property
    def unserved(self) -> float | None:
        """The cost of leaving a unit unserved, if that is allowed."""
        return self.most if self.optional else None

    @cached_property
    def capacity(self) -> np.ndarray | None:
        """The most that each hub may collect, if those are the only coupling rows and the design has only hubs."""
        rows = self.coupling
        return rows.capacity(np.ones(self.n)) if rows and rows.counts == "collected" and self.width == self.n else None

    def size(self) -> float:
        pairs = len(program.listed_pairs(self))
        return pairs * self.n**2 * (1.0 if self.reduced and not (self.couplings or self.stated) else 4.0)

    def switches(self, array: str) -> np.ndarray | None:
        """`available` multiplies the hub variables, unless a row gains from a closed hub, as that of balance does."""
        gains = self.coupling is not None and (self.coupling.design.values > 0).any()
        return self.hub if array == "available" and not gains else None

    def under_budget(self, budget: Budget, weights: Weights) -> Block | None:
        """Over distances the worst case is a Balanced block, or has one that bounds it."""
        from spokewise_plugins.hubs.blocks.balanced import Balanced
        from spokewise_plugins.hubs.blocks.balanced.constrained import Constrained
        from spokewise_plugins.hubs.blocks.budgets import worst_case

        if tuned := Balanced(self).under_budget(budget, weights):
            return attrs.evolve(tuned, nominal=self)
        if self.couplings and self._covers_every_arc(budget) and (surcharged := worst_case(self, budget, weights)):
            grown = Measure(arcs=np.multiply.outer(self.measures["cost"].factors, budget.change))
            return attrs.evolve(surcharged, measures={"loss": self.measures["cost"] + grown}, couplings=self.couplings)
        bounded = Constrained.of(self, 0.0) if budget.array == "distance" and not self.budget else self
        if not isinstance(bounded, Constrained):
            return super().under_budget(budget, weights)
        worst = bounded.under_budget(budget, weights)
        return worst and attrs.evolve(worst, nominal=self)

    def _covers_every_arc(self, budget: Budget) -> bool:
        """Whether all arcs in use can grow, so that the worst case is a surcharge. p hubs have p (2n − p − 1) arcs."""
        if budget.array != "distance" or self.count is None or self.non_stop or budget.change.diagonal().any():
            return False
        return budget.gamma >= self.count * (2 * self.n - self.count - 1)

    def offers(self, x: np.ndarray, routes: Routes) -> np.ndarray:
        works = np.append(x[self.hub] * self.available > 0.5, [True, True])
        return works[routes.first] & works[routes.second]

    def through_hubs(self, x: np.ndarray, measure: Measure) -> tuple[Routes, np.ndarray]:
        hubs, legs, pairs = self.working(x), self.priced(measure), self.pairs
        if not len(hubs):
            return Routes.without_hubs(pairs, LEFT_BEHIND), np.full(len(pairs), FAR)
        if self.deadline is not None or (measure.late and Effect.PROMISES in self.effects):
            first, second, cost = timed_routes(hubs, legs, *self.leg_times, measure.late)
        else:
            (first, second), cost = legs.cheapest_stops(hubs), legs.cheapest(hubs)
        return Routes(pairs, first.take(pairs), second.take(pairs)), cost.take(pairs)

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        hubs = self.working(x)
        if not (len(hubs) or self.optional or self.non_stop):
            return INF
        if self.effects <= SHORTEST_PATHS and weights.keys() == {self.main_output}:
            weight = weights[self.main_output]
            return weight * float(np.vdot(self.flow, self.legs.cheapest(hubs, self.most))) if weight >= 0 else None
        return super().price(x, weights)

    def candidates(self, hubs: np.ndarray | None = None) -> Routes:
        """The routes of the LP, or those over some hubs that are all open."""
        among, found = np.arange(self.n) if hubs is None else hubs, []
        for some in np.array_split(program.listed_pairs(self), len(among)):
            routes = Routes(*(side.ravel() for side in np.meshgrid(some, among, among, indexing="ij")))
            if self.reduced and not self.stated:
                routes = routes[self._unbeaten(routes, len(among), hubs is not None)]
            found.append(routes)
        return program.with_fallbacks(self, Routes.join(found))

    def _unbeaten(self, routes: Routes, n: int, all_open: bool) -> np.ndarray:
        """Of some pairs' routes over n hubs, marks those that no route beats which is open whenever they are."""
        cost = self.units(self.measures[self.main_output], routes)
        cost = np.where(self.allowed(routes), cost, FAR).reshape(-1, n, n)
        if not self.couplings:
            return unbeaten(cost).ravel()
        if not all(rows.counts for rows in self.couplings):
            return np.ones(len(routes), bool)
        staying = np.einsum("jkk->jk", cost)
        if all_open and all(rows.counts == "lanes" for rows in self.couplings):  # no route over one hub loads a lane
            return (cost <= staying.min(1)[:, None, None]).ravel()
        return (np.eye(n, dtype=bool) | (cost < staying[:, :, None])).ravel()  # staying loads no further hub or lane

    def recourse_at(self, hubs: np.ndarray) -> Recourse:
        """The LP for the designs at which just these hubs are open and work."""
        builder, routes, pairs = Builder(self.width), self.candidates(hubs), program.listed_pairs(self)
        share = builder.columns(len(routes))
        builder.add(Rows.triplets(len(pairs), (np.searchsorted(pairs, routes.pair), share, 1), lower=1, upper=1))
        return Recourse.of(builder, program.outputs_of(self, builder, routes, share))

    def recourse(self) -> Recourse:
        return self.recourse_over(self.candidates())

    def recourse_over(self, routes: Routes) -> Recourse:
        """The LP over these routes, which are its first columns: a pair visits a hub only as far as it is open."""
        n, builder, pairs = self.n, Builder(self.width), program.listed_pairs(self)
        (pair, first, second), share = routes.stops, builder.columns(len(routes))
        row, one, two = np.searchsorted(pairs, pair), first >= 0, first != second
        builder.add(Rows.triplets(len(pairs), (row, share, 1), lower=1, upper=1))
        visits = (row[one] * n + first[one], share[one], 1), (row[two] * n + second[two], share[two], 1)
        opened = np.arange(len(pairs) * n).reshape(-1, n), self.hub, -self.available
        builder.add(Rows.triplets(len(pairs) * n, *visits, opened, upper=0))
        if not (self.optional or self.non_stop or len(pairs)):
            builder.add(Rows.of(self.hub, self.available, lower=1))
        outputs = program.outputs_of(self, builder, routes, share)
        apart = self.parts > 1 and builder.width == self.width + len(routes) and not self.couplings
        part = pair // n if self.owned is None else np.where(self.owned.take(pair), pair // n, pair % n)
        return Recourse.of(builder, outputs, part if apart else None)

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        return self.plan_over(self.candidates(), x, y)

    def traffic(self, plan: Plan) -> Traffic:
        """The flow that a plan sends through hubs."""
        routes, through = Routes.of(plan), plan["first"] >= 0
        pair, first, second = routes[through].stops
        return Traffic(*np.divmod(pair, self.n), first, second, self.flow.take(pair) * plan["share"][through])
