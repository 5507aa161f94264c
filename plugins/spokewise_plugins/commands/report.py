"""The command `report`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import click

from spokewise_plugins.commands._writing import FlaggedCommand, options_option, point_option, write_all

if TYPE_CHECKING:
    from spokewise import Registry


@click.command("report", cls=FlaggedCommand)
@click.argument("result", metavar="RESULT.json")
@click.option("--out", metavar="REPORT.html", help="Write the page here. [beside the result]")
@point_option
@options_option
@click.pass_obj
def report(registry: Registry, result: str, out: str | None, **values: Any) -> None:
    """Write a result as one HTML page that needs no network."""
    write_all("report", registry, result, [out or f"{os.path.splitext(result)[0]}.html"], values)
