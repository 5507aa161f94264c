"""The flows in a table of pairs: without rows that total others, and from one column or one for each scenario."""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import numpy as np

from spokewise import suggest
from spokewise.reading import loose, positions
from spokewise_plugins.readers._tables.amounts import is_number, parse
from spokewise_plugins.readers._tables.entries import Axis, Entries
from spokewise_plugins.readers._tables.headings import (
    LAYERS,
    is_total,
    is_weight,
    kind_of,
    likeness,
    may_be_flow,
)
from spokewise_plugins.readers._tables.listing import Listing
from spokewise_plugins.readers._tables.sheet import words


def flow_entries(table: Listing, handled: bool) -> Entries:
    """The flows. `handled` says that the recipe has an uncertainty handler, and so expects scenarios."""
    if spread := _spread(table, handled):
        return _from_columns(table, *spread)
    if (column := table.value_column("flow")) is not None:
        _drop_totals(table, [column])
    return table.entries("flow", column)


def _spread(table: Listing, handled: bool) -> tuple[str, list[int]] | None:
    """The kind of axis that runs across the columns, and those columns, if the flows have several."""
    if table.header is None:
        return None
    table.finder.seen |= dict.fromkeys(table.headings)
    for kind, wanted in table.finder.spread.items():
        if ((found := positions(list(wanted), table.headings)) < 0).any():
            name = list(wanted)[found.argmin()]
            raise table.sheet.error(f'has no column "{name}"; {suggest(name, table.headings)}', table.header)
        return kind, found.tolist()
    usual = table.finder.candidates(table.headings, "flow", table.used)
    if "flow" in table.finder.named or len(usual) == 1:
        return None
    headings = {k: table.headings[k] for k in table.numeric()}
    columns = [k for k, text in headings.items() if may_be_flow(text) and not is_total(text) and not is_weight(text)]
    kinds = {kind_of(headings[k]) for k in columns}
    measures = any(likeness(headings[k], "flow") > 1 for k in columns)  # such as "kg" beside "pallets"
    if kinds != {"period"} and (table.weights is not None or (handled and not measures)):
        kinds = {"scenario"}
    if len(columns) < 2 or len(kinds) > 1 or not (shared := kinds.pop()) or shared in table.layer_columns():
        return None
    return shared, columns


def _from_columns(table: Listing, kind: str, columns: list[int]) -> Entries:
    sheet, labels = table.sheet, [table.headings[k] for k in columns]
    if kind in table.layer_columns() or len(set(map(loose, labels))) < len(labels):
        raise sheet.error(f"names a {kind} twice, or has both a {kind} column and a column for each", table.header)
    _drop_totals(table, columns)
    parts, rows = [table.entries("flow", k) for k in columns], table.rows

    def repeated(axis: Axis) -> Axis:
        return attrs.evolve(axis, index=np.tile(axis.index, len(columns)))

    layers = {role: repeated(axis) for role, axis in parts[0].layers.items()}
    layers[kind] = Axis([labels], np.arange(len(columns)).repeat(len(rows)), lambda k: (table.header, columns[k]))
    chances = None if parts[0].probability is None else np.tile(parts[0].probability, len(columns))
    if kind == "scenario" and isinstance(given := table.finder.spread.get(kind), Mapping):
        chances = np.repeat(list(given.values()), len(rows))
    elif kind == "scenario" and (row := table.weights) is not None:
        cells = [sheet.cell(row, k) for k in columns]
        chances = parse(sheet, cells, lambda k: (row, columns[k]), table.decimal, "probability").repeat(len(rows))
    return Entries(
        sheet,
        [repeated(axis) for axis in table.nodes],
        np.concatenate([part.values for part in parts]),
        lambda k: (rows[k % len(rows)], columns[k // len(rows)]),
        {role: layers[role] for role in LAYERS if role in layers},
        chances,
    )


def _drop_totals(table: Listing, amounts: list[int]) -> None:
    """Leave out the rows that a further column calls totals, such as "All modes", where they are the others' sum."""
    others = [k for k in range(min(len(table.headings), 200)) if k not in table.used and k not in amounts]
    if not others:
        return
    sheet, (distinct, pair), values = table.sheet, np.unique(table.pairs, return_inverse=True), None
    for column in others if len(distinct) < len(pair) else ():
        if len(set(sheet.column(column, table.rows[:5000]))) > 1000:
            continue
        axis = Axis.of(sheet, column, table.rows)
        if all(map(is_number, axis.sets[0])):
            continue
        values = np.nansum([table.numbers(k, "flow") for k in amounts], axis=0) if values is None else values
        if (totals := _totals(table, column, axis, pair, values)).any():
            rows = np.array(table.rows)
            sheet.skip(rows[totals].tolist(), f'totals, by the column "{table.headings[column]}"')
            table.rows, pair, values = rows[~totals].tolist(), pair[~totals], values[~totals]
            table.nodes = [attrs.evolve(side, index=side.index[~totals]) for side in table.nodes]


def _totals(table: Listing, column: int, axis: Axis, pair: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which rows total others of their pair, by their label on an axis and by their values."""
    sheet = table.sheet
    rounding = 0.5 * (np.bincount(pair) if values.max() > 50 and (values % 1 == 0).all() else 0)

    def compare(marked: np.ndarray) -> tuple[np.ndarray, bool, bool]:
        """The marked rows whose pair has others too, and whether they are those others' sum, or at least that."""
        whole, parts = np.bincount(pair, values * marked), np.bincount(pair, values * ~marked)
        both = (np.bincount(pair, marked) > 0) & (parts > 0)
        times = max(1, round(whole[both].sum() / parts[both].sum())) if both.any() else 1  # subtotals and their total
        levels = times <= len(np.unique(axis.index[marked]))
        close = np.abs(whole - times * parts) <= np.minimum(1e-3 * whole + rounding, 0.02 * whole)
        return marked & both[pair], levels and bool(close[both].all()), bool((whole >= parts)[both].all())

    worded = axis.marks(lambda name: is_total(name, surely=False) or words(name)[:1] in (["all"], ["sum"], ["tot"]))
    for marked in filter(np.any, (worded, axis.marks(lambda name: not name))):
        rows, adds_up, exceeds = compare(marked)
        if not rows.any():
            continue
        name, first = axis.sets[0][axis.index[rows.argmax()]], table.rows[int(rows.argmax())]
        if adds_up and (name or len(np.unique(pair[rows])) > 2):
            return rows
        if exceeds and words(name)[:1] == ["total"] and len(np.unique(pair[rows])) > 2:
            cause = f'"{name[:60]}" marks a total, but it is more than its parts; delete the totals or the parts'
            raise sheet.error(cause, first, column)
        if name:
            sheet.note(f'"{name[:60]}" at {sheet.place(first, column)} is counted, as it is no total of other rows')
    half = np.flatnonzero(np.isclose(np.bincount(axis.index, values), values.sum() / 2, rtol=1e-3))
    if len(half) == 1 and len(axis.sets[0]) > 2 and column not in table.layer_columns().values():
        rows, adds_up, _ = compare(axis.index == half[0])
        if adds_up and len(np.unique(pair[rows])) > 2:
            name = axis.sets[0][half[0]][:60]
            sheet.note(f'the rows of "{name}" equal the sum of the others; delete them if they are totals')
    return np.zeros(len(values), bool)
