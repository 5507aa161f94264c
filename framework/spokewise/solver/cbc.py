"""CBC, through python-mip's binding of its C interface, which takes numpy buffers 15 times faster than `LinExpr`."""

from __future__ import annotations

import collections
import contextlib
import itertools
import sys
from typing import Any

import numpy as np
from mip import cbc as binding

from spokewise.base.errors import SolverError
from spokewise.problem.linear import INF, Program, Rows
from spokewise.solver.backend import Backend, State
from spokewise.solver.silence import silence

if not binding.has_cbc:
    raise SolverError("python-mip could not load CBC")
ffi, lib = binding.ffi, binding.cbclib
ffi.cdef(
    """
    void Cbc_loadProblem(void *model, int columns, int rows, const int *start, const int *index, const double *value,
        const double *lower, const double *upper, const double *cost, const double *row_lower, const double *row_upper);
    void Cbc_setRowName(void *model, int index, const char *name);
    void Cbc_setColName(void *model, int index, const char *name);
    void Cbc_setReoptMethod(void *model, int method);
    void Cbc_setRowLower(void *model, int index, double value);
    void Cbc_setRowUpper(void *model, int index, double value);
    """,
    override=True,
)
HUGE = sys.float_info.max
_STATES: dict[int, State] = {0: "optimal", 1: "stopped", 2: "infeasible", 3: "unbounded"}


def _finite(values: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(values, -HUGE, dtype=float), HUGE)


def _ints(values: np.ndarray) -> Any:
    return ffi.from_buffer("int[]", np.ascontiguousarray(values, np.int32))


def _doubles(values: np.ndarray) -> Any:
    return ffi.from_buffer("double[]", _finite(values))


def _numbers(values: np.ndarray) -> list[float]:
    return _finite(values).tolist()


def _copy(pointer: Any, count: int) -> np.ndarray:
    return np.frombuffer(ffi.buffer(pointer, 8 * count)).copy() if count else np.empty(0)


