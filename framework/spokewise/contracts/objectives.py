"""The MultiObjective hook: turn several objectives into one solution or a front."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import attrs

from spokewise.base.errors import InputError, suggest
from spokewise.base.options import option
from spokewise.base.plugin import Plugin
from spokewise.problem.problem import Limit, Objective, Outcome, Problem

if TYPE_CHECKING:
    from spokewise.base.table import Table
    from spokewise.solving.context import Context


@attrs.frozen
class MultiObjective(Plugin, ABC):
    """Solves single-objective problems with `context.solve`, as often as it needs."""

    names: tuple[str, ...] = option((), help="The objectives to trade off. Without it, the model's own choice.")
    limits: Mapping[str, float | str] | None = option(
        None, help='The worst value to accept for some of them, by name. For a flow it may be a share: "90%".'
    )

    def wanted(self) -> tuple[str, ...]:
        """The objectives that the options name, in order. Empty leaves the choice to the model."""
        return self.names

    def limited(self, problem: Problem) -> Problem:
        """The problem under the option `limits`."""
        goals, worst = problem.objectives, self.limits or {}
        check_names(worst, problem, "objectives.limits")
        limits = [Limit(goals[name].loss, goals[name].sign * float(value), name) for name, value in worst.items()]
        return attrs.evolve(problem, limits=(*problem.limits, *limits)) if limits else problem

    def prepare(self, problem: Problem, context: Context) -> None:
        """Record facts about the whole problem, such as ideal and nadir, before a given design restricts it."""

    @abstractmethod
    def solve(self, problem: Problem, context: Context) -> Outcome:
        """Return one solution or a front. Each `value` and `bound` is a loss of `self.reported(problem, context)`."""

    def reported(self, problem: Problem, context: Context) -> Objective:
        """What the result calls `objective`. It is the first one, unless the method makes its own from facts."""
        return problem.objective

    def restate(self, problem: Problem, context: Context) -> Mapping[str, Any]:
        """The keys of the result that follow from the options and the facts, for `verify` to compare."""
        return {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        """Short tables for the terminal and the report, from the keys of the result."""
        return []


def check_names(names: Iterable[str], problem: Problem, place: str) -> None:
    """Refuse a name that is not one of the problem's objectives."""
    for name in names:
        if name not in problem.objectives:
            cause = f'"{name}" is not among the objectives in play; {suggest(name, problem.objectives)}'
            raise InputError(cause, place=place)
