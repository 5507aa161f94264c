"""The objective in the worst scenario."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import attrs

from spokewise import Context, Instance, Maximum, Objective, Problem, Stack, Term, option
from spokewise_plugins.uncertainty._scenarios import ScenarioHandler


@attrs.frozen
class WorstCase(ScenarioHandler):
    """Optimise the objective in the worst scenario of a list, however unlikely that is.

    Below, a hub in the north costs 4, or 30 one time in ten, and a hub in the south always costs 10.

    >>> from spokewise import Recipe, solve
    >>> usual, rare = {"probability": 0.9, "flow": [[10, 0], [0, 4]]}, {"probability": 0.1, "flow": [[10, 0], [0, 30]]}
    >>> data = {"names": ["North", "South"], "distance": [[0, 0.5], [0.5, 0]], "scenarios": [usual, rare]}
    >>> handler = {"use": "worst-case"}
    >>> result = solve(Recipe(data, {"use": "hub-median", "hubs": 1}, uncertainty=handler), workers=1)
    >>> result.hubs, round(result.objective, 6)
    (['South'], 10.0)
    """

    name: ClassVar[str] = "worst-case"
    title: ClassVar[str] = "Worst-case"

    recourse: bool = option(True, help="Whether the recourse, such as the routing, may differ between the scenarios.")

    def rewrite(self, inner: Stack, instance: Instance, context: Context) -> Problem:
        branches = self.branches(inner, instance)
        first = branches[0].problem
        worst = self.largest([branch.problem.objective.loss for branch in branches], inner, len(first.design))
        return self.joined(inner, instance, branches, Objective(worst, first.objective.sign))

    def largest(self, terms: Sequence[Term], inner: Stack, width: int) -> Term:
        """The largest of the terms, under one recourse if the options say so."""
        if self.recourse:
            return Maximum(terms) if terms[1:] else terms[0]
        from spokewise_plugins.uncertainty._shared import largest_of

        return largest_of(terms, inner, width)
