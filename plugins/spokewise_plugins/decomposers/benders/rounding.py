"""Mixed-integer rounding of knapsack rows, such as "the open sites must hold the demand".

The LP opens a fraction of one more site to meet such a row, which no cut from a block's LP forbids. The separation is
Marchand and Wolsey's ("Aggregation and mixed integer rounding to solve MIPs"), on one row at a time.
"""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Design, Rows

TRIED, KEPT, FRACTIONAL = 2, 100, 8
"""The most rows tried in a round, feasibility cuts kept, and fractional variables whose entries serve as divisors."""


class Knapsacks:
    """The rows over integer variables with entries of unequal size: the design's own, and feasibility cuts."""

    def __init__(self, design: Design) -> None:
        self.design, self.lower, self.upper = design, np.ceil(design.lower), np.floor(design.upper)
        rows = design.rows
        mirrored = attrs.evolve(rows, values=-rows.values, lower=-rows.upper)
        self.rows = self._suitable(Rows.stack([rows, mirrored]))
        self._own = len(self.rows)

    def note(self, cuts: Rows) -> None:
        """Take in feasibility cuts, as rows of the form `>=`."""
        if len(cuts):
            rows = Rows.stack([self.rows, self._suitable(cuts)])
            self.rows = rows.take(np.r_[: self._own, max(self._own, len(rows) - KEPT) : len(rows)])

    def cuts(self, x: np.ndarray) -> Rows:
        """Rows of the form `>=` that hold for every design and that `x` violates."""
        rows = self.rows
        if not len(rows):
            return rows
        apart = np.abs(x - np.round(x)) * self.design.integer
        slack = np.where(rows.row_sums(apart[rows.indices] > 1e-6) > 0, rows.dot(x) - rows.lower, INF)
        tightest = [k for k in np.argsort(np.abs(slack), kind="stable")[:TRIED] if slack[k] < 1]
        entries = [rows.values[rows.indptr[k] : rows.indptr[k + 1]].round(6) for k in tightest]
        if entries[1:] and np.array_equal(entries[0], entries[1]):
            tightest.pop()  # scenarios give the same row with different sides
        found = (self._rounded(rows.take(np.array([k])), x, apart) for k in tightest)
        return Rows.stack(cut for cut in found if cut is not None)

    def _suitable(self, rows: Rows) -> Rows:
        rows = rows.scaled(1 / np.maximum(rows.largest(), 1e-300))
        uneven = rows.row_sums(np.abs(rows.values)) < rows.lengths - 1e-9
        whole = rows.row_sums(~self.design.integer[rows.indices]) == 0
        return rows.take(np.flatnonzero(uneven & whole & (rows.lower > -INF)))

    def _rounded(self, row: Rows, point: np.ndarray, apart: np.ndarray) -> Rows | None:
        """Try each divisor with each choice of the bounds from which the variables are measured."""
        columns, a = row.indices, row.values
        x, low, high, apart = point[columns], self.lower[columns], self.upper[columns], apart[columns]
        loose = np.argsort(-apart, kind="stable")[: min(FRACTIONAL, np.count_nonzero(apart > 1e-6))]
        down = np.tile(2 * x > low + high, (len(loose) + 3, 1))
        down[np.arange(len(loose)), loose] ^= True
        down[-1], down[-2] = x > low + 1e-6, x > high - 1e-6
        sign, origin = np.where(down, -1.0, 1.0), np.where(down, high, low)
        # With z = sign · (x - origin) >= 0 the row is Σ -a · sign · z <= slack, widened by the round-off it allows.
        slack = origin @ a - row.lower[0] + 1e-7 * (1 + np.abs(a) @ np.maximum(np.abs(low), np.abs(high)))
        divisors = np.append(np.abs(a[loose]), 1.0)
        divisors = np.maximum(np.concatenate([divisors, divisors / 2, divisors / 4]), 1e-3)
        sides = slack[:, None] / divisors
        whole, excess = np.floor(sides), sides % 1
        used, weights = np.flatnonzero(x > low + 1e-6), -a * sign
        entries = _floor(weights[:, None, used] / divisors[:, None], excess[..., None])
        violation = (entries * (sign * (x - origin))[:, None, used]).sum(2) - whole
        violation[(excess < 0.02) | (excess > 0.98)] = 0
        depth = np.where(violation > 0.01, violation, 0) / np.sqrt(entries**2 @ (apart[used] > 1e-6) + 1e-2)
        i, k = np.unravel_index(depth.argmax(), depth.shape)
        if depth[i, k] <= 0:
            return None
        values = -_floor(weights[i] / divisors[k], excess[i, k]) * sign[i]
        return Rows.of(columns, values, lower=values @ origin[i] - whole[i, k])


def _floor(entries: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The rounding function, for a side whose fractional part is `excess`."""
    whole = np.floor(entries)
    return whole + np.maximum(entries - whole - excess, 0) / np.maximum(1 - excess, 0.02)
