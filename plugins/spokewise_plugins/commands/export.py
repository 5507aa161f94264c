"""The command `export`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from spokewise_plugins.commands._writing import FlaggedCommand, options_option, point_option, write_all

if TYPE_CHECKING:
    from spokewise import Registry


@click.command("export", cls=FlaggedCommand)
@click.argument("file", metavar="RESULT.json")
@click.option("--out", metavar="FILE", multiple=True, required=True, help="A file to write. It may be repeated.")
@point_option
@options_option
@click.pass_obj
def export(registry: Registry, file: str, out: tuple[str, ...], **values: Any) -> None:
    """Write a result's tables (.csv, .xlsx), network (.geojson), map (.png, .svg, .pdf) or model (.lp, .mps).

    The model can also be written from a RECIPE.toml, without solving it.
    """
    write_all("export", registry, file, out, values)
