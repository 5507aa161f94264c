"""Designs to start from: the best for a sample of the scenarios, or for their mean."""

from __future__ import annotations

import contextlib

import attrs
import numpy as np

from spokewise import Heuristic, Objective, OnDesign, Output, Problem, Program, Rows, Search, SolverError
from spokewise.twostage import COST, ScenarioBlock, Solvers, StochasticProgram

MANY, SHARE, LARGEST = 400, 16, 500
"""From so many scenarios on, one in so many is sampled, up to so many."""


@attrs.frozen(eq=False)
class Starts(Heuristic):
    """Solves a smaller problem first, and rounds fractional points where pricing them takes only LPs."""

    program: StochasticProgram
    block: ScenarioBlock

    def run(self, search: Search, near: np.ndarray | None) -> None:
        design, block = search.problem.design, self.block
        if near is not None:
            if design.integer.any() and not block.integer:
                search.offer(np.where(design.integer, np.ceil(near - 0.3), near))
            return
        helps = not block.integer or (design.binary.all() and not block.convex)  # else means guide the tree as well
        if search.x is None and len(block.family) >= MANY and helps:
            self._sample(search)
        if search.x is None and not block.family.program.integer.any():
            with contextlib.suppress(SolverError):
                self._mean(search)

    def _sample(self, search: Search) -> None:
        block, count = self.block, min(len(self.block.family) // SHARE, LARGEST)
        picks = np.sort(
            search.context.rng("start").choice(len(block.family), count, p=block.weights / block.weights.sum())
        )
        family = attrs.evolve(block.family, values=block.family.values[picks])
        sample = ScenarioBlock(family, np.full(count, 1 / count), Solvers(family, block.width))
        loss = OnDesign.of(np.arange(block.width), self.program.certain_cost) + Output(sample, COST)
        problem = Problem(search.problem.design, {COST: Objective(loss)}, heuristics=(Starts(self.program, sample),))
        table, clock = {"solver": search.solver, "gap": 1e-4}, search.clock.share(0.25)
        inner = search.context.within("sample", decomposer=table, clock=clock, start=(), listeners=(), memory={})
        if (x := inner.solve(problem).x) is not None:
            search.offer(x)

    def _mean(self, search: Search) -> None:
        from spokewise.solver import LinearProgram

        design, family, width = search.problem.design, self.block.family, self.block.width
        mean = family.at(self.block.weights @ family.values)
        cost = mean.cost + np.append(self.program.certain_cost, np.zeros(len(mean) - width))
        lower, upper = np.append(design.lower, mean.lower[width:]), np.append(design.upper, mean.upper[width:])
        rows = Rows.stack([design.rows, mean.rows.only(mean.rows.values != 0)])
        found = LinearProgram.of(Program(cost, lower, upper, mean.integer, rows), search.solver).solve(search.clock)
        if found.status == "optimal":
            search.offer(np.clip(found.x[:width], design.lower, design.upper))
