"""Writes docs/reference.md from the hooks' classes and the built-in plugins: python docs/reference.py"""

from __future__ import annotations

import ast
import importlib
import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import click

import spokewise
from spokewise import Registry
from spokewise.options import in_words, option_fields, option_type, to_table
from spokewise.registry import KINDS

PAGE = Path(__file__).with_suffix(".md")
CLASSES = {
    "models": ["Model", "MipModel", "Block", "Heuristic"],
    "decomposers": ["Decomposer", "Search"],
    "cuts": ["CutGenerator", "Separator", "Query", "Cuts"],
    "uncertainty": ["UncertaintyHandler", "Sampler", "Convex"],
    "objectives": ["MultiObjective"],
    "readers": ["Reader"],
    "reports": ["Report"],
    "executors": ["Executor"],
    "commands": ["Flag"],
}
"""For each hook, the classes that its author meets. The first is the base class."""

HEAD = """# Reference

`python docs/reference.py` writes this page from the classes. `spokewise plugins` lists the options of everything that
is installed. In a recipe, a plugin's table has `use = "<name>"` and its options; those of readers go in `[data]`.

| plugins | hook | classes |
|---|---|---|"""


def page() -> str:
    """The whole page."""
    registry, lines = Registry(), [HEAD]
    classes = {kind: [name for name in names if name in spokewise.__all__] for kind, names in CLASSES.items()}
    for kind, title in KINDS.items():
        links = ", ".join(f"[{name}](#{name.lower()})" for name in classes[kind])
        lines.append(f"| [{title}s](#{title.replace(' ', '-')}s) | `spokewise_{kind}` | {links} |")
    for kind, title in KINDS.items():
        lines += ["", f"## {title.capitalize()}s"]
        own = {name: registry.get(kind, name) for name, e in registry.entries[kind].items() if e.origin == "spokewise"}
        base = getattr(spokewise, classes[kind][0]) if kind != "commands" and classes[kind] else object
        if shared := list(option_fields(base)):
            lines += ["", f"Every {title} takes these options.", *_options(base, shared)]
        for name, plugin in own.items():
            lines += _command(name, plugin) if kind == "commands" else _plugin(name, plugin, base)
    flags = [[f"`{f.name} {f.metavar}`", ", ".join(f.commands), f.key and f"`{f.key}`", f.help] for f in registry.flags]
    lines += ["", "## Flags", "", "These come from plugins, through the hook `spokewise_flags`."]
    lines += _table(["flag", "of", "sets", "meaning"], flags)
    lines += ["", "## Classes", "", "Import them from `spokewise`. A subclass must define the methods in bold."]
    for name in (name for names in classes.values() for name in names):
        lines += _contract(getattr(spokewise, name))
    lines += ["", "## Contract checks", "", "Import them from `spokewise.testing`."]
    for name, check in vars(importlib.import_module("spokewise.testing")).items():
        if name.startswith("check_"):
            lines += ["", f"### {name}", "", f"`{name}({_parameters(check)})`", "", _prose(check)]
    return "\n".join(lines) + "\n"


def _plugin(name: str, cls: type, base: type) -> Iterator[str]:
    yield from ["", f"### `{name}`", "", _prose(cls)]
    shared = {key: field.default for key, field in option_fields(base).items()}
    yield from _options(cls, [k for k, f in option_fields(cls).items() if k not in shared or shared[k] != f.default])
    arrays = (
        [[f"`{key}`", array.node_axes, array.help] for key, array in getattr(cls, "arrays", {}).items()]
        if issubclass(cls, spokewise.Model)
        else []
    )
    yield from _table(["array", "node axes", "meaning"], arrays)


def _options(cls: type, names: Iterable[str]) -> list[str]:
    rows = []
    for name in names:
        field: Any = option_fields(cls)[name]
        default = field.default.factory() if hasattr(field.default, "factory") else field.default
        shown = "required" if default is attrs.NOTHING else f"`{json.dumps(to_table(default), ensure_ascii=False)}`"
        kind = in_words(option_type(cls, name))
        rows.append([f"`{name}`", kind, None if default is None else shown, field.metadata.get("help")])
    return _table(["option", "type", "default", "meaning"], rows)


def _command(name: str, command: click.Command) -> list[str]:
    arguments = [p.metavar or str(p.name).upper() for p in command.params if isinstance(p, click.Argument)]
    options = [p for p in command.params if isinstance(p, click.Option) and not p.hidden]
    rows = [[f"`{' '.join(filter(None, [p.opts[-1], p.metavar]))}`", p.help] for p in options]
    head = ["", f"### `{name}`", "", f"`{' '.join(['spokewise', name, *arguments])}`", ""]
    return [*head, inspect.cleandoc(command.help or ""), *_table(["flag", "meaning"], rows)]


def _contract(cls: type) -> list[str]:
    rows = []
    for name, member in vars(cls).items():
        function = getattr(member, "fget", None) or getattr(member, "__func__", member)
        if inspect.isfunction(function) and function.__doc__ and not name.startswith("_"):
            call = f"`{name}`" if isinstance(member, property) else f"`{name}({_parameters(function)})`"
            required, returns = getattr(member, "__isabstractmethod__", False), function.__annotations__.get("return")
            rows.append([f"**{call}**" if required else call, returns and f"`{returns}`", _prose(function)])
    return ["", f"### {cls.__name__}", "", _prose(cls), *_table(["member", "gives", "meaning"], rows)]


def _parameters(function: Any) -> str:
    """The parameters as they are written, without `self` and annotations."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    assert isinstance(definition, ast.FunctionDef)
    for node in ast.walk(definition.args):
        if isinstance(node, ast.arg):
            node.annotation = None
    return re.sub(r"^(self|cls)(, )?", "", ast.unparse(definition.args))


def _prose(thing: Any) -> str:
    """A docstring without its doctest, and with its attributes as a list."""
    text = (inspect.getdoc(thing) or "").partition(">>>")[0].strip().replace("Attributes:\n", "")
    return re.sub(r"^    ([\w, ]+): ", r"- `\1`: ", text, flags=re.M).replace("\n        ", "\n  ")


def _table(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    cells = [[" ".join(str("" if cell is None else cell).split()).replace("|", "\\|") for cell in row] for row in rows]
    lines = [f"| {' | '.join(row)} |" for row in [columns, *cells]]
    return ["", lines[0], "|" + "---|" * len(columns), *lines[1:]] if rows else []


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
