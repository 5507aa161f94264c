"""Routes that use no hub."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    option,
)
from spokewise_plugins.hubs.blocks.loads import (
    NON_STOP,
    by_leg,
)
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network


@attrs.frozen
class NonStop(HubFeature):
    """Two different nodes may also be joined non-stop, which uses no hub's capacity or handling."""

    name: ClassVar[str] = "non-stop"

    direct: float = option(help="Cost factor of a non-stop route. Without it, there are none.", minimum=0)

    def apply(self, network: Network) -> None:
        network.allow_non_stop(self.direct)

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        for period in periods:
            flown, names = by_leg(period.loads)[NON_STOP], period.names
            period.fields["non_stop"] = [
                {"from": names[i], "to": names[j], "flow": flown[i, j]} for i, j in np.argwhere(flown > 0)
            ]
        return {}
