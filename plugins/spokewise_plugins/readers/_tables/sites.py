"""Finding a table with a row or a column for each site, and the labels in it."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from spokewise.reading import check_nodes, label, loose
from spokewise_plugins.readers._geography import COORDINATES
from spokewise_plugins.readers._tables.amounts import is_number, is_text, is_value
from spokewise_plugins.readers._tables.entries import Axis
from spokewise_plugins.readers._tables.headings import (
    LAYERS,
    Headings,
    advice,
    is_total,
    likeness,
    site_rank,
)
from spokewise_plugins.readers._tables.listing import HEAD, Listing, is_remark
from spokewise_plugins.readers._tables.sheet import Sheet, listing

_SUMMARIES = ("average", "mean")


def site_listing(
    sheet: Sheet,
    finder: Headings,
    decimal: str | None,
    arrays: Collection[str],
    only: Collection[str] = (),
    alone: bool = False,
) -> Listing:
    """The table. Every column that tells the sites apart may serve as their labels; without one, they go by position.

    If a column has all the labels in `only`, the other sites are left out before anything about them is checked.
    `alone` says that the table is for one array, so that a lone column of numbers holds values and not labels.
    """
    if _runs_across(sheet, finder, arrays):
        sheet.turn()
    table, rows = _with_header(sheet, finder, decimal, arrays)
    values = set(table.find([*COORDINATES, *arrays, *LAYERS]).values())
    rows = _among(table, rows, values, only) if only else rows
    if not table.find(LAYERS):
        check_nodes(len(rows) // 2, sheet.file, sheet.name)  # half may be copies
    if _is_unlabelled(table, rows, values, alone):
        rows = [row for row in rows if any(map(is_value, sheet.labels(row)))]
        return table.settle(rows, [Axis.numbered(len(rows), np.arange(len(rows)))], set())
    rows = _site_rows(table, rows)
    columns = _label_columns(table, rows, values) if rows else []
    sets = [[label(cell) for cell in sheet.column(k, rows)] for k in columns]
    return table.settle(rows, [Axis(sets, np.arange(len(rows)), lambda k: (rows[k], columns[0]))], set(columns))


def _runs_across(sheet: Sheet, finder: Headings, arrays: Collection[str]) -> bool:
    """Whether the headings stand down the side, or there is just a row of values, perhaps below a row of names."""
    lines = [cells for row in sheet.filled(HEAD) if len(cells := list(filter(None, sheet.labels(row)))) > 1]
    named = {loose(heading) for heading in finder.named.values()}

    def roles(headings: list[str]) -> set[str]:
        """Those that have a heading. A site such as "Long Beach" only holds the word of one, and does not count."""
        pairs = ((role, headings[k]) for role in [*COORDINATES, *arrays] for k in finder.candidates(headings, role))
        found = {role for role, heading in pairs if likeness(heading, role) > 1 or loose(heading) in named}
        return found if {"x", "y"} <= found else found - {"x", "y"}

    if not lines:
        return False
    across = max(len(roles(cells[all(map(is_value, cells[1:])) : 200])) for cells in lines[:5])
    side = [cells[0] for cells in lines[1:] if len(cells) > 2 and any(map(is_value, cells[1:]))]
    down = roles(side + [lines[0][0]] * all(map(is_value, lines[0][1:])))
    if down == {"x", "y"} and "z" in map(loose, side):
        down = set()  # sites called X, Y and Z
    values_last = len(lines[-1]) > 2 and all(map(is_value, lines[-1][1:]))
    return len(down) > across or (not across and values_last and len(lines) <= 2 and len(lines[0]) > 2)


def _with_header(
    sheet: Sheet, finder: Headings, decimal: str | None, arrays: Collection[str]
) -> tuple[Listing, list[int]]:
    """The table with its header found, and the rows below that are not blank."""
    top = {row: sheet.labels(row) for row in sheet.filled(HEAD)}
    if not top:
        raise sheet.error("is empty")
    roles = ["site", *COORDINATES, *arrays]
    widest = max(sum(map(bool, cells)) for cells in top.values())
    full = [row for row, cells in top.items() if sum(map(bool, cells)) >= min(2, widest)]
    worded = next((full[:k] for k, row in enumerate(full) if any(map(is_number, top[row]))), full[:5])
    scores = {row: sum(bool(finder.candidates(top[row][:200], role)) for role in roles) for row in worded}
    header = max(scores, key=lambda row: (scores[row], row)) if any(scores.values()) else None
    if header is None and worded and len(worded) < len(full) and any(map(is_number, top[full[len(worded)]])):
        header = worded[-1]
    headings = [sheet.place(None, k) for k in range(max(map(len, top.values())))] if header is None else top[header]
    table = Listing(sheet, header, headings, finder, decimal)
    rows = [row for row in range(0 if header is None else header + 1, len(sheet.rows)) if sheet.labels(row)]
    if header is None:
        sheet.skip([row for row in rows if row < full[0]], "a title")
        rows = [row for row in rows if row >= full[0]]
    return table, rows


def _among(table: Listing, rows: list[int], values: set[int], only: Collection[str]) -> list[int]:
    """The rows of the wanted sites, if one column names them all."""
    sheet, wanted = table.sheet, set(map(loose, only))
    for column in _ranked(table, rows, values):
        names = [label(cell) for cell in sheet.column(column, rows)]
        if wanted <= set(keys := list(map(loose, names))):
            exact = set(only) <= set(names)
            keep = [name in only if exact else key in wanted for name, key in zip(names, keys, strict=True)]
            if spare := [name for name, kept in zip(names, keep, strict=True) if not kept]:
                sheet.note(f"left out, as they are not among the nodes: {listing(spare)}")
            table.spare = len(spare)
            return [row for row, kept in zip(rows, keep, strict=True) if kept]
    return rows


def _is_unlabelled(table: Listing, rows: list[int], values: set[int], alone: bool) -> bool:
    """Whether the table holds values only. Two columns of numbers are x and y, unless the first could be labels."""
    data = [row for row in rows if any(map(is_value, table.sheet.labels(row)))]
    cells = {k: table.sheet.column(k, data) for k in range(min(len(table.headings), 200))}
    filled = [k for k in cells if any(map(label, cells[k]))]
    if not filled or table.find(LAYERS) or table.finder.named.get("site"):
        return False
    if set(filled) <= values:
        return True
    if any(is_text(cell) and not is_value(cell) for k in filled for cell in cells[k]):
        return False
    if len(filled) == 1:
        return alone and len(data) > 1 and not likeness(table.headings[filled[0]], "site") > 1
    first = [label(cell) for cell in cells[filled[0]]]
    numbering = all(map(str.isdigit, first)) and len(set(first)) == len(first)
    return (
        table.header is None and len(filled) == 2 and (not numbering or likeness(table.sheet.name, "coordinates") > 0)
    )


def _site_rows(table: Listing, rows: list[int]) -> list[int]:
    """The rows that are sites: not totals, remarks or copies."""
    sheet, kept, skipped = table.sheet, dict[tuple[str, ...], int](), dict[str, list[int]]()
    sizes = {row: sum(map(bool, sheet.labels(row))) for row in rows}
    last = max((row for row in rows if sizes[row] > 1), default=len(sheet.rows))
    for row in rows:
        cells = sheet.labels(row)
        if cells == table.headings:
            what = "a repeated header"
        elif (
            is_total(first := next(filter(None, cells)))
            or (row == last and first.lower() in _SUMMARIES)
            or (row == last and is_total(first, surely=False) and table.sums(row, list(kept.values()), first))
        ):
            what = "totals"
        elif (sizes[row] == 1 and len(table.headings) > 1 and is_remark(cells, row > last)) or (
            sheet.turned and row == last and all(is_text(cell) for cell in cells[1:] if cell)
        ):
            what = "text"
        elif kept.setdefault(tuple(cells), row) != row:
            what = "a copy of an earlier row"
        else:
            continue
        skipped.setdefault(what, []).append(row)
    for what, where in skipped.items():
        sheet.skip(where, what)
    return list(kept.values())


def _ranked(table: Listing, rows: list[int], values: set[int]) -> list[int]:
    """The columns that could name the sites, the best first. Under a header, their order plays no part in that."""
    headings = table.headings
    free = [k for k in range(min(len(headings), 200)) if k not in values]
    cells = {k: [label(cell) for cell in table.sheet.column(k, rows[:500])] for k in free}
    worded = {k for k in free if any(is_text(cell) and not is_value(cell) for cell in cells[k])}
    first = [k for k in free if any(cells[k])][:1]
    if table.header is None:
        return sorted({*worded, *first}, key=lambda k: (k not in worded, k))
    named = table.finder.candidates(headings, "site", values)[:1] if table.finder.named.get("site") else []
    usual = {k for k in free if likeness(headings[k], "site") or (k in first and not headings[k])}

    def rank(k: int) -> tuple[object, ...]:
        length = sum(map(len, cells[k]))  # codes and names are shorter than addresses and remarks
        return k not in named, k not in usual, k not in worded, site_rank(headings[k]), length, loose(headings[k])

    return sorted({*named, *usual, *worded, *first}, key=rank)


def _label_columns(table: Listing, rows: list[int], values: set[int]) -> list[int]:
    """The columns in which no label is missing, and none is repeated unless the table has periods or classes."""
    sheet, headings = table.sheet, table.headings
    if not (columns := _ranked(table, rows, values)):
        raise sheet.error(f"no column names the sites; {advice('site')}", table.header)
    cells = {k: [label(cell) for cell in sheet.column(k, rows)] for k in columns}
    layered = bool(table.find(LAYERS))
    good = [k for k in columns if all(cells[k]) and (layered or len(set(cells[k])) == len(rows))]
    # A column of remarks may differ in every row, and must not hide that a site is there twice.
    usual = [k for k in columns if likeness(headings[k], "site")] if table.header is not None else []
    needed = columns[:1] if table.finder.named.get("site") else [*usual, min(columns)] if usual else columns
    if set(good) & set(needed):
        return good
    seen: dict[str, int] = {}
    for row, name in zip(rows, cells[columns[0]], strict=True):
        if not name:
            raise sheet.error("the site is missing", row, columns[0])
        if not layered and seen.setdefault(name, row) != row:
            raise sheet.error(f'"{name[:60]}" is also in {sheet.place(seen[name])}, with other values', row, columns[0])
    return columns[:1]
