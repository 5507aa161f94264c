"""Cuts that cover the routes through two closed hubs by a matching."""

from __future__ import annotations

from typing import ClassVar, Literal

import attrs

from spokewise import option
from spokewise_plugins.cuts._two_phase import TwoPhase


@attrs.frozen
class Matching(TwoPhase):
    """Share the routes through two closed hubs between them by a maximum-weight matching for each pair."""

    name: ClassVar[str] = "matching"

    prices: Literal["knapsack", "zero"] = option(
        "knapsack", help="The capacity prices of closed hubs: from their knapsacks (the hybrid), or 0."
    )

    @property
    def rank(self) -> float:
        return 50

    @property
    def closing(self) -> tuple[bool, bool]:
        return self.prices == "knapsack", True
