"""The Model hook: from an Instance to a Problem, and from a solution to what a planner reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Set
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from spokewise.base.errors import InputError, suggest
from spokewise.base.plugin import Plugin

if TYPE_CHECKING:
    from spokewise.base.table import Table
    from spokewise.contracts.answer import Answer
    from spokewise.data.instance import Array, Instance, Scenario
    from spokewise.data.reader import Cells
    from spokewise.problem.design import Design
    from spokewise.problem.problem import Problem
    from spokewise.solving.context import Context


class Model(Plugin, ABC):
    """A function from Instance to Problem. Only `formulate` is required.

    Attributes:
        arrays: the arrays that the model reads. `[data]` accepts these names.
        goals: the objectives that `[objectives]` trades off unless it names others. Empty means all.
    """

    arrays: ClassVar[Mapping[str, Array]] = {}
    goals: ClassVar[tuple[str, ...]] = ()

    @property
    def reads(self) -> Mapping[str, Array]:
        """`arrays`, and those of the model's features if it has any."""
        return self.arrays

    @abstractmethod
    def formulate(self, instance: Instance) -> Problem:
        """State the problem. Called once for each scenario, it must give the same design variables each time."""

    def varied(self, nominal: Problem, instance: Instance, changed: Set[str]) -> Problem | None:
        """A scenario's problem from the nominal one, given the arrays that differ, if that is quicker than `formulate`.

        It counts only in the class that defines it, as a subclass may state another problem.
        """
        return None

    def prepare(self, instance: Instance, rng: np.random.Generator) -> Instance:
        """Complete the instance, once, before anything else sees it. Generators draw their arrays here."""
        return instance

    def defaults(self, instance: Instance) -> Mapping[str, Any]:
        """The `uncertainty` and `objectives` tables to use where the recipe has none."""
        return {}

    def warnings(self, instance: Instance) -> list[str]:
        """Warnings about data or options that make the question empty. They become notes of the result."""
        return []

    def sample(self, instance: Instance, count: int, rng: np.random.Generator) -> list[Scenario] | None:
        """Equally likely scenarios from the model's own generator, or None if it has none."""
        return None

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        """The entries of an array that a budget of uncertainty may move, or None if there are none.

        An entry is 1 where a rise hurts, -1 where a fall hurts, and 0 where it is certain.
        The array must enter nothing but the outputs, and those linearly.
        """
        return None

    def settle(
        self, instance: Instance, given: Mapping[str, Any], read: Callable[[str, Any], Cells]
    ) -> tuple[Model, Mapping[str, Any]]:
        """The model that prices `[given]`, and that table as plain data, which the result saves.

        It is called before `prepare`. `read` takes a dotted key and its value, a file or a frame, and gives the cells.
        """
        return self, given

    def restrict(self, instance: Instance, design: Design, given: Mapping[str, Any]) -> Design:
        """Fix what the recipe's `[given]` table fixes. By default it holds values for families of design variables."""
        for name, values in given.items():
            if name not in design.groups:
                raise InputError(f"no such variables; {suggest(name, design.groups)}", place=f"given.{name}")
            try:
                design = design.fix(design[name], np.broadcast_to(np.asarray(values, float), design[name].shape))
            except (TypeError, ValueError):
                raise InputError(f"must be {design[name].size} numbers", place=f"given.{name}") from None
        return design

    def total(self, instance: Instance, objective: str) -> float | None:
        """The whole of which an objective is a part, so that its limit may be a share such as "90%". None if none."""
        return None

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        """Keys for the result file. They must follow from the answer alone, as `verify` recomputes them."""
        return {"variables": {name: answer.x[columns] for name, columns in answer.problem.design.groups.items()}}

    def extras(self, answer: Answer, context: Context) -> Mapping[str, Any]:
        """Keys for the result file that take further solves."""
        return {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        """Short tables for the terminal and the report, from the keys of the result."""
        return []

    def details(self, answer: Answer) -> Mapping[str, Table]:
        """Long tables for export, such as every route, by file name."""
        return {}

    def diagnose(self, instance: Instance) -> str | None:
        """Why the problem has no solution, in the user's terms. Called once it has been proven infeasible."""
        return None

    def diagnose_given(self, instance: Instance, given: Mapping[str, Any]) -> str:
        """The same, for a problem that the recipe's `[given]` table restricts."""
        return self.diagnose(instance) or "no solution fits the given design"
