"""The few operations that a solver has to offer. Nothing here checks or scales: `lp` and `milp` do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Literal, TypeAlias

import numpy as np

from spokewise.problem.linear import Program, Rows

State: TypeAlias = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]


class Backend(ABC):
    """One solver model, minimising. A call that the solver turns down raises SolverError."""

    @abstractmethod
    def load(self, program: Program, integer: bool) -> None:
        """Fill an empty model."""

    @abstractmethod
    def skip_preprocessing(self) -> None:
        """Solve the MILP as it stands."""

    @abstractmethod
    def add_columns(self, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, entries: Rows) -> None:
        """Append columns. Row k of `entries` holds the k-th one's coefficients."""

    @abstractmethod
    def add_rows(self, rows: Rows) -> None:
        """Append rows."""

    @abstractmethod
    def remove(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Remove rows and columns, given in rising order."""

    @abstractmethod
    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change the bounds of columns."""

    @abstractmethod
    def set_row_bounds(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change both sides of rows."""

    @abstractmethod
    def set_costs(self, columns: np.ndarray, cost: np.ndarray) -> None:
        """Change the costs of columns."""

    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns that the solver holds."""

    @abstractmethod
    def solve_lp(self, seconds: float, cold: bool, primal: bool) -> State:
        """Solve the LP, from the last basis unless `cold`, with the primal or the dual simplex method."""

    @abstractmethod
    def lp_solution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Copies of the values, the row duals and the reduced costs."""

    @abstractmethod
    def solve_milp(
        self, seconds: float, gap: float, start: np.ndarray | None
    ) -> tuple[State, np.ndarray | None, float]:
        """Solve the MILP from the first integer values in `start`. Return the best solution and the claimed bound."""
