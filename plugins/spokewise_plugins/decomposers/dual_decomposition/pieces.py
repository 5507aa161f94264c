"""The MILPs that dual decomposition solves apart: the scenarios, or the independent parts of their recourse."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import Program, Rows

LARGEST = 500_000
"""The most pieces times design variables that splitting may make."""


@attrs.frozen(eq=False)
class Piece:
    """The loss holds `weight` times the program's objective. Its first columns are copies of the design's `columns`."""

    weight: float
    columns: np.ndarray
    program: Program


def pieces_of(chances: list[float], programs: list[Program], width: int) -> list[Piece]:
    """The scenarios as they are or, if each has independent integer parts, the first stage and those parts.

    The nodes that branch and bound needs for such parts multiply, so they are far cheaper apart.
    """
    parts = _parts(programs[0], width)
    if len(parts) < 2 or len(parts) * len(programs) * width > LARGEST:
        return [Piece(chance, np.arange(width), one) for chance, one in zip(chances, programs, strict=True)]
    pairs = zip(chances, programs, strict=True)
    later = [_piece(chance, one, width, own) for chance, one in pairs for own in _parts(one, width)]
    return [Piece(1.0, np.arange(width), _first_stage(chances, programs, width)), *later]


def shared_variables(programs: list[Program], width: int) -> np.ndarray:
    """Marks the design's variables that are integer, in a row of the recourse, or not alike in all scenarios."""
    marks, first = programs[0].integer[:width].copy(), programs[0]
    for one in programs:
        columns = one.rows.indices[_in_recourse(one.rows, width)[one.rows.owner]]
        marks[columns[columns < width]] = True
        marks |= one.cost[:width] != first.cost[:width]
    return marks | (len(_design_rows(programs, width)) > 1)


def _first_stage(chances: list[float], programs: list[Program], width: int) -> Program:
    first, rows = programs[0], Rows.stack(_design_rows(programs, width))
    cost = np.dot(chances, [one.cost[:width] for one in programs])
    constant = float(np.dot(chances, [one.constant for one in programs]))
    return Program(cost, first.lower[:width], first.upper[:width], first.integer[:width], rows, constant)


def _design_rows(programs: list[Program], width: int) -> list[Rows]:
    """Each different set of rows that a scenario has on the design alone."""
    sets = (one.rows.take(np.flatnonzero(~_in_recourse(one.rows, width))) for one in programs)
    keyed = {np.concatenate([one.indptr, one.indices, one.values, one.lower, one.upper]).tobytes(): one for one in sets}
    return list(keyed.values())


def _in_recourse(rows: Rows, width: int) -> np.ndarray:
    return rows.row_sums(rows.indices >= width) > 0


def _parts(program: Program, width: int) -> list[np.ndarray]:
    """The recourse's columns by connected component. Those with one integer column or none go with the first."""
    rows, label = program.rows.only(program.rows.indices >= width), np.arange(len(program))
    while True:
        least, before = np.full(len(rows), len(program)), label.copy()
        np.minimum.at(least, rows.owner, label[rows.indices])
        np.minimum.at(label, rows.indices, least[rows.owner])
        if ((label := label[label]) == before).all():
            break
    label = label[width:]
    large = np.bincount(label, program.integer[width:], 1) > 1
    label = np.where(large[label], label, large.argmax())
    return [width + np.flatnonzero(label == one) for one in np.unique(label)]


def _piece(weight: float, program: Program, width: int, own: np.ndarray) -> Piece:
    place = np.full(len(program), -1)
    place[own] = 0
    rows = program.rows.take(np.flatnonzero(program.rows.row_sums(place[program.rows.indices] == 0) > 0))
    columns = np.union1d(rows.indices, own)
    place[columns] = np.arange(len(columns))
    bounds = program.lower[columns], program.upper[columns], program.integer[columns]
    cost = np.where(columns >= width, program.cost[columns], 0.0)
    return Piece(weight, columns[columns < width], Program(cost, *bounds, rows.remap(place)))
