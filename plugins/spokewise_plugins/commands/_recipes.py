"""What `check` and `init` share: they take the same files and flags as `solve`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spokewise.commands import recipe_from

if TYPE_CHECKING:
    from spokewise import Flag, Recipe, Registry


class RecipeCommand(click.Command):
    """A command with those flags of `solve` that set a recipe key."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        if __name__ not in ctx.meta:
            flags = _flags(ctx.obj).items()
            ctx.meta[__name__] = [click.Option([f.name, key], metavar=f.metavar, help=f.help) for key, f in flags]
        return [*ctx.meta[__name__], *super().get_params(ctx)]


def is_recipe(path: str | None, registry: Registry) -> bool:
    """Whether a path names a recipe or a file that stands for one, such as an SMPS core, and not mere data."""
    suffix = Path(path or "").suffix.lower()
    return suffix == ".toml" or any(suffix in reader.models for reader in registry.all("readers").values())


def recipe_of(registry: Registry, path: str | None, settings: tuple[str, ...], values: dict[str, Any]) -> Recipe:
    """The recipe in a TOML file, or one for a data file, changed by the flags."""
    flags = {flag: values[key] for key, flag in _flags(registry).items() if values[key] is not None}
    if path is not None and not is_recipe(path, registry):
        flags |= {flag: path for flag in _flags(registry).values() if flag.key == "data.file"}
    if not (path or settings or flags):
        raise click.UsageError("Give a file, or --flows with --sites or --distances.")
    return recipe_from(path if is_recipe(path, registry) else None, settings, flags)


def _flags(registry: Registry) -> dict[str, Flag]:
    return {f"flag_{k}": flag for k, flag in enumerate(registry.flags) if flag.key and "solve" in flag.commands}
