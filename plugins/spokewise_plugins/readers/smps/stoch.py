"""The stoch file: the random numbers of a core, as groups that are independent of each other."""

from __future__ import annotations

import math
from typing import TypeAlias

import attrs
import numpy as np

from spokewise import DataFile, Refusal
from spokewise.reading import MOST_SCENARIOS
from spokewise.twostage import DISCRETE, MOST_VALUES, NORMAL, UNIFORM
from spokewise_plugins.readers.smps.core import Core
from spokewise_plugins.readers.smps.lines import Lines

LAWS = {"DISCRETE": DISCRETE, "NORMAL": NORMAL, "UNIFORM": UNIFORM}
MODES = ("REPLACE", "ADD", "MULTIPLY")

Item: TypeAlias = tuple[str, int, int]
"""A number of the core: "ENTRY", "RHS", "RANGES", "LO" or "UP", with its row and its column or else -1."""


@attrs.define(eq=False)
class Group:
    """One INDEP entry, one block, or all the SCENARIOS.

    Attributes:
        lines: where each item first stands.
        outcomes: the values that each states. For a continuous law, the a and b of `a + b · z`, with z standard.
        parents: the outcome from which each takes its other values, or -1 for the core.
    """

    name: str
    law: int
    line: int
    lines: dict[Item, int] = attrs.field(factory=dict)
    outcomes: list[dict[Item, float]] = attrs.field(factory=list)
    chances: list[float] = attrs.field(factory=list)
    parents: list[int] = attrs.field(factory=list)
    labels: dict[str, int] = attrs.field(factory=dict)

    def table(self, core: Core) -> np.ndarray:
        """A row for each outcome and a column for each item."""
        place, usual = {item: k for k, item in enumerate(self.lines)}, [stated(core, item) for item in self.lines]
        table = np.empty((len(self.outcomes), len(place)))
        for row, parent, values in zip(table, self.parents, self.outcomes, strict=True):
            row[:] = usual if parent < 0 else table[parent]
            row[[place[item] for item in values]] = list(values.values())
        return table


def stated(core: Core, item: Item) -> float:
    """The core's value of an item."""
    kind, i, j = item
    if kind in ("LO", "UP"):
        return core.lower.get(j, 0.0) if kind == "LO" else core.upper.get(j, math.inf)
    if kind == "RANGES":
        return core.ranges.get(i, 0.0 if core.senses[i] == "E" else math.inf)
    return core.entries.get((i, j), 0.0) if kind == "ENTRY" else core.rhs.get(i, 0.0)


