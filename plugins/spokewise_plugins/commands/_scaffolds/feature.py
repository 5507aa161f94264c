"""A feature of hub networks."""

from typing import ClassVar

import attrs

from spokewise import option
from spokewise_plugins.hubs import COLLECTION, DISTRIBUTION, HubFeature, Network


@attrs.frozen
class MyPlugin(HubFeature):
    """A unit pays a surcharge on each long leg between a site and a hub."""

    name: ClassVar[str] = "my-plugin"

    long_leg_cost: float = option(help="What a unit pays on a long leg to or from a hub.", minimum=0)
    long_leg: float = option(0.0, help="The distance beyond which a leg is long.", minimum=0)

    def apply(self, network: Network) -> None:
        surcharge = self.long_leg_cost * (network.nominal_distance > self.long_leg)
        network.charge(COLLECTION, surcharge)
        network.charge(DISTRIBUTION, surcharge)
