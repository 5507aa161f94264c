"""The search for a continuous design: the trust-region L-shaped method of Linderoth and Wright.

Each master is solved within a box around the best point so far. The box grows after a good step and shrinks after bad
ones. Steps use rough cuts, and a centre gets exact ones once the rough ones have little more to give.

The master needs finite bounds, so distant and missing ones are replaced by artificial bounds. A bound on the loss
counts only if no reduced cost presses on those, as its duals are then those of the master without them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise import INF, Design, Frontier, Problem, Program, Rows, Search
from spokewise.solver import LinearProgram
from spokewise_plugins.decomposers.benders.formulation import normalised
from spokewise_plugins.decomposers.benders.initial_cuts import Infeasible, NoCuts
from spokewise_plugins.decomposers.benders.master import Point
from spokewise_plugins.decomposers.benders.relaxation import Relaxation
from spokewise_plugins.decomposers.benders.separation import Separation

if TYPE_CHECKING:
    from spokewise_plugins.decomposers.benders import Benders

REACHES = (1e2, 1e4, 1e6)
"""The artificial bounds that are tried in turn, as multiples of the size of the best design."""

FIRST_RADIUS, ROUGH_SHARE = 0.05, 0.02
"""The first box, as a share of that size, and the share of the first promised gain at which rough cuts give way."""

PATIENCE = 8
"""The most steps before a new centre is offered and the bound is brought up to date."""


def suits(problem: Problem) -> bool:
    """Whether the problem is one convex function of a continuous design, which cuts can match."""
    if problem.design.integer.any() or problem.coupled or any(limit.value < INF for limit in problem.limits):
        return False
    return not any(block.integer for block in problem.directions)


def minimise(options: Benders, search: Search, separation: Separation) -> None:
    """Search within ever wider artificial bounds. It may end without a proof, as when the loss is unbounded."""
    design = separation.design
    try:
        for reach in REACHES:
            centre = np.clip(0, design.lower, design.upper) if search.x is None else search.x
            far = reach * _size(centre if search.x is not None else np.append(design.rows.lower, design.rows.upper))
            lower, upper = np.maximum(design.lower, centre - far), np.minimum(design.upper, centre + far)
            artificial = lower > design.lower, upper < design.upper
            separation.confine(attrs.evolve(design, lower=lower, upper=upper))
            try:
                relaxation = Relaxation(attrs.evolve(options, stabilise=0.0), search, separation, Frontier(search))
                again = TrustRegion(relaxation, artificial, bool(options.stabilise)).run()
            except Infeasible:
                if not (again := bool(np.any(artificial)) and _has_room(design, separation)):
                    search.prove(INF)
            if search.done or search.unbounded or not again:
                return
    except NoCuts:
        return
    finally:
        separation.confine(design)


def _has_room(design: Design, separation: Separation) -> bool:
    """Whether some point within the design's true bounds meets its rows and the feasibility cuts so far."""
    rows = Rows.stack([design.rows, *(found.feasibility() for found in separation.remembered())])
    program, search = (
        Program(np.zeros(len(design)), design.lower, design.upper, design.integer, normalised(rows)),
        separation.search,
    )
    return LinearProgram.of(program, search.solver).solve(search.clock).status != "infeasible"


