"""Rahmati and Neghabi, "Adjustable robust balanced hub location problem with uncertain transportation cost"."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    Array,
    DesignBuilder,
    InputError,
    Instance,
    Objective,
    OnDesign,
    Output,
    Problem,
    Rows,
    Table,
    option,
)
from spokewise_plugins.hubs.blocks.balanced import Balanced
from spokewise_plugins.hubs.blocks.balanced.search import BalancedSearch
from spokewise_plugins.hubs.blocks.multiple import MultipleRouting
from spokewise_plugins.hubs.legs import Legs
from spokewise_plugins.hubs.network import RoutedModel
from spokewise_plugins.models.balanced_hub import outputs

if TYPE_CHECKING:
    from spokewise import Answer, Context


@attrs.frozen
class BalancedHub(RoutedModel):
    """Least fixed plus transport cost, plus a penalty on the difference in inflow between each two hubs."""

    name: ClassVar[str] = "balanced-hub"
    goals: ClassVar[tuple[str, ...]] = ("routing_cost", "hub_count")
    arrays: ClassVar[Mapping[str, Array]] = {
        "flow": Array(2, "The amount from each node to each node."),
        "distance": Array(2, "From each node to each node. It need not be symmetric or metric."),
        "fixed_cost": Array(1, "The cost of opening each hub."),
    }

    hubs: int | None = option(None, help="Open exactly this many. Without it, the costs decide.", minimum=1)
    penalty: float = option(1.0, help="The cost of a unit of difference in inflow between two hubs.", minimum=0)
    compare: bool = option(True, help="Whether to solve without the penalty too, for the price of balance.")

    def count(self, instance: Instance) -> int | None:
        """How many hubs to open. A file's own number is used only if there is no fixed cost to decide."""
        hinted = None if "fixed_cost" in instance else instance.hints.get("hubs")
        return self.hubs or (None if hinted is None else int(hinted))

    def formulate(self, instance: Instance) -> Problem:
        n, count, builder = instance.n, self.count(instance), DesignBuilder()
        flow, fixed = instance.array("flow", (n, n)), instance.array("fixed_cost", (n,), default=0.0)
        legs = Legs(instance.array("distance", (n, n)), self.factors(instance))
        if not (legs.dearest + n * self.penalty) * max(1.0, flow.sum()) + fixed.sum() < 1e100:
            raise InputError("the costs are too large to compute with; use larger units", place="data")
        hub = builder.variables("hub", n, *self.hub_bounds(instance))
        builder.add(Rows.of(hub, lower=count or 1, upper=count or n))
        block = Balanced(MultipleRouting.plain(flow, legs), self.penalty, count)
        opening, routing = OnDesign.of(hub, fixed), Output(block, "cost")
        terms = {"cost": opening + routing, "fixed_cost": opening, "routing_cost": routing}
        terms["hub_count"] = OnDesign.of(hub)
        objectives = {name: Objective(term) for name, term in terms.items()}
        return Problem(builder.design(), objectives, heuristics=(BalancedSearch(block, fixed),))

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        """Distances between different nodes, and fixed costs. Flows are not, as they set the inflows."""
        return {"distance": 1 - np.eye(instance.n), "fixed_cost": np.ones(instance.n)}.get(array)

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        return outputs.describe(answer)

    def extras(self, answer: Answer, context: Context) -> Mapping[str, Any]:
        if not (self.compare and self.penalty):
            return {}
        return outputs.price_of_balance(answer, attrs.evolve(self, penalty=0.0), context)

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return [*super().summarise(fields), *outputs.tables(fields)]

    def details(self, answer: Answer) -> Mapping[str, Table]:
        return {"routes": outputs.mean_traffic(answer).routes(answer.instance.names)}

    def diagnose(self, instance: Instance) -> str | None:
        (must, may), count = self.hub_bounds(instance), self.count(instance)
        if not may.any():
            return "every node is closed, or is not among the candidates"
        if count and not must.sum() <= count <= may.sum():
            return f"{count} hubs are wanted, but {must.sum():g} nodes must be hubs and {may.sum():g} may be"
        return None
