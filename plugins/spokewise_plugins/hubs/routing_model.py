"""The base of the hub models whose recourse is a routing block. Every feature works on them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import (
    Array,
    InputError,
    Instance,
    Linear,
    Maximum,
    Objective,
    OnDesign,
    Output,
    Problem,
    Rows,
    SubtreeSolver,
    Sum,
    Table,
    Term,
    option,
)
from spokewise_plugins.hubs import description
from spokewise_plugins.hubs.blocks.duals import dearest
from spokewise_plugins.hubs.blocks.routing import WORST_TIME, Routing
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.features.capacity import Capacity
from spokewise_plugins.hubs.features.existing import Existing
from spokewise_plugins.hubs.features.failures import Failures
from spokewise_plugins.hubs.features.time import Time
from spokewise_plugins.hubs.network import RoutedModel
from spokewise_plugins.hubs.search import NetworkSearch
from spokewise_plugins.hubs.specification import Network

if TYPE_CHECKING:
    from spokewise import Answer

_NEEDS = {"late_flow": "promise under [data]", "emissions": "emissions under [model]"}


@attrs.frozen
class RoutingModel(RoutedModel):
    """Least fixed plus transport cost. A preset chooses the features that are always in use, and its defaults."""

    supports: ClassVar[frozenset[Effect]] = frozenset(Effect)
    preset: ClassVar[tuple[type[HubFeature], ...]] = (Failures, Time, Capacity, Existing)
    arrays: ClassVar[Mapping[str, Array]] = {
        "flow": Array(2, "The amount from each node to each node. It may have a period axis."),
        "distance": Array(2, "From each node to each node, and inf for no road. It need not be symmetric or metric."),
        "fixed_cost": Array(1, "The cost of each open hub, in each period."),
    }

    allocation: Literal["multiple", "single"] = option("multiple", help="Whether a node may use several hubs, or one.")
    hubs: int | None = option(None, help="Open exactly this many. Without it, fixed_cost decides.", minimum=1)

    def count(self, instance: Instance) -> int | None:
        """How many hubs to open. A file's own number is used only if there is no cost of a hub to decide."""
        priced = "fixed_cost" in instance or any(getattr(feature, "sizes", ()) for feature in self.features)
        hinted = None if priced else instance.hints.get("hubs")
        return self.hubs or (int(hinted) if hinted else None)

    def network(self, instance: Instance) -> Network:
        """The specification for a scenario."""
        instance.check_kinds("flow", "period")
        shape = instance.array("flow").shape
        if len(shape) == 3 and not shape[0]:
            raise instance.error("flow", "has no periods")
        periods, single = shape[0] if len(shape) == 3 else None, self.allocation == "single"
        network = self.specify(instance, single=single, periods=periods, counts=self.count(instance))
        network.roads("distance")  # removes the legs that have no road
        fixed = instance.array("fixed_cost", (network.periods,) * network.dated + (instance.n,), default=0.0)
        for t, (hub, cost) in enumerate(zip(network.hub, fixed.reshape(network.hub.shape), strict=True)):
            network.pay("fixed_cost", t, Linear.of(hub, cost))
        if network.needs_hub and not single:
            network.builder.add(Rows.of(network.hub, network.available, lower=1))
        return network

    def warnings(self, instance: Instance) -> list[str]:
        moves = any(getattr(one, "existing", None) is not None for one in self.features)
        dated = np.ndim(instance.arrays.get("flow", 0)) == 3
        idle = [name for name in Existing.arrays if name in instance and not (moves or dated)]
        return super().warnings(instance) + [f"{name} plays no part without existing or periods." for name in idle]

    def formulate(self, instance: Instance) -> Problem:
        return self.problem(self.network(instance))

    def routing(self, network: Network, outputs: set[str]) -> list[Routing]:
        """The block of each period."""
        return network.blocks(outputs)

    def problem(self, network: Network) -> Problem:
        """The problem that a specification states."""
        for name in (_NEEDS.keys() & set(network.wanted)) - network.measures.keys():
            raise InputError(f'the objective "{name}" needs {_NEEDS[name]}', place="objectives")
        stated = set(network.wanted) & {*network.measures, WORST_TIME} - {"cost"}
        blocks = self.routing(network, stated | {"cost"} if WORST_TIME in stated and network.wanted[1:] else stated)
        fixed, design = network.paid("fixed_cost"), network.design()
        moved = dearest(blocks[0], network.measures["cost"]) * max(1.0, network.flow.sum())
        if not moved + np.abs(fixed.flat.design.values).sum() < 1e100:
            raise InputError("the costs are too large to compute with; use larger units", place="data")
        transport = _total(blocks, "cost", network.discount) + network.paid("transport_cost")
        terms = {"cost": fixed + transport, "fixed_cost": fixed, "transport_cost": transport}
        terms |= {"hub_count": OnDesign.of(network.hub), **network.terms}
        terms |= {name: _total(blocks, name, np.ones(len(blocks))) for name in sorted(stated - {WORST_TIME})}
        # Without a floor, the round-off in an LP's bound would keep a value of exactly 0 from being proven.
        terms |= {name: terms[name].known(floor=0.0) for name in ("new_hubs", *_NEEDS) if name in terms}
        if WORST_TIME in stated:
            each = [Output(block, WORST_TIME) for block in blocks]
            terms[WORST_TIME] = Maximum(each) if each[1:] else each[0]
        for block in blocks:
            design = design.fix(columns, 0.0) if len(columns := block.ruled_out(design)) else design
        objectives = {name: Objective(term) for name, term in terms.items()}
        designs = NetworkSearch.of(network, blocks)
        return Problem(design, objectives, heuristics=(designs,), subtree_solvers=_subtree_solvers(designs))

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        """Distances and the costs of hubs, and flows unless they enter a limit."""
        n = instance.n
        if array == "distance":
            return ~np.eye(n, dtype=bool) & np.isfinite(instance.array("distance", (n, n), infinite=True))
        costs = ("fixed_cost", "handling_cost", "open_cost", "close_cost")
        if array in self.reads and (array in costs or (array == "flow" and not self.limits_flow(instance))):
            axes = (n,) * self.reads[array].node_axes
            return np.ones(np.broadcast_shapes(axes, instance.arrays[array].shape) if array in instance else axes, bool)
        return None

    def linear_in(self, instance: Instance) -> tuple[str, ...]:
        """Fixed costs, and flows unless they enter a limit, or a pair without flow is free of one."""
        network = self.network(instance)
        restricted = network.removed is not None or network.non_stop or Effect.PROMISES in network.causes
        linear = not (
            self.limits_flow(instance) or restricted or WORST_TIME in network.wanted or any(network.couplings)
        )
        return ("fixed_cost", "flow") if linear else ("fixed_cost",)

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        discount = self.network(answer.instance).discount if answer["hub"].ndim > 1 else np.ones(1)
        return description.describe(answer, self.hub_features, discount)

    def details(self, answer: Answer) -> Mapping[str, Table]:
        return {"routes": description.route_table(answer)}

    def diagnose(self, instance: Instance) -> str | None:
        from spokewise_plugins.hubs.diagnosis import why_infeasible

        return why_infeasible(self, instance, {})

    def diagnose_given(self, instance: Instance, given: Mapping[str, Any]) -> str:
        from spokewise_plugins.hubs.diagnosis import why_infeasible

        return why_infeasible(self, instance, given) or "no solution fits the given design"


def _subtree_solvers(designs: NetworkSearch) -> tuple[SubtreeSolver, ...]:
    """What searches the sizes and the trucks, which the LP takes in fractions."""
    if designs.single and len(designs.lane_steps) == 1:
        from spokewise_plugins.hubs.trucking import WholeTrucks

        return (WholeTrucks(designs),)
    if not designs.single and (designs.lane_steps or any(steps.columns is not None for steps in designs.hub_steps)):
        from spokewise_plugins.hubs.fixed_hubs import FixedHubs

        return (FixedHubs(),)
    return ()


def _total(blocks: list[Routing], name: str, weights: np.ndarray) -> Term:
    """The weighted sum of an output over the periods, with its part on the design."""
    forms = Linear.combine((w, block.on_design(block.measures[name])) for w, block in zip(weights, blocks, strict=True))
    return Sum([OnDesign(forms), *(Output(block, name) for block in blocks)], [1.0, *weights])
