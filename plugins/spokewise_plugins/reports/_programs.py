"""A Program as the lines of an LP or MPS file, with every number in full.

Only what all readers agree on is used: the objective's constant is the cost of a variable that is fixed at 1, a row
with two sides is written twice, and every bound that is not a reader's default is spelt out.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from spokewise import INF, Design, Program

CONSTANT = "constant"


def variable_names(design: Design, count: int) -> list[str]:
    """A design variable is named by its first family and its position, as in hub_3. The others are y1, y2 and so on."""
    names = [f"x{k + 1}" for k in range(len(design))] + [f"y{k + 1}" for k in range(count - len(design))]
    for family, columns in reversed(list(design.groups.items())):
        # A leading "e" or digit would be read as part of the coefficient before it.
        stem = re.sub(r"^(?![a-df-zA-DF-Z])", "v", re.sub(r"[^A-Za-z0-9]", "", family)[:40])
        for at, column in np.ndenumerate(np.atleast_1d(columns)):
            if column >= 0:
                names[column] = "_".join([stem, *(str(k + 1) for k in at)])
    unique = len(set(names[: len(design)])) == len(design)
    return names if unique else [f"x{k + 1}" for k in range(len(design))] + names[len(design) :]


def _one_sided(program: Program) -> tuple[Any, list[str], list[float]]:
    """The matrix, and each row's sense (E, G or L) and right-hand side."""
    rows = program.rows
    matrix = sparse.csr_array((rows.values, rows.indices, rows.indptr), (len(rows), len(program)), copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    equal = rows.lower == rows.upper
    picked = [np.flatnonzero(kind) for kind in (equal, ~equal & (rows.lower > -INF), ~equal & (rows.upper < INF))]
    sides = np.concatenate([rows.lower[picked[0]], rows.lower[picked[1]], rows.upper[picked[2]]])
    senses = np.repeat(list("EGL"), [len(some) for some in picked])
    return matrix[np.concatenate(picked)], senses.tolist(), sides.tolist()


def _entries(matrix: Any, k: int) -> Iterator[tuple[int, float]]:
    span = slice(matrix.indptr[k], matrix.indptr[k + 1])
    return zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)


def _wrapped(terms: Sequence[str]) -> str:
    return "\n   ".join(" ".join(terms[k : k + 5]) for k in range(0, len(terms), 5))


def lp_lines(program: Program, names: Sequence[str], comments: Sequence[str]) -> Iterator[str]:
    """The CPLEX LP format."""
    matrix, senses, sides = _one_sided(program)
    yield from (f"\\ {comment}" for comment in comments)
    costs = zip([*program.cost.tolist(), float(program.constant)], [*names, CONSTANT], strict=True)
    yield from ("Minimize", f" objective: {_wrapped([f'{cost + 0.0:+} {name}' for cost, name in costs])}", "Subject To")
    signs = {"E": "=", "G": ">=", "L": "<="}
    for k, (sense, side) in enumerate(zip(senses, sides, strict=True)):
        terms = [f"{value:+} {names[j]}" for j, value in _entries(matrix, k)] or [f"0 {CONSTANT}"]
        yield f" r{k + 1}: {_wrapped(terms)} {signs[sense]} {side + 0.0}"
    yield from ("Bounds", f" {CONSTANT} = 1")
    for name, low, high in zip(names, program.lower.tolist(), program.upper.tolist(), strict=True):
        if (low, high) == (-INF, INF):
            yield f" {name} free"
        elif (low, high) != (0, INF):
            yield f" {name} >= {low}" if high == INF else f" {low} <= {name} <= {high}"
    if program.integer.any():
        yield from ("Generals", f" {_wrapped([names[j] for j in np.flatnonzero(program.integer).tolist()])}")
    yield "End"


def mps_lines(program: Program, names: Sequence[str], comments: Sequence[str]) -> Iterator[str]:
    """The free MPS format."""
    matrix, senses, sides = _one_sided(program)
    matrix, integer = matrix.tocsc(), program.integer.tolist()
    yield from (f"* {comment}" for comment in comments)
    yield from ("NAME spokewise FREE", "ROWS", " N objective")
    yield from (f" {sense} r{k}" for k, sense in enumerate(senses, 1))
    yield from ("COLUMNS", f" {CONSTANT} objective {float(program.constant)}")
    for j, (name, cost) in enumerate(zip(names, program.cost.tolist(), strict=True)):
        if integer[j] and not (j and integer[j - 1]):
            yield " MARKER 'MARKER' 'INTORG'"
        yield f" {name} objective {cost}"
        yield from (f" {name} r{k + 1} {value}" for k, value in _entries(matrix, j))
        if integer[j] and not any(integer[j + 1 : j + 2]):
            yield " MARKER 'MARKER' 'INTEND'"
    yield "RHS"
    yield from (f" rhs r{k} {side}" for k, side in enumerate(sides, 1) if side)
    yield from ("BOUNDS", f" FX bound {CONSTANT} 1")
    for name, low, high, whole in zip(names, program.lower.tolist(), program.upper.tolist(), integer, strict=True):
        if (low, high) == (-INF, INF):
            yield f" FR bound {name}"
        elif whole or (low, high) != (0, INF):
            yield f" MI bound {name}" if low == -INF else f" LO bound {name} {low}"
            yield f" PL bound {name}" if high == INF else f" UP bound {name} {high}"
    yield "ENDATA"
