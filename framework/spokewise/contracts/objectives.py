"""The MultiObjective hook: turn several objectives into one solution or a front."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs

from spokewise.contracts.base import Plugin
from spokewise.options import option
from spokewise.problem import Objective, Outcome, Problem

if TYPE_CHECKING:
    from spokewise.context import Context
    from spokewise.table import Table


@attrs.frozen
class MultiObjective(Plugin, ABC):
    """Solves single-objective problems with `context.solve`, as often as it needs."""

    names: tuple[str, ...] = option((), help="The objectives to trade off. Without it, the model's own choice.")

    def wanted(self) -> tuple[str, ...]:
        """The objectives that the options name, in order. Empty leaves the choice to the model."""
        return self.names

    def prepare(self, problem: Problem, context: Context) -> None:
        """Record facts about the whole problem, such as ideal and nadir, before a given design restricts it."""

    @abstractmethod
    def solve(self, problem: Problem, context: Context) -> Outcome:
        """Return one solution or a front. Each `value` and `bound` is a loss of `self.reported(problem, context)`."""

    def reported(self, problem: Problem, context: Context) -> Objective:
        """What the result calls `objective`. It is the first one, unless the method makes its own from facts."""
        return problem.objective

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        """Short tables for the terminal and the report, from the keys of the result."""
        return []
