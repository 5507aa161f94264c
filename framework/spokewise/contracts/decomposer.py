"""The Decomposer hook: solve one single-objective Problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, ClassVar, Literal

import attrs
import numpy as np

from spokewise.base.clock import watching
from spokewise.base.errors import Stopped
from spokewise.base.jit import COMPILING
from spokewise.base.options import option
from spokewise.base.plugin import Fit, Plugin
from spokewise.contracts.fallback import run_with_fallbacks
from spokewise.problem.problem import Outcome, Problem
from spokewise.solving.search import Search

if TYPE_CHECKING:
    from spokewise.solving.context import Context


@attrs.frozen
class Decomposer(Plugin, ABC):
    """Offers designs and proves bounds to a Search, which alone decides whether the outcome is optimal.

    Attributes:
        proves: false for a method that may end with a gap. Optima that define a problem are then left to another.
    """

    proves: ClassVar[bool] = True

    gap: float = option(1e-6, help="Relative gap within which a solution counts as optimal.", minimum=0, maximum=1)
    solver: Literal["cbc", "highs"] = option("cbc", help="The LP and MILP solver. HiGHS stands in for a missing CBC.")

    @abstractmethod
    def fit(self, problem: Problem, context: Context) -> Fit:
        """Say, quickly, whether the problem can be solved and how well."""

    @abstractmethod
    def run(self, search: Search) -> None:
        """Work on `search.problem` until `search.done`. Call `search.clock.check()` at least every second."""

    def fallback(self, problem: Problem, context: Context) -> Fit:
        """Whether, and how well, it stands in for a decomposer whose precision has failed on the problem."""
        return Fit.no("it does not stand in for others")

    def solve_fixed(self, search: Search) -> None:
        """Settle a problem whose design is fixed. A specialist may find the recourse its own way."""
        search.offer(search.problem.design.lower)
        search.prove(np.inf)

    def solve(self, problem: Problem, context: Context, start: Iterable[np.ndarray] = ()) -> Outcome:
        """Solve a problem that fits, beginning from the designs in `start`."""
        search = Search(problem, context, self.gap, self.solver, tuple(start))
        # A kernel that one solve gave up compiling would hold up the next, so only the whole run's clock stops that.
        patient = max(context.clock, context.overall or context.clock, key=lambda clock: clock.left)
        try:
            with watching(patient):
                if (problem.design.lower >= problem.design.upper).all():  # nothing is left to choose
                    self.solve_fixed(search)
                else:
                    run_with_fallbacks(self, search)
        except Stopped as error:
            if str(error) == COMPILING:
                context.emit("note", text=f"{COMPILING.capitalize()}.")
        return search.outcome()
