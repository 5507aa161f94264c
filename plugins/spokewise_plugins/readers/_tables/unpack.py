"""Run as a script: a workbook on standard input, and its sheets, marshalled, on standard output.

The parser is native code. On a damaged workbook, or one with a cell far from the rest, it can abort the process or
fill the memory, so it gets a process of its own. This file imports nothing from Spokewise, to start quickly.
"""

import contextlib
import io
import marshal
import re
import sys
import zipfile
from typing import Any

MOST_MEMORY = 4 << 30


def _cell(cell: Any) -> float | str:
    return float(cell) if type(cell) in (int, float) else sys.intern(str(cell))


def _with_errors_as_text(content: bytes) -> io.BytesIO:
    """The parser gives a cell such as #DIV/0! as a blank, which would pass for no flow. So mark it as text in xlsx."""
    if not content.startswith(b"PK"):
        return io.BytesIO(content)
    with zipfile.ZipFile(io.BytesIO(content)) as old:
        if not any(b' t="e"' in old.read(name) for name in old.namelist() if "worksheets/" in name):
            return io.BytesIO(content)
        with zipfile.ZipFile(changed := io.BytesIO(), "w") as new:
            for name in old.namelist():
                new.writestr(name, re.sub(rb'(<(?:\w+:)?c\b[^<>]*) t="e"', rb'\1 t="str"', old.read(name)))
    return io.BytesIO(changed.getvalue())


def sheets(content: bytes, wanted: str, most_cells: int) -> dict[str, Any]:
    """The rows of each sheet by name: None if another sheet is wanted, and False if it is too large."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book, found = CalamineWorkbook.from_filelike(_with_errors_as_text(content)), dict[str, Any]()
    for name in (about.name for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet):
        found[name] = None
        if not wanted or wanted == name:
            sheet = book.get_sheet_by_name(name)
            height, width = sheet.end or (0, 0)
            found[name] = (height + 1) * (width + 1) <= most_cells and [
                tuple(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)
            ]
    return found


if __name__ == "__main__":
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    paths, *arguments = marshal.loads(sys.stdin.buffer.read())
    sys.path[:] = paths
    sys.stdout.buffer.write(marshal.dumps(sheets(*arguments)))