class Cbc(Backend):
    """One CBC model."""

    def __init__(self) -> None:
        with silence():  # a model keeps the stream that it finds
            self.model = ffi.gc(lib.Cbc_newModel(), lib.Cbc_deleteModel)
        self.warm = False
        lib.Cbc_setLogLevel(self.model, 0)
        lib.Cbc_setIntParam(self.model, binding.INT_PARAM_ELAPSED_TIME, 1)

    def load(self, program: Program, integer: bool) -> None:
        rows, by_column = program.rows, program.rows.transposed(len(program))
        matrix = _ints(by_column.indptr), _ints(by_column.indices), _doubles(by_column.values)
        sides = map(_doubles, (program.lower, program.upper, program.cost, rows.lower, rows.upper))
        lib.Cbc_loadProblem(self.model, len(program), len(rows), *matrix, *sides)
        self._name_last()
        self.integers = np.flatnonzero(program.integer & integer)
        for column in self.integers.tolist():
            lib.Cbc_setInteger(self.model, column)

    def skip_preprocessing(self) -> None:
        lib.Cbc_setParameter(self.model, b"preprocess", b"off")

    def add_columns(self, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, entries: Rows) -> None:
        index, value, edges = _ints(entries.indices), _doubles(entries.values), entries.indptr.tolist()
        for start, end, *column in zip(edges, edges[1:], *map(_numbers, (lower, upper, cost)), strict=False):
            lib.Cbc_addCol(self.model, b"", *column, b"\0", end - start, index + start, value + start)

    def add_rows(self, rows: Rows) -> None:
        first = lib.Cbc_getNumRows(self.model)
        index, value, edges = _ints(rows.indices), _doubles(rows.values), rows.indptr.tolist()
        for start, end, low, high in zip(edges, edges[1:], _numbers(rows.lower), _numbers(rows.upper), strict=False):
            sense, side = (b"E", low) if low == high else (b"L", high) if low == -HUGE else (b"G", low)
            lib.Cbc_addRow(self.model, b"", end - start, index + start, value + start, sense, side)
        ranged = np.flatnonzero((rows.lower > -INF) & (rows.upper < INF) & (rows.lower != rows.upper))
        self.set_row_bounds(first + ranged, rows.lower[ranged], rows.upper[ranged])

    def remove(self, rows: np.ndarray, columns: np.ndarray) -> None:
        self._name_last()
        if len(rows):
            lib.Cbc_deleteRows(self.model, len(rows), _ints(rows))
        if len(columns):
            lib.Cbc_deleteCols(self.model, len(columns), _ints(columns))

    def _name_last(self) -> None:
        """Deleting, which CBC also does by itself, overruns CLP's list of names unless the last item has one."""
        if rows := lib.Cbc_getNumRows(self.model):
            lib.Cbc_setRowName(self.model, rows - 1, b"r")
        if columns := lib.Cbc_getNumCols(self.model):
            lib.Cbc_setColName(self.model, columns - 1, b"c")

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        model, count = self.model, lib.Cbc_getNumCols(self.model)
        sides = (lib.Cbc_getColLower, lib.Cbc_setColLower, lower), (lib.Cbc_getColUpper, lib.Cbc_setColUpper, upper)
        for get, put, side in sides:
            side = _finite(side)
            moved = np.flatnonzero(_copy(get(model), count)[columns] != side)
            collections.deque(map(put, itertools.repeat(model), columns[moved].tolist(), side[moved].tolist()), 0)

    def set_row_bounds(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        for row, low, high in zip(rows.tolist(), _numbers(lower), _numbers(upper), strict=True):
            lib.Cbc_setRowLower(self.model, row, low)
            lib.Cbc_setRowUpper(self.model, row, high)

    def set_costs(self, columns: np.ndarray, cost: np.ndarray) -> None:
        for column, value in zip(columns.tolist(), cost.tolist(), strict=True):
            lib.Cbc_setObjCoeff(self.model, column, value)

    def shape(self) -> tuple[int, int]:
        return lib.Cbc_getNumRows(self.model), lib.Cbc_getNumCols(self.model)

    def solve_lp(self, seconds: float, cold: bool, primal: bool) -> State:
        lib.Cbc_setReoptMethod(self.model, 2 if primal else 0)
        lib.Cbc_setDblParam(self.model, binding.DBL_PARAM_TIME_LIMIT, min(seconds, HUGE))
        with contextlib.nullcontext() if self.warm else silence():
            state = _STATES.get(lib.Cbc_resolve(self.model), "failed")
        if not self.warm:  # with the default perturbation, some degenerate re-solves take ten times as long
            lib.Cbc_setParameter(self.model, b"reoptPertValue", b"57")
        self.warm = state == "optimal"
        return state

    def lp_solution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        model = self.model
        columns, rows = lib.Cbc_getNumCols(model), lib.Cbc_getNumRows(model)
        x, reduced = _copy(lib.Cbc_getColSolution(model), columns), _copy(lib.Cbc_getReducedCost(model), columns)
        return x, _copy(lib.Cbc_getRowPrice(model), rows), reduced

    def solve_milp(
        self, seconds: float, gap: float, start: np.ndarray | None
    ) -> tuple[State, np.ndarray | None, float]:
        model = self.model
        lib.Cbc_setDblParam(model, binding.DBL_PARAM_TIME_LIMIT, min(seconds, HUGE))
        lib.Cbc_setAllowableFractionGap(model, gap)
        lib.Cbc_setAllowableGap(model, 1e-9)
        lib.Cbc_setParameter(model, b"increment", b"1e-9")
        lib.Cbc_setParameter(model, b"boundPropLevel", b"off")  # its bound propagation calls feasible MILPs infeasible
        lib.Cbc_setParameter(model, b"clqstr", b"off")  # clique strengthening can crash on rows without names
        if start is not None and len(given := self.integers[self.integers < len(start)]):
            lib.Cbc_setMIPStartI(model, len(given), _ints(given), _doubles(start[given]))
        with silence():
            status = lib.Cbc_solve(model)
        if status < 0 or lib.Cbc_isAbandoned(model):
            return "failed", None, -INF
        optimal = lib.Cbc_isProvenOptimal(model)
        if not optimal and lib.Cbc_isProvenInfeasible(model):
            return "infeasible", None, INF
        if not optimal and lib.Cbc_isContinuousUnbounded(model):
            return "unbounded", None, -INF
        found = optimal or lib.Cbc_numberSavedSolutions(model) > 0
        x = _copy(lib.Cbc_getColSolution(model), lib.Cbc_getNumCols(model)) if found else None
        return "optimal" if optimal else "stopped", x, lib.Cbc_getBestPossibleObjValue(model)
