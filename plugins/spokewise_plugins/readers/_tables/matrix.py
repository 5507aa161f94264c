"""Matrices with one or two header rows and as many columns of labels, with labels on one side, or with none."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from spokewise.reading import check_nodes, label, loose
from spokewise_plugins.readers._tables.amounts import is_number, is_text, is_value, parse
from spokewise_plugins.readers._tables.entries import Axis, Entries
from spokewise_plugins.readers._tables.headings import is_total
from spokewise_plugins.readers._tables.sheet import UNCALCULATED, Sheet

_CROSSED = ("x", "*")


def read_matrix(sheet: Sheet, name: str, decimal: str | None, known: Collection[str]) -> Entries | None:
    """The entries, if the labels along a row come again down a column. `known` holds labels that are surely sites."""
    if not (frame := _frame(sheet, known)):
        return None
    heads, sides = frame
    check_nodes(len(sheet.labels(heads[0])) - sides[-1] - 3, sheet.file, sheet.name)
    sheet.skip([row for row in sheet.filled(40) if row < heads[0]], "a title")
    rows = [row for row in range(heads[-1] + 1, len(sheet.rows)) if any(map(label, sheet.rows[row]))]
    check_nodes(len(rows) - 100, sheet.file, sheet.name)
    width = max(len(sheet.rows[row]) for row in [*heads, *rows])
    check_nodes(width - 100, sheet.file, sheet.name)
    columns = list(range(sides[-1] + 1, width))
    across = {k: [label(sheet.cell(row, k)) for row in heads] for k in columns}
    down = {row: [label(sheet.cell(row, k)) for k in sides] for row in rows}

    # A row of text alone, which names no column, is a remark. So is what has a label neither beside nor above it.
    names = {loose(name) for labels in across.values() for name in labels} | set(map(loose, known))
    headed = [k for k in columns if any(across[k])]
    empty = [row for row in rows if not any(label(sheet.cell(row, k)) for k in headed)]
    remarks = [row for row in empty if not any(name and loose(name) in names for name in down[row])]
    sheet.skip(remarks, "not part of the matrix")
    rows = sorted(set(rows) - set(remarks))
    columns = [k for k in columns if any(across[k]) or any(map(label, sheet.column(k, rows)))]
    beside = {loose(name) for labels in down.values() for name in labels if name} | set(map(loose, known))
    for k in [k for k in columns if beside.isdisjoint(map(loose, across[k]))]:
        if any(map(is_text, cells := sheet.column(k, rows))) and not any(map(is_number, cells)):
            sheet.note(f"left out as text: {sheet.place(None, k)}")
            columns.remove(k)
    if not rows or not headed or not columns:
        return None

    def at(k: int) -> tuple[int, int]:
        return rows[k // len(columns)], columns[k % len(columns)]

    cells = [sheet.cell(row, k) for row in rows for k in columns]
    for i, row in enumerate(rows):  # people cross out the diagonal
        for j in (j for j, k in enumerate(columns) if across[k][0] in down[row]):
            if label(cells[i * len(columns) + j]).lower() in _CROSSED:
                cells[i * len(columns) + j] = ""
    for k in (k for k, cell in enumerate(cells) if cell == UNCALCULATED) if UNCALCULATED in cells else ():
        if any(map(is_total, [*down[at(k)[0]], *across[at(k)[1]]])):
            cells[k] = ""
    values = parse(sheet, cells, at, decimal, name).reshape(len(rows), len(columns))
    tall = _without_totals(sheet, values, [down[row] for row in rows], [(row, None) for row in rows], known, names)
    wide = _without_totals(sheet, values.T, [across[k] for k in columns], [(None, k) for k in columns], known, beside)
    rows, columns = [rows[i] for i in tall], [columns[j] for j in wide]
    if not rows or not columns:
        return None
    origin, destination = np.divmod(np.arange(len(rows) * len(columns)), len(columns))
    axes = [
        _axis(sheet, [down[row] for row in rows], origin, [(row, sides[0]) for row in rows]),
        _axis(sheet, [across[k] for k in columns], destination, [(heads[0], k) for k in columns]),
    ]
    return Entries(sheet, axes, values[np.ix_(tall, wide)].ravel(), at)


def bare_matrix(sheet: Sheet, name: str, decimal: str | None, size: int | None) -> Entries | None:
    """The entries of a square of numbers that has labels on one side at most. `size` is the number of nodes."""
    lines = {row: cells for row in range(len(sheet.rows)) if sum(map(bool, cells := sheet.labels(row))) > 0}
    rows = [row for row, cells in lines.items() if any(map(is_number, cells))]
    if len(rows) > 3 and list(filter(None, lines[rows[0]])) == [str(len(rows) - 1)] and len(lines[rows[-1]]) > 1:
        rows = rows[1:]  # the number of nodes
    if len(rows) < 2:
        return None
    left = min(next(k for k, cell in enumerate(lines[row]) if cell) for row in rows)
    columns = list(range(left, max(len(lines[row]) for row in rows)))
    above = [row for row in lines if row < rows[0]][-1:]
    side, top = [label(cell) for cell in sheet.column(left, rows)], lines[rows[0]][left:]
    head: int | None = None
    if len(columns) == len(rows) + 1 and _are_labels(side):
        labels, columns = side, columns[1:]
    elif len(columns) == len(rows) - 1 and _are_labels(top):
        labels, head, rows = top, rows[0], rows[1:]
    elif len(columns) != len(rows):
        return None
    elif above and len(names := list(filter(None, lines[above[0]]))) == len(rows) and _are_labels(names):
        labels, head = names, above[0]
    elif top[1:] == side[1:] and _are_labels(top[1:]) and size != len(rows):
        return None  # the first row and column may be labels around a corner that holds a number
    else:
        labels = []
    check_nodes(n := len(rows), sheet.file, sheet.name)
    cells = [sheet.cell(row, k) for row in rows for k in columns]
    cells[:: n + 1] = ["" if label(cell).lower() in _CROSSED else cell for cell in cells[:: n + 1]]
    if any(is_text(cell) and not is_value(cell) for cell in cells[::n]):
        return None

    def at(k: int) -> tuple[int, int]:
        return rows[k // n], columns[k % n]

    def where(k: int) -> tuple[int, int]:
        return (rows[k], left) if head is None else (head, columns[k])

    sheet.skip(sorted(set(lines) - {*rows, head}), "not part of the matrix")
    if labels:
        sheet.note("has labels on one side only, so its rows and columns are taken to be in one order")
    indices = np.divmod(np.arange(n * n), n)
    axes = [Axis([labels], index, where) if labels else Axis.numbered(n, index) for index in indices]
    return Entries(sheet, axes, parse(sheet, cells, at, decimal, name), at)


def _are_labels(cells: list[str]) -> bool:
    """Whether cells are distinct names, or count up from 0 or 1."""
    counting = any(cells == [str(k) for k in range(start, start + len(cells))] for start in (0, 1))
    return counting or (
        all(cells) and len(set(cells)) == len(cells) and any(is_text(c) and not is_value(c) for c in cells)
    )


def _frame(sheet: Sheet, known: Collection[str]) -> tuple[list[int], list[int]] | None:
    """The header rows and the label columns."""
    top, sure = sheet.filled(40), set(map(loose, known))
    for position, head in enumerate(top[:-1]):
        cells = sheet.labels(head)
        if sum(map(bool, cells)) < 2 and not (len(top) == 2 and cells[:1] == [""]):
            continue
        if any(map(is_number, cells[:1])) and _width(sheet, top[position + 1]) <= len(cells):
            return None  # data, with no header above it
        below = range(head + 1, min(len(sheet.rows), head + 6000))
        margin = next((k for k in range(10) if any(map(label, sheet.column(k, [head, *below[:50]])))), 0)
        sides = [[loose(label(cell)) for cell in sheet.column(k, below)] for k in (margin, margin + 1)]
        if sheet.delimiter and cells[0] and loose(cells[0]) in sides[0] and _width(sheet, below[0]) == len(cells) + 1:
            sheet.rows[head], cells = ("", *sheet.rows[head]), ["", *cells]  # R writes no cell for the corner
        if (name := loose(label(sheet.cell(head, margin)))) and name in {*sides[0], *sure}:
            return None  # the corner is a site, so this row is data too
        first, second = ({loose(name) for name in sheet.labels(row)[margin + 2 :]} for row in top[position:][:2])
        corner = [sheet.cell(row, k) for row in top[position:][:2] for k in (margin, margin + 1)]
        blank = not any(is_number(cell) or loose(label(cell)) in {*first, *second} - {""} for cell in corner)
        # In a symmetric matrix with a blank diagonal, the first row of values comes again down the first column.
        blank = blank and not (label(corner[1]) and loose(label(corner[1])) == loose(label(corner[2])))
        if blank and any(_alike(first, a) and _alike(second, b) for a, b in (sides, sides[::-1])):
            return [head, top[position + 1]], [margin, margin + 1]
        beside = loose(label(corner[1]))
        titled = not any(map(is_number, corner[:2])) and beside not in {*sides[0], *sure} - {""}
        named = any(map(is_text, sides[1][: len(cells)])) or (not beside and any(sides[1]))
        if titled and (_alike(first, sides[1]) or (named and _alike(first, sides[0]))):
            return [head], [margin, margin + 1]  # the header repeats one of two columns of labels
        labels = {loose(name) for name in cells[margin + 1 :]}
        alike = _alike(labels, sides[0]) or (_alike(labels, sure) and len(labels) > 1)
        texts = [cell for cell in sheet.labels(top[position + 1])[margin + 1 :] if is_text(cell) and not is_value(cell)]
        worded = len(texts) > max(1, len(labels) // 2)
        if alike and not worded and not is_number(corner[0]):
            return [head], [margin]
    return None


def _width(sheet: Sheet, row: int) -> int:
    return len(sheet.labels(row))


def _alike(labels: set[str], others: Collection[str]) -> bool:
    """Whether at least half of the labels, and both of two, are among the others."""
    labels = {name for name in labels if name and not is_total(name)}
    return 2 * len(labels & set(others)) >= max(len(labels), 1) + (len(labels) == 2)


def _without_totals(
    sheet: Sheet,
    values: np.ndarray,
    labels: list[list[str]],
    places: list[tuple[int | None, int | None]],
    known: Collection[str],
    opposite: Collection[str],
) -> list[int]:
    """The lines of the matrix that are not totals. `opposite` holds the labels along its other side."""
    likely = [
        k
        for k, names in enumerate(labels)
        if not any(names) or any(is_total(name, surely=False) and name not in known for name in names)
    ]
    rest = np.nansum(np.delete(values, likely, 0), 0)
    dropped = set()
    for k in likely:
        adds_up = np.allclose(np.nan_to_num(values[k]), rest * ~np.isnan(values[k]), rtol=1e-3, atol=0)
        if not adds_up and not any(labels[k]):
            raise sheet.error("has numbers, but no label", *places[k])
        subtotal = not any(loose(name) in opposite for name in labels[k] if name)
        if adds_up or subtotal or any(map(is_total, labels[k])):
            dropped.add(k)
            doubt = "" if adds_up else ", although it is not the sum of the others"
            sheet.note(f"left out as totals: {sheet.place(*places[k])}{doubt}")
    return [k for k in range(len(labels)) if k not in dropped]


def _axis(sheet: Sheet, labels: list[list[str]], index: np.ndarray, places: list[tuple[int, int]]) -> Axis:
    sets = [list(names) for names in zip(*labels, strict=True)]
    if good := [names for names in sets if all(names) and len(set(names)) == len(names)]:
        return Axis(good, index, places.__getitem__)
    names = max(sets, key=lambda names: len(set(names)))
    k = next(k for k, name in enumerate(names) if not name or name in names[:k])
    raise sheet.error(f'"{names[k][:60]}" is in the matrix twice' if names[k] else "a label is missing", *places[k])
