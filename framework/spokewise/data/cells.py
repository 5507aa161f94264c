"""Tables of text outside `[data]`, such as a given allocation or a sheet of cases, read as the data's tables are."""

from __future__ import annotations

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
    if isinstance(value, str) or hasattr(value, "__fspath__"):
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
