"""The cut pool, which holds all the master's rows over all columns, and the compiled passes over them."""

from __future__ import annotations

import numpy as np

from spokewise import INF, Rows, kernel

ULPS = 2e-15
"""The share of each term of a bound that is taken off for round-off, as Neumaier and Shcherbina's safe bounds do."""


class RowPool:
    """Rows in compressed sparse form, with room to grow."""

    def __init__(self) -> None:
        self.indptr, self.lower, self.upper = np.zeros(1, np.int64), np.empty(0), np.empty(0)
        self.indices, self.values = np.empty(0, np.int32), np.empty(0)

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def size(self) -> int:
        """The number of entries."""
        return int(self.indptr[-1])

    def extend(self, rows: Rows) -> np.ndarray:
        """Append rows, and return their numbers."""
        start, end = self.size, self.size + len(rows.values)
        if end > len(self.values):
            indices, values = np.empty(2 * end, np.int32), np.empty(2 * end)
            indices[:start], values[:start] = self.indices[:start], self.values[:start]
            self.indices, self.values = indices, values
        self.indices[start:end], self.values[start:end] = rows.indices, rows.values
        self.indptr = np.concatenate([self.indptr, start + rows.indptr[1:]])
        self.lower, self.upper = np.concatenate([self.lower, rows.lower]), np.concatenate([self.upper, rows.upper])
        return np.arange(len(self) - len(rows), len(self))

    def take(self, rows: np.ndarray, columns: np.ndarray) -> Rows:
        """These rows, with column j renamed `columns[j]`, or left out where that is negative."""
        matrix = _take(self.indptr, self.indices, self.values, rows, columns)
        return Rows(*matrix, self.lower[rows], self.upper[rows], np.zeros(len(rows), bool))

    def keep(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Keep only these rows, and in them only the marked columns."""
        kept = self.take(rows, np.where(columns, np.arange(len(columns)), -1))
        self.indptr, self.indices, self.values = kept.indptr, kept.indices, kept.values
        self.lower, self.upper = kept.lower, kept.upper

    def groups(self, start: int, first: int) -> tuple[np.ndarray, bool]:
        """For each row from `start`, its last column counted from `first`, or -1 if that comes before.

        Second comes whether any row has several columns from `first`, or one whose entry is not 1.
        """
        ends, lengths = self.indptr[start + 1 :], np.diff(self.indptr[start:])
        group = np.full(len(ends), -1)
        group[lengths > 0] = np.maximum(self.indices[ends[lengths > 0] - 1] - first, -1)
        several = (self.indices[ends[lengths > 1] - 2] >= first).any()
        return group, bool(several or (self.values[ends[group >= 0] - 1] != 1).any())

    def shortfall(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """How far each of these rows is below its lower side at `x`."""
        return self.lower[rows] - _levels(self.indptr, self.indices, self.values, rows, x)

    def priced(
        self, cost: np.ndarray, rows: np.ndarray, duals: np.ndarray, first: int
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """The costs and the constant once these rows are priced out, each less its round-off.

        Duals of the wrong sign count as 0. Third comes the size of the terms in the cost of each column from `first`.
        """
        side = np.where(duals > 0, self.lower[rows], self.upper[rows])
        used = (duals != 0) & (np.abs(side) < INF)
        reduced, sizes, terms = cost.copy(), np.abs(cost[first:]), duals[used] * side[used]
        _reduce(self.indptr, self.indices, self.values, rows[used], duals[used], reduced, sizes)
        return reduced, float(terms.sum() - ULPS * np.abs(terms).sum()), sizes

    def reach(self, lower: np.ndarray, upper: np.ndarray, first: int, permanent: int) -> np.ndarray:
        """For each column from `first`, a size that it need not exceed at any design, given the bounds of the design.

        The variable of a cut group need not exceed its highest cut. Those of the objective tree, which come later and
        stand in the first `permanent` rows, need not exceed what the columns before them add up to in a row.
        """
        reach = np.where(np.arange(len(lower)) < first, np.maximum(np.abs(lower), np.abs(upper)), 0.0)
        sides = np.abs(np.where(self.lower > -INF, self.lower, np.where(self.upper < INF, self.upper, 0.0)))
        _reach(self.indptr, self.indices, self.values, sides, first, permanent, reach)
        return reach[first:]


@kernel
def _take(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    most = 1
    for row in rows:
        most += indptr[row + 1] - indptr[row]
    starts, index, value = np.zeros(len(rows) + 1, np.int64), np.empty(most, np.int32), np.empty(most)
    count = 0
    for k in range(len(rows)):
        for entry in range(indptr[rows[k]], indptr[rows[k] + 1]):
            if columns[indices[entry]] >= 0:
                index[count], value[count] = columns[indices[entry]], values[entry]
                count += 1
        starts[k + 1] = count
    return starts, index[:count].copy(), value[:count].copy()


@kernel(fastmath={"reassoc", "contract"})
def _levels(indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    levels = np.empty(len(rows))
    for k in range(len(rows)):
        level = 0.0
        for entry in range(np.uint64(indptr[rows[k]]), np.uint64(indptr[rows[k] + 1])):
            level += values[entry] * x[np.uint32(indices[entry])]
        levels[k] = level
    return levels


@kernel
def _reduce(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    duals: np.ndarray,
    cost: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Take the rows times their duals from `cost`. The columns that have `sizes` are the last in each row."""
    first = len(cost) - len(sizes)
    for k in range(len(rows)):
        dual, start, end = duals[k], indptr[rows[k]], indptr[rows[k] + 1]
        while end > start and indices[end - 1] >= first:
            end -= 1
            cost[indices[end]] -= dual * values[end]
            sizes[indices[end] - first] += abs(dual * values[end])
        for entry in range(np.uint64(start), np.uint64(end)):
            term = dual * values[entry]
            cost[np.uint32(indices[entry])] -= term + ULPS * abs(term)


@kernel
def _reach(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    sides: np.ndarray,
    first: int,
    permanent: int,
    reach: np.ndarray,
) -> None:
    settled = np.arange(len(reach)) < first
    for start, end in ((permanent, len(sides)), (0, permanent)):
        for r in range(start, end):
            total = sides[r]
            for entry in range(indptr[r], indptr[r + 1]):
                j, size = indices[entry], abs(values[entry])
                if not settled[j] and size:
                    reach[j] = max(reach[j], total / size)
                if settled[j] or r < permanent:
                    total += size * reach[j]
        settled |= reach > 0


@kernel
def free_bound(
    reduced: np.ndarray, sizes: np.ndarray, lower: np.ndarray, upper: np.ndarray, x: np.ndarray
) -> tuple[float, bool]:
    """The share of the bound of the columns that are not the design's, and whether any of them is left out of it.

    A reduced cost that is round-off beside the `sizes` of its terms is charged at twice the LP's value `x`, and any
    other at the column's bound. Both become 0. One that presses on a side without a bound stays, and is left out.
    """
    bound, left = 0.0, False
    for j in range(len(reduced)):
        side = lower[j] if reduced[j] > 0 else upper[j]
        if abs(reduced[j]) <= 1e-10 * sizes[j]:
            near = reduced[j] * x[j] - abs(reduced[j]) * (1 + abs(x[j]))
            bound += max(near, reduced[j] * side) if reduced[j] else 0.0
        elif abs(side) < INF:
            bound += reduced[j] * side - ULPS * sizes[j] * abs(side)
        else:
            left = True
            continue
        reduced[j] = 0.0
    return bound, left


@kernel
def box_minimiser(
    cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, parent: np.ndarray, total: np.ndarray, x: np.ndarray
) -> None:
    """Fill `x` with a minimiser of `cost · x` within the bounds and with no variable above its parent.

    A variable of negative cost equals its parent. `total` is filled with the costs once those are moved to the parents.
    """
    for j in range(len(cost)):
        total[j] = cost[j]
    for j in range(len(parent)):
        if cost[j] < 0 and parent[j] >= 0 and upper[j] >= 1:
            total[parent[j]] += cost[j]
            total[j] = 0.0
    for j in range(len(cost)):
        x[j] = upper[j] if total[j] < 0 else lower[j]
    for j in range(len(parent)):
        if cost[j] < 0 and parent[j] >= 0 and upper[j] >= 1:
            x[j] = max(lower[j], x[parent[j]])


@kernel
def box_bound(
    reduced: np.ndarray, lower: np.ndarray, upper: np.ndarray, parent: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The least of `reduced · x` within the bounds and with no variable above its parent.

    Also returns how much that rises if a variable is a whole step above its lower bound, and below its upper bound.
    """
    total, least = np.empty(len(reduced)), np.empty(len(reduced))
    box_minimiser(reduced, lower, upper, parent, total, least)
    bound, up, down = 0.0, np.zeros(len(reduced)), np.zeros(len(reduced))
    for j in range(len(reduced)):
        bound += total[j] * least[j] if total[j] else 0.0
        up[j], down[j] = max(total[j], 0.0), max(-total[j], 0.0)
    for j in range(len(parent)):
        k = parent[j]
        if k >= 0 and upper[j] >= 1:
            up[j] += max(total[k], 0.0) * (1 - lower[k])
            if reduced[j] < 0:
                without = total[k] - reduced[j]
                down[j] = min(without * lower[k], without * upper[k]) - min(total[k] * lower[k], total[k] * upper[k])
    return bound, up, down


@kernel
def merge(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    width: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row t of the result is the weighted sum of `rows[edges[t] : edges[t + 1]]`."""
    most = 1
    for t in range(len(edges) - 1):
        length = 0
        for k in range(edges[t], edges[t + 1]):
            length += indptr[rows[k] + 1] - indptr[rows[k]]
        most += min(length, width)
    starts, index, value = np.zeros(len(edges), np.int64), np.empty(most, np.int32), np.empty(most)
    place, count = np.full(width, -1), 0
    for t in range(len(edges) - 1):
        for k in range(edges[t], edges[t + 1]):
            for entry in range(indptr[rows[k]], indptr[rows[k] + 1]):
                j = indices[entry]
                if place[j] < starts[t]:
                    place[j], index[count], value[count] = count, j, 0.0
                    count += 1
                value[place[j]] += weights[k] * values[entry]
        starts[t + 1] = count
    return starts, index[:count], value[:count]