def _size(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0


class TrustRegion:
    """Values are in the master's units.

    Attributes:
        value: the objective at `centre`, by the cuts that were made there.
        exact: whether those were exact.
    """

    def __init__(self, relaxation: Relaxation, artificial: tuple[np.ndarray, np.ndarray], stabilised: bool) -> None:
        self.relaxation, self.search, self.master = relaxation, relaxation.search, relaxation.master
        self.design, self.artificial, self.size = relaxation.design, artificial, relaxation.size
        self.centre, self.value, self.exact = relaxation.centre.start, INF, False
        self._short = False  # whether rough cuts fell short the last time
        self.radius, self._failures = FIRST_RADIUS * _size(self.centre) if stabilised else INF, 0
        for grouping in relaxation.groupings if np.any(artificial) else ():  # their floors rest on the bounds
            relaxation.lower[grouping.first : grouping.first + grouping.groups] = -INF

    def run(self) -> bool:
        """Step until the gap closes or the cuts stall. Say whether a new master, wider or rescaled, could go on."""
        search, relaxation, enough, steps = self.search, self.relaxation, None, 0
        self._settle()
        while not (search.done or relaxation.out_of_scale):
            search.clock.check()
            if (point := self._solve(self.radius)) is None and self.radius == INF:
                raise Infeasible
            if point is None:
                self._widen()
                continue
            promised = self.value - point.value
            tolerance = 0.3 * (search.value - search.cutoff) * relaxation.scale if search.x is not None else 1e-3
            if enough is None and promised < INF:
                enough = ROUGH_SHARE * promised
            due = steps >= PATIENCE and not self.exact
            if promised > max(tolerance, enough or 0.0) and not due and self._step(point, promised):
                steps += 1
                continue
            enough, steps = None, 0
            if not self.exact:
                self._settle()
                self._bound()
                continue
            pressed = self._bound()
            if self.radius == INF:
                return pressed
            self._widen()
        return not search.done

    def _solve(self, radius: float) -> Point | None:
        lower, upper, size = self.relaxation.lower.copy(), self.relaxation.upper.copy(), self.size
        lower[:size], upper[:size] = np.clip([self.centre - radius, self.centre + radius], lower[:size], upper[:size])
        self.master.restrict(lower, upper)
        return self.master.solve(INF)

    def _cut(self, x: np.ndarray, point: Point | None, rough: bool) -> tuple[float, int]:
        """Make cuts at `x`. Return the objective there, and how many of them the master's solution violates."""
        relaxation = self.relaxation
        found = relaxation.separation.at(x, relaxation.upper, self.centre, rough)
        return relaxation.value_at(found), relaxation.add(found, None if point is None else point.x)

    def _step(self, point: Point, promised: float) -> bool:
        """Cut at the master's solution, and move there if it is better. Say whether anything changed."""
        x = point.x[: self.size]
        self.relaxation.purge(5)
        value, count = self._cut(x, point, rough=True)
        if value < INF and (self.value == INF or value <= self.value - 1e-4 * promised):
            if value <= self.value - 0.5 * promised and np.abs(x - self.centre).max() >= 0.99 * self.radius:
                self.radius *= 2
            self.centre, self.value, self.exact, self._failures = x, value, False, 0
            return True
        if self.value < value < INF and self.radius < INF:
            self._failures += 1
            if (ratio := (value - self.value) / promised) > 3 or (self._failures >= 3 and ratio > 1):
                self.radius, self._failures = self.radius / min(ratio, 4), 0
        return count > 0

    def _settle(self) -> None:
        """Offer the centre, with exact cuts if the rough ones fall short. Without a recourse, go back to the best."""
        search, scale, rough, self.exact = self.search, self.relaxation.scale, self.value, True
        if not self._short and rough < INF and scale * search.offer(self.centre) <= rough + 1e-5:
            return
        self.value = self._cut(self.centre, None, rough=False)[0]
        self._short = self.value > rough + 1e-5
        if self.value < INF:
            search.offer(self.centre)
        elif search.x is not None:
            self.centre, self.value = search.x, search.value * scale

    def _bound(self) -> bool:
        """Prove the bound of the master without a trust region, unless it rests on an artificial bound. Say if so."""
        if (point := self._solve(INF)) is None:
            return False
        design, size = self.design, self.size
        x, span = point.x[:size], design.upper - design.lower
        low, high = (
            self.artificial[0] & (x < design.lower + 1e-6 * span),
            self.artificial[1] & (x > design.upper - 1e-6 * span),
        )
        if not (pressed := bool((low * point.up[:size] + high * point.down[:size]) @ span > 1e-7)):
            self.search.prove(point.bound / self.relaxation.scale)
        return pressed

    def _widen(self) -> None:
        self.radius = 4 * self.radius if 4 * self.radius < (self.design.upper - self.design.lower).max() else INF
