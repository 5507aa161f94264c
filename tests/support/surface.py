"""The names that a release promises. `python tests/support/surface.py` adds the new ones to tests/fixtures."""

import inspect
import json
import runpy
from pathlib import Path

import click

from spokewise import cli
from spokewise.options import option_fields
from spokewise.registry import KINDS, installed

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"


def _arguments(item):
    function = getattr(item, "__func__", item)
    return list(inspect.signature(function).parameters) if inspect.isfunction(function) else []


def surface():
    """Each public name, with its arguments, members, options or flags."""
    found = {}
    for name, item in runpy.run_path(str(ROOT / "docs" / "reference.py"))["public_names"]().items():
        found[name] = _arguments(item)
        for member, value in vars(item).items() if inspect.isclass(item) else ():
            if not member.startswith("_") or (member == "__init__" and inspect.isfunction(value)):
                found[f"{name}.{member}"] = _arguments(value)
    registry = installed()
    for kind in KINDS.keys() - {"commands"}:
        found |= {f"{kind} {name}": sorted(option_fields(cls)) for name, cls in registry.all(kind).items()}
    context = click.Context(cli._group, obj=registry)
    for name in cli._group.list_commands(context):
        found[f"command {name}"] = sorted(
            flag for one in cli._group.get_command(context, name).params for flag in one.opts
        )
    return found


def broken(now):
    """The pinned names that are gone, or have lost or moved an argument, an option or a flag."""

    def kept(name, pinned):
        return set(pinned) <= set(now[name]) if " " in name else now[name][: len(pinned)] == pinned

    pins = json.loads((FIXTURES / "public.json").read_text())
    return [name for name, pinned in pins.items() if name not in now or not kept(name, pinned)]


if __name__ == "__main__":
    if lost := broken(names := surface()):
        raise SystemExit(f"these are promised, and have changed: {', '.join(lost)}")
    lines = (f" {json.dumps(name)}: {json.dumps(names[name])}" for name in sorted(names))
    (FIXTURES / "public.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
