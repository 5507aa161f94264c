"""The discount on later periods."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from spokewise import (
    InputError,
    option,
)
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.specification import Network


@attrs.frozen
class Periods(HubFeature):
    """Later periods count for less. The periods themselves come from an axis of the flow."""

    name: ClassVar[str] = "periods"

    period_discount: float = option(1.0, help="Period t, counted from 0, has its costs times this to the t.", minimum=0)

    def __attrs_post_init__(self) -> None:
        if not 0 < self.period_discount <= 10:
            raise InputError(f"must be above 0 and at most 10, not {self.period_discount:g}", place="period_discount")

    def apply(self, network: Network) -> None:
        network.note(Effect.DESIGN)
        network.discount = self.period_discount ** np.arange(network.periods)
