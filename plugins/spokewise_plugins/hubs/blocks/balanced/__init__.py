"""The block of the balanced hub problem, and of multiple allocation under a budget on distances."""

from __future__ import annotations

import itertools
from functools import cached_property

import attrs
import numpy as np

from spokewise import (
    INF,
    AuditError,
    Block,
    Budget,
    Builder,
    Clock,
    Linear,
    Plan,
    Recourse,
    Rows,
    SolverError,
    Weights,
    unit_of,
)
from spokewise_plugins.hubs.blocks.multiple import MultipleRouting
from spokewise_plugins.hubs.blocks.routes import Routes
from spokewise_plugins.hubs.legs import Legs
from spokewise_plugins.hubs.traffic import Traffic

ROUTES = ("pair", "first", "second", "share")

ROUND_OFF = 1e-11
"""Inflows that differ by this share of all flow are equal. A huge penalty would otherwise price their round-off."""


def imbalance(inflow: np.ndarray) -> float:
    """The difference in inflow, summed over the pairs of hubs."""
    apart = np.abs(inflow[:, None] - inflow)
    return float(apart[apart > ROUND_OFF * inflow.sum()].sum()) / 2


@attrs.frozen(eq=False, slots=False)
class Balanced(Block):
    """Routing, plus `penalty` times the difference in inflow of each two open hubs, plus what a budget can add.

    The output is "cost" or, under a budget, "loss". A plan is that of MultipleRouting. It may also hold a proof that no
    routing is better: the adversary's share of each arc as "worst", and the dual of each open hub's inflow as "toll".

    Attributes:
        count: how many hubs every design opens, if that is fixed.
        nominal: the block that the budget was put on.
        capacity: limits on the inflows, which only bounds use. A block that has them is the relaxation of another.
    """

    routing: MultipleRouting
    penalty: float = 0.0
    count: int | None = None
    budget: Budget | None = None
    nominal: Block | None = None
    capacity: np.ndarray | None = None

    @property
    def width(self) -> int:
        return self.routing.width

    @property
    def integer(self) -> bool:
        return False

    @property
    def flow(self) -> np.ndarray:
        """From each node to each node."""
        return self.routing.flow

    @property
    def legs(self) -> Legs:
        """The nominal costs."""
        return self.routing.legs

    @property
    def limits(self) -> np.ndarray:
        """The most that each hub may collect."""
        return np.full(self.width, INF) if self.capacity is None else self.capacity

    def on(self, flow: np.ndarray, distance: np.ndarray | None = None) -> Balanced:
        """The same block on other flows, and perhaps other distances."""
        distance = self.routing.distance if distance is None else distance
        return attrs.evolve(self, routing=attrs.evolve(self.routing, flow=flow, distance=distance))

    @property
    def main_output(self) -> str:
        """The name of the one output."""
        return "loss" if self.budget else "cost"

    @property
    def gamma(self) -> float:
        """How many arcs may grow in full."""
        return self.budget.gamma if self.budget else 0.0

    @property
    def growth(self) -> np.ndarray:
        """How much each arc may grow."""
        return self.budget.change if self.budget else np.zeros((self.width, self.width))

    def size(self) -> float:
        return np.count_nonzero(self.flow) * self.width**2 * (6.0 if self.budget else 3.0)

    def unreduced(self) -> Balanced:
        return attrs.evolve(self, routing=self.routing.unreduced())

    def under_budget(self, budget: Budget, weights: Weights) -> Balanced | None:
        """The tuned worst case over distances, where nothing but the open hubs restricts the routes."""
        plain = not self.routing.effects and self.routing.width == self.routing.n
        return self.worst_case(budget, weights) if plain else None

    def worst_case(self, budget: Budget, weights: Weights) -> Balanced | None:
        """The block under a budget, if that lengthens distances between different nodes."""
        if self.budget or dict(weights) != {"cost": 1} or budget.array != "distance":
            return None
        if (budget.change < 0).any() or budget.change.diagonal().any():
            return None
        return attrs.evolve(self, budget=budget, nominal=self)

    def unwrap(self, plan: Plan) -> dict[Block, Plan]:
        routes = {name: plan[name] for name in ROUTES}
        return {self.nominal: routes, self.routing: routes} if self.nominal else {}

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        if (weight := weights.get(self.main_output, 0.0)) < 0:
            return None
        if not len(hubs := self.routing.working(x)):
            return INF
        if "toll" not in (plan := self.best_plan(hubs)):
            raise SolverError("round-off hides the best routing over some hubs")
        return weight * self.cost(hubs, plan)

    def plan(self, x: np.ndarray, weights: Weights) -> Plan:
        return self.best_plan(self.routing.working(x))

    def best_plan(self, hubs: np.ndarray, clock: Clock | None = None, solver: str = "cbc") -> Plan:
        """The best routing over these hubs, with its proof."""
        from spokewise_plugins.hubs.blocks.balanced.columns import best_plan

        if (key := hubs.tobytes()) not in self._plans:
            if len(self._plans) >= 16:
                del self._plans[next(iter(self._plans))]
            self._plans[key] = best_plan(self, hubs, clock or Clock(), solver)
        return self._plans[key]

    @cached_property
    def _plans(self) -> dict[bytes, Plan]:
        return {}

    def arcs(self, traffic: Traffic) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each leg: every route's arc, as n · tail + head, and the load that it puts there."""
        stops = traffic.origin, traffic.first, traffic.second, traffic.destination
        legs = zip(itertools.pairwise(stops), self.legs.factors, strict=True)
        return [(tail * self.width + head, factor * traffic.amount) for (tail, head), factor in legs]

    def loads(self, plan: Plan) -> np.ndarray:
        """What a unit of length on each arc costs."""
        n = self.width
        return np.sum([np.bincount(*leg, n * n) for leg in self.arcs(self.routing.traffic(plan))], 0).reshape(n, n)

    def harm(self, x: np.ndarray, plan: Plan) -> np.ndarray:
        """What the full growth of each arc adds to the loss."""
        return self.growth * self.loads(plan)

    def cost(self, hubs: np.ndarray, plan: Plan) -> float:
        """The output under a plan."""
        loads, traffic = self.loads(plan), self.routing.traffic(plan)
        inflow = np.bincount(traffic.first, traffic.amount, self.width)[hubs]
        added = self.growth * self.budget.worst(self.growth * loads) if self.budget else 0.0
        return float(np.vdot(self.legs.distance + added, loads)) + self.penalty * imbalance(inflow)

    def floor(self, hubs: np.ndarray, worst: np.ndarray, dual: np.ndarray) -> float:
        """What the cheapest routes cost on the grown arcs and with the inflow duals, which no plan can beat.

        It is -inf unless the shares are within the budget, and no m hubs have duals above what m(p − m) pairs pay.
        """
        taken, legs, slack = np.arange(1, len(hubs) + 1), self.legs, 1 + 1e-9
        if not (worst.min() >= 0 and worst.max() <= 1 and worst.sum() <= self.gamma * slack):
            return -INF
        if not (np.cumsum(np.sort(dual)[::-1]) <= self.penalty * (taken * (len(hubs) - taken) + 1e-9) * slack).all():
            return -INF
        grown = attrs.evolve(legs, distance=legs.distance + self.growth * worst)
        origin, destination = np.nonzero(self.flow)
        cheapest = (grown.best_routes(hubs, origin, destination)[0] + dual[:, None]).min(0)
        return float(self.flow[origin, destination] @ cheapest)

    def audit(self, x: np.ndarray, plan: Plan) -> dict[str, float]:
        self.routing.audit(x, plan)
        hubs = self.routing.working(x)
        cost = self.cost(hubs, plan)
        if "toll" in plan and not self.floor(hubs, plan["worst"], plan["toll"]) >= cost * (1 - 1e-6):
            raise AuditError("the worst case and the inflow duals do not prove that the routing is the best")
        return {self.main_output: cost}

    def candidates(self) -> Routes:
        """All routes but those that cost no less than staying at their first hub, even if that arc grows."""
        legs, n, every = self.legs, self.width, not self.routing.reduced
        onward = legs.transfer[:, :, None] + legs.distribute
        alone = np.diag(legs.transfer)[:, None] + legs.distribute + legs.factors[2] * self.growth
        k, l, j = np.nonzero((onward < alone[:, None]) | np.eye(n, dtype=bool)[:, :, None] | every)
        i, kept = np.nonzero((self.flow[:, j] > 0) | every)
        return Routes(i * n + j[kept], k[kept], l[kept])

    def recourse(self) -> Recourse:
        n, builder, routing, routes = self.width, Builder(self.width), self.routing, self.candidates()
        stated, (pair, first, second) = routing.recourse_over(routes), routes.stops
        y, amount = builder.columns(len(stated)), routing.flow.ravel()[pair]
        builder.add(stated.rows)
        forms = [stated.outputs["cost"]]
        if self.penalty and (total := routing.flow.sum()):
            forms.append(self._write_imbalance(builder, (first, y, amount / total), self.penalty * total))
        if self.budget:
            legs = self.arcs(Traffic(*np.divmod(pair, n), first, second, amount))
            harms = [(arc, y, self.growth.ravel()[arc] * load) for arc, load in legs]
            unit = unit_of([Linear(y, harm) for *_, harm in harms])
            level, excess, arc = builder.columns(1), builder.columns(n * n), np.arange(n * n)
            rows = Rows.triplets(n * n, *harms, (arc, level, -unit), (arc, excess, -unit), upper=0)
            builder.add(rows.take(np.flatnonzero(self.growth)).scaled(1 / unit))
            forms += [Linear.of(level, unit * self.gamma), Linear.of(excess, unit)]
        return Recourse.of(builder, {self.main_output: Linear.combine((1.0, form) for form in forms)})

    def _write_imbalance(self, builder: Builder, shares: tuple[np.ndarray, ...], price: float) -> Linear:
        """Inflows are percentages of all flow. A closed hub has none, and frees its pairs from the penalty."""
        n, hub = self.width, np.arange(self.width)
        inflow, (k, l) = builder.columns(n), np.triu_indices(n, 1)
        apart = builder.columns(len(k))
        entries = (shares[0], shares[1], 100 * shares[2]), (hub, inflow, -1)
        builder.add(Rows.triplets(n, *entries, lower=0, upper=0, relaxable=True))
        for more, less in ((k, l), (l, k)):
            builder.add(Rows.of(np.stack([inflow[more], inflow[less], less, apart], 1), [1, -1, 100, -1], upper=100))
        if self.count:  # the sum over pairs is at least p/2 times the inflows' distance from their mean
            away = builder.columns(n)
            for sign in (1, -1):
                builder.add(Rows.of(np.stack([inflow, hub, away], 1), [sign, -sign * 100 / self.count, -1], upper=0))
            builder.add(Rows.of(np.append(away, apart), np.repeat([self.count / 2, -1], [n, len(k)]), upper=0))
        return Linear.of(apart, price / 100)

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        return self.routing.plan_over(self.candidates(), x, y)
