"""The command `out-of-sample`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from spokewise.commands import settings_option, time_limit_option

if TYPE_CHECKING:
    from spokewise import Registry


@click.command("out-of-sample")
@click.argument("files", metavar="RESULT.json...", nargs=-1, required=True)
@click.option("--recipe", metavar="RECIPE.toml", help="The data, and what is random in it. [the first result's]")
@settings_option
@click.option("--samples", type=click.IntRange(2, 10**7), default=1000, metavar="N", help="Scenarios to draw. [1000]")
@click.option("--vary", metavar="ARRAY", multiple=True, help="Draw only this one of the [random.*] arrays.")
@click.option("--scenarios", metavar="LIST", help="Draw from this scenario list of the data.")
@click.option(
    "--freeze",
    type=click.Choice(["design", "recourse"]),
    default="design",
    help="Keep only each design, or its saved recourse too. [design]",
)
@click.option("--objective", metavar="NAME", help="What to compare. [the model's first]")
@time_limit_option
@click.option("--out", metavar="FILE.json", help="Write the figures, with each result's value in each scenario.")
@click.pass_obj
def out_of_sample(
    registry: Registry,
    files: tuple[str, ...],
    recipe: str | None,
    settings: tuple[str, ...],
    samples: int,
    vary: tuple[str, ...],
    scenarios: str | None,
    freeze: str,
    objective: str | None,
    time_limit: float | None,
    out: str | None,
) -> int:
    """Price several results on one fresh sample, and say how often each wins."""
    from spokewise import Clock, InputError
    from spokewise.files import check_writable, write_json
    from spokewise.running import catching_signals
    from spokewise_plugins.commands._contest import Contest

    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"must be a number of seconds, not {time_limit}", place="--time-limit")
    if out:
        check_writable(out)
    contest = Contest.of(files, recipe, settings, objective, freeze == "recourse", registry)
    if out and contest.reads(out):
        raise InputError("is one of the inputs, which the comparison would replace", out)
    with catching_signals():
        clock = Clock.of(time_limit)
        standing = contest.run(samples, vary, scenarios, clock)
        interrupted = clock.interrupted
    click.echo(standing.table().text(len(files)))
    if out:
        write_json(out, standing.fields())
    return 130 if interrupted else 0
