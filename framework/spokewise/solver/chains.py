"""The compiled loop over a family's members. A chain is a run of members that one thread solves in turn.

A member starts from the basis that it ended with last time, or else from that of the member before it. Where the two
are the same and still optimal, it costs one product with the inverse and no pivot. That is bunching (Wets, "Large scale
linear programming techniques in stochastic programming").
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise.base.jit import kernel
from spokewise.solver.diving import branch_and_bound, new_tree
from spokewise.solver.product_form import CREDIT, Basis, Matrix, inlined, inner, new_basis
from spokewise.solver.saved_bases import SavedBases, differs, recall, save
from spokewise.solver.simplex import FAILED, OPTIMAL, Lp, new_lp, reoptimise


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

    A MILP that has no value below its cutoff is INFEASIBLE. `integer`, `step` and `nodes` are those of `Tree`.
    """

    values: np.ndarray
    weights: np.ndarray
    cutoffs: np.ndarray
    edges: np.ndarray
    point: np.ndarray
    unit: float
    integer: np.ndarray
    step: float
    nodes: int


class Memory(NamedTuple):
    """What lasts from one call to the next.

    Attributes:
        first: the sides of the basis that a chain starts from.
        gains: the pseudo-costs of each chain.
    """

    first: np.ndarray
    saved: SavedBases
    gains: np.ndarray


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
def solve_lps(first: int, last: int, layout: Layout, task: Task, memory: Memory, found: Found) -> None:
    """Solve the relaxations of the members of these chains."""
    numbers, lp, basis, shifts = _work_space(layout, task, memory)
    for c in range(first, last):
        _begin(lp, basis, memory)
        _run(c, layout, task, memory, found, lp, basis, numbers, shifts)


@kernel
def solve_milps(first: int, last: int, layout: Layout, task: Task, memory: Memory, found: Found) -> None:
    """Solve the members of these chains."""
    numbers, lp, basis, shifts = _work_space(layout, task, memory)
    for c in range(first, last):
        _begin(lp, basis, memory)
        tree = new_tree(task.integer, task.step, task.nodes, memory.gains[c])
        for s in range(task.edges[c], task.edges[c + 1]):
            for j in range(len(lp.x), 3 * len(lp.x)):  # the search before has changed the bounds
                numbers[j] = layout.numbers[j]
            if not _load(layout, task.values[s], task.point, lp, numbers, shifts[0], shifts[1]):
                continue
            if differs(memory.saved, s, basis):
                recall(memory.saved, s, basis)
            basis.counters[CREDIT], constant = 0, shifts[1, -1]
            state, value = branch_and_bound(lp, basis, tree, task.cutoffs[s] - constant)
            found.state[s], found.value[s] = state, value + constant
            for j in range(found.solution.shape[1]):
                found.solution[s, j] = tree.best[j]


@kernel
def _work_space(layout: Layout, task: Task, memory: Memory) -> tuple[np.ndarray, Lp, Basis, np.ndarray]:
    """The numbers, the LP over them, a basis, and four rows, of which the first is the design's share of the rows."""
    m, size, links = len(layout.rows.start) - 1, len(memory.first), layout.links
    numbers, entries = layout.numbers.copy(), 3 * size + 2 * m
    middle = entries + len(layout.columns.at)
    columns = Matrix(layout.columns.start, layout.columns.at, numbers[entries:middle])
    rows = Matrix(layout.rows.start, layout.rows.at, numbers[middle:])
    lp = new_lp(columns, rows, numbers[:size], numbers[size : 2 * size], numbers[2 * size : 3 * size], task.unit)
    shifts = np.zeros((4, m + 1))
    for i in range(m + 1):
        for entry in range(links.start[i], links.start[i + 1]):
            shifts[0, i] += links.value[entry] * task.point[links.at[entry]]
    return numbers, lp, new_basis(memory.first.copy(), m, len(columns.at)), shifts


@inner
def _begin(lp: Lp, basis: Basis, memory: Memory) -> None:
    """Forget the chain before, so that the result does not depend on which thread had which."""
    basis.counters[CREDIT] = 0
    for j in range(len(basis.side)):
        basis.side[j], lp.norms[j] = memory.first[j], 1.0


@inner
def _run(
    c: int,
    layout: Layout,
    task: Task,
    memory: Memory,
    found: Found,
    lp: Lp,
    basis: Basis,
    numbers: np.ndarray,
    shifts: np.ndarray,
) -> None:
    m, links, priced = len(lp.duals), layout.links, False
    fixed, shift, total, duals = shifts[0], shifts[1], shifts[2], shifts[3]
    _clear(total)
    for s in range(task.edges[c], task.edges[c + 1]):
        values, weight = task.values[s], task.weights[s]
        if not _load(layout, values, task.point, lp, numbers, fixed, shift):
            continue
        if layout.matrix_varies:
            basis.counters[CREDIT], priced = 0, False
        if differs(memory.saved, s, basis):
            recall(memory.saved, s, basis)
            priced = False
            for j in range(len(lp.norms)):
                lp.norms[j] = 1.0
        state, value = reoptimise(lp, basis, priced and not layout.costs_vary, np.inf)
        found.state[s], found.value[s], priced = state, value + shift[m], state == OPTIMAL
        for j in range(found.solution.shape[1]):
            found.solution[s, j] = lp.x[j]
        if state == FAILED:
            continue
        save(memory.saved, s, basis)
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


@inlined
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


@inlined
def _add_varying(layout: Layout, values: np.ndarray, duals: np.ndarray, weight: float, slopes: np.ndarray) -> None:
    for e in range(len(layout.link_row)):
        entry = layout.link_factor[e] * values[layout.link_source[e]]
        slopes[layout.link_column[e]] -= weight * duals[layout.link_row[e]] * entry


@inner
def _add_fixed(links: Matrix, duals: np.ndarray, slopes: np.ndarray) -> None:
    for i in range(len(duals)):
        for entry in range(links.start[i], links.start[i + 1]):
            slopes[links.at[entry]] -= duals[i] * links.value[entry]


@inlined
def _clear(values: np.ndarray) -> None:
    for k in range(len(values)):
        values[k] = 0.0
