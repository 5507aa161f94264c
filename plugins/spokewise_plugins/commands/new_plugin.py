"""The command `new-plugin`."""

from __future__ import annotations

import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

import spokewise
from spokewise import InputError

if TYPE_CHECKING:
    from spokewise import Registry

HOOKS = {
    "model": "models",
    "decomposer": "decomposers",
    "cuts": "cuts",
    "handler": "uncertainty",
    "objectives": "objectives",
    "feature": "features",
}
"""The hook of each scaffold."""

_SCAFFOLDS = Path(__file__).with_name("_scaffolds")
_PROJECT = """[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "spokewise-my-plugin"
version = "0.1.0"
description = "A Spokewise plugin"
requires-python = ">=3.11"
dependencies = ["spokewise>={version}", "attrs", "mip", "numpy"]

[project.optional-dependencies]
test = ["pytest"]

[project.entry-points.spokewise]
my-plugin = "spokewise_my_plugin"
"""
_HOOK = '''"""Every command imports this module, so it only says where the plugin is."""

from spokewise import hookimpl


@hookimpl
def spokewise_{hook}() -> dict[str, str]:
    return {{"my-plugin": "spokewise_my_plugin.plugin:MyPlugin"}}
'''
_README = """# spokewise-my-plugin

A Spokewise plugin. Its code is in `src/spokewise_my_plugin/plugin.py`.

```
pip install -e ".[test]"
pytest
spokewise check recipe.toml
spokewise solve recipe.toml
```
"""


class _Kind(click.Choice):
    """A scaffold's name. That of its hook serves too."""

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return super().convert({hook: kind for kind, hook in HOOKS.items()}.get(value, value), param, ctx)


@click.command("new-plugin")
@click.argument("kind", type=_Kind(list(HOOKS)), metavar="KIND")
@click.argument("name")
@click.option("--to", default=".", metavar="FOLDER", help="Make the package's folder in this one. [here]")
@click.pass_obj
def new_plugin(registry: Registry, kind: str, name: str, to: str) -> None:
    """Write an installable package with a working plugin and its tests.

    KIND is model, decomposer, cuts, handler, objectives or feature. NAME is what recipes will call the plugin.
    """
    from spokewise.files import replacing

    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) or len(name) > 60:
        raise InputError('must be lower-case words joined by hyphens, such as "my-cuts"', place="NAME")
    if (taken := registry.entries[HOOKS[kind]].get(name)) or name == "plugins":
        raise InputError(f'"{name}" is taken by {taken.origin if taken else "spokewise"}', place="NAME")
    folder = Path(to, f"spokewise-{name}")
    if folder.is_symlink() or folder.exists():
        raise InputError("exists already; choose another name, or another folder with --to", folder)
    try:
        for path, text in _files(kind, name).items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            with replacing(folder / path) as draft:
                draft.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", error.filename) from None
    click.echo(f'Wrote {folder}. Next: cd {shlex.quote(str(folder))} && pip install -e ".[test]" && pytest')


def _files(kind: str, name: str) -> dict[str, str]:
    """The text of each file of the package, by its path."""
    files = {
        "pyproject.toml": _PROJECT.format(version=spokewise.__version__),
        "README.md": _README,
        "recipe.toml": (_SCAFFOLDS / f"{kind}.toml").read_text("utf-8"),
        "src/spokewise_my_plugin/__init__.py": _HOOK.format(hook=HOOKS[kind]),
        "src/spokewise_my_plugin/plugin.py": (_SCAFFOLDS / f"{kind}.py").read_text("utf-8"),
        "tests/test_my_plugin.py": (_SCAFFOLDS / f"check_{kind}.py").read_text("utf-8"),
    }
    # The class must not hide a name that its file uses.
    title = "".join(map(str.capitalize, re.split("[-_]", name)))
    if re.search(rf"\b{title}\b", files["src/spokewise_my_plugin/plugin.py"]) or title in ("True", "False", "None"):
        title += "Plugin"
    spelt = {"my-plugin": name, "my_plugin": name.replace("-", "_"), "MyPlugin": title}

    def named(text: str) -> str:
        return re.sub("|".join(spelt), lambda match: spelt[match[0]], text)

    return {named(path): named(text) for path, text in files.items()}
