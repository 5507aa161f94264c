"""Emissions, as an objective beside the cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs

from spokewise import (
    Table,
    option,
)
from spokewise_plugins.hubs.blocks.loads import (
    Measure,
)
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network


@attrs.frozen
class Rates:
    """What a unit of flow emits over a unit of distance on each kind of leg."""

    collection: float = option(0.0, help="To a hub.", minimum=0)
    transfer: float = option(0.0, help="Between hubs.", minimum=0)
    distribution: float = option(0.0, help="From a hub.", minimum=0)
    direct: float = option(0.0, help="Non-stop.", minimum=0)


@attrs.frozen
class Emissions(HubFeature):
    """Adds the objective "emissions", in proportion to the distance on each kind of leg."""

    name: ClassVar[str] = "emissions"

    emissions: Rates = option(help="Emitted per unit and distance: {collection, transfer, distribution, direct}.")

    def apply(self, network: Network) -> None:
        network.measure("emissions", Measure(attrs.astuple(self.emissions)))

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        for period in periods:
            period.fields["emissions"] = period.totals["emissions"]
        return {"emissions": sum(period.totals["emissions"] for period in periods)}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return [Table("Emissions", ["of", "emissions"], [["all routes", fields["emissions"]]])]
