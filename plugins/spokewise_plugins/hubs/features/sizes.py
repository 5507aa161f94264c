"""Hubs that come in sizes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import (
    InputError,
    Instance,
    Linear,
    Rows,
    option,
)
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.features._hub_loads import describe_loads, limit_loads, too_small
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network
from spokewise_plugins.hubs.steps import HubSteps


@attrs.frozen
class Size:
    """One size of hub."""

    name: str = option(help="What to call it.")
    capacity: float = option(help="The most that it holds.", minimum=0)
    cost: float = option(0.0, help="Added to the site's fixed_cost.", minimum=0)


@attrs.frozen
class Sizes(HubFeature):
    """Every open hub takes exactly one of some sizes, in each period."""

    name: ClassVar[str] = "sizes"
    stage: ClassVar[int] = 1

    sizes: tuple[Size, ...] = option((), help="The sizes of a hub: [{name, capacity, cost}].")
    capacity_counts: Literal["collected", "throughput"] | None = option(
        None, help="Whether a unit loads only its first hub, or each distinct hub. Default: as the model has it."
    )

    def __attrs_post_init__(self) -> None:
        names = [size.name for size in self.sizes]
        for size in self.sizes:
            if not size.capacity:
                raise InputError(f'the size "{size.name}" holds nothing; give it a capacity above 0', place="sizes")
            if names.count(size.name) > 1:
                raise InputError(f'two sizes are named "{size.name}"', place="sizes")

    def apply(self, network: Network) -> None:
        if not self.sizes:
            return
        if "capacity" in network.instance:
            raise InputError("cannot stand beside the data's capacity, as each size has its own", place="model.sizes")
        capacity, cost = np.array([(size.capacity, size.cost) for size in self.sizes]).T
        hub, shape = network.hub[:, :, None], (network.n, len(cost))
        size = network.variables("size", shape, network.bounds[1][:, None], parent=hub, priority=1)
        network.require(Rows.of(np.concatenate([size, hub], 2), [*[1] * len(cost), -1], lower=0, upper=0))
        for t, columns in enumerate(size):
            network.pay("fixed_cost", t, Linear.of(columns, cost))
            steps = HubSteps(np.broadcast_to(capacity, shape), cost, self.capacity_counts == "throughput", columns)
            limit_loads(network, t, steps)

    def limits_flow(self, instance: Instance) -> bool:
        return bool(self.sizes)

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        for period in periods if self.sizes else ():
            chosen = [self.sizes[s] for s in period["size"].argmax(1)]
            period.fields["size"] = {period.names[k]: chosen[k].name for k in period.hubs}
            describe_loads(period, np.array([size.capacity for size in chosen]), self.capacity_counts == "throughput")
        return {}

    def diagnose(self, network: Network) -> str | None:
        return too_small(network)
