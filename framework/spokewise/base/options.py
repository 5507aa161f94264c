"""Options are attrs fields. This module declares them, fills them from recipe tables and lists them."""

from __future__ import annotations

import functools
import inspect
import math
import sys
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal, TypeVar, cast

import attrs
import numpy as np

from spokewise.base.errors import InputError, suggest
from spokewise.base.plugin import Plugin

T = TypeVar("T")
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


class _Mismatch(Exception):
    """A value does not have the annotated type."""


def option(
    default: Any = attrs.NOTHING, *, help: str, minimum: float | None = None, maximum: float | None = None
) -> Any:
    """Declare a plugin option. Without a default it is required. The limits apply to each number that it holds."""

    def check(_: object, field: attrs.Attribute, value: Any) -> None:
        if isinstance(value, Mapping):
            value = list(value.values())
        for item in value if isinstance(value, tuple | list) else [value]:
            if isinstance(item, tuple | list):
                check(_, field, item)
            elif isinstance(item, int | float) and not isinstance(item, bool):
                if not -math.inf < item < math.inf:
                    raise InputError(f"must be a finite number, not {item}", place=field.name)
                if minimum is not None and item < minimum:
                    raise InputError(f"must be at least {minimum:g}, not {item}", place=field.name)
                if maximum is not None and item > maximum:
                    raise InputError(f"must be at most {maximum:g}, not {item}", place=field.name)

    return attrs.field(default=default, kw_only=True, validator=check, metadata={"help": help})


def inline() -> Any:
    """Declare a tuple of plugins whose options stand in their owner's own table."""
    return attrs.field(default=(), kw_only=True, metadata={"inline": True})


def option_fields(cls: type) -> dict[str, attrs.Attribute]:
    """The options of a plugin class, by name."""
    return dict(_option_fields(cls))


@functools.lru_cache(1024)
def _option_fields(cls: type) -> dict[str, attrs.Attribute]:
    fields = attrs.fields(cls) if attrs.has(cls) else ()
    return {field.name: field for field in fields if field.init and "inline" not in field.metadata}


@functools.lru_cache(1024)
def option_type(cls: type, name: str) -> Any:
    """The type of one option. Only its own annotation is evaluated, so others may use names that are not imported."""
    for base in cls.__mro__:
        if name in (annotations := inspect.get_annotations(base)):
            holder = types.SimpleNamespace(__annotations__={name: annotations[name]})
            return typing.get_type_hints(holder, getattr(sys.modules.get(base.__module__), "__dict__", {}))[name]
    return Any


def configure(cls: type[T], table: Mapping[str, Any], place: str = "") -> T:
    """Build `cls` from a recipe table, refusing unknown keys, missing keys and values of the wrong type."""
    fields = option_fields(cls)
    try:
        for key in table:
            if key not in fields:
                raise InputError(f"unknown option; {suggest(str(key), fields)}", place=str(key))
        for name, field in fields.items():
            if field.default is attrs.NOTHING and name not in table:
                raise InputError(f"is required. {field.metadata.get('help', '')}".strip(), place=name)
        hints = {key: option_type(cast(type, cls), key) for key in table}
        values = {}
        for key, value in table.items():
            try:
                values[key] = _convert(value, hints.get(key, Any), key)
            except _Mismatch:
                words = [w for part in (hints[key], *typing.get_args(hints[key])) for w in _literal_words(part)]
                hint = f"; {suggest(value, words)}" if words and isinstance(value, str) else ""
                raise InputError(f"must be {in_words(hints[key])}, not {value!r:.60}{hint}", place=key) from None
        return cls(**values)
    except InputError as error:
        error.place = ".".join(part for part in (place, error.place) if part)
        raise
    except ValueError as error:  # attrs' own validators
        raise InputError(str(error.args[0]), place=place) from None


def to_table(value: Any) -> Any:
    """The inverse of `configure`: options as plain tables and lists, leaving out those that are None."""
    if isinstance(value, Plugin) and not attrs.has(type(value)):
        return {"use": value.name}
    if attrs.has(type(value)):
        table = {"use": type(value).name} if isinstance(getattr(type(value), "name", None), str) else {}
        inner = [getattr(value, field.name) for field in attrs.fields(type(value)) if "inline" in field.metadata]
        parts = (*(part for some in inner for part in some), value)
        return to_table(table | {name: getattr(part, name) for part in parts for name in option_fields(type(part))})
    if isinstance(value, Mapping):
        return {str(key): to_table(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [to_table(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def in_words(hint: Any) -> str:
    """A type annotation as recipe writers would say it."""
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(in_words(arg) for arg in args if arg is not type(None)))
    if origin is Literal:
        return " or ".join(f'"{arg}"' for arg in args)
    if origin is tuple:
        return f"a list{'' if args[-1] is Ellipsis else f' of {len(args)}'}, each {in_words(args[0])}"
    return _WORDS.get(hint, "any value" if hint is Any else "a table")


def _literal_words(hint: Any) -> list[str]:
    return [str(arg) for arg in typing.get_args(hint)] if typing.get_origin(hint) is Literal else []


def _convert(value: Any, hint: Any, key: str) -> Any:
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(value, np.generic):
        value = value.item()
    if hint is Any:
        return value
    if origin in (typing.Union, types.UnionType):
        for arg in args:
            try:
                return _convert(value, arg, key)
            except _Mismatch:
                continue
    elif origin is Literal:
        if any(type(value) is type(arg) and value == arg for arg in args):
            return value
    elif origin is tuple:
        if args[-1] is Ellipsis:  # a lone item stands for a list of one, so that `--set decomposer.cuts=flow` works
            items = value if isinstance(value, list | tuple) else [value]
            return tuple(_convert(item, args[0], key) for item in items)
        if isinstance(value, list | tuple) and len(value) == len(args):
            return tuple(_convert(item, arg, key) for item, arg in zip(value, args, strict=True))
    elif origin in (dict, Mapping):
        if isinstance(value, Mapping):
            return {str(name): _convert(item, args[1], key) for name, item in value.items()}
    elif hint in _WORDS:
        if type(value) is hint:
            return value
        if hint is float and type(value) is int and abs(value) < 1e300:
            return float(value)
    elif isinstance(value, origin or hint):
        return value
    elif attrs.has(hint) and isinstance(value, Mapping) and not getattr(hint, "__abstractmethods__", None):
        return configure(hint, value, key)
    raise _Mismatch
