"""Conditional value at risk (CVaR)."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import Context, CVaR, InputError, Instance, Objective, Problem, Stack, Sum, option
from spokewise_plugins.uncertainty._scenarios import ScenarioHandler


@attrs.frozen
class ConditionalValueAtRisk(ScenarioHandler):
    """Optimise the mean over the worst scenarios, or a mix of that and the mean over all.

    Below, a hub in the north costs 4, or 30 one time in ten, and a hub in the south always costs 10.
    The worse half of the north's outcomes has the mean (0.1 · 30 + 0.4 · 4) / 0.5.

    >>> from spokewise import Recipe, solve
    >>> usual, rare = {"probability": 0.9, "flow": [[10, 0], [0, 4]]}, {"probability": 0.1, "flow": [[10, 0], [0, 30]]}
    >>> data = {"names": ["North", "South"], "distance": [[0, 0.5], [0.5, 0]], "scenarios": [usual, rare]}
    >>> handler = {"use": "cvar", "alpha": 0.5}
    >>> result = solve(Recipe(data, {"use": "hub-median", "hubs": 1}, uncertainty=handler), workers=1)
    >>> result.hubs, round(result.objective, 6)
    (['North'], 9.2)
    """

    name: ClassVar[str] = "cvar"
    title: ClassVar[str] = "CVaR of"

    alpha: float = option(
        0.9, help="The worst scenarios are those in the last 1 - alpha of the probability.", minimum=0
    )
    weight: float = option(1.0, help="The weight of the CVaR. The mean has the rest.", minimum=0, maximum=1)

    def __attrs_post_init__(self) -> None:
        if self.alpha >= 1:
            raise InputError(f"must be below 1, not {self.alpha:g}; the limit is the handler worst-case", place="alpha")

    def rewrite(self, inner: Stack, instance: Instance, context: Context) -> Problem:
        branches = self.branches(inner, instance, likely=True)
        losses, chances = [b.problem.objective.loss for b in branches], [b.probability for b in branches]
        weight = self.weight if self.alpha and branches[1:] else 0.0
        mix = Sum([CVaR(losses, chances, self.alpha), Sum(losses, chances)], [weight, 1 - weight])
        return self.joined(inner, instance, branches, Objective(mix, branches[0].problem.objective.sign))
