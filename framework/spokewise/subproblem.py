"""A block's recourse as a warm LP in its own variables, with the design moved to the right-hand side."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise.block import Block, Weights
from spokewise.clock import Clock
from spokewise.extensive import tidy
from spokewise.linear import INF, Program
from spokewise.solver import LinearProgram, LpSolution, solve_milp

LARGEST = 3e7
"""The most nonzeros that a program handed to the solver may have. It takes about 4 GB."""


class Subproblem:
    """Minimises a weighted sum of one block's outputs at one design after another.

    Attributes:
        program: over the block's own columns, with the right-hand sides of the design 0.
        links: the entries of the block's rows in the design's columns.
        slope: the cost of the design's columns.
    """

    def __init__(self, block: Block, weights: Weights, solver: str = "cbc") -> None:
        self.block, self.solver, self.recourse = block, solver, block.recourse()
        recourse, width = self.recourse, block.width
        cost = recourse.cost(weights)
        dense = cost.dense(width + len(recourse))
        self.slope, self.links = dense[:width], recourse.rows.only(recourse.rows.indices < width)
        own = recourse.rows.remap(np.arange(-width, len(recourse)))
        self.program = Program(dense[width:], recourse.lower, recourse.upper, recourse.integer, own, cost.constant)
        self._shift = np.zeros(len(own))

    @cached_property
    def lp(self) -> LinearProgram:
        """The LP relaxation."""
        return LinearProgram.of(self.program, self.solver)

    def relaxed(self, x: np.ndarray, clock: Clock) -> LpSolution:
        """Solve the LP relaxation at a point. Its value leaves out `slope · x`."""
        shift, rows = self.links.dot(x), self.program.rows
        moved = np.flatnonzero(shift != self._shift)
        self.lp.set_row_bounds(moved, rows.lower[moved] - shift[moved], rows.upper[moved] - shift[moved])
        self._shift = shift
        return self.lp.solve(clock)

    def solve(self, x: np.ndarray, clock: Clock) -> tuple[float, np.ndarray | None]:
        """The least value at a design and the block's own variables there. Without them it is inf or -inf."""
        found = self.relaxed(x, clock)
        status, y, program = found.status, found.x, self.program
        if status != "infeasible" and np.abs(y - np.round(y))[program.integer].max(initial=0) > 1e-9:
            fixed = attrs.evolve(program, rows=program.rows.shifted(-self.links.dot(x)))
            whole = solve_milp(fixed, self.solver, 1e-9, clock)
            if whole.status == "stopped":
                clock.check()
            status, y = whole.status, whole.x if whole.x is not None else y
        if status != "optimal":
            return (-INF if status == "unbounded" else INF), None
        y = tidy(y, self.recourse)
        return program.constant + float(program.cost @ y + self.slope @ x[: len(self.slope)]), y
