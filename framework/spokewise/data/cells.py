"""Tables of text outside `[data]`, such as a given allocation or a sheet of cases, read as the data's tables are."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from spokewise.base.errors import InputError
from spokewise.base.options import configure, option_fields
from spokewise.data.reader import Cells, DataFile, Inputs

if TYPE_CHECKING:
    from spokewise.base.registry import Registry
    from spokewise.data.recipe import Recipe


def read_cells(recipe: Recipe, registry: Registry, key: str, value: Any) -> Cells:
    """The cells of the file, frame or rows that stand at a recipe's dotted key.

    The recipe's `data.encoding` and `data.decimal` hold for it too.
    """
    if isinstance(value, str | os.PathLike):
        if not str(value).strip() or "\0" in str(value):
            raise InputError(f"must name a file, not {value!r:.60}", recipe.file, key)
        value = DataFile.open(recipe.locate(key, value))
    data = recipe.data if isinstance(recipe.data, Mapping) else {}
    for cls in registry.all("readers").values():
        options = {name: data[name] for name in option_fields(cls).keys() & {"encoding", "decimal"} if name in data}
        try:
            cells = configure(cls, options, "data").cells(value, key, Inputs(recipe, {}))
        except InputError as error:
            error.place = error.place if error.file else key
            raise
        if cells is not None:
            return cells
    raise InputError("no installed reader takes a table", recipe.file, key)


def table_files(recipe: Recipe) -> list[str]:
    """The files that `cases` and `[given]` name. A result holds their content, but nothing may replace them."""
    values = {"cases": recipe.cases} | {f"given.{key}": value for key, value in recipe.given.items()}
    paths = (str(recipe.locate(key, value)) for key, value in values.items() if isinstance(value, str | os.PathLike))
    return [name for path in paths for name in {path, path.rpartition("#")[0]} if os.path.isfile(name)]
