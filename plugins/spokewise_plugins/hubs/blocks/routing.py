"""The routing block: what both allocation rules share.

It holds the effects that the features have on routes, and from those it states its LP, prices a design and audits a
plan. A plan lists routes as `pair`, `first`, `second` and `share`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from spokewise import INF, AuditError, Block, Budget, Design, Linear, OutputLimit, Plan, Rows, Weights
from spokewise_plugins.hubs.blocks.loads import (
    COLLECTION,
    DISTRIBUTION,
    LATE,
    NON_STOP,
    TRANSFER,
    UNSERVED,
    Coupling,
    Measure,
    by_leg,
    load_count,
)
from spokewise_plugins.hubs.blocks.routes import LEFT_BEHIND, NO_STOP, Routes
from spokewise_plugins.hubs.blocks.timing import NEVER, Timing
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.legs import FAR, Legs

WORST_TIME = "worst_time"
"""The one output that is no measure: the longest time of a route that carries flow."""


@attrs.define(eq=False)
class Memory:
    """The latest routings, LPs and duals of a block. A pickled one is empty."""

    routings: dict[Any, Any] = attrs.field(factory=dict)
    programs: dict[Any, Any] = attrs.field(factory=dict)
    duals: dict[Any, Any] = attrs.field(factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()

    def trim(self) -> None:
        """Forget all but the last few routings and LPs."""
        for kept in (self.routings, self.programs):
            for key in list(kept)[:-4]:
                del kept[key]


@attrs.frozen(eq=False, slots=False)
class Routing(Block):
    """Routes each pair's flow over the hubs that a design opens.

    Attributes:
        measures: the outputs. The first is the cost, to which soft coupling rows add.
        hub: the design's column for each hub.
        columns: the number of the design's columns.
        available: 1 where a hub works, and 0 where it has failed.
        removed: marks the arcs that may not be used, as legs × nodes × nodes.
        non_stop, optional: whether a pair may go non-stop, and whether its flow may be left unserved.
        stated: the outputs, beside the cost, that the problem uses. The LP states only these.
        surcharges: the parts of the cost that are not by distance, by name.
        causes: the features behind each effect, for refusals.
        reduced: whether the LP leaves out pairs without flow, and routes that others beat.
        count: how many hubs every design opens, if that is fixed.
        budget, nominal: if the block is a worst case, the budget and the block that it was put on.
    """

    flow: np.ndarray
    distance: np.ndarray
    measures: Mapping[str, Measure]
    hub: np.ndarray
    columns: int
    available: np.ndarray
    removed: np.ndarray | None = None
    non_stop: bool = False
    optional: bool = False
    timing: Timing | None = None
    couplings: tuple[Coupling, ...] = ()
    stated: frozenset[str] = frozenset()
    surcharges: Mapping[str, Measure] = attrs.field(factory=dict)
    causes: Mapping[Effect, str] = attrs.field(factory=dict)
    reduced: bool = True
    count: int | None = None
    budget: Budget | None = None
    nominal: Block | None = None

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.flow)

    @property
    def width(self) -> int:
        return self.columns

    @property
    def main_output(self) -> str:
        """The name of the cost."""
        return next(iter(self.measures))

    @cached_property
    def pairs(self) -> np.ndarray:
        """The pairs with flow."""
        return np.flatnonzero(self.flow).astype(np.int32)

    @cached_property
    def whole(self) -> np.ndarray:
        """A share of 1 for each pair. All plans use this one copy, as failures need many plans."""
        return np.ones(len(self.pairs))

    @cached_property
    def coupling(self) -> Coupling | None:
        """All the rows that couple the pairs."""
        return Coupling.join(self.couplings) if self.couplings else None

    @property
    def deadline(self) -> np.ndarray | None:
        """For each pair, the time past which a route may not be used, if that rules any out."""
        return None if self.timing is None else self.timing.binding

    @cached_property
    def effects(self) -> frozenset[Effect]:
        """What sets this block apart from the textbook hub median's."""
        present = {
            Effect.SURCHARGES: any(measure.arcs is not None for measure in self.measures.values()),
            Effect.REMOVED_LINKS: self.removed is not None and self.removed[TRANSFER].any(),
            Effect.REMOVED_ACCESS: self.removed is not None and self.removed[[COLLECTION, DISTRIBUTION]].any(),
            Effect.FAILED_HUBS: not self.available.all(),
            Effect.NON_STOP: self.non_stop,
            Effect.UNSERVED: self.optional,
            Effect.PROMISES: self.timing is not None and not (self.timing.promise is self.deadline is None),
            Effect.COUPLING_ROWS: bool(self.couplings),
            Effect.FLOW_BUDGET: self.flow_budget is not None,
            Effect.OUTPUTS: bool(self.stated - {WORST_TIME}),
            Effect.WORST_TIME: WORST_TIME in self.stated,
        }
        return frozenset(effect for effect, there in present.items() if there)

    def beyond(self, supported: Collection[Effect]) -> str:
        """Why a method that supports just these effects does not fit, or nothing if it does."""
        missing = [effect for effect in Effect if effect in self.effects and effect not in supported]
        named = [f"{effect}" + (f" ({self.causes[effect]})" if effect in self.causes else "") for effect in missing]
        return f"it does not support {' or '.join(named)}" if named else ""

    # The costs of routes

    def weighted(self, weights: Weights) -> Measure:
        """The weighted sum of the measures."""
        return Measure.combine((weight, self.measures[name]) for name, weight in weights.items() if weight)

    @cached_property
    def legs(self) -> Legs:
        """The cost of each leg."""
        return self.priced(self.measures[self.main_output])

    def priced(self, measure: Measure) -> Legs:
        """The three legs under a measure, with FAR on the arcs that are removed."""
        extra = None if measure.arcs is None else measure.arcs[:NON_STOP]
        if self.removed is not None:
            extra = np.where(self.removed[:NON_STOP], FAR, 0.0 if extra is None else extra)
        first, between, last, _ = measure.factors
        return Legs(self.distance, (first, between, last), extra)

    def fallback(self, measure: Measure) -> tuple[np.ndarray | float, np.ndarray | int]:
        """Each pair's cheapest way without hubs, and its kind. It costs FAR where there is none."""
        left = measure.unserved if self.optional else FAR
        if not self.non_stop:
            return left, LEFT_BEHIND
        cost = measure.on(NON_STOP, self.distance)
        if self.timing is not None:
            cost = cost + measure.late * (self.timing.time > self.timing.limits[0])
        cost = np.where(self._may_fly, cost, FAR)
        return np.minimum(cost, left), np.where(cost < left, NO_STOP, LEFT_BEHIND)

    @cached_property
    def _may_fly(self) -> np.ndarray:
        allowed = ~np.eye(self.n, dtype=bool) & self.non_stop
        if self.removed is not None:
            allowed &= ~self.removed[NON_STOP]
        return allowed if self.timing is None else allowed & (self.timing.time <= self.timing.limits[1])

    @cached_property
    def needy(self) -> np.ndarray:
        """Marks the pairs whose flow must go through hubs."""
        return (self.flow > 0) & ~self._may_fly & (not self.optional)

    @cached_property
    def leg_times(self) -> tuple[Legs, np.ndarray, np.ndarray]:
        """The time of each leg, FAR where it is removed, and each pair's promise and deadline, for the kernels."""
        timing = self.timing or Timing(np.zeros(self.flow.shape), np.zeros(self.n))
        return self.priced(Measure(arcs=timing.arcs)), *timing.limits

    def touched(self, routes: Routes) -> Iterator[tuple[np.ndarray | slice, np.ndarray]]:
        """For each kind of load: which of the routes put their flow on it, and the position of that load."""
        n, (pair, first, second) = self.n, routes.stops
        through: np.ndarray | slice = slice(None)
        if first.min(initial=0) < 0:
            through, flying, left = (np.flatnonzero(at) for at in (first >= 0, first == NO_STOP, first == LEFT_BEHIND))
            yield flying, NON_STOP * n * n + pair[flying]
            yield left, np.full(len(left), load_count(n) + UNSERVED)
        origin, k, l = pair[through] // n, first[through].astype(np.int64), second[through].astype(np.int64)
        yield through, origin * n + k
        yield through, (TRANSFER * n + k) * n + l
        yield through, (DISTRIBUTION * n + l - origin) * n + pair[through]
        if self.timing is not None and self.timing.promise is not None:
            late = np.flatnonzero(self.timing.past(self.timing.promise, *routes.stops) & (first != LEFT_BEHIND))
            yield late, np.full(len(late), load_count(n) + LATE)

    def loads(self, routes: Routes, share: np.ndarray) -> np.ndarray:
        """The loads when the routes carry these shares of their pairs' flow."""
        amount, (which, places) = self.flow.take(routes.pair) * share, zip(*self.touched(routes), strict=True)
        amounts = np.concatenate([amount[some] for some in which])
        return np.bincount(np.concatenate(places), amounts, load_count(self.n)).astype(float, copy=False)

    def units(self, measure: Measure, routes: Routes) -> np.ndarray:
        """What a unit on each route adds to a measure."""
        prices, units = measure.prices(self.distance), np.zeros(len(routes))
        for which, places in self.touched(routes):
            units[which] += prices[places]
        return units

    def entries(self, rows: Rows, routes: Routes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows over the loads as triplets over the routes: row, route, and the entry for all the pair's flow."""
        used = np.zeros(load_count(self.n), bool)
        used[rows.indices] = True
        place, number = np.cumsum(used) - 1, np.arange(len(routes))
        by_load, found = rows.remap(place).transposed(int(used.sum())), []
        for which, places in self.touched(routes):
            some = by_load.take(place[places[used[places]]])
            found.append((some.indices, number[which][used[places]][some.owner], some.values))
        row, route, value = (np.concatenate(side) for side in zip(*found, strict=True))
        return row, route, value * self.flow.take(routes.pair[route])

    def allowed(self, routes: Routes) -> np.ndarray:
        """Marks the routes that use no removed leg and keep their deadline, whatever the design."""
        pair, first, _ = routes.stops
        allowed = np.where(first == NO_STOP, self._may_fly.take(pair), (first >= 0) | self.optional)
        if self.removed is not None:
            removed = np.append(self.removed.ravel(), [False, False])
            for which, places in self.touched(routes):
                allowed[which] &= ~removed[places]
        if self.timing is not None:
            allowed &= ~self.timing.past(self.deadline, *routes.stops) | (first < 0)
        return allowed

    # What each allocation rule adds

    @abstractmethod
    def through_hubs(self, x: np.ndarray, measure: Measure) -> tuple[Routes, np.ndarray]:
        """For each pair with flow, the cheapest route that the design offers, and its cost: FAR if there is none."""

    @abstractmethod
    def offers(self, x: np.ndarray, routes: Routes) -> np.ndarray:
        """Marks the routes whose hubs the design lets their pairs use."""

    def on_design(self, measure: Measure) -> Linear:
        """The part of a measure that is linear in the design. The block's output is the rest."""
        return Linear()

    def working(self, x: np.ndarray) -> np.ndarray:
        """The hubs that are open and work."""
        return np.flatnonzero(x[self.hub] * self.available > 0.5)

    def cheapest(self, x: np.ndarray, measure: Measure) -> tuple[Routes, np.ndarray]:
        """Each pair's cheapest route of any kind at a design, and its cost: FAR if there is none."""
        routes, cost = self.through_hubs(x, measure)
        if not (self.non_stop or self.optional):
            return routes, cost
        other, kind = (np.broadcast_to(side, self.flow.shape).take(self.pairs) for side in self.fallback(measure))
        first, second = (np.where(other < cost, kind, hub) for hub in (routes.first, routes.second))
        return Routes(routes.pair, first, second), np.minimum(cost, other)

    # Pricing and auditing

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        from spokewise_plugins.hubs.blocks.pricing import best_routing

        return None if (found := best_routing(self, x, weights)) is None else found.value

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        from spokewise_plugins.hubs.blocks.pricing import best_routing

        return None if (found := best_routing(self, x, weights)) is None else found.plan

    @cached_property
    def memory(self) -> Memory:
        """What pricing keeps from one design to the next."""
        return Memory()

    @property
    def choosing(self) -> np.ndarray:
        """The design's columns that decide which routes a pair has."""
        return self.hub

    def plan_over(self, routes: Routes, x: np.ndarray, y: np.ndarray) -> Plan:
        """The plan for a solution of an LP whose first columns are these routes. Round-off may use a closed hub."""
        share = y[: len(routes)]
        return routes.tidy_plan(share * (share > 1e-9) * self.offers(x, routes))

    def routed(self, x: np.ndarray, plan: Plan) -> tuple[Routes, np.ndarray]:
        """The routes of a plan, and their shares."""
        if "column" in plan and self.nominal:
            plan = self.unwrap(plan)[self.nominal]
        return Routes.of(plan), plan["share"]

    def audit(self, x: np.ndarray, plan: Plan) -> dict[str, float]:
        routes, share = self.routed(x, plan)
        covered = np.bincount(routes.pair, share, self.flow.size).take(self.pairs)
        if not (share >= 0).all() or not (np.abs(covered - 1) <= 1e-9).all():
            raise AuditError("the routes of a pair do not carry exactly its flow")
        carrying = share * self.flow.take(routes.pair) > 0
        if not carrying.all():
            routes, share = routes[carrying], share[carrying]
        self._check_routes(x, routes)
        loads = self.loads(routes, share)
        outputs = {
            name: measure.total(self.distance, loads) - self.on_design(measure).at(x)
            for name, measure in self.measures.items()
        }
        if rows := self.coupling:
            excess = rows.loads.dot(loads) - rows.capacity(x)
            if (broken := rows.hard & (excess > 1e-8 * self.flow.sum())).any():
                raise AuditError(rows.faults[broken.argmax()])
            outputs[self.main_output] += rows.charge(excess)
        if self.flow_budget:
            harm = self.harm(x, plan)
            outputs[self.main_output] += float(np.vdot(self.flow_budget.worst(harm), harm))
        if self.timing is not None and WORST_TIME in self.stated:
            outputs[WORST_TIME] = self.longest(routes)
        return outputs

    def longest(self, routes: Routes) -> float:
        """The longest time of these routes, or 0 if they serve nothing."""
        assert self.timing is not None
        return float(self.timing.of(*routes.stops)[routes.first != LEFT_BEHIND].max(initial=0))

    def _check_routes(self, x: np.ndarray, routes: Routes) -> None:
        _, first, second = routes.stops
        if first.min(initial=0) < NO_STOP or (((first < 0) | (second < 0)) & (first != second)).any():
            raise AuditError("a route has no such hub")
        if not self.optional and (first == LEFT_BEHIND).any():
            raise AuditError("some flow is not served")
        if not self.offers(x, routes).all():
            raise AuditError("a route uses a hub that is closed or has failed, or that is not its node's")
        if self.timing is not None and (self.timing.past(self.deadline, *routes.stops) & (first != LEFT_BEHIND)).any():
            raise AuditError("a route takes longer than its promise")
        if (self.removed is not None or (first == NO_STOP).any()) and not self.allowed(routes).all():
            raise AuditError("a route uses a link that has failed, or a leg that is not allowed")

    # Budgets of uncertainty

    @property
    def flow_budget(self) -> Budget | None:
        """The budget, if it is on the flow."""
        return self.budget if self.budget and self.budget.array == "flow" else None

    @property
    def most_arcs(self) -> int | None:
        """The most arcs between different nodes that any design uses, if that is known."""
        return None

    def under_budget(self, budget: Budget, weights: Weights) -> Block | None:
        """The worst case over flows or distances."""
        from spokewise_plugins.hubs.blocks.budgets import worst_case

        return worst_case(self, budget, weights)

    def harm(self, x: np.ndarray, plan: Plan) -> np.ndarray:
        """What the full change of each pair's flow, or of each arc's length, adds to the loss."""
        assert self.budget is not None
        (routes, share), cost = self.routed(x, plan), self.measures[self.main_output]
        if self.flow_budget:
            units = np.bincount(routes.pair, share * self.units(cost, routes), self.flow.size)
            return self.budget.change * units.reshape(self.flow.shape)
        return self.budget.change * np.tensordot(cost.factors, by_leg(self.loads(routes, share)), 1)

    def unwrap(self, plan: Plan) -> dict[Block, Plan]:
        """A saved plan may have the generic worst case's form: the design's columns, then the unreduced LP's."""
        if self.nominal is None:
            return {}
        if "column" in plan:
            values = np.bincount(plan["column"].astype(np.int64), plan["value"], self.width + 2 * self.flow.size**2)
            plan = self.nominal.unreduced().plan_from(values[: self.width], values[self.width :])
        return {self.nominal: plan}

    # Limits on the outputs

    @property
    def flexible(self) -> bool:
        """Whether the problem uses more than the cost."""
        return bool(self.stated)

    def takes(self, limit: OutputLimit, alone: bool) -> bool:
        """A limit on the worst time is a deadline. One on measures is a coupling row, where cuts cannot hold it."""
        if WORST_TIME in limit.weights:
            return len(limit.weights) == 1 and limit.weights[WORST_TIME] > 0 and not len(limit.design.values)
        soft = self.main_output in limit.weights and self.coupling is not None and not self.coupling.hard.all()
        return not (alone or self.determined or soft) and min(limit.weights.values()) >= 0

    def limited(self, outputs: Collection[str], limits: Sequence[OutputLimit]) -> Self:
        """The block with these limits as deadlines and coupling rows."""
        timing, couplings = self.timing, list(self.couplings)
        for limit in limits:
            value = limit.value - limit.design.constant
            if timing is not None and WORST_TIME in limit.weights:
                timing = timing.within(min(value / limit.weights[WORST_TIME], NEVER))
                continue
            measure = self.weighted(limit.weights)
            prices = measure.prices(self.distance)
            form = Linear.combine([(1.0, limit.design), (-1.0, self.on_design(measure))])
            loads = Rows.of(np.flatnonzero(prices), prices[prices != 0], upper=value + 1e-9 * abs(limit.value))
            design = Rows.triplets(1, (0, form.indices, form.values))
            couplings.append(Coupling.of(f"the routes break the limit on {limit.name}", loads, design))
        stated = frozenset(outputs) - {self.main_output}
        if WORST_TIME in stated and self.main_output in outputs:
            stated |= {self.main_output}
        return attrs.evolve(self, timing=timing, couplings=tuple(couplings), stated=stated)

    def ruled_out(self, design: Design) -> np.ndarray:
        """The design's columns that no routing allows."""
        return np.empty(0, np.int64)

    def bottleneck_bound(self, output: str, design: Design) -> float | None:
        """The time of the pair whose fastest route over all candidate hubs is slowest."""
        if output != WORST_TIME:
            return None
        assert self.timing is not None
        fastest = self.leg_times[0].cheapest(np.flatnonzero(design.upper[self.hub] * self.available))
        fastest = np.minimum(fastest, self.fallback(Measure(arcs=self.timing.arcs))[0])
        longest = float(fastest.take(self.pairs).max(initial=0))
        return INF if longest >= FAR else longest * (1 - 1e-15)

    def unreduced(self) -> Self:
        return attrs.evolve(self, reduced=False)
