"""The one module that talks to pluggy. A plugin that fails or clashes is recorded, and the rest go on working."""

from __future__ import annotations

import functools
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import attrs
import pluggy

from spokewise.base import hookspecs
from spokewise.base.blame import BUNDLED, enrol
from spokewise.base.errors import InputError, suggest

KINDS = {
    "models": "model",
    "features": "feature",
    "decomposers": "decomposer",
    "cuts": "cut generator",
    "uncertainty": "uncertainty handler",
    "objectives": "multi-objective method",
    "readers": "reader",
    "reports": "report",
    "executors": "executor",
    "commands": "command",
}
"""Each kind of plugin, named as its hook is, and what to call one."""


@attrs.define
class Entry:
    """An announced plugin: where it comes from, and the class or where to import it from."""

    origin: str
    target: Any


class Registry:
    """The installed plugins, and those in `files`. Only the caller names files: no recipe or result can."""

    def __init__(self, files: Iterable[str | os.PathLike[str]] = ()) -> None:
        self.files = tuple(str(Path(file).resolve()) for file in files)
        self.entries: dict[str, dict[str, Entry]] = {kind: {} for kind in KINDS}
        self.flags: list[Any] = []
        self.faults: list[str] = []
        self._manager = pluggy.PluginManager("spokewise")
        self._manager.add_hookspecs(hookspecs)
        points = [(point.dist.name if point.dist else point.module, point) for point in entry_points(group="spokewise")]
        for origin, point in sorted(points, key=lambda pair: (pair[0] != "spokewise", pair[0])):
            try:
                self.add(point.load(), origin)
            except (Exception, SystemExit) as error:
                self.faults.append(f"{origin}: {point.value} failed to load: {_cause(error)}")
        for file in self.files:
            try:
                self.add(_run_file(file), file)
            except (Exception, SystemExit) as error:
                raise InputError(f"the plugin failed to load: {_cause(error)}", file) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return installed, (self.files,)

    def add(self, plugin: object, origin: str) -> None:
        """Register a module or object with hook implementations. Of two plugins with one name, the first stays."""
        self._manager.register(plugin, f"{origin}:{id(plugin)}")
        try:
            self._manager.check_pending()
            hooks = {hook.name.removeprefix("spokewise_"): hook for hook in self._manager.get_hookcallers(plugin) or ()}
            announced = {kind: _announced(kind, hook()) for kind, hook in hooks.items()}
        finally:
            self._manager.unregister(plugin)
        flags = list(announced.pop("flags", ()))
        if not all(hasattr(flag, "metavar") for flag in flags):
            raise TypeError("spokewise_flags must return a list of Flag objects")
        self.flags.extend(flags)
        for kind, found in announced.items():
            for name, target in found.items() if isinstance(found, Mapping) else ((cls.name, cls) for cls in found):
                if (first := self.entries[kind].setdefault(name, Entry(origin, target))).target != target:
                    self.faults.append(f'{origin}: the {KINDS[kind]} "{name}" is ignored, as {first.origin} has one')

    def get(self, kind: str, name: str, place: str | None = None) -> Any:
        """The class of a plugin."""
        entry = self.entries[kind].get(name)
        if entry is None:
            hint = "".join(f". Note that {fault}" for fault in self.faults)
            cause = f'there is no {KINDS[kind]} "{name}"; {suggest(name, self.entries[kind])}{hint}'
            raise InputError(cause, place=place)
        try:
            entry.target = _import(entry.target, name) if isinstance(entry.target, str) else entry.target
            if isinstance(entry.target, type):
                enrol(entry.target, KINDS[kind], entry.origin)
            if entry.origin != BUNDLED:
                from spokewise.base.boundary import check_class

                check_class(kind, entry.target)
        except (Exception, SystemExit) as error:
            fault = f'{entry.origin}: the {KINDS[kind]} "{name}" failed to load: {_cause(error)}'
            self.faults.extend({fault} - set(self.faults))
            raise InputError(fault, place=place) from error
        return entry.target

    def all(self, kind: str) -> dict[str, Any]:
        """The classes of a kind that load, by name. The others are added to `faults`."""
        classes = {}
        for name in self.entries[kind]:
            try:
                classes[name] = self.get(kind, name)
            except InputError:
                continue
        return classes

    def make(self, kind: str, spec: Any, place: str) -> Any:
        """A plugin from its name or its recipe table. One that is already made passes through."""
        from spokewise.base.options import configure

        if isinstance(spec, str):
            spec = {"use": spec}
        if not isinstance(spec, Mapping):
            if isinstance(spec, type) or not hasattr(spec, "name"):
                raise InputError(f"must be a table or the name of a {KINDS[kind]}, not {spec!r:.60}", place=place)
            return spec
        options = dict(spec)
        if not isinstance(name := options.pop("use", None), str):
            raise InputError(f"must name the {KINDS[kind]}: {', '.join(self.entries[kind])}", place=f"{place}.use")
        return configure(self.get(kind, name, f"{place}.use"), options, place)


def installed(files: Iterable[str] = ()) -> Registry:
    """The registry with these plugin files, made once."""
    return _installed(tuple(files))


_installed = functools.cache(Registry)


def _announced(kind: str, results: list[Any]) -> Any:
    if not results or not isinstance(results[0], Iterable) or isinstance(results[0], str):
        raise TypeError(f'spokewise_{kind} must return a list of classes, or a mapping from name to "module:Class"')
    return results[0]


def _import(target: str, name: str) -> Any:
    path, _, attribute = target.partition(":")
    module = importlib.import_module(path)
    if attribute:
        return getattr(module, attribute)
    for item in vars(module).values():
        if callable(item) and vars(item).get("name") == name if hasattr(item, "__dict__") else False:
            return item
    raise ImportError(f'{path} has no class named "{name}"')


def _run_file(file: str) -> object:
    name = f"spokewise_file_{Path(file).stem}"
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None or spec.loader is None:
        raise ImportError("it is not a .py file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
