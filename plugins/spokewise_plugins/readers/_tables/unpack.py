"""Run as a script: a workbook on standard input, and its sheets, marshalled, on standard output.

The parser is native code. On a damaged workbook, or one with a cell far from the rest, it can abort the process or
fill the memory, so it gets a process of its own. This file imports nothing from Spokewise, to start quickly.
"""

import contextlib
import io
import itertools
import marshal
import re
import sys
import zipfile
from typing import Any

MOST_MEMORY = 4 << 30
_FORMULA = re.compile(
    rb"<(?P<ns>(?:\w+:)?)c(?P<keys>(?: [^<>]*)?)(?<!/)>\s*<(?P=ns)f\b[^<>]*(?:/>|>[^<]*</(?P=ns)f>)\s*"
    rb"(?:<(?P=ns)v\b[^<>]*>(?P<value>[^<]*)(?:</(?P=ns)v>)?)?\s*</(?P=ns)c>"
)
_ODS_FORMULA = re.compile(
    rb'<table:table-cell(?P<keys>(?=[^<]* table:formula=)(?: [\w:-]+="[^"]*")+)\s*'
    rb"(?:/>|>(?P<inner>.*?)</table:table-cell>)",
    re.DOTALL,
)


def _cell(cell: Any) -> float | str:
    return float(cell) if type(cell) in (int, float) else sys.intern(str(cell))


def _marked(content: bytes, uncalculated: bytes) -> io.BytesIO:
    """An xlsx or ods workbook with text in the cells that would otherwise pass for no flow.

    The parser gives an error such as #DIV/0! as a blank, and a formula that was never calculated as a blank or as 0.
    """
    if not content.startswith(b"PK"):
        return io.BytesIO(content)
    with zipfile.ZipFile(io.BytesIO(content)) as old:
        parts = {name: old.read(name) for name in old.namelist() if re.search(r"worksheets/.*xml$|^content.xml", name)}
        parts = {name: xml for name, xml in parts.items() if re.search(rb't="e"|<(\w+:)?f[ >]|:formula=', xml)}
        if not parts:
            return io.BytesIO(content)
        # Programs that write formulas save them without a value, or all with 0 and a request to calculate on opening.
        asks = any(re.search(rb'fullCalcOnLoad="(1|true)"', old.read(n)) for n in old.namelist() if "workbook.xml" in n)
        zeros = asks and all(
            cell["value"] in (None, b"", b"0") for xml in parts.values() for cell in _FORMULA.finditer(xml)
        )

        def xlsx(cell: re.Match[bytes]) -> bytes:
            empty = cell["value"] is None or (not cell["value"] and b't="str"' not in cell["keys"])
            if not empty and not (zeros and cell["value"]):
                return cell[0]
            keys = re.sub(rb' t="\w+"', b"", cell["keys"])
            return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (
                cell["ns"],
                keys,
                cell["ns"],
                uncalculated,
                cell["ns"],
                cell["ns"],
            )

        def ods(cell: re.Match[bytes]) -> bytes:
            error = b'value-type="error"' in cell["keys"]
            if not error and (b"value-type=" in cell["keys"] or b"<text:p" in (cell["inner"] or b"")):
                return cell[0]
            keys = b"".join(re.findall(rb' table:number-[\w-]+="\d+"', cell["keys"]))
            inner = cell["inner"] if error and cell["inner"] else b"<text:p>%b</text:p>" % uncalculated
            return b'<table:table-cell%b office:value-type="string">%b</table:table-cell>' % (keys, inner)

        with zipfile.ZipFile(changed := io.BytesIO(), "w") as new:
            for name in old.namelist():
                xml = parts.get(name) or old.read(name)
                if name in parts:
                    xml = _ODS_FORMULA.sub(ods, xml) if name == "content.xml" else _FORMULA.sub(xlsx, xml)
                    xml = re.sub(rb'(<(?:\w+:)?c\b[^<>]*) t="e"', rb'\1 t="str"', xml)
                new.writestr(name, xml)
    return io.BytesIO(changed.getvalue())


def sheets(content: bytes, wanted: str, most_cells: int, uncalculated: bytes) -> dict[str, Any]:
    """The rows of each sheet by name: None if another sheet is wanted, and False if it is too large."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book, found = CalamineWorkbook.from_filelike(_marked(content, uncalculated)), dict[str, Any]()
    for name in (about.name for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet):
        found[name] = None
        if not wanted or wanted == name:
            sheet = book.get_sheet_by_name(name)
            height, width = sheet.end or (0, 0)
            found[name] = (height + 1) * (width + 1) <= most_cells and [
                tuple(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)
            ]
    if content.startswith(b"\xd0\xcf"):
        with contextlib.suppress(Exception):  # what only the first parser can read is still read
            _mark_errors(found, content)
    return found


def _mark_errors(found: dict[str, Any], content: bytes) -> None:
    """Put the error cells of an xls workbook into its sheets as text. It takes a second parser to find them."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, on_demand=True, ragged_rows=True, logfile=io.StringIO())
    for name in (name for name in book.sheet_names() if found.get(name)):
        sheet, rows = book.sheet_by_name(name), found[name]
        for row in (row for row in range(sheet.nrows) if xlrd.XL_CELL_ERROR in sheet.row_types(row)):
            rows += [()] * (row + 1 - len(rows))
            texts = [c.ctype == xlrd.XL_CELL_ERROR and xlrd.error_text_from_code.get(c.value) for c in sheet.row(row)]
            rows[row] = tuple(text or own for text, own in itertools.zip_longest(texts, rows[row], fillvalue=""))


if __name__ == "__main__":
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    paths, *arguments = marshal.loads(sys.stdin.buffer.read())
    sys.path[:] = paths
    sys.stdout.buffer.write(marshal.dumps(sheets(*arguments)))
