"""The command `plugins`."""

from __future__ import annotations

import inspect
import json
from collections.abc import Iterator
from typing import Any

import attrs
import click

from spokewise.base.errors import InputError, suggest
from spokewise.base.registry import KINDS, Registry


def plugins_command(registry: Registry) -> click.Command:
    """`plugins`, which loads neither the compiler nor a solver."""

    @click.command("plugins")
    @click.argument("name", required=False)
    def command(name: str | None) -> None:
        """List what is installed, with each plugin's options."""
        known = [other for entries in registry.entries.values() for other in entries]
        if name is not None and name not in known:
            raise InputError(f'there is no plugin "{name}"; {suggest(name, known)}')
        for kind, title in KINDS.items():
            if classes := {key: cls for key, cls in registry.all(kind).items() if name in (None, key)}:
                click.echo(f"{title.capitalize()}s")
                for key, cls in classes.items():
                    click.echo("\n".join(_lines(key, cls, registry.entries[kind][key].origin)))
                click.echo()
        if registry.faults:
            click.echo("\n  ".join(["Faults", *registry.faults]))

    return command


def _lines(name: str, cls: Any, origin: str) -> Iterator[str]:
    from spokewise.base.options import in_words, option_fields, option_type, to_table

    text = (cls.help if isinstance(cls, click.Command) else inspect.getdoc(cls)) or ""
    yield f"  {name}{'' if origin == 'spokewise' else f' (from {origin})'}: {text.strip().partition(chr(10))[0]}"
    fields = option_fields(cls) if isinstance(cls, type) else {}
    for key, field in fields.items():
        default: Any = field.default
        default = default.factory() if hasattr(default, "factory") else default
        shown = " (required)" if default is attrs.NOTHING else f" = {json.dumps(to_table(default), default=str)}"
        kind = in_words(option_type(cls, key))
        yield f"      {key}{'' if default is None else shown}: {field.metadata.get('help', '')} [{kind}]"
