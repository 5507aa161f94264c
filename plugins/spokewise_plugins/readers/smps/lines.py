"""The lines of an MPS-like file, split into sections and fields."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

from spokewise import INF, DataFile, InputError

MOST_LINES = 10_000_000


class Lines:
    """Iterates over the fields of each line up to ENDATA. Fields are split at blanks, so names may hold none.

    Attributes:
        heading: whether the line in hand starts a section.
        section: the keyword of the section in hand.
    """

    def __init__(self, file: DataFile, keywords: Collection[str]) -> None:
        self.file, self.keywords = file, keywords
        self.number, self.section, self.heading = 0, "", False

    def __iter__(self) -> Iterator[list[str]]:
        text = self.file.text
        if (count := max(text.count("\n"), text.count("\r"))) > MOST_LINES:
            raise self.file.error(f"has {count:,} lines, and the limit is {MOST_LINES:,}")
        for self.number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
            if not (fields := line.split()) or fields[0][0] == "*":
                continue
            word, flush = fields[0].upper(), not line[0].isspace()
            if word == "ENDATA" and len(fields) == 1:
                return
            known = word in self.keywords and (flush or not self.section)
            self.heading = known and not (word == self.section and word in ("RHS", "RANGES") and len(fields) > 2)
            if self.heading:
                self.section = word
            elif not self.section or (flush and len(fields) == 1 and self.section != "OBJSENSE"):
                raise self.error(f'"{fields[0]:.40}" is not a section that is read here ({", ".join(self.keywords)})')
            yield fields
        raise self.error("the file ends without ENDATA, so it may have been cut short")

    def error(self, cause: str, line: int | None = None) -> InputError:
        """An error at the line in hand, or at another."""
        return self.file.error(cause, f"line {line or self.number}")

    def value(self, field: str, infinite: bool = False) -> float:
        """A number. From 1e30 on it is infinite, which only a bound or a side may be."""
        try:
            value = float(field)
        except ValueError:
            try:
                value = float(field.upper().replace("D", "E"))  # as Fortran writes it
            except ValueError:
                value = math.nan
        if abs(value) < 1e30 and "_" not in field:
            return value
        if infinite and abs(value) >= 1e30:
            return math.copysign(INF, value)
        raise self.error(f'"{field:.40}" is not a{" finite" * (abs(value) >= 1e30)} number')

    def pairs(self, fields: list[str], what: str) -> list[tuple[str, str]]:
        """The one or two pairs of a row and a value that follow a line's first field."""
        if len(fields) not in (3, 5):
            raise self.error(f"needs {what} and one or two pairs of a row and a value, but has {len(fields)} fields")
        return list(zip(fields[1::2], fields[2::2], strict=True))
