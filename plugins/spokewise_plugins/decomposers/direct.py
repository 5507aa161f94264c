"""The extensive form, handed to the MILP solver as it is."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import INF, Context, Decomposer, Fit, Problem, Rows, Search
from spokewise.subproblem import Extensive, check_epigraphs, size_of, too_large

LARGEST = 2e7
"""The most nonzeros, which take the solver about 4 GB."""

EXCLUDED = 1000
"""The most designs that are ruled out one by one."""


@attrs.frozen
class Direct(Decomposer):
    """Solve the design and every block together as one MILP."""

    name: ClassVar[str] = "direct"

    def fit(self, problem: Problem, context: Context) -> Fit:
        if cause := too_large(size_of(problem), LARGEST):
            return Fit.no(f"the MILP would have {cause}")
        return Fit(10)

    def fallback(self, problem: Problem, context: Context) -> Fit:
        return self.fit(problem, context)

    def run(self, search: Search) -> None:
        check_epigraphs(search.problem, self.solver)
        search.seed()
        search.waiting()
        size, whole = 0.0, Extensive.of(search.problem, search.clock)
        largest = whole.coefficients[1]
        for _ in range(3):  # coefficients that drown the incumbent's loss are capped, anew if that has shrunk
            if size or not 0 < 1e5 * search.size < largest:
                self._solve(search, whole)
                if not search.doubted or not 0 < 50 * search.size < largest or 0 < size < 2 * search.size:
                    return
            size, search.doubted = search.size, False
            whole = Extensive.of(search.problem, search.clock, size)
        search.doubt(f"the numbers differ too much in size for {self.solver} to prove a bound")

    def _solve(self, search: Search, whole: Extensive) -> None:
        from spokewise.solver import solve_milp

        design = search.problem.design
        program = first = whole.cleared() if search.problem.discrete and design.binary.all() else whole.program
        while not search.done:
            found = solve_milp(program, self.solver, self.gap / 2, search.clock, search.x)
            search.counts["rounds"] += 1
            if found.status == "unbounded" and search.credible(0.0, *whole.coefficients) > -INF:
                search.unbounded = True
                return
            if found.x is not None:
                x, plans = whole.split(found.x)
                if search.offer(x, plans) > found.value + 0.1 * search.tolerance or not search.gap:
                    search.offer(x)
            if found.bound > search.value + 1e-6 * search.size and program is first:
                return search.doubt(f"{self.solver} claims a bound that a known solution beats")
            search.prove(bound := search.credible(found.bound, *whole.coefficients))
            if search.done or found.status == "stopped":
                return
            if bound < found.bound or found.x is None:
                return search.doubt(f"the numbers differ too much in size for {self.solver} to prove a bound")
            if not design.binary.all() or search.counts["cuts"] >= EXCLUDED:
                return search.doubt("the solver's optimum holds only within its tolerances")
            # The solver's tolerances flattered this design. It has been priced exactly, so it can be left out.
            search.offer(x)
            program = attrs.evolve(program, rows=Rows.stack([program.rows, search.problem.excluding(x)]))
            search.counts["cuts"] += 1
