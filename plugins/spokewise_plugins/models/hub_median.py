"""The hub median: open hubs, and route every pair's flow through one or two of them at least cost."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import Feature, option
from spokewise_plugins.hubs.features.unserved import Unserved
from spokewise_plugins.hubs.routing_model import RoutingModel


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