class Stoch:
    """Reads a stoch file into `groups`, whose probabilities then sum to 1."""

    def __init__(self, file: DataFile, core: Core) -> None:
        self.core, self.lines = core, Lines(file, ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS"))
        self.groups: dict[object, Group] = {}
        self.notes: list[str] = []
        self._owners: dict[Item, Group] = {}
        self._items: dict[tuple[str, str], Item] = {}
        self._law, self._mode = DISCRETE, "REPLACE"
        self._open: Group | None = None
        for fields in self.lines:
            self._line(fields)
        self._settle()

    def _line(self, fields: list[str]) -> None:
        lines, section = self.lines, self.lines.section
        if lines.heading:
            self._heading([field.upper() for field in fields[1:]] if section not in ("STOCH", "NAME") else [])
        elif section == "INDEP":
            self._independent(fields)
        elif section not in ("BLOCKS", "SCENARIOS"):
            raise lines.error("INDEP, BLOCKS or SCENARIOS must come first; no other section is read")
        elif fields[0].upper() == section[:2] and not self._is_entry(fields):
            self._begin(fields)
        elif self._open is None:
            raise lines.error(f"a line that starts with {section[:2]} must come first")
        elif self._is_bound(fields):
            for item in self._bounds(fields):
                self._set(self._open, item, fields[3])
        else:
            for row, value in lines.pairs(fields, "a column"):
                self._set(self._open, self._item(fields[0], row), value)

    def _heading(self, words: list[str]) -> None:
        laws = list(LAWS) if self.lines.section == "INDEP" else ["DISCRETE"]
        for word in words:
            if word not in (*laws, *MODES):
                raise self.lines.error(f'"{word:.40}" is not supported here, only {", ".join([*laws, *MODES])}')
        self._law = next((LAWS[word] for word in words if word in LAWS), DISCRETE)
        self._mode, self._open = next((word for word in words if word in MODES), "REPLACE"), None

    def _independent(self, fields: list[str]) -> None:
        lines, bound = self.lines, self._is_bound(fields)
        if len(fields) < 4 + bound:
            raise lines.error("needs a column, a row, a value, perhaps the period, and a probability or parameter")
        items, value = self._bounds(fields) if bound else [self._item(*fields[:2])], fields[2 + bound]
        group = self._group(items[0], " ".join(fields[: 2 + bound]))
        if group.law != self._law or (group.law != DISCRETE and group.outcomes):
            raise lines.error(f"{group.name:.80} already has a distribution, from line {group.line}")
        self._outcome(group, self._chance(fields[-1]) if group.law == DISCRETE else 0.5, -1)
        for item in items:
            self._set(group, item, value)
        if group.law != DISCRETE:
            second = lines.value(fields[-1])
            spread = second if group.law == NORMAL else second - lines.value(value)
            if spread < 0 or items[0][0] == "RANGES":
                wrong = "the variance is negative" if group.law == NORMAL else "the upper end is below the lower"
                raise lines.error(wrong if spread < 0 else "a range may have a discrete distribution only")
            spread = math.sqrt(spread) if group.law == NORMAL else spread
            self._outcome(group, 0.5, -1)
            group.outcomes[1] = {i: spread * (stated(self.core, i) if self._mode == "MULTIPLY" else 1) for i in items}

    def _begin(self, fields: list[str]) -> None:
        lines = self.lines
        if lines.section == "BLOCKS":
            if len(fields) < 3:
                raise lines.error("needs BL, the block's name, perhaps the period, and a probability")
            group = self._open = self._group(fields[1], f"the block {fields[1]}")
            self._outcome(group, self._chance(fields[-1]), 0 if group.outcomes else -1)
            return
        if len(fields) < 4:
            raise lines.error("needs SC, the scenario's name, its parent, a probability and the period")
        group, parent = self._group(None, "the scenarios"), fields[2].strip("'")
        if fields[1] in group.labels:
            raise lines.error(f'the scenario "{fields[1]:.60}" is declared twice')
        if parent not in group.labels and parent.upper() != "ROOT":
            raise lines.error(f'the parent "{parent:.60}" is neither ROOT nor an earlier scenario')
        self._outcome(group, self._chance(fields[3]), group.labels.get(parent, -1))
        group.labels[fields[1]], self._open = len(group.labels), group

    def _group(self, key: object, name: str) -> Group:
        if key not in self.groups:
            self.groups[key] = Group(name, self._law, self.lines.number)
        return self.groups[key]

    def _outcome(self, group: Group, chance: float, parent: int) -> None:
        if len(group.outcomes) >= MOST_SCENARIOS:
            cause = f"{group.name:.80} has more than {MOST_SCENARIOS:,} outcomes, which is the limit; keep a sample"
            raise Refusal(cause, self.lines.file.path, f"line {self.lines.number}")
        group.outcomes.append({})
        group.chances.append(chance)
        group.parents.append(parent)

    def _chance(self, field: str) -> float:
        if not 0 <= (chance := self.lines.value(field)) <= 1:
            raise self.lines.error(f"a probability must be from 0 to 1, not {chance:g}")
        return chance

    def _set(self, group: Group, item: Item, field: str) -> None:
        lines, (kind, i, _) = self.lines, item
        if item not in group.lines:
            if (other := self._owners.setdefault(item, group)) is not group:
                raise lines.error(f"this number is already random, from line {other.lines[item]}")
            group.lines[item] = lines.number
        if item in group.outcomes[-1]:
            raise lines.error("this number is given twice for one outcome")
        value = lines.value(field, infinite=kind != "ENTRY" and group.law == DISCRETE)
        if self._mode != "REPLACE":
            value = value + stated(self.core, item) if self._mode == "ADD" else value * stated(self.core, item)
        if not math.isfinite(value):
            wide = ("UP", "L", "RANGES") if value > 0 else ("LO", "G", "RANGES")
            if (
                math.isnan(value)
                or group.law != DISCRETE
                or (self.core.senses[i] if kind == "RHS" else kind) not in wide
            ):
                raise lines.error("this number cannot be infinite")
        group.outcomes[-1][item] = value

    def _is_entry(self, fields: list[str]) -> bool:
        return fields[0] in self.core.columns and len(fields) > 1 and fields[1] in self.core.rows

    def _is_bound(self, fields: list[str]) -> bool:
        return len(fields) > 3 and fields[0].upper() in ("LO", "UP", "FX") and not self._is_entry(fields)

    def _bounds(self, fields: list[str]) -> list[Item]:
        j, kind = self.core.find(self.core.columns, fields[2], self.lines), fields[0].upper()
        return [(side, -1, j) for side in (("LO", "UP") if kind == "FX" else (kind,))]

    def _item(self, column: str, row: str) -> Item:
        if (column, row) not in self._items:
            core, i = self.core, self.core.find(self.core.rows, row, self.lines)
            vectors = [kind for kind in ("RHS", "RANGES") if column.upper() == kind or column == core.sets.get(kind)]
            if column in core.columns or (not vectors and "RHS" in core.sets):
                self._items[column, row] = "ENTRY", i, core.find(core.columns, column, self.lines)
            else:
                self._items[column, row] = (*vectors, "RHS")[0], i, -1
        return self._items[column, row]

    def _settle(self) -> None:
        if (size := sum(len(g.outcomes) * len(g.lines) for g in self.groups.values())) > MOST_VALUES:
            raise Refusal(f"has {size:,} random values, and the limit is {MOST_VALUES:,}", self.lines.file.path)
        scaled = []
        for group in self.groups.values():
            if abs((total := math.fsum(group.chances)) - 1) > 1e-3:
                raise self.lines.error(f"the probabilities of {group.name:.80} sum to {total:.6g}, not 1", group.line)
            scaled += [f"those of {group.name:.80} summed to {total:.9g}"] * (abs(total - 1) > 1e-9)
            group.chances = [chance / total for chance in group.chances]
        if scaled:
            more = f", and {len(scaled) - 1} more sets missed 1" * (len(scaled) > 1)
            self.notes.append(f"The probabilities were scaled to sum to 1: {scaled[0]}{more}.")
