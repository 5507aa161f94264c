"""What can be wrong with the form of a problem, an outcome or tables that a plugin made."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from spokewise.base.table import Table
from spokewise.problem.block import Block
from spokewise.problem.design import Design
from spokewise.problem.problem import Limit, Objective, Outcome, Problem
from spokewise.problem.terms import Term

_STATUSES = ("optimal", "feasible", "estimated", "infeasible", "unbounded", "stopped")


def problem_fault(problem: Problem) -> str | None:
    """The first fault of a problem."""
    return next(_problem_faults(problem), None)


def _problem_faults(problem: Problem) -> Iterator[str]:
    design, goals = problem.design, problem.objectives
    if not isinstance(design, Design):
        yield f"its design is a {type(design).__name__}, and not a Design"
    if not _within(design.rows.indices, len(design)):
        yield "a row of its design refers to a column outside the design"
    if not isinstance(goals, Mapping) or not goals:
        yield "its objectives are not a mapping from at least one name to an Objective"
    for name, goal in goals.items():
        if not isinstance(goal, Objective) or not isinstance(goal.loss, Term):
            yield f'its objective "{name}" is not an Objective around a Term'
    if not all(isinstance(limit, Limit) and isinstance(limit.term, Term) for limit in problem.limits):
        yield "one of its limits is not a Limit on a Term"
    for term in (*(goal.loss for goal in goals.values()), *(limit.term for limit in problem.limits)):
        for form in term.forms():
            if not _within(form.indices, len(design)):
                yield "a term refers to a column outside the design"
            if not np.isfinite(form.values).all() or form.constant != form.constant:
                yield "a term has a coefficient that is not finite"
    for block in problem.blocks:
        if not isinstance(block, Block):
            yield f"an Output is of a {type(block).__name__}, and not of a Block"
        if block.width > len(design):
            yield f"its {type(block).__name__} has the width {block.width}, and the design {len(design)} variables"
    if not all(hasattr(one, "run") for one in problem.heuristics):
        yield "one of its heuristics is not a Heuristic"
    if not all(hasattr(one, "bounds") for one in problem.subtree_solvers):
        yield "one of its subtree solvers is not a SubtreeSolver"


def _within(columns: np.ndarray, width: int) -> bool:
    return bool(((columns >= 0) & (columns < width)).all())


def outcome_fault(outcome: Outcome, size: int) -> str | None:
    """The first fault of an outcome, or of a point of its front, for a design of `size` variables."""
    for point in (outcome, *(outcome.front or ())):
        if not isinstance(point, Outcome):
            return f"its front holds a {type(point).__name__}, and not an Outcome"
        if point.status not in _STATUSES:
            return f'its status "{point.status}" is none of {", ".join(_STATUSES)}'
        if point.x is None and point.status in _STATUSES[:3]:
            return f'it is "{point.status}" and has no design'
        if point.x is not None and (not isinstance(point.x, np.ndarray) or point.x.shape != (size,)):
            return f"its design is not an array of {size} numbers"
    return None


def tables_fault(tables: Iterable[object]) -> str | None:
    """What is wrong with a list of tables. A generator is left unread."""
    listed = tables if isinstance(tables, list | tuple) else ()
    return None if all(isinstance(table, Table) for table in listed) else "one of them is not a Table"
