"""The UncertaintyHandler hook: rewrite the problem of one scenario into a problem over many."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

import attrs
import numpy as np

from spokewise.base.boundary import returned
from spokewise.base.clock import watching
from spokewise.base.options import option
from spokewise.base.plugin import Plugin
from spokewise.contracts.faults import problem_fault
from spokewise.problem.problem import Problem

if TYPE_CHECKING:
    from spokewise.base.table import Table
    from spokewise.contracts.answer import Answer
    from spokewise.contracts.model import Model
    from spokewise.data.instance import Instance
    from spokewise.problem.block import Block
    from spokewise.solving.context import Context


@runtime_checkable
class Averages(Protocol):
    """A Model for which scenarios that differ only in certain arrays may be replaced by their mean."""

    def linear_in(self, instance: Instance) -> Collection[str]:
        """The arrays that no constraint depends on, and in which each objective is jointly linear at every design."""


@runtime_checkable
class Unreliable(Protocol):
    """A block that is the mean of another over independent failures of design variables."""

    @property
    def block(self) -> Block:
        """The block in which nothing fails."""

    @property
    def uptime(self) -> np.ndarray:
        """The chance that each design variable stays on."""


@attrs.frozen
class UncertaintyHandler(Plugin, ABC):
    """Rewrites one objective at a time. Handlers that meet the same scenario share its blocks.

    Attributes:
        depth: a handler may not stand outside one of lower depth. Samplers have 0, scenario handlers 1, budgets 2.
    """

    depth: ClassVar[int] = 1

    objective: str | None = option(None, help="The one objective to act on. Without it, all.")
    of: str | None = option(None, help="Makes `objective` the name of a new objective: this one under this handler.")

    @abstractmethod
    def rewrite(self, inner: Stack, instance: Instance, context: Context) -> Problem:
        """Return the single-objective problem under uncertainty. `inner(instance)` is that of the handlers within.

        What has to be solved on the way, such as an optimum in hindsight, goes through `context.fact`.
        """

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        """Keys for the result file. They must follow from the answer alone, as `verify` recomputes them."""
        return {}

    def extras(self, answer: Answer, context: Context) -> Mapping[str, Any]:
        """Keys for the result file that take further solves, such as the value of the stochastic solution."""
        return {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        """Short tables for the terminal and the report, from the keys of the result."""
        return []


@attrs.frozen(eq=False)
class Stack:
    """The handlers within one handler, around the model, for one objective. Call it on a scenario.

    Attributes:
        study: the `Study` that holds the handlers.
    """

    study: Any
    handlers: tuple[UncertaintyHandler, ...]
    objective: str
    context: Context

    @property
    def model(self) -> Model:
        """The model at the bottom."""
        return self.study.model

    def __call__(self, instance: Instance) -> Problem:
        if self.handlers:
            handler, inner = self.handlers[0], attrs.evolve(self, handlers=self.handlers[1:])
            return returned(handler, "rewrite", handler.rewrite(inner, instance, self.context), Problem, problem_fault)
        self.context.clock.check()
        with watching(self.context.clock):
            problem = self.study.formulate(instance)
        self.study.leaves.setdefault(instance.case, (instance, problem))
        return problem.only(self.objective)
