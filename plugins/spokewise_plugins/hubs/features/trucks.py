"""Whole trucks on the lanes between hubs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    InputError,
    Instance,
    Linear,
    Rows,
    Table,
    option,
)
from spokewise_plugins.hubs.blocks.loads import (
    TRANSFER,
    Coupling,
    arc_loads,
    by_leg,
)
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network
from spokewise_plugins.hubs.steps import LaneSteps

RANDOM = 4
"""Where the flow is random, a lane may have trucks for this many times all the nominal flow."""


@attrs.frozen
class Truck:
    """One truck."""

    capacity: float = option(help="The flow that it holds.", minimum=0)
    cost: float = option(help="What it costs for a unit of distance.", minimum=0)


@attrs.frozen
class Trucks(HubFeature):
    """Each directed lane between two hubs runs a whole number of trucks, which hold its flow."""

    name: ClassVar[str] = "trucks"
    stage: ClassVar[int] = 1

    truck: Truck = option(help="The trucks between hubs: {capacity, cost}. Their cost adds to that of transfer.")

    def __attrs_post_init__(self) -> None:
        if not self.truck.capacity:
            raise InputError("holds nothing; give it a capacity above 0", place="truck.capacity")

    def prepare(self, instance: Instance) -> Instance:
        """Every scenario must have the same bounds on the trucks, so they come from the largest flow of any."""
        listed = [s.arrays["flow"] for some in instance.scenarios.values() for s in some if "flow" in s.arrays]
        flows = [np.broadcast_to(flow, np.broadcast_shapes(flow.shape, (instance.n,) * 2)) for flow in listed]
        flows += [instance.array("flow") * np.ones((instance.n,) * 2)] if "flow" in instance else []
        most = max((float(flow.sum((-2, -1)).max()) for flow in flows), default=0.0)
        return attrs.evolve(
            instance, hints={**instance.hints, "most flow": most * (RANDOM if "flow" in instance.random else 1)}
        )

    def apply(self, network: Network) -> None:
        n, capacity, total = network.n, self.truck.capacity, float(network.flow.sum((1, 2)).max())
        most = np.ceil(network.instance.hints.get("most flow", total) / capacity)
        if most > 1e7:
            raise InputError("is too small: the flow would fill over ten million trucks", place="model.truck.capacity")
        may, cost = network.bounds[1] > 0, self.truck.cost * network.distance
        lanes = np.outer(may, may) & ~np.eye(n, dtype=bool)
        trucks, row = network.variables("trucks", (n, n), most * lanes, priority=1), np.arange(lanes.sum())
        loads = Rows.triplets(len(row), (row, arc_loads(TRANSFER, n)[lanes], 1), upper=0)
        for t, columns in enumerate(trucks):
            ends, site = np.nonzero(lanes), np.arange(n)
            at_hubs = *((end, columns[lanes], 1 / (2 * n * most or 1)) for end in ends), (site, network.hub[t], -1)
            network.require(Rows.triplets(n, *at_hubs, upper=0))  # or the tree would branch on trucks to closed hubs
            held = Rows.triplets(len(row), (row, columns[lanes], -capacity))
            fault = "a lane carries more than its trucks hold"
            network.couple(t, Coupling.of(fault, loads, held, usual=cost[lanes] / capacity, counts="lanes"))
            network.pay("transport_cost", t, Linear.of(columns, cost * lanes))
            network.lane_steps.append(LaneSteps(capacity, cost * lanes, columns))

    def limits_flow(self, instance: Instance) -> bool:
        return True

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        for period in periods:
            trucks, flows, names = period["trucks"], by_leg(period.loads)[TRANSFER], period.names
            period.fields["links"] = [
                {"from": names[k], "to": names[l], "flow": flows[k, l], "trucks": int(trucks[k, l])}
                | {"fill": flows[k, l] / (trucks[k, l] * self.truck.capacity)}
                for k, l in np.argwhere(trucks > 0)
            ]
            period.parts["trucks"] = self.truck.cost * float(np.vdot(trucks, period.distance))
        return {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        dated = bool(fields.get("periods"))
        rows = [
            [period.get("label")] * dated + [link["from"], link["to"], link["flow"], link["trucks"], 100 * link["fill"]]
            for period in fields.get("periods") or [fields]
            for link in period.get("links", ())
        ]
        return [Table("Lanes", ["period"] * dated + ["from", "to", "flow", "trucks", "full %"], rows)] if rows else []
