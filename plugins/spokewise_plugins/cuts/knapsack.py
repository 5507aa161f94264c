"""Cuts that price each closed hub by a continuous knapsack."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise_plugins.cuts._two_phase import TwoPhase


@attrs.frozen
class Knapsack(TwoPhase):
    """Price each closed hub's capacity by a knapsack. Of two closed hubs, the less used pays for their route."""

    name: ClassVar[str] = "knapsack"
