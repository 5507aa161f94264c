"""The cost of handling at hubs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from spokewise import (
    Array,
)
from spokewise_plugins.hubs.blocks.loads import (
    COLLECTION,
    TRANSFER,
)
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.specification import Network


@attrs.frozen
class Handling(HubFeature):
    """A unit pays once at each distinct hub on its route."""

    name: ClassVar[str] = "handling"
    arrays: ClassVar[Mapping[str, Array]] = {
        "handling_cost": Array(1, "Paid for a unit at each distinct hub on its route.", on_request=True)
    }

    def apply(self, network: Network) -> None:
        cost = network.instance.array("handling_cost", (network.n,))
        network.charge(COLLECTION, cost)
        network.charge(TRANSFER, cost * ~np.eye(network.n, dtype=bool))
