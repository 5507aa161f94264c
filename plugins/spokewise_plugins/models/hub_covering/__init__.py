"""Multi-period maximal hub covering: the flow delivered within a radius, against the cost of opening and closing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import (
    Array,
    DesignBuilder,
    InputError,
    Instance,
    Limit,
    Objective,
    OnDesign,
    Output,
    Problem,
    Refusal,
    Rows,
    Table,
    option,
)
from spokewise_plugins.hubs.blocks.coverage import Coverage, Covering
from spokewise_plugins.hubs.legs import Legs
from spokewise_plugins.hubs.network import RoutedModel
from spokewise_plugins.models.hub_covering import outputs
from spokewise_plugins.models.hub_covering.generator import Generator
from spokewise_plugins.models.hub_covering.heuristic import Swaps

if TYPE_CHECKING:
    from spokewise import Answer

MOST_PERIODS, MOST_ENTRIES = 1000, 1e7
"""The limits on the periods, and on periods × nodes × nodes."""


@attrs.frozen
class HubCovering(RoutedModel):
    """Most flow delivered within a radius, against the cost of opening and closing hubs over several periods."""

    name: ClassVar[str] = "hub-covering"
    goals: ClassVar[tuple[str, ...]] = ("covered_flow", "cost")
    arrays: ClassVar[Mapping[str, Array]] = {
        "flow": Array(2, "The demand from each node to each other node, in each period or in all."),
        "distance": Array(2, "The travel time from each node to each node. It need not be symmetric or metric."),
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
        return self.generate.complete(instance, periods, rng) if self.generate else instance

    def defaults(self, instance: Instance) -> Mapping[str, Any]:
        return {"objectives": {"use": "lexicographic", "order": list(self.goals)}}

    def formulate(self, instance: Instance) -> Problem:
        n, counts = instance.n, self.counts(instance)
        shape = len(counts), n
        flow = instance.array("flow", (*shape, n)) * ~np.eye(n, dtype=bool)
        opening, closing = (instance.array(name, shape, default=0.0) for name in ("open_cost", "close_cost"))
        legs = Legs(instance.array("distance", (n, n)), self.factors(instance))
        if not max(flow.max(), opening.max(), closing.max(), legs.dearest) < 1e100:
            raise InputError("the numbers are too large to compute with; use larger units", place="data")
        builder = DesignBuilder()
        hub, allocation = self._sites(builder, instance, shape)
        builder.add(Rows.of(hub, lower=counts, upper=counts))
        opened, closed = (builder.variables(name, hub[1:].shape) for name in ("opened", "closed"))
        if len(counts) > 1:
            builder.add(Rows.of(np.stack([opened, closed, hub[1:], hub[:-1]], -1), [1, -1, -1, 1], lower=0, upper=0))
            builder.add(Rows.of(np.stack([opened, hub[1:]], -1), [1, -1], upper=0))
            builder.add(Rows.of(np.stack([closed, hub[1:]], -1), upper=1))
        design = builder.design()
        radius = np.full((n, n), min(self.radius, 1e101) * (1 + 1e-9))
        block = Coverage(
            flow, np.array([legs.collect, legs.transfer, legs.distribute, radius]), hub, allocation, len(design)
        )
        cost = OnDesign.of(np.concatenate([hub[:1], opened, closed]), np.concatenate([opening, closing[1:]]))
        objectives = {"covered_flow": Objective.maximise(Output(block, "covered")), "cost": Objective(cost)}
        limits = () if self.budget is None else (Limit(cost, self.budget, "budget"),)
        covering = Covering(design, block, counts, np.zeros(n, bool))
        return Problem(design, objectives, limits, (Swaps(covering, opening, closing),), covering)

    def _sites(
        self, builder: DesignBuilder, instance: Instance, shape: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The columns of the hubs, and of a single allocation, in which a hub's variable is that of using itself."""
        (must, may), n = self.hub_bounds(instance), instance.n
        if self.allocation == "multiple":
            return builder.variables("hub", shape, must, may, priority=1), None
        own = np.eye(n, dtype=bool)
        hub = builder.groups["hub"] = np.arange(shape[0])[:, None] * n * n + np.arange(n) * (n + 1)
        upper, parent = np.where(own, may, may * (1 - must[:, None])), np.where(own, -1, hub[:, None, :])
        allocation = builder.variables("allocation", (*shape, n), np.diag(must), upper, parent=parent, priority=own)
        builder.add(Rows.of(allocation, lower=1, upper=1))
        return hub, allocation

    def linear_in(self, instance: Instance) -> tuple[str, ...]:
        """Flows, and the costs unless a budget limits them."""
        return ("flow", "open_cost", "close_cost") if self.budget is None else ("flow",)

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        """Flows may fall, and costs may rise unless a budget limits them."""
        if array not in self.linear_in(instance) or array not in instance:
            return None
        shape = instance.arrays[array].shape or (instance.n,) * self.arrays[array].node_axes
        marks = np.ones(shape)
        if array == "close_cost" and len(shape) == 2:
            marks[0] = 0
        return marks * (np.eye(instance.n) - 1) if array == "flow" else marks

    def total(self, instance: Instance, objective: str) -> float | None:
        """The flow between different nodes, over all periods."""
        if objective != "covered_flow":
            return None
        n = instance.n
        return float((instance.array("flow", (self.horizon(instance), n, n)) * ~np.eye(n, dtype=bool)).sum())

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        return outputs.describe(answer)

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return outputs.tables(fields)

    def details(self, answer: Answer) -> Mapping[str, Table]:
        return {"routes": outputs.routes(answer)}

    def diagnose(self, instance: Instance) -> str | None:
        counts, (must, may) = self.counts(instance), self.hub_bounds(instance)
        if must.sum() > min(counts):
            return f"{must.sum():.0f} nodes must be hubs, but a period has only {min(counts)}"
        if may.sum() < max(counts):
            return f"a period needs {max(counts)} hubs, but only {may.sum():.0f} nodes may be one"
        if self.budget is None:
            return None
        first = instance.array("open_cost", (len(counts), instance.n), default=0.0)[0]
        least = first[must > 0].sum() + np.sort(first[may > must])[: counts[0] - int(must.sum())].sum()
        if least > self.budget:
            return f"the budget is {self.budget:,.10g}, but the cheapest hubs of the first period cost {least:,.10g}"
        return f"no plan keeps within the budget of {self.budget:,.10g} and any other limit"

    def diagnose_given(self, instance: Instance, given: Mapping[str, Any]) -> str:
        counts = ", ".join(map(str, self.counts(instance)))
        within = "" if self.budget is None else f", and cost at most the budget of {self.budget:,.10g}"
        return f"the given design does not fit: it must have {counts} hubs in its periods{within}"
