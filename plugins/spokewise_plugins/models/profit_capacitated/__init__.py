"""Profit-maximising hubs with capacities and classes of demand, after Taherkhani's thesis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import INF, Array, InputError, Instance, Problem, Table, option
from spokewise_plugins.hubs.blocks.profit import ProfitRouting
from spokewise_plugins.hubs.blocks.revenue import objectives
from spokewise_plugins.hubs.profit_model import ProfitModel
from spokewise_plugins.models.profit_capacitated import outputs
from spokewise_plugins.models.profit_capacitated.generator import Generator
from spokewise_plugins.models.profit_capacitated.search import ProfitSearch

if TYPE_CHECKING:
    from spokewise import Answer


@attrs.frozen
class ProfitCapacitated(ProfitModel):
    """Most profit from selling the limited throughput of hubs to classes of demand, any of which may be refused."""

    name: ClassVar[str] = "profit-capacitated"
    refusals: ClassVar[Mapping[str, str]] = {
        **ProfitModel.refusals,
        "direct": "it sells the capacity of hubs, so every route visits one; profit-network has direct links",
        "capacity_counts": "a unit always loads each distinct hub on its route",
    }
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
    generate: Generator | None = option(
        None, help="Draws prices from the seed. Its keys are revenue, revenue_deviation and revenue_scenarios."
    )

    def __attrs_post_init__(self) -> None:
        if self.class_shares is not None and abs(sum(self.class_shares) - 1) > 1e-6:
            raise InputError(f"must sum to 1, not {sum(self.class_shares):g}", place="class_shares")

    def prepare(self, instance: Instance, rng: np.random.Generator) -> Instance:
        instance = super().prepare(instance, rng)
        if self.generate is None:
            return instance
        return self.generate.complete(instance, self.demand(instance), rng)

    def warnings(self, instance: Instance) -> list[str]:
        taken = f"{self.name} has no periods, so those of the flow are taken as classes that share the hubs' capacity."
        return super().warnings(instance) + [taken] * ("period" in instance.kinds("flow"))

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
        network = self.network(instance)
        legs, opening = self.legs(network), network.paid("fixed_cost")
        fixed = opening.flat.design.dense(n)
        if not max(legs.dearest, revenue.max(), -revenue.min()) < (1e100 - abs(fixed).sum()) / max(1.0, demand.sum()):
            raise InputError("the prices or costs are too large to compute with; use larger units", place="data")
        allocation = self.allocate(network, 1) if self.allocation == "single" else None
        capacity = instance.array("capacity", (n,), default=INF, infinite=True)
        block = ProfitRouting(demand, revenue, legs, capacity, allocation)
        goals = objectives(block, {"loss": 1.0}, opening, network)
        return Problem(network.design(), goals, heuristics=(ProfitSearch(block, fixed, self.hubs),))

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        """Every price of every class may fall. Distances between different nodes, and fixed costs, may rise."""
        if array == "revenue":
            return -np.ones(self.demand(instance).shape)
        return super().uncertain(instance, array)

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        return self.with_features(answer, outputs.describe(answer))

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return outputs.tables(fields, super().summarise(fields))

    def details(self, answer: Answer) -> Mapping[str, Table]:
        return outputs.details(answer)
