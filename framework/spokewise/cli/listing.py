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
    """`plugins`, which loads no solver, and no compiler unless a foreign plugin does."""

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
        if faults := list(dict.fromkeys([*registry.faults, *_hidden_faults(registry, name)])):
            click.echo("\n  ".join(["Faults", *faults]))

    return command


def _hidden_faults(registry: Registry, only: str | None) -> list[str]:
    """What loading does not show of foreign plugins: options that cannot be set, and a `fit` that fails."""
    from spokewise.base.boundary import is_foreign, option_faults

    found = [(kind, name, cls) for kind in KINDS if kind != "commands" for name, cls in registry.all(kind).items()]
    found = [(kind, name, cls) for kind, name, cls in found if only in (None, name) and is_foreign(cls)]
    faults = [fault for _, _, cls in found for fault in option_faults(cls)]
    for kind, _, cls in found:
        if kind in ("cuts", "decomposers"):
            faults += _fit_faults(kind, cls, registry)
    return faults


def _fit_faults(kind: str, cls: type, registry: Registry) -> list[str]:
    from spokewise.base.boundary import fit_of, passed_over
    from spokewise.base.options import option_fields
    from spokewise.modelling.specimen import specimen
    from spokewise.solving.context import Context

    if any(field.default is attrs.NOTHING for field in option_fields(cls).values()):
        return []
    problem, faults = specimen(), list[str]()
    try:
        fit_of(cls(), *(problem.blocks if kind == "cuts" else (problem, Context(registry))), report=faults.append)
    except Exception as error:
        faults.append(passed_over(cls, error))
    return faults


def _lines(name: str, cls: Any, origin: str) -> Iterator[str]:
    from spokewise.base.options import in_words, option_fields, option_type, to_table

    text = (cls.help if isinstance(cls, click.Command) else inspect.getdoc(cls)) or ""
    yield f"  {name}{'' if origin == 'spokewise' else f' (from {origin})'}: {text.strip().partition(chr(10))[0]}"
    fields = option_fields(cls) if isinstance(cls, type) else {}
    for key, field in fields.items():
        default: Any = field.default
        if hasattr(default, "factory"):
            default = None if default.takes_self else default.factory()
        shown = " (required)" if default is attrs.NOTHING else f" = {json.dumps(to_table(default), default=str)}"
        try:
            kind = in_words(option_type(cls, key))
        except Exception:  # it is listed under the faults
            kind = "?"
        yield f"      {key}{'' if default is None else shown}: {field.metadata.get('help', '')} [{kind}]"
