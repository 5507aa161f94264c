"""The text files of the hub-location literature: AP, CAB-style matrices, AMPL tables and bare lists of numbers."""

from __future__ import annotations

import math
import re

import attrs
import numpy as np

from spokewise import DataFile, InputError, Inputs, Instance, Reader, option, suggest
from spokewise.reading import check_nodes
from spokewise_plugins.readers._geography import straight
from spokewise_plugins.readers._plain import (
    NUMBER,
    ampl_table,
    are_side_by_side,
    body,
    by_pair,
    flows_first,
    line_widths,
    uncommented,
    values_of,
)

FACTORS = ("collection", "transfer", "distribution")
AP = ("coordinates", "flow", "hubs", *FACTORS)
CAB = ("flow", "distance")
_AMPL = re.compile(r"^[ \t]*param[ \t]*:([\w \t]{1,200}):=", re.MULTILINE)


@attrs.frozen
class Benchmark(Reader):
    """AP and CAB-style files, and files of bare numbers for one array."""

    name = "benchmark"

    layout: tuple[str, ...] | None = option(
        None, help='What follows n in a file of bare numbers, such as ["distance", "flow", "fixed_cost"].'
    )

    def recognises(self, file: DataFile) -> float:
        head = file.text[:20_000]
        if "\0" in head:
            return 0.0
        if _AMPL.search(head):
            return 0.8
        text = body(head)[0]
        if re.search(r"(?i)(?<!\S)inf(?!\S)", uncommented(text)):
            return 0.2  # a matrix with "inf" in it is a table
        if not uncommented(head[: len(head) - len(text)]).strip():
            return 0.5 * bool(text)
        # Below a title, one number on a line tells it from a table with a header.
        rows = [row.split() for row in uncommented(text).strip().splitlines()[:5]]
        return 0.4 * bool(rows and len(rows[0]) == 1 and all(NUMBER.fullmatch(w) for row in rows for w in row[:9]))

    def read(self, file: DataFile, inputs: Inputs) -> Instance:
        if file.part:
            raise file.error(f'is not a workbook, so it has no sheet "{file.part}"')
        if match := _AMPL.search(file.text[:20_000]):
            return self._of_pairs(*ampl_table(file, match), file)
        text, line = body(file.text)
        widths = line_widths(text)
        if len(widths) > 1 and set(widths) == {2 + len(self.layout or CAB)} and _lists_pairs(text):
            rows = values_of(text, line, file)
            if len(rows) % widths[0] == 0:
                return self._of_pairs(*by_pair(rows.reshape(-1, widths[0]), file), file)
        n = float(uncommented(text[:20_000]).split(None, 1)[0])
        if not n.is_integer() or n < 1:
            raise file.error(f"must begin with the number of nodes, not {n:g}", f"line {line}")
        check_nodes(n, file.path, f"line {line}")
        values = values_of(text, line, file)[1:]
        notes, count, widths = _comment(file, text, line), len(self.layout or CAB), widths[1:]
        if set(widths) == {2 + count} and len(values) in ((2 + count) * n * n, (2 + count) * n * (n - 1)) and n > 2:
            return self._of_pairs(*by_pair(values.reshape(-1, 2 + count), file), file)
        if set(widths) == {count} and len(values) == count * n * n and n > count > 1:
            layout = self.layout or CAB
            if are_side_by_side(values, int(n), count):
                values = values.reshape(-1, count).T.ravel()
                notes.append(f"{file.name}: each line is read as the {count} values of one pair.")
        else:
            layout = self.layout or _layout(int(n), len(values), widths, file)
        parts = _split(values, int(n), layout, file, inputs)
        if self.layout is None and layout[:2] == CAB:
            notes += _put_flows_first(parts, file)
        return _instance(int(n), parts, notes, file)

    def read_array(self, file: DataFile, name: str, nodes: tuple[str, ...], inputs: Inputs) -> Instance:
        text, line = body(file.text)
        if not text or _AMPL.search(file.text[:20_000]):
            return super().read_array(file, name, nodes, inputs)
        values, n = values_of(text, line, file), len(nodes)
        widths = [len(words) for row in text.splitlines() if (words := row.partition("#")[0].split())]
        axes = inputs.arrays[name].node_axes if name in inputs.arrays else 1 + (len(values) >= n * n > 1)
        count = int(values[0]) if values[0].is_integer() and values[0] > 0 else -1
        if axes and widths[0] == 1 and len(values) - 1 == count**axes and len(values) != n**axes:
            values, widths = values[1:], widths[1:]
        if len(values) == 1:
            return Instance((), {name: values[0]})
        width = widths[0] if len(set(widths)) == 1 and len(widths) > 1 else 1
        notes = _comment(file, text, line)
        if axes == 2:
            side = width if n != width > 1 and len(values) == width**2 else n or math.isqrt(len(values))
            if len(values) % side**2 or (len(values) > side**2 and width != side):
                raise file.error(f"has {len(values):,} numbers, where {name} needs {side} × {side}")
            values = values.reshape((-1, side, side) if len(values) > side**2 else (side, side))
        elif width > 1 and len(values) != n:
            values = values.reshape(-1, width)
        return Instance((), {name: values}, notes=tuple(notes))

    def _of_pairs(self, names: list[str], matrices: list[np.ndarray], file: DataFile) -> Instance:
        """From rows of i, j, flow and distance, such as those under `param: W C :=` in O'Kelly's CAB file."""
        layout = self.layout or CAB
        if len(matrices) != len(layout):
            raise file.error(f"has {len(matrices)} columns of values, for {', '.join(layout)}; name each in `layout`")
        parts = dict(zip(layout, matrices, strict=True))
        notes = [] if self.layout else _put_flows_first(parts, file)
        return Instance(names, parts, notes=tuple(notes))


