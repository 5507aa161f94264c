"""A table for people to read: in the terminal, a report or a spreadsheet."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from spokewise.base.files import replacing
from spokewise.base.units import Kind, Units, kind_of

_OF_THE_OBJECTIVE = (
    *("objective", "bound", "change", "best", "regret", "estimate", "standard error", "95% from", "to"),
    *("exact value", "value in the selection", "this design", "the other", "difference", "the best for it alone"),
)
"""Headings that have the unit of the objective which the title names, or else of the result's."""


def _rows(rows: Iterable[Iterable[Any]]) -> list[list[Any]]:
    return [[cell.item() if isinstance(cell, np.generic) else cell for cell in row] for row in rows]


@attrs.frozen
class Table:
    """Cells are text, numbers or None. A column whose heading ends in "%" holds percentages."""

    title: str
    columns: Sequence[str]
    rows: list[list[Any]] = attrs.field(converter=_rows)
    note: str = ""

    def text(self, most: int = 40) -> str:
        """The table as aligned plain text, cut off after `most` rows."""
        rows = self.rows[:most]
        cells = [[show(cell) for cell in row] for row in [list(self.columns), *rows]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        numeric = [any(isinstance(row[k], int | float) for row in rows) for k in range(len(widths))]
        pads = [str.rjust if right else str.ljust for right in numeric]
        lines = ["  " + "  ".join(pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)) for row in cells]
        more = [f"  ... and {len(self.rows) - most} more"] * (len(self.rows) > most)
        note = [f"  {show(self.note)}"] * bool(self.note)
        return "\n".join(line.rstrip() for line in [show(self.title), *lines[not any(self.columns) :], *more, *note])

    def in_units(self, units: Units, kind: Kind | None = None) -> Table:
        """The table with units in its headings. `kind` is that of the objective, for the columns that hold its values.

        >>> table = Table("Hubs", ["hub", "throughput", "change"], [["A", 5, 2]])
        >>> table.in_units(Units(money="€", flow="t"), "money").columns
        ['hub', 'throughput (t)', 'change (€)']
        """
        if list(self.columns[:1]) in (["objective"], ["figure"]):  # each row has its own unit
            rows = [[units.heading(name, kind if name == "objective" else None), *rest] for name, *rest in self.rows]
            return attrs.evolve(self, rows=rows)
        if named := re.search(r", in (.+)|(.+), by scenario", self.title):
            kind = kind_of(named[1] or named[2])
        kinds = dict.fromkeys(_OF_THE_OBJECTIVE, kind) | {"amount": "money" if self.title == "Parts" else None}
        numeric = [any(type(row[k]) in (int, float) for row in self.rows) for k in range(len(self.columns))]
        columns = [
            units.heading(heading, kinds.get(heading)) if number else heading  # type: ignore[arg-type]
            for heading, number in zip(self.columns, numeric, strict=True)
        ]
        return attrs.evolve(self, columns=columns)

    def frame(self) -> Any:
        """The table as a pandas DataFrame. Its `attrs` hold the title and the note."""
        try:
            import pandas as pd  # type: ignore[import-untyped]
        except ImportError:
            raise ImportError("data frames need pandas: pip install pandas") from None
        frame = pd.DataFrame(self.rows, columns=list(self.columns))
        frame.attrs.update(title=self.title, note=self.note)
        return frame

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table atomically. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        import csv

        def cell(value: Any) -> Any:
            value = show(value) if isinstance(value, bool | list | tuple) else value
            formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
            return f"'{value}" if formula else value

        with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8-sig", errors="replace") as stream:
            csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC).writerows(map(cell, r) for r in [self.columns, *self.rows])


def show(cell: Any) -> str:
    """A cell as text that is safe in a terminal. Numbers keep two decimals, or four significant digits if small.

    >>> show(1234567.891), show(0.000123456), show(3.0), show("a\\x1bb")
    ('1,234,567.89', '0.0001235', '3', 'a\\\\x1bb')
    """
    if cell is None or (isinstance(cell, float) and not math.isfinite(cell)):
        return "-"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, int | float):
        if abs(cell) >= 1e15 or 0 < abs(cell) < 1:
            return f"{cell:.4g}"
        return f"{cell + 0:,.2f}".removesuffix(".00")
    if isinstance(cell, list | tuple):
        return ", ".join(map(show, cell))
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(cell))
