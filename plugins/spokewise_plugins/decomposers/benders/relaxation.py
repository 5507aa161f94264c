"""The master with its cuts and global bounds: everything that the two kinds of search share."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise import INF, Cuts, Program, Rows, Search, SolverError
from spokewise.tree import Frontier
from spokewise_plugins.decomposers.benders.bundles import cleaned
from spokewise_plugins.decomposers.benders.formulation import Formulation, normalised
from spokewise_plugins.decomposers.benders.master import POOL, VIOLATED, Master, Point
from spokewise_plugins.decomposers.benders.separation import Round, Separation

if TYPE_CHECKING:
    from spokewise_plugins.decomposers.benders import Benders


class Infeasible(Exception):
    """No point meets the design's rows and has a recourse."""


class Relaxation:
    """A lower estimate of the problem that cuts make tighter.

    Attributes:
        lower, upper: the bounds of the master's columns that hold for every design still in question.
    """

    def __init__(self, options: Benders, search: Search, separation: Separation, frontier: Frontier) -> None:
        self.options, self.search, self.separation, self.frontier = options, search, separation, frontier
        self.design, self.size = search.problem.design, len(search.problem.design)
        self.children = np.flatnonzero(self.design.parent >= 0)
        self.formulation = Formulation(search.problem, options.aggregation)
        self.bundles = self.formulation.bundles
        remembered, rounds = separation.remembered(), self._first_rounds()
        last = rounds[-1]
        first = {bundle: bundle.sum(last.cuts, last.point) for bundle in self.bundles}
        program = self.formulation.program(first, last.point, search.size)
        self.scale, self.lower, self.upper = self.formulation.scale, program.lower, program.upper
        self.propagate(self.lower, self.upper)
        program = attrs.evolve(program, lower=self.lower, upper=self.upper)
        start = last.point * (np.count_nonzero(last.point) < 3000) if search.x is None else search.x
        self.master = Master(program, self.design.parent, search.solver, search.clock, start)
        self.anchor, self._recent, self._pull = last.point, deque[np.ndarray](maxlen=4), 1.0
        self.binary = np.append(self.design.integer, np.zeros(len(program) - self.size, bool))
        self.binary &= self.upper - self.lower == 1
        self._live = int(np.count_nonzero(self.upper))
        for found in remembered:
            self.add(found, None, active=False)
        for found in rounds:
            self.add(found, None)
        for point in separation.points if options.heuristics and not remembered else ():
            if (point >= self.design.lower).all() and (point <= self.design.upper).all():
                self.add(separation.at(point, self.upper), None)

    @property
    def cutoff(self) -> float:
        """The search's cutoff, in the master's units."""
        return self.search.cutoff * self.scale

    def propagate(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Make bounds agree with `parent`, in place."""
        if len(children := self.children):
            parents = self.design.parent[children]
            upper[children] = np.minimum(upper[children], upper[parents])
            raised = np.flatnonzero(lower[children])
            np.maximum.at(lower, parents[raised], lower[children[raised]])

    def fix(self, point: Point, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Fix, in place, the variables whose other value would lift the bound past the cutoff, and return them."""
        room = self.cutoff - point.bound
        if self.options.fixing == "none" or not 0 < room < INF:
            return np.empty(0, np.int64)
        penalty = np.maximum(point.up, point.down)
        fixed = np.flatnonzero((penalty >= room) & self.binary & (lower < upper))
        if len(fixed):
            self.frontier.discard(max(self.search.cutoff, (point.bound + penalty[fixed].min()) / self.scale))
            low = point.up[fixed] >= room
            upper[fixed[low]] = lower[fixed[low]]
            lower[fixed[~low]] = upper[fixed[~low]]
            self.propagate(lower, upper)
        return fixed

    def tidy(self, patience: int) -> None:
        """Keep the LP and the pool small."""
        self.master.tidy(self.upper, patience)
        live = int(np.count_nonzero(self.upper))
        if self.master.store.size > POOL or (live < 0.7 * self._live and self.master.store.size > 50_000):
            self.master.shrink((self.upper != 0) | (self.lower != 0))
            self._live = live

    def cut(self, x: np.ndarray, stabilise: float = 0.0) -> int:
        """Add cuts that the master's solution `x` violates, first from a point nearer the centre. Return how many."""
        own, centre = np.where(np.abs(x[: self.size]) < 1e-9, 0.0, x[: self.size]), self._centre()
        if stabilise:
            self._recent.append(own)
            self._pull *= 0.5
            point = stabilise * centre + (1 - stabilise) * own
            if count := self.add(self.separation.at(point, self.upper, centre), x):
                return count
        return self.add(self.separation.at(own, self.upper, centre), x)

    def add(self, found: Round, x: np.ndarray | None, active: bool = True) -> int:
        """Add those of a round's cuts that `x` violates, or all without it. Return how many."""
        batches, rows = [], found.feasibility()
        if len(rows):
            keep = np.arange(len(rows)) if x is None else np.flatnonzero(rows.lower - rows.dot(x) > VIOLATED)
            batches.append((rows.take(keep), True))
        for bundle in self.bundles:
            cuts = bundle.sum(found.cuts, found.point)
            if x is not None and len(cuts):
                excess = cuts.at(x) / bundle.unit - bundle.estimates(x)[cuts.part]
                keep = np.flatnonzero(excess > max(VIOLATED, 0.02 * np.maximum(excess, 0).mean()))
                cuts = cuts if len(keep) == len(cuts) else cuts.take(keep)
            batches.append((bundle.rows(cuts), bool(self.formulation.limits)))
        for hard in (True, False):
            if len(rows := Rows.stack(rows for rows, kind in batches if kind == hard)):
                self.master.add(cleaned(rows, self.lower, self.upper), hard, active)
        count = sum(len(rows) for rows, _ in batches)
        self.search.counts["cuts" if active else "cuts reused"] += count
        return count

    def exclude(self, x: np.ndarray) -> None:
        """Cut off a binary design that has been priced exactly, where the blocks' LP cuts do not.

        Integer blocks get Laporte and Louveaux's integer L-shaped cut. If that does not do it, a no-good row does.
        """
        own, search = np.round(x[: self.size]), self.search
        distance, added = self.design.no_good(own), 0  # at least 1, but 0 at this design
        for bundle in self.bundles:
            if any(block.integer for block, _ in bundle.keys):
                value = bundle.weights @ [search.pricer.least(block, dict(way), own) for block, way in bundle.keys]
                if bundle.estimates(x)[: bundle.groups].sum() + 1e-3 < value / bundle.unit < INF:
                    drop = max(value - bundle.least, 0) / bundle.unit
                    estimates = Rows.of(bundle.first + np.arange(bundle.groups))
                    row = attrs.evolve(distance, values=drop * distance.values).beside(estimates)
                    row = attrs.evolve(row, lower=value / bundle.unit + drop * (distance.lower - 1))
                    self.master.add(row, bool(self.formulation.limits))
                    search.counts["integer cuts"] += 1
                    added += 1
        if not added or self._excluded == own.tobytes():
            self.master.add(search.problem.excluding(own), True)
            search.counts["no-good cuts"] += 1
        self._excluded = own.tobytes()

    _excluded = b""

    def _centre(self) -> np.ndarray:
        """A mix of the anchor and the last few LP solutions. Tuned cuts cost more the more variables are not 0."""
        search = self.search
        anchor = search.x if self._follows and search.x is not None else self.anchor
        if not self._recent:
            return anchor
        weights = 2.0 ** np.arange(len(self._recent))
        pull = max(self._pull, 0.3 if self._follows else 1e-3)
        return pull * anchor + (1 - pull) / weights.sum() * sum(
            w * x for w, x in zip(weights, self._recent, strict=True)
        )

    def _first_rounds(self) -> list[Round]:
        """Rounds of cuts, of which the last bounds every bundle. Raises Infeasible if no point gives one."""
        search, design, separation = self.search, self.design, self.separation
        hints = [heuristic.centre(design) for heuristic in search.problem.heuristics] if self.options.stabilise else []
        hints = [np.clip(hint, design.lower, design.upper) for hint in hints if hint is not None]
        self._follows = separation.tuned and not hints
        inside = separation.interior if self.options.stabilise and not self._follows else None
        rounds = []
        for point in (*hints[:1], inside, search.x):
            if point is not None:
                rounds.append(separation.at(point, design.upper))
                if self._bounds_all(rounds[-1]):
                    return rounds
        lower, upper = design.lower.copy(), design.upper.copy()
        self.propagate(lower, upper)
        cost = np.zeros(self.size)
        cost[design.leading] = -1  # what is open seldom makes a recourse infeasible
        program = Program(cost, lower, upper, design.integer, normalised(design.rows))
        master = Master(program, design.parent, search.solver, search.clock, cost * (len(self.children) == 0))
        while (found := master.solve(INF, 1e9)) is not None:
            rounds.append(separation.at(found.x, design.upper))
            if self._bounds_all(rounds[-1]):
                return rounds
            rows = rounds[-1].feasibility()
            shortfall = rows.lower - rows.dot(found.x)
            if not (shortfall > 1e-9).any():
                raise SolverError("a cut generator gave no cut for a part of a block, and no feasibility cut")
            master.add(cleaned(rows.scaled(np.clip(1e-4 / np.abs(shortfall).max(), 1, 1e4)), lower, upper), True)
        raise Infeasible

    def _bounds_all(self, found: Round) -> bool:
        sums: list[Cuts] = [bundle.sum(found.cuts, found.point) for bundle in self.bundles]
        return all(bundle.bounded(cuts) for bundle, cuts in zip(self.bundles, sums, strict=True))
