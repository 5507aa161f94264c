"""Tender variables: the sums of design variables through which alone a recourse row sees them.

The optimum of integer recourse jumps along their axes, so branching on them ends where branching on the design need not
(Ahmed, Tawarmalani and Sahinidis, "A finite branch-and-bound algorithm for two-stage stochastic integer programs").
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from spokewise import Program, Rows


def with_tenders(programs: list[Program], width: int) -> tuple[list[Program], Rows]:
    """The programs with a column for each tender after the `width` of the design, and the sums that those stand for.

    There are none if they would outnumber the design's variables, as where the sums are random.
    """
    numbers, uses = dict[tuple[bytes, bytes], int](), list[list[tuple[int, int, float]]]()
    for one in programs:
        uses.append([(i, numbers.setdefault(key, len(numbers)), factor) for i, key, factor in _sums(one, width)])
        if len(numbers) > width:
            return programs, Rows.stack()
    sums = Rows.stack(Rows.of(np.frombuffer(columns, np.int64), np.frombuffer(values)) for columns, values in numbers)
    if not len(sums):
        return programs, sums
    return [_restated(one, width, sums, used) for one, used in zip(programs, uses, strict=True)], sums


def _sums(program: Program, width: int) -> Iterator[tuple[int, tuple[bytes, bytes], float]]:
    """Each recourse row with a sum that need not be whole, the sum's columns and coefficients, and its factor."""
    rows = program.rows
    part = rows.only((rows.indices < width) & (rows.values != 0))
    continuous = part.row_sums(~program.integer[part.indices]) > 0
    for i in np.flatnonzero(continuous & (part.lengths > 1) & (rows.row_sums(rows.indices >= width) > 0)).tolist():
        at = slice(*part.indptr[i : i + 2])
        factor = float(part.values[at][np.abs(part.values[at]).argmax()])
        yield i, (part.indices[at].astype(np.int64).tobytes(), (part.values[at] / factor).tobytes()), factor


def _restated(program: Program, width: int, sums: Rows, used: list[tuple[int, int, float]]) -> Program:
    count, rows, (row, number, factor) = len(sums), program.rows, np.reshape(used, (-1, 3)).T
    columns = np.append(np.arange(width), np.arange(width, len(program)) + count)
    kept = rows.only((rows.indices >= width) | ~np.isin(rows.owner, row)).remap(columns)
    entries = (kept.owner, kept.indices, kept.values), (row, width + number, factor)
    rows = Rows.triplets(len(rows), *entries, lower=rows.lower, upper=rows.upper)
    ties = attrs.evolve(sums, lower=np.zeros(count), upper=np.zeros(count)).beside(
        Rows.of(np.arange(count)[:, None], -1), width
    )
    ends = sums.values * np.array([program.lower[sums.indices], program.upper[sums.indices]])
    added = np.zeros(count), sums.row_sums(ends.min(0)), sums.row_sums(ends.max(0)), np.zeros(count, bool)
    old = program.cost, program.lower, program.upper, program.integer
    cost, lower, upper, integer = (np.insert(one, width, more) for one, more in zip(old, added, strict=True))
    return Program(cost, lower, upper, integer, Rows.stack([ties, rows]), program.constant)
