"""Checks the recourse of many scenarios against their programs as they were stated, with nothing from a solver."""

from __future__ import annotations

import numpy as np

from spokewise.base.errors import AuditError
from spokewise.base.jit import kernel
from spokewise.problem.family import Family, numbers_of, starts_of

TOLERANCE = 1e-6

CAUSES = (
    "a recourse variable is outside its bounds",
    "a recourse variable is not a whole number",
    "a recourse row is broken",
)


def checked_costs(family: Family, members: slice, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The cost of each of these members at `x` and its row of `y`. Raises AuditError unless those meet its program."""
    program, rows, costs = family.program, family.program.rows, np.zeros(len(y))
    values, y = (np.require(array, float, ["C", "W"]) for array in (family.values[members], y))
    matrix = rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32)
    numbers = numbers_of(program), starts_of(program), family.positions.astype(np.uint32)
    least = np.where(rows.largest() > 0, rows.largest(), 1.0)
    point = np.append(x, np.zeros(y.shape[1]))
    member, cause = _first_fault(*numbers, values, *matrix, least, program.integer.copy(), point, y, costs)
    if member >= 0:
        raise AuditError(f"{CAUSES[cause]} in scenario {members.start + member + 1}")
    return costs


@kernel
def _first_fault(
    numbers: np.ndarray,
    starts: np.ndarray,
    positions: np.ndarray,
    values: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    least: np.ndarray,
    integer: np.ndarray,
    z: np.ndarray,
    y: np.ndarray,
    costs: np.ndarray,
) -> tuple[int, int]:
    """Fill in the costs. Return a member and what is wrong with it, or -1. A row's size counts as `least` or more."""
    cost, lower, upper = numbers[starts[1] :], numbers[starts[2] :], numbers[starts[3] :]
    low, high, entries = numbers[starts[4] :], numbers[starts[5] :], numbers[starts[6] :]
    own = z[len(z) - y.shape[1] :]
    for s in range(len(y)):
        for k in range(len(positions)):
            numbers[positions[k]] = values[s, k]
        for j in range(len(own)):
            own[j] = y[s, j]
        total = numbers[0]
        for j in range(len(z)):
            slack = TOLERANCE * max(1.0, abs(z[j]))
            if not lower[j] - slack <= z[j] <= upper[j] + slack:
                return s, 0
            if integer[j] and abs(z[j] - np.rint(z[j])) > TOLERANCE:
                return s, 1
            total += cost[j] * z[j]
        costs[s] = total
        for i in range(len(least)):
            level, size = 0.0, 0.0
            for entry in range(indptr[i], indptr[i + 1]):
                term = entries[entry] * z[indices[entry]]
                level, size = level + term, size + abs(term)
            slack = TOLERANCE * max(size, least[i])
            if not low[i] - slack <= level <= high[i] + slack:
                return s, 2
    return -1, 0
