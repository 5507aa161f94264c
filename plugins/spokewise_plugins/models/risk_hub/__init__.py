"""Hubs leased over many periods, trading cost against risk, after Abbasi-Parizi, Bashiri and Eberhard."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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
    Refusal,
    Rows,
    Scenario,
    Table,
    Term,
    option,
)
from spokewise_plugins.hubs.blocks import leases
from spokewise_plugins.hubs.blocks.shipments import Shipments
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.features.existing import Existing
from spokewise_plugins.hubs.network import RoutedModel
from spokewise_plugins.hubs.specification import Network
from spokewise_plugins.models.risk_hub import outputs
from spokewise_plugins.models.risk_hub.failures import Failures, failure_tables
from spokewise_plugins.models.risk_hub.generator import Generate, nodes_in

if TYPE_CHECKING:
    from spokewise import Answer, Context

CERTAIN = ("origin", "destination", "open_cost")
"""The arrays that are known when the leases are signed."""

_ALONE = "each period has one shipment, so no hub or lane is shared; close the sites that are too small for it"
_UNTIMED = "its routes have no times; rule a slow leg out with an infinite unit_cost"


@attrs.frozen
class RiskHub(RoutedModel):
    """Lease hubs for many periods and route one shipment in each, trading cost against a shortfall in safety."""

    name: ClassVar[str] = "risk-hub"
    goals: ClassVar[tuple[str, ...]] = ("cost", "risk")
    supports: ClassVar[frozenset[Effect]] = frozenset(
        {Effect.DESIGN, Effect.SURCHARGES, Effect.REMOVED_ACCESS, Effect.REMOVED_LINKS}
    )
    refusals: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("capacity", "capacity_counts", "sizes", "truck"), _ALONE),
        **dict.fromkeys(("time", "handling_time", "transfer_time", "promise", "on_time"), _UNTIMED),
        **dict.fromkeys(
            ("direct", "unserved_cost"), "every shipment uses a link between hubs, whose score is its safety"
        ),
        **dict.fromkeys(("available", "link_available"), "it simulates failures afterwards; use [model.failures]"),
        "allocation": "each period has one shipment, whose route is chosen freely, so no node is allocated to a hub",
        "close_cost": "keeping and ending a lease are free, and only open_cost is paid",
        "emissions": "it trades cost against risk alone; add a price on emissions to unit_cost",
    }
    arrays: ClassVar[Mapping[str, Array]] = {
        "origin": Array(0, "Where each period's shipment starts: names, or node numbers from 1.", of_nodes=True),
        "destination": Array(0, "Where each period's shipment ends: names, or node numbers from 1.", of_nodes=True),
        "open_cost": Array(1, "Paid when a hub is open in a period and was not in the one before."),
        "unit_cost": Array(2, "The cost of a unit on each arc, and inf for no road. Without it, distance."),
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
    existing: tuple[str | int, ...] | None = option(None, help="Today's hubs. Keeping one costs and scores nothing.")
    max_new: int | None = option(None, help="The most hubs that open in a period, and were none before.", minimum=0)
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
        return super().prepare(self.generate.complete(instance, rng) if self.generate else instance, rng)

    def defaults(self, instance: Instance) -> Mapping[str, Any]:
        handlers = [{"use": "expected", "objective": "cost"}, {"use": "regret", "objective": "risk"}]
        return {
            "uncertainty": handlers if instance.scenarios.get("scenarios") else [],
            "objectives": {"use": "weighted-sum", "weights": {"risk": 0.4, "cost": 0.6}},
        }

    def sample(self, instance: Instance, count: int, rng: np.random.Generator) -> list[Scenario] | None:
        return self.generate.sample(instance, count, rng) if self.generate else None

    @property
    def start(self) -> Existing:
        """The existing hubs. The feature is not applied, as the leases have variables of their own for openings."""
        return Existing(existing=self.existing)

    def formulate(self, instance: Instance) -> Problem:
        network = self.specify(instance, periods=len(nodes_in(instance, "origin")))
        block, (declared, design) = self._shipments(network), self._leases(network)
        open_cost = instance.array("open_cost", network.hub.shape) * self._new(network) * network.discount[:, None]
        if not _largest(block) + float(open_cost.sum()) < 1e100:
            raise InputError("the costs or the scores are too large to compute with; use larger units", place="data")
        cost = OnDesign.of(design["opening"], open_cost) + Output(block, "transport")
        cost += _paid(network)
        objectives = {"cost": Objective(cost), "risk": Objective(Output(block, "risk"))}
        return Problem(design, objectives, structure=declared)

    def _new(self, network: Network) -> np.ndarray:
        """Marks the openings that count, which are all but those of the existing hubs in the first period."""
        return np.outer(np.arange(network.periods) == 0, self.start.today(network.instance)) == 0

    def _leases(self, network: Network) -> tuple[leases.Leases, Design]:
        """The model's own design, and the same under the features' rows and `max_new`."""
        sites, new = network.design(), self._new(network)
        if len(sites) > network.hub.size:
            raise Refusal(f"{self.name} takes no feature that adds design variables", place="model")
        rows = sites.rows
        hurts = np.where(rows.values > 0, rows.upper[rows.owner], -rows.lower[rows.owner]) < np.inf
        rests = np.isin(network.hub, np.append(rows.indices[hurts], _paid(network).flat.design.indices))
        by_node = *network.bounds, ~new[0], (rests | (sites.upper[network.hub] < network.bounds[1])).any(0)
        design = (declared := leases.declare(network.periods, *map(tuple, by_node))).tidy
        if self.max_new is not None:
            rows = Rows.stack([rows, Rows.of(design["opening"], new, upper=self.max_new)])
        if len(forbidden := np.flatnonzero(sites.upper < design.upper[: len(sites)])):
            design = design.fix(forbidden, 0.0)
        return declared, design.require(rows) if len(rows) else design

    def _shipments(self, network: Network) -> Shipments:
        instance, new, arcs = network.instance, self._new(network), (*network.hub.shape, network.n)
        origin, destination = nodes_in(instance, "origin"), nodes_in(instance, "destination")
        if len(origin) != len(destination):
            raise instance.error("destination", f"has {len(destination)} periods, where origin has {len(origin)}")

        def number(name: str, default: float | None = None) -> float:
            return float(instance.array(name, (), default=default))

        def by_route(legs: Sequence[np.ndarray]) -> np.ndarray:
            """The sum along each period's routes of what the three legs have, by arc and perhaps by period."""
            t, (first, between, last) = np.arange(len(origin)), (np.broadcast_to(leg, arcs) for leg in legs[:3])
            return first[t, origin, :, None] + between + last[t, None, :, destination]

        for name in ("hub_sigma", "link_sigma"):
            if number(name, 1.0) < 1e-50:
                raise instance.error(name, f"must be positive, not {number(name):g}")
        name = "distance" if "distance" in instance and "unit_cost" not in instance else "unit_cost"
        unit_cost, removed = instance.array(name, arcs, infinite=True), network.removed
        usable = None if removed is None else ~by_route(list(removed))
        if (missing := np.isinf(unit_cost)).any():
            roads = ~by_route([missing, missing & ~np.eye(network.n, dtype=bool), missing])
            unit_cost, usable = np.where(missing, 0.0, unit_cost), roads if usable is None else roads & usable
        discount, charges = network.discount[:, None, None], network.measures["cost"].arcs
        return Shipments(
            origin,
            destination,
            instance.array("hub_flow", new.shape),
            unit_cost if (discount == 1).all() else unit_cost * discount,
            self.factors(instance),
            instance.array("hub_score", new.shape) * new,
            instance.array("link_score", arcs),
            number("score_weight", 1.0),
            number("hub_threshold"),
            number("link_threshold"),
            number("hub_sigma", 1.0) * number("link_sigma", 1.0),
            self.risk_form == "printed",
            0.0 if charges is None else by_route(list(charges)) * discount,
            usable,
        )

    def restrict(self, instance: Instance, design: Design, given: Mapping[str, Any]) -> Design:
        """A given design may also close a hub for good."""
        network = self.specify(instance, periods=len(design["hub"]))
        return super().restrict(instance, self._leases(network)[0].untidy(design), given)

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        return outputs.describe(answer, self.start)

    def extras(self, answer: Answer, context: Context) -> Mapping[str, Any]:
        return {"failures": self.failures.compare(answer, context)} if self.failures else {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return [*outputs.tables(fields), *failure_tables(fields)]

    def details(self, answer: Answer) -> Mapping[str, Table]:
        return outputs.details(answer)

    def diagnose(self, instance: Instance) -> str | None:
        from spokewise_plugins.hubs.diagnosis import conflicting_rules, too_few_sites

        network = self.specify(instance, periods=len(nodes_in(instance, "origin")))
        if cause := too_few_sites(network) or conflicting_rules(network):
            return cause
        routes = self._shipments(network).routes_over(np.broadcast_to(network.bounds[1] > 0, network.hub.shape))
        for t in np.flatnonzero(~routes.any((1, 2))):
            period = instance.labels("period", network.periods)[t]
            return f"the shipment of period {period} has no route, as its legs have no road or are too long"
        return None if self.max_new is None else f"no leases meet max_new = {self.max_new} and any other limit"

    def diagnose_given(self, instance: Instance, given: Mapping[str, Any]) -> str:
        return self.diagnose(instance) or "no solution fits the given design; each period needs an open hub and a route"


def _paid(network: Network) -> Term:
    """What the features charge for the design."""
    return network.paid("fixed_cost") + network.paid("transport_cost")


def _largest(block: Shipments) -> float:
    """A bound on the size of either output."""
    periods, scale = len(block.origin), max(block.weight, 1.0) * block.volume.size
    hubs = block.hub_threshold + scale * float(block.hub_score.max())
    links = block.link_threshold + scale * float(block.link_score.max())
    transport = periods * float(block.volume.max()) * float(block.unit_cost.max()) * sum(block.factors)
    transport += periods * float(block.volume.max()) * float(np.max(block.surcharge))
    return transport + (1 + hubs) * (1 + links) / block.sigma
