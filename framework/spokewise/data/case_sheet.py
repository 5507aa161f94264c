"""A sheet of named cases, with one change on each row, as the recipe's `[cases]` tables."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

from spokewise.base.errors import InputError, suggest
from spokewise.data.names import label
from spokewise.data.reader import Cells
from spokewise.data.recipe import parse_value

LISTS = {"site": "sites", "origin": "origins", "destination": "destinations", "period": "periods", "class": "classes"}
COLUMNS = ("case", "weight", "change", *LISTS, "times", "value")
REMARKS = ("note", "remark", "comment", "description")


def cases_in(cells: Cells) -> dict[str, Any]:
    """The table of each case. A row whose case is blank belongs to the case above it."""
    rows = [(r, row) for r, row in enumerate(cells.rows) if any(map(label, row))]
    while rows[1:] and sum(bool(label(cell)) for cell in rows[0][1]) == 1 and label(rows[0][1][0]).lower() != "case":
        del rows[0]  # a title
    (top, head), cases, name = rows[0], dict[str, Any](), ""
    headings = [label(cell).casefold() for cell in head]
    remarks = {heading for heading in headings if heading.removesuffix("s") in REMARKS}
    for c, heading in enumerate(headings):
        if heading and heading not in remarks and (heading not in COLUMNS or heading in headings[:c]):
            cause = "is there twice" if heading in COLUMNS else f"is unknown; {suggest(heading, COLUMNS)}"
            raise cells.error(f'the heading "{heading}" {cause}', top, c)
    first_rows: dict[str, int] = {}
    for r, row in rows[1:]:
        if stray := [c for c, cell in enumerate(row) if label(cell) and not "".join(headings[c : c + 1])]:
            raise cells.error("has no heading above it", r, stray[0])
        filled = {heading: label(cell) for heading, cell in zip(headings, row, strict=False) if label(cell)}
        filled = {heading: text for heading, text in filled.items() if heading not in remarks}

        def error(cause: str, heading: str | None = None, r: int = r) -> InputError:
            return cells.error(cause, r, headings.index(heading) if heading in headings else None)

        if not (name := filled.pop("case", name)):
            raise error('needs a name in the column "case"')
        for heading in filled.keys() & {"weight", "times", "value"}:
            if _is_ambiguous(filled[heading], cells.delimiter):
                raise error(
                    f'"{filled[heading]}" could be read both ways; write it with no mark or a further 0', heading
                )
        _add(cases.setdefault(name, {}), filled, error)
        first_rows.setdefault(name, r)
    for name in (name for name, table in cases.items() if not table and name != "base"):
        raise cells.error(f'"{name:.40}" has no change and no weight; give it one, or delete the row', first_rows[name])
    if not cases:
        raise cells.error("lists no case")
    return cases


def _add(case: dict[str, Any], row: dict[str, str], error: Callable[..., InputError]) -> None:
    """Add one row to a case's table."""

    def number(heading: str) -> float:
        if (found := _number(text := row.pop(heading))) is None:
            raise error(f'must be a number, such as 1.2, not "{text:.40}"', heading)
        return found

    if "weight" in row and case.setdefault("weight", weight := number("weight")) != weight:
        raise error(f"the case has the weight {case['weight']:g} already", "weight")
    change = row.pop("change", "").lower().replace(" ", "_")
    if change == "closed" and row.keys() == {"site"}:
        case.setdefault("closed", []).append(row["site"])
    elif change == "closed" and row.keys() == {"origin", "destination"}:
        case.setdefault("closed_roads", []).append([row["origin"], row["destination"]])
    elif change == "closed":
        raise error("closed takes either a site, or an origin and a destination", "change")
    elif "." in change or change == "seed":
        if row.keys() != {"value"}:
            raise error(f"{change} takes a value, and nothing else", "change")
        *path, last = change.split(".")
        for key in path:
            if not isinstance(case := case.setdefault(key, {}), dict):
                raise error(f"{key} has been set already", "change")
        found = _number(row["value"])
        case[last] = parse_value(row["value"]) if found is None else int(found) if found.is_integer() else found
    elif change:
        if len(amounts := [heading for heading in ("times", "value") if heading in row]) != 1:
            raise error(f"{change} needs either times or a value", "change")
        entry = {amounts[0]: number(amounts[0])} | {LISTS[heading]: [text] for heading, text in row.items()}
        _merge(case.setdefault(change, []), entry)
    elif row:
        raise error('needs what to change, such as "flow", in the column "change"')


def _merge(changes: list[dict[str, Any]], entry: dict[str, Any]) -> None:
    """Rows that differ only in their site are one change, so that a pair of those sites is scaled once."""
    for other in changes:
        if "sites" in entry and "sites" in other and {**other, "sites": None} == {**entry, "sites": None}:
            other["sites"] += entry["sites"]
            return
    changes.append(entry)


def _is_ambiguous(text: str, delimiter: str) -> bool:
    """Whether a mark may part thousands or decimals. A point may do so only where commas do not part the cells."""
    found = re.fullmatch(r"[1-9]\d{0,2}([,.])\d{3}", text)
    return found is not None and (found[1] == "," or delimiter in (";", "\t"))


def _number(text: str) -> float | None:
    """A number with a decimal point or comma. Marks between thousands are taken only beside the other mark.

    >>> _number("1,2"), _number("12,500.5"), _number("12.500,5"), _number("12 500"), _number("1,2,3")
    (1.2, 12500.5, 12500.5, 12500.0, None)
    """
    if "_" in text:
        return None
    if grouped := re.fullmatch(r"\d{1,3}(?:([ .,])\d{3})(?:\1\d{3})*((?!\1)[.,]\d+)?", text):
        text = text.replace(grouped[1], "") if grouped[2] or grouped[1] == " " or text.count(grouped[1]) > 1 else text
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
