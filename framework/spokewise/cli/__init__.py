"""The `spokewise` command. It turns errors into one line and an exit status, and loads only the command that is run."""

from __future__ import annotations

import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any

import click

import spokewise
from spokewise.base.errors import InputError, SpokewiseError, suggest
from spokewise.base.registry import installed

_OWN = {"solve": "solving", "evaluate": "solving", "verify": "verifying", "plugins": "listing"}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_OWN, *(name for name in ctx.obj.all("commands") if name not in _OWN)]

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name in _OWN:
            return getattr(importlib.import_module(f"spokewise.cli.{_OWN[name]}"), f"{name}_command")(ctx.obj)
        if name not in ctx.obj.entries["commands"] and not name.startswith("-"):
            ctx.fail(f'there is no command "{name}"; {suggest(name, [*_OWN, *ctx.obj.entries["commands"]])}')
        return ctx.obj.get("commands", name) if name in ctx.obj.entries["commands"] else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(spokewise.__version__, prog_name="spokewise")
@click.option(
    "--plugin", metavar="FILE.py", multiple=True, help="Load a one-file plugin. It may also follow the command."
)
def _group(**_: Any) -> None:
    """Solve design problems from recipes, to proven optimality."""


def run(arguments: Sequence[str]) -> int:
    """Run the command with these arguments, and return its exit status."""
    try:
        files, rest = _plugin_files(arguments)
        return int(_group.main(rest, "spokewise", standalone_mode=False, obj=installed(files)) or 0)
    except click.ClickException as error:
        error.show()
        return 2
    except (click.Abort, KeyboardInterrupt):
        return 130
    except (SpokewiseError, MemoryError) as error:
        from spokewise.base.table import show

        text = str(error) if isinstance(error, SpokewiseError) else "there is not enough memory"
        click.echo("\n".join(map(show, f"error: {text}".split("\n"))), err=True)
        return 2 if isinstance(error, InputError | MemoryError) else 1


def main() -> None:
    """The entry point."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # --workers is the only source of threads
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(100_000)  # collecting during imports, and again at exit, is a fifth of a small solve
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def _plugin_files(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Take `--plugin` out first, as the plugins decide which commands and flags there are."""
    files, rest, words = [], [], iter(arguments)
    for word in words:
        name, equals, value = word.partition("=")
        if name != "--plugin":
            rest.append(word)
        elif file := value if equals else next(words, ""):
            files.append(os.path.abspath(file))
        else:
            raise click.UsageError("Option '--plugin' requires an argument.")
    return files, rest
