"""The Result, and its JSON file."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import spokewise
from spokewise.base.errors import InputError
from spokewise.base.files import read_json, write_json
from spokewise.base.options import configure
from spokewise.base.table import Table, show
from spokewise.base.units import Kind, Units, kind_of

RESULT_FORMAT = "spokewise-result/1"


class Result(Mapping[str, Any]):
    """The keys of a result file, as plain JSON data. Each is also an attribute: `result.objective`, `result.status`.

    Attributes:
        fields: the keys.
        file: where the result was read from, if it was.
    """

    def __init__(self, fields: Mapping[str, Any], file: str | None = None) -> None:
        self.fields, self.file = dict(fields), file

    def __getitem__(self, key: str) -> Any:
        return self.fields[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    def __len__(self) -> int:
        return len(self.fields)

    def __getattr__(self, key: str) -> Any:
        try:
            return vars(self)["fields"][key]
        except KeyError:
            raise AttributeError(f'the result has no key "{key}"') from None

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{key}={self.get(key)!r}' for key in ('status', 'objective', 'bound'))})"

    @property
    def found(self) -> bool:
        """Whether the result holds a solution."""
        return self.get("design") is not None

    @property
    def tables(self) -> list[Table]:
        """The tables of the summary."""
        return [Table(t["title"], t["columns"], t["rows"], t["note"]) for t in self.get("summary", ())]

    @property
    def units(self) -> Units:
        """The recipe's units."""
        return configure(Units, self.get("recipe", {}).get("units", {}), "units")

    def in_units(self, table: Table) -> Table:
        """A table about this result, with the recipe's units in its headings."""
        if table.title == "Front":  # its changes are those of the second axis
            return table.in_units(self.units, kind_of(self.get("axes", [{"name": ""}])[-1]["name"]))
        return table.in_units(self.units, self._kind)

    @property
    def _kind(self) -> Kind | None:
        return kind_of(self.get("goal", {}).get("name", ""))

    def frames(self, point: int | None = None) -> dict[str, Any]:
        """Every table as a pandas DataFrame, by name: "hubs", "links", "routes" and so on. `point` counts from 1."""
        return {name: table.frame() for name, table in spokewise.tables_of(self, point=point).items()}

    def _repr_html_(self) -> str:
        """The page with its map, which a notebook shows."""
        return importlib.import_module("spokewise.running").notebook_page(self)

    def adding(self, *tables: Table, **fields: Any) -> Result:
        """A copy with further summary tables and keys."""
        more = [{"title": t.title, "columns": list(t.columns), "rows": t.rows, "note": t.note} for t in tables]
        return Result({**self.fields, **fields, "summary": [*self.get("summary", ()), *more]}, self.file)

    def text(self) -> str:
        """The summary, as the command prints it."""
        gap = None if self.get("gap") is None else f"{100 * self['gap']:.4f}%"
        objective, bound = (None if self.get(key) is None else f"{self[key]:,.10g}" for key in ("objective", "bound"))
        if abs(self.get("objective") or 0) >= 1000:
            objective, bound = self["objective"], self.get("bound")
        status = self["status"] + (f" ({self['reason']})" if self.get("reason") else "")
        lines = {"Status": status, "Objective": objective, "Bound": bound, "Gap": gap}
        if objective is not None and self.units.name(self._kind):
            said = self.units.total(self["objective"], self._kind, len(self.get("periods") or [self]))
            lines["Objective"] = f"{show(objective)} ({said})"
        lines["Case"] = self.get("recipe", {}).get("case")
        lines["Time"] = f"{self['seconds']:.2f} s"
        head = "\n".join(f"{name:<10} {show(value)}" for name, value in lines.items() if value is not None)
        notes = "\n".join(f"Note: {show(note)}" for note in self.get("notes", ()))
        return "\n\n".join(filter(None, [head, *(self.in_units(table).text() for table in self.tables), notes]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file atomically. It notes where it stands, so that it can be moved together with its inputs."""
        home = str(Path(path).absolute().parent)
        write_json(path, {**self.fields, "folders": {**self.get("folders", {}), "result": home}})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Read a result file."""
        fields = read_json(path, RESULT_FORMAT)
        for key, kind in (("status", str), ("seconds", int | float)):
            if not isinstance(fields.get(key), kind):
                raise InputError("is missing or damaged", path, key)
        return cls(fields, os.fspath(path))
