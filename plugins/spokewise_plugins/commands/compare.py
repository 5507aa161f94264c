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
    help="Solve once for each value of a recipe key. With several keys, once for each combination. [each case]",
)
@click.option("--baseline", metavar="A,B,C", help="Compare with these hubs, or with a FILE that lists each site's hub.")
@click.option("--cross/--no-cross", default=None, help="Price each design's hubs in every variant. [for cases]")
@click.option("--report", metavar="FILE", multiple=True, help="Write the page (.html) or the workbook (.xlsx).")
@click.option("--show", metavar="KEY", multiple=True, help="Add a column for a result key, such as parts.transfer.")
@click.option("--csv", metavar="TABLE.csv", help="Write the table here.")
@click.option("--plot", metavar="PLOT.png", help="Draw each variant's bound and objective over time: png, svg or pdf.")
@settings_option
@time_limit_option
@workers_option
@click.option("--quiet", is_flag=True, help="Show no progress.")
@click.pass_obj
def compare(registry: Registry, file: str | None, vary: tuple[str, ...], **values: Any) -> int:
    """Solve a recipe's named cases or its variants, and set their designs and the solver's effort side by side.

    The time limit is for each solve. A variant that takes under two seconds is solved twice and timed the second time,
    so that none pays for loading code.
    """
    from spokewise import Clock, tables_of, write_report
    from spokewise.commands import showing_progress
    from spokewise.running import catching_signals
    from spokewise_plugins.commands._comparison import Comparison
    from spokewise_plugins.commands._what_ifs import SOLVER_KEYS, as_result, price_elsewhere

    recipe = recipe_of(registry, file, values["settings"], values)
    with catching_signals(), showing_progress(values["quiet"]) as listener:
        for fault in registry.faults:
            listener("warning", {"text": fault})
        comparison = Comparison(recipe, vary, registry, values["time_limit"], values["workers"])
        comparison.check(values["csv"], values["plot"], values["report"], values["baseline"])
        status = comparison.solve(listener, values["baseline"])
        if "case" in comparison.keys if values["cross"] is None else values["cross"]:
            price_elsewhere(comparison, listener)
        status = 130 if Clock().interrupted else status
    table, result = comparison.table(values["show"]), as_result(comparison, values["show"])
    if result and (values["baseline"] or not all(key.startswith(SOLVER_KEYS) for key in comparison.keys)):
        tables = tables_of(result, registry=registry)
        click.echo(
            "".join(f"{one.text(len(one.rows))}\n\n" for one in tables.values() if one.title != table.title), nl=False
        )
    click.echo("\n".join([table.text(len(table.rows)), *comparison.notes(values["show"])]))
    if values["csv"]:
        table.write_csv(values["csv"])
    if values["plot"]:
        comparison.plot(values["plot"])
    for path in values["report"]:
        if result is None:
            click.echo(f"{path} is not written, as no variant has a solution.", err=True)
        else:
            write_report(result, path, registry=registry)
    return status
