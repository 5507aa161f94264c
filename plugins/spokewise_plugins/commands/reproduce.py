"""The command `reproduce`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spokewise import InputError, suggest
from spokewise.commands import workers_option

if TYPE_CHECKING:
    from spokewise import Registry
    from spokewise_plugins.commands._papers.table import Printed, Row


@click.command("reproduce")
@click.argument("paper", required=False)
@click.argument("table", required=False)
@click.option("--data", metavar="FOLDER", envvar="SPOKEWISE_DATA", help="Holds ap/ and cab/. [$SPOKEWISE_DATA]")
@click.option("--only", metavar="COLUMN=A,B", multiple=True, help="Solve only the rows with one of these settings.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each solve. [the table's own]")
@workers_option
@click.pass_obj
def reproduce(
    registry: Registry,
    paper: str | None,
    table: str | None,
    data: str | None,
    only: tuple[str, ...],
    time_limit: float | None,
    workers: int | None,
) -> None:
    """Solve a paper's tables again, and print them beside its figures. Without PAPER, list the tables."""
    from spokewise_plugins.commands._papers import PAPERS

    if paper is None:
        for name, module in PAPERS.items():
            click.echo(f"{name}: {module.SOURCE}")
            for one in module.TABLES:
                click.echo(f"  {_number(one):<4} {one.title} ({len(one.rows())} rows)")
        return
    if paper not in PAPERS:
        raise InputError(f'there is no paper "{paper}"; {suggest(paper, PAPERS)}')
    tables = {_number(one): one for one in PAPERS[paper].TABLES}
    if table is not None and table not in tables:
        raise InputError(f'the paper "{paper}" has no table "{table}" here; its tables are {", ".join(tables)}')
    chosen = _selected([tables[table]] if table else list(tables.values()), only)
    if data is None or not Path(data).is_dir():
        cause = "is needed" if data is None else f'"{data}" is not a folder'
        raise InputError(f"{cause}; it holds the benchmark files, such as ap/25.3 and cab/CAB25.txt", place="--data")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"must be a number of seconds, not {time_limit}", place="--time-limit")
    click.echo(f"# {PAPERS[paper].SOURCE}\n\nThe printed times are another machine's.")
    for one, rows in chosen:
        print_table(one, rows, Path(data).resolve(), time_limit, workers=workers, registry=registry)


def print_table(table: Printed, rows: list[Row], data: Path, limit: float | None = None, **options: Any) -> None:
    """Print a table in Markdown, each row as soon as it is solved."""
    columns = table.columns()
    click.echo(f"\n## Table {_number(table)}: {table.title}\n\n{table.note}\n")
    click.echo(_line(columns) + "\n|" + "---|" * len(columns))
    for cells in table.solved(rows, data, limit, **options):
        click.echo(_line(cells))


def _number(table: Printed) -> str:
    return table.name.partition("-")[2]


def _line(cells: Iterable[Any]) -> str:
    from spokewise import show

    return "| " + " | ".join(map(show, cells)) + " |"


def _selected(tables: list[Printed], only: Sequence[str]) -> list[tuple[Printed, list[Row]]]:
    """The tables that have the columns of `--only`, each with its rows that have those values."""
    from spokewise.reading import parse_value
    from spokewise_plugins.commands._papers.table import settings

    chosen = [(table, table.rows()) for table in tables]
    for text in only:
        key, equals, values = text.partition("=")
        rows = [settings(row) for _, rows in chosen for row in rows]
        if not equals:
            raise InputError(f'"{text}" is not COLUMN=VALUE', place="--only")
        if not (known := dict.fromkeys(str(row[key]) for row in rows if key in row)):
            raise InputError(f'there is no column "{key}"; {suggest(key, set().union(*rows))}', place="--only")
        wanted = [parse_value(value) for value in values.split(",")]
        chosen = [(table, kept) for table, rows in chosen if (kept := [r for r in rows if r.get(key, ()) in wanted])]
        if not chosen:
            raise InputError(f"no row has {text}; the values are {', '.join(known)}", place="--only")
    return chosen
