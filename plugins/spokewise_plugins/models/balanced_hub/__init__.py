"""Rahmati and Neghabi, "Adjustable robust balanced hub location problem with uncertain transportation cost"."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import attrs

from spokewise import InputError, Instance, Objective, Output, Problem, Table, option
from spokewise_plugins.hubs.blocks.balanced import Balanced
from spokewise_plugins.hubs.blocks.balanced.constrained import Constrained
from spokewise_plugins.hubs.blocks.balanced.search import BalancedSearch
from spokewise_plugins.hubs.blocks.multiple import MultipleRouting
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.features.existing import Existing
from spokewise_plugins.hubs.features.time import Time
from spokewise_plugins.hubs.routing_model import RoutingModel
from spokewise_plugins.models.balanced_hub import comparison
from spokewise_plugins.models.balanced_hub.balance import Balance, plain

if TYPE_CHECKING:
    from spokewise import Answer, Context, Feature
    from spokewise_plugins.hubs.blocks.routing import Routing
    from spokewise_plugins.hubs.specification import Network


@attrs.frozen
class BalancedHub(RoutingModel):
    """Least fixed plus transport cost, plus a penalty on the difference in inflow between each two hubs."""

    name: ClassVar[str] = "balanced-hub"
    goals: ClassVar[tuple[str, ...]] = ("routing_cost", "hub_count")
    preset: ClassVar[tuple[type[HubFeature], ...]] = (Time, Existing)

    penalty: float = option(1.0, help="The cost of a unit of difference in inflow between two hubs.", minimum=0)
    compare: bool = option(True, help="Whether to solve without the penalty too, for the price of balance.")

    @property
    def all_features(self) -> tuple[Feature, ...]:
        return (*super().all_features, Balance(self.penalty))

    def formulate(self, instance: Instance) -> Problem:
        network = self.network(instance)
        if not instance.n * self.penalty * max(1.0, network.flow.sum()) < 1e100:
            raise InputError("the costs are too large to compute with; use larger units", place="data")
        problem = self.problem(network)
        goals = {name.replace("transport_cost", "routing_cost"): goal for name, goal in problem.objectives.items()}
        if not plain(network):
            return attrs.evolve(problem, objectives=goals)
        routing, fixed = problem.blocks[0], goals["fixed_cost"].loss
        assert isinstance(routing, MultipleRouting)
        block = Balanced(routing, self.penalty, self.count(instance))
        cost = Output(block, "cost") + network.paid("transport_cost")
        goals |= {"cost": Objective(fixed + cost), "routing_cost": Objective(cost)}
        return Problem(problem.design, goals, heuristics=(BalancedSearch(block, fixed.flat.design.dense(instance.n)),))

    def routing(self, network: Network, outputs: set[str]) -> list[Routing]:
        first, *later = network.blocks(outputs)
        bounded = self.penalty and not (later or plain(network))
        return [
            Constrained.of(first, self.penalty) if isinstance(first, MultipleRouting) and bounded else first,
            *later,
        ]

    def linear_in(self, instance: Instance) -> tuple[str, ...]:
        """None, so that each scenario keeps a block of its own."""
        return ()

    def extras(self, answer: Answer, context: Context) -> Mapping[str, Any]:
        if not (self.compare and self.penalty):
            return {}
        return comparison.price_of_balance(answer, attrs.evolve(self, penalty=0.0), context)

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return [*super().summarise(fields), *comparison.tables(fields)]

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        fields = super().describe(answer)
        if [handler.depth for handler in answer.study.handlers] in (
            [2],
            [2, 2],
        ) and "cost" in answer.problem.objectives:
            parts = fields["parts"]
            parts["surcharge"] = answer.value(answer.problem.objectives["cost"].loss) - sum(parts.values())
        return fields
