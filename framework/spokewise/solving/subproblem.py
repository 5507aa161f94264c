"""A block's recourse as a warm LP in its own variables, with the design moved to the right-hand side."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise.base.clock import Clock
from spokewise.base.errors import Stopped
from spokewise.base.memory import too_large
from spokewise.base.plugin import Fit
from spokewise.problem.block import Block, Weights
from spokewise.problem.extensive import tidy
from spokewise.problem.linear import INF, Program
from spokewise.solver import LpSolution, solve_milp
from spokewise.solver.parametric import ParametricLp
from spokewise.solving.cuts import FEASIBILITY, JOINT, Cuts

LARGEST = 3e7
"""The most nonzeros that a program handed to the solver may have. It takes about 4 GB."""


def buildable(block: Block, rank: float) -> Fit:
    """The fit of a method that needs the block's LP."""
    if cause := too_large(block.size(), LARGEST):
        return Fit.no(f"the block's LP would have {cause}")
    return Fit(rank)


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
        own = own if own.values.all() else own.only(own.values != 0)
        self.program = Program(dense[width:], recourse.lower, recourse.upper, recourse.integer, own, cost.constant)

    @cached_property
    def lp(self) -> ParametricLp:
        """The LP relaxation."""
        return ParametricLp(self.program, self.links, self.solver)

    def relaxed(self, x: np.ndarray, clock: Clock) -> LpSolution:
        """Solve the LP relaxation at a point. Its value leaves out `slope · x`."""
        return self.lp.solve(x, clock)

    def cuts(self, x: np.ndarray, clock: Clock) -> Cuts:
        """One cut for each part that is tight at the point, or feasibility cuts. An unbounded LP has neither.

        Part 0 carries what the outputs take from the design itself, and their constant.
        """
        found = self.relaxed(x, clock)
        if found.status != "infeasible" and not self.lp.strained(found):
            return self._optimality(found)
        duals, reduced, nearly = self.lp.certificate(x, clock)
        rays = self._weigh(duals, reduced, 0.0)
        size = np.maximum(rays.slopes.largest(), np.abs(rays.constant))
        rays = rays.take(broken := np.flatnonzero(rays.at(x) > 1e-11 * size))
        rays = Cuts(rays.constant / size[broken], rays.slopes.scaled(1 / size[broken]), 0 * rays.part + FEASIBILITY)
        return Cuts.join([rays, self._optimality(nearly if nearly and nearly.status == "optimal" else found)])

    def solve(self, x: np.ndarray, clock: Clock) -> tuple[float, np.ndarray | None]:
        """The least value at a design and the block's own variables there. Without them it is inf or -inf."""
        value, y, ended = self.attempt(x, clock, clock)
        if not ended:
            raise Stopped("interrupted" if clock.interrupted else "the time limit was reached")
        return value, y

    def attempt(self, x: np.ndarray, clock: Clock, patience: Clock) -> tuple[float, np.ndarray | None, bool]:
        """`solve`, and whether it ended. Once `patience` expires, a MILP gives the best that it has found, or inf."""
        found = self.relaxed(x, clock)
        status, y, program = str(found.status), found.x, self.program
        if status != "infeasible" and np.abs(y - np.round(y))[program.integer].max(initial=0) > 1e-9:
            fixed = attrs.evolve(program, rows=program.rows.shifted(-self.links.dot(x)))
            whole = solve_milp(fixed, self.solver, 1e-9, patience)
            if whole.x is None:
                return (-INF if whole.status == "unbounded" else INF), None, whole.status != "stopped"
            status, y = whole.status, whole.x
        elif status != "optimal":
            return (-INF if status == "unbounded" else INF), None, True
        y = tidy(y, self.recourse)
        return program.constant + float(program.cost @ y + self.slope @ x[: len(self.slope)]), y, status != "stopped"

    def _optimality(self, found: LpSolution) -> Cuts:
        if found.status != "optimal":
            return Cuts.join()
        cuts = self._weigh(found.duals, found.reduced, 1.0)
        if self.recourse.part is None and self.block.parts > 1:  # the parts are the block's own, and not the LP's
            return attrs.evolve(cuts.take(np.array([0])), part=np.array([JOINT]))
        return cuts

    def _weigh(self, duals: np.ndarray, reduced: np.ndarray, own: float) -> Cuts:
        """The dual objective of each part as a function of the design, plus `own` times the outputs' terms in it."""
        program, layout, parts = self.program, self._layout, self.block.parts
        constant = np.zeros(parts)
        for prices, sides, part in ((duals, program.rows, layout.row), (reduced, program, layout.column)):
            at = np.flatnonzero(prices)
            side = np.where(prices[at] > 0, sides.lower[at], sides.upper[at])
            # A reduced cost presses on an infinite bound only within the solver's tolerance.
            constant += np.bincount(part[at], prices[at] * np.where(np.isfinite(side), side, 0.0), parts)
        constant[0] += own * program.constant
        terms = np.concatenate([-duals[self.links.owner] * self.links.values, own * self.slope])
        values = np.bincount(layout.slot, terms, len(layout.slot_part))
        used = np.flatnonzero(values)
        indptr = np.searchsorted(layout.slot_part[used], np.arange(parts + 1))
        return Cuts.sparse(constant, indptr, layout.slot_column[used], values[used])

    @cached_property
    def _layout(self) -> _Layout:
        rows, width = self.program.rows, max(self.block.width, 1)
        apart = self.recourse.part is not None and self.block.parts > 1
        column = np.asarray(self.recourse.part if apart else np.zeros(len(self.program)), np.int64)
        row = np.zeros(len(rows), np.int64)
        row[rows.owner] = column[rows.indices]
        keys = np.concatenate([row[self.links.owner] * width + self.links.indices, np.arange(len(self.slope))])
        slots, slot = np.unique(keys, return_inverse=True)
        return _Layout(column, row, slot, *np.divmod(slots, width))


@attrs.frozen(eq=False)
class _Layout:
    """The part of each column and row, and the cut coefficient (a slot) to which each link and each slope adds."""

    column: np.ndarray
    row: np.ndarray
    slot: np.ndarray
    slot_part: np.ndarray
    slot_column: np.ndarray
