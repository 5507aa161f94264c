"""A warm LP whose right-hand sides are linear in a point."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise.base.clock import Clock
from spokewise.problem.linear import INF, Program, Rows
from spokewise.solver.lp import LinearProgram, LpSolution

TOLERANCE = 1e-7
"""How far a row that the solver never sees may be broken. It is the solvers' own tolerance."""


class _Caps:
    """The rows that hold a single column, read as `sign · y[column] <= (side - shift) / |entry|`."""

    def __init__(self, program: Program, sign: int) -> None:
        rows = program.rows
        single = np.flatnonzero(rows.lengths == 1)
        entry = rows.values[rows.indptr[single]]
        side = np.where(sign * entry > 0, rows.upper[single], rows.lower[single])
        kept = np.isfinite(side)
        self.row, self.entry, self.side, self.sign = single[kept], entry[kept], side[kept], sign
        self.column = rows.indices[rows.indptr[self.row]].astype(np.intp)
        self.own = program.upper if sign > 0 else -program.lower
        self.repeats = len(np.unique(self.column)) < len(self.column)
        self.levels, self.bound = np.empty(0), self.own

    def move(self, shift: np.ndarray) -> np.ndarray:
        """Each column's bound on this side, with `shift` taken from the sides of the rows."""
        if len(self.row):
            self.levels, self.bound = self.sign * (self.side - shift[self.row]) / self.entry, self.own.copy()
            np.minimum.at(self.bound, self.column, self.levels)
        return self.sign * self.bound

    def charge(self, duals: np.ndarray, reduced: np.ndarray) -> None:
        """Where a row sets the bound that a reduced cost presses on, move that cost into the row's dual."""
        at = np.flatnonzero(self.sign * reduced[self.column] < 0)
        at = at[self.levels[at] <= self.bound[self.column[at]] + 1e-12]
        if self.repeats:
            at = at[np.unique(self.column[at], return_index=True)[1]]
        duals[self.row[at]] += reduced[self.column[at]] / self.entry[at]
        reduced[self.column[at]] = 0.0


