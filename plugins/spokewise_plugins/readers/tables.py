"""Planners' tables. The work is done in `_tables`, which is imported only when a recipe has some."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import attrs

from spokewise import DataFile, InputError, Inputs, Instance, Reader, option

if TYPE_CHECKING:
    from spokewise.reading import Cells
    from spokewise_plugins.readers._tables.session import Session


@attrs.frozen(eq=False)
class Tables(Reader):
    """Flows, sites and distances from CSV, TSV, xlsx, xls, ods and TNTP files, and from data frames."""

    name = "tables"

    flows: Any = option(None, help='A table of origin, destination and amount, or a matrix: "book.xlsx#Sheet".')
    sites: Any = option(None, help="A table of sites, with latitude and longitude or x and y, costs and capacities.")
    distances: Any = option(None, help="A table or matrix of distances. Without it, the coordinates give them.")
    columns: Mapping[str, str | tuple[str, ...] | Mapping[str, float]] | None = option(
        None, help='Headings that are not the usual ones: {origin = "Depot", scenario = ["low", "high"]}.'
    )
    used_sites_only: bool = option(False, help="Leave out the sites that the flows do not mention.")
    decimal: Literal[".", ","] | None = option(None, help='The decimal mark, where "1,234" could be read both ways.')
    encoding: str | None = option(None, help='The code page of text files that are not Unicode, such as "cp1254".')

    def recognises(self, file: DataFile) -> float:
        if is_workbook(file) or is_tntp(file):
            return 0.95
        lines = file.text[:100_000].splitlines()[:2]
        cornered = len(lines) == 2 and lines[0].startswith("\t") and not lines[1].startswith("\t")
        return 0.6 if cornered else 0.3

    def read(self, file: DataFile, inputs: Inputs) -> Instance:
        if self.flows is not None:
            raise file.error("is a table, and so is `flows`; give each table as `flows`, `sites` or `distances`")
        return self._assembled(None, {**self._opened(inputs), "flows": file}, inputs)

    def assemble(self, instance: Instance | None, inputs: Inputs) -> Instance | None:
        if self.name in inputs.shared or all(table is None for table in (self.flows, self.sites, self.distances)):
            return instance
        return self._assembled(instance, self._opened(inputs), inputs)

    def read_array(self, file: DataFile, name: str, nodes: tuple[str, ...], inputs: Inputs) -> Instance:
        return self._session(inputs).single(file, name, nodes)

    def convert(self, value: Any, name: str, nodes: tuple[str, ...], inputs: Inputs) -> Instance | None:
        if not isinstance(value, Mapping) and (not hasattr(value, "to_numpy") or is_unlabelled(value)):
            return None
        return self._session(inputs).single(value, name, nodes)

    def cells(self, value: Any, key: str, inputs: Inputs) -> Cells:
        sheet = self._session(inputs).library.sheet(value, key.rpartition(".")[2].lstrip("-"))
        return sheet if sheet.file else attrs.evolve(sheet, name=key)

    def adjust(self, instance: Instance, inputs: Inputs) -> Instance:
        return self._session(inputs).finish(instance) if self.name in inputs.shared or self.columns else instance

    def _assembled(self, base: Instance | None, tables: dict[str, Any], inputs: Inputs) -> Instance:
        """Where the sites cannot all be nodes and the flows use half of them at most, they are a master list."""
        try:
            return self._session(inputs).assemble(base, tables)
        except InputError as error:
            listed = "sites" in tables or any(map(is_workbook, tables.values()))
            if self.used_sites_only or self.name not in inputs.shared or not listed or (base and base.names):
                raise
            first = error
        del inputs.shared[self.name]
        session = attrs.evolve(self, used_sites_only=True)._session(inputs)
        try:
            instance = session.assemble(base, tables)
        except InputError:
            if session.has_master_list:
                raise
        if not session.has_master_list:
            raise first
        note = (
            f"Only the {instance.n:,} sites that the flows use are nodes, as the others cannot all be: {first.cause}."
        )
        return attrs.evolve(instance, notes=(*instance.notes, note))

    def _opened(self, inputs: Inputs) -> dict[str, Any]:
        tables = {"flows": self.flows, "sites": self.sites, "distances": self.distances}
        return {key: inputs.open(key, value) for key, value in tables.items() if value is not None}

    def _session(self, inputs: Inputs) -> Session:
        from spokewise_plugins.readers._tables.session import Session

        if self.name not in inputs.shared:
            inputs.shared[self.name] = Session(
                inputs, self.columns or {}, self.decimal, self.encoding, self.used_sites_only
            )
        return inputs.shared[self.name]


def is_workbook(file: Any) -> bool:
    """Whether it is a file that begins as xlsx, ods or xls files do."""
    return isinstance(file, DataFile) and file.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_tntp(file: Any) -> bool:
    """Whether it is a file with TNTP metadata."""
    return isinstance(file, DataFile) and not is_workbook(file) and "<NUMBER OF ZONES>" in file.text[:2000].upper()


def is_unlabelled(frame: Any) -> bool:
    """Whether a frame or series only numbers its rows and columns from 0, so that it counts as an array."""
    axes = [getattr(frame, name) for name in ("index", "columns") if hasattr(frame, name)]
    return all(type(axis).__name__ == "RangeIndex" and axis.start == 0 for axis in axes)
