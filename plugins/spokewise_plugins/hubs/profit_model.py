"""The base of the hub models that earn a price for each unit that they serve, and may turn down any."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from spokewise import Instance, Linear, Refusal, Rows, option
from spokewise_plugins.hubs.blocks.loads import COLLECTION, NON_STOP, TRANSFER
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.features.existing import Existing
from spokewise_plugins.hubs.legs import FAR, Legs
from spokewise_plugins.hubs.network import RoutedModel
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network

if TYPE_CHECKING:
    from spokewise import Answer

_TIMED = "time", "handling_time", "transfer_time", "promise", "on_time"


@attrs.frozen
class ProfitModel(RoutedModel):
    """It takes the features that change or remove legs, and those that add rows or costs over the hubs."""

    goals: ClassVar[tuple[str, ...]] = ("profit", "hub_count")
    preset: ClassVar[tuple[type[HubFeature], ...]] = (Existing,)
    supports: ClassVar[frozenset[Effect]] = frozenset(
        {Effect.SURCHARGES, Effect.REMOVED_LINKS, Effect.REMOVED_ACCESS, Effect.FAILED_HUBS, Effect.DESIGN}
    )
    refusals: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(
            _TIMED, "it chooses routes by their cost alone; max_access limits a leg, and hub-median has times"
        ),
        "unserved_cost": "any demand may be turned down already, and loses its revenue",
        "period_discount": "it plans one period; hub-median and balanced-hub plan several",
        "emissions": "it measures its routes in money alone; hub-median trades cost against emissions",
        "sizes": "each site has one capacity and one fixed_cost, under [data]",
        "truck": "flow between hubs is paid by the unit; hub-median runs whole trucks",
    }

    hubs: int | None = option(None, help="Open exactly this many. Without it, profit decides.", minimum=0)

    def network(self, instance: Instance) -> Network:
        """The hubs, which are the design's first columns, with their fixed costs and every feature."""
        network = self.specify(instance, counts=self.hubs)
        if network.builder.width > instance.n:
            raise Refusal(f"{self.name} cannot take a feature that adds design variables", place="model")
        network.pay(
            "fixed_cost", 0, Linear.of(network.hub[0], instance.array("fixed_cost", (instance.n,), default=0.0))
        )
        return network

    def legs(self, network: Network) -> Legs:
        """The cost of each leg, with FAR on those that are removed or that lead to a hub that has failed."""
        distance, arcs, failed = network.distance, network.measures["cost"].arcs, network.available == 0
        if arcs is None and network.removed is None and not failed.any():
            return Legs(distance, self.factors(network.instance))
        extra = np.zeros((NON_STOP, *distance.shape)) if arcs is None else arcs[:NON_STOP].copy()
        if extra.min() < 0:
            raise Refusal(f"{self.name} cannot take a surcharge below 0; add it to the revenue", place="model")
        if network.removed is not None:
            extra[network.removed[:NON_STOP]] = FAR
        extra[COLLECTION][:, failed] = extra[TRANSFER][:, failed] = FAR
        return Legs(distance, self.factors(network.instance), extra)

    def allocate(self, network: Network, slots: int) -> np.ndarray:
        """Add the family "allocation", in which each node has at most so many hubs. Its diagonal is the hubs."""
        builder, hub, apart = network.builder, network.hub[0], ~np.eye(network.n, dtype=bool)
        columns = builder.variables("allocation", apart.shape, upper=apart * network.bounds[1], parent=hub)
        builder.groups["allocation"] = columns = np.where(apart, columns, hub)
        builder.add(Rows.of(columns, upper=slots))
        return columns

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        """Distances between different nodes that have a road, and the costs of hubs, may rise."""
        n = instance.n
        if array == "distance":
            return ~np.eye(n, dtype=bool) & np.isfinite(instance.array("distance", (n, n), infinite=True))
        costs = "fixed_cost", "handling_cost", "open_cost", "close_cost"
        return np.ones(n) if array in costs and array in self.reads else None

    def with_features(self, answer: Answer, fields: dict[str, Any]) -> dict[str, Any]:
        """The result's keys, with those of the features of the design."""
        period = Period(answer, 0, fields)
        for feature in self.hub_features:
            fields |= feature.describe([period]) if feature.stage else {}
        return fields

    def diagnose(self, instance: Instance) -> str | None:
        from spokewise_plugins.hubs.diagnosis import conflicting_rules

        must, may = (int(side.sum()) for side in self.hub_bounds(instance))
        if self.hubs is not None and self.hubs < must:
            return f"model.hubs is {self.hubs}, but model.open names {must}"
        if self.hubs is not None and self.hubs > may:
            return f"model.hubs is {self.hubs}, but only {may} of the nodes may be hubs"
        return conflicting_rules(self.network(instance))

    def diagnose_given(self, instance: Instance, given: Mapping[str, Any]) -> str:
        if self.hubs is not None and set(given) == {"hubs"} and not self.features:
            return self.diagnose(instance) or f"model.hubs asks for exactly {self.hubs} hubs"
        return super().diagnose_given(instance, given)
