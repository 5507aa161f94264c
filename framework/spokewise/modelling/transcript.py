"""A stand-in for python-mip's solver that only writes down what it is told, so that no solver model is built."""

from __future__ import annotations

import contextlib
import inspect
import traceback
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from spokewise.base.clock import watched
from spokewise.base.errors import InputError
from spokewise.problem.linear import INF, Linear, Rows


class Transcript:
    """Answers the calls that python-mip makes while a model is stated. `model` is the `mip.Model` to state it in."""

    def __init__(self, place: str) -> None:
        import mip

        self.place, self._clock = place, watched()
        self.names: list[str] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.kinds: list[str] = []
        self.priority: dict[int, int] = {}
        self.costs: dict[Any, float] = {}
        self.constant, self.sense = 0.0, ""
        self.relaxable: set[int] = set()
        self._row_names: list[str] = []
        self._senses: list[str] = []
        self._sides: list[float] = []
        self._indptr, self._indices, self._values = [0], list[int](), list[float]()
        self._added: list[tuple[int, int, float]] = []
        self.model = model = mip.Model.__new__(mip.Model)  # in python-mip 2.0, Model(solver=...) raises
        model.solver, model.solver_name, model._status = self, "", mip.OptimizationStatus.LOADED
        model.vars, model.constrs = mip.VarList(model), mip.ConstrList(model)
        model.optimize = lambda *_, **__: self.__getattr__("Model.optimize")
        if not hasattr(model, "add_vars"):  # python-mip 1, which is what platforms without our CBC get
            model.add_vars = lambda n, name="", *rest, **named: [
                model.add_var(name and f"{name}_{k}", *rest, **named) for k in range(n)
            ]

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise self._unsupported(_public_call(reversed(list(traceback.walk_stack(inspect.currentframe())))) or name)

    @contextlib.contextmanager
    def naming_calls(self) -> Iterator[None]:
        """Refuse by name a call of python-mip that fails for want of a real solver behind the model."""
        try:
            yield
        except AttributeError as error:
            if error.obj is not self.model or not (call := _public_call(traceback.walk_tb(error.__traceback__))):
                raise
            raise self._unsupported(call) from None

    def _unsupported(self, call: str) -> InputError:
        return self.error(f"python-mip's {call} is not available; state variables, rows and the objective only")

    def error(self, cause: str) -> InputError:
        """An error in the model's code or data."""
        return InputError(cause, place=self.place)

    def rows(self) -> Rows:
        """All rows so far."""
        sense, side, count = np.array(self._senses, "U1"), np.array(self._sides, float), len(self._sides)
        owner = np.repeat(np.arange(count), np.diff(self._indptr))
        values, added = np.array(self._values, float), np.array(self._added).reshape(-1, 3).T
        lower, upper = np.where(sense == "<", -INF, side), np.where(sense == ">", INF, side)
        bad = np.concatenate([owner[~np.isfinite(values)], np.flatnonzero(~((lower < INF) & (upper > -INF)))])
        if len(bad):
            raise self.error(f"the row {self._row_names[bad[0]]} has a number that is not finite")
        marks = np.isin(np.arange(count), list(self.relaxable))
        entries = (owner, np.array(self._indices, np.int64), values), (added[0], added[1], added[2])
        return Rows.triplets(count, *entries, lower=lower, upper=upper, relaxable=marks)

    def form(self, expression: Any) -> Linear:
        """A variable, a number or a linear expression as a form."""
        import mip

        terms = mip.LinExpr() + (expression.item() if isinstance(expression, np.ndarray) else expression)
        form = Linear.of(self.columns(terms.expr), list(terms.expr.values()), terms.const)
        if not np.isfinite([*form.values, form.constant]).all():
            raise self.error("an objective has a number that is not finite")
        return form

    def columns(self, variables: Any) -> list[int]:
        """The numbers of variables, which must be this model's."""
        model = self.model
        try:
            found = [variable.idx for variable in variables if variable.model is model]
        except AttributeError:
            found = []
        if len(found) < len(variables):
            raise self.error("something that is not a variable of this model is used as one")
        return found

    # What follows is python-mip's `Solver` interface.

    def add_var(self, obj: float, lb: float, ub: float, var_type: str, column: Any, name: str) -> None:
        if not (number := len(self.names)) % 1024:
            self._clock.check()
        self.names.append(name or f"var({number})")
        self.lower.append(lb)
        self.upper.append(ub)
        self.kinds.append(var_type)
        if obj:
            self.costs[number] = obj
        if column is not None:
            self._added += [(row.idx, number, a) for row, a in zip(column.constrs, column.coeffs, strict=True)]

    def add_constr(self, lin_expr: Any, name: str = "") -> None:
        if getattr(lin_expr, "sense", "") not in ("<", ">", "="):
            raise self.error(f"the row {name} has no <=, >= or ==")
        if not len(self._sides) % 64:
            self._clock.check()
        terms = lin_expr.expr
        self._indices += self.columns(terms)
        self._values += terms.values()
        self._indptr.append(len(self._indices))
        self._row_names.append(name)
        self._senses.append(lin_expr.sense)
        self._sides.append(-lin_expr.const)

    add_cut = add_lazy_constr = add_constr

    def set_objective(self, lin_expr: Any, sense: str = "") -> None:
        self.costs = dict(zip(self.columns(lin_expr.expr), lin_expr.expr.values(), strict=True))
        self.constant = lin_expr.const
        if sense or lin_expr.sense:
            self.set_objective_sense(sense or lin_expr.sense)

    def get_objective(self) -> Any:
        import mip

        return mip.LinExpr([self.model.vars[j] for j in self.costs], list(self.costs.values()), self.constant)

    def set_objective_sense(self, sense: str) -> None:
        if sense not in ("MIN", "MAX") or self.sense not in ("", sense):
            raise self.error("the design and the recourse must both minimise or both maximise")
        self.sense = sense

    def get_objective_sense(self) -> str:
        return self.sense or "MIN"

    def get_objective_const(self) -> float:
        return self.constant

    def set_objective_const(self, const: float) -> None:
        self.constant = const

    def num_cols(self) -> int:
        return len(self.names)

    def num_rows(self) -> int:
        return len(self._sides)

    def constr_get_name(self, idx: int) -> str:
        return self._row_names[idx]

    def constr_get_rhs(self, idx: int) -> float:
        return self._sides[idx]

    def constr_set_rhs(self, idx: int, rhs: float) -> None:
        self._sides[idx] = rhs

    def var_get_name(self, idx: int) -> str:
        return self.names[idx]

    def var_get_index(self, name: str) -> int:
        return self.names.index(name) if name in self.names else -1

    def var_get_lb(self, var: Any) -> float:
        return self.lower[var.idx]

    def var_set_lb(self, var: Any, value: float) -> None:
        self.lower[var.idx] = value

    def var_get_ub(self, var: Any) -> float:
        return self.upper[var.idx]

    def var_set_ub(self, var: Any, value: float) -> None:
        self.upper[var.idx] = value

    def var_get_obj(self, var: Any) -> float:
        return self.costs.get(var.idx, 0.0)

    def var_set_obj(self, var: Any, value: float) -> None:
        self.costs[var.idx] = value

    def var_get_var_type(self, var: Any) -> str:
        return self.kinds[var.idx]

    def var_set_var_type(self, var: Any, value: str) -> None:
        self.kinds[var.idx] = value
        if value == "B":
            self.lower[var.idx], self.upper[var.idx] = max(self.lower[var.idx], 0), min(self.upper[var.idx], 1)

    def var_get_branch_priority(self, var: Any) -> int:
        return self.priority.get(var.idx, 0)

    def var_set_branch_priority(self, var: Any, value: int) -> None:
        self.priority[var.idx] = value


def _public_call(frames: Iterable[tuple[FrameType, int]]) -> str | None:
    """The function by which a stack, listed from the outside in, enters python-mip."""
    return next((f.f_code.co_qualname for f, _ in frames if f.f_globals.get("__name__", "").startswith("mip.")), None)
