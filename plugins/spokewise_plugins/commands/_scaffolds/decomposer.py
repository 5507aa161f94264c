"""A method that solves a Problem."""

from typing import ClassVar

import attrs
import numpy as np

from spokewise import Context, Decomposer, Fit, Frontier, Problem, Search
from spokewise.solver import LinearProgram
from spokewise.subproblem import Extensive, size_of


@attrs.frozen
class MyPlugin(Decomposer):
    """Best-first branch and bound on the design, with bounds from the LP of the extensive form."""

    name: ClassVar[str] = "my-plugin"

    def fit(self, problem: Problem, context: Context) -> Fit:
        if not problem.design.binary.all():
            return Fit.no("the design is not binary")
        return Fit(0) if size_of(problem) < 1e6 else Fit.no("the extensive form is too large")

    def run(self, search: Search) -> None:
        search.seed()
        design = search.problem.design
        lp = LinearProgram.of(Extensive.of(search.problem, search.clock).program, self.solver)
        nodes: Frontier[tuple[np.ndarray, np.ndarray]] = Frontier(search)
        nodes.push(-np.inf, (design.lower, design.upper))
        for _, (lower, upper) in nodes:
            if (lower > upper).any():
                continue
            if (lower == upper).all():
                search.offer(lower)
                continue
            lp.set_bounds(np.arange(len(design)), lower, upper)
            found = lp.solve(search.clock)
            if found.status == "infeasible":
                continue
            x = found.x[: len(design)]
            search.offer(np.round(x))
            column = np.argmax(np.where(lower < upper, 1 - np.abs(x - 0.5), -1))
            for value in (0.0, 1.0):
                fixed = np.arange(len(design)) == column
                nodes.push(found.value, (np.where(fixed, value, lower), np.where(fixed, value, upper)))
