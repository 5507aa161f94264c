"""A sheet from data in memory. Frames are known by their methods, so pandas is never imported."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from spokewise import InputError
from spokewise_plugins.readers._tables.sheet import Sheet
from spokewise_plugins.readers.tables import is_unlabelled


def read_memory(value: Any, key: str) -> Sheet:
    """The cells of a frame, a series, a mapping of columns or of values by site, or a list of rows or records."""
    rows: list[Any]
    if hasattr(value, "to_frame"):
        value = value.to_frame(key)
    if hasattr(value, "columns") and hasattr(value, "to_numpy"):
        rows = _frame(value)
    elif isinstance(value, Mapping) and all(_is_list(column) for column in value.values()):
        if len({len(column) for column in value.values()}) > 1:
            raise InputError("its columns differ in length", place=f"data.{key}")
        rows = [list(value), *zip(*value.values(), strict=True)]
    elif isinstance(value, Mapping):
        rows = [("site", key), *value.items()]
    elif isinstance(value, np.ndarray) and value.dtype.names and value.ndim == 1:
        rows = [value.dtype.names, *value.tolist()]
    elif _is_list(value) and len(value) and all(isinstance(row, Mapping) for row in value):
        headings = list(dict.fromkeys(heading for row in value for heading in row))
        rows = [headings, *([row.get(heading) for heading in headings] for row in value)]
    elif _is_list(value) and all(map(_is_list, value)):
        rows = list(value)
    else:
        raise InputError(f"must be a file or a table, not {value!r:.60}", place=f"data.{key}")
    return Sheet([tuple(map(_cell, row)) for row in rows], name=f"data.{key}")


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _cell(cell: Any) -> str | float:
    if type(cell) is str:
        return cell
    if isinstance(cell, float):
        return float(cell) if cell == cell else ""
    if isinstance(cell, Real) and not isinstance(cell, bool) and cell < 1e15 and not cell < -1e15:
        return float(cell)
    return "" if cell is None or str(cell) in ("<NA>", "NaT", "nan") else str(cell)


def _frame(frame: Any) -> list[Any]:
    """The frame as a spreadsheet would show it. An index that only numbers the rows is left out."""
    headings = [heading if isinstance(heading, tuple) else (heading,) for heading in frame.columns]
    head, body = list(zip(*headings, strict=False)), frame.to_numpy(object) if hasattr(frame, "index") else frame.rows()
    if is_unlabelled(frame):
        return list(body)
    index = getattr(frame, "index", None)
    square = index is not None and len(index) == len(headings) and set(index) == set(frame.columns)
    numbered = index is None or (index.dtype.kind in "iu" and not any(index.names) and not square)
    if index is None or (numbered and len(headings) > 1):
        return [*head, *body]
    corner = ["" if len(head) > 1 or square else name for name in index.names]
    keys = [key if isinstance(key, tuple) else (key,) for key in index]
    return [*((*corner, *row) for row in head), *((*key, *row) for key, row in zip(keys, body, strict=True))]
