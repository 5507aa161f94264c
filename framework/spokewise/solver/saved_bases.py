"""The last basis of each member of a family, with its etas where there is room, as copying them beats reinversion."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise.base.memory import memory
from spokewise.solver.product_form import COUNT, CREDIT, UPDATES, Basis, inlined, inner

MEMORY, SHORTEST = 2e8, 16
"""The most bytes that the bases of one family take, and the fewest rows at which keeping many bases pays."""

UNKNOWN = -1
"""A basis whose sides begin with this is none."""


class SavedBases(NamedTuple):
    """The arrays of `Basis`, with a row for each member. Without room, they have no columns or no rows."""

    side: np.ndarray
    head: np.ndarray
    counters: np.ndarray
    start: np.ndarray
    at: np.ndarray
    value: np.ndarray


def new_bases(count: int, size: int, height: int, entries: int) -> SavedBases:
    """Room for so many bases of a matrix with `size` columns, and with so many rows and entries."""
    share = min(MEMORY, memory() / 10) // max(count, 1) - size
    room = int(min(3 * entries, (share - 8 * height - 4 * UPDATES) // 12))
    count, etas = count * (count == 1 or (share >= 0 and height >= SHORTEST)), room >= 2 * height
    return SavedBases(
        np.full((count, max(size, 1)), UNKNOWN, np.int8),
        np.empty((count, etas * height), np.int32),
        np.zeros((count, etas * 3), np.int64),
        np.empty((count, etas * (height + UPDATES + 2)), np.uint32),
        np.empty((count, etas * room), np.uint32),
        np.empty((count, etas * room)),
    )


@inlined
def differs(saved: SavedBases, s: int, basis: Basis) -> bool:
    """Whether a member has a basis, and it is another than this."""
    other = False
    if len(saved.side) and saved.side[s, 0] != UNKNOWN:
        for j in range(len(basis.side)):
            other |= basis.side[j] != saved.side[s, j]
    return other


@inner
def recall(saved: SavedBases, s: int, basis: Basis) -> None:
    """Take up a member's basis. Without its etas, it is due for reinversion."""
    _copy(saved.side[s], basis.side, len(basis.side))
    basis.counters[CREDIT] = 0
    if saved.counters.shape[1] and saved.counters[s, CREDIT] > 0:
        count, etas = saved.counters[s, COUNT], basis.etas
        _copy(saved.counters[s], basis.counters, len(basis.counters))
        _copy(saved.head[s], basis.head, len(basis.head))
        _copy(saved.start[s], etas.start, count + 1)
        _copy(saved.at[s], etas.at, np.int64(etas.start[count]))
        _copy(saved.value[s], etas.value, np.int64(etas.start[count]))


@inlined
def save(saved: SavedBases, s: int, basis: Basis) -> None:
    """Keep a member's basis, unless it is kept already and its etas with it."""
    if not len(saved.side):
        return
    lacking = saved.counters.shape[1] and saved.counters[s, CREDIT] <= 0
    if not (lacking or saved.side[s, 0] == UNKNOWN or differs(saved, s, basis)):
        return
    _copy(basis.side, saved.side[s], len(basis.side))
    count, etas = basis.counters[COUNT], basis.etas
    if saved.counters.shape[1]:
        _copy(basis.counters, saved.counters[s], len(basis.counters))
        if etas.start[count] > saved.at.shape[1]:
            saved.counters[s, CREDIT] = 0
            return
        _copy(basis.head, saved.head[s], len(basis.head))
        _copy(etas.start, saved.start[s], count + 1)
        _copy(etas.at, saved.at[s], np.int64(etas.start[count]))
        _copy(etas.value, saved.value[s], np.int64(etas.start[count]))


@inlined
def _copy(source: np.ndarray, target: np.ndarray, count: int | np.int64) -> None:
    for k in range(count):
        target[k] = source[k]
