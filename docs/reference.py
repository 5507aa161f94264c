"""Writes docs/reference.md from the built-in plugins and every public name: python docs/reference.py"""

from __future__ import annotations

import ast
import importlib
import inspect
import itertools
import json
import pkgutil
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import attrs
import click

import spokewise
from spokewise import Registry
from spokewise.options import in_words, option_fields, option_type, to_table
from spokewise.registry import KINDS
from spokewise.running import EVENTS

PAGE = Path(__file__).with_suffix(".md")
CLASSES = {
    "models": ["Model", "MipModel", "Extensible", "Block", "Heuristic", "SubtreeSolver"],
    "features": ["Feature"],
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

`python docs/reference.py` writes this page from the code. It has the built-in plugins, then the
[capabilities](#capabilities), the [events](#events) and [every public name](#public-names). `spokewise plugins` lists
the options of everything that is installed. In a recipe, a plugin's table has `use = "<name>"` and its options; those
of readers go in `[data]`, and those of features in `[model]`.

| plugins | hook | classes |
|---|---|---|"""


def page() -> str:
    """The whole page."""
    registry, lines = Registry(), [HEAD]
    classes = {kind: CLASSES.get(kind, []) for kind in KINDS}
    for kind, title in KINDS.items():
        links = ", ".join(_link(f"spokewise.{name}") for name in classes[kind])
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
    names = public_names()
    protocols = {name: thing for name, thing in names.items() if getattr(thing, "_is_protocol", False)}
    lines += ["", "## Capabilities", "", "An object has one by having its members. Ask for it with `isinstance`."]
    lines += _table(["protocol", "meaning"], [[_link(n), _prose(p).split("\n\n")[0]] for n, p in protocols.items()])
    lines += ["", "## Events", "", text_of("spokewise.running.EVENTS", EVENTS)]
    lines += _table(["event", "meaning"], [[f"`{name}`", text] for name, text in EVENTS.items()])
    lines += ["", "## Public names", "", "A subclass must define the methods in bold."]
    lines += _table(["module", "holds"], [[_link(m.__name__), _prose(m).split("\n")[0]] for m in public_modules()])
    first: dict[int, str] = {}
    for module in public_modules():
        lines += ["", f"## {module.__name__}", "", _prose(module)]
        for name in (f"{module.__name__}.{short}" for short in sorted(module.__all__, key=str.casefold)):
            seen = first.setdefault(id(names[name]), name) if _is_defined(names[name]) else name
            lines += ["", f"### {name}", "", *(_entry(name, names[name]) if seen == name else [f"See {_link(seen)}."])]
    return "\n".join(lines) + "\n"


def public_modules() -> list[ModuleType]:
    """`spokewise`, each module of it that has `__all__`, and the package of the hub models' parts if that has."""
    own = [f"spokewise.{one.name}" for one in pkgutil.iter_modules(spokewise.__path__) if not one.name.startswith("_")]
    modules = map(importlib.import_module, ["spokewise", *own, "spokewise_plugins.hubs"])
    return [module for module in modules if hasattr(module, "__all__")]


def public_names() -> dict[str, Any]:
    """Everything that is public, by its dotted name."""
    return {f"{m.__name__}.{name}": getattr(m, name) for m in public_modules() for name in m.__all__}


def text_of(name: str, thing: Any) -> str:
    """What the code says of a public name. For a value, that is the string below its assignment."""
    if _is_defined(thing):
        return _prose(thing)
    module, _, short = name.rpartition(".")
    return inspect.cleandoc(_assignment(module, short)[1])


def _is_defined(thing: Any) -> bool:
    """Whether it is one of our classes, functions or modules, and so carries its own docstring."""
    thing = inspect.unwrap(thing)
    if inspect.ismodule(thing):
        return True
    return (inspect.isclass(thing) or inspect.isfunction(thing)) and thing.__module__.startswith("spokewise")


def _assignment(module: str, name: str) -> tuple[str, str]:
    """The source of a value and the string below it, or below the run of assignments that it stands in."""
    loaded = importlib.import_module(module)
    path = Path(str(loaded.__file__))
    body = ast.parse((path.with_suffix(".pyi") if path.with_suffix(".pyi").exists() else path).read_text("utf-8")).body
    for k, node in enumerate(body):
        if isinstance(node, ast.ImportFrom):
            for alias in (alias for alias in node.names if (alias.asname or alias.name) == name):
                home = importlib.import_module("." * node.level + (node.module or ""), loaded.__package__)
                return _assignment(home.__name__, alias.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            if any(getattr(part, "id", None) == name for target in targets for part in ast.walk(target)):
                for before, after in itertools.pairwise(body[k:]):
                    if isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant):
                        return ast.unparse(node), str(after.value.value)
                    if not isinstance(after, ast.Assign | ast.AnnAssign) or after.lineno > (before.end_lineno or 0) + 1:
                        break
                return ast.unparse(node), ""
    return "", ""


def _entry(name: str, thing: Any) -> list[str]:
    module, _, short = name.rpartition(".")
    if not _is_defined(thing):
        source = _assignment(module, short)[0]
        return [*[f"`{source}`", ""] * (0 < len(source) <= 120), text_of(name, thing)]
    if inspect.isclass(thing):
        return _class(thing)
    if inspect.ismodule(thing):
        own = {
            k: v for k, v in vars(thing).items() if _is_defined(v) and getattr(v, "__module__", "") == thing.__name__
        }
        return [_prose(thing), *_members(own)]
    return [f"`{short}({_parameters(thing)}){_returns(thing)}`", "", _prose(thing)]


def _link(name: str) -> str:
    return f"[{name.removeprefix('spokewise.') if name[10:11].isupper() else name}](#{name.replace('.', '').lower()})"


def _plugin(name: str, cls: type, base: type) -> Iterator[str]:
    yield from ["", f"### `{name}`", "", _prose(cls)]
    shared = {key: field.default for key, field in option_fields(base).items()}
    yield from _options(cls, [k for k, f in option_fields(cls).items() if k not in shared or shared[k] != f.default])
    arrays = (
        [[f"`{key}`", array.node_axes, array.help] for key, array in getattr(cls, "arrays", {}).items()]
        if issubclass(cls, spokewise.Model | spokewise.Feature)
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


def _class(cls: type) -> list[str]:
    bases = [base.__name__ for base in cls.__bases__ if _is_defined(base) and not base.__name__.startswith("_")]
    lines = [f"A subclass of {' and '.join(f'`{base}`' for base in bases)}.", ""] * bool(bases)
    if attrs.has(cls) and not issubclass(cls, spokewise.Plugin):
        given = (field for field in attrs.fields(cls) if field.init)
        fields = [f"{field.alias}: {field.type}" + " = …" * (field.default is not attrs.NOTHING) for field in given]
        lines += [f"`{cls.__name__}({', '.join(fields)})`", ""]
    elif inspect.isfunction(made := vars(cls).get("__init__")) and made.__code__.co_filename.endswith(".py"):
        lines += [f"`{cls.__name__}({_parameters(made)})`", ""] * made.__module__.startswith("spokewise")
    options = [k for k in option_fields(cls) if k in inspect.get_annotations(cls)] * issubclass(cls, spokewise.Plugin)
    return [*lines, _prose(cls), *_options(cls, options), *_members(vars(cls))]


def _members(space: Mapping[str, Any]) -> list[str]:
    """The table of the documented functions and properties of a class or a module."""
    rows = []
    for name, member in space.items():
        getter = getattr(member, "fget", None) or (member.func if isinstance(member, cached_property) else None)
        function = getter or getattr(member, "__func__", None) or getattr(member, "py_func", member)
        if inspect.isfunction(function) and function.__doc__ and not name.startswith("_"):
            call = f"`{name}`" if getter else f"`{name}({_parameters(function)})`"
            required, returns = getattr(member, "__isabstractmethod__", False), function.__annotations__.get("return")
            rows.append([f"**{call}**" if required else call, returns and f"`{returns}`", _prose(function)])
    return _table(["member", "gives", "meaning"], rows)


def _parameters(function: Any) -> str:
    """The parameters as they are written, without `self` and annotations."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(getattr(function, "py_func", function)))).body
    assert isinstance(definition, ast.FunctionDef)
    for node in ast.walk(definition.args):
        if isinstance(node, ast.arg):
            node.annotation = None
    return re.sub(r"^(self|cls)(, |$)", "", ast.unparse(definition.args))


def _returns(function: Any) -> str:
    found = getattr(function, "py_func", function).__annotations__.get("return")
    return f" -> {found}" if isinstance(found, str) else ""


def _prose(thing: Any) -> str:
    """Its own docstring, with attributes and arguments as a list, and a doctest as a block of code."""
    own = vars(thing).get("__doc__") if inspect.isclass(thing) else getattr(thing, "py_func", thing).__doc__
    text, prompt, example = inspect.cleandoc(own or "").partition(">>>")
    text = re.sub(r"(Attributes|Args):\n", "", text.strip())
    text = re.sub(r"^    ([\w, ]+): ", r"- `\1`: ", text, flags=re.M).replace("\n        ", "\n  ")
    shown = prompt and "." not in getattr(thing, "__qualname__", "")  # a method's text goes into a table
    return text + f"\n\n```pycon\n>>>{example}\n```" * bool(shown)


def _table(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    cells = [[" ".join(str("" if cell is None else cell).split()).replace("|", "\\|") for cell in row] for row in rows]
    lines = [f"| {' | '.join(row)} |" for row in [columns, *cells]]
    return ["", lines[0], "|" + "---|" * len(columns), *lines[1:]] if rows else []


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