def _lists_pairs(text: str) -> bool:
    """Whether the first lines begin with pairs of node numbers, from 0 or 1. No file that begins with n does."""
    ends = [line.split()[:2] for line in uncommented(text[:2000]).strip().splitlines()[:2]]
    return ends[0][0] in ("0", "1") and all(word.isdigit() for pair in ends for word in pair)


def _comment(file: DataFile, text: str, line: int) -> list[str]:
    """A note on the text above the numbers, if there is any."""
    above = uncommented(file.text[: -len(text)]).strip()
    return [f"{file.name}: the text above line {line} is taken as a comment."] * bool(above)


def _layout(n: int, count: int, widths: list[int], file: DataFile) -> tuple[str, ...]:
    """The one known layout that has this many numbers."""
    known = [(AP, 2 * n + n * n + 4), (CAB, 2 * n * n), (AP[:2], 2 * n + n * n), (AP[:3], 2 * n + n * n + 1)]
    width = widths[0] if widths else 0
    pairs = width == 2 and n != 2
    for layout, size in known:
        if size == count and not (pairs if layout == CAB else width == n != 2):
            return layout
    for layout, size in known:
        if count - size in (n, 2 * n) and (layout[0] == "coordinates") == pairs:
            guess = ", ".join(f'"{part}"' for part in (*layout, *("fixed_cost", "capacity")[: (count - size) // n]))
            raise file.error(
                f"has {count - size} more numbers at its end, and nothing says whether they are fixed costs or "
                f"capacities; state the order under [data], such as layout = [{guess}]"
            )
    raise file.error(
        f"has {count:,} numbers after n = {n}, where an AP file has {known[0][1]:,} and a CAB-style file "
        f"{known[1][1]:,}; it may be cut short, or else `layout` under [data] can say what it holds"
    )


def _split(
    values: np.ndarray, n: int, layout: tuple[str, ...], file: DataFile, inputs: Inputs
) -> dict[str, np.ndarray]:
    shapes = {name: (n,) * array.node_axes for name, array in inputs.arrays.items()}
    shapes |= {"coordinates": (n, 2), "flow": (n, n), "distance": (n, n), "fixed_cost": (n,), "capacity": (n,)}
    shapes |= dict.fromkeys(AP[2:], ())
    for name in layout:
        if name not in shapes:
            raise InputError(f'unknown part "{name}"; {suggest(name, shapes)}', place="data.layout")
    if not layout or len(set(layout)) < len(layout):
        raise InputError("must name each part once", place="data.layout")
    ends = np.cumsum([math.prod(shapes[name]) for name in layout])
    if ends[-1] != len(values):
        raise file.error(f"has {len(values):,} numbers after n = {n}, where `layout` needs {ends[-1]:,}")
    return {name: part.reshape(shapes[name]) for name, part in zip(layout, np.split(values, ends), strict=False)}


def _put_flows_first(parts: dict[str, np.ndarray], file: DataFile) -> list[str]:
    """Swap the two matrices if they are the other way round, and return what the user should know."""
    verdict = flows_first(parts["flow"], parts["distance"])
    remedy = 'layout = ["flow", "distance"] or ["distance", "flow"] under [data]'
    if verdict == "doubtful":
        raise file.error(f"its first matrix looks more like distances than its second; state the order with {remedy}")
    if verdict == "no":
        parts["flow"], parts["distance"] = parts["distance"], parts["flow"]
        return [f"{file.name}: the distances stand before the flows, as only the first matrix is a metric."]
    unsure = f"{file.name}: either matrix could be the distances. The first is taken as the flows; {remedy} settles it."
    return [unsure] * (verdict == "unknown")


def _instance(n: int, parts: dict[str, np.ndarray], notes: list[str], file: DataFile) -> Instance:
    hints: dict[str, float] = {name: float(parts.pop(name)) for name in AP[2:] if name in parts}
    if "hubs" in hints:
        if not hints["hubs"].is_integer() or not 0 <= hints["hubs"] <= n:
            raise file.error(f"the number of hubs must be a whole number up to {n}, not {hints['hubs']:g}")
        if hubs := int(hints.pop("hubs")):
            hints["hubs"] = hubs
    if min(hints.values(), default=0) < 0:
        raise file.error("a cost factor at its end is negative")
    if "coordinates" in parts:
        x, y = parts["x"], parts["y"] = parts.pop("coordinates").T.copy()
        parts.setdefault("distance", straight(x, y) / 1000)
    return Instance(range(1, n + 1), parts, hints=hints, notes=tuple(notes))
