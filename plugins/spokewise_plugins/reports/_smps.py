"""A StochasticProgram as the lines of its three SMPS files, with every number in full.

A row with two sides is written twice, and every bound that is not a reader's default is spelt out.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from spokewise import INF
from spokewise.twostage import DISCRETE, NORMAL, Family, StochasticProgram, kinds

OBJECTIVE, RHS = "OBJECTIVE", "RHS"


def _names(names: Sequence[str], stem: str) -> list[str]:
    """The names in the characters that every reader takes or, if they are then not distinct, numbered ones."""
    plain = [re.sub(r"[^!-~]|['*$]|__", "_", name)[:200] for name in names]
    taken = {"", OBJECTIVE, RHS, "RANGES", "BL", "SC", "UP", "LO", "FX"}
    distinct = len(set(plain)) == len(plain) and not any(name.upper() in taken or "__" in name for name in plain)
    return plain if distinct else [f"{stem}{k + 1}" for k in range(len(names))]


def _number(value: float) -> str:
    return repr(float(np.clip(value, -1e30, 1e30)) + 0.0)


class Files:
    """The lines of each file. The second stage must have a row and a column."""

    def __init__(self, program: StochasticProgram, name: str) -> None:
        self.program, self.name, core = program, re.sub(r"\W", "_", name, flags=re.ASCII), program.program
        self.columns, rows = _names(program.columns, "x"), core.rows
        self.kind, self.place = Family(core, program.positions, np.empty(0)).entries()
        tables = [(k, column.tobytes()) for k, factor in enumerate(program.factors) for column in factor.table.T]
        random = dict(zip(zip(self.kind.tolist(), self.place.tolist(), strict=True), tables, strict=True))
        self.written: list[dict[str, str]] = []
        for i, row in enumerate(_names(program.rows, "r")):
            low, high = random.get((kinds.ROW_LOWER, i), rows.lower[i]), random.get((kinds.ROW_UPPER, i), rows.upper[i])
            below, above = isinstance(low, tuple) or low > -INF, isinstance(high, tuple) or high < INF
            equal = isinstance(low, tuple) == isinstance(high, tuple) and low == high
            senses = "E" if equal else "GL" if below and above else "G" if below else "L"
            self.written.append(dict(zip(senses, (row, f"{row}__upper"), strict=False)))

    def core(self, comments: Sequence[str]) -> Iterator[str]:
        """Free MPS."""
        core = self.program.program
        rows, columns = core.rows, core.rows.transposed(len(core))
        yield from (f"* {comment}" for comment in comments)
        yield from (f"NAME          {self.name}", "ROWS", f" N  {OBJECTIVE}")
        yield from (f" {sense}  {name}" for written in self.written for sense, name in written.items())
        yield "COLUMNS"
        marked = False
        for j, name in enumerate(self.columns):
            if core.integer[j] != marked:
                marked = not marked
                yield f"    MARKER    'MARKER'    '{'INTORG' if marked else 'INTEND'}'"
            yield f"    {name}  {OBJECTIVE}  {_number(core.cost[j])}"
            for k in range(columns.indptr[j], columns.indptr[j + 1]):
                for row in self.written[columns.indices[k]].values():
                    yield f"    {name}  {row}  {_number(columns.values[k])}"
        yield from ["    MARKER    'MARKER'    'INTEND'"] * marked
        yield "RHS"
        yield from [f"    {RHS}  {OBJECTIVE}  {_number(-core.constant)}"] * bool(core.constant)
        for i, written in enumerate(self.written):
            for sense, row in written.items():
                yield f"    {RHS}  {row}  {_number(rows.upper[i] if sense == 'L' else rows.lower[i])}"
        yield "BOUNDS"
        for name, low, high, whole in zip(self.columns, core.lower, core.upper, core.integer, strict=True):
            if whole or (low, high) != (0, INF):
                yield f" MI BOUND  {name}" if low == -INF else f" LO BOUND  {name}  {_number(low)}"
                yield f" PL BOUND  {name}" if high == INF else f" UP BOUND  {name}  {_number(high)}"
        yield "ENDATA"

    def time(self) -> Iterator[str]:
        """The implicit form."""
        program, first = self.program, [next(iter(written.values())) for written in self.written]
        yield from (f"TIME          {self.name}", "PERIODS       IMPLICIT")
        yield f"    {self.columns[0]}  {first[0] if program.height else OBJECTIVE}  STAGE1"
        yield from (f"    {self.columns[program.width]}  {first[program.height]}  STAGE2", "ENDATA")

    def stoch(self) -> Iterator[str]:
        """SCENARIOS for one discrete factor. Otherwise a block for each, and INDEP for a continuous one."""
        factors, first, section = self.program.factors, 0, ""
        yield f"STOCH         {self.name}"
        if not factors:
            yield from ("SCENARIOS     DISCRETE", " SC S1  ROOT  1.0  STAGE2")
        for number, factor in enumerate(factors, 1):
            items = [(k, *item) for k in range(factor.table.shape[1]) for item in self._items(first + k)]
            first += factor.table.shape[1]
            if factor.law != DISCRETE:
                section = f"INDEP         {'NORMAL' if factor.law == NORMAL else 'UNIFORM'}"
                if len(items) != 1:
                    raise ValueError("a continuous distribution moves several numbers")
                ((k, words, sign),) = items
                a, b = sign * factor.table[:, k]
                one, two = (a, b * b) if factor.law == NORMAL else sorted((a, a + b))
                yield from (section, f"{words}  {_number(one)}  STAGE2  {_number(two)}")
                continue
            if section != (section := "BLOCKS        DISCRETE" if factors[1:] else "SCENARIOS     DISCRETE"):
                yield section
            for s, (chance, values) in enumerate(zip(factor.chances.tolist(), factor.table.tolist(), strict=True), 1):
                yield f" BL B{number}  STAGE2  {chance!r}" if factors[1:] else f" SC S{s}  ROOT  {chance!r}  STAGE2"
                yield from (f"{words}  {_number(sign * values[k])}" for k, words, sign in items)
        yield "ENDATA"

    def _items(self, position: int) -> list[tuple[str, int]]:
        """How the lines for a random number start, with the sign that its value takes."""
        kind, place, rows = self.kind[position], self.place[position], self.program.program.rows
        if kind in (kinds.CONSTANT, kinds.COST):
            return [(f"    {self.columns[place]}  {OBJECTIVE}", 1) if kind else (f"    {RHS}  {OBJECTIVE}", -1)]
        if kind in (kinds.LOWER, kinds.UPPER):
            return [(f" {'LO' if kind == kinds.LOWER else 'UP'} BOUND  {self.columns[place]}", 1)]
        if kind == kinds.MATRIX:
            column = self.columns[rows.indices[place]]
            return [(f"    {column}  {row}", 1) for row in self.written[rows.owner[place]].values()]
        senses = "EG" if kind == kinds.ROW_LOWER else "L"
        return [(f"    {RHS}  {row}", 1) for sense, row in self.written[place].items() if sense in senses]
