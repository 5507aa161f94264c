"""A hub feature: a surcharge each time that a route crosses from one region into another."""

from collections.abc import Mapping
from typing import ClassVar

import attrs

from spokewise import Array, hookimpl, option
from spokewise_plugins.hubs import COLLECTION, DISTRIBUTION, NON_STOP, TRANSFER, HubFeature, Network


@attrs.frozen
class Crossings(HubFeature):
    """A unit pays for each leg whose two ends lie in different regions."""

    name: ClassVar[str] = "crossings"
    arrays: ClassVar[Mapping[str, Array]] = {"region": Array(1, "The number of each site's region.", on_request=True)}

    crossing_cost: float = option(help="Paid for a unit on each leg between two regions.", minimum=0)

    def apply(self, network: Network) -> None:
        region = network.instance.array("region", (network.n,))
        for leg in (COLLECTION, TRANSFER, DISTRIBUTION, NON_STOP):
            network.charge(leg, self.crossing_cost * (region[:, None] != region))


@hookimpl
def spokewise_features() -> list[type[HubFeature]]:
    return [Crossings]
