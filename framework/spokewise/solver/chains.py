"""The compiled loop over a family's members. A chain is a run of members that hand one basis on from each to the next.

Where the basis is still optimal, a member costs one product with its inverse and no pivot. That is bunching (Wets,
"Large scale linear programming techniques in stochastic programming").
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise.base.jit import kernel
from spokewise.solver.diving import Tree, branch_and_bound
from spokewise.solver.simplex import FAILED, OPTIMAL, STALE, Basis, Lp, Matrix, inner, reoptimise


class Layout(NamedTuple):
    """A scaled program, and how a member's values enter it.

    Attributes:
        numbers: the costs, the lower and upper bounds, the rows' lower and upper sides, and the matrix's entries by
            columns and by rows. Costs and bounds have a place for each row's slack too.
        target, source, factor: `numbers[target]` is `factor` times a member's `values[source]`.
        links: the fixed entries of the design's columns, by rows. A last row holds their costs, and a last column the
            constant.
        link_row, link_column, link_source, link_factor: the same for the entries that vary.
    """

    columns: Matrix
    rows: Matrix
    numbers: np.ndarray
    target: np.ndarray
    source: np.ndarray
    factor: np.ndarray
    links: Matrix
    link_row: np.ndarray
    link_column: np.ndarray
    link_source: np.ndarray
    link_factor: np.ndarray
    integers: np.ndarray
    costs_vary: bool
    matrix_varies: bool


class Task(NamedTuple):
    """The members to solve at `point`, which ends in a 1. Chain c has those from `edges[c]` to `edges[c + 1]`.

    With `nodes` of 0, integrality is relaxed. Otherwise a member that has no value below its cutoff is INFEASIBLE.
    `integers` are the columns to branch on, and `step` is that of `Tree`.
    """

    values: np.ndarray
    weights: np.ndarray
    cutoffs: np.ndarray
    edges: np.ndarray
    point: np.ndarray
    unit: float
    integers: np.ndarray
    step: float
    nodes: int


class Found(NamedTuple):
    """By member: the state, the value, a fingerprint of the duals and, unless it has no columns, the solution.

    By chain: the weighted sum of the slopes of the values, and the most violated feasibility cut with its violation.
    """

    state: np.ndarray
    value: np.ndarray
    label: np.ndarray
    solution: np.ndarray
    slopes: np.ndarray
    rays: np.ndarray
    violation: np.ndarray


@kernel
def solve_chains(first: int, last: int, layout: Layout, task: Task, bases: Basis, found: Found) -> None:
    """Solve these chains. Each array of `bases` has one more axis, for the chain."""
    m, size = bases.head.shape[1], bases.side.shape[1]
    numbers, entries = layout.numbers.copy(), 3 * size + 2 * m
    middle = entries + len(layout.columns.at)
    columns = Matrix(layout.columns.start, layout.columns.at, numbers[entries:middle])
    rows = Matrix(layout.rows.start, layout.rows.at, numbers[middle:])
    cost, lower, upper = numbers[:size], numbers[size : 2 * size], numbers[2 * size : 3 * size]
    wide, tall = np.zeros((3, size)), np.zeros((2, m))
    work = np.zeros(size, np.int64), np.zeros(m, np.bool_)
    lp = Lp(columns, rows, cost, lower, upper, wide[0], wide[1], tall[0], wide[2], tall[1], work[0], work[1], task.unit)
    depth = 4 * len(task.integers) + 200 if task.nodes else 0
    tree = Tree(task.integers, task.step, task.nodes, np.zeros(size), np.zeros((depth, 6)), np.zeros((2 * depth, 3)))
    shifts = np.zeros((4, m + 1))
    _run(first, last, layout, task, bases, found, lp, tree, numbers, shifts)


@inner
def _run(
    first: int,
    last: int,
    layout: Layout,
    task: Task,
    bases: Basis,
    found: Found,
    lp: Lp,
    tree: Tree,
    numbers: np.ndarray,
    shifts: np.ndarray,
) -> None:
    m, links = len(lp.duals), layout.links
    fixed, shift, total, duals = shifts[0], shifts[1], shifts[2], shifts[3]
    for i in range(m + 1):
        for entry in range(links.start[i], links.start[i + 1]):
            fixed[i] += links.value[entry] * task.point[links.at[entry]]
    for c in range(first, last):
        basis = Basis(bases.head[c], bases.side[c], bases.inverse[c], bases.norms[c], bases.age[c], bases.gains[c])
        priced = False
        _clear(total)
        for s in range(task.edges[c], task.edges[c + 1]):
            values, weight = task.values[s], task.weights[s]
            if not _load(layout, values, task.point, lp, numbers, fixed, shift):
                found.state[s] = FAILED
                continue
            if layout.matrix_varies:
                basis.age[0] = STALE
            if task.nodes:
                state, value = branch_and_bound(lp, basis, tree, task.cutoffs[s] - shift[m])
            else:
                state, value = reoptimise(lp, basis, priced and not layout.costs_vary, np.inf)
            found.state[s], found.value[s], priced = state, value + shift[m], state == OPTIMAL
            for j in range(found.solution.shape[1]):
                found.solution[s, j] = tree.best[j] if task.nodes else lp.x[j]
            if task.nodes or state == FAILED:
                continue
            label, duals[m] = 0.0, -1.0 if state == OPTIMAL else 0.0
            for i in range(m):
                duals[i] = lp.duals[i]
                label += duals[i] * (1 + 1 / (i + 1.4142135))
            found.label[s] = label
            if state == OPTIMAL:
                _add_varying(layout, values, duals, weight, found.slopes[c])
                for i in range(m + 1):
                    total[i] += weight * duals[i]
            elif value > found.violation[c]:
                found.violation[c] = value
                _clear(found.rays[c])
                _add_varying(layout, values, duals, 1.0, found.rays[c])
                _add_fixed(links, duals, found.rays[c])
        _add_fixed(links, total, found.slopes[c])


@inner
def _load(
    layout: Layout,
    values: np.ndarray,
    point: np.ndarray,
    lp: Lp,
    numbers: np.ndarray,
    fixed: np.ndarray,
    shift: np.ndarray,
) -> bool:
    """Write a member's numbers into the LP, and say whether no bounds cross."""
    m, size = len(lp.duals), len(lp.x)
    for e in range(len(layout.target)):
        numbers[layout.target[e]] = layout.factor[e] * values[layout.source[e]]
    for i in range(m + 1):
        shift[i] = fixed[i]
    for e in range(len(layout.link_row)):
        shift[layout.link_row[e]] += (
            layout.link_factor[e] * values[layout.link_source[e]] * point[layout.link_column[e]]
        )
    for i in range(m):
        lp.lower[size - m + i] = numbers[3 * size + i] - shift[i]
        lp.upper[size - m + i] = numbers[3 * size + m + i] - shift[i]
    for j in layout.integers:
        lp.lower[j], lp.upper[j] = np.ceil(lp.lower[j] - 1e-9), np.floor(lp.upper[j] + 1e-9)
    crossed = False
    for j in range(size):
        crossed |= lp.lower[j] > lp.upper[j]
    return not crossed


@inner
def _add_varying(layout: Layout, values: np.ndarray, duals: np.ndarray, weight: float, slopes: np.ndarray) -> None:
    for e in range(len(layout.link_row)):
        entry = layout.link_factor[e] * values[layout.link_source[e]]
        slopes[layout.link_column[e]] -= weight * duals[layout.link_row[e]] * entry


@inner
def _add_fixed(links: Matrix, duals: np.ndarray, slopes: np.ndarray) -> None:
    for i in range(len(duals)):
        for entry in range(links.start[i], links.start[i + 1]):
            slopes[links.at[entry]] -= duals[i] * links.value[entry]


@inner
def _clear(values: np.ndarray) -> None:
    for k in range(len(values)):
        values[k] = 0.0
