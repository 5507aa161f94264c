"""The hub median: open hubs, and route every pair's flow through one or two of them at least cost."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import (
    Array,
    Design,
    DesignBuilder,
    InputError,
    Instance,
    Objective,
    OnDesign,
    Output,
    Problem,
    Refusal,
    Rows,
    Table,
    Term,
    option,
)
from spokewise_plugins.hubs.legs import Legs
from spokewise_plugins.hubs.network import RoutedModel
from spokewise_plugins.hubs.routing import Routing
from spokewise_plugins.hubs.transfers import Transfers
from spokewise_plugins.models.hub_median import outputs
from spokewise_plugins.models.hub_median.diagnosis import why_infeasible
from spokewise_plugins.models.hub_median.multiple import MultipleSearch
from spokewise_plugins.models.hub_median.single import SingleSearch

if TYPE_CHECKING:
    from spokewise import Answer


@attrs.frozen
class HubMedian(RoutedModel):
    """Least fixed plus transport cost, with every flow routed through one or two hubs."""

    name: ClassVar[str] = "hub-median"
    goals: ClassVar[tuple[str, ...]] = ("transport_cost", "hub_count")
    arrays: ClassVar[Mapping[str, Array]] = {
        "flow": Array(2, "The amount from each node to each node."),
        "distance": Array(2, "From each node to each node. It need not be symmetric or metric."),
        "fixed_cost": Array(1, "The cost of opening each hub."),
        "capacity": Array(1, "The most that each hub may collect as the first hub, its own flow included."),
        "available": Array(1, "1 where a hub works, and 0 where it has failed."),
        "link_available": Array(2, "1 where the link between two hubs works, and 0 where it has failed."),
    }

    allocation: Literal["multiple", "single"] = option("multiple", help="Whether a node may use several hubs, or one.")
    hubs: int | None = option(None, help="Open exactly this many. Without it, fixed_cost decides.", minimum=1)
    unserved_cost: float | None = option(None, help="The cost of a unit left unserved, if that may be.", minimum=0)

    def prepare(self, instance: Instance, rng: np.random.Generator) -> Instance:
        listed = {name for scenarios in instance.scenarios.values() for s in scenarios for name in s.arrays}
        failing = [name for name in ("available", "link_available") if name in {*listed, *instance.random}]
        if self.allocation == "single":
            failing += [name for name in ("available", "link_available") if not instance.array(name, default=1).all()]
            for name in failing + ["unserved_cost"] * (self.unserved_cost is not None):
                cause = f'single allocation cannot reroute flow, so it takes no {name}; use allocation = "multiple"'
                raise Refusal(cause, place="model.allocation")
        ones = {"available": np.ones(instance.n), "link_available": np.ones((instance.n, instance.n))}
        return instance.replace(**{name: ones[name] for name in failing if name not in instance})

    def count(self, instance: Instance) -> int | None:
        """How many hubs to open. A file's own number is used only if there is no fixed cost to decide."""
        hinted = None if "fixed_cost" in instance else instance.hints.get("hubs")
        return self.hubs or (int(hinted) if hinted else None)

    def formulate(self, instance: Instance) -> Problem:
        n = instance.n
        flow, distance = instance.array("flow", (n, n)), instance.array("distance", (n, n))
        fixed = instance.array("fixed_cost", (n,), default=0.0)
        capacity = instance.array("capacity", (n,), infinite=True) if "capacity" in instance else None
        usable = _switch(instance, "link_available", (n, n)) > 0 if "link_available" in instance else None
        legs = Legs(distance, self.factors(instance), None if usable is None or usable.all() else usable)
        if not legs.dearest * max(1.0, flow.sum()) + fixed.sum() + (self.unserved_cost or 0.0) < 1e100:
            raise InputError("the costs are too large to compute with; use larger units", place="data")
        build = self._single if self.allocation == "single" else self._multiple
        design, transport, heuristic = build(instance, flow, legs, fixed, capacity)
        opening = OnDesign.of(design["hub"], fixed)
        terms = {"cost": opening + transport, "fixed_cost": opening, "transport_cost": transport}
        terms["hub_count"] = OnDesign.of(design["hub"])
        return Problem(design, {name: Objective(term) for name, term in terms.items()}, heuristics=(heuristic,))

    def _multiple(
        self, instance: Instance, flow: np.ndarray, legs: Legs, fixed: np.ndarray, capacity: np.ndarray | None
    ) -> tuple[Design, Term, Any]:
        builder, available = DesignBuilder(), _switch(instance, "available", (instance.n,))
        hub = builder.variables("hub", instance.n, *self.hub_bounds(instance))
        builder.add(self._count_row(instance, hub))
        if self.unserved_cost is None:
            builder.add(_room_rows(hub, available, capacity, flow.sum()))
        block = Routing(flow, legs, available, self.unserved_cost, capacity)
        return builder.design(), Output(block, "cost"), MultipleSearch(block, fixed, self.count(instance))

    def _single(
        self, instance: Instance, flow: np.ndarray, legs: Legs, fixed: np.ndarray, capacity: np.ndarray | None
    ) -> tuple[Design, Term, Any]:
        n, builder, sent = instance.n, DesignBuilder(), flow.sum(1)
        (must, may), own, hub = self.hub_bounds(instance), np.eye(n, dtype=bool), np.arange(n) * (n + 1)
        upper = np.where(own, may, may * (1 - must[:, None]))
        if capacity is not None:
            upper *= np.where(own, 0, sent[:, None]) + sent <= capacity * (1 + 1e-9)
        x = builder.variables("allocation", (n, n), np.diag(must), upper, parent=np.where(own, -1, hub), priority=own)
        builder.groups["hub"] = hub
        builder.add(Rows.of(x, lower=1, upper=1), self._count_row(instance, hub))
        if capacity is not None and (total := sent.sum()):
            tight = capacity < total
            loads = Rows.of(x.T[tight], (sent - np.diag(np.where(tight, capacity, 0)))[tight], upper=0)
            builder.add(loads.scaled(n / total), _room_rows(hub, np.ones(n), capacity, total))
        access = sent[:, None] * legs.collect + flow.sum(0)[:, None] * legs.distribute.T
        access += np.outer(np.diag(flow), np.diag(legs.transfer))
        block = Transfers(flow, legs.distance, legs.factors[1])
        heuristic = SingleSearch(block, access + np.diag(fixed), capacity, self.count(instance))
        return builder.design(), OnDesign.of(x, access) + Output(block, "cost"), heuristic

    def _count_row(self, instance: Instance, hub: np.ndarray) -> Rows:
        count = self.count(instance)
        return Rows.stack() if count is None else Rows.of(hub, lower=count, upper=count)

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        """Flows, unless they load capacities, and distances and fixed costs."""
        if array not in ("flow", "distance", "fixed_cost") or (array == "flow" and "capacity" in instance):
            return None
        if array == "distance":
            return ~np.eye(instance.n, dtype=bool)
        return np.ones((instance.n,) * self.arrays[array].node_axes, bool)

    def linear_in(self, instance: Instance) -> tuple[str, ...]:
        """Fixed costs, and flows unless they load capacities."""
        return ("fixed_cost",) if "capacity" in instance else ("fixed_cost", "flow")

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return [*super().summarise(fields), *outputs.failure_tables(fields)]

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        return outputs.describe(answer, self.factors(answer.instance), self.unserved_cost)

    def details(self, answer: Answer) -> Mapping[str, Table]:
        return {"routes": outputs.mean_traffic(answer).routes(answer.instance.names)}

    def diagnose(self, instance: Instance) -> str | None:
        return why_infeasible(self, instance)


def _switch(instance: Instance, name: str, shape: tuple[int, ...]) -> np.ndarray:
    values = instance.array(name, shape, default=1.0)
    if len(bad := np.argwhere((values != 0) & (values != 1))):
        raise instance.error(name, f"must be 0 or 1, not {values[tuple(bad[0])]:g}", bad[0])
    return values


def _room_rows(hub: np.ndarray, available: np.ndarray, capacity: np.ndarray | None, total: float) -> Rows:
    """The working hubs must hold all the flow, and so be at least as many as the largest ones that do."""
    if capacity is None or not total:
        return Rows.of(hub, available, lower=1)
    share = np.minimum(capacity / total, 1) * available
    fewest = np.searchsorted(np.cumsum(np.sort(share)[::-1]), 1 - 1e-8) + 1
    return Rows.stack([Rows.of(hub, share, lower=1), Rows.of(hub, available, lower=fewest)])
