"""An access radius."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from spokewise import (
    option,
    show,
)
from spokewise_plugins.hubs.blocks.loads import (
    COLLECTION,
    DISTRIBUTION,
)
from spokewise_plugins.hubs.blocks.timing import MARGIN
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.specification import Network


@attrs.frozen
class Access(HubFeature):
    """No node uses a hub that is further away than a radius."""

    name: ClassVar[str] = "access"

    max_access: float = option(help="The longest leg between a node and a hub, in either direction.", minimum=0)

    def apply(self, network: Network) -> None:
        far = self._too_far(network)
        if network.allocation is not None:
            network.note(Effect.DESIGN)
            network.forbid(network.allocation[:, far | far.T])
        else:
            network.remove(COLLECTION, far)
            network.remove(DISTRIBUTION, far)

    def _too_far(self, network: Network) -> np.ndarray:
        no_road = np.isinf(network.instance.array("distance", (network.n, network.n), infinite=True))
        return (network.nominal_distance > self.max_access * MARGIN) | no_road

    def diagnose(self, network: Network) -> str | None:
        far, may = self._too_far(network), network.bounds[1] > 0
        if network.single:
            stranded = (far | far.T)[:, may].all(1)
        else:
            needy = np.any([block.needy for block in network.blocks()], 0)
            stranded = (far[:, may].all(1) & needy.any(1)) | (far[may].all(0) & needy.any(0))
        if stranded.any():
            return f'"{network.instance.names[stranded.argmax()]}" has no possible hub within {show(self.max_access)}'
        return None
