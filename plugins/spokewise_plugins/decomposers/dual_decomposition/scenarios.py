"""Each scenario as a MILP of its own, with a copy of the design."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spokewise import INF, Linear, Program, Rows, Search
from spokewise.twostage import COST, Family, ScenarioBlock, Solvers, kinds


class Scenarios:
    """The loss is the mean, by `chances`, of the scenarios' objectives at one design."""

    def __init__(self, search: Search) -> None:
        design, self.clock = search.problem.design, search.clock
        self.width, own, rows = len(design), search.problem.objective.loss.flat.design, design.all_rows()
        members = list(_members(search))
        total, groups = sum(weight for weight, _ in members), dict[bytes, list[tuple[float, Program]]]()
        for weight, one in members:
            integer = np.append(design.integer, one.integer[self.width :])
            cost, constant = total * one.cost + own.dense(len(one)), total * one.constant + own.constant
            lower, upper = (
                np.append(design.lower, one.lower[self.width :]),
                np.append(design.upper, one.upper[self.width :]),
            )
            program = Program(cost, lower, upper, integer, Rows.stack([rows, one.rows]), constant)
            groups.setdefault(np.trim_zeros(integer, "b").tobytes(), []).append((weight / total, program))
        self.chances = np.array([chance for group in groups.values() for chance, _ in group])
        self.families, costs = [], []
        for group in groups.values():
            family = Family.of([program for _, program in group])
            assert family is not None
            costs.append(family.spelt_out(kinds.COST, slice(None))[:, : self.width])
            for kind in (kinds.COST, kinds.LOWER, kinds.UPPER):  # these become the last of the values
                family = family.varying(kind, np.arange(self.width), costs[-1])
            solvers = Solvers(family, 0)
            solvers.solver, solvers.batch.workers = search.solver, search.context.workers
            self.families.append((family, solvers))
        self.costs = np.vstack(costs)

    def solve(
        self, prices: np.ndarray, lower: np.ndarray, upper: np.ndarray, known: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each scenario's optimum within the bounds when it also pays `prices · design`, and its design.

        `known` holds a value and a design for each scenario to beat. The value may be inf.
        """
        cutoffs = known[0] - 1e-9 * np.abs(np.where(known[0] < INF, known[0], 0.0))
        ends = np.tile(np.append(lower, upper), (len(prices), 1))
        moving, first, values, designs = np.hstack([self.costs + prices, ends]), 0, [], []
        for family, solvers in self.families:
            own, block = slice(first, first + len(family)), ScenarioBlock(family, np.ones(len(family)), solvers)
            family.values[:, -3 * self.width :] = moving[own]
            found, solutions = block.optima(np.empty(0), self.clock, cutoffs[own])
            values.append(found)
            designs.append(solutions[:, : self.width])
            first += len(family)
        least = np.concatenate(values)
        chosen = np.where((least < known[0])[:, None], np.vstack(designs), known[1])
        return np.minimum(least, known[0]), np.clip(chosen, lower, upper)


def _members(search: Search) -> Iterator[tuple[float, Program]]:
    """Each scenario's weight, and its recourse over the design's columns and its own."""
    width = len(search.problem.design)
    for block, weights in search.problem.objective.loss.flat.blocks.items():
        search.clock.check()
        if isinstance(block, ScenarioBlock) and block.width == width and weights.get(COST, 0) > 0:
            yield from ((weights[COST] * share, block.family.member(s)) for s, share in enumerate(block.weights))
            continue
        recourse, length = block.recourse(), max(map(abs, weights.values()), default=0.0) or 1.0
        columns = np.append(np.arange(block.width), width + np.arange(len(recourse)))
        cost = Linear.combine([(1 / length, recourse.cost(weights).remap(columns))])
        sides = (
            np.append(np.zeros(width, one.dtype), one) for one in (recourse.lower, recourse.upper, recourse.integer)
        )
        yield length, Program(cost.dense(width + len(recourse)), *sides, recourse.rows.remap(columns), cost.constant)  # type: ignore[call-arg, arg-type]
