"""A file in the place of a recipe: a TOML file, or a data file whose suffix says which model it is for."""

from __future__ import annotations

import os
from pathlib import Path

from spokewise.base.registry import Registry, installed
from spokewise.data.recipe import Recipe


def recipe_at(path: str | os.PathLike[str], registry: Registry | None = None) -> Recipe:
    """The recipe in a file or, if a Reader lists the suffix in its `models`, the one that solves the file."""
    if (suffix := Path(path).suffix.lower()) != ".toml":
        for reader in (registry or installed()).all("readers").values():
            if model := reader.models.get(suffix):
                return Recipe({"file": os.fspath(path)}, model)
    return Recipe.load(path)
