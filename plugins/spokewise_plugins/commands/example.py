"""The command `example`."""

from __future__ import annotations

import os
import re
import shlex
from pathlib import Path

import click

from spokewise import InputError, suggest
from spokewise_plugins.commands._examples import shipped


@click.command("example")
@click.argument("name", required=False)
@click.option("--to", default=".", metavar="FOLDER", help="Make the example's folder in this one. [here]")
def example(name: str | None, to: str) -> None:
    """Copy out a shipped example. Without a name, list them."""
    from spokewise.files import replacing

    examples = shipped()
    if name is None:
        width = max(map(len, examples), default=0)
        click.echo("\n".join(f"{key:<{width}}  {_about(folder)}".rstrip() for key, folder in examples.items()))
        return
    if name not in examples:
        raise InputError(f'there is no example "{name}"; {suggest(name, examples)}')
    # An example may read another's tables, as "../airports/flows.csv". That one is copied beside it.
    recipes = "".join(path.read_text(encoding="utf-8") for path in examples[name].rglob("*.toml"))
    names = [other for other in examples if other == name or f"../{other}/" in recipes]
    copies = {
        Path(to, other, path.relative_to(examples[other])): path.read_bytes()
        for other in names
        for path in sorted(examples[other].rglob("*"))
        if path.is_file()
        and not re.search(r"__pycache__|\.egg-info|_cache/", path.relative_to(examples[other]).as_posix())
    }
    try:
        for target, content in copies.items():
            if Path(to, name) in target.parents and target.exists() and target.read_bytes() != content:
                raise InputError("exists and differs from the example; choose another folder with --to", target)
        for target in (target for target in copies if not os.path.lexists(target)):
            target.parent.mkdir(parents=True, exist_ok=True)
            with replacing(target) as draft:
                draft.write_bytes(copies[target])
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", error.filename) from None
    click.echo(f"Copied {' and '.join(str(Path(to, other)) for other in names)}.")
    if (recipe := Path(to, name, "recipe.toml")).exists():
        click.echo(f"Next: spokewise solve {shlex.quote(str(recipe))}")


def _about(folder: Path) -> str:
    """The first sentence of the recipe's opening comment, or else the title of the README."""
    for path in (folder / "recipe.toml", folder / "README.md"):
        if path.is_file() and (comment := re.match(r"(#.*\n)+", path.read_text(encoding="utf-8"))):
            return re.split(r"(?<=[a-z0-9)][.?])\s+(?=[A-Z`])", " ".join(comment[0].replace("#", " ").split()))[0]
    return ""
