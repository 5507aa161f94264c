"""A linear program that stays alive, is edited, and is solved again from its last basis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise.base.clock import Clock
from spokewise.base.errors import SolverError
from spokewise.problem.linear import INF, Program, Rows, filled
from spokewise.solver.backend import Backend
from spokewise.solver.choice import backend

_NONE = np.empty(0, np.int64)
DEAREST = 1e13
"""The largest cost that a solver is given."""


@attrs.frozen(eq=False)
class LpSolution:
    """The end of an LP solve. The arrays are copies, and hold zeros unless the status is "optimal".

    Attributes:
        duals: the derivative of the value by each row's binding side.
        reduced: the costs less A' duals.
    """

    status: Literal["optimal", "infeasible", "unbounded"]
    value: float
    x: np.ndarray
    duals: np.ndarray
    reduced: np.ndarray


def check(finite: tuple[np.ndarray, ...] = (), lower: ArrayLike = 0.0, upper: ArrayLike = 0.0) -> None:
    """Refuse what solvers accept and then answer with nonsense."""
    if not all(np.isfinite(values).all() for values in finite):
        raise SolverError("a cost or a coefficient is not a finite number")
    if not (np.all(np.less(lower, INF)) and np.all(np.greater(upper, -INF))):
        raise SolverError("a bound is not a number, or is infinite on the wrong side")


def check_rows(rows: Rows, width: int) -> None:
    """Refuse rows with bad numbers, or with columns that do not exist."""
    check((rows.values,), rows.lower, rows.upper)
    if len(rows.indices) and not 0 <= rows.indices.min() <= rows.indices.max() < width:
        raise SolverError("a row refers to a variable that does not exist")


def cost_scale(cost: np.ndarray) -> float:
    """The power of two that brings typical costs near 100 and keeps the largest below 1e9.

    The solvers' tolerances are absolute, so they return wrong optima for small costs.
    """
    sizes = np.abs(cost[cost != 0])
    return float(2.0 ** np.round(np.log2(min(100 / np.median(sizes), 1e9 / sizes.max())))) if len(sizes) else 1.0


def finer_scale(cost: np.ndarray, x: np.ndarray, scale: float, constant: float = 0.0) -> float:
    """The scale at which a solution's own terms are large enough for the solver to have weighed them.

    It is `scale` unless the costs that set that are far larger, as those of roads that do not exist are.
    """
    size = abs(constant) + float(np.abs(cost * x).sum())
    if 10 <= size * scale <= DEAREST or not (size or cost.min(initial=0) < 0):
        return scale
    size = max(size, np.abs(cost[cost != 0]).min(initial=INF))
    return scale if size == INF or 10 <= size * scale <= DEAREST else float(2.0 ** np.round(np.log2(1e4 / size)))


def scaled_costs(cost: np.ndarray, scale: float) -> np.ndarray:
    """The costs that a solver sees. A solution that uses a clipped one is solved again, at its `finer_scale`."""
    return np.clip(cost * scale, -DEAREST, DEAREST)


def loaded(solver: str, program: Program, integer: bool) -> Backend:
    """A solver's model that is seen to hold all of a program."""
    model = backend(solver)
    model.load(program, integer)
    if model.shape() != (len(program.rows), len(program)):
        raise SolverError(f"{solver} left out some of {len(program.rows)} rows and {len(program)} columns")
    return model


