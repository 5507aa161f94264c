"""A Recipe says what to solve and with which plugins. The Python class mirrors the TOML file."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from spokewise.base.errors import InputError, suggest
from spokewise.base.options import configure, to_table
from spokewise.base.units import Units
from spokewise.data.instance import Instance

RECIPE_FORMAT = "spokewise-recipe/1"
KEYS: tuple[str, ...] = (
    "seed",
    "data",
    "model",
    "random",
    "uncertainty",
    "objectives",
    "decomposer",
    "executor",
    "given",
)
KEYS += ("units", "cases", "case")
LARGEST, DEEPEST = 10_000_000, 12
"""The most bytes in a recipe file, and the most levels of tables and lists."""


def _named(spec: Any) -> Any:
    return {"use": spec} if isinstance(spec, str) else spec


def _handlers(specs: Any) -> tuple[Any, ...] | None:
    return None if specs is None else tuple(map(_named, specs if isinstance(specs, list | tuple) else [specs]))


@attrs.frozen(eq=False)
class Recipe:
    """Each plugin is given as its table, its name or a plugin object. `data` is a table or an Instance.

    Attributes:
        uncertainty: the handlers, outermost first. None leaves the choice to the model, and so does `objectives`.
        given: the part of the design that is not to be chosen, as the model reads it.
        units: what the figures count, as the options of `Units`.
        cases: the table of each named case, or a sheet of them.
        case: the one case to solve.
        file: the recipe's own file, for messages.
        folder: where relative paths start.
        folders: where they start for the keys that were set later, by dotted key.

    >>> Recipe({"file": "depots.json"}, "facility").set("model.most", 3).table()["model"]
    {'use': 'facility', 'most': 3}
    """

    data: Any = attrs.field(factory=dict)
    model: Any = attrs.field(factory=dict, converter=_named)
    random: Any = attrs.field(factory=dict, kw_only=True)
    uncertainty: tuple[Any, ...] | None = attrs.field(default=None, converter=_handlers, kw_only=True)
    objectives: Any = attrs.field(default=None, converter=_named, kw_only=True)
    decomposer: Any = attrs.field(factory=dict, converter=_named, kw_only=True)
    executor: Any = attrs.field(factory=dict, converter=_named, kw_only=True)
    given: Any = attrs.field(factory=dict, kw_only=True)
    seed: int = attrs.field(default=0, kw_only=True)
    file: str | None = attrs.field(default=None, kw_only=True)
    folder: str = attrs.field(factory=os.getcwd, kw_only=True)
    folders: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)
    units: Any = attrs.field(factory=dict, kw_only=True)
    cases: Any = attrs.field(factory=dict, kw_only=True)
    case: str | int | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if type(self.seed) is not int or self.seed < 0:
            raise InputError(f"must be a whole number of at least 0, not {self.seed!r:.60}", self.file, "seed")
        for key in ("data", "random", "given", "units"):
            value = getattr(self, key)
            if not (isinstance(value, Mapping) or (key == "data" and isinstance(value, Instance))):
                raise InputError(f"must be a table, not {value!r:.60}", self.file, key)
        for name, table in self.random.items():
            if not isinstance(table, Mapping):
                raise InputError(f"must be a table, not {table!r:.60}", self.file, f"random.{name}")
        try:
            configure(Units, self.units, "units")
        except InputError as error:
            error.file = self.file
            raise

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Recipe:
        """Read a TOML file."""
        hint = ". If it is data, name it in a recipe or with --data" * (Path(path).suffix.lower() != ".toml")
        try:
            with open(path, "rb") as stream:
                content = stream.read(LARGEST + 1)
            if len(content) > LARGEST:
                raise InputError(f"a recipe may have {LARGEST:,} bytes at most; put the data in its own file", path)
            table = tomllib.loads(
                content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            )
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", path) from None
        except UnicodeError:
            raise InputError(f"is not UTF-8 text, as a recipe must be{hint}", path) from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid TOML: {error}{hint}", path) from None
        return cls.of(table, file=os.fspath(path), folder=str(Path(path).absolute().parent))

    @classmethod
    def of(cls, table: Mapping[str, Any], **origin: Any) -> Recipe:
        """A recipe from the content of a file. `origin` may hold `file`, `folder` and `folders`."""
        keys, file = dict(table), origin.get("file")
        if (found := keys.pop("format", RECIPE_FORMAT)) != RECIPE_FORMAT:
            raise InputError(f'this version reads "{RECIPE_FORMAT}", not {found!r:.60}', file, "format")
        for key, value in keys.items():
            if key not in KEYS:
                raise InputError(f"unknown key; {suggest(key, KEYS)}", file, key)
            _check_values(value, key, file)
        return cls(**keys, **origin)

    def set(self, key: str, value: Any) -> Recipe:
        """A copy with a dotted key set. A path in `value` starts from the working directory.

        A handler is picked by its name or its position from 0: `uncertainty.saa.samples`, `uncertainty.0.samples`.
        """
        head, *rest = key.split(".")
        if head not in KEYS:
            raise InputError(f"unknown key; {suggest(head, KEYS)}", place=key)
        if len(rest) > DEEPEST:
            raise InputError(f"is nested more than {DEEPEST} deep", place=key[:60])
        _check_values(value, key, None)
        old = getattr(self, head)
        new = _with(old or () if head == "uncertainty" else old, rest, value, key)
        folders = {name: folder for name, folder in self.folders.items() if not name.startswith(f"{key}.")}
        return attrs.evolve(self, **{head: new}, folders={**folders, key: os.getcwd()})

    def get(self, key: str) -> Any:
        """The value of a dotted key that leads through tables, or None."""
        head, *rest = key.split(".")
        value = getattr(self, head, None)
        for name in rest:
            value = value.get(name) if isinstance(value, Mapping) else None
        return value

    def locate(self, key: str, path: str | os.PathLike[str]) -> Path:
        """Where a path that stands at a dotted key leads."""
        setters = [name for name in self.folders if f"{key}.".startswith(f"{name}.")]
        return Path(self.folders[max(setters, key=len)] if setters else self.folder, os.path.expanduser(path))

    def table(self) -> dict[str, Any]:
        """The recipe as plain tables, without data that is held in memory."""
        tables = {key: getattr(self, key) for key in KEYS}
        if isinstance(self.data, Instance):
            del tables["data"]
        return {key: value for key, value in to_table(tables).items() if not (isinstance(value, dict) and not value)}


def parse_value(text: str) -> Any:
    """A TOML value, where a bare word counts as a string.

    >>> parse_value("5"), parse_value("[1, 2]"), parse_value("direct")
    (5, [1, 2], 'direct')
    """
    try:
        table = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    plain = isinstance(table["value"], str | int | float | list | dict) and len(table) == 1
    return table["value"] if plain and "#" not in text.rpartition('"')[2].rpartition("'")[2] else text


def _check_values(value: Any, place: str, file: str | None, depth: int = 0) -> None:
    if depth > DEEPEST:
        raise InputError(f"is nested more than {DEEPEST} deep", file, place)
    if isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            _check_values(item, place, file, depth + 1)
    elif type(value).__module__ == "datetime":
        raise InputError(f"no key takes a date or a time; put {value} in quotes", file, place)


def _with(old: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return value
    if isinstance(old, list | tuple):
        items = [to_table(_named(item)) for item in old]
        names = [item.get("use") if isinstance(item, Mapping) else None for item in items]
        if path[0].isdecimal() and len(path[0]) < 9 and int(path[0]) <= len(items):
            at, path = int(path[0]), path[1:]
        elif path[0] in names:
            at, path = names.index(path[0]), path[1:]
        elif len(items) <= 1 and len(path) == 1:
            at = 0
        else:
            known = ", ".join(map(str, names)) or "none"
            raise InputError(f"pick an entry by its position from 0 or by its name ({known})", place=key)
        return [*items[:at], _with(items[at] if at < len(items) else {}, path, value, key), *items[at + 1 :]]
    table = {} if old is None else old if isinstance(old, Mapping) else to_table(old)
    if isinstance(old, Instance) or not isinstance(table, Mapping):
        raise InputError("this key is not inside a table", place=key)
    return {**table, path[0]: _with(table.get(path[0]), path[1:], value, key)}
