"""Where the core calls a plugin from outside: what it returns is checked, and what it raises is put in its name.

The bundled plugins are called directly, so that none of this costs them time or hides a traceback of ours.
"""

from __future__ import annotations

import contextlib
import os
import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from spokewise.base.blame import called, is_bundled, plugin_error
from spokewise.base.errors import PluginError, SpokewiseError, Stopped
from spokewise.base.options import option_fields, option_type
from spokewise.base.plugin import Fit, Plugin

T = TypeVar("T")

_REQUIRED = {
    "models": ("formulate",),
    "decomposers": ("fit", "solve"),
    "cuts": ("fit", "separator"),
    "uncertainty": ("rewrite",),
    "objectives": ("solve",),
    "readers": ("arrays", "recognises", "assemble", "adjust"),
    "reports": ("suffixes", "write"),
    "executors": ("map",),
}


def is_foreign(plugin: object) -> bool:
    """Whether a plugin, or an object that one made, comes from outside this distribution."""
    return not is_bundled(plugin)


def check_class(kind: str, cls: Any) -> None:
    """Raise TypeError if what was announced cannot serve as a plugin of this kind."""
    if kind == "commands":
        if not hasattr(cls, "make_context"):
            raise TypeError(f"it is a {type(cls).__name__}, where the hook announces click commands")
        return
    if not isinstance(cls, type):
        raise TypeError(f"it is a {type(cls).__name__} object, where the hook announces classes")
    if not is_foreign(cls):
        return
    lacking = {name for name in ("name", *_REQUIRED.get(kind, ())) if not hasattr(cls, name)}
    if lacking := lacking | set(getattr(cls, "__abstractmethods__", ())):
        raise TypeError(f"{cls.__name__} lacks {' and '.join(f'`{name}`' for name in sorted(lacking))}")
    arrays = getattr(cls, "arrays", {}) if kind in ("features", "readers") else {}  # every recipe reads these
    if not isinstance(arrays, Mapping) or not all(hasattr(one, "node_axes") for one in arrays.values()):
        raise TypeError(f"{cls.__name__}.arrays is not a mapping from name to Array")
    for name, member in vars(cls).items():
        if type(member).__name__ == "_CountingAttr":
            raise TypeError(f"{cls.__name__} has the option `{name}`, so it needs the decorator @attrs.frozen")


@contextlib.contextmanager
def naming_plugins(maker: object = None) -> Iterator[None]:
    """Turn an exception from a foreign plugin's method into a PluginError that says whose code it is, and where.

    `maker` is the plugin that is being called, or that made the object being called, if the caller knows it.
    """
    try:
        yield
    except (SpokewiseError, MemoryError):
        raise
    except Exception as error:
        frames = [(frame, line, frame.f_locals.get("self")) for frame, line in traceback.walk_tb(error.__traceback__)]
        methods = [found for found in frames if _is_foreign_method(found[0].f_globals, found[2])]
        if not methods and (maker is None or not is_foreign(maker)):
            raise
        frames = methods or [(*frames[-1][:2], maker)]
        frame, line, owner = frames[-1]
        plugin = next((one for _, _, one in reversed(frames) if isinstance(one, Plugin)), maker or owner)
        where = f"{frame.f_code.co_qualname} ({os.path.basename(frame.f_code.co_filename)}:{line})"
        cause = f"failed in {where} with {type(error).__name__}: {error}"
        raise plugin_error(plugin, cause, "bad input raises InputError, and nothing else is raised") from error


def _is_foreign_method(space: dict[str, Any], owner: Any) -> bool:
    """Whether code from outside runs as a method of a subclass of one of our classes."""
    ours = str(space.get("__name__")).partition(".")[0] in ("spokewise", "spokewise_plugins")
    return not ours and any(not is_foreign(base) for base in type(owner).__mro__[1:])


def returned(plugin: object, method: str, value: T, kind: Any, fault: Callable[[Any], str | None] | None = None) -> T:
    """The value that a plugin's method gave, if it has the type `kind` and `fault` finds nothing wrong with it."""
    if is_foreign(plugin):
        wanted = getattr(kind, "__name__", None) or " or ".join(one.__name__ for one in kind).replace("Type", "")
        if not isinstance(value, kind):
            found = "None" if value is None else f"a {type(value).__name__}"
            raise plugin_error(plugin, f"returned {found} from `{method}`", f"`{method}` returns {wanted}")
        if fault and (cause := fault(value)):
            contract = f"`{method}` returns {wanted}, well formed as the reference describes it"
            raise plugin_error(plugin, f"returned {wanted} from `{method}`, but {cause}", contract)
    return value


def fit_of(plugin: Any, *arguments: Any, report: Callable[[str], None] | None = None) -> Fit:
    """What a plugin's `fit` says. With `report`, nobody asked for this plugin: its fault is told, and it is no fit."""
    if not is_foreign(plugin):
        return plugin.fit(*arguments)
    try:
        with naming_plugins(plugin):
            return returned(plugin, "fit", plugin.fit(*arguments), Fit, _unranked)
    except (Stopped, MemoryError):
        raise
    except Exception as error:
        if report is None:
            raise
        report(passed_over(plugin, error))
        return Fit.no("it is faulty")


def _unranked(fit: Fit) -> str | None:
    try:
        return None if fit.rank == fit.rank + 0 else "its rank is NaN"
    except TypeError:
        return "its rank is not a number"


def passed_over(plugin: object, error: Exception) -> str:
    """What to say of a plugin that failed although the recipe did not ask for it."""
    cause = str(error) if isinstance(error, PluginError) else f"{called(plugin)} raised {type(error).__name__}: {error}"
    return f"Passed over, as {cause.rstrip('.')}."


def option_faults(cls: type) -> Iterator[str]:
    """The options whose annotations cannot be evaluated, so that no recipe can set them."""
    for name in option_fields(cls):
        try:
            option_type(cls, name)
        except Exception as error:
            yield f"{called(cls)} has the option `{name}`, whose annotation raises {type(error).__name__}: {error}"
