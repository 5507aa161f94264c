"""Multi-period maximal hub covering: the flow delivered within a radius, against the cost of opening and closing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import Array, Feature, InputError, Instance, Limit, Objective, Output, Problem, Refusal, Table, option
from spokewise_plugins.hubs.blocks.coverage import Coverage, Covering, geometry_of
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.features.access import Access
from spokewise_plugins.hubs.features.existing import Existing
from spokewise_plugins.hubs.network import RoutedModel
from spokewise_plugins.hubs.specification import Network
from spokewise_plugins.models.hub_covering import outputs
from spokewise_plugins.models.hub_covering.generator import Generator
from spokewise_plugins.models.hub_covering.heuristic import Swaps

if TYPE_CHECKING:
    from spokewise import Answer

MOST_PERIODS, MOST_ENTRIES = 1000, 1e7
"""The limits on the periods, and on periods × nodes × nodes."""

_UNLIMITED = "a pair is covered or not by the length of its route alone, whatever a hub or a lane carries"
_SITES_ONLY = "its cost is that of opening and closing hubs, and routes cost nothing"


@attrs.frozen
class HubCovering(RoutedModel):
    """Most flow delivered within a radius, against the cost of opening and closing hubs over several periods."""

    name: ClassVar[str] = "hub-covering"
    goals: ClassVar[tuple[str, ...]] = ("covered_flow", "cost")
    preset: ClassVar[tuple[type[Feature], ...]] = (Existing,)
    supports: ClassVar[frozenset[Effect]] = frozenset(
        {Effect.DESIGN, Effect.REMOVED_ACCESS, Effect.REMOVED_LINKS, Effect.FAILED_HUBS, Effect.PROMISES}
    )
    refusals: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("capacity", "capacity_counts", "sizes", "truck"), _UNLIMITED),
        **dict.fromkeys(("handling_cost", "unserved_cost"), _SITES_ONLY),
        "emissions": "it measures only whether a pair is covered; hub-median has emissions",
        "direct": "non-stop routes would be free here, and would cover every pair within the radius with no hub",
        "time": "its distance is the travel time, so give the times as distance",
        "transfer_time": "its distance is the travel time, and transfer is the factor on it between hubs",
        "on_time": "the flow that is on time is its objective covered_flow; put a limit on that under [objectives]",
    }
    arrays: ClassVar[Mapping[str, Array]] = {
        "flow": Array(2, "The demand from each node to each other node, in each period or in all."),
        "distance": Array(2, "The travel time between nodes. It need not be metric, and inf means no road."),
        "open_cost": Array(1, "Paid when a node is a hub and was not in the period before."),
        "close_cost": Array(1, "Paid when a node is no hub and was one in the period before."),
    }

    hubs: int | tuple[int, ...] = option(help="How many hubs: one number, or one for each period.", minimum=1)
    radius: float = option(help="The longest route that counts as covered.", minimum=0)
    allocation: Literal["single", "multiple"] = option("single", help="Whether a node uses one hub, or several.")
    budget: float | None = option(None, help="The most that opening and closing may cost.", minimum=0)
    periods: int | None = option(None, help="Without it, as the arrays or hubs have them, or else 1.", minimum=1)
    generate: Generator | None = option(None, help="Draw the period arrays that the data lacks, as the paper does.")

    def horizon(self, instance: Instance) -> int:
        """The number of periods, on which the options and the arrays must agree."""
        stated = {"model.periods": self.periods}
        stated["model.generate.periods"] = self.generate.periods if self.generate else None
        stated["model.hubs"] = None if isinstance(self.hubs, int) else len(self.hubs)
        for arrays in (instance.arrays, *(s.arrays for some in instance.scenarios.values() for s in some)):
            for name in ("flow", "open_cost", "close_cost"):
                if name in arrays and arrays[name].ndim == self.arrays[name].node_axes + 1:
                    stated.setdefault(name, len(arrays[name]))
        counts = [(place, count) for place, count in stated.items() if count is not None]
        source, periods = counts[0] if counts else ("data", 3 if self.generate else 1)
        for place, count in counts:
            if count != periods or not count:
                cause = f"has {count} periods, where {source} has {periods}" if count else "has no period"
                raise instance.error(place, cause) if place in self.arrays else InputError(cause, place=place)
        if periods > MOST_PERIODS or periods * instance.n**2 > MOST_ENTRIES:
            raise Refusal(f"{periods:,} periods of {instance.n:,} nodes are too many to hold", place=source)
        return periods

    def counts(self, instance: Instance) -> tuple[int, ...]:
        """The number of hubs in each period."""
        periods = self.horizon(instance)
        counts = (self.hubs,) * periods if isinstance(self.hubs, int) else tuple(self.hubs)
        if max(counts) > instance.n:
            raise InputError(
                f"must be at most {instance.n}, the number of nodes, not {max(counts)}", place="model.hubs"
            )
        return counts

    def prepare(self, instance: Instance, rng: np.random.Generator) -> Instance:
        for name in self.arrays:
            instance.check_kinds(name, "period")
        periods = len(self.counts(instance))
        return super().prepare(self.generate.complete(instance, periods, rng) if self.generate else instance, rng)

    def defaults(self, instance: Instance) -> Mapping[str, Any]:
        return {"objectives": {"use": "lexicographic", "order": list(self.goals)}}

    @property
    def start(self) -> Existing:
        """The feature that holds the existing hubs."""
        return next(feature for feature in self.all_features if isinstance(feature, Existing))

    @property
    def hub_features(self) -> list[HubFeature]:
        """The openings and closings come first, so that all that other features add follows the model's own design."""
        return sorted(super().hub_features, key=lambda feature: not isinstance(feature, Existing))

    def network(self, instance: Instance) -> Network:
        """The specification for a scenario."""
        counts = self.counts(instance)
        return self.specify(instance, single=self.allocation == "single", periods=len(counts), counts=counts)

    def formulate(self, instance: Instance) -> Problem:
        network = self.network(instance)
        flow, geometry = network.flow * ~np.eye(instance.n, dtype=bool), geometry_of(network, min(self.radius, 1e101))
        design, cost = network.design(), network.paid("fixed_cost")
        if not max(flow.max(), np.abs(cost.flat.design.values).max(initial=0), network.distance.max()) < 1e100:
            raise InputError("the numbers are too large to compute with; use larger units", place="data")
        block = Coverage(flow, geometry, network.hub, network.allocation, len(design))
        objectives = {"covered_flow": Objective.maximise(Output(block, "covered")), "cost": Objective(cost)}
        objectives |= {name: Objective(term) for name, term in network.terms.items()}
        limits = () if self.budget is None else (Limit(cost, self.budget, "budget"),)
        own = attrs.evolve(self, features=()).network(instance).design() if self.features else design
        covering = Covering(own, block, self.counts(instance), self.start.today(instance))
        return Problem(design, objectives, limits, (Swaps(covering, covering.costs(cost.flat.design)),), covering)

    def linear_in(self, instance: Instance) -> tuple[str, ...]:
        """Flows, and the costs unless a budget limits them."""
        return ("flow",) * (not self.limits_flow(instance)) + ("open_cost", "close_cost") * (self.budget is None)

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        """Flows may fall, and costs may rise unless a budget limits them."""
        if array not in self.linear_in(instance) or array not in instance:
            return None
        shape = instance.arrays[array].shape or (instance.n,) * self.arrays[array].node_axes
        marks = np.ones(shape)
        if array == "close_cost" and len(shape) == 2:
            marks[0] = self.start.today(instance)
        return marks * (np.eye(instance.n) - 1) if array == "flow" else marks

    def total(self, instance: Instance, objective: str) -> float | None:
        """The flow between different nodes, over all periods."""
        if objective != "covered_flow":
            return None
        n = instance.n
        return float((instance.array("flow", (self.horizon(instance), n, n)) * ~np.eye(n, dtype=bool)).sum())

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        return outputs.describe(answer, self.start)

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return outputs.tables(fields)

    def details(self, answer: Answer) -> Mapping[str, Table]:
        return {"routes": outputs.routes(answer)}

    def diagnose(self, instance: Instance) -> str | None:
        from spokewise_plugins.hubs.diagnosis import conflicting_rules, too_few_sites

        network, counts, (must, may) = self.network(instance), self.counts(instance), self.hub_bounds(instance)
        if cause := too_few_sites(network) or conflicting_rules(network):
            return cause
        for access in (one for one in self.features if isinstance(one, Access) and network.single):
            if (cause := access.diagnose(network)) or self.budget is None:
                return cause or "no choice of so many hubs is within max_access of every node"
        if self.budget is None:
            return None
        problem = self.formulate(instance)
        form = problem.objectives["cost"].loss.flat.design
        first = form.dense(len(problem.design))[problem.design["hub"][0]]
        least = form.constant + first[must > 0].sum() + np.sort(first[may > must])[: counts[0] - int(must.sum())].sum()
        if least > self.budget:
            return f"the budget is {self.budget:,.10g}, but the cheapest hubs of the first period cost {least:,.10g}"
        return f"no plan keeps within the budget of {self.budget:,.10g} and any other limit"

    def diagnose_given(self, instance: Instance, given: Mapping[str, Any]) -> str:
        counts = ", ".join(map(str, self.counts(instance)))
        within = "" if self.budget is None else f", and cost at most the budget of {self.budget:,.10g}"
        return f"the given design does not fit: it must have {counts} hubs in its periods{within}"
