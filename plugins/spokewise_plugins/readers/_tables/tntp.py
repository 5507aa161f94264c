"""Trip tables in the TNTP format of the Transportation Networks collection."""

from __future__ import annotations

import math
import re

import numpy as np

from spokewise import DataFile
from spokewise.reading import check_nodes
from spokewise_plugins.readers._plain import NUMBER
from spokewise_plugins.readers._tables.entries import Axis, Entries
from spokewise_plugins.readers._tables.sheet import Sheet


def read_trips(file: DataFile) -> Entries:
    """The trips between zones 1 to n."""
    sheet, facts = Sheet([], file.path), dict[str, float]()
    trips: list[tuple[int, int, float, int]] = []
    origin, n = None, 0

    def number(text: str, row: int) -> float:
        if not NUMBER.fullmatch(text := text.strip()) or not math.isfinite(float(text)):
            raise sheet.error(f"{text[:40]!r} is not a number", row)
        return float(text)

    def zone(text: str, row: int) -> int:
        if not (value := number(text, row)).is_integer() or not 1 <= value <= n:
            raise sheet.error(f"there is no zone {value:g}, as <NUMBER OF ZONES> is {n}", row)
        return int(value) - 1

    for row, whole in enumerate(file.text.rstrip("\x1a").splitlines()):
        line = whole.partition("~")[0].strip()
        if fact := re.match(r"<([^>]*)>(.*)", line):
            if (name := fact[1].strip().upper()) == "NUMBER OF LINKS":
                raise sheet.error("is a TNTP network, and only trip tables and node tables can be read")
            if name in ("NUMBER OF ZONES", "TOTAL OD FLOW") and name not in facts:
                facts[name] = number(fact[2], row)
                check_nodes(n := int(facts.get("NUMBER OF ZONES", 0)), file.path)
        elif line[:6].lower() == "origin":
            origin = zone(line[6:], row)
        else:
            for pair in filter(str.strip, line.split(";")):
                destination, colon, amount = pair.partition(":")
                if origin is None or not colon:
                    raise sheet.error(f'expected "Origin 1" or "2 : 100;", not {pair.strip()[:40]!r}', row)
                trips.append((origin, zone(destination, row), number(amount, row), row))
    if not trips:
        raise sheet.error("has no trips")
    origins, destinations, values, rows = map(np.array, zip(*trips, strict=True))
    if not math.isclose(stated := facts.get("TOTAL OD FLOW", values.sum()), values.sum(), rel_tol=1e-4):
        sheet.note(f"may be cut short: it sums to {values.sum():,.10g}, but <TOTAL OD FLOW> is {stated:,.10g}")
    zones = [[str(k + 1) for k in range(n)]]
    axes = [Axis(zones, index, lambda _: (None, None)) for index in (origins, destinations)]
    return Entries(sheet, axes, values, lambda k: (int(rows[k]), None))
