"""A Sheet is a grid of cells, with what is needed to point at one of them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from spokewise import InputError
from spokewise.reading import label, loose

MOST_CELLS = 30_000_000
UNCALCULATED = "#NOT CALCULATED"
"""Stands in the cell of a formula that has no saved value."""
Where = Callable[[int], tuple[int | None, int | None]]
"""From a position in a list to the row and the column of its cell."""


def words(heading: str) -> list[str]:
    """The words of a heading, such as "FixedCost (EUR)", without what stands in brackets."""
    bare = re.sub(r"[(\[][^)\]]*[)\]]", " ", heading[:200])
    return re.findall(r"[^\W_]+", loose(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare)))


def listing(names: Sequence[str], most: int = 6) -> str:
    """Some names in quotes, for a message."""
    more = f" and {len(names) - most:,} more" * (len(names) > most)
    return ", ".join(f'"{name[:60]}"' for name in names[:most]) + more


def count(number: int, noun: str) -> str:
    """A number with its noun: "1 row", "2 rows"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


@attrs.define(eq=False)
class Sheet:
    """Cells are text or floats, and "" where they are blank. Rows may differ in length.

    Attributes:
        file: the path, or None for a table in memory.
        name: the sheet of a workbook, or the key of a table in memory.
        delimiter: what parts the cells of a text file.
        notes: what the user should know about how it was read.
        turned: whether `rows` holds the file's columns.
    """

    rows: list[Sequence[Any]]
    file: str | None = None
    name: str = ""
    delimiter: str = ""
    notes: list[str] = attrs.field(factory=list)
    turned: bool = False

    @property
    def path(self) -> str:
        """How a recipe names the sheet."""
        return "#".join(filter(None, [self.file, self.name]))

    @property
    def title(self) -> str:
        """What notes call the sheet."""
        return "#".join(filter(None, [re.split(r"[/\\]", self.file or "")[-1], self.name]))

    def cell(self, row: int, column: int) -> Any:
        """A cell, or "" beyond the end of its row."""
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def column(self, column: int, rows: Sequence[int]) -> list[Any]:
        """The cells of a column in the given rows."""
        return [cells[column] if column < len(cells) else "" for cells in map(self.rows.__getitem__, rows)]

    def labels(self, row: int) -> list[str]:
        """A row as names, up to its last filled cell."""
        names = [label(cell) for cell in self.rows[row]]
        while names and not names[-1]:
            names.pop()
        return names

    def filled(self, most: int) -> list[int]:
        """The first rows that are not blank."""
        found = []
        for k, row in enumerate(self.rows):
            if any(label(cell) for cell in row):
                found.append(k)
                if len(found) == most:
                    break
        return found

    def turn(self) -> None:
        """Exchange rows and columns, leaving out titles and footers. Messages still name the cells as the file does."""
        lone = [row for row in range(len(self.rows)) if sum(map(bool, self.labels(row))) == 1]
        self.skip(lone, "text")
        lines = [() if row in lone else cells for row, cells in enumerate(self.rows)]
        self.rows, self.turned = list(itertools.zip_longest(*lines, fillvalue="")), not self.turned

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """A position as a spreadsheet shows it."""
        row, column = (column, row) if self.turned else (row, column)
        letters, rest = "", 0 if column is None else column + 1
        while rest:
            rest, digit = divmod(rest - 1, 26)
            letters = chr(65 + digit) + letters
        return ", ".join(filter(None, [None if row is None else f"row {row + 1}", letters and f"column {letters}"]))

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """An error that names the file, the sheet and the cell."""
        sheet = f'sheet "{self.name}"' if self.file and self.name else self.name
        return InputError(cause, self.file, ", ".join(filter(None, [sheet, self.place(row, column)])))

    def note(self, text: str) -> None:
        """Tell the user something, once."""
        if (note := f"{self.title}: {text}.") not in self.notes:
            self.notes.append(note)

    def skip(self, rows: Sequence[int], what: str) -> None:
        """Tell the user of rows that hold no data."""
        if len(rows):
            lines, places = zip(*(self.place(row).split() for row in rows[:5]), strict=True)
            more = f" and {len(rows) - 5:,} more" * (len(rows) > 5)
            self.note(f"left out as {what}: {lines[0]}{'s' * (len(rows) > 1)} {', '.join(places)}{more}")

    def check_calculated(self) -> None:
        """Refuse the sheet if a formula in it has no value."""
        for row, cells in enumerate(self.rows):
            if UNCALCULATED in cells:
                cause = "is a formula that was never calculated; open the workbook, recalculate it and save it again"
                raise self.error(cause, row, cells.index(UNCALCULATED))
