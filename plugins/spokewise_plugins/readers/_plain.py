"""Files of bare numbers: finding the numbers, and telling flows from distances."""

from __future__ import annotations

import re
from typing import Literal

import numpy as np

from spokewise import DataFile
from spokewise.reading import check_nodes

_NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
NUMBER = re.compile(_NUMBER)
_START = re.compile(rf"(?:^|(?<=[\r\n]))[ \t]*+(?:{_NUMBER}[ \t]*+(?<![^ \t])|{_NUMBER}(?=[#\r\n]|\Z))++(?=[#\r\n]|\Z)")


def body(text: str) -> tuple[str, int]:
    """The text from the first line that holds only numbers, and the number of that line."""
    match = _START.search(text[:20_000].rstrip(".eE+-"))
    start = match.start() if match else len(text)
    return text[start:], len((text[:start] + ".").splitlines()) if match else 1


def uncommented(text: str) -> str:
    """The text without what follows "#" on a line, and without the end mark of DOS files."""
    return (re.sub(r"#[^\r\n]*", "", text) if "#" in text else text).rstrip("\x1a")


def values_of(text: str, line: int, file: DataFile) -> np.ndarray:
    """The numbers in a text that starts at this line of the file."""
    text = uncommented(text)
    try:
        values = np.array(text.split(), dtype=float)
        if np.isfinite(values).all() and "_" not in text:
            return values
    except ValueError:
        pass
    words = ((k, word) for k, row in enumerate(text.splitlines(), line) for word in row.split())
    at, word = next((k, word) for k, word in words if not NUMBER.fullmatch(word) or not np.isfinite(float(word)))
    raise file.error(f"{word[:40]!r} is not a finite number", f"line {at}")


def ampl_table(file: DataFile, header: re.Match[str]) -> tuple[list[str], list[np.ndarray]]:
    """The node names, and a matrix for each column of values."""
    line, width = file.text.count("\n", 0, header.end()) + 1, len(header[1].split()) + 2
    text, _, rest = uncommented(file.text[header.end() :]).partition(";")
    if rest.replace("end", "").replace(";", "").strip():
        raise file.error("has more after its table, and only one table can be read")
    values = values_of(text, line, file)
    if not len(values) or len(values) % width:
        raise file.error(f"each row of its table needs {width} numbers, and there are {len(values):,} in all")
    return by_pair(values.reshape(-1, width), file)


def by_pair(rows: np.ndarray, file: DataFile) -> tuple[list[str], list[np.ndarray]]:
    """The node names and the matrices in rows of i, j and values. A node's row to itself may be left out."""
    labels, pairs = np.unique(rows[:, :2], return_inverse=True)
    check_nodes(n := len(labels), file.path)
    cells = pairs.reshape(-1, 2) @ (n, 1)
    names, counts = [f"{label:.15g}" for label in labels], np.bincount(cells, minlength=n * n)
    if (bad := (counts != 1) & ((counts > 0) | ~np.eye(n, dtype=bool).ravel())).any():
        i, j = divmod(int(bad.argmax()), n)
        raise file.error(f"has {counts[i * n + j]} rows for the pair {names[i]}, {names[j]}, where one is needed")
    return names, [np.bincount(cells, column, n * n).reshape(n, n) for column in rows[:, 2:].T]


def line_widths(text: str) -> list[int]:
    """How many numbers each of the first lines holds."""
    lines = text[:20_000].splitlines()[: -1 if len(text) > 20_000 else None]
    return [len(words) for line in lines if (words := line.partition("#")[0].split())]


def are_side_by_side(values: np.ndarray, n: int, count: int) -> bool:
    """Whether `count` matrices have their values side by side, and do not follow one another.

    One of them is the distances, so the reading that gives the matrix most like a metric is the right one.
    """
    beside, after = values.reshape(n, n, count).transpose(2, 0, 1), values.reshape(count, n, n)
    return min(map(_unlike_distances, beside)) <= min(map(_unlike_distances, after))


def flows_first(first: np.ndarray, second: np.ndarray) -> Literal["yes", "no", "doubtful", "unknown"]:
    """Whether the first matrix is the flows, as it should be. The evidence is how far each is from a metric."""
    one, two = _unlike_distances(first), _unlike_distances(second)
    if one > two + 0.05:
        return "yes"
    if two <= one + 0.05:
        return "unknown"
    # Flows of much the same size obey the triangle inequality by accident.
    apart = first[first > 0]
    varied = len(first) >= 6 and len(apart) > 0 and apart.max() > 3 * apart.min()
    return "no" if varied and one < 0.03 and two > 0.25 else "doubtful"


def _unlike_distances(matrix: np.ndarray) -> float:
    """The shares of zeros between nodes, of non-zeros on the diagonal, of one-way pairs and of shortcuts, summed."""
    step = -(-len(matrix) // 40)
    d = matrix[::step, ::step] / max(float(np.abs(matrix).max()), 1e-300)
    apart = ~np.eye(len(d), dtype=bool)
    if len(d) < 2:
        return float(d[0, 0] != 0)
    shortcut = (d[:, :, None] + d[None]).min(1) < 0.8 * d
    one_way = np.abs(d - d.T) > 0.2 * np.maximum(d, d.T)
    return float(sum(mark[apart].mean() for mark in (d <= 0, one_way, shortcut)) + (d.diagonal() != 0).mean())
