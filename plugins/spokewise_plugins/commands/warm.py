"""The command `warm`."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spokewise import InputError, suggest
from spokewise_plugins.commands._examples import shipped

if TYPE_CHECKING:
    from spokewise import Recipe


@click.command("warm")
@click.argument("names", nargs=-1, metavar="[EXAMPLE]...")
def warm(names: tuple[str, ...]) -> None:
    """Compile the kernels now, by solving the shipped examples or just these."""
    import spokewise

    examples = {name: folder for name, folder in shipped().items() if not any(folder.rglob("pyproject.toml"))}
    for name in set(names) - set(examples):
        raise InputError(f'there is no example "{name}" of a bundled model; {suggest(name, examples)}')
    for name in names or examples:
        began = time.monotonic()
        for recipe in _recipes(examples[name]):
            result = spokewise.solve(recipe)
            if result["reason"] == "interrupted":
                raise click.Abort
            with tempfile.TemporaryDirectory() as scratch:
                spokewise.write_report(result, Path(scratch, "report.html"))
        click.echo(f"{name}: ready after {time.monotonic() - began:.1f} s")


def _recipes(folder: Path) -> Iterator[Recipe]:
    """The example's main recipe and, for the airports, small variants whose kernels are others."""
    from spokewise import Recipe

    yield (recipe := Recipe.load(folder / "recipe.toml"))
    if folder.name == "airports":
        few = recipe.set("data.first_nodes", 40).set("model.hubs", 3)
        yield few.set("model.allocation", "single")
        yield few.set("data.capacity", 1e12)
