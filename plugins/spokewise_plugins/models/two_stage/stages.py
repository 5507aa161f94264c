"""What the scenarios of one instance share, and the Problem of one scenario or of many together."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import Instance, Objective, OnDesign, Output, Problem
from spokewise.twostage import COST, OUTCOME, WEIGHT, ScenarioBlock, Solvers, StochasticProgram
from spokewise_plugins.models.two_stage.starts import Starts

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
        return Problem(self.program.design, goal, heuristics=(Starts(self.program, block),))
