"""A good design quickly, with no proof."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from spokewise import Context, Decomposer, Fit, Problem, Program, Rows, Search, option


@attrs.frozen
class LocalSearch(Decomposer):
    """Run the model's heuristics, then raise, lower and swap design variables while that helps. It proves nothing."""

    name: ClassVar[str] = "local-search"
    proves: ClassVar[bool] = False

    moves: int = option(5000, help="Stop after this many moves in a row that do not help.", minimum=0)

    def fit(self, problem: Problem, context: Context) -> Fit:
        return Fit(0) if problem.design.integer.any() else Fit.no("the design has no integer variable to move")

    def run(self, search: Search) -> None:
        search.reason = "local search gives no bound"
        search.seed()
        if search.x is None:
            self._first(search)
        design = search.problem.design
        while search.x is not None:
            value, whole = search.value, len(design.leading) == len(design)
            for x in itertools.islice(self._neighbours(search, search.x), self.moves):
                search.clock.check()
                search.counts["moves"] += 1
                search.offer(x) if whole or not search.problem.heuristics else search.improve(x)
                if search.value < value:
                    break
            else:
                return

    def _neighbours(self, search: Search, x: np.ndarray) -> Iterator[np.ndarray]:
        design = search.problem.design
        columns = design.leading if search.problem.heuristics else np.flatnonzero(design.integer)
        columns = search.context.rng("local-search").permutation(columns)
        up, down = columns[x[columns] < design.upper[columns]], columns[x[columns] > design.lower[columns]]
        none = np.empty(0, np.int64)
        for raised, lowered in itertools.product([none, *up], [none, *down]):
            moved = x.copy()
            moved[raised] += 1
            moved[lowered] -= 1
            yield moved

    def _first(self, search: Search) -> None:
        """Try designs that meet the design's own rows, those with the most switched on first."""
        from spokewise.solver import solve_milp

        design = search.problem.design
        rows, rng = design.all_rows(), search.context.rng("local-search", "start")
        for attempt in range(20):
            cost = np.isfinite(design.upper - design.lower) * (rng.random(len(design)) - 1 + attempt / 20)
            program = Program(cost, design.lower, design.upper, design.integer, rows)
            if (x := solve_milp(program, self.solver, 0.05, search.clock).x) is None:
                return
            search.offer(x)
            if search.x is not None:
                return
            rows = Rows.stack([rows, design.no_good(x)]) if design.binary.all() else rows
