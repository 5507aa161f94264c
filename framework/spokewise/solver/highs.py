"""HiGHS, through highspy. python-mip's own route to it gives stale values after an infeasible solve."""

from __future__ import annotations

import highspy
import numpy as np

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
        for name, value in (("output_flag", False), ("threads", 1), ("small_matrix_value", 1e-12)):
            self.model.setOptionValue(name, value)

    def load(self, program: Program, integer: bool) -> None:
        self.add_columns(program.cost, program.lower, program.upper, Rows.triplets(len(program)))
        self.add_rows(program.rows)
        self.integers = np.flatnonzero(program.integer & integer).astype(np.int32)
        self.model.changeColsIntegrality(len(self.integers), self.integers, np.ones(len(self.integers), np.uint8))

    def skip_preprocessing(self) -> None:
        self.model.setOptionValue("presolve", "off")

    def add_columns(self, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, entries: Rows) -> None:
        self.model.addCols(len(cost), cost, lower, upper, *_matrix(entries))

    def add_rows(self, rows: Rows) -> None:
        self.model.addRows(len(rows), rows.lower, rows.upper, *_matrix(rows))

    def remove(self, rows: np.ndarray, columns: np.ndarray) -> None:
        self.model.deleteRows(len(rows), rows.astype(np.int32))
        self.model.deleteCols(len(columns), columns.astype(np.int32))

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self.model.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def set_row_bounds(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        for row, low, high in zip(rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
            self.model.changeRowBounds(row, low, high)

    def set_costs(self, columns: np.ndarray, cost: np.ndarray) -> None:
        self.model.changeColsCost(len(columns), columns.astype(np.int32), cost)

    def solve_lp(self, seconds: float, cold: bool, primal: bool) -> State:
        self.model.setOptionValue("simplex_strategy", 4 if primal else 1)
        if cold:
            self.model.clearSolver()
        return self._run(seconds)

    def lp_solution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        solution = self.model.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual), np.array(solution.col_dual)

    def solve_milp(
        self, seconds: float, gap: float, start: np.ndarray | None
    ) -> tuple[State, np.ndarray | None, float]:
        for name, value in (("mip_rel_gap", gap), ("mip_abs_gap", 1e-9)):
            self.model.setOptionValue(name, value)
        if start is not None and len(given := self.integers[self.integers < len(start)]):
            self.model.setSolution(len(given), given, start[given])
        state, info = self._run(seconds), self.model.getInfo()
        found = state in ("optimal", "stopped") and info.primal_solution_status == 2
        x = np.array(self.model.getSolution().col_value) if found else None
        return state, x, INF if state == "infeasible" else info.mip_dual_bound

    def _run(self, seconds: float) -> State:
        self.model.setOptionValue("time_limit", self.model.getRunTime() + seconds)  # its clock adds up over solves
        self.model.run()
        if self.model.getModelStatus().name == "kUnboundedOrInfeasible":
            self.model.setOptionValue("presolve", "off")
            self.model.run()
        return _STATES.get(self.model.getModelStatus().name, "failed")
