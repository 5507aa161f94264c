"""The arguments that make a recipe. Commands of plugins use them too."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

from spokewise.base.errors import InputError

if TYPE_CHECKING:
    from spokewise.data.recipe import Recipe
    from spokewise.run.flags import Flag

settings_option = click.option(
    "--set", "settings", metavar="KEY=VALUE", multiple=True, help="Change a recipe key, such as decomposer.use=direct."
)
time_limit_option = click.option("--time-limit", type=float, metavar="SECONDS", help="Stop then, with the best found.")
workers_option = click.option("--workers", type=int, metavar="N", help="The most threads and processes. [every core]")
"""The decorators that give a click command `--set`, `--time-limit` and `--workers`."""


def recipe_from(path: str | None, settings: Iterable[str] = (), flags: Mapping[Flag, str] | None = None) -> Recipe:
    """The recipe in a file, or an empty one, changed by plugins' flags and then by `--set`."""
    from spokewise.data.recipe import Recipe, parse_value
    from spokewise.data.recipe_files import recipe_at

    recipe, flags = recipe_at(path) if path else Recipe(), flags or {}
    changes: list[tuple[str, Any]] = [(f.key, v if f.text else parse_value(v)) for f, v in flags.items() if f.key]
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not all(key.strip().split(".")):
            raise InputError(f'"{setting}" must have the form KEY=VALUE, such as seed=7', place="--set")
        changes.append((key.strip(), parse_value(text.strip())))
    for key, value in changes:
        recipe = recipe.set(key, value)
    for key, value in (pair for flag in flags for pair in flag.implies.items()):
        recipe = recipe.set(key, value) if recipe.get(key) is None else recipe
    return recipe
