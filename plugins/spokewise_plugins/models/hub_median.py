"""The hub median: open hubs, and route every pair's flow through one or two of them at least cost."""

from __future__ import annotations

from collections.abc import Set
from typing import ClassVar, cast

import attrs

from spokewise import Feature, Instance, Objective, OnDesign, Output, Problem, option
from spokewise_plugins.hubs.blocks.duals import dearest
from spokewise_plugins.hubs.blocks.routing import Routing
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.features.unserved import Unserved
from spokewise_plugins.hubs.routing_model import RoutingModel

_APART = frozenset({Effect.FAILED_HUBS, Effect.UNSERVED})
"""The effects under which the design does not depend on the flow."""


@attrs.frozen
class HubMedian(RoutingModel):
    """Least fixed plus transport cost, with every flow routed through one or two hubs."""

    name: ClassVar[str] = "hub-median"
    goals: ClassVar[tuple[str, ...]] = ("transport_cost", "hub_count")

    unserved_cost: float | None = option(None, help="The cost of a unit left unserved, if that may be.", minimum=0)

    @property
    def all_features(self) -> tuple[Feature, ...]:
        unserved = () if self.unserved_cost is None else (Unserved(unserved_cost=self.unserved_cost),)
        return (*super().all_features, *unserved)

    def varied(self, nominal: Problem, instance: Instance, changed: Set[str]) -> Problem | None:
        """Without features or periods, other flows give only another block. So do failures, if flow may be left."""
        block = cast(Routing, nominal.blocks[0])
        plain = not (self.features or "capacity" in instance) and block.effects <= _APART
        apart = {"flow", "available"} if block.optional else {"flow"}
        if not (plain and changed <= apart) or nominal.design["hub"].ndim > 1:
            return None
        flow, cost = instance.array("flow"), block.measures["cost"]
        available = instance.array("available", (instance.n,), default=1.0)
        sound = flow.shape == block.flow.shape and (available * (1 - available) == 0).all()
        if not (sound and dearest(block, cost) * flow.sum() < 1e99):
            return None  # `formulate` says what is wrong
        block = attrs.evolve(block, flow=flow, available=available)
        transport = OnDesign(block.on_design(cost)) + Output(block, "cost")
        costs = {"cost": nominal.objectives["fixed_cost"].loss + transport, "transport_cost": transport}
        objectives = {**nominal.objectives, **{name: Objective(term) for name, term in costs.items()}}
        heuristics = tuple(attrs.evolve(one, blocks=[block]) for one in nominal.heuristics)
        return Problem(nominal.design, objectives, heuristics=heuristics)
