"""How a name that someone typed is matched to a known one. Tables, recipes and the command line share these rules."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad\x1a"))
_BARE = str.maketrans({"ı": "i", "ø": "o", "ł": "l", "đ": "d", "’": "'", "‘": "'", "–": "-", "—": "-"})


def label(cell: Any) -> str:
    """A cell as a name. Text stays text, so "007" and "NA" are names; a workbook's 7.0 is "7"."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.encode(errors="replace").decode())
    return " ".join(text.translate(_INVISIBLE).split())


def loose(name: str) -> str:
    """A name without letter case and accents.

    >>> loose("İSTANBUL") == loose("Istanbul"), loose("Zürich")
    (True, 'zurich')
    """
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(c for c in letters if not "\u0300" <= c <= "\u036f").translate(_BARE)


def positions(wanted: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """Where each name is among the known: as it is spelt, or else without case and accents if that fits just one.

    >>> positions(["zurich", "Bern", "Basel"], ["Bern", "Zürich"]).tolist()
    [1, 0, -1]
    """
    exact = {name: k for k, name in enumerate(known)}
    if all(name in exact for name in wanted):
        return np.array([exact[name] for name in wanted], np.int64)
    tidy, alike = {label(name): k for k, name in enumerate(known)}, dict[str, int]()
    for name, k in tidy.items():
        alike[loose(name)] = -1 if loose(name) in alike else k
    found = (exact.get(name, tidy.get(label(name), alike.get(loose(label(name)), -1))) for name in wanted)
    return np.fromiter(found, np.int64, len(wanted))
