"""What `report` and `export` share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

from spokewise import InputError
from spokewise_plugins.commands._recipes import is_recipe

if TYPE_CHECKING:
    from spokewise import Flag, Registry, Result

point_option = click.option("--point", type=int, metavar="N", help="Show this point of a front, counted from 1.")
options_option = click.option(
    "--set", "settings", metavar="KEY=VALUE", multiple=True, help="An option of the format, such as table=routes."
)


class FlaggedCommand(click.Command):
    """A command with the flags that plugins announce for it."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        if __name__ not in ctx.meta:
            flags = _flags(ctx.obj, str(self.name)).items()
            ctx.meta[__name__] = [click.Option([f.name, key], metavar=f.metavar, help=f.help) for key, f in flags]
        return [*ctx.meta[__name__], *super().get_params(ctx)]


def write_all(command: str, registry: Registry, file: str, paths: Iterable[str], values: Mapping[str, Any]) -> None:
    """Write each path from a result or a recipe, and print the name of each file."""
    from spokewise import Result, Subject, show, write_report
    from spokewise.running import check_free, report_for

    options = dict(map(_setting, values["settings"]))
    for path in paths:
        if report_for(path, registry, options).needs != "recipe" and is_recipe(file, registry):
            raise InputError("a recipe gives only .lp and .mps files; solve it with --out RESULT.json first", file)
        check_free(path, [file])
    result = _unsolved(file, registry) if is_recipe(file, registry) else Result.load(file)
    for key, flag in sorted(_flags(registry, command).items(), key=lambda pair: pair[1].order):
        if values[key] is not None and flag.after:
            result = flag.after(values[key], result, Subject(result, registry).context) or result
    for path in paths:
        for written in write_report(result, path, point=values["point"], registry=registry, **options):
            click.echo(show(written))


def _flags(registry: Registry, command: str) -> dict[str, Flag]:
    return {f"flag_{k}": flag for k, flag in enumerate(registry.flags) if command in flag.commands}


def _setting(text: str) -> tuple[str, Any]:
    from spokewise.reading import parse_value

    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or key in ("", "result", "path", "point", "registry"):
        raise InputError(f'"{text}" must set an option of the format, such as table=routes', place="--set")
    return key, parse_value(value)


def _unsolved(file: str, registry: Registry) -> Result:
    """A result that holds nothing but its recipe."""
    from spokewise import Result
    from spokewise.commands import recipe_from
    from spokewise.running import Run, provenance

    run = Run(recipe_from(file), registry=registry)
    return Result({"status": "stopped", "seconds": 0.0, "facts": {}} | provenance(run.recipe, run.study, run.read))
