"""Every installed reader is asked about every recipe. One from outside must not harm a recipe that does not use it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs

from spokewise.base.boundary import is_foreign, naming_plugins, passed_over, returned
from spokewise.base.errors import InputError, Stopped
from spokewise.base.options import configure, option_fields
from spokewise.data.instance import Instance
from spokewise.data.reader import DataFile, Inputs, Reader


def readers_for(classes: list[type], table: Mapping[str, Any], notes: list[str]) -> list[Reader]:
    """The readers, each with its keys of `[data]`. `notes` gets a line for each that has to be passed over."""
    readers = []
    for cls in classes:
        options = {key: table[key] for key in option_fields(cls) if key in table}
        try:
            reader: Reader = configure(cls, options, "data")
        except Exception as error:
            if options or not is_foreign(cls):
                raise
            if not any(field.default is attrs.NOTHING for field in option_fields(cls).values()):
                notes.append(passed_over(cls, error))
            continue
        readers.append(_Guarded(reader, bool(options), notes) if is_foreign(cls) else reader)
    return readers


class _Guarded(Reader):
    """A foreign reader. The recipe uses it once it sets one of its keys, or has a file that it claims."""

    def __init__(self, reader: Reader, used: bool, notes: list[str]) -> None:
        self.reader, self.used, self.notes = reader, used, notes
        self.name = reader.name  # type: ignore[misc]

    def recognises(self, file: DataFile) -> float:
        return self._call("recognises", (int, float), 0.0, file)

    def read(self, file: DataFile, inputs: Inputs) -> Instance:
        self.used = True
        return self._call("read", Instance, None, file, inputs)

    def assemble(self, instance: Instance | None, inputs: Inputs) -> Instance | None:
        return self._call("assemble", Instance if instance else (Instance, type(None)), instance, instance, inputs)

    def read_array(self, file: DataFile, name: str, nodes: tuple[str, ...], inputs: Inputs) -> Instance:
        self.used = True
        return self._holding(name, "read_array", self._call("read_array", Instance, None, file, name, nodes, inputs))

    def convert(self, value: Any, name: str, nodes: tuple[str, ...], inputs: Inputs) -> Instance | None:
        found = self._call("convert", (Instance, type(None)), None, value, name, nodes, inputs)
        return found and self._holding(name, "convert", found)

    def adjust(self, instance: Instance, inputs: Inputs) -> Instance:
        return self._call("adjust", Instance, instance, instance, inputs)

    def _holding(self, name: str, method: str, found: Instance) -> Instance:
        return returned(self.reader, method, found, Instance, lambda _: None if name in found else f'it lacks "{name}"')

    def _call(self, method: str, kind: Any, otherwise: Any, *arguments: Any) -> Any:
        try:
            with naming_plugins(self.reader):
                value = getattr(self.reader, method)(*arguments)
            return returned(self.reader, method, value.item() if hasattr(value, "dtype") else value, kind)
        except (Stopped, MemoryError):
            raise
        except Exception as error:
            if self.used or (isinstance(error, InputError) and method != "recognises"):
                raise
            if (note := passed_over(self.reader, error)) not in self.notes:
                self.notes.append(note)
            return otherwise
