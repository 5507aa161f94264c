"""A linear Pyomo model as a Program."""

from __future__ import annotations

from typing import Any

import numpy as np

from spokewise.base.errors import InputError
from spokewise.problem.linear import INF, Linear, Program, form_rows

PLAIN = {"Block", "Constraint", "Objective", "Var", "Param", "Set", "RangeSet", "SetOf", "Expression", "Suffix"}
HARMLESS = {"BuildAction", "BuildCheck"}
"""The kinds of component that are read, and others that constrain nothing."""


def stated_in(model: Any, place: str) -> tuple[Program, list[str], list[str], int]:
    """The program, which minimises, the names of its columns and rows, and -1 if it was a profit."""
    import pyomo.environ as pyo
    from pyomo.repn import generate_standard_repn

    if not hasattr(model, "component_data_objects") or not model.is_constructed():
        raise InputError(f"the function must return a concrete Pyomo model, not {type(model).__name__}", place=place)
    for kind in {kind.__name__ for kind in model.collect_ctypes(active=True)} - PLAIN - HARMLESS:
        raise InputError(f"has a {kind}, and only linear constraints are read; transform the model first", place=place)
    variables = list(model.component_data_objects(pyo.Var))
    position = {id(variable): j for j, variable in enumerate(variables)}

    def linear(expression: Any, name: str) -> Linear:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise InputError(f'"{name}" is not linear', place=place)
        if any(id(variable) not in position for variable in form.linear_vars):
            raise InputError(f'"{name}" holds a variable of another model', place=place)
        return Linear.of([position[id(variable)] for variable in form.linear_vars], form.linear_coefs, form.constant)

    if len(goals := list(model.component_data_objects(pyo.Objective, active=True))) != 1:
        raise InputError(f"must have one active objective, not {len(goals)}", place=place)
    for variable in variables:
        if not (variable.is_integer() or variable.is_continuous()):
            raise InputError(f'"{variable.name}" is neither integer nor continuous', place=place)
    goal, sign = linear(goals[0].expr, goals[0].name), 1 if goals[0].is_minimizing() else -1
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    forms = [linear(row.body, row.name) for row in constraints]
    rows = form_rows(forms, *_ends([(row.lb, row.ub) for row in constraints]))
    lower, upper = _ends([(v.value, v.value) if v.fixed else (v.lb, v.ub) for v in variables])
    integer = np.array([variable.is_integer() for variable in variables], bool)
    program = Program(sign * goal.dense(len(variables)), lower, upper, integer, rows, sign * goal.constant)
    return program, [variable.name for variable in variables], [row.name for row in constraints], sign


def _ends(pairs: list[tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = [-INF if low is None else low for low, _ in pairs], [INF if up is None else up for _, up in pairs]
    return np.array(lower, float), np.array(upper, float)
