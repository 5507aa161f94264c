"""Finding a table of origin, destination and value, and the rows of it that hold data."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from spokewise.reading import MOST_NODES, check_nodes, label, loose
from spokewise_plugins.readers._tables.amounts import is_number
from spokewise_plugins.readers._tables.entries import Axis
from spokewise_plugins.readers._tables.headings import (
    Headings,
    is_total,
    is_weight,
    likeness,
)
from spokewise_plugins.readers._tables.listing import HEAD, Listing, is_remark
from spokewise_plugins.readers._tables.sheet import Sheet


def pair_listing(sheet: Sheet, finder: Headings, decimal: str | None, known: Collection[str]) -> Listing | None:
    """The table, if it has columns for origin and destination. `known` holds the labels that are surely sites."""
    scores = {}
    for row in sheet.filled(HEAD):
        headings = sheet.labels(row)[:200]
        origins, destinations = (finder.candidates(headings, role) for role in ("origin", "destination"))
        if origins and destinations and len({*origins, *destinations}) > 1:
            ends = headings[origins[0]], headings[destinations[0]]
            if not _are_sites(sheet, row, ends, known):
                named = "origin" in finder.named and loose(ends[0]) == loose(finder.named["origin"])
                scores[row] = 9 * named + likeness(ends[0], "origin") + likeness(ends[1], "destination")
    for row in sorted(scores, key=lambda row: -scores[row]):
        table = Listing(sheet, row, sheet.labels(row), finder, decimal)
        if len(found := table.find(["origin", "destination"])) == 2:
            return _with_pairs(table, found["origin"], found["destination"], known)
    return None


def _are_sites(sheet: Sheet, row: int, ends: tuple[str, str], known: Collection[str]) -> bool:
    """Whether two cells that look like headings are sites, such as "Van" and "To Kwa Wan" above a matrix."""
    below = [k for k in range(row + 1, min(len(sheet.rows), row + MOST_NODES)) if sheet.rows[k] != sheet.rows[row]]
    beside = {loose(label(cell)) for k in range(3) for cell in set(sheet.column(k, below))}
    return all(end in known or loose(end) in beside for end in ends)


def bare_pairs(sheet: Sheet, finder: Headings, decimal: str | None, known: Collection[str]) -> Listing | None:
    """The table, if it has three columns and no header."""
    rows = [sheet.labels(row) for row in sheet.filled(HEAD)]
    if not all(len(row) == 3 and is_number(row[2]) for row in rows) or (len(rows) == 3 and is_number(rows[0][0])):
        return None
    sheet.note("has no header, and is read as origin, destination and value")
    return _with_pairs(Listing(sheet, None, ["A", "B", "C"], finder, decimal), 0, 1, known)


def _with_pairs(table: Listing, origin: int, destination: int, known: Collection[str]) -> Listing:
    sheet, start = table.sheet, 0 if table.header is None else table.header + 1
    rows: Sequence[int] = range(start, len(sheet.rows))
    axes = [Axis.of(sheet, column, rows) for column in (origin, destination)]
    odd = np.zeros(len(rows), bool)
    for axis, column in zip(axes, (origin, destination), strict=True):
        check_nodes(len(axis.sets[0]) // 2, sheet.file, sheet.name)
        own = table.headings[column] if table.header is not None else ""
        odd |= axis.marks(lambda name, own=own: name in ("", own) or is_total(name))  # type: ignore[misc]
    skipped: dict[str, list[int]] = {"blank": [], "totals": [], "a repeated header": [], "text": []}
    table.weights = next((row for row in sheet.filled(HEAD) if row < start and _holds_weights(sheet.labels(row))), None)
    last = start + int(np.flatnonzero(~odd)[-1]) if not odd.all() else -1
    for row in (start + k for k in np.flatnonzero(odd).tolist()):
        cells, ends = sheet.labels(row), [label(sheet.cell(row, column)) for column in (origin, destination)]
        if not cells:
            skipped["blank"].append(row)
        elif cells == table.headings:
            skipped["a repeated header"].append(row)
        elif any(is_total(end, all(ends)) and end not in known for end in ends) or (
            not any(ends) and any(is_total(cell, surely=False) for cell in cells)
        ):
            skipped["totals"].append(row)
        elif _holds_weights(cells) and not any(end in known for end in ends):
            table.weights = row
        elif all(ends):
            odd[row - start] = False
        elif is_remark(cells, row > last) and not any(end in known for end in ends):
            skipped["text"].append(row)
        elif not any(ends) and row > last and table.sums(row, [start + k for k in np.flatnonzero(~odd).tolist()]):
            skipped["totals"].append(row)
        else:
            role, column = ("destination", destination) if ends[0] else ("origin", origin)
            raise sheet.error(f"the {role} is missing; each row must name both ends", row, column)
    if odd.any():
        rows = (start + np.flatnonzero(~odd)).tolist()
        axes = [Axis.of(sheet, column, rows) for column in (origin, destination)]
    check_nodes(len({loose(name) for axis in axes for name in axis.sets[0]}), sheet.file, sheet.name)
    for what, where in list(skipped.items())[1:]:
        sheet.skip(where, what)
    return table.settle(rows, axes, {origin, destination})


def _holds_weights(cells: list[str]) -> bool:
    """Whether a row has a title such as "Probability", and then only numbers."""
    title, *rest = filter(None, cells)
    return len(rest) > 1 and is_weight(title) and all(is_number(cell.removesuffix("%")) for cell in rest)
