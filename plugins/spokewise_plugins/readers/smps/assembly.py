"""From a core, its stages and its random groups to a StochasticProgram."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Program
from spokewise.twostage import DISCRETE, Factor, StochasticProgram, kinds, patterned, starts_of
from spokewise_plugins.readers.smps.core import Core, sides
from spokewise_plugins.readers.smps.stoch import Item, Stoch


def assemble(core: Core, later_columns: np.ndarray, later_rows: np.ndarray, stoch: Stoch | None) -> StochasticProgram:
    """The program, with the first stage's columns and rows before the others."""
    groups = list(stoch.groups.values()) if stoch else []
    layout = _Layout(core, later_columns, later_rows, [item for group in groups for item in group.lines])
    positions, factors = list[int](), []
    for group in groups:
        assert stoch
        columns, table = list[np.ndarray](), group.table(core)
        for (item, line), values in zip(group.lines.items(), table.T, strict=True):
            if cause := layout.fault(item):
                raise stoch.lines.error(cause, line)
            found = layout.numbers(item, values)
            if group.law != DISCRETE:  # the second row is a spread, which no range shifts
                spreads = layout.numbers(item, 0 * values)
                found = {at: np.array([new[0], new[1] - spreads[at][1]]) for at, new in found.items()}
            positions += found
            columns += found.values()
        factors.append(Factor(group.law, np.array(group.chances), np.reshape(columns, (len(columns), len(table))).T))
    names = np.array(list(core.columns), object)[layout.columns], np.array(list(core.rows), object)[layout.rows]
    labels = list(groups[0].labels) if len(groups) == 1 else []
    stages = layout.width, layout.height, names[0].tolist(), names[1].tolist()
    return StochasticProgram(layout.program, *stages, np.array(positions, np.int64), factors, core.sign, labels)


class _Layout:
    """The core as a Program that has an entry, if only a 0, for each random one."""

    def __init__(self, core: Core, later_columns: np.ndarray, later_rows: np.ndarray, random: list[Item]) -> None:
        self.core, self.later_columns, self.later_rows, self.random = core, later_columns, later_rows, set(random)
        self.columns, rows = np.argsort(later_columns, kind="stable"), np.argsort(later_rows, kind="stable")
        self.rows = rows[rows != core.objective]
        self.width, self.height = int((~later_columns).sum()), int((~later_rows[self.rows]).sum())
        self.column_at, self.row_at = np.argsort(self.columns), np.full(len(core.rows), -1)
        self.row_at[self.rows] = np.arange(len(self.rows))
        entries = {(i, j): 0.0 for kind, i, j in random if kind == "ENTRY"} | core.entries
        entries = {key: value for key, value in entries.items() if value or ("ENTRY", *key) in self.random}
        (row, column), values = np.array(list(entries), np.int64).reshape(-1, 2).T, np.array(list(entries.values()))
        costly, cost = row == core.objective, np.zeros(len(self.columns))
        cost[self.column_at[column[costly]]] = core.sign * values[costly]
        row, column, values = row[~costly], column[~costly], values[~costly]
        for k in np.flatnonzero(~later_rows[row] & later_columns[column] & (values != 0))[:1]:
            names = list(core.rows)[row[k]], list(core.columns)[column[k]]
            raise core.file.error('the first-stage row "{:.60}" holds the second-stage column "{:.60}"'.format(*names))
        matrix, places = patterned(len(self.rows), self.row_at[row], self.column_at[column])
        matrix.values[places] = values
        self.entry_at = dict(zip(zip(row.tolist(), column.tolist(), strict=True), places.tolist(), strict=True))
        ends = [sides(core.senses[i], core.rhs.get(i, 0.0), core.ranges.get(i)) for i in self.rows.tolist()]
        low, high = np.reshape(ends, (-1, 2)).T.copy()
        lower = np.array([core.lower.get(j, 0.0) for j in self.columns.tolist()], float)
        upper = np.array([core.upper.get(j, INF) for j in self.columns.tolist()], float)
        matrix, constant = attrs.evolve(matrix, lower=low, upper=high), -core.sign * core.rhs.get(core.objective, 0.0)
        self.program = Program(cost, lower, upper, np.array(core.integer)[self.columns], matrix, constant + 0.0)
        self.starts = starts_of(self.program).tolist()

    def fault(self, item: Item) -> str | None:
        """Why an item may not be random."""
        kind, i, j = item
        if not (self.later_columns[j] if i < 0 else i == self.core.objective or self.later_rows[i]):
            return "this number belongs to the first stage, whose rows and bounds cannot be random"
        if kind == "RANGES" and (("RHS", i, -1) in self.random or self.core.senses[i] == "N"):
            return "a random range needs a row of type E, L or G whose right-hand side is certain"
        return None

    def numbers(self, item: Item, values: np.ndarray) -> dict[int, np.ndarray]:
        """The program's numbers that these values of an item give, by position."""
        (kind, i, j), core, starts = item, self.core, self.starts
        if kind in ("LO", "UP"):
            return {starts[kinds.LOWER if kind == "LO" else kinds.UPPER] + self.column_at[j]: values}
        if i == core.objective:
            return {starts[kinds.COST] + self.column_at[j]: core.sign * values} if j >= 0 else {0: -core.sign * values}
        if kind == "ENTRY":
            return {starts[kinds.MATRIX] + self.entry_at[i, j]: values}
        given = (values, core.ranges.get(i)) if kind == "RHS" else (core.rhs.get(i, 0.0), values)
        at = starts[kinds.ROW_LOWER] + self.row_at[i], starts[kinds.ROW_UPPER] + self.row_at[i]
        ends = zip(at, sides(core.senses[i], *given), strict=True)
        return {at: end for at, end in ends if np.isfinite(end).any() or (kind == "RHS" and np.isinf(values).all())}
