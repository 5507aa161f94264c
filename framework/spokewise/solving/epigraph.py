"""The check that a plugin's convex node writes rows whose least value is the node's."""

from __future__ import annotations

import math

import numpy as np

from spokewise.base.blame import is_bundled, plugin_error
from spokewise.problem.linear import Builder, Linear
from spokewise.problem.problem import Problem
from spokewise.problem.terms import Convex, Term
from spokewise.solver import solve_milp


def check_epigraphs(problem: Problem, solver: str) -> None:
    """Compare `epigraph` with `combine`, on a few values, for one node of each class that is not bundled."""
    nodes: dict[type, Convex] = {}
    terms: list[Term] = [problem.objective.loss, *(limit.term for limit in problem.limits)]
    while terms:
        for _, node in terms.pop().flat.convex:
            nodes.setdefault(type(node), node)
            terms += node.children
    for node in nodes.values():
        if not is_bundled(node):
            for sizes in np.random.default_rng(0).uniform(1, 2, (3, len(node.children))) * [[1], [100], [1e4]]:
                _compare(node, sizes, solver)


def _compare(node: Convex, values: np.ndarray, solver: str) -> None:
    builder = Builder()
    one = builder.columns(1, 1.0, 1.0)
    form = node.epigraph(builder, [Linear.of(one, value) for value in values])
    least, value = solve_milp(builder.program(form), solver, 1e-9).bound, node.combine(values)
    if not math.isclose(least, value, abs_tol=1e-6 * values.max()):
        cause = f"wrote an epigraph whose least value is {least:.8g} where its combine gives {value:.8g}"
        raise plugin_error(node, cause, "the least value of the form that Convex.epigraph returns is that of combine")
