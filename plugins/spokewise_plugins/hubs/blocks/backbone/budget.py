"""A backbone whose prices fall under a budget, after Bertsimas and Sim, "The price of robustness".

The worst case is the least Γθ + Σ (harm − θ)⁺ over θ. Given θ the pairs are independent: one whose gain exceeds its
deviation is served in full, and any other that gains is served until its harm reaches θ.
"""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import numpy as np

from spokewise import Block, Budget, Builder, Linear, Plan, Recourse, Rows, Weights, unit_of
from spokewise_plugins.hubs.blocks.backbone import Backbone
from spokewise_plugins.hubs.blocks.backbone.paths import OUTSIDE, Paths
from spokewise_plugins.hubs.kernels.serving import adversary
from spokewise_plugins.hubs.legs import FAR


@attrs.frozen(eq=False, slots=False, kw_only=True)
class WorstPrices(Backbone):
    """The output "loss" is `scale` times the most that the adversary takes, less the margin. It has no capacities."""

    budget: Budget
    nominal: Backbone
    scale: float

    @property
    def parts(self) -> int:
        return 1

    def under_budget(self, budget: Budget, weights: Weights) -> None:
        return None

    def worst(self, cost: np.ndarray, length: np.ndarray) -> tuple[float, np.ndarray]:
        """θ and the worst-case share of each deviation, given the segments of cost curves as n × n × segments."""
        used, shares = length > 0, np.empty((1, self.flow.size))
        start = np.append(0, np.cumsum(used.sum(2)))
        flow, price, deviation = (side.reshape(1, -1) for side in (self.flow, self.revenue, -self.budget.change))
        threshold = adversary(start, cost[used], length[used], flow, price, deviation, self.budget.gamma, shares)
        return threshold, shares.reshape(self.n, -1)

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        plan = self.plan(x, weights)
        return None if plan is None else weights.get("loss", 0.0) * self.audit(x, plan)["loss"]

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        if weights.get("loss", 0.0) < 0:
            return None
        cost, paths = np.where(self.columns.direct_in(x), -FAR, self.unit_costs(x)), self.shortest(x)
        threshold, deviation = self.worst(cost[..., None], np.ones((self.n, self.n, 1)))[0], -self.budget.change
        capped = (self.revenue - cost <= deviation) & (self.flow * deviation > threshold)
        share = np.divide(threshold, self.flow * deviation, np.ones(cost.shape), where=capped).take(paths.pair)
        return Paths(paths.pair[share > 0], paths.stops[share > 0], share[share > 0]).plan()

    def _paths(self, plan: Plan) -> Plan:
        """A plan as paths. One that the generic worst case saved lists the columns of the unreduced LP."""
        if "column" not in plan:
            return plan
        values = np.bincount(plan["column"].astype(np.int64), plan["value"], self.width + self.n**2 * (self.n + 1) ** 2)
        return self.unreduced().plan_from(values[: self.width], values[self.width :])

    def harm(self, x: np.ndarray, plan: Plan) -> np.ndarray:
        """What the full deviation of each price adds to the loss."""
        served = Paths.of(self._paths(plan)).served(self.n) + self.columns.direct_in(x)
        return -self.scale * self.budget.change * self.flow * served

    def audit(self, x: np.ndarray, plan: Plan) -> dict[str, float]:
        margin, harm = super().audit(x, plan := self._paths(plan))["margin"], self.harm(x, plan)
        return {"loss": float(np.vdot(self.budget.worst(harm), harm)) - self.scale * margin}

    def unwrap(self, plan: Plan) -> Mapping[Block, Plan]:
        return {self.nominal: self._paths(plan)}

    def recourse(self) -> Recourse:
        """The columns are those of the generic worst case, which saved plans of a further budget refer to."""
        stated, builder, (pair, tail, *_) = super().recourse(), Builder(self.width), self.arcs()
        y, full = builder.columns(len(stated)), (-self.scale * self.budget.change * self.flow).ravel()
        builder.add(stated.rows)
        builder.columns(1, 1, 1)
        every, exposed, unit = (
            np.arange(len(full)),
            np.flatnonzero(full),
            unit_of([Linear.of(np.arange(len(full)), full)]),
        )
        level, excess = builder.columns(1), builder.columns(len(exposed))
        harms = [(pair[enters := tail == OUTSIDE], y[enters], full[pair[enters]] / unit)]
        harms += [] if self.columns.direct is None else [(every, self.columns.direct.ravel(), full / unit)]
        builder.add(
            Rows.triplets(len(full), *harms, (exposed, level, -1), (exposed, excess, -1), upper=0).take(exposed)
        )
        forms = (unit * self.budget.gamma, Linear.of(level)), (unit, Linear.of(excess))
        return Recourse.of(builder, {"loss": Linear.combine([(-self.scale, stated.outputs["margin"]), *forms])})
