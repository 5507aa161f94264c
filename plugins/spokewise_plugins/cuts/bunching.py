"""Cuts for a block of many scenarios, from one compiled LP whose bases they share."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from spokewise import Block, Clock, Context, CutGenerator, Cuts, Design, Fit, Query, Separator, Weights, option
from spokewise.subproblem import buildable
from spokewise.twostage import COST, ScenarioBlock

FEWEST, SHRINKAGE = 2000, 3
"""Fewer scenarios are not partitioned, and a partition is given up unless it has this many scenarios to a cell."""

FIRST_CELLS, PATIENCE = 2, 8
"""Under integer recourse a part begins with so many cells, which double after every so many exact rounds."""


@attrs.frozen
class Bunching(CutGenerator):
    """Cuts for the scenarios of a two-stage program. A scenario starts from the basis of the one before it."""

    name: ClassVar[str] = "bunching"

    partition: bool = option(True, help="Whether rough cuts may come from the means of scenarios with equal duals.")

    def fit(self, block: Block) -> Fit:
        if not isinstance(block, ScenarioBlock):
            return Fit.no("the block is not made of the scenarios of a two-stage program")
        return buildable(attrs.evolve(block, family=attrs.evolve(block.family, values=block.family.values[:1])), 40)

    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        assert isinstance(block, ScenarioBlock)
        block.solvers.solver, block.solvers.batch.workers = context.solver, context.workers
        if weights.get(COST, 0.0) <= 0:
            return context.registry.make("cuts", {"use": "classic"}, "").separator(block, weights, design, context)
        many = len(block.family) >= (SHRINKAGE * FIRST_CELLS * block.parts if block.integer else FEWEST)
        return _Scenarios(block, weights[COST], context.clock, self.partition and many and block.convex)


class _Scenarios(Separator):
    """Exact cuts from every scenario, and rough ones from an adaptive partition of them (Song and Luedtke).

    The optimum is convex in the random values, so by Jensen's inequality a cell's mean gives a valid cut. Each exact
    round splits the cells by their scenarios' duals, after which the means are exact at that point. Under integer
    recourse rough cuts serve only to choose a branch, so a few cells do, each of scenarios with like optima.
    """

    def __init__(self, block: ScenarioBlock, weight: float, clock: Clock, partition: bool) -> None:
        self.block, self.weight, self.clock = block, weight, clock
        self.cell, self.labels, self.rounds = block.part if partition else None, list[np.ndarray](), 0
        self.means: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def separate(self, query: Query) -> Cuts:
        if query.rough and self.cell is not None and (self.labels or self.means is None):
            self._average(self._by_optima() if self.block.integer and self.labels else self._by_duals(self.cell))
        members = self.means if query.rough else None
        cuts, label = self.block.cuts(query.point, self.clock, members)
        if members is None and self.cell is not None:
            self.labels, self.rounds = [*self.labels[-1:], label], self.rounds + 1
        return Cuts(self.weight * cuts.constant, cuts.slopes.scaled(self.weight), cuts.part)

    def _by_duals(self, cell: np.ndarray) -> np.ndarray:
        while self.labels:
            label = self.labels.pop().astype(np.float32).view(np.uint32)
            key = cell.astype(np.int64) << 32 | label
            starts = np.flatnonzero(np.append(True, key[1:] != key[:-1]))  # neighbours mostly agree, so sort the runs
            cell = np.repeat(np.unique(key[starts], return_inverse=True)[1], np.diff(starts, append=len(key)))
        return cell

    def _by_optima(self) -> np.ndarray:
        """Equal shares of each part, in the order of the optima in the last exact round."""
        optima, self.labels, part = self.labels[-1], [], self.block.part
        cells, sizes = FIRST_CELLS << min(self.rounds // PATIENCE, 20), np.bincount(part)
        rank = np.argsort(np.lexsort((optima, part))) - (np.cumsum(sizes) - sizes)[part]
        return np.unique(part * cells + rank * cells // sizes[part], return_inverse=True)[1]

    def _average(self, cell: np.ndarray) -> None:
        block = self.block
        if (count := int(cell.max()) + 1) * SHRINKAGE > len(cell):
            self.cell = self.means = None
            return
        weights, part = np.bincount(cell, block.weights), np.zeros(count, np.int64)
        sums = [np.bincount(cell, block.weights * column) for column in block.family.values.T]
        part[cell] = block.part
        self.cell, self.means = cell, ((np.reshape(sums, (len(sums), count)) / weights).T.copy(), weights, part)
