"""A whole Problem as one MILP: the design, every block's recourse, the objective tree and the limits."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise.base.clock import Clock
from spokewise.problem.block import Block, Plan, Recourse, Weights
from spokewise.problem.linear import INF, Builder, Linear, Program, form_rows
from spokewise.problem.problem import CLEARANCE, Problem
from spokewise.problem.terms import unit_of


@attrs.frozen(eq=False)
class Extensive:
    """The extensive form of a problem. Its first columns are the design, and its last rows the finite limits.

    Attributes:
        columns: the program's columns for each block's own variables.
        units: what each of those limit rows has been divided by.
    """

    program: Program
    width: int
    columns: dict[Block, np.ndarray]
    units: np.ndarray

    @classmethod
    def of(cls, problem: Problem, clock: Clock | None = None) -> Extensive:
        """Write out a problem with its first objective. Raises Stopped if the clock expires on the way."""
        design, builder = problem.design, Builder()
        builder.columns(len(design), design.lower, design.upper, design.integer)
        builder.add(design.all_rows())
        written: dict[Block, tuple[Recourse, np.ndarray]] = {}
        for block in problem.directions:
            if clock:
                clock.check()
            recourse = block.recourse()
            own = builder.columns(len(recourse), recourse.lower, recourse.upper, recourse.integer)
            written[block] = recourse, np.concatenate([np.arange(block.width), own])
            builder.add(recourse.rows.remap(written[block][1]))

        def form(block: Block, weights: Weights) -> Linear:
            return written[block][0].cost(weights).remap(written[block][1])

        objective = problem.objective.loss.write(builder, form)
        limits = [limit for limit in problem.limits if limit.value < INF]
        forms = [limit.term.write(builder, form) for limit in limits]
        units = np.array([unit_of([form]) for form in forms])
        builder.add(form_rows(forms, upper=[limit.value for limit in limits]).scaled(1 / units))
        columns = {block: mapped[block.width :] for block, (_, mapped) in written.items()}
        return cls(builder.program(objective), len(design), columns, units)

    def cleared(self, share: float = CLEARANCE) -> Program:
        """The program with each limit loosened by a share of its size, or with a negative one tightened."""
        rows = self.program.rows
        limits = np.arange(len(rows)) >= len(rows) - len(self.units)
        size = np.where(limits, np.maximum(np.abs(rows.upper), 0.1 * rows.largest()), 0.0)
        return attrs.evolve(self.program, rows=attrs.evolve(rows, upper=rows.upper + share * size))

    def split(self, solution: np.ndarray) -> tuple[np.ndarray, dict[Block, Plan]]:
        """The design and each block's plan in a solution of the program."""
        solution = tidy(solution, self.program)
        x = solution[: self.width]
        return x, {block: block.plan_from(x, solution[own]) for block, own in self.columns.items()}


def tidy(solution: np.ndarray, program: Program | Recourse) -> np.ndarray:
    """A solver's solution without its round-off: within bounds, whole where it must be, and 0 where it nearly is."""
    values = np.clip(np.where(program.integer, np.round(solution), solution), program.lower, program.upper)
    return np.where(np.abs(values) < 1e-12, 0.0, values)


def size_of(problem: Problem) -> float:
    """About how many nonzeros the extensive form has."""
    design = problem.design
    return len(design.rows.values) + 2 * len(design) + sum(block.size() for block in problem.directions)
