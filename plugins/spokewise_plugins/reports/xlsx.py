"""Tables as a workbook."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import attrs

from spokewise import Report, Subject, Table, kind_of, show
from spokewise.files import replacing
from spokewise_plugins.reports._baseline import baseline_table
from spokewise_plugins.reports._choices import Choice
from spokewise_plugins.reports._tables import export_tables, network_tables, table_of
from spokewise_plugins.reports._variants import comparison_tables, variant_designs

SHEET_ROWS = 1_048_575
"""The rows that fit below a sheet's headings. A longer table goes on in further sheets."""


@attrs.frozen
class Xlsx(Report):
    """A workbook with the summary, and a sheet each for hubs, allocation, link loads and routes."""

    name: ClassVar[str] = "xlsx"
    suffixes: ClassVar[tuple[str, ...]] = (".xlsx",)

    def write(self, subject: Subject, path: Path) -> None:
        import xlsxwriter

        summary, tables = (
            _compared(subject) if "variants" in subject.result else (_summary(subject), export_tables(subject))
        )
        tables, content = {name: one.in_units(subject.result.units) for name, one in tables.items()}, io.BytesIO()
        with xlsxwriter.Workbook(content) as book:
            bold = book.add_format({"bold": True})
            sheet, at = book.add_worksheet("Summary"), 0
            sheet.set_column(0, 8, 22)
            for table in summary:
                lines = [[table.title], *[table.columns] * any(table.columns), *table.rows, [table.note]]
                for k, line in enumerate(lines):
                    _write_row(sheet, at + k, line, bold if k <= any(table.columns) else None)
                at += len(lines) + bool(table.note)
            for name, table in tables.items():
                for part, first in enumerate(range(0, len(table.rows) or 1, SHEET_ROWS), 1):
                    title = re.sub(r"\W", " ", name)[:26].capitalize() + f" {part}" * (part > 1)
                    sheet, rows = book.add_worksheet(title), table.rows[first : first + SHEET_ROWS]
                    for k, line in enumerate([table.columns, *rows]):
                        _write_row(sheet, k, line, None if k else bold)
                    sheet.set_column(0, len(table.columns) - 1, 18)
                    sheet.autofilter(0, 0, len(rows), len(table.columns) - 1)
                    sheet.freeze_panes(1, 0)
        with replacing(path) as draft:
            draft.write_bytes(content.getvalue())


def _summary(subject: Subject) -> list[Table]:
    fields, result, design = subject.fields, subject.result, Choice.of(subject)
    rows = [[key, fields[key]] for key in ("status", "reason", "objective", "bound", "gap") if fields.get(key) != ""]
    rows += [
        [design.units.heading(design.measure(name), kind_of(name)), value] for name, value in design.values.items()
    ]
    if design.money and design.per_unit is not None:
        rows.append(
            [design.units.heading(f"{design.money[0].replace('_', ' ')} {design.units.each}", "money"), design.per_unit]
        )
    rows += [[f"{design.service[0]} %", 100 * design.service[1]]] if design.service else []
    rows += [["note", note] for note in result.get("notes", ())]
    tables = result.tables
    if subject.point is not None:
        tables = subject.summary(fields) + ([baseline_table(design)] if "baseline" in result else [])
    return [Table(design.name if subject.point else "Result", ["", ""], rows), *map(result.in_units, tables)]


def _compared(subject: Subject) -> tuple[list[Table], dict[str, Table]]:
    """The tables of a comparison, and those of the variants' networks with each variant's rows below the last one's."""
    records: dict[str, list[dict[str, Any]]] = {}
    label = "case" if subject.result.get("by_case") else "variant"
    for design in (one for one in variant_designs(subject) if one.networks):
        for name, table in network_tables(design, {}).items():
            rows = (dict(zip(table.columns, row, strict=True)) for row in table.rows)
            records.setdefault(name, []).extend({label: design.name, **row} for row in rows)
    summary = [*comparison_tables(subject).values(), *subject.result.tables]
    return summary, {name: table_of(name, rows, [label]) for name, rows in records.items()}


def _write_row(sheet: Any, row: int, cells: Sequence[Any], style: Any) -> None:
    """Each cell is written by its type, so that no text becomes a formula, a link or a number."""
    for column, cell in enumerate(cells):
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            if math.isfinite(cell):
                sheet.write_number(row, column, cell, style)
        elif cell is not None and cell != "":
            text = cell.encode(errors="replace").decode() if isinstance(cell, str) else show(cell)
            if text.startswith("<r>") and text.endswith("</r>"):  # write_string would pass this on as markup
                sheet.write_rich_string(row, column, "<", "r>", text[3:])
            else:
                sheet.write_string(row, column, text, style)
