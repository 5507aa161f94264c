"""The base of every hub model: where hubs may be, and a given design by name."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from typing import Any, ClassVar, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise import Design, Extensible, Feature, InputError, Instance, Model, Table, kind_of, option
from spokewise.registry import returned
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.given import Reading, by_position, fix_allocation, settle
from spokewise_plugins.hubs.specification import Network
from spokewise_plugins.hubs.traffic import network_tables
from spokewise_plugins.hubs.warnings import empty_question


@attrs.frozen
class HubModel(Extensible):
    """A model whose design has the family "hub": one variable for each node, after a period axis if there is one.

    To take features, it states its design with `specify`, and builds on what they have added.

    Attributes:
        supports: the effects of features that it builds on. Any other is refused.
    """

    family: ClassVar[type[Feature]] = HubFeature
    supports: ClassVar[frozenset[Effect]] = frozenset()

    candidates: tuple[str | int, ...] | None = option(None, help="The nodes where a hub may be. Without it, all.")
    open: tuple[str | int, ...] = option((), help="Nodes that must be hubs.")
    closed: tuple[str | int, ...] = option((), help="Nodes that must not be hubs.")

    def hub_bounds(self, instance: Instance) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bound of each node's hub variable."""
        lower, upper = np.zeros(instance.n), np.full(instance.n, float(self.candidates is None))
        upper[instance.nodes(self.candidates or (), "model.candidates")] = 1
        lower[instance.nodes(self.open, "model.open")] = 1
        upper[instance.nodes(self.closed, "model.closed")] = 0
        if (lower > upper).any():
            name = instance.names[(lower > upper).argmax()]
            raise InputError(f'"{name}" is also closed, or is not among the candidates', place="model.open")
        return lower, upper

    def factors(self, instance: Instance) -> tuple[float, float, float]:
        """The cost factors of collection, transfer and distribution."""
        return 1.0, 1.0, 1.0

    @property
    def hub_features(self) -> list[HubFeature]:
        """The features in use, in the order in which they apply."""
        return sorted(cast(tuple[HubFeature, ...], self.all_features), key=lambda feature: feature.stage)

    def refusal(self, key: str) -> str | None:
        return self.refusals.get(key, None if self.supports else "it takes no features")

    def specify(
        self, instance: Instance, *, single: bool = False, periods: int | None = None, counts: ArrayLike | None = None
    ) -> Network:
        """The hubs and any single allocation, in each period if there are `periods`, with every feature applied."""
        sites = self.hub_bounds(instance), self.factors(instance)
        network = Network(instance, self.name, self.supports, *sites, single=single, periods=periods, counts=counts)
        for feature in self.hub_features:
            network.feature = feature.name
            feature.apply(network)
        return network

    def prepare(self, instance: Instance, rng: np.random.Generator) -> Instance:
        for feature in self.hub_features:
            instance = returned(feature, "prepare", feature.prepare(instance), Instance)
        return instance

    def limits_flow(self, instance: Instance) -> bool:
        """Whether some feature has the flow in a constraint."""
        return any(feature.limits_flow(instance) for feature in self.hub_features)

    def settle(self, instance: Instance, given: Mapping[str, Any], read: Reading) -> tuple[Model, Mapping[str, Any]]:
        return settle(self, instance, given, read)

    def restrict(self, instance: Instance, design: Design, given: Mapping[str, Any]) -> Design:
        """`hubs` holds names: a list or "A,B,C" for all periods, or a list of lists or "A,B;A,C" for each."""
        rest = {name: values for name, values in given.items() if name != "hubs"}
        if "hubs" in given:
            columns, periods = np.atleast_2d(design["hub"]), periods_in(given["hubs"])
            if len(periods) not in (1, len(columns)):
                raise InputError(f"has {len(periods)} periods, where the model has {len(columns)}", place="given.hubs")
            values = np.zeros(columns.shape)
            for row, names in zip(values, periods * (len(columns) // len(periods)), strict=True):
                row[instance.nodes(names, "given.hubs")] = 1
            for bad, cause in ((values > design.upper[columns], "may not"), (values < design.lower[columns], "must")):
                if bad.any():
                    name = instance.names[bad.any(0).argmax()]
                    raise InputError(f'the recipe says that "{name}" {cause} be a hub', place="given.hubs")
            count = getattr(self, "hubs", None)
            if isinstance(count, int) and len(columns) == 1 and values.sum() != count:
                named = f"names {values.sum():.0f} hub{'' if values.sum() == 1 else 's'}"
                raise InputError(f"{named}, but model.hubs is {count}; change it with --set", place="given.hubs")
            design = design.fix(columns.ravel(), values.ravel())
        if "allocation" in rest and not by_position(rest["allocation"], instance.n):
            design = fix_allocation(self, instance, design, rest.pop("allocation"))
        return super().restrict(instance, design, rest)

    def total(self, instance: Instance, objective: str) -> float | None:
        """All the flow, for an objective that is a flow."""
        if kind_of(objective) != "flow":
            return None
        flow = instance.array("flow")
        return float(flow.sum()) * instance.n ** max(2 - flow.ndim, 0)

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return [*network_tables(fields), *(table for one in self.hub_features for table in one.summarise(fields))]


@attrs.frozen
class RoutedModel(HubModel):
    """A hub model in which a route costs collection · d[i,k] + transfer · d[k,l] + distribution · d[l,j]."""

    collection: float | None = option(
        None, help="Cost factor of the leg to a hub. Default: the file's, or 1.", minimum=0
    )
    transfer: float | None = option(None, help="Cost factor between hubs. Default: the file's, or 1.", minimum=0)
    distribution: float | None = option(None, help="Cost factor from a hub. Default: the file's, or 1.", minimum=0)

    def factors(self, instance: Instance) -> tuple[float, float, float]:
        """Collection, transfer and distribution."""

        def factor(name: str) -> float:
            return float(instance.hints.get(name, 1.0) if getattr(self, name) is None else getattr(self, name))

        return factor("collection"), factor("transfer"), factor("distribution")

    def warnings(self, instance: Instance) -> list[str]:
        hubs = getattr(self, "hubs", None)
        return list(empty_question(instance, self.factors(instance), hubs)) if "fixed_cost" in self.reads else []


def periods_in(hubs: Any) -> list[list[str | int]]:
    """The names in "A,B;A,C", in a list or in a list of lists, for each period."""
    if isinstance(hubs, str):
        rows = csv.reader((" ".join(period.splitlines()) for period in hubs.split(";")), skipinitialspace=True)
        return [[name for name in row if name.strip()] for row in rows]
    if not isinstance(hubs, list | tuple):
        return [[hubs]]
    return [list(row) for row in hubs] if hubs and all(isinstance(row, list | tuple) for row in hubs) else [list(hubs)]
