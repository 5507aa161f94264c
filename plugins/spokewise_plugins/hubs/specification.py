"""The specification of a hub problem: sites, an allocation rule and periods, and whatever the features add."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise import Design, DesignBuilder, InputError, Instance, Linear, OnDesign, Refusal, Rows, Term
from spokewise_plugins.hubs.blocks.loads import COLLECTION, DISTRIBUTION, NON_STOP, TRANSFER, Coupling, Measure
from spokewise_plugins.hubs.blocks.multiple import MultipleRouting
from spokewise_plugins.hubs.blocks.routing import Routing
from spokewise_plugins.hubs.blocks.single import SingleRouting
from spokewise_plugins.hubs.blocks.timing import Timing
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.steps import HubSteps, LaneSteps


class Completion(Protocol):
    """Sets a feature's own design variables, for a heuristic that has chosen only the hubs and the allocation."""

    @property
    def rows(self) -> list[Rows]:
        """The rows that tie them to the hubs."""

    def complete(self, x: np.ndarray) -> None:
        """Set them, in place."""


class Network:
    """A hub problem for one scenario, while the features add to it. What is by period has that axis first.

    Attributes:
        periods: how many there are. Unless the problem is `dated` it is 1, and the design's families lack the axis.
        hub, allocation: the design's columns. There is no allocation under multiple allocation.
        counts: how many hubs each period has, if that is fixed.
        discount: the factor on all costs of each period.
        wanted: the objectives that the recipe names.
        timing: how long routes take, if a feature has said so.
        hub_steps, lane_steps: the capacities of hubs and lanes, for the heuristics.
        terms: further objectives, by name.
        feature: the name of the feature that is being applied, for refusals.
    """

    def __init__(
        self,
        instance: Instance,
        model: str,
        supports: Collection[Effect],
        bounds: tuple[np.ndarray, np.ndarray],
        factors: tuple[float, float, float],
        *,
        single: bool = False,
        periods: int | None = None,
        counts: ArrayLike | None = None,
    ) -> None:
        self.instance, self.n, self.model, self.supports = instance, instance.n, model, supports
        self.dated, self.periods, self.single, self.bounds = periods is not None, periods or 1, single, bounds
        self.counts = None if counts is None else np.broadcast_to(counts, self.periods)
        self.discount: np.ndarray = np.ones(self.periods)
        self.wanted = tuple(instance.hints.get("objectives", ()))
        self.measures, self.surcharges = {"cost": Measure((*factors, 0.0))}, dict[str, Measure]()
        self.removed: np.ndarray | None = None
        self.timing: Timing | None = None
        self.hub_steps: list[HubSteps] = []
        self.lane_steps: list[LaneSteps] = []
        self.available, self.non_stop, self.optional, self.needs_hub = np.ones(self.n), False, False, True
        self.couplings: list[list[Coupling]] = [[] for _ in range(self.periods)]
        self.completions: list[Completion] = []
        self.terms: dict[str, Term] = {}
        self.named: dict[str, list[Rows]] = {}
        self.feature, self.causes = "", dict[Effect, str]()
        self.builder, self._forbidden = DesignBuilder(), [np.empty(0, np.int64)]
        self._payments: list[tuple[str, int, Linear]] = []
        self.hub, self.allocation = self._sites(*bounds)
        if self.counts is not None:
            self.builder.add(Rows.of(self.hub, lower=self.counts, upper=self.counts))

    def _sites(self, must: np.ndarray, may: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Under single allocation, a hub's variable is that of using itself."""
        n = self.n
        if not self.single:
            return self._family("hub", (n,), must, may, priority=2), None
        own, hub = np.eye(n, dtype=bool), np.arange(self.periods)[:, None] * n * n + np.arange(n) * (n + 1)
        upper, parent = np.where(own, may, may * (1 - must[:, None])), np.where(own, -1, hub[:, None, :])
        allocation = self._family("allocation", (n, n), np.diag(must), upper, parent=parent, priority=2 * own)
        self.builder.groups["hub"] = hub if self.dated else hub[0]
        self.builder.add(Rows.of(allocation, lower=1, upper=1))
        return hub, allocation

    # The data

    @cached_property
    def flow(self) -> np.ndarray:
        """Periods × origins × destinations."""
        return self.instance.array("flow", (self.periods,) * self.dated + (self.n,) * 2).reshape(-1, self.n, self.n)

    @cached_property
    def distance(self) -> np.ndarray:
        """From each node to each node, with 0 on the legs that have no road."""
        return self.roads("distance")

    @property
    def nominal_distance(self) -> np.ndarray:
        """The distances that times and radii go by, which a budget of uncertainty does not move."""
        return self.roads("nominal distance") if "nominal distance" in self.instance else self.distance

    def roads(self, name: str) -> np.ndarray:
        """A matrix of lengths or times. An infinite entry removes its leg, and is returned as 0."""
        lengths = self.instance.array(name, (self.n, self.n), infinite=True)
        if not (missing := np.isinf(lengths)).any():
            return lengths
        feature, self.feature = self.feature, f"an infinite {name}"
        for leg in (COLLECTION, TRANSFER, DISTRIBUTION, NON_STOP):
            self.remove(leg, missing)
        self.feature = feature
        return np.where(missing, 0.0, lengths)

    # What a feature may do to routes

    def note(self, effect: Effect) -> None:
        """Record that the feature in hand has this effect, or refuse it if the model does not support that."""
        if effect not in self.supports:
            raise Refusal(f"{self.model} cannot take {self.feature}, as it does not support {effect}", place="model")
        self.causes.setdefault(effect, self.feature)

    def remove(self, leg: int, marks: np.ndarray) -> None:
        """Forbid the marked arcs on one kind of leg. Staying at a hub is no leg, and is never removed."""
        marks = marks & ~np.eye(self.n, dtype=bool) if leg in (TRANSFER, NON_STOP) else marks
        if marks.any():
            if leg != NON_STOP:
                self.note(Effect.REMOVED_LINKS if leg == TRANSFER else Effect.REMOVED_ACCESS)
            self.removed = np.zeros((4, self.n, self.n), bool) if self.removed is None else self.removed
            self.removed[leg] |= marks

    def charge(self, leg: int, amounts: ArrayLike, output: str = "cost") -> None:
        """Add an amount for each unit on the arcs of one kind of leg. The result lists it under the feature's name."""
        self.note(Effect.SURCHARGES)
        arcs = np.zeros((4, self.n, self.n))
        arcs[leg] = amounts
        if not np.isfinite(arcs).all():
            raise InputError(f"the surcharges of {self.feature} must be finite numbers", place="model")
        self.measures[output] = self.measures.get(output, Measure()) + Measure(arcs=arcs)
        if output == "cost":
            self.surcharges[self.feature] = self.surcharges.get(self.feature, Measure()) + Measure(arcs=arcs)

    def measure(self, name: str, measure: Measure) -> None:
        """Add an output, which is also an objective."""
        self.note(Effect.OUTPUTS)
        self.measures[name] = measure

    def allow_non_stop(self, factor: float) -> None:
        """Let two different nodes also be joined non-stop, at this factor on the distance."""
        self.note(Effect.NON_STOP)
        self.non_stop, self.needs_hub = True, False
        self.measures["cost"] += Measure((0.0, 0.0, 0.0, factor))

    def allow_unserved(self, cost: float) -> None:
        """Let flow be left behind, at this cost for a unit."""
        self.note(Effect.UNSERVED)
        self.optional, self.needs_hub = True, False
        self.measures["cost"] += Measure(unserved=cost)

    def couple(self, period: int, rows: Coupling) -> None:
        """Add rows that couple the pairs of one period."""
        self.note(Effect.COUPLING_ROWS)
        self.couplings[period] += [rows] * bool(len(rows))

    # What a feature may do to the design

    def variables(self, name: str, shape: tuple[int, ...], upper: ArrayLike = 1.0, **options: ArrayLike) -> np.ndarray:
        """Add a family of whole-number variables with this shape in each period. `DesignBuilder` has the options."""
        self.note(Effect.DESIGN)
        return self._family(name, shape, 0.0, upper, **options)

    def require(self, rows: Rows, name: str | None = None) -> None:
        """Add rows over the design. Rows on the hubs that have a name are named where they conflict."""
        self.note(Effect.DESIGN)
        self.builder.add(rows)
        if name:
            self.named.setdefault(name, []).append(rows)

    def forbid(self, columns: np.ndarray) -> None:
        """Fix design variables to 0."""
        self._forbidden.append(columns.ravel())

    def pay(self, objective: str, period: int, form: Linear) -> None:
        """Add a cost on the design to "fixed_cost" or "transport_cost". It is discounted with its period."""
        self._payments.append((objective, period, form))

    def _family(
        self, name: str, shape: tuple[int, ...], lower: ArrayLike, upper: ArrayLike, **options: ArrayLike
    ) -> np.ndarray:
        columns = self.builder.variables(name, (self.periods, *shape), lower, upper, **options)  # type: ignore[arg-type]
        self.builder.groups[name] = columns if self.dated else columns[0]
        return columns

    # The finished parts

    def design(self) -> Design:
        """The design, once nothing more is added."""
        design, forbidden = self.builder.design(), np.concatenate(self._forbidden)
        return design.fix(forbidden, 0.0) if len(forbidden) else design

    def paid(self, objective: str) -> Term:
        """The discounted sum of what `pay` has added to an objective."""
        forms = ((self.discount[t], form) for name, t, form in self._payments if name == objective)
        return OnDesign(Linear.combine(forms))

    def blocks(self, outputs: Iterable[str] = ()) -> list[Routing]:
        """The routing block of each period, whose LP states these outputs beside the cost."""
        distance, kind = self.distance, SingleRouting if self.single else MultipleRouting
        first = kind(
            self.flow[0],
            distance,
            dict(self.measures),
            self.hub[0],
            self.builder.width,
            self.available,
            self.removed,
            self.non_stop,
            self.optional,
            self.timing,
            tuple(self.couplings[0]),
            frozenset(outputs),
            dict(self.surcharges),
            dict(self.causes),
        )
        counts = [None] * len(self.flow) if self.counts is None else self.counts.astype(int).tolist()
        periods = zip(self.flow, self.hub, map(tuple, self.couplings), counts, strict=True)
        return [attrs.evolve(first, flow=flow, hub=hub, couplings=rows, count=p) for flow, hub, rows, p in periods]
