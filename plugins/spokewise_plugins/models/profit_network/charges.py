"""What a network costs apart from the transport at a constant discount."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise import InputError, Linear, option
from spokewise_plugins.hubs.blocks.backbone import Columns


@attrs.frozen(eq=False, slots=False)
class Charges:
    """The fixed cost of each hub, link and direct link."""

    on_hubs: Linear
    link: np.ndarray
    direct: np.ndarray

    @cached_property
    def hub(self) -> np.ndarray:
        """What each hub adds."""
        return self.on_hubs.dense(len(self.link))

    def form(self, columns: Columns) -> Linear:
        """All of them, over the design."""
        direct = [] if columns.direct is None else [Linear.of(columns.direct, self.direct)]
        return Linear.combine((1.0, form) for form in (self.on_hubs, Linear.of(columns.link, self.link), *direct))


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
