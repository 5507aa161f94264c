"""Tightens the big-M rows of fixed charges, which the compiled branch and bound has no cuts for."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from spokewise import INF, Program, Rows

SWITCHES = 3
"""The most binaries in one added row."""


def tightened(programs: list[Program], width: int) -> list[Program]:
    """The programs with bounds and rows that some optimum of their sum meets, if they share `width` first columns."""
    uppers = [_dual_bounds(one) for one in programs]
    shared = np.max([upper[:width] for upper in uppers], axis=0)
    bounded = (
        attrs.evolve(one, upper=np.append(shared, upper[width:])) for one, upper in zip(programs, uppers, strict=True)
    )
    return [attrs.evolve(one, rows=Rows.stack([one.rows, *_strong_rows(one)])) for one in bounded]


def _at_most(rows: Rows) -> Rows:
    """Each finite side as a row `a · x <= upper`."""
    turned = attrs.evolve(rows, values=-rows.values, upper=-rows.lower)
    both = Rows.stack(side.take(np.flatnonzero(side.upper < INF)) for side in (rows, turned))
    return both.only(both.values != 0)


def _dual_bounds(program: Program) -> np.ndarray:
    """Upper bounds by dual bound strengthening (Achterberg, Bixby, Gu, Rothberg and Weninger, "Presolve reductions").

    A variable from 0 whose cost is not negative need not pass the level at which every row that wants it higher holds
    whatever the others are.
    """
    rows, needed = _at_most(program.rows), np.zeros(len(program))
    most = rows.values * np.where(rows.values > 0, program.upper[rows.indices], program.lower[rows.indices])
    endless, wants = np.isinf(most), rows.values < 0
    excess = np.where(rows.row_sums(endless) > 0, INF, rows.row_sums(np.where(endless, 0.0, most)) - rows.upper)
    np.maximum.at(needed, rows.indices[wants], excess[rows.owner[wants]] / -rows.values[wants])
    needed = np.where(program.integer, np.ceil(needed), needed)
    return np.where((program.lower == 0) & (program.cost >= 0), np.minimum(needed, program.upper), program.upper)


def _strong_rows(program: Program) -> Iterator[Rows]:
    """The rows `x <= upper · (z1 + z2 + ...)` for each flow x that is 0 unless one of a few binaries z is 1.

    That is so if a row keeps flows below supplies, each of which is a binary or below a multiple of one. A flow gets
    one row, with the fewest binaries, and only if its bound is well below the least of those multiples.
    """
    rows, lower, upper = _at_most(program.rows), program.lower, program.upper
    rows = rows.take(np.flatnonzero((rows.upper <= 0) & (rows.row_sums(lower[rows.indices] != 0) == 0)))
    supplies, flows = rows.only(rows.values < 0), rows.only(rows.values > 0)
    switch, most = np.where(program.integer & (upper == 1), np.arange(len(program)), -1), np.ones(len(program))
    for i in np.flatnonzero((supplies.lengths == 1) & (flows.lengths == 1)).tolist():
        supply, flow = supplies.indptr[i], flows.indptr[i]
        if switch[z := supplies.indices[supply]] == z and switch[y := flows.indices[flow]] < 0:
            switch[y], most[y] = z, -supplies.values[supply] / flows.values[flow]
    ready = (supplies.row_sums(switch[supplies.indices] < 0) == 0) & (supplies.lengths <= SWITCHES)
    ready &= (supplies.lengths > 0) & (flows.lengths > 1)
    waiting = upper > 0
    for i in sorted(np.flatnonzero(ready).tolist(), key=supplies.lengths.__getitem__):
        supply, flow = (slice(*side.indptr[i : i + 2]) for side in (supplies, flows))
        ys, xs = supplies.indices[supply], flows.indices[flow]
        xs = xs[waiting[xs] & (2 * flows.values[flow] * upper[xs] < (-supplies.values[supply] * most[ys]).min())]
        waiting[xs], each = False, np.arange(len(xs))[:, None]
        yield Rows.triplets(len(xs), (each, xs[:, None], 1), (each, np.unique(switch[ys]), -upper[xs, None]), upper=0)
