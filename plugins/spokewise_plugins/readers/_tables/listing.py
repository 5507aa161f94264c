"""A table with a row for each entry, and how its columns are read."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import attrs
import numpy as np

from spokewise.reading import label
from spokewise_plugins.readers._tables.amounts import is_number, is_text, is_value, parse
from spokewise_plugins.readers._tables.entries import Axis, Entries
from spokewise_plugins.readers._tables.headings import (
    LAYERS,
    Headings,
    advice,
    is_key,
    is_weight,
    likeness,
    may_be_flow,
)
from spokewise_plugins.readers._tables.sheet import UNCALCULATED, Sheet, listing

HEAD = 40
"""The header is among this many rows that are not blank."""


@attrs.define
class Listing:
    """A table whose header has been found.

    Attributes:
        header: the header's row, if it has one.
        headings: the name of each column.
        rows: the rows that hold data.
        nodes: the axes of its labels.
        used: the columns that have been read.
        weights: a row that holds the weight of each scenario, where each has a column.
        spare: how many rows were left out, as their sites are not among the nodes.
    """

    sheet: Sheet
    header: int | None
    headings: list[str]
    finder: Headings
    decimal: str | None
    rows: Sequence[int] = ()
    nodes: list[Axis] = attrs.field(factory=list)
    used: set[int] = attrs.field(factory=set)
    weights: int | None = None
    spare: int = 0

    def find(self, roles: Collection[str], taken: Collection[int] = ()) -> dict[str, int]:
        """The columns for these roles, among those not yet read."""
        return {} if self.header is None else self.finder.find(self.sheet, self.header, roles, {*self.used, *taken})

    def numbers(self, column: int, name: str = "") -> np.ndarray:
        """A column as the numbers of the named array."""
        cells = self.sheet.column(column, self.rows)
        return parse(self.sheet, cells, lambda k: (self.rows[k], column), self.decimal, name)

    def numeric(self) -> list[int]:
        """The columns with numbers that have not been read, and say nothing of periods, classes or scenarios."""
        read = {*self.used, *self.layer_columns().values()}
        tops = {k: self.sheet.column(k, self.rows[:50]) for k in range(len(self.headings)) if k not in read}
        return [k for k, cells in tops.items() if UNCALCULATED in cells or any(map(is_number, cells))]

    def layer_columns(self) -> dict[str, int]:
        """The columns for the scenario, the period and the class, and beside a scenario for its probability."""
        found = self.find([*LAYERS, "probability"])
        if "scenario" not in found:
            found.pop("probability", None)
        elif "probability" not in found and "probability" not in self.finder.named:
            found |= self._weight_column(found)
        return found

    def value_column(self, name: str) -> int | None:
        """The usual column of an array, or else the only one with numbers. None where each row counts as one."""
        if name == "flow" and self.finder.named.get(name) == "":
            return None
        numeric = self.numeric()
        tops = {k: self.sheet.column(k, self.rows[:50]) for k in range(len(self.headings)) if k not in numeric}
        worded = [k for k, cells in tops.items() if numeric and not any(map(is_value, cells))]
        if found := self.find([name], [*self.layer_columns().values(), *worded]):
            return found[name]
        if len(fitting := [k for k in numeric if self._may_hold(name, k)]) == 1:
            if self.header is not None:
                self.sheet.note(f'the {name} is taken from the column "{self.headings[fitting[0]]}"')
            return fitting[0]
        cause = f"no column is clearly the {name}, among {listing(self.headings, 12)}; {advice(name)}"
        if name == "flow":
            cause += ', or as "" to count the rows'
            if len(fitting) > 1:
                some = listing([self.headings[k] for k in fitting[:3]])
                cause += f". If each column is a scenario, write columns.scenario = [{some}]"
        raise self.sheet.error(cause, self.header)

    def entries(self, name: str, column: int | None) -> Entries:
        """The values of an array in a column. Without one, each row counts as 1."""
        found = self.layer_columns()
        values = np.ones(len(self.rows)) if column is None else self.numbers(column, name)
        layers = {role: Axis.of(self.sheet, found[role], self.rows) for role in LAYERS if role in found}
        for role, axis in layers.items():
            if "" in axis.sets[0]:
                raise self.sheet.error(f"the {role} is missing", *axis.where(axis.sets[0].index("")))
        chances = self.numbers(found["probability"], "probability") if "probability" in found else None
        self.used |= set() if column is None else {column}
        rows, heading = self.rows, "" if column is None else self.headings[column]
        return Entries(self.sheet, self.nodes, values, lambda k: (rows[k], column), layers, chances, heading)

    def note_unused(self) -> None:
        """Tell of the columns with numbers that were not read."""
        if unused := [self.headings[k] for k in self.numeric()]:
            self.sheet.note(f"not used: column{'s' * (len(unused) > 1)} {listing(unused)}")

    def sums(self, row: int, above: Sequence[int], title: str = "") -> bool:
        """Whether a row holds, beside its title, nothing but sums of the rows above."""
        columns = [k for k, cell in enumerate(self.sheet.labels(row)) if cell not in ("", title)]
        if not columns or any(is_text(cell) for k in columns for cell in self.sheet.column(k, [*above, row])):
            return False
        both = attrs.evolve(self, rows=[*above, row])
        return all(np.isclose(np.nansum(v[:-1]), v[-1], rtol=1e-4) for v in map(both.numbers, columns))

    def settle(self, rows: Sequence[int], axes: list[Axis], used: set[int]) -> Listing:
        """Fix the rows of data, and the labels that the columns `used` give them."""
        sheet, width = self.sheet, len(self.headings)
        if not rows:
            raise sheet.error("has a header, but no rows of data", self.header)
        if self.header is not None:
            sheet.skip([row for row in sheet.filled(HEAD) if row < self.header and row != self.weights], "a title")
        beyond = [row for row in rows if len(sheet.rows[row]) > width and any(map(label, sheet.rows[row][width:]))]
        if beyond and sheet.delimiter:
            cause = f'put quotes around a name or number that holds "{sheet.delimiter}"'
            raise sheet.error(f"has more cells than the header; {cause}", beyond[0])
        if beyond:
            sheet.note(f"cells to the right of the header are left out, from {sheet.place(beyond[0])} on")
        self.rows, self.nodes, self.used = rows, axes, used
        return self

    def _weight_column(self, found: Mapping[str, int]) -> dict[str, int]:
        """A column such as "weeks" or "weight" that has one number for each scenario, unless it must be the flow."""
        free = [k for k in range(len(self.headings)) if k not in self.used and k not in found.values()]
        for k in (k for k in free if is_weight(self.headings[k])):
            pairs = set(zip(*(self.sheet.column(c, self.rows) for c in (found["scenario"], k)), strict=True))
            steady = len(pairs) == len(dict(pairs)) < len(self.rows) and all(is_number(cell) for _, cell in pairs)
            flows = self.finder.candidates(self.headings, "flow", self.used)
            if steady and flows != [k]:
                self.sheet.note(f'the weights of the scenarios are taken from the column "{self.headings[k]}"')
                return {"probability": k}
        return {}

    def _may_hold(self, name: str, column: int) -> bool:
        """Whether a column that does not have an array's usual heading could still be that array."""
        if self.header is None:
            return True
        if name != "flow":
            return not is_key(self.headings[column]) and likeness(self.headings[column], "flow") < 3
        return may_be_flow(self.headings[column]) and not self._holds_codes(column)

    def _holds_codes(self, column: int) -> bool:
        """Whether a few scattered whole numbers recur in rows that repeat their pairs, as types of aircraft do."""
        distinct = {label(cell) for cell in set(self.sheet.column(column, self.rows))} - {""}
        if len(self.nodes) < 2 or self.layer_columns() or not 1 < len(distinct) <= len(self.rows) / 4:
            return False
        if not all(text.isascii() and text.isdigit() and len(text) < 16 for text in distinct):
            return False
        codes = np.array(list(distinct), np.int64)
        scattered = np.ptp(codes) > 10 * len(codes) * np.gcd.reduce(codes) and codes.min() > 9
        return bool(scattered) and len(np.unique(self.pairs)) < len(self.rows)

    @property
    def pairs(self) -> np.ndarray:
        """A number for each row's origin and destination."""
        origin, destination = self.nodes
        return origin.index * len(destination.sets[0]) + destination.index


def is_remark(cells: list[str], below: bool) -> bool:
    """Whether a row is a comment, or a line of text below the table."""
    filled = [cell for cell in cells if cell]
    return filled[0].startswith("#") or (below and len(filled) == 1 and is_text(filled[0]))
