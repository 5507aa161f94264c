"""The UncertaintyHandler hook: rewrite the problem of one scenario into a problem over many."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

import attrs
import numpy as np

from spokewise.contracts.base import Plugin
from spokewise.options import option

if TYPE_CHECKING:
    from spokewise.answer import Answer
    from spokewise.block import Block
    from spokewise.context import Context
    from spokewise.instance import Instance
    from spokewise.problem import Outcome, Problem
    from spokewise.study import Stack, Study
    from spokewise.table import Table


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


@attrs.frozen
class Sampler(UncertaintyHandler):
    """An outermost handler that solves the study within it many times, and so gives estimates."""

    depth: ClassVar[int] = 0

    def rewrite(self, inner: Stack, instance: Instance, context: Context) -> Problem:
        return inner(instance)

    @abstractmethod
    def solve(self, study: Study, context: Context) -> Outcome:
        """Choose a design for `study`, which has every handler but this one. Set the outcome's `sign`."""

    @abstractmethod
    def recompute(self, study: Study, x: np.ndarray, fields: Mapping[str, Any], context: Context) -> float:
        """The objective that `solve` reported for the design `x`, as users see it, given the keys of the result."""

    def shown(self, study: Study, fields: Mapping[str, Any], context: Context) -> Study:
        """The study in which the chosen design's recourse is described and saved. The default is the nominal one."""
        return attrs.evolve(study, handlers=(), objectives=None, given={})
