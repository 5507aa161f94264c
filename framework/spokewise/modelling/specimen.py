"""A tiny, feasible two-stage problem, on which plugins can be tried where no recipe is at hand."""

from __future__ import annotations

import numpy as np

from spokewise.modelling.mipmodel import MatrixBlock
from spokewise.problem.block import Recourse
from spokewise.problem.design import DesignBuilder
from spokewise.problem.linear import Builder, Linear, Rows
from spokewise.problem.problem import Objective, Problem
from spokewise.problem.terms import OnDesign, Output


def specimen() -> Problem:
    """Open some of four plants, and make 10 units in them. The second and third alone are best, at a cost of 43."""
    plants, recourse = DesignBuilder(), Builder(4)
    opened, made = plants.variables("open", 4), recourse.columns(4)
    capacity = np.stack([np.ones(4), -np.array([10.0, 6, 5, 3])], 1)
    recourse.add(Rows.of(np.stack([made, opened], 1), capacity, upper=0), Rows.of(made, lower=10))
    block = MatrixBlock(Recourse.of(recourse, {"cost": Linear.of(made, [3, 1, 2, 4])}), 4)
    return Problem(plants.design(), {"cost": Objective(OnDesign.of(opened, [30, 17, 12, 9]) + Output(block, "cost"))})
