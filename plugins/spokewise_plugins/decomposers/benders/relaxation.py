"""The master with its cuts and global bounds: everything that the two kinds of search share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise import INF, Cuts, Frontier, Program, Rows, Search
from spokewise_plugins.decomposers.benders.cut_groups import WIDE, Grouping, sparsified
from spokewise_plugins.decomposers.benders.first_order import FirstOrderMaster
from spokewise_plugins.decomposers.benders.formulation import STEEPEST, Formulation
from spokewise_plugins.decomposers.benders.in_out import BestPoint, LastPoint, MovingAverage, TowardsIncumbent
from spokewise_plugins.decomposers.benders.initial_cuts import initial_rounds
from spokewise_plugins.decomposers.benders.master import POOL_SIZE, VIOLATED, Master, Point
from spokewise_plugins.decomposers.benders.rounding import Knapsacks
from spokewise_plugins.decomposers.benders.separation import Round, Separation

if TYPE_CHECKING:
    from spokewise_plugins.decomposers.benders import Benders

HUGE = 1e7
"""A cut is huge from this constant on, in the master's units, in which the objective is about 1e4."""

LARGE, SMALL = 2000, 500
"""With so many allocations PDHG is faster than the simplex method, until so few are left beside those of a design."""


class Relaxation:
    """A lower estimate of the problem that cuts make tighter.

    Attributes:
        lower, upper: the bounds of the master's columns that hold for every design still in question.
        lp_upper_bound: the least objective at a point where cuts were made. Cuts cannot lift the LP above it.
    """

    def __init__(self, options: Benders, search: Search, separation: Separation, frontier: Frontier) -> None:
        self.options, self.search, self.separation, self.frontier = options, search, separation, frontier
        self.design, self.size, problem = separation.design, len(separation.design), search.problem
        problem = problem if self.design is problem.design else attrs.evolve(problem, design=self.design)
        self.formulation = Formulation(problem, options.aggregation)
        self.groupings = self.formulation.groupings
        hints = [heuristic.centre(self.design) for heuristic in search.problem.heuristics]
        hint = next((np.clip(hint, self.design.lower, self.design.upper) for hint in hints if hint is not None), None)
        kind = TowardsIncumbent if hint is not None else BestPoint if separation.tuned else MovingAverage
        points = [hint, None if kind is BestPoint else separation.interior] if options.stabilise else []
        remembered, rounds = separation.remembered(), initial_rounds(separation, self.groupings, [*points, search.x])
        last = rounds[-1]
        first = {grouping: grouping.sum(last.cuts, last.point) for grouping in self.groupings}
        program = self.formulation.program(first, last.point, search.size)
        self.scale, self.lower, self.upper = self.formulation.scale, program.lower, program.upper
        self.design.propagate(self.lower, self.upper)
        program = attrs.evolve(program, lower=self.lower, upper=self.upper)
        start = last.point * (np.count_nonzero(last.point) < 3000) if search.x is None else search.x
        self.master = self._new_master(program, start)
        self.centre, self._rough_centre, self._excluded = kind(last.point), LastPoint(last.point), b""
        self.binary = np.append(self.design.integer, np.zeros(len(program) - self.size, bool))
        self.binary &= self.upper - self.lower == 1
        self.lp_upper_bound, self._best = INF, last.point
        self._live = int(np.count_nonzero(self.upper))
        self.knapsacks = Knapsacks(self.design)
        for found in remembered:
            self.add(found, None, active=False)
        for found in rounds:
            self.add(found, None)
        for point in separation.points if options.heuristics and not remembered else ():
            if (point >= self.design.lower).all() and (point <= self.design.upper).all():
                self.add(separation.at(point, self.upper, rough=True), None)

    def _new_master(self, program: Program, start: np.ndarray) -> Master:
        """By default PDHG takes a master with very many allocations, or with many tuned cuts over many variables."""
        method, parent = self.options.lp, self.design.parent
        arguments = program, parent, self.search.solver, self.search.clock, start
        dense = self.separation.tuned and min(self.size, len(program) - self.size) > WIDE
        if method == "pdhg" or (method == "auto" and (dense or np.count_nonzero(parent >= 0) > LARGE)):
            return FirstOrderMaster(*arguments, large=int(SMALL + np.count_nonzero(start)) if method == "auto" else 0)
        return Master(*arguments)

    @property
    def cutoff(self) -> float:
        """The search's cutoff, in the master's units."""
        return self.search.cutoff * self.scale

    @property
    def out_of_scale(self) -> bool:
        """Whether the incumbent's size is far from that for which the master is scaled."""
        return self.search.size > 0 and not 1 <= self.search.size * self.scale <= 1e8

    def fix(self, point: Point, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Fix, in place, the variables whose other value would lift the bound past the cutoff, and return them."""
        gap = self.cutoff - point.bound
        if self.options.fixing == "none" or not 0 < gap < INF:
            return np.empty(0, np.int64)
        penalty = np.maximum(point.up, point.down)
        fixed = np.flatnonzero((penalty >= gap) & self.binary & (lower < upper))
        if len(fixed):
            self.frontier.discard(max(self.search.cutoff, (point.bound + penalty[fixed].min()) / self.scale))
            low = point.up[fixed] >= gap
            upper[fixed[low]] = lower[fixed[low]]
            lower[fixed[~low]] = upper[fixed[~low]]
            self.design.propagate(lower, upper)
        return fixed

    def purge(self, patience: int) -> None:
        """Keep the LP and the pool small."""
        self.master.purge(self.upper, patience)
        live = int(np.count_nonzero(self.upper))
        if self.master.pool.size > POOL_SIZE or (live < 0.7 * self._live and self.master.pool.size > 50_000):
            self.master.shrink((self.upper != 0) | (self.lower != 0))
            self._live = live

    def cut(self, x: np.ndarray, stabilise: float = 0.0, rough: bool = False) -> int:
        """Add cuts that the master's solution `x` violates, first from a point nearer the centre. Return how many."""
        own, separation = np.where(np.abs(x[: self.size]) < 1e-9, 0.0, x[: self.size]), self.separation
        rounded = self._round(own)
        if stabilise:
            best = (
                self._best
                if isinstance(self.centre, BestPoint) and self.lp_upper_bound < self.cutoff
                else self.search.x
            )
            point = self.centre.towards(own, best, self.upper[: self.size], stabilise)
            if count := self.add(separation.at(point, self.upper, self.centre.point, rough), x):
                return count
        return rounded + self.add(separation.at(own, self.upper, self.centre.point, rough), x)

    def cut_near(self, x: np.ndarray, stabilise: float) -> int:
        """Add rough cuts that a rough solution `x` violates. Return how many.

        Such a point may break the design's rows, so the objective there says nothing about the LP's.
        """
        upper = self.upper[: self.size]
        own = np.where(np.abs(x[: self.size]) < 1e-3, 0.0, np.minimum(x[: self.size], upper))
        point = self._rough_centre.towards(own, None, upper, stabilise) if stabilise else own
        count = self._round(own) + self.add(self.separation.at(point, self.upper, None, rough=True), x)
        self.lp_upper_bound = INF
        return count

    def _round(self, x: np.ndarray) -> int:
        """Add mixed-integer rounding cuts, and return how many."""
        if len(rounded := self.knapsacks.cuts(x)):
            self.master.add(sparsified(rounded, self.lower, self.upper), True)
            self.search.counts["rounding cuts"] += len(rounded)
        return len(rounded)

    def add(self, found: Round, x: np.ndarray | None, active: bool = True) -> int:
        """Add those of a round's cuts that `x` violates, or all without it. Return how many."""
        batches, rows = [], found.feasibility()
        if len(rows):
            self.knapsacks.note(rows)
            keep = np.arange(len(rows)) if x is None else np.flatnonzero(rows.lower - rows.dot(x) > VIOLATED)
            batches.append((rows.take(keep), True))
        sums = {grouping: grouping.sum(found.cuts, found.point) for grouping in self.groupings}
        feasible = x is not None and not (rows.dot(found.point) < rows.lower - VIOLATED).any()
        known = feasible and all(cuts.exact for cuts in found.cuts.values())
        if known and (value := self._value(found.point, sums)) < self.lp_upper_bound:
            self.lp_upper_bound, self._best = value, found.point
        for grouping, cuts in sums.items():
            if x is not None and len(cuts):
                excess = cuts.at(x) / grouping.unit - grouping.estimates(x)[cuts.part]
                keep = np.flatnonzero(excess > max(VIOLATED, 0.02 * np.maximum(excess, 0).mean()))
                cuts = cuts if len(keep) == len(cuts) else cuts.take(keep)
            batches.append((self._guarded(grouping.rows(cuts)), bool(self.formulation.limits)))
        for hard in (True, False):
            if len(rows := Rows.stack(rows for rows, kind in batches if kind == hard)):
                self.master.add(sparsified(rows, self.lower, self.upper), hard, active)
        count = sum(len(rows) for rows, _ in batches)
        self.search.counts["cuts" if active else "cuts reused"] += count
        return count

    def exclude(self, x: np.ndarray) -> None:
        """Cut off a binary design that has been priced exactly, where the blocks' LP cuts do not.

        Integer blocks get Laporte and Louveaux's integer L-shaped cut. If that does not do it, a no-good row does.
        """
        own, search = np.round(x[: self.size]), self.search
        distance, added = self.design.no_good(own), 0  # at least 1, but 0 at this design
        for grouping in self.groupings:
            if any(block.integer for block, _ in grouping.keys):
                value = grouping.weights @ [search.pricer.least(block, dict(way), own) for block, way in grouping.keys]
                if grouping.estimates(x)[: grouping.groups].sum() + 1e-3 < value / grouping.unit < INF:
                    drop = max(value - grouping.least, 0) / grouping.unit
                    estimates = Rows.of(grouping.first + np.arange(grouping.groups))
                    row = attrs.evolve(distance, values=drop * distance.values).beside(estimates)
                    row = attrs.evolve(row, lower=value / grouping.unit + drop * (distance.lower - 1))
                    self.master.add(row, bool(self.formulation.limits))
                    search.counts["integer cuts"] += 1
                    added += 1
        if not added or self._excluded == own.tobytes():
            self.master.add(search.problem.excluding(own), True)
            search.counts["no-good cuts"] += 1
        self._excluded = own.tobytes()

    def _guarded(self, rows: Rows) -> Rows:
        """Optimality cuts, weakened where they are huge. At a good design such a cut is all round-off."""
        if rows.lower.max(initial=0) > HUGE and self.design.integer.all():
            rows = attrs.evolve(rows, lower=rows.lower - 1e-6 * np.maximum(rows.lower - HUGE, 0))
        if rows.values.min(initial=0) < -STEEPEST:
            steep = (rows.values < -STEEPEST) & self.binary[rows.indices] & (self.lower[rows.indices] >= 0)
            rows = attrs.evolve(rows, values=np.where(steep, -STEEPEST, rows.values))
        return rows

    def value_at(self, found: Round) -> float:
        """The objective at a round's point by its cuts, or inf if they leave a block open or a limit is broken."""
        return self._value(found.point, {one: one.sum(found.cuts, found.point) for one in self.groupings})

    def _value(self, point: np.ndarray, sums: Mapping[Grouping, Cuts]) -> float:
        totals, formulation = {one: one.total(cuts, cuts.at(point)) for one, cuts in sums.items()}, self.formulation
        if min(totals.values(), default=0) == -INF:
            return INF
        if any(formulation.value(limit.term, point, totals) > limit.value for limit in formulation.limits):
            return INF
        return self.scale * formulation.value(self.search.problem.objective.loss, point, totals)
