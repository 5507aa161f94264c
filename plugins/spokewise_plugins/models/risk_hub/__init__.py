"""Hubs leased over many periods, trading cost against risk, after Abbasi-Parizi, Bashiri and Eberhard."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import (
    Array,
    Design,
    InputError,
    Instance,
    Objective,
    OnDesign,
    Output,
    Problem,
    Scenario,
    Table,
    option,
)
from spokewise_plugins.hubs.blocks import leases
from spokewise_plugins.hubs.blocks.shipments import Shipments
from spokewise_plugins.hubs.network import RoutedModel
from spokewise_plugins.models.risk_hub import outputs
from spokewise_plugins.models.risk_hub.failures import Failures, failure_tables
from spokewise_plugins.models.risk_hub.generator import Generate, nodes_in

if TYPE_CHECKING:
    from spokewise import Answer, Context

CERTAIN = ("origin", "destination", "open_cost")
"""The arrays that are known when the leases are signed."""


@attrs.frozen
class RiskHub(RoutedModel):
    """Lease hubs for many periods and route one shipment in each, trading cost against a shortfall in safety."""

    name: ClassVar[str] = "risk-hub"
    goals: ClassVar[tuple[str, ...]] = ("cost", "risk")
    arrays: ClassVar[Mapping[str, Array]] = {
        "origin": Array(0, "Where each period's shipment starts: names, or node numbers from 1.", of_nodes=True),
        "destination": Array(0, "Where each period's shipment ends: names, or node numbers from 1.", of_nodes=True),
        "open_cost": Array(1, "Paid when a hub is open in a period and was not in the one before."),
        "unit_cost": Array(2, "The cost of a unit on each arc. Without it, distance."),
        "hub_flow": Array(1, "The volume shipped if this node is the first hub."),
        "hub_score": Array(1, "The safety earned by opening a hub."),
        "link_score": Array(2, "The safety earned by using a link. The diagonal is for routes through one hub."),
        "hub_threshold": Array(0, "The total of hub scores that is wanted."),
        "link_threshold": Array(0, "The total of link scores that is wanted."),
        "hub_sigma": Array(0, "The spread of the total of hub scores. Without it, 1."),
        "link_sigma": Array(0, "The spread of the total of link scores. Without it, 1."),
        "score_weight": Array(0, "Multiplies the scores. Without it, 1."),
        "distance": Array(2, "From each node to each node."),
        "flow": Array(2, "The amount from each node to each node. Only the generator uses it."),
    }

    risk_form: Literal["product", "printed"] = option(
        "product", help="The product of the two shortfalls, or the paper's linear equation 15 as printed."
    )
    generate: Generate | None = option(None, help="A table, perhaps empty: draw the arrays that the data lacks.")
    failures: Failures | None = option(None, help="A table, perhaps empty: simulate failures of hubs.")

    def prepare(self, instance: Instance, rng: np.random.Generator) -> Instance:
        for name in self.arrays:
            instance.check_kinds(name, "period")
        for name in CERTAIN:
            if name in instance.random:
                raise InputError("is known in advance, so it cannot be random", place=f"random.{name}")
            if any(name in s.arrays for scenarios in instance.scenarios.values() for s in scenarios):
                raise instance.error(name, "is known in advance, so no scenario may replace it")
        return self.generate.complete(instance, rng) if self.generate else instance

    def defaults(self, instance: Instance) -> Mapping[str, Any]:
        handlers = [{"use": "expected", "objective": "cost"}, {"use": "regret", "objective": "risk"}]
        return {
            "uncertainty": handlers if instance.scenarios.get("scenarios") else [],
            "objectives": {"use": "weighted-sum", "weights": {"risk": 0.4, "cost": 0.6}},
        }

    def sample(self, instance: Instance, count: int, rng: np.random.Generator) -> list[Scenario] | None:
        return self.generate.sample(instance, count, rng) if self.generate else None

    def formulate(self, instance: Instance) -> Problem:
        block = self._shipments(instance)
        open_cost = instance.array("open_cost", block.volume.shape)
        if not _largest(block) + float(open_cost.sum()) < 1e100:
            raise InputError("the costs or the scores are too large to compute with; use larger units", place="data")
        lower, upper = self.hub_bounds(instance)
        declared = leases.declare(len(open_cost), tuple(lower), tuple(upper), (False,) * instance.n)
        cost = OnDesign.of(declared.tidy["opening"], open_cost) + Output(block, "transport")
        objectives = {"cost": Objective(cost), "risk": Objective(Output(block, "risk"))}
        return Problem(declared.tidy, objectives, structure=declared)

    def _shipments(self, instance: Instance) -> Shipments:
        origin, destination = nodes_in(instance, "origin"), nodes_in(instance, "destination")
        if len(origin) != len(destination):
            raise instance.error("destination", f"has {len(destination)} periods, where origin has {len(origin)}")
        nodes, arcs = (len(origin), instance.n), (len(origin), instance.n, instance.n)

        def number(name: str, default: float | None = None) -> float:
            return float(instance.array(name, (), default=default))

        for name in ("hub_sigma", "link_sigma"):
            if number(name, 1.0) < 1e-50:
                raise instance.error(name, f"must be positive, not {number(name):g}")
        unit_cost = "distance" if "distance" in instance and "unit_cost" not in instance else "unit_cost"
        return Shipments(
            origin,
            destination,
            instance.array("hub_flow", nodes),
            instance.array(unit_cost, arcs),
            self.factors(instance),
            instance.array("hub_score", nodes),
            instance.array("link_score", arcs),
            number("score_weight", 1.0),
            number("hub_threshold"),
            number("link_threshold"),
            number("hub_sigma", 1.0) * number("link_sigma", 1.0),
            self.risk_form == "printed",
        )

    def restrict(self, instance: Instance, design: Design, given: Mapping[str, Any]) -> Design:
        """A given design may also close a hub for good."""
        return super().restrict(instance, leases.untidy(design), given)

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        return outputs.describe(answer)

    def extras(self, answer: Answer, context: Context) -> Mapping[str, Any]:
        return {"failures": self.failures.compare(answer, context)} if self.failures else {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return [*outputs.tables(fields), *failure_tables(fields)]

    def details(self, answer: Answer) -> Mapping[str, Table]:
        return outputs.details(answer)

    def diagnose(self, instance: Instance) -> str | None:
        return None if self.hub_bounds(instance)[1].any() else "no node may be a hub"

    def diagnose_given(self, instance: Instance, given: Mapping[str, Any]) -> str:
        return self.diagnose(instance) or "no solution fits the given design; each period needs an open hub"


def _largest(block: Shipments) -> float:
    """A bound on the size of either output."""
    periods, scale = len(block.origin), max(block.weight, 1.0) * block.volume.size
    hubs = block.hub_threshold + scale * float(block.hub_score.max())
    links = block.link_threshold + scale * float(block.link_score.max())
    transport = periods * float(block.volume.max()) * float(block.unit_cost.max()) * sum(block.factors)
    return transport + (1 + hubs) * (1 + links) / block.sigma
