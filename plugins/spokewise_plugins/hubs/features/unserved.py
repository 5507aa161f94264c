"""Flow that may be left behind."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs

from spokewise import (
    Refusal,
    option,
)
from spokewise_plugins.hubs.blocks.loads import (
    UNSERVED,
)
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network


@attrs.frozen
class Unserved(HubFeature):
    """A unit may be left unserved, at a price."""

    name: ClassVar[str] = "unserved"

    unserved_cost: float = option(help="The cost of a unit left unserved, if that may be.", minimum=0)

    def apply(self, network: Network) -> None:
        if network.single:
            cause = 'single allocation cannot reroute flow, so it takes no unserved_cost; use allocation = "multiple"'
            raise Refusal(cause, place="model.allocation")
        network.allow_unserved(self.unserved_cost)

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        for period in periods:
            period.fields["unserved_flow"] = period.loads[UNSERVED]
            period.parts["unserved"] = self.unserved_cost * period.loads[UNSERVED]
        return {"unserved_flow": sum(period.loads[UNSERVED] for period in periods)}
