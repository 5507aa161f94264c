"""Readers. Each public module here is one plugin."""

from spokewise import Flag, hookimpl, modules_of


@hookimpl
def spokewise_readers() -> dict[str, str]:
    return modules_of(__name__)


@hookimpl
def spokewise_flags() -> list[Flag]:
    flags = [
        ("--data", "file", "A benchmark file, an instance JSON file, or a workbook with all the tables."),
        ("--flows", "flows", "A table of origin, destination and amount, or a matrix. BOOK.xlsx#SHEET picks a sheet."),
        ("--sites", "sites", "A table of sites, with their coordinates, costs and capacities."),
        ("--distances", "distances", "A table or matrix of distances. Without it, the coordinates give them."),
    ]
    default = {"model.use": "hub-median"}
    return [
        *(Flag(name, "FILE", text, key=f"data.{key}", implies=default) for name, key, text in flags),
        Flag("--cases", "FILE", "A sheet of named cases, each changing the data or an option.", key="cases"),
        Flag("--case", "NAME", "Take this one of the named cases alone.", key="case"),
    ]