class LinearProgram:
    """Minimises. Columns and rows are numbered in order, and those after a removed one move up.

    It keeps its own copy of the program, to start afresh when a warm solve fails or looks wrong.

    >>> lp = LinearProgram()
    >>> x = lp.add_columns([2.0, 3.0], 0, 1)
    >>> _ = lp.add_rows(Rows.of(x, lower=1.5))
    >>> found = lp.solve()
    >>> found.value, found.duals.tolist()
    (3.5, [3.0])
    """

    def __init__(self, solver: str = "cbc", scale: float = 1.0) -> None:
        self.solver, self.scale, self.constant = solver, scale, 0.0
        self.cost, self.lower, self.upper = np.empty(0), np.empty(0), np.empty(0)
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)
        self._batches: list[Rows] = []
        self._model = backend(solver)
        self._stale, self._rescales = True, False

    @classmethod
    def of(cls, program: Program, solver: str = "cbc") -> LinearProgram:
        """The LP relaxation of a program. Its costs are scaled inside, so they may have any magnitude."""
        lp = cls(solver, cost_scale(program.cost))
        lp.constant, lp._rescales = program.constant, True
        lp.add_columns(program.cost, program.lower, program.upper)
        lp.add_rows(program.rows)
        return lp

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.cost)

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.row_lower)

    @property
    def rows(self) -> Rows:
        """All rows as they stand."""
        self._batches = [Rows.stack(self._batches)]
        return attrs.evolve(self._batches[0], lower=self.row_lower.copy(), upper=self.row_upper.copy())

    def add_columns(
        self, cost: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = INF, entries: Rows | None = None
    ) -> np.ndarray:
        """Add a column per cost, and return their numbers. Row k of `entries` holds the k-th one's coefficients."""
        cost = np.asarray(cost, dtype=float).ravel()
        low, high, first = filled(lower, len(cost)), filled(upper, len(cost)), self.width
        check((cost,), low, high)
        if entries is not None and len(entries.values):
            check_rows(entries, self.height)
            self._batches = [self.rows.beside(entries.transposed(self.height), first)]
        entries = entries or Rows.triplets(len(cost))
        self._edit(self._model.add_columns, scaled_costs(cost, self.scale), low, high, entries)
        self.cost, self.lower = np.append(self.cost, cost), np.append(self.lower, low)
        self.upper = np.append(self.upper, high)
        return np.arange(first, self.width)

    def add_rows(self, rows: Rows) -> np.ndarray:
        """Add rows, and return their numbers."""
        check_rows(rows, self.width)
        self._stale |= not rows.lengths.all()  # CBC skips a row without entries
        self._edit(self._model.add_rows, rows)
        self._batches.append(rows)
        self.row_lower, self.row_upper = np.append(self.row_lower, rows.lower), np.append(self.row_upper, rows.upper)
        return np.arange(self.height - len(rows), self.height)

    def remove(self, rows: np.ndarray = _NONE, columns: np.ndarray = _NONE) -> None:
        """Remove rows and columns."""
        keep_rows, keep = np.ones(self.height, bool), np.ones(self.width, bool)
        keep_rows[rows], keep[columns] = False, False
        self._edit(self._model.remove, np.flatnonzero(~keep_rows), np.flatnonzero(~keep))
        left = self.rows.take(np.flatnonzero(keep_rows)) if len(rows) else self.rows
        self._batches = [left.remap(np.where(keep, np.cumsum(keep) - 1, -1)) if len(columns) else left]
        self.cost, self.lower, self.upper = self.cost[keep], self.lower[keep], self.upper[keep]
        self.row_lower, self.row_upper = left.lower.copy(), left.upper.copy()

    def set_bounds(self, columns: np.ndarray, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of columns."""
        low, high = filled(lower, len(columns)), filled(upper, len(columns))
        check((), low, high)
        moved = (self.lower[columns] != low) | (self.upper[columns] != high)
        self.lower[columns], self.upper[columns] = low, high
        if moved.any():
            self._edit(self._model.set_bounds, columns[moved], low[moved], high[moved])

    def set_row_bounds(self, rows: np.ndarray, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change both sides of rows."""
        low, high = filled(lower, len(rows)), filled(upper, len(rows))
        check((), low, high)
        self.row_lower[rows], self.row_upper[rows] = low, high
        self._edit(self._model.set_row_bounds, rows, low, high)

    def set_costs(self, columns: np.ndarray, cost: ArrayLike) -> None:
        """Change the costs of columns."""
        values = filled(cost, len(columns))
        check((values,))
        self.cost[columns] = values
        self._edit(self._model.set_costs, columns, scaled_costs(values, self.scale))

    def reset(self) -> None:
        """Make the next solve start afresh."""
        self._stale = True

    def program(self) -> Program:
        """A copy of the LP as it stands."""
        sides = self.lower.copy(), self.upper.copy(), np.zeros(self.width, bool)
        return Program(self.cost.copy(), *sides, self.rows, self.constant)

    def solve(self, clock: Clock | None = None, primal: bool = False) -> LpSolution:
        """Solve to a proven status. Raises Stopped if the clock expires, and SolverError if a fresh model fails too.

        `primal` says that the last solution is still feasible, as after new columns or costs.
        """
        clock = clock or Clock()
        if (self.lower > self.upper).any() or (self.row_lower > self.row_upper).any():
            return self._without("infeasible")
        if not any(len(batch.values) for batch in self._batches):
            return self._separable()
        found = self._solve(clock, primal)
        for _ in range(3 if self._rescales else 0):
            if found.status != "optimal" or self.scale == (
                scale := finer_scale(self.cost, found.x, self.scale, self.constant)
            ):
                break
            self.scale, self._stale = scale, True
            found = self._solve(clock, False)
        return found

    def _edit(self, change: Callable[..., None], *arguments: object) -> None:
        """Pass a change on to the solver. If it turns that down, the next solve starts afresh."""
        if not self._stale:
            try:
                change(*arguments)
            except SolverError:
                self._stale = True

    def _solve(self, clock: Clock, primal: bool) -> LpSolution:
        for attempt in range(3):
            clock.check()
            if self._stale:
                program = attrs.evolve(self.program(), cost=scaled_costs(self.cost, self.scale))
                self._model = loaded(self.solver, program, False)
            state = self._model.solve_lp(clock.left, self._stale, primal and not self._stale)
            fresh, self._stale = self._stale, False
            if not fresh and self._model.shape() != (self.height, self.width):  # CBC's edits return no status
                state = "failed"
            if state == "optimal":
                x, duals, reduced = self._model.lp_solution()
                if np.abs(x).max(initial=0) > 1e18:  # CBC stops at bounds of its own making
                    if fresh:
                        return self._without("unbounded")
                elif np.isfinite(x).all() and np.isfinite(duals).all():
                    value = self.constant + float((self.cost * x).sum())
                    return LpSolution("optimal", value, x, duals / self.scale, reduced / self.scale)
            elif state == "infeasible" or (state == "unbounded" and fresh):
                return self._without(state)
            elif state == "stopped" and attempt and clock.left > 0.5:  # a cold CBC solve swallows Ctrl-C
                break
            self._stale = True
        clock.check()
        raise SolverError(f"{self.solver} failed on an LP with {self.height} rows and {self.width} columns")

    def _without(self, status: Literal["infeasible", "unbounded"]) -> LpSolution:
        zeros = np.zeros(self.width), np.zeros(self.height), np.zeros(self.width)
        return LpSolution(status, INF if status == "infeasible" else -INF, *zeros)

    def _separable(self) -> LpSolution:
        """Solve an LP whose matrix is empty, which the solvers refuse."""
        if (self.row_lower > 1e-9).any() or (self.row_upper < -1e-9).any():
            return self._without("infeasible")
        x = np.where(self.cost > 0, self.lower, np.where(self.cost < 0, self.upper, np.clip(0, self.lower, self.upper)))
        if not np.isfinite(x).all():
            return self._without("unbounded")
        return LpSolution("optimal", self.constant + float(self.cost @ x), x, np.zeros(self.height), self.cost.copy())
