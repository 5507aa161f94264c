"""The command `init`."""

from __future__ import annotations

import json
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import click

from spokewise.commands import settings_option
from spokewise_plugins.commands._recipes import RecipeCommand, is_recipe, recipe_of

if TYPE_CHECKING:
    from spokewise import Instance, Recipe, Registry


@click.command("init", cls=RecipeCommand)
@click.argument("file", metavar="[DATA]", required=False)
@settings_option
@click.option("--out", default="recipe.toml", metavar="RECIPE.toml", show_default=True, help="Write the recipe here.")
@click.pass_obj
def init(registry: Registry, file: str | None, settings: tuple[str, ...], out: str, **flags: Any) -> None:
    """Write a commented recipe for your data."""
    from spokewise import InputError, Study, show
    from spokewise.files import replacing
    from spokewise.running import context_for

    if file and file.lower().endswith(".toml"):
        raise click.UsageError("DATA must be a data file. To say where the recipe goes, use --out.")
    if is_recipe(file, registry):
        raise InputError("needs no recipe; solve it as it is", file)
    if os.path.lexists(out):
        raise InputError("exists already; choose another name with --out", out)
    recipe = recipe_of(registry, file, settings, flags)
    instance = Study.read(recipe, context_for(recipe, registry))
    text = "\n".join(_lines(recipe, instance, registry, os.path.realpath(os.path.dirname(out)))) + "\n"
    if re.search("[\ud800-\udfff]", text):
        raise InputError("a recipe cannot hold a file name that is not valid Unicode; rename the file", out)
    with replacing(out) as draft:
        draft.write_text(text, encoding="utf-8")
    for note in instance.notes:
        if not any(f" add {name} = " in note for name in instance.unread):
            click.echo(f"Note: {show(note)}")
    for name in instance.unread:
        click.echo(f"Note: The data holds {name}, so the recipe names it. Delete that line to solve without it.")
    click.echo(show(f"Wrote {out} for {instance.n} nodes. Next: spokewise solve {shlex.quote(out)}"))


def _lines(recipe: Recipe, instance: Instance, registry: Registry, folder: str) -> Iterator[str]:
    from spokewise.options import option_fields

    tables = recipe.table()
    data, model = tables.pop("data"), tables.pop("model")
    cls = registry.get("models", model["use"])
    options, arrays = option_fields(cls), dict(cls.arrays)
    for feature in _features(cls, registry):
        options, arrays = {**option_fields(feature), **options}, {**feature.arrays, **arrays}
    for key, source in instance.sources.items():
        if key in data:
            part = data[key].rpartition(os.path.basename(source.path) + "#")
            data[key] = _relative(source.path, folder) + f"#{part[2]}" * bool(part[1])
    data |= {name: _relative(where, folder) for name, where in instance.unread.items() if os.path.isabs(where)}
    if "hubs" in options and "fixed_cost" not in instance and "hubs" not in instance.hints:
        model.setdefault("hubs", min(3, instance.n))

    yield "# A Spokewise recipe. Paths start from this file's folder. `spokewise plugins` describes every key."
    yield from (f"{key} = {_toml(value)}" for key, value in tables.items())
    yield "\n[data]"
    shown = {key: field for reader in registry.all("readers").values() for key, field in option_fields(reader).items()}
    examples: dict[str, Any] = {"first_nodes": min(20, instance.n), "normalize_flow": True, "distance_scale": 1.609}
    helps = {key: field.metadata.get("help", "") for key, field in shown.items()}
    helps |= {key: f"{array.help} A file, a list or one number." for key, array in arrays.items()}
    usual = ("fixed_cost", "capacity", "time", "promise")
    examples |= {key: f"{key}.csv" for key in usual if key in arrays and key not in instance}
    yield from _table(data, examples, helps)
    yield "\n[model]"
    some = list(instance.names[:2])
    examples = {"hubs": min(3, instance.n), "transfer": 0.75, "collection": 1.0, "distribution": 1.0}
    examples |= {"allocation": "single", "candidates": some, "open": some[:1], "closed": some[1:]}
    examples |= {"existing": some[:1], "max_new": 1, "direct": 1.5, "rules": [{"sites": some, "max": 1}]}
    helps = {key: field.metadata.get("help", "") for key, field in options.items()}
    yield from _table(model, {key: value for key, value in examples.items() if key in options}, helps)


def _features(model: Any, registry: Registry) -> list[Any]:
    """The features that a model takes."""
    from spokewise import Extensible
    from spokewise.options import option_fields

    if not issubclass(model, Extensible):
        return []
    plain = model.__new__(model)  # the recipe may still lack a required option, and refusals depend on none
    offered = [cls for cls in registry.all("features").values() if issubclass(cls, model.family)]
    return [cls for cls in offered if not any(map(plain.refusal, [*option_fields(cls), *cls.arrays]))]


def _table(given: Mapping[str, Any], examples: Mapping[str, Any], helps: Mapping[str, str]) -> Iterator[str]:
    """The keys that are set, then others as comments, each with its help."""
    for key, value in {**given, **{k: v for k, v in examples.items() if k not in given}}.items():
        line = f"{'# ' * (key not in given)}{_key(key)} = {_toml(value)}"
        yield f"{line:<30}  # {' '.join(helps[key].split())}" if helps.get(key) else line


def _relative(path: str, folder: str) -> str:
    """The path from the folder, unless they share nothing but the root."""
    try:
        shared = os.path.commonpath([path, folder])
    except ValueError:  # another drive
        return path
    return path if os.path.dirname(shared) == shared else os.path.relpath(path, folder).replace(os.sep, "/")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
