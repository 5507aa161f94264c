"""The extensive form, handed to the MILP solver as it is."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import Context, Decomposer, Fit, Problem, Rows, Search
from spokewise.subproblem import Extensive, size_of, too_large

LARGEST = 2e7
"""The most nonzeros, which take the solver about 4 GB."""


@attrs.frozen
class Direct(Decomposer):
    """Solve the design and every block together as one MILP."""

    name: ClassVar[str] = "direct"

    def fit(self, problem: Problem, context: Context) -> Fit:
        if cause := too_large(size_of(problem), LARGEST):
            return Fit.no(f"the MILP would have {cause}")
        return Fit(10)

    def run(self, search: Search) -> None:
        from spokewise.solver import solve_milp

        search.seed()
        search.waiting()
        whole = Extensive.of(search.problem, search.clock)
        design = search.problem.design
        program = first = whole.cleared() if search.problem.discrete and design.binary.all() else whole.program
        while not search.done:
            found = solve_milp(program, self.solver, self.gap / 2, search.clock, search.x)
            search.counts["rounds"] += 1
            search.unbounded |= found.status == "unbounded"
            if found.x is not None:
                x, plans = whole.split(found.x)
                if search.offer(x, plans) > found.value + 1e-9 * search.size:
                    search.offer(x)
            if search.x is not None and found.bound > search.value + 1e-6 * search.size and program is first:
                search.reason = f"{self.solver} claims a bound that a known solution beats"
                return
            search.prove(found.bound)
            if found.x is None or found.status != "optimal" or search.done:
                return
            if not design.binary.all():
                search.reason = "the solver's optimum holds only within its tolerances"
                return
            # The solver's tolerances flattered this design. It has been priced exactly, so it can be left out.
            search.offer(x)
            program = attrs.evolve(program, rows=Rows.stack([program.rows, search.problem.excluding(x)]))
            search.counts["cuts"] += 1
