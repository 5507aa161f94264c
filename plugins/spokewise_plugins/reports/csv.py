"""Tables as CSV files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

import attrs

from spokewise import InputError, Report, Subject, Table, option, suggest
from spokewise_plugins.reports._tables import export_tables
from spokewise_plugins.reports._variants import comparison_tables


@attrs.frozen
class Csv(Report):
    """Hubs, allocation, link loads and routes. plan.csv stands for plan-hubs.csv, plan-routes.csv and so on."""

    name: ClassVar[str] = "csv"
    suffixes: ClassVar[tuple[str, ...]] = (".csv",)

    table: str | None = option(None, help='Write just this table, such as "routes", under the name given.')

    def write(self, subject: Subject, path: Path) -> list[Path]:
        tables = export_tables(subject, self.table)
        if self.table is None:
            files = {subject.claim(path.with_stem(f"{path.stem}-{name}")): table for name, table in tables.items()}
        elif self.table in tables:
            files = {path: tables[self.table]}
        else:
            raise InputError(f'there is no table "{self.table}"; {suggest(self.table, tables)}', place="csv.table")
        for file, table in files.items():
            table.in_units(subject.result.units).write_csv(file)
        return list(files)

    @classmethod
    def tables(cls, subject: Subject) -> Mapping[str, Table]:
        if "variants" in subject.result:
            return comparison_tables(subject)
        return export_tables(subject) if subject.result.found else {}
