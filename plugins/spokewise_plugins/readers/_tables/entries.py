"""Entries are values by label, whichever shape their table had. Nodes matches the labels to positions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from spokewise import suggest
from spokewise.reading import check_nodes, label, loose, positions
from spokewise_plugins.readers._tables.amounts import is_text
from spokewise_plugins.readers._tables.sheet import Sheet, Where, count, listing


@attrs.frozen(eq=False)
class Axis:
    """The label of each entry along one axis.

    Attributes:
        sets: the distinct labels. A table that has both numbers and names has two lists, of one length.
        index: for each entry, the position of its label in these lists.
        where: the row and column of the label at a position.
        labelled: false if the table has no labels here, so that `sets` only counts from 1.
    """

    sets: list[list[str]]
    index: np.ndarray
    where: Where
    labelled: bool = True

    @classmethod
    def numbered(cls, size: int, index: np.ndarray) -> Axis:
        """An axis without labels."""
        return cls([[str(k + 1) for k in range(size)]], index, lambda _: (None, None), labelled=False)

    @classmethod
    def of(cls, sheet: Sheet, column: int, rows: Sequence[int]) -> Axis:
        """The labels in a column."""
        cells, seen = sheet.column(column, rows), dict[str, int]()
        codes: dict[Any, int] = {c: seen.setdefault(label(c), len(seen)) for c in dict.fromkeys(cells)}
        index = np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))
        return cls([list(seen)], index, lambda k: (rows[int((index == k).argmax())], column))

    def marks(self, test: Callable[[str], bool]) -> np.ndarray:
        """Which entries have a label that passes a test."""
        return np.array([test(name) for name in self.sets[0]], bool)[self.index]


@attrs.frozen(eq=False)
class Entries:
    """The values of one array, NaN where a cell is blank.

    Attributes:
        nodes: one axis for values by site, and two for values by pair.
        layers: the period, class and scenario axes that the table has.
        where: the row and column of an entry.
        probability: that of each entry's scenario, if the table says.
        heading: that of the values' column, if they have one.
    """

    sheet: Sheet
    nodes: list[Axis]
    values: np.ndarray
    where: Where
    layers: dict[str, Axis] = attrs.field(factory=dict)
    probability: np.ndarray | None = None
    heading: str = ""

    @property
    def labelled(self) -> bool:
        """Whether labels say which node an entry belongs to."""
        return self.nodes[0].labelled


def names_first(sets: list[list[str]]) -> list[list[str]]:
    """Lists of labels, with names before numbers."""
    return sorted(sets, key=lambda labels: not any(map(is_text, labels)))


@attrs.frozen
class Nodes:
    """The nodes' names, then any other lists by which tables may call them. `source` says where they come from."""

    sets: list[list[str]]
    source: str

    @classmethod
    def of(cls, entries: Entries) -> Nodes:
        """The nodes that a table mentions. Spellings that differ only in case or accents are one node, unless both
        stand in one list of a matrix."""
        first, sheet = entries.nodes[0], entries.sheet
        listed = len(entries.nodes) == 1 or len(entries.values) == len(first.sets[0]) * len(entries.nodes[1].sets[0])
        sets = names_first([labels for labels in first.sets if len(set(labels)) == len(labels)] or first.sets)
        others = [name for axis in entries.nodes[1:] for name in names_first(axis.sets)[0]]
        names: dict[str, str] = {}
        apart = listed and len(entries.nodes) == 2 and set(sets[0]) == set(others)
        for name in [*sets[0], *others]:
            names.setdefault(name if apart else loose(name), name)
        check_nodes(len(names), sheet.file, sheet.name)
        if len(entries.nodes) == 2:
            sides = [set(map(loose, labels)) for labels in (sets[0], others)]
            lone = [name for name in names.values() if not all(loose(name) in side for side in sides)]
            if lone and listed and min(map(len, sides)) > 1:
                sheet.note(f"taken as sites, although they have only a row or only a column: {listing(lone)}")
        return cls(sets if list(names.values()) == sets[0] else [list(names.values())], sheet.title)

    def also_called(self, sets: list[list[str]]) -> Nodes:
        """The nodes with a table's other lists of labels, if one of its lists has them all."""
        for labels in sets:
            if ((order := positions(self.sets[0], labels)) >= 0).all():
                others = [[other[k] for k in order] for other in sets if other is not labels]
                return Nodes([*self.sets, *others], self.source)
        return self

    def match(self, axis: Axis, sheet: Sheet, spare: bool = False) -> np.ndarray:
        """The node of each entry. A label that is no node is an error, or with `spare` gives -1."""
        if not axis.labelled:
            return self._in_order(axis, sheet)
        tries = [(labels, known, positions(labels, known)) for labels in names_first(axis.sets) for known in self.sets]
        labels, known, found = max(tries, key=lambda attempt: (attempt[2] >= 0).sum())
        if (found < 0).any() and (not spare or (found < 0).all() or len(set(found[found >= 0])) < len(known)):
            k = int((found < 0).argmax())
            more = f" (nor are {count(int((found < 0).sum()) - 1, 'more name')})" * int((found < 0).sum() > 1)
            cause = f'"{labels[k][:60]}" is not in {self.source}{more}; {suggest(labels[k][:60], known)}'
            raise sheet.error(cause, *axis.where(k))
        for other, _, also in tries:
            agrees = any(np.array_equal(nodes, found) for same, _, nodes in tries if same is other)
            if not agrees and (also >= 0).all() and (clash := (also != found) & (found >= 0)).any():
                k = int(clash.argmax())
                raise sheet.error(f'"{labels[k]}" and "{other[k]}" are two sites in {self.source}', *axis.where(k))
        if any(same is labels and (also >= 0).all() and (also != found).any() for same, _, also in tries):
            sheet.note(f"its labels fit two columns of {self.source}; the one with {listing(known, 3)} is taken")
        if unknown := [name for name, k in zip(labels, found, strict=True) if k < 0]:
            sheet.note(f"left out, as they are not in {self.source}: {listing(unknown)}")
        if respelt := [(name, known[k]) for name, k in zip(labels, found, strict=True) if k >= 0 and name != known[k]]:
            more = f", and likewise {len(respelt) - 1:,} more" * (len(respelt) > 1)
            sheet.note(f'"{respelt[0][0]}" is taken for "{respelt[0][1]}"{more}')
        return found[axis.index]

    def _in_order(self, axis: Axis, sheet: Sheet) -> np.ndarray:
        names = self.sets[0]
        if len(axis.sets[0]) != len(names):
            sizes = f"{count(len(axis.sets[0]), 'site')}, where {self.source} has {len(names):,}"
            raise sheet.error(f"has no labels, and values for {sizes}")
        if self.source != sheet.title and axis.sets[0] != names:
            sheet.note(f"has no labels, so its values are taken in the order of {self.source}: {listing(names, 3)}")
        return axis.index
