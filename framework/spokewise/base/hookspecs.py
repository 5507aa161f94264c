"""The hooks. Each only announces classes; none is called while a solve runs.

A hook returns a list of classes, or a mapping from plugin name to "module:Class", which is imported when it is needed.
With just "module", the class in it that has that `name` is taken.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pluggy

hookspec = pluggy.HookspecMarker("spokewise")
hookimpl = pluggy.HookimplMarker("spokewise")
"""The decorator of a function that implements a hook, such as `spokewise_models`."""

Announced: TypeAlias = Iterable[Any] | Mapping[str, str]


def modules_of(package: str) -> dict[str, str]:
    """Announce each public module of a package: `worst_case.py` holds the plugin "worst-case"."""
    paths = [os.path.join(folder, entry) for folder in sys.modules[package].__path__ for entry in os.listdir(folder)]
    found = [path for path in paths if path.endswith(".py") or os.path.isfile(os.path.join(path, "__init__.py"))]
    names = sorted(os.path.basename(path).removesuffix(".py") for path in found)
    return {name.replace("_", "-"): f"{package}.{name}" for name in names if not name.startswith(("_", "."))}


@hookspec
def spokewise_models() -> Announced:
    """Announce subclasses of Model."""
    raise NotImplementedError


@hookspec
def spokewise_features() -> Announced:
    """Announce subclasses of Feature."""
    raise NotImplementedError


@hookspec
def spokewise_decomposers() -> Announced:
    """Announce subclasses of Decomposer."""
    raise NotImplementedError


@hookspec
def spokewise_cuts() -> Announced:
    """Announce subclasses of CutGenerator."""
    raise NotImplementedError


@hookspec
def spokewise_uncertainty() -> Announced:
    """Announce subclasses of UncertaintyHandler."""
    raise NotImplementedError


@hookspec
def spokewise_objectives() -> Announced:
    """Announce subclasses of MultiObjective."""
    raise NotImplementedError


@hookspec
def spokewise_readers() -> Announced:
    """Announce subclasses of Reader."""
    raise NotImplementedError


@hookspec
def spokewise_reports() -> Announced:
    """Announce subclasses of Report."""
    raise NotImplementedError


@hookspec
def spokewise_executors() -> Announced:
    """Announce subclasses of Executor."""
    raise NotImplementedError


@hookspec
def spokewise_commands() -> Announced:
    """Announce click commands. Their context object is the Registry."""
    raise NotImplementedError


@hookspec
def spokewise_flags() -> Iterable[Any]:
    """Announce a Flag for each flag of `solve` and `evaluate`."""
    raise NotImplementedError
