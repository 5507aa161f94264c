"""Cuts for a block of many scenarios, from one compiled LP whose bases they share."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from spokewise import Block, Clock, Context, CutGenerator, Cuts, Design, Fit, Query, Separator, Weights, option
from spokewise.subproblem import buildable
from spokewise.twostage import COST, ScenarioBlock, kinds

FEWEST, SHRINKAGE = 2000, 3
"""Fewer scenarios are not partitioned, and a partition is given up unless it has this many scenarios to a cell."""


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
        adaptive = (
            self.partition and len(block.family) >= (4 * block.parts if block.integer else FEWEST) and _convex(block)
        )
        return _Scenarios(block, weights[COST], context.clock, block.part if adaptive else None)


class _Scenarios(Separator):
    """Exact cuts from every scenario, and rough ones from an adaptive partition of them (Song and Luedtke).

    The optimum is convex in the random values, so by Jensen's inequality a cell's mean gives a valid cut. Each exact
    round splits the cells by their scenarios' duals, after which the means are exact at that point. Integer
    recourse keeps one cell for each part, as its rough cuts serve only to choose a branch.
    """

    def __init__(self, block: ScenarioBlock, weight: float, clock: Clock, cell: np.ndarray | None) -> None:
        self.block, self.weight, self.clock = block, weight, clock
        self.cell, self.labels = cell, list[np.ndarray]()
        self.means: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def separate(self, query: Query) -> Cuts:
        if query.rough and self.cell is not None and (self.labels or self.means is None):
            self._refine(self.cell)
        members = self.means if query.rough else None
        cuts, label = self.block.cuts(query.point, self.clock, members)
        if members is None and self.cell is not None and not self.block.integer:
            self.labels = [*self.labels[-1:], label]
        return Cuts(self.weight * cuts.constant, cuts.slopes.scaled(self.weight), cuts.part)

    def _refine(self, cell: np.ndarray) -> None:
        block = self.block
        while self.labels:
            label = self.labels.pop().astype(np.float32).view(np.uint32)
            key = cell.astype(np.int64) << 32 | label
            starts = np.flatnonzero(np.append(True, key[1:] != key[:-1]))  # neighbours mostly agree, so sort the runs
            cell = np.repeat(np.unique(key[starts], return_inverse=True)[1], np.diff(starts, append=len(key)))
        if (count := int(cell.max()) + 1) * SHRINKAGE > len(cell):
            self.cell = self.means = None
            return
        weights, part = np.bincount(cell, block.weights), np.zeros(count, np.int64)
        sums = [np.bincount(cell, block.weights * column) for column in block.family.values.T]
        part[cell] = block.part
        self.cell, self.means = cell, ((np.reshape(sums, (len(sums), count)) / weights).T.copy(), weights, part)


def _convex(block: ScenarioBlock) -> bool:
    """Whether the recourse has certain costs and a certain matrix."""
    family = block.family
    kind, place = family.entries()
    columns = np.append(place[kind == kinds.COST], family.program.rows.indices[place[kind == kinds.MATRIX]])
    return bool((columns < block.width).all() and np.isfinite(family.values).all())
