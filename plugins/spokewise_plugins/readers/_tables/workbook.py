"""The sheets of an xlsx, xls or ods workbook."""

from __future__ import annotations

import marshal
import subprocess
import sys
from pathlib import Path
from typing import Any

from spokewise import DataFile, suggest
from spokewise.reading import label, loose
from spokewise_plugins.readers._tables.sheet import MOST_CELLS, UNCALCULATED, Sheet


def read_workbook(file: DataFile) -> list[Sheet]:
    """The sheet that the path names, or else every sheet that is not empty."""
    found = _unpack(file, file.part or "")
    if file.part and file.part not in found:
        alike = [name for name in found if loose(label(name)) == loose(label(file.part))]
        if len(alike) != 1:
            raise file.error(f'has no sheet "{file.part}"; {suggest(file.part, found)}')
        found = _unpack(file, alike[0])
    for name, rows in found.items():
        if rows is False:
            cause = (
                f"spans more than {MOST_CELLS:,} cells, which is the limit; look for a stray cell far from the table"
            )
            raise file.error(cause, f'sheet "{name}"')
    sheets = [Sheet(rows, file.path, name) for name, rows in found.items() if rows]
    if not (sheets := [sheet for sheet in sheets if sheet.filled(1)]):
        raise file.error("is empty", file.part and f'sheet "{file.part}"')
    return sheets


def _unpack(file: DataFile, wanted: str) -> dict[str, Any]:
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("unpack.py"))]
    request = marshal.dumps(
        ([str(path) for path in sys.path if path], file.content, wanted, MOST_CELLS, UNCALCULATED.encode())
    )
    try:
        child = subprocess.run(command, input=request, capture_output=True, timeout=30 + len(file.content) / 1e5)
    except subprocess.TimeoutExpired:
        raise file.error("takes far too long to unpack; save it again, or as CSV") from None
    except OSError as error:
        raise file.error(f"cannot be unpacked: {error.strerror}") from None
    if child.returncode:
        said = child.stderr.decode(errors="replace").strip()
        if "memory" in said.lower() or "cell limit" in said.lower():
            raise file.error("is too large to unpack; look for a stray cell far from the table, or save it as CSV")
        detail = said.rpartition("\n")[2].partition(": ")[2][:100]
        if said.rpartition("\n")[2].startswith(("ImportError", "ModuleNotFoundError")):
            raise file.error(f"cannot be read, as python-calamine does not load ({detail}); save it as CSV")
        raise file.error(f"is damaged, has a password, or is not a workbook{f' ({detail})' * bool(detail)}")
    return marshal.loads(child.stdout)
