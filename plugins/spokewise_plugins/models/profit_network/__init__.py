"""Profit-maximising network design: choose hubs, links between them, and which pairs to serve.

Taherkhani, "Hub Location Problems with Profit Considerations", chapter 3.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import Array, Design, InputError, Instance, OnDesign, Problem, Rows, Table, option
from spokewise_plugins.hubs.blocks.backbone import Backbone, Columns
from spokewise_plugins.hubs.blocks.revenue import objectives
from spokewise_plugins.hubs.profit_model import ProfitModel
from spokewise_plugins.hubs.specification import Network
from spokewise_plugins.models.profit_network import outputs
from spokewise_plugins.models.profit_network.charges import Charges, FlowDiscount
from spokewise_plugins.models.profit_network.rounding import Rounding

if TYPE_CHECKING:
    from spokewise import Answer


@attrs.frozen
class ProfitNetwork(ProfitModel):
    """Most profit from hubs, directed links between them and direct links, serving only the pairs that pay."""

    name: ClassVar[str] = "profit-network"
    refusals: ClassVar[Mapping[str, str]] = {
        **ProfitModel.refusals,
        "direct": "its non-stop routes are links of their own: set direct_links = true, and give a direct_cost",
        "capacity_counts": "its capacity is on what a hub sends on its links; profit-capacitated limits throughput",
    }
    arrays: ClassVar[Mapping[str, Array]] = {
        "flow": Array(2, "The demand from each node to each node."),
        "distance": Array(2, "The unit cost from each node to each node. It need not be symmetric or metric."),
        "revenue": Array(2, "The price of each unit served, whatever its route."),
        "fixed_cost": Array(1, "The cost of opening each hub."),
        "link_cost": Array(2, "The cost of running the link from one hub to another. The way back is paid apart."),
        "direct_cost": Array(2, "The cost of running a direct link."),
        "capacity": Array(1, "The most that each hub may send on its links to other hubs, transit included."),
    }

    allocation: Literal["multiple", "single"] | int = option(
        "multiple", help="How many hubs a node may use: any number, one, or at most this many.", minimum=1
    )
    direct_links: bool = option(False, help="Whether two nodes that are not hubs may have a link of their own.")
    flow_discount: FlowDiscount | None = option(
        None, help="Also report the profit under a discount that grows with a link's flow: {theta = 0.9, beta = 0.1}."
    )

    def slots(self, n: int) -> int:
        """The most hubs that a node may use."""
        return min(n, self.allocation) if isinstance(self.allocation, int) else 1 if self.allocation == "single" else n

    def charges(self, instance: Instance, network: Network | None = None) -> Charges:
        """The fixed costs."""
        n = instance.n
        direct = instance.array("direct_cost", (n, n), default=0.0) if self.direct_links else np.zeros((n, n))
        link = instance.array("link_cost", (n, n), default=0.0) * ~np.eye(n, dtype=bool)
        return Charges((network or self.network(instance)).paid("fixed_cost").flat.design, link, direct)

    def formulate(self, instance: Instance) -> Problem:
        n, network = instance.n, self.network(instance)
        charges, legs = self.charges(instance, network), self.legs(network)
        flow, revenue = (instance.array(name, (n, n)) for name in ("flow", "revenue"))
        capacity = instance.array("capacity", (n,), default=np.inf, infinite=True)
        with np.errstate(over="ignore"):
            moved = (n * max(legs.dearest, legs.distance.max()) + revenue.max()) * max(1.0, flow.sum())
            if not moved + np.abs(charges.hub).sum() + charges.link.sum() + charges.direct.sum() < 1e100:
                raise InputError("the amounts are too large to compute with; use larger units", place="data")
        design = self._design(network)
        columns = Columns(len(design), design["link"], design.groups.get("allocation"), design.groups.get("direct"))
        block = Backbone(flow, revenue, legs, columns, capacity if (capacity < flow.sum()).any() else None)
        goals = objectives(block, {"margin": -1.0}, OnDesign(charges.form(columns)), network)
        heuristic = Rounding(block, charges, self.slots(n), self.hubs)
        return Problem(design, goals, heuristics=(heuristic,))

    def _design(self, network: Network) -> Design:
        """The network's, with links, any allocation and any direct links."""
        n, builder, hub, (must, may) = network.n, network.builder, network.hub[0], network.bounds
        apart = ~np.eye(n, dtype=bool)
        if (self.hubs or 0) > n:
            raise InputError(f"must be at most the number of nodes, {n}, not {self.hubs}", place="model.hubs")
        possible = apart & (np.outer(may, may) > 0)
        link = builder.variables("link", (n, n), upper=possible, parent=hub[:, None], priority=1)
        builder.add(Rows.of(np.stack([link[possible], np.nonzero(possible)[1]], 1), [1, -1], upper=0))
        if self.slots(n) < n:
            self.allocate(network, self.slots(n))
        if self.direct_links:
            direct = builder.variables("direct", (n, n), upper=np.outer(1 - must, 1 - must))
            for end, contested in zip(np.indices((n, n)), (may[:, None] > 0, apart & (may > 0)), strict=True):
                at = contested & (np.outer(1 - must, 1 - must) > 0)
                builder.add(Rows.of(np.stack([direct[at], end[at]], 1), upper=1))
            network.forbid(direct[np.isinf(network.instance.array("distance", (n, n), infinite=True))])
        return network.design()

    def linear_in(self, instance: Instance) -> tuple[str, ...]:
        """Flows, unless they load capacities or set the discount that is reported."""
        return () if "capacity" in instance or self.limits_flow(instance) or self.flow_discount else ("flow",)

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        """Revenues and flows, which hurt by falling, and distances and fixed costs. Not flows that load capacities."""
        n = instance.n
        demand, apart = instance.array("flow", (n, n)) > 0, 1 - np.eye(n)
        signs = {"revenue": -1.0 * demand, "link_cost": apart}
        if self.direct_links:
            signs["direct_cost"] = np.ones((n, n))
        if "capacity" not in instance:
            signs["flow"] = -1.0 * demand
        return signs[array] if array in signs else super().uncertain(instance, array)

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        return self.with_features(answer, outputs.describe(answer, self.charges, self.flow_discount))

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return super().summarise(fields) + outputs.tables(fields)

    def details(self, answer: Answer) -> Mapping[str, Table]:
        return {"routes": outputs.routes(answer)}
