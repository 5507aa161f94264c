"""Tables with a row for each entry: origin, destination and amount, or a site and its values."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import attrs
import numpy as np

from spokewise.reading import MOST_NODES, check_nodes, label, loose
from spokewise_plugins.readers._geography import COORDINATES
from spokewise_plugins.readers._tables.amounts import is_number, is_text, parse
from spokewise_plugins.readers._tables.entries import Axis, Entries, names_first
from spokewise_plugins.readers._tables.headings import Headings, advice, is_key, is_total, likeness
from spokewise_plugins.readers._tables.sheet import Sheet, listing

HEAD = 40
"""The header is among this many rows that are not blank."""
_SUMMARIES = ("average", "mean")
LAYERS = ("scenario", "period", "class")


@attrs.define
class Listing:
    """A table whose header has been found.

    Attributes:
        header: the header's row, if it has one.
        headings: the name of each column.
        rows: the rows that hold data.
        nodes: the axes of its labels.
        used: the columns that have been read.
    """

    sheet: Sheet
    header: int | None
    headings: list[str]
    finder: Headings
    decimal: str | None
    rows: Sequence[int] = ()
    nodes: list[Axis] = attrs.field(factory=list)
    used: set[int] = attrs.field(factory=set)

    def find(self, roles: Collection[str]) -> dict[str, int]:
        """The columns for these roles, among those not yet read."""
        return {} if self.header is None else self.finder.find(self.sheet, self.header, roles, self.used)

    def numbers(self, column: int, small: bool = False) -> np.ndarray:
        """A column as numbers."""
        self.used.add(column)
        cells = self.sheet.column(column, self.rows)
        return parse(self.sheet, cells, lambda k: (self.rows[k], column), self.decimal, small)

    def entries(self, name: str, column: int | None = None) -> Entries:
        """The values of an array, from the given column, its usual one, or the only one with numbers."""
        found = self.find([*LAYERS, "probability"])
        found = {role: k for role, k in found.items() if role != "probability" or "scenario" in found}
        self.used |= set(found.values())
        counted = name == "flow" and self.finder.named.get(name) == ""
        at = None if counted else self._values(name) if column is None else column
        values = np.ones(len(self.rows)) if at is None else self.numbers(at, name in COORDINATES[:2])
        layers = {role: Axis.of(self.sheet, found[role], self.rows) for role in LAYERS if role in found}
        for role, axis in layers.items():
            if "" in axis.sets[0]:
                raise self.sheet.error(f"the {role} is missing", *axis.where(axis.sets[0].index("")))
        self.used -= set(found.values())
        chances = self.numbers(found["probability"], small=True) if "probability" in found else None
        self.used.discard(found.get("probability", -1))
        return Entries(self.sheet, self.nodes, values, lambda k: (self.rows[k], at), layers, chances)

    def note_unused(self) -> None:
        """Tell of the columns with numbers that were not read."""
        read = self.used | set(self.find([*LAYERS, "probability"]).values())
        if unused := [self.headings[k] for k in self._numeric() if k not in read]:
            self.sheet.note(f"not used: column{'s' * (len(unused) > 1)} {listing(unused)}")

    def _numeric(self) -> list[int]:
        free = (k for k in range(len(self.headings)) if k not in self.used)
        return [k for k in free if any(map(is_number, self.sheet.column(k, self.rows[:50])))]

    def _values(self, name: str) -> int:
        numeric = self._numeric()
        words = [k for k in range(len(self.headings)) if k not in numeric] if numeric else []
        if self.header is not None and (
            found := self.finder.find(self.sheet, self.header, [name], [*self.used, *words])
        ):
            return found[name]
        other = "distance" if name == "flow" else "flow"
        numeric = [k for k in numeric if not is_key(self.headings[k])]
        if len(numeric) == 1 and (self.header is None or likeness(self.headings[numeric[0]], other) < 3):
            if self.header is not None:
                self.sheet.note(f'the {name} is taken from the column "{self.headings[numeric[0]]}"')
            return numeric[0]
        cause = f"no column is clearly the {name}, among {listing(self.headings, 12)}; {advice(name)}"
        raise self.sheet.error(cause + ', or as "" to count the rows' * (name == "flow"), self.header)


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
        elif all(ends):
            odd[row - start] = False
        elif _is_remark(cells, row > last) and not any(end in known for end in ends):
            skipped["text"].append(row)
        elif not any(ends) and row > last and _sums(table, row, [start + k for k in np.flatnonzero(~odd).tolist()]):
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
    return _finished(table, rows, axes, {origin, destination})


def _is_remark(cells: list[str], below: bool) -> bool:
    """Whether a row is a comment, or a line of text below the table."""
    filled = [cell for cell in cells if cell]
    return filled[0].startswith("#") or (below and len(filled) == 1 and is_text(filled[0]))


def _sums(table: Listing, row: int, above: Sequence[int], title: str = "") -> bool:
    """Whether a row holds, beside its title, nothing but sums of the rows above."""
    columns = [k for k, cell in enumerate(table.sheet.labels(row)) if cell not in ("", title)]
    if not columns or any(is_text(cell) for k in columns for cell in table.sheet.column(k, [*above, row])):
        return False
    both = attrs.evolve(table, rows=[*above, row], used=set())
    return all(np.isclose(np.nansum(v[:-1]), v[-1], rtol=1e-4) for v in map(both.numbers, columns))


def _finished(table: Listing, rows: Sequence[int], axes: list[Axis], used: set[int]) -> Listing:
    sheet, width = table.sheet, len(table.headings)
    if not rows:
        raise sheet.error("has a header, but no rows of data", table.header)
    if table.header is not None:
        sheet.skip([row for row in sheet.filled(HEAD) if row < table.header], "a title")
    beyond = [row for row in rows if len(sheet.rows[row]) > width and any(map(label, sheet.rows[row][width:]))]
    if beyond and sheet.delimiter:
        cause = f'has more cells than the header; put quotes around a name or number that holds "{sheet.delimiter}"'
        raise sheet.error(cause, beyond[0])
    if beyond:
        sheet.note(f"cells to the right of the header are left out, from row {beyond[0] + 1} on")
    table.rows, table.nodes, table.used = rows, axes, used
    return table


def site_listing(sheet: Sheet, finder: Headings, decimal: str | None, arrays: Collection[str]) -> Listing:
    """A table with a row for each site. Every column that tells the sites apart may serve as their labels."""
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
    values = set(table.find([*COORDINATES, *arrays, *LAYERS]).values())
    if not table.find(LAYERS):
        check_nodes(len(rows) // 2, sheet.file, sheet.name)  # half may be copies
    rows = _site_rows(table, rows)
    columns = _label_columns(table, rows, values) if rows else []
    sets = [[label(cell) for cell in sheet.column(k, rows)] for k in columns]
    axis = Axis(
        sets if "site" in finder.named else names_first(sets), np.arange(len(rows)), lambda k: (rows[k], columns[0])
    )
    return _finished(table, rows, [axis], set(columns))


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
            or (row == last and is_total(first, surely=False) and _sums(table, row, list(kept.values()), first))
        ):
            what = "totals"
        elif sizes[row] == 1 and len(table.headings) > 1 and _is_remark(cells, row > last):
            what = "text"
        elif kept.setdefault(tuple(cells), row) != row:
            what = "a copy of an earlier row"
        else:
            continue
        skipped.setdefault(what, []).append(row)
    for what, where in skipped.items():
        sheet.skip(where, what)
    return list(kept.values())


def _label_columns(table: Listing, rows: list[int], values: set[int]) -> list[int]:
    """The columns in which no label is missing, and none is repeated unless the table has periods or classes."""
    sheet, headings = table.sheet, table.headings
    free = [k for k in range(min(len(headings), 200)) if k not in values]
    cells = {k: [label(cell) for cell in sheet.column(k, rows)] for k in free}
    usual = [k for k in free if likeness(headings[k], "site")] if table.header is not None else []
    named = table.finder.candidates(headings, "site", values) if table.finder.named.get("site") else []
    worded = [k for k in free if any(map(is_text, cells[k]))]
    first = [k for k in free if any(cells[k])][:1]
    columns = list(dict.fromkeys([*named, *usual, *(worded if table.header is None or not usual else []), *first]))
    if not columns:
        raise sheet.error(f"no column names the sites; {advice('site')}", table.header)
    layered = bool(table.find(LAYERS))
    good = [k for k in columns if all(cells[k]) and (layered or len(set(cells[k])) == len(rows))]
    if good and (not named or good[0] == named[0]):
        return good
    seen: dict[str, int] = {}
    for row, name in zip(rows, cells[columns[0]], strict=True):
        if not name or (not layered and seen.setdefault(name, row) != row):
            cause = (
                f'"{name[:60]}" is also in row {seen[name] + 1}, with other values' if name else "the site is missing"
            )
            raise sheet.error(cause, row, columns[0])
    return columns[:1]
