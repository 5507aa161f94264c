"""The command `compare`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from spokewise.commands import settings_option, time_limit_option, workers_option
from spokewise_plugins.commands._recipes import RecipeCommand, recipe_of

if TYPE_CHECKING:
    from spokewise import Registry


@click.command("compare", cls=RecipeCommand)
@click.argument("file", metavar="RECIPE.toml", required=False)
@click.option(
    "--vary",
    metavar="KEY=A,B,C",
    multiple=True,
    required=True,
    help="Solve once for each value of a recipe key. With several keys, once for each combination.",
)
@click.option("--show", metavar="KEY", multiple=True, help="Add a column for a result key, such as parts.transfer.")
@click.option("--csv", metavar="TABLE.csv", help="Write the table here.")
@click.option("--plot", metavar="PLOT.png", help="Draw each variant's bound and objective over time: png, svg or pdf.")
@settings_option
@time_limit_option
@workers_option
@click.option("--quiet", is_flag=True, help="Show no progress.")
@click.pass_obj
def compare(registry: Registry, file: str | None, vary: tuple[str, ...], **values: Any) -> int:
    """Solve variants of a recipe, and print their objectives, bounds, rounds, cuts and times.

    The time limit is for each variant. One that takes under two seconds is solved twice and timed the second time, so
    that no variant pays for loading code.
    """
    from spokewise.commands import showing_progress
    from spokewise.running import catching_signals
    from spokewise_plugins.commands._comparison import Comparison

    recipe = recipe_of(registry, file, values["settings"], values)
    with catching_signals(), showing_progress(values["quiet"]) as listener:
        for fault in registry.faults:
            listener("warning", {"text": fault})
        comparison = Comparison(recipe, vary, registry, values["time_limit"], values["workers"])
        comparison.check(values["csv"], values["plot"])
        status = comparison.solve(listener)
    table = comparison.table(values["show"])
    click.echo("\n".join([table.text(len(table.rows)), *comparison.notes(values["show"])]))
    if values["csv"]:
        table.write_csv(values["csv"])
    if values["plot"]:
        comparison.plot(values["plot"])
    return status
