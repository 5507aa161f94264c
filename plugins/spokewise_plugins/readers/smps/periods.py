"""Which columns and rows belong to the second stage: from a time file, or from the names of the first stage."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spokewise import DataFile, Refusal
from spokewise.twostage import first_stage_of
from spokewise_plugins.readers.smps.core import Core
from spokewise_plugins.readers.smps.lines import Lines


def read_time(file: DataFile, core: Core) -> tuple[np.ndarray, np.ndarray]:
    """Marks for the second stage's columns and rows, from a time file of either kind, implicit or explicit."""
    lines, periods, starts = Lines(file, ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")), list[str](), []
    later = {"COLUMNS": np.full(len(core.columns), -1), "ROWS": np.full(len(core.rows), -1)}
    for fields in lines:
        if lines.heading:
            continue
        if lines.section == "PERIODS":
            if len(fields) > 2:
                starts.append((core.find(core.columns, fields[0], lines), core.find(core.rows, fields[1], lines)))
            elif len(fields) == 2:
                raise lines.error("a period needs its first column, its first row and its name")
            periods.append(" ".join(fields[2:] or fields))
            if len(periods) > 2:
                cause = "has more than two stages, and only two-stage programs are solved"
                raise Refusal(cause, file.path, f"line {lines.number}")
        elif lines.section in later:
            if (period := " ".join(fields[1:])) not in periods:
                raise lines.error(f'there is no period "{period:.60}"')
            names = core.rows if lines.section == "ROWS" else core.columns
            later[lines.section][core.find(names, fields[0], lines)] = periods.index(period)
        else:
            raise lines.error("PERIODS must come first")
    if len(periods) < 2:
        raise file.error(f"has {len(periods)} of the two periods that are needed")
    if len(starts) == 2:
        if starts[0][0] != 0 or starts[1][0] == 0 or starts[0][1] > starts[1][1]:
            raise file.error("the first period must start at the core's first column, and the second come after it")
        return np.arange(len(core.columns)) >= starts[1][0], np.arange(len(core.rows)) >= starts[1][1]
    later["ROWS"][core.objective] = 0
    for marks, names in ((later["COLUMNS"], core.columns), (later["ROWS"], core.rows)):
        if marks.min() < 0:
            raise file.error(f'gives no period for "{list(names)[marks.argmin()]:.60}"')
    if later["COLUMNS"].all():
        raise file.error("the first period has no column")
    return later["COLUMNS"] > 0, later["ROWS"] > 0


def by_names(first_stage: Sequence[str], core: Core) -> tuple[np.ndarray, np.ndarray]:
    """The same marks where the first stage's columns are named. It has the rows that hold no other column."""
    columns, rows = ~first_stage_of(list(core.columns), first_stage, "data.first_stage"), np.zeros(len(core.rows), bool)
    rows[[i for i, j in core.entries if columns[j]]] = True
    return columns, rows
