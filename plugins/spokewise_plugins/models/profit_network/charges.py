"""What a network costs apart from the transport at a constant discount."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import InputError, option
from spokewise_plugins.hubs.blocks.backbone import Columns


@attrs.frozen(eq=False)
class Charges:
    """The fixed cost of each hub, link and direct link."""

    hub: np.ndarray
    link: np.ndarray
    direct: np.ndarray

    def by_column(self, columns: Columns) -> np.ndarray:
        """The cost of each design variable."""
        cost = np.zeros(columns.width)
        cost[: len(self.hub)], cost[columns.link] = self.hub, self.link
        if columns.direct is not None:
            cost[columns.direct] = self.direct
        return cost


@attrs.frozen
class FlowDiscount:
    """A link that carries the share V of all demand costs 1 - theta · V^beta a unit of distance.

    >>> FlowDiscount(theta=0.8, beta=0.5).factor(np.array([0.0, 0.25])).tolist()
    [1.0, 0.6]
    """

    theta: float = option(0.9, help="The discount on a link that carries all the demand.", maximum=1)
    beta: float = option(0.1, help="How the discount grows with the flow: below 1, quickly at first.")

    def __attrs_post_init__(self) -> None:
        for name, value in (("theta", self.theta), ("beta", self.beta)):
            if value <= 0:
                raise InputError(f"must be more than 0, not {value:g}", place=name)

    def factor(self, share: np.ndarray) -> np.ndarray:
        """The cost factor of links that carry these shares of all demand."""
        return 1 - self.theta * share**self.beta