class ParametricLp:
    """The relaxation of `program`, with `links · x` added to the left side of its rows.

    The solver sees only the rows with two columns or more. A row such as `y <= x` becomes a bound, which for the usual
    strong formulations leaves a basis of a small fraction of the size. Duals are those of the rows as they were given.
    """

    def __init__(self, program: Program, links: Rows, solver: str = "cbc") -> None:
        self.program, self.links, self.solver = program, links, solver
        self._general, self._empty = np.flatnonzero(program.rows.lengths > 1), np.flatnonzero(program.rows.lengths == 0)
        self._rows = program.rows.take(self._general)
        self._size, self._dear = self._rows.largest(), 1e3 * np.abs(program.cost).max(initial=0)
        self._caps = _Caps(program, -1), _Caps(program, 1)
        self._lp = LinearProgram.of(attrs.evolve(program, rows=self._rows), solver)
        self._elastic: LinearProgram | None = None
        self._noise = 1e-12 * np.abs(program.cost)
        self._margin = TOLERANCE * np.maximum(links.take(self._empty).largest(), 1e-2)

    def solve(self, x: np.ndarray, clock: Clock) -> LpSolution:
        """Solve at a point."""
        shift = self.links.dot(x)
        lower, upper = (caps.move(shift) for caps in self._caps)
        if self._outright(shift, lower, upper) is not None:
            return self._without("infeasible")
        return self._solution(self._run(self._lp, shift[self._general], lower, upper, clock))

    def strained(self, found: LpSolution) -> bool:
        """Whether duals far exceed the costs, as when CBC calls a barely infeasible LP optimal by its penalty."""
        return bool((np.abs(found.duals[self._general]) * self._size).max(initial=0) > self._dear > 0)

    def certificate(self, x: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray, LpSolution | None]:
        """At a point where the LP is infeasible: the duals and reduced costs of a ray that shows it.

        They come from minimising added slacks, as CBC gives no ray. Where the slacks are mere round-off, the third
        item is the optimum of the LP with its rows widened by them.
        """
        shift, rows, count = self.links.dot(x), self._rows, len(self.program)
        lower, upper = (caps.move(shift) for caps in self._caps)
        if (ray := self._outright(shift, lower, upper)) is not None:
            return *ray, None
        if self._elastic is None:
            row = np.concatenate([np.flatnonzero(rows.lower > -INF), np.flatnonzero(rows.upper < INF)])
            sign = np.where(np.arange(len(row)) < np.count_nonzero(rows.lower > -INF), 1.0, -1.0)
            self._elastic = LinearProgram(self.solver, 128.0)
            self._elastic.add_columns(np.zeros(count), self.program.lower, self.program.upper)
            self._elastic.add_rows(rows)
            self._elastic.add_columns(1 / self._size[row], entries=Rows.of(row[:, None], sign[:, None]))
        found, shift = self._run(self._elastic, shift[self._general], lower, upper, clock), shift[self._general]
        ray, nearly = self._duals(found.duals, np.zeros(count), 1e-12), None
        if found.value < 1e-5:
            level = rows.dot(found.x) + shift
            room = 1.01 * np.abs(level - np.clip(level, rows.lower, rows.upper))
            nearly = self._solution(self._run(self._lp, shift, lower, upper, clock, room))
        return *ray, nearly

    def _outright(
        self, shift: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """A ray, if a row without columns is broken or the bounds of a column cross."""
        rows, empty = self.program.rows, self._empty
        below, above = rows.lower[empty] - shift[empty] > self._margin, shift[empty] - rows.upper[empty] > self._margin
        crossed = lower > upper + TOLERANCE
        if not (below.any() or above.any() or crossed.any()):
            return None
        duals, reduced = np.zeros(len(rows)), np.zeros(len(lower))
        duals[empty] = (1.0 * below - above) * TOLERANCE / self._margin
        for caps in self._caps:
            pressing = -1.0 * caps.sign * crossed
            caps.charge(duals, pressing)
            reduced += pressing
        return duals, reduced

    def _run(
        self,
        lp: LinearProgram,
        shift: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        clock: Clock,
        room: np.ndarray | float = 0.0,
    ) -> LpSolution:
        count, upper = len(lower), np.maximum(lower, upper)
        moved = np.flatnonzero((lower != lp.lower[:count]) | (upper != lp.upper[:count]))
        lp.set_bounds(moved, lower[moved], upper[moved])
        low, high = self._rows.lower - shift - room, self._rows.upper - shift + room
        moved = np.flatnonzero((low != lp.row_lower) | (high != lp.row_upper))
        lp.set_row_bounds(moved, low[moved], high[moved])
        return lp.solve(clock)

    def _solution(self, found: LpSolution) -> LpSolution:
        if found.status != "optimal":
            return self._without(found.status)
        noise = self._noise + 1e-12 / self._lp.scale
        return LpSolution("optimal", found.value, found.x, *self._duals(found.duals, self.program.cost, noise))

    def _duals(self, seen: np.ndarray, cost: np.ndarray, noise: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The duals of all rows and the reduced costs, from the duals of the rows that the solver sees."""
        rows, duals = self._rows, np.zeros(len(self.program.rows))
        seen = np.where(np.isfinite(np.where(seen > 0, rows.lower, rows.upper)), seen, 0.0)
        duals[self._general], reduced = seen, cost - rows.tdot(seen, len(cost))
        reduced[np.abs(reduced) <= noise] = 0.0
        for caps in self._caps:
            caps.charge(duals, reduced)
        return duals, reduced

    def _without(self, status: str) -> LpSolution:
        zeros = np.zeros(len(self.program)), np.zeros(len(self.program.rows)), np.zeros(len(self.program))
        return (
            LpSolution("infeasible", INF, *zeros) if status == "infeasible" else LpSolution("unbounded", -INF, *zeros)
        )
