"""The core file: one linear or mixed-integer program in MPS format."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spokewise import INF, DataFile, suggest
from spokewise_plugins.readers.smps.lines import Lines

SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
WITH_VALUE, WITHOUT_VALUE = ("UP", "LO", "FX", "LI", "UI"), ("FR", "MI", "PL", "BV")


def sides(sense: str, rhs: np.ndarray | float, spread: np.ndarray | float | None) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper side of a row with this right-hand side and range.

    >>> [float(side) for side in sides("E", 4.0, -1.0)], [float(side) for side in sides("L", 4.0, None)]
    ([3.0, 4.0], [-inf, 4.0])
    """
    rhs, spread = np.broadcast_arrays(rhs, (0.0 if sense == "E" else INF) if spread is None else spread)
    if sense == "N":
        return np.full(rhs.shape, -INF), np.full(rhs.shape, INF)
    spread = {"E": spread, "G": np.abs(spread), "L": -np.abs(spread)}[sense]
    other = np.where(np.isinf(spread), 0.0, rhs) + spread
    return np.where(spread < 0, other, rhs), np.where(spread < 0, rhs, other)


class Core:
    """A program as its file states it. The objective is the row `objective`, and rows and columns map names to places.

    Attributes:
        entries: the value at each (row, column).
        sets: the name of the RHS, RANGES and BOUNDS vector.
    """

    def __init__(self, file: DataFile) -> None:
        self.file, self.sign, self.objective = file, 1, -1
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.senses: list[str] = []
        self.integer: list[bool] = []
        self.entries: dict[tuple[int, int], float] = {}
        self.rhs: dict[int, float] = {}
        self.ranges: dict[int, float] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.sets: dict[str, str] = {}
        self.notes: list[str] = []

    @classmethod
    def read(cls, file: DataFile) -> Core:
        """Read an MPS file, fixed or free."""
        core, lines, marked = cls(file), Lines(file, SECTIONS), False
        for fields in lines:
            if lines.section == "OBJSENSE" and len(fields) > lines.heading:
                if (word := fields[-1].upper()[:3]) not in ("MIN", "MAX"):
                    raise lines.error(f'the sense must be MIN or MAX, not "{fields[-1]:.40}"')
                core.sign = -1 if word == "MAX" else 1
            elif lines.heading:
                continue
            elif lines.section == "ROWS":
                core._row(fields, lines)
            elif lines.section == "COLUMNS" and len(fields) == 3 and fields[1].upper() == "'MARKER'":
                if (word := fields[2].upper()) not in ("'INTORG'", "'INTEND'"):
                    raise lines.error(f"the marker {fields[2]:.40} is not supported, only 'INTORG' and 'INTEND'")
                marked = word == "'INTORG'"
            elif lines.section == "COLUMNS":
                core._column(fields, lines, marked)
            elif lines.section == "BOUNDS":
                core._bound(fields, lines)
            elif lines.section in ("RHS", "RANGES"):
                core._side(fields, lines)
            else:
                raise lines.error("ROWS must come first")
        if core.objective < 0 or not core.columns:
            raise file.error("has no columns" if core.objective >= 0 else "has no objective, which is a row of type N")
        return core

    def find(self, names: Mapping[str, int], name: str, lines: Lines) -> int:
        """The place of a name among `rows` or `columns`."""
        if name not in names:
            kind, where = "row" if names is self.rows else "column", f" in {self.file.name}" * (lines.file != self.file)
            raise lines.error(f'there is no {kind} "{name:.60}"{where}; {suggest(name[:60], list(names)[:5000])}')
        return names[name]

    def _row(self, fields: list[str], lines: Lines) -> None:
        if len(fields) != 2 or (sense := fields[0].upper()) not in ("N", "E", "L", "G"):
            raise lines.error("a row needs its type, which is N, E, L or G, and a name without blanks")
        if fields[1] in self.rows:
            raise lines.error(f'the row "{fields[1]:.60}" is declared twice')
        if sense == "N" and self.objective < 0:
            self.objective = len(self.rows)
        self.rows[fields[1]] = len(self.rows)
        self.senses.append(sense)

    def _column(self, fields: list[str], lines: Lines, marked: bool) -> None:
        if (j := self.columns.setdefault(fields[0], len(self.columns))) == len(self.integer):
            self.integer.append(marked)
        for row, value in lines.pairs(fields, "a column"):
            if (key := (self.find(self.rows, row, lines), j)) in self.entries:
                raise lines.error(f'the column "{fields[0]:.60}" has a second entry in the row "{row:.60}"')
            self.entries[key] = lines.value(value)

    def _side(self, fields: list[str], lines: Lines) -> None:
        fields = fields if len(fields) % 2 else ["", *fields]
        self._one_set(fields[0], lines)
        given = self.rhs if lines.section == "RHS" else self.ranges
        for row, field in lines.pairs(fields, "a vector's name"):
            i, value = self.find(self.rows, row, lines), lines.value(field, infinite=True)
            if given.setdefault(i, value) != value:
                raise lines.error(f'the row "{row:.60}" has a second, different value')
            if given is self.rhs and abs(value) == INF and self.senses[i] != ("L" if value > 0 else "G"):
                raise lines.error(f'the row "{row:.60}" cannot have this infinite right-hand side')

    def _bound(self, fields: list[str], lines: Lines) -> None:
        if (kind := fields[0].upper()) not in WITH_VALUE + WITHOUT_VALUE:
            raise lines.error(f'the bound "{kind:.40}" is not supported, only {", ".join(WITH_VALUE + WITHOUT_VALUE)}')
        if len(fields) == 2 + (kind in WITH_VALUE):
            fields = [kind, "", *fields[1:]]
        if len(fields) not in ((4,) if kind in WITH_VALUE else (3, 4)):
            raise lines.error(
                f"needs the bound's type, a vector's name, a column{' and a value' * (kind in WITH_VALUE)}"
            )
        self._one_set(fields[1], lines)
        j, value = self.find(self.columns, fields[2], lines), lines.value(fields[3], True) if kind in WITH_VALUE else 0
        self.integer[j] |= kind in ("BV", "LI", "UI")
        if kind in ("UP", "UI") and value < 0 and j not in self.lower:
            self.lower[j] = -INF
            self.notes.append(f"{fields[2]:.60} has a negative upper bound, so its lower bound is taken as -inf.")
        if kind in ("LO", "LI", "FX", "FR", "MI", "BV"):
            self.lower[j] = -INF if kind in ("FR", "MI") else value
        if kind in ("UP", "UI", "FX", "FR", "PL", "BV"):
            self.upper[j] = INF if kind in ("FR", "PL") else 1.0 if kind == "BV" else value
        if self.lower.get(j) == INF or self.upper.get(j) == -INF:
            raise lines.error("the bound is infinite on the wrong side")

    def _one_set(self, name: str, lines: Lines) -> None:
        if name and self.sets.setdefault(lines.section, name) != name:
            raise lines.error(f'"{name:.60}" is a second {lines.section} vector; keep only the one that is meant')
