"""Saying whose fault it is: the plugin, the distribution that it came in, and the contract that it broke."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from spokewise.base.errors import PluginError

BUNDLED = "spokewise"
_KNOWN: WeakKeyDictionary[type, tuple[str, str]] = WeakKeyDictionary()


def enrol(cls: type, kind: str, origin: str) -> None:
    """Remember what to call a plugin class, and which distribution or file announced it."""
    _KNOWN.setdefault(cls, (kind, origin))


def origin_of(plugin: object) -> str:
    """The distribution or file that announced a plugin. For one that was passed as an object, its module."""
    cls = plugin if isinstance(plugin, type) else type(plugin)
    if cls.__module__.partition(".")[0] in ("spokewise", "spokewise_plugins"):
        return BUNDLED
    return _KNOWN[cls][1] if cls in _KNOWN else cls.__module__


def is_bundled(plugin: object) -> bool:
    """Whether a plugin comes with Spokewise."""
    return origin_of(plugin) == BUNDLED


def called(plugin: object) -> str:
    """What a message calls a plugin, or another object that a plugin made."""
    cls = plugin if isinstance(plugin, type) else type(plugin)
    kind = _KNOWN[cls][0] if cls in _KNOWN else "plugin" if hasattr(cls, "name") else "class"
    return f'the {kind} "{getattr(cls, "name", cls.__name__)}" (from {origin_of(cls)})'


def plugin_error(plugins: object, cause: str, contract: str) -> PluginError:
    """The error for a plugin, or one of a list of them, that did what `cause` says against what `contract` says.

    >>> class Flat:
    ...     name = "flat"
    >>> print(plugin_error(Flat(), "returned None", "Separator.separate returns Cuts"))
    the plugin "flat" (from spokewise) returned None. The contract: Separator.separate returns Cuts.
    """
    names = dict.fromkeys(map(called, plugins if isinstance(plugins, list | tuple) else [plugins]))
    return PluginError(f"{' or '.join(names) or 'a plugin'} {cause}. The contract: {contract}.")
