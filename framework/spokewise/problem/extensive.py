"""A whole Problem as one MILP: the design, every block's recourse, the objective tree and the limits."""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import numpy as np

from spokewise.base.clock import Clock
from spokewise.problem.block import Block, Plan, Recourse, Weights
from spokewise.problem.linear import INF, Builder, Linear, Program, form_rows
from spokewise.problem.problem import CLEARANCE, Problem
from spokewise.problem.terms import Term, unit_of

CAP, LIMIT_CAP = 20.0, 1e3
"""A coefficient that is so many times an objective's size, or a limit's, tells no more by being larger."""


@attrs.frozen(eq=False)
class Extensive:
    """The extensive form of a problem. Its first columns are the design, and its last rows the finite limits.

    Attributes:
        columns: the program's columns for each block's own variables.
        units: what each of those limit rows has been divided by.
        coefficients: the sizes of a small and of the largest coefficient in the objective, in its units.
        extents: each limit's `Limit.extent`.
    """

    program: Program
    width: int
    columns: dict[Block, np.ndarray]
    units: np.ndarray
    coefficients: tuple[float, float] = (0.0, 0.0)
    extents: np.ndarray | float = 0.0

    @classmethod
    def of(
        cls,
        problem: Problem,
        clock: Clock | None = None,
        size: float = 0.0,
        own: Mapping[Block, Recourse] | None = None,
    ) -> Extensive:
        """Write out a problem with its first objective. Raises Stopped if the clock expires on the way.

        With a `size` for the objective, it is a relaxation in which no coefficient of that is over CAP times as large.
        `own` holds what to write for some blocks in place of their `recourse`. `split` does not apply to those.
        """
        design, builder = problem.design, Builder()
        builder.columns(len(design), design.lower, design.upper, design.integer)
        builder.add(design.all_rows())
        written: dict[Block, tuple[Recourse, np.ndarray]] = {}
        for block in problem.directions:
            if clock:
                clock.check()
            recourse = own[block] if own and block in own else block.recourse()
            added = builder.columns(len(recourse), recourse.lower, recourse.upper, recourse.integer)
            written[block] = recourse, np.concatenate([np.arange(block.width), added])
            builder.add(recourse.rows.remap(written[block][1]))

        lower, upper, integer, _ = builder.finish()
        leaves: list[np.ndarray] = []

        def output(block: Block, weights: Weights) -> Linear:
            return written[block][0].cost(weights).remap(written[block][1])

        def write(term: Term, most: float, cappable: np.ndarray) -> Linear:
            def capped(form: Linear, share: float) -> Linear:
                if share * form.values.max(initial=0) > most > 0:
                    values = np.where(cappable[form.indices], np.minimum(form.values, most / share), form.values)
                    form = attrs.evolve(form, values=values)
                leaves.append(share * np.abs(form.values))
                return form

            return term.write(builder, output, capped)

        objective = write(problem.objective.loss, CAP * size, lower >= 0)
        sizes = np.concatenate(leaves)
        coefficients = (np.quantile(sizes[sizes > 0], 0.1), sizes.max()) if sizes.any() else (0.0, 0.0)
        limits, binary = [limit for limit in problem.limits if limit.value < INF], integer & (lower >= 0) & (upper <= 1)
        forms = [write(limit.term, LIMIT_CAP * limit.extent * problem.discrete, binary) for limit in limits]
        units = np.array([unit_of([form]) for form in forms])
        builder.add(form_rows(forms, upper=[limit.value for limit in limits]).scaled(1 / units))
        columns = {block: mapped[block.width :] for block, (_, mapped) in written.items()}
        return cls(
            builder.program(objective),
            len(design),
            columns,
            units,
            coefficients,
            np.array([one.extent for one in limits]),
        )

    def cleared(self, share: float = CLEARANCE) -> Program:
        """The program with each limit loosened by a share of its size, or with a negative one tightened."""
        rows = self.program.rows
        limits = np.arange(len(rows)) >= len(rows) - len(self.units)
        size = np.where(limits, np.maximum(np.abs(rows.upper), 0.1 * rows.largest()), 0.0)
        size[limits] = np.maximum(size[limits], self.extents / self.units)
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
