"""Numbers as people write them: with decimal commas, thousands separators and currency signs."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from spokewise.reading import label
from spokewise_plugins.readers._tables.sheet import Sheet, Where

_SIGNS = re.compile(r"^(-?) ?[$€£¥₺₹] ?| ?[$€£¥₺₹]$")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{other} '’][0-9]{{3}})+|(?:,[0-9]{{2}})+,[0-9]{{3}}(?=\.|$)))"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_DROPPED = {mark: str.maketrans(mark, ".", f"{other} '’") for mark, other in (".,", ",.")}
_BLANK = ("", "-", "–", "—")
_ABSENT = {"na", "n/a", "n.a.", "n.a", "null", "none", ":", ".."}
_ENDLESS = {"inf", "+inf", "infinity", "infinite", "∞", "unlimited", "no limit", "no promise", "unreachable"}
_ENDLESS |= {f"no {what}" for what in ("road", "route", "link", "path", "connection")}
UNBOUNDED = ("distance", "time", "promise", "capacity")
"""The arrays in which a value may be infinite."""


def readings(cell: Any) -> tuple[float | None, float | None]:
    """A cell's value if the decimal mark is a point, and if it is a comma. A blank or a dash is NaN.

    >>> readings("1,234"), readings("1.234,5"), readings("€ 12")
    ((1234.0, 1.234), (None, 1234.5), (12.0, 12.0))
    """
    if isinstance(cell, float):
        return cell, cell
    if cell.isascii() and cell.isdigit():
        return float(cell), float(cell)
    text = _SIGNS.sub(r"\1", label(cell).replace("−", "-"))
    if text in _BLANK:
        return math.nan, math.nan
    point, comma = (float(text.translate(_DROPPED[m])) if _FORMS[m].fullmatch(text) else None for m in ".,")
    return point, comma


def is_number(cell: Any) -> bool:
    """Whether a cell holds a number."""
    return any(value is not None and value == value for value in readings(cell))


def is_text(cell: Any) -> bool:
    """Whether a cell is neither a number nor blank."""
    return readings(cell) == (None, None)


def is_value(cell: Any) -> bool:
    """Whether a cell holds a number, or a word such as "NA" or "no road" that may stand for one."""
    return is_number(cell) or (text := label(cell).lower()) in _ABSENT or text in _ENDLESS


def parse(sheet: Sheet, cells: Sequence[Any], where: Where, decimal: str | None, name: str = "") -> np.ndarray:
    """The cells as numbers of the named array under one decimal mark, with NaN for blanks.

    `where` gives the row and column of a cell. `decimal` settles what the cells leave open.
    """
    if (plain := _plain(cells)) is not None:
        return plain
    known = {cell: readings(cell) for cell in dict.fromkeys(cells)}
    small, endless = name in ("latitude", "longitude", "probability"), set()  # small values never reach a thousand
    for cell in [cell for cell, (point, comma) in known.items() if point == comma and point in (None, math.inf)]:
        text = label(cell).lower()
        if name in UNBOUNDED and text in _ENDLESS:
            endless.add(cell)
        if text in _ABSENT or cell in endless:
            known[cell] = math.nan, math.nan
        elif name == "probability" and text.endswith("%"):
            known[cell] = readings(text[:-1].strip())

    def refuse(cell: Any, cause: str) -> Exception:
        return sheet.error(f'"{label(cell)[:60]}" {cause}', *where(cells.index(cell)))

    for cell, pair in known.items():
        if pair == (None, None) or math.inf in pair or -math.inf in pair:
            raise refuse(cell, "is not a number" if pair == (None, None) else "is too large")
    proofs = _proofs(known.items())
    if len(proofs) == 2:
        raise refuse(proofs[","], f'has a decimal comma, but "{label(proofs["."])}" has a decimal point')
    mark = next(iter(proofs), None)
    unsure = next((cell for cell, (a, b) in known.items() if a and b and abs(a - b) > 0), None)
    if unsure is not None and not mark:
        mark = ("." if "." in unsure else ",") if small else decimal or _customary(sheet, unsure)
        if not mark:
            point, comma = known[unsure]
            raise refuse(unsure, f'may be {point:g} or {comma:g}; set decimal = "." or decimal = "," under [data]')
    values = {cell: math.inf if cell in endless else pair[mark == ","] for cell, pair in known.items()}
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def _plain(cells: Sequence[Any]) -> np.ndarray | None:
    """The quick way, for cells without separators or signs whose decimal mark is clearly the point."""
    text = "".join(cell for cell in cells if type(cell) is str)
    if re.search(r"[^0-9.eE+-]", text) or ("." in text and not _proofs((c, readings(c)) for c in cells[:1000])):
        return None
    try:
        values = np.array([math.nan if cell == "" else cell for cell in cells], float)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _proofs(known: Iterable[tuple[Any, tuple[float | None, float | None]]]) -> dict[str, Any]:
    """For each decimal mark, the first cell that can be read with it alone."""
    proofs: dict[str, Any] = {}
    for cell, (point, comma) in known:
        if (point is None) != (comma is None):
            proofs.setdefault("." if comma is None else ",", cell)
    return proofs


def _customary(sheet: Sheet, unsure: str) -> str | None:
    """The mark that the rest of the sheet uses. Where commas part the cells, it is the point."""
    cells = dict.fromkeys(itertools.islice(itertools.chain.from_iterable(sheet.rows), 100_000))
    marks = list(_proofs((cell, readings(cell)) for cell in cells)) or ["."] * (sheet.delimiter in (",", " "))
    if len(marks) != 1:
        return None
    if marks != ["."] or "," in unsure or sheet.delimiter != ",":
        value = readings(unsure)[marks == [","]]
        sheet.note(f'"{label(unsure)}" is read as {value:g}; `decimal` under [data] says otherwise')
    return marks[0]
