"""Profit-maximising hubs with capacities and classes of demand, after Taherkhani's thesis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import (
    INF,
    Array,
    DesignBuilder,
    InputError,
    Instance,
    OnDesign,
    Problem,
    Rows,
    Table,
    option,
)
from spokewise_plugins.hubs.blocks.profit import ProfitRouting
from spokewise_plugins.hubs.blocks.revenue import objectives
from spokewise_plugins.hubs.legs import Legs
from spokewise_plugins.hubs.network import RoutedModel
from spokewise_plugins.models.profit_capacitated import outputs
from spokewise_plugins.models.profit_capacitated.generator import Generator
from spokewise_plugins.models.profit_capacitated.search import ProfitSearch

if TYPE_CHECKING:
    from spokewise import Answer


@attrs.frozen
class ProfitCapacitated(RoutedModel):
    """Most profit from selling the limited throughput of hubs to classes of demand, any of which may be refused."""

    name: ClassVar[str] = "profit-capacitated"
    goals: ClassVar[tuple[str, ...]] = ("profit", "hub_count")
    arrays: ClassVar[Mapping[str, Array]] = {
        "flow": Array(2, "The demand from each node to each node, itself included. It may have a class axis."),
        "revenue": Array(2, "The price of a unit served, by class. Without a class axis, all classes pay the same."),
        "revenue_deviation": Array(2, "How far each price may fall, for a budget of uncertainty."),
        "distance": Array(2, "From each node to each node. It need not be symmetric or metric."),
        "fixed_cost": Array(1, "The cost of opening each hub."),
        "capacity": Array(1, "The most that may pass through each hub. Without it, there is no limit."),
    }

    class_shares: tuple[float, ...] | None = option(
        None, help="Each class's share of a flow that has no class axis. Without it, there is one class.", minimum=0
    )
    allocation: Literal["multiple", "single"] = option("multiple", help="Whether a node may use any hubs, or just one.")
    hubs: int | None = option(None, help="Open exactly this many. Without it, profit decides.", minimum=0)
    generate: Generator | None = option(
        None, help="Draws prices from the seed. Its keys are revenue, revenue_deviation and revenue_scenarios."
    )

    def __attrs_post_init__(self) -> None:
        if self.class_shares is not None and abs(sum(self.class_shares) - 1) > 1e-6:
            raise InputError(f"must sum to 1, not {sum(self.class_shares):g}", place="class_shares")

    def prepare(self, instance: Instance, rng: np.random.Generator) -> Instance:
        if self.generate is None:
            return instance
        return self.generate.complete(instance, self.demand(instance), rng)

    def demand(self, instance: Instance) -> np.ndarray:
        """Classes × origins × destinations."""
        n, shape = instance.n, instance.array("flow").shape
        if len(shape) < 3:
            return np.array(self.class_shares or (1.0,))[:, None, None] * instance.array("flow", (n, n))
        if self.class_shares is not None:
            raise InputError("cannot split a flow that has a class axis already", place="model.class_shares")
        if not shape[0]:
            raise instance.error("flow", "has no classes")
        return instance.array("flow", (shape[0], n, n))

    def formulate(self, instance: Instance) -> Problem:
        n, demand = instance.n, self.demand(instance)
        if "revenue" not in instance:
            raise InputError("give the prices here, or draw them with [model.generate]", place="data.revenue")
        if len(shape := instance.arrays["revenue"].shape) == 3 and shape[0] != len(demand):
            cause = f"has {shape[0]} classes, where the demand has {len(demand)}; see model.class_shares"
            raise instance.error("revenue", cause)
        revenue = instance.array("revenue", demand.shape, minimum=None)
        legs = Legs(instance.array("distance", (n, n)), self.factors(instance))
        fixed = instance.array("fixed_cost", (n,), default=0.0)
        if not max(legs.dearest, revenue.max(), -revenue.min()) < (1e100 - fixed.sum()) / max(1.0, demand.sum()):
            raise InputError("the prices or costs are too large to compute with; use larger units", place="data")
        builder, (must, may), apart = DesignBuilder(), self.hub_bounds(instance), ~np.eye(n, dtype=bool)
        hub, allocation = builder.variables("hub", n, must, may, priority=2 * (self.allocation == "single")), None
        if self.allocation == "single":
            allocation = builder.variables("allocation", (n, n), upper=apart * may, parent=hub)
            allocation = builder.groups["allocation"] = np.where(apart, allocation, hub)
            builder.add(Rows.of(allocation, upper=1))
        block = ProfitRouting(
            demand, revenue, legs, instance.array("capacity", (n,), default=INF, infinite=True), allocation
        )
        if self.hubs is not None:
            builder.add(Rows.of(hub, lower=self.hubs, upper=self.hubs))
        goals = objectives(block, {"loss": 1.0}, OnDesign.of(hub, fixed), hub, instance.hints.get("objectives", ()))
        return Problem(builder.design(), goals, heuristics=(ProfitSearch(block, fixed, self.hubs),))

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        """Every price of every class may fall. Distances between different nodes, and fixed costs, may rise."""
        if array == "revenue":
            return -np.ones(self.demand(instance).shape)
        return {"distance": 1 - np.eye(instance.n), "fixed_cost": np.ones(instance.n)}.get(array)

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        return outputs.describe(answer)

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return outputs.tables(fields)

    def details(self, answer: Answer) -> Mapping[str, Table]:
        return outputs.details(answer)

    def diagnose(self, instance: Instance) -> str | None:
        must, may = (int(side.sum()) for side in self.hub_bounds(instance))
        if self.hubs is not None and not must <= self.hubs <= may:
            return f"model.hubs is {self.hubs}, but {f'{must} must' if must > self.hubs else f'only {may} may'} be open"
        return None

    def diagnose_given(self, instance: Instance, given: Mapping[str, Any]) -> str:
        if self.hubs is not None and "hubs" in given and not self.diagnose(instance):
            return f"model.hubs is {self.hubs}, and the given design has another number of hubs"
        return super().diagnose_given(instance, given)
