"""The Reader hook: from the recipe's `[data]` table, and the files that it names, to an Instance."""

from __future__ import annotations

import codecs
import hashlib
import os
import stat
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import attrs

from spokewise.base.errors import InputError, Refusal, suggest
from spokewise.base.plugin import Plugin
from spokewise.data.instance import Array, Instance, Source

if TYPE_CHECKING:
    from spokewise.data.recipe import Recipe

MOST_BYTES = 250_000_000
MOST_NODES = 5_000
MOST_SCENARIOS = 100_000
MOST_ENTRIES = 100_000_000
"""The limits on a file, an instance, one scenario list, and the arrays that a reader may make from one file."""


def check_nodes(count: float, file: str | None = None, place: str | None = None) -> None:
    """Refuse too many nodes. Readers call it before they allocate anything."""
    if count > MOST_NODES:
        cause = f"has too many nodes, as the limit is {MOST_NODES:,}; merge nearby nodes or leave out small ones"
        raise Refusal(cause, file, place)


@attrs.frozen(eq=False, slots=False)
class DataFile:
    """A file that `[data]` names. `part` is what follows "#" in "book.xlsx#Sheet"."""

    path: str
    content: bytes = attrs.field(repr=False)
    part: str | None = None

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> DataFile:
        """Read a file. A "#" belongs to its name if such a file exists."""
        whole = os.fspath(path)
        cuts = [len(whole), *(k for k in reversed(range(len(whole))) if whole[k] == "#")][:20]
        cut = next((k for k in cuts if os.path.isfile(whole[:k])), len(whole))
        name = whole[:cut]
        try:
            status = os.stat(name)
            if not stat.S_ISREG(status.st_mode):
                raise InputError(f"is {'a folder' if stat.S_ISDIR(status.st_mode) else 'not an ordinary file'}", name)
            if status.st_size > MOST_BYTES:
                cause = f"has {status.st_size:,} bytes, and the limit is {MOST_BYTES:,}; sum or drop rows first"
                raise InputError(cause, name)
            content = Path(name).read_bytes()
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"there is no such file{_near(Path(name))}", name) from None
        except (OSError, ValueError) as error:
            raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}", name) from None
        if not content.strip():
            raise InputError("is empty", name)
        # Unlike ".." as text, the real folder is right beyond a symbolic link.
        name = os.path.join(os.path.realpath(os.path.dirname(name)), os.path.basename(name))
        return cls(name, content, whole[cut + 1 :] or None)

    @property
    def name(self) -> str:
        """The name without the folder, for notes."""
        return os.path.basename(self.path)

    @cached_property
    def source(self) -> Source:
        """The path and the hash."""
        return Source(self.path, hashlib.sha256(self.content).hexdigest())

    @cached_property
    def unicode(self) -> str | None:
        """The text, if the file is UTF-8, UTF-16 or UTF-32."""
        head, encoding = self.content[:400], "utf-8-sig"
        if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif 8 * head.count(0) > len(head):
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        try:
            return self.content.decode(encoding)
        except UnicodeError:
            return None

    @cached_property
    def text(self) -> str:
        """The text for formats whose syntax is ASCII: what is not Unicode is taken as Latin-1."""
        return self.content.decode("latin-1") if self.unicode is None else self.unicode

    def error(self, cause: str, place: str | None = None) -> InputError:
        """An error that names this file."""
        return InputError(cause, self.path, place)


class Cells(Protocol):
    """A grid of text and numbers, with "" where a cell is blank. Rows may differ in length.

    `delimiter` is what parts the cells of a text file, and otherwise "".
    """

    rows: list[Sequence[Any]]
    delimiter: str

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """An error that names the file and the cell, both counted from 0."""


@attrs.define
class Inputs:
    """What readers share while one `[data]` table is read.

    Attributes:
        arrays: the arrays that the recipe's plugins read.
        sources: the files opened so far, by `[data]` key.
        shared: what a reader keeps from one call to the next, under its name.
        unread: where a reader saw an array that is not wanted, and left it unread.
    """

    recipe: Recipe
    arrays: Mapping[str, Array]
    sources: dict[str, Source] = attrs.field(factory=dict)
    shared: dict[str, Any] = attrs.field(factory=dict)
    unread: dict[str, str] = attrs.field(factory=dict)

    @property
    def parameters(self) -> list[str]:
        """The arrays that the recipe's `[random]` tables name as parameters."""
        tables = self.recipe.random.values()
        given = (value for table in tables for key, value in table.items() if key not in ("distribution", "per"))
        return list(dict.fromkeys(value for value in given if isinstance(value, str)))

    def wants(self, name: str) -> bool:
        """Whether to read an array that a file holds. One that is declared `on_request` must be named in `[data]`."""
        if name not in self.arrays or not self.arrays[name].on_request:
            return True
        table = self.recipe.data
        return table.get(name) is not None or any(name in (table.get(key) or ()) for key in ("columns", "layout"))

    def open(self, key: str, value: Any) -> Any:
        """The DataFile that the value of a `[data]` key names. Data that is held in memory passes through."""
        if not isinstance(value, str | os.PathLike):
            return value
        if not os.fspath(value).strip() or "\0" in os.fspath(value):
            raise InputError(f"must name a file, not {value!r:.60}", self.recipe.file, f"data.{key}")
        file = DataFile.open(self.recipe.locate(f"data.{key}", value))
        self.sources[key] = file.source
        return file


class Reader(Plugin):
    """Reads some of `[data]`. Its options are keys of that table, and each method is optional.

    The instance comes from `read` if the table has `file`, or else from `assemble`. Then `read_array` serves each
    array that has a key of its own, and last every reader may `adjust` the whole.

    Attributes:
        arrays: arrays that `[data]` accepts whichever the model is.
        models: by suffix, the model for a file that is given in the place of a recipe.
    """

    arrays: ClassVar[Mapping[str, Array]] = {}
    models: ClassVar[Mapping[str, str]] = {}

    def recognises(self, file: DataFile) -> float:
        """How sure it is that the file has this reader's format, from 0 (it has not) to 1. The surest reads it."""
        return 0.0

    def read(self, file: DataFile, inputs: Inputs) -> Instance:
        """The instance in a file."""
        raise file.error(f"the reader {self.name} does not take a whole instance from such a file")

    def assemble(self, instance: Instance | None, inputs: Inputs) -> Instance | None:
        """Make the instance from this reader's own keys, or add to the one read so far."""
        return instance

    def read_array(self, file: DataFile, name: str, nodes: tuple[str, ...], inputs: Inputs) -> Instance:
        """An instance with one array, from a file that this reader recognises.

        Labelled values are put in the order of `nodes`. If there are no nodes yet, the labels become the names.
        """
        raise file.error(f"the reader {self.name} does not take a single array from such a file")

    def convert(self, value: Any, name: str, nodes: tuple[str, ...], inputs: Inputs) -> Instance | None:
        """As `read_array`, for labelled data in memory such as a data frame. None leaves it to others."""
        return None

    def cells(self, value: Any, key: str, inputs: Inputs) -> Cells | None:
        """A DataFile or a table in memory as it stands, for a dotted key outside `[data]`. None leaves it to others."""
        return None

    def adjust(self, instance: Instance, inputs: Inputs) -> Instance:
        """Change or comment on the finished instance."""
        return instance


def _near(path: Path) -> str:
    try:
        hint = suggest(path.name.partition("#")[0], os.listdir(path.parent)[:2000])
    except OSError:
        return ""
    return f"; {hint}" if hint.endswith("?") else ""
