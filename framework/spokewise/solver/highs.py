"""HiGHS, through highspy. python-mip's own route to it gives stale values after an infeasible solve."""

from __future__ import annotations

import contextlib
from typing import Any

import highspy
import numpy as np

from spokewise.base.errors import SolverError
from spokewise.problem.linear import INF, Program, Rows
from spokewise.solver.backend import Backend, State

_STATES: dict[str, State] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "stopped",
    "kInterrupt": "stopped",
}


def _matrix(rows: Rows) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    return len(rows.values), rows.indptr[:-1].astype(np.int32), rows.indices, rows.values


class Highs(Backend):
    """One HiGHS model."""

    def __init__(self) -> None:
        self.model = highspy.Highs()
        self._set(output_flag=False, small_matrix_value=1e-12)

    def load(self, program: Program, integer: bool) -> None:
        self.add_columns(program.cost, program.lower, program.upper, Rows.triplets(len(program)))
        self.add_rows(program.rows)
        self.integers = np.flatnonzero(program.integer & integer).astype(np.int32)
        self._call("changeColsIntegrality", len(self.integers), self.integers, np.ones(len(self.integers), np.uint8))

    def skip_preprocessing(self) -> None:
        self._set(presolve="off")

    def add_columns(self, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, entries: Rows) -> None:
        self._call("addCols", len(cost), cost, lower, upper, *_matrix(entries))

    def add_rows(self, rows: Rows) -> None:
        self._call("addRows", len(rows), rows.lower, rows.upper, *_matrix(rows))

    def remove(self, rows: np.ndarray, columns: np.ndarray) -> None:
        self._call("deleteRows", len(rows), rows.astype(np.int32))
        self._call("deleteCols", len(columns), columns.astype(np.int32))

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._call("changeColsBounds", len(columns), columns.astype(np.int32), lower, upper)

    def set_row_bounds(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        for row, low, high in zip(rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
            self._call("changeRowBounds", row, low, high)

    def set_costs(self, columns: np.ndarray, cost: np.ndarray) -> None:
        self._call("changeColsCost", len(columns), columns.astype(np.int32), cost)

    def shape(self) -> tuple[int, int]:
        return self.model.getNumRow(), self.model.getNumCol()

    def solve_lp(self, seconds: float, cold: bool, primal: bool) -> State:
        self._set(simplex_strategy=4 if primal else 1)
        if cold:
            self._call("clearSolver")
        return self._solve(seconds)

    def lp_solution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        solution = self.model.getSolution()
        if not (solution.value_valid and solution.dual_valid):
            raise SolverError("highs calls an LP solved, but has no solution")
        return np.array(solution.col_value), np.array(solution.row_dual), np.array(solution.col_dual)

    def solve_milp(
        self, seconds: float, gap: float, start: np.ndarray | None
    ) -> tuple[State, np.ndarray | None, float]:
        self._set(mip_rel_gap=gap, mip_abs_gap=1e-9)
        if start is not None and len(given := self.integers[self.integers < len(start)]):
            with contextlib.suppress(SolverError):  # a start outside the bounds is turned down, and is not needed
                self._call("setSolution", len(given), given, start[given])
        state, info = self._solve(seconds), self.model.getInfo()
        found = state in ("optimal", "stopped") and info.primal_solution_status == 2
        x = np.array(self.model.getSolution().col_value) if found else None
        return state, x, INF if state == "infeasible" else info.mip_dual_bound

    def _solve(self, seconds: float) -> State:
        self._set(time_limit=self.model.getRunTime() + seconds)  # its clock adds up over solves
        status = self._run()
        if status == "kUnboundedOrInfeasible":
            self.skip_preprocessing()
            status = self._run()
        return _STATES.get(status, "failed")

    def _run(self) -> str:
        """Run on one thread, and return the model's status.

        HiGHS keeps one scheduler, and refuses any run that asks for another number of threads. So ours is given up
        after each run, and one that the host program has started is used as it is.
        """
        self._set(threads=1)
        failed = self.model.run() == highspy.HighsStatus.kError
        if failed and self.model.getModelStatus().name == "kNotset":
            self._set(threads=0)
            failed = self.model.run() == highspy.HighsStatus.kError
        else:
            highspy.Highs.resetGlobalScheduler(True)
        return "failed" if failed else self.model.getModelStatus().name

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._call("setOptionValue", name, value)

    def _call(self, method: str, *arguments: Any) -> None:
        """Call a method and check its status. A warning says that entries below 1e-12 were left out."""
        if getattr(self.model, method)(*arguments) == highspy.HighsStatus.kError:
            raise SolverError(f"highs turned down {method}, as it does for a coefficient of 1e15 or more")
