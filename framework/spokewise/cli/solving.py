"""The commands `solve` and `evaluate`."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import click

from spokewise.cli.recipes import recipe_from, settings_option, time_limit_option, workers_option

if TYPE_CHECKING:
    from spokewise.base.registry import Registry
    from spokewise.run.flags import Flag


def solve_command(registry: Registry) -> click.Command:
    """`solve`, with the flags that plugins add."""
    return _command("solve", "Solve a recipe, and print a summary.", registry)


def evaluate_command(registry: Registry) -> click.Command:
    """`evaluate`, with the flags that plugins add."""
    return _command("evaluate", "Price a given design. Whatever it leaves open is chosen optimally.", registry)


def _command(name: str, help: str, registry: Registry) -> click.Command:
    flags = {f"flag_{k}": flag for k, flag in enumerate(registry.flags) if name in flag.commands}

    @click.command(name, help=help)
    @click.argument("recipe", required=False)
    @settings_option
    @time_limit_option
    @workers_option
    @click.option("--out", metavar="RESULT.json", help="Write the result here, and again as it improves.")
    @click.option("--start", metavar="RESULT.json", help="Begin from the design in an earlier result.")
    @click.option("--resume", is_flag=True, help="Skip the steps that an earlier solve with this --out finished.")
    @click.option("--paranoid", is_flag=True, help="Test cuts on further designs, and fail at any false bound.")
    @click.option("--quiet", is_flag=True, help="Show no progress.")
    def command(**values: Any) -> int:
        given: dict[Flag, str] = {}
        for key, flag in flags.items():
            words = values.pop(key)
            given |= {copy.copy(flag): word for word in (words if flag.writes else words[-1:])}
        return _run(name, registry, given, **values)

    command.params += [
        click.Option([flag.name, key], metavar=flag.metavar, help=flag.help, multiple=True)
        for key, flag in flags.items()
    ]
    return command


def _run(name: str, registry: Registry, flags: dict[Flag, str], **values: Any) -> int:
    from spokewise.base.clock import catching_signals
    from spokewise.base.files import check_distinct
    from spokewise.cli.progress import showing_progress
    from spokewise.run.reporting import check_free
    from spokewise.run.solve import Run

    if not (values["recipe"] or values["settings"] or any(flag.key for flag in flags)):
        raise click.UsageError("Missing argument 'RECIPE'.")
    recipe = recipe_from(values["recipe"], values["settings"], flags)
    if name == "evaluate" and not recipe.given:
        ways = [flag.name for flag in registry.flags if name in flag.commands and str(flag.key).startswith("given.")]
        raise click.UsageError(f"Give the design with {' or '.join([*ways, 'a [given] table in the recipe'])}.")
    outputs = {"--out": values["out"]}
    for flag, path in flags.items():
        if flag.writes:
            outputs[f"{flag.name} {path}" if flag.name in outputs else flag.name] = path
    check_distinct(outputs)
    for flag, value in flags.items():
        if flag.before:
            flag.before(value)
    with catching_signals(), showing_progress(values["quiet"]) as listener:
        for fault in registry.faults:
            listener("warning", {"text": fault})
        run = Run(recipe, values["time_limit"], values["workers"], values["out"], registry, [listener])
        run.context.paranoid = values["paranoid"]
        for path in filter(None, outputs.values()):
            check_free(path, [*run.table_files, *(v.partition("#")[0] for f, v in flags.items() if not f.writes)])
        for flag, value in flags.items():
            if flag.check:
                flag.check(value, run.study, run.context)
        result = None
        try:
            result = run.solve(values["start"], values["resume"])
            for flag, value in sorted(flags.items(), key=lambda pair: pair[0].order):
                changed = flag.after(value, result, run.context) if flag.after else None
                result = result if changed is None else changed
            if values["out"] and result is not run.result:
                result.save(values["out"])
        finally:
            if shown := result or run.result:  # even if a file could not be written
                listener("end", {})
                click.echo(shown.text())
        return 130 if run.context.clock.interrupted else 0 if result.found else 1
