"""What the scenarios of one instance share, and the Problem of one scenario or of many together."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import Heuristic, Instance, Objective, OnDesign, Output, Problem, Program, Rows, Search, SolverError
from spokewise.twostage import COST, OUTCOME, WEIGHT, ScenarioBlock, Solvers, StochasticProgram

HINT = "stages"


class Stages:
    """A program with the solvers of its second stage. It travels in the instance's hints, so that it is made once."""

    def __init__(self, instance: Instance) -> None:
        self.program = program = StochasticProgram.of(instance)
        self.arrays = {name: values for name, values in instance.arrays.items() if name not in (OUTCOME, WEIGHT)}
        self.solvers = Solvers(program.second, program.width)
        self.first_cost = OnDesign.of(np.arange(program.width), program.certain_cost)

    @classmethod
    def of(cls, instance: Instance) -> Stages:
        """Those in the hints, unless an array of the program has been replaced since."""
        known = instance.hints.get(HINT)
        if isinstance(known, cls) and all(instance.arrays.get(name) is old for name, old in known.arrays.items()):
            return known
        return cls(instance)

    def block(self, instance: Instance) -> ScenarioBlock:
        """The second stage in the instance's outcome, or in each of several."""
        values, second = np.atleast_2d(instance.arrays[OUTCOME]), self.program.second
        weights = instance.arrays[WEIGHT] if WEIGHT in instance else np.ones(1)
        if values.shape != (len(weights), len(second.positions)) or np.isnan(values).any():
            raise instance.error(OUTCOME, f"must be {len(second.positions)} numbers")
        # One scenario among many borrows the basis of the last. Many keep bases of their own.
        solvers = Solvers(second, self.program.width) if len(values) > 1 else self.solvers
        return ScenarioBlock(attrs.evolve(second, values=values), weights, solvers)

    def problem(self, instance: Instance) -> Problem:
        """The first stage's cost plus the second's."""
        block, sign = self.block(instance), self.program.sign
        goal = {"cost" if sign > 0 else "profit": Objective(self.first_cost + Output(block, COST), sign)}
        return Problem(self.program.design, goal, heuristics=(MeanValue(self.program, block),))


@attrs.frozen(eq=False)
class MeanValue(Heuristic):
    """Offers the design that is best for the mean outcome, if the program is continuous."""

    program: StochasticProgram
    block: ScenarioBlock

    def run(self, search: Search, near: np.ndarray | None) -> None:
        from spokewise.solver import LinearProgram

        design, family, width = search.problem.design, self.block.family, self.program.width
        if near is not None and design.integer.any() and not self.block.integer:
            search.offer(np.where(design.integer, np.ceil(near - 0.3), near))
        if near is not None or family.program.integer.any() or len(design) != width:
            return
        mean = family.at(self.block.weights @ family.values)
        cost = mean.cost + np.append(self.program.certain_cost, np.zeros(len(mean) - width))
        lower, upper = np.append(design.lower, mean.lower[width:]), np.append(design.upper, mean.upper[width:])
        rows = Rows.stack([design.rows, mean.rows.only(mean.rows.values != 0)])
        try:
            found = LinearProgram.of(Program(cost, lower, upper, mean.integer, rows), search.solver).solve(search.clock)
        except SolverError:
            return
        if found.status == "optimal":
            search.offer(np.clip(found.x[:width], design.lower, design.upper))
