"""A sheet from a text file, in whatever encoding and with whatever delimiter it was saved."""

from __future__ import annotations

import csv
import io
import itertools
import re
import sys
from collections.abc import Iterator

from spokewise import DataFile, InputError
from spokewise_plugins.readers._tables.sheet import MOST_CELLS, Sheet, listing

MOST_COLUMNS = 16_384
_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüÿœß"
_ALPHABETS = [
    ("cp1252", _WESTERN),
    ("cp1254", "âçğıîöşûüİ"),
    ("cp1250", "ąćęłńóśźżáčďéěíňřšťúůýžäĺľôŕöőüűđăâîşţ"),
    ("cp1257", "ąčęėįšųūžāēģīķļņäöõü"),
    ("cp1252", _WESTERN + "ðþý"),
    ("cp850", _WESTERN),
    ("mac_roman", _WESTERN),
]
"""Code pages with the letters of their languages. Names are too short for statistics to tell these apart."""


def read_text(file: DataFile, encoding: str | None) -> Sheet:
    """The cells of a CSV, TSV or space-separated file."""
    if file.part:
        raise file.error(f'is not a workbook, so it has no sheet "{file.part}"')
    if max(map(file.content.count, b",;\t")) + max(map(file.content.count, b"\r\n")) > MOST_CELLS:
        raise file.error(f"has more than {MOST_CELLS:,} cells, which is the limit; sum rows or drop columns first")
    sheet = Sheet([], file.path)
    text = file.unicode if file.unicode is not None else _decode(file, encoding, sheet)
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise file.error("is not text, and not a workbook; save it as CSV or xlsx")
    if file.name.lower().endswith(".tntp") or re.match(r"(?i)\s*node[ \t]+x[ \t]+y[ \t]*;", text):
        text = _unpadded(text)
    stated = re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    sheet.delimiter = stated[1] if stated else _delimiter(re.sub(r"[\r\n]+", "\n", text.lstrip("\r\n")[:200_000]))
    if sheet.delimiter == " ":
        text = text.replace("\t", " ")
    for attempt in (1, 2):
        sheet.rows = []
        try:
            # Names repeat, so sharing them halves the memory.
            sheet.rows.extend(tuple(map(sys.intern, row)) for row in _rows(text, sheet.delimiter, strict=True))
            break
        except csv.Error:
            if attempt == 2:
                raise sheet.error(
                    "a quotation mark is not closed, or a cell is far too long", len(sheet.rows)
                ) from None
            text = re.sub(rf'" +(?=[{re.escape(sheet.delimiter)}\r\n]|\Z)', '"', text)
    if max(map(len, sheet.rows), default=0) > MOST_COLUMNS:
        raise file.error(f"has more than {MOST_COLUMNS:,} columns, which is the limit")
    return sheet


def _unpadded(text: str) -> str:
    """A TNTP node table without its comments, its closing semicolons and the spaces and tabs that align it."""
    lines = [
        re.sub(r"^\s*<.*|^\s*~(?!\s*node).*|^\s*~|;\s*$", "", line, flags=re.IGNORECASE) for line in text.splitlines()
    ]
    aligned = len({len(line.split()) for line in lines} - {0}) == 1 and not re.search("[,;]", "".join(lines))
    return "\n".join("\t".join(line.split()) if aligned else line for line in lines)


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(head: str) -> str:
    def score(delimiter: str) -> float:
        try:
            cuts = [len(row) - 1 for row in itertools.islice(_rows(head, delimiter, strict=False), 200) if row]
        except csv.Error:
            return 0
        # Commas stand in numbers and names too, and a delimiter is in most rows.
        return sum(cuts) * (0.4 if delimiter == "," else 1) * (4 * sum(map(bool, cuts)) >= len(cuts))

    best = max(";\t|,", key=score)
    return best if score(best) else " "


def _decode(file: DataFile, encoding: str | None, sheet: Sheet) -> str:
    if encoding:
        try:
            return file.content.decode(encoding)
        except UnicodeError:
            raise file.error(f"is neither UTF-8 nor {encoding} text") from None
        except (LookupError, ValueError):
            raise InputError(f'there is no encoding "{encoding}"; try "cp1252"', place="data.encoding") from None
    if file.content.startswith((b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf")) or b"\0" in file.content:
        raise file.error("is not text, or it is damaged; save it again as CSV in UTF-8")
    pieces = dict.fromkeys(re.split(rb"[,;\t\r\n]", file.content))
    sample = b"\n".join(itertools.islice((piece[:200] for piece in pieces if not piece.isascii()), 2000))
    page = _code_page(sample)
    try:
        text = file.content.decode(page or "utf-8")
    except UnicodeError:
        raise file.error("is not UTF-8; name its code page under [data], such as encoding = 'cp1252'") from None
    examples = listing(sample.decode(page or "utf-8", "replace").split("\n")[:3])
    sheet.note(f"is not UTF-8 and is read as {page}, giving {examples}; `encoding` under [data] names another")
    return text


def _code_page(sample: bytes) -> str | None:
    for page, letters in _ALPHABETS:
        text = sample.decode(page, "replace")
        foreign = re.sub(
            f"[\0-\x7f{letters}{letters.upper()}\xa0°€–—’]|(?<!\\w)“|”(?!\\w)|£(?![^\\W\\d])|[²³](?!\\w)", "", text
        )
        if not foreign and not re.search("[^\0-\x7f]{5}", text):
            return page
    from charset_normalizer import from_bytes

    pages = [*(f"cp{number}" for number in range(1250, 1259)), "cp874", "cp932", "gb18030", "cp949", "cp950"]
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else None
