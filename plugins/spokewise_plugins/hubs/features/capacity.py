"""The capacities of hubs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import (
    Array,
    Instance,
    option,
)
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.features._hub_loads import describe_loads, limit_loads, too_small
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network
from spokewise_plugins.hubs.steps import HubSteps


@attrs.frozen
class Capacity(HubFeature):
    """Each hub holds only so much flow."""

    name: ClassVar[str] = "capacity"
    stage: ClassVar[int] = 1
    arrays: ClassVar[Mapping[str, Array]] = {
        "capacity": Array(1, "The most that each hub may collect as the first hub, or as capacity_counts says.")
    }

    capacity_counts: Literal["collected", "throughput"] | None = option(
        None, help="Whether a unit loads only its first hub, or each distinct hub. Default: as the model has it."
    )

    def apply(self, network: Network) -> None:
        if "capacity" in network.instance:
            capacity = network.instance.array(
                "capacity", (network.periods,) * network.dated + (network.n,), infinite=True
            )
            for t, own in enumerate(capacity.reshape(-1, network.n, 1)):
                limit_loads(network, t, HubSteps(own, np.zeros(1), self.capacity_counts == "throughput"))

    def limits_flow(self, instance: Instance) -> bool:
        return "capacity" in instance

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        if "capacity" in (instance := periods[0].answer.instance):
            capacities = instance.array("capacity", (len(periods), instance.n), infinite=True)
            for period, capacity in zip(periods, capacities, strict=True):
                describe_loads(period, capacity, self.capacity_counts == "throughput")
        return {}

    def diagnose(self, network: Network) -> str | None:
        return too_small(network)
