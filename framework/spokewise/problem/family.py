"""Programs that differ only in some of their numbers, as the scenarios of one model do."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise.problem.linear import INF, Program, Rows

CONSTANT, COST, LOWER, UPPER, ROW_LOWER, ROW_UPPER, MATRIX = range(7)
"""The kinds of number in a program, in the order of `numbers_of`."""


def numbers_of(program: Program) -> np.ndarray:
    """All the numbers of a program in one vector."""
    rows = program.rows
    sides = program.lower, program.upper, rows.lower, rows.upper
    return np.concatenate([[program.constant], program.cost, *sides, rows.values])


def starts_of(program: Program) -> np.ndarray:
    """Where each kind of number starts in `numbers_of`."""
    width, height = len(program), len(program.rows)
    return np.cumsum([0, 1, width, width, width, height, height])


def with_numbers(program: Program, numbers: np.ndarray) -> Program:
    """A program of the same shape with other numbers."""
    constant, cost, lower, upper, low, high, values = np.split(numbers, starts_of(program)[1:])
    rows = attrs.evolve(program.rows, values=values, lower=low, upper=high)
    return Program(cost, lower, upper, program.integer, rows, float(constant[0]))


def patterned(height: int, row: np.ndarray, column: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Rows without sides that hold a 0 at each (row, column), and where each of those pairs is among their entries."""
    width = int(column.max(initial=0)) + 1
    keys, places = np.unique(row.astype(np.int64) * width + column, return_inverse=True)
    indptr = np.searchsorted(keys, np.arange(height + 1) * width)
    sides = np.full(height, -INF), np.full(height, INF), np.zeros(height, bool)
    return Rows(indptr, (keys % width).astype(np.int32), np.zeros(len(keys)), *sides), places


@attrs.frozen(eq=False)
class Family:
    """Member s is `program` with `values[s]` at `positions` of `numbers_of(program)`. The matrix may hold zeros.

    >>> rows = Rows.of([0], 2.0, lower=1)
    >>> one = Program(np.ones(1), np.zeros(1), np.ones(1), np.zeros(1, bool), rows)
    >>> family = Family.of([one, attrs.evolve(one, rows=rows.shifted(0.5))])
    >>> family.values.tolist(), family.member(1).rows.lower.tolist()
    ([[1.0], [1.5]], [1.5])
    """

    program: Program
    positions: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, programs: Sequence[Program]) -> Family | None:
        """The family of these programs, or None if they differ in which columns are integer.

        Shorter ones are filled up with columns that are fixed at 0 and with rows that have no sides.
        """
        longest, height = max(programs, key=len), max(len(one.rows) for one in programs)
        if not all(np.array_equal(one.integer, longest.integer[: len(one)]) for one in programs):
            return None
        shapes = {(one.rows.indptr.tobytes(), one.rows.indices.tobytes()): one.rows for one in programs}
        row = np.concatenate([rows.owner for rows in shapes.values()])
        pattern, places = patterned(height, row, np.concatenate([rows.indices for rows in shapes.values()]))
        ends = np.cumsum([len(rows.values) for rows in shapes.values()])
        where = dict(zip(shapes, np.split(places, ends[:-1]), strict=True))
        zeros = np.zeros(len(longest))
        blank = Program(zeros, zeros, zeros, longest.integer, pattern)

        def numbers(one: Program) -> np.ndarray:
            full, rows = numbers_of(blank), one.rows
            own = np.array([one.constant]), one.cost, one.lower, one.upper, rows.lower, rows.upper
            for start, part in zip(starts_of(blank), own, strict=False):
                full[start : start + len(part)] = part
            at = where[rows.indptr.tobytes(), rows.indices.tobytes()]
            full[starts_of(blank)[MATRIX] :] = np.bincount(at, rows.values, len(pattern.values))
            return full

        first = numbers(programs[0])
        varies = np.zeros(len(first), bool)
        for one in programs[1:]:
            varies |= numbers(one) != first
        positions = np.flatnonzero(varies)
        return cls(with_numbers(blank, first), positions, np.array([numbers(one)[positions] for one in programs]))

    def __len__(self) -> int:
        return len(self.values)

    def at(self, values: np.ndarray) -> Program:
        """The program with these values at the positions."""
        numbers = numbers_of(self.program)
        numbers[self.positions] = values
        return with_numbers(self.program, numbers)

    def member(self, number: int) -> Program:
        """One of the programs."""
        return self.at(self.values[number])

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The kind of number at each position, and its place among those of its kind."""
        starts = starts_of(self.program)
        kind = np.searchsorted(starts, self.positions, side="right") - 1
        return kind, self.positions - starts[kind]

    def spelt_out(self, kind: int, members: slice) -> np.ndarray:
        """All numbers of one kind, in a row for each of these members."""
        kinds, place = self.entries()
        values, usual = self.values[members], np.split(numbers_of(self.program), starts_of(self.program)[1:])[kind]
        full = np.tile(usual, (len(values), 1))
        full[:, place[kinds == kind]] = values[:, kinds == kind]
        return full

    def varying(self, kind: int, places: ArrayLike, values: np.ndarray) -> Family:
        """The family in which these numbers of one kind have `values`, which has a row for each member."""
        positions = starts_of(self.program)[kind] + np.asarray(places, np.int64)
        kept = ~np.isin(self.positions, positions)
        return Family(
            self.program, np.append(self.positions[kept], positions), np.hstack([self.values[:, kept], values])
        )

    def varying_rows(self) -> np.ndarray:
        """Marks the rows whose sides or entries vary."""
        (kind, place), rows = self.entries(), self.program.rows
        marks = np.zeros(len(rows), bool)
        marks[place[(kind == ROW_LOWER) | (kind == ROW_UPPER)]] = marks[rows.owner[place[kind == MATRIX]]] = True
        return marks

    def with_rows(self, order: np.ndarray) -> Family:
        """The family with only these rows, in this order."""
        old = with_numbers(self.program, np.arange(len(numbers_of(self.program))))
        taken = numbers_of(attrs.evolve(old, rows=old.rows.take(order))).astype(np.int64)
        moved = np.full(len(numbers_of(self.program)), -1)
        moved[taken] = np.arange(len(taken))
        kept, program = moved[self.positions] >= 0, attrs.evolve(self.program, rows=self.program.rows.take(order))
        return Family(program, moved[self.positions[kept]], self.values[:, kept])
