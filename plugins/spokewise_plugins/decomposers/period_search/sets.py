"""Dynamic programmes over the sets of open hubs, and the depth-first search that they bound.

A set has one bit for each hub that the bounds leave free in its period, in the order of the hubs.
"""

from __future__ import annotations

import numpy as np

from spokewise import INF, kernel

ROUTES, OPENINGS, AHEAD = range(3)
"""A table holds for each period and set: the loss of holding it with the best routes through it, the loss of opening
just its free hubs, and the least of the first together with all later periods."""


class Sets:
    """The sets within bounds.

    Attributes:
        bit: the bit of each hub in each period, or 0 if it is not free.
        start: where each period's sets begin in a table.
    """

    def __init__(self, bounds: np.ndarray) -> None:
        free = bounds[0] < bounds[1]
        self.bounds, self.bit = bounds, np.where(free, 1 << np.maximum(free.cumsum(1) - 1, 0), 0)
        self.start = np.concatenate([[0], np.cumsum(1 << free.sum(1))])

    @staticmethod
    def count(bounds: np.ndarray) -> float:
        """How many sets there are over all periods."""
        return float((2.0 ** np.minimum((bounds[0] < bounds[1]).sum(1), 100)).sum())

    def solve(self, lease: np.ndarray, pairs: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The least loss of hubs and openings, by `lease`, and of routes; a design that has it; and the table."""
        table, hubs = np.zeros((3, self.start[-1])), self.bounds[0].copy()
        _fill(lease, pairs, self.bounds[0], self.bit, self.start, table)
        _look_ahead(lease[1], self.bounds[0], self.bit, self.start, table)
        return _follow(lease[1], self.bit, self.start, table, hubs), hubs, table


@kernel
def _fill(
    lease: np.ndarray, pairs: np.ndarray, must: np.ndarray, bit: np.ndarray, start: np.ndarray, table: np.ndarray
) -> None:
    """A set's best route either leaves out its highest hub, or joins that hub with one of the others."""
    periods, n = must.shape
    for t in range(periods):
        size, routes, opened = start[t + 1] - start[t], table[ROUTES, start[t] :], table[OPENINGS, start[t] :]
        best, joined = np.empty(size), np.empty(size)
        for k in range(n):
            routes[0] += lease[0, t, k] * must[t, k]
        for k in range(n):
            for i in range(bit[t, k]):
                routes[bit[t, k] + i], opened[bit[t, k] + i] = routes[i] + lease[0, t, k], opened[i] + lease[1, t, k]
        for s in range(len(pairs)):
            best[0] = INF
            for k in range(n):
                for l in range(k + 1 if must[t, k] else 0):
                    best[0] = min(best[0], pairs[s, t, k, l] if must[t, l] else INF)
            for k in range(n):
                if bit[t, k] == 0:
                    continue
                joined[0] = pairs[s, t, k, k]
                for l in range(n):
                    joined[0] = min(joined[0], pairs[s, t, k, l] if must[t, l] else INF)
                for l in range(k):
                    higher, loss = joined[bit[t, l] :], pairs[s, t, k, l]
                    for i in range(bit[t, l]):
                        higher[i] = min(joined[i], loss)
                higher = best[bit[t, k] :]
                for i in range(bit[t, k]):
                    higher[i] = min(best[i], joined[i])
            for i in range(size):
                routes[i] += best[i]


@kernel
def _look_ahead(opening: np.ndarray, must: np.ndarray, bit: np.ndarray, start: np.ndarray, table: np.ndarray) -> None:
    """Step back a period one hub at a time. Hubs that lose their bit go first, which keeps the array small."""
    periods, n = opening.shape
    wide = np.empty(n, np.int64)
    for t in range(periods - 1, -1, -1):
        values, shift = np.zeros(start[t + 1] - start[t]), 0.0
        if t + 1 < periods:
            values = table[AHEAD, start[t + 1] : start[t + 2]].copy()
            for k in range(n):
                wide[k] = 2 if bit[t + 1, k] else 1
            for turn in range(2 * n):
                k, stride = turn % n, 1
                old, new, price = wide[k], 2 if bit[t, k] else 1, opening[t + 1, k]
                if (new == 2) != (turn >= n):
                    continue
                if old == new == 1:
                    shift += price if must[t + 1, k] and not must[t, k] else 0.0
                    continue
                for l in range(k):
                    stride *= wide[l]
                moved = np.empty(len(values) // old * new)
                for high in range(len(values) // old // stride):
                    for low in range(stride):
                        off = on = values[high * old * stride + low]
                        if old == 2:
                            on = values[(2 * high + 1) * stride + low]
                        else:
                            off, on = (INF, on) if must[t + 1, k] else (off, INF)
                        at = high * new * stride + low
                        moved[at] = min(off, on if must[t, k] else on + price)
                        if new == 2:
                            moved[at + stride] = min(off, on)
                values, wide[k] = moved, new
        for i in range(len(values)):
            table[AHEAD, start[t] + i] = table[ROUTES, start[t] + i] + values[i] + shift


@kernel
def _follow(opening: np.ndarray, bit: np.ndarray, start: np.ndarray, table: np.ndarray, hubs: np.ndarray) -> float:
    """Add the best free hubs to those that must be open, and return the least loss."""
    least = INF
    for t in range(len(hubs)):
        before, forced, best, choice = 0, 0.0, INF, 0
        for k in range(hubs.shape[1]):
            if t and hubs[t - 1, k]:
                before |= bit[t, k]
            elif hubs[t, k]:
                forced += opening[t, k]
        for i in range(start[t + 1] - start[t]):
            loss = table[AHEAD, start[t] + i] + table[OPENINGS, start[t] + (i & ~before)]
            if loss < best:
                best, choice = loss, i
        least = least if t else best + forced
        for k in range(hubs.shape[1]):
            hubs[t, k] = hubs[t, k] or (choice & bit[t, k]) > 0
    return least


class DepthFirst:
    """Lists the tidy designs that every table leaves below a threshold, a batch at a time.

    Attributes:
        steps: the work so far.
        beyond: the least bound at which something was left out.
    """

    def __init__(self, sets: Sets, tables: np.ndarray, openings: np.ndarray, constants: np.ndarray) -> None:
        periods, n = sets.bit.shape
        self.sets, self.tables, self.openings, self.steps, self.beyond = sets, tables, openings, 0, INF
        self._behind = np.tile(constants, (periods + 1, 1))
        self._hubs, self._marks, self._depth = np.zeros((periods, n), bool), np.full((periods, 3), -1), 0
        self._found, self._bounds = np.empty((32, periods, n), bool), np.empty(32)

    @property
    def finished(self) -> bool:
        """Whether no design is left."""
        return self._depth < 0

    def next(self, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """Further designs and their bounds. There may be none, even if the search has not finished."""
        sets, state = self.sets, (self._behind, self._hubs, self._marks, self._found, self._bounds)
        self._depth, count, steps, beyond = _search(
            sets.bounds, sets.bit, sets.start, self.tables, self.openings, threshold, self._depth, *state
        )
        self.steps, self.beyond = self.steps + steps, min(self.beyond, beyond)
        return self._found[:count], self._bounds[:count]


NEXT, BEFORE, KEPT = range(3)
"""For each depth: the next set to try or -1 on arrival, the hubs that were open before, and those that must be now."""


@kernel
def _search(
    bounds: np.ndarray,
    bit: np.ndarray,
    start: np.ndarray,
    tables: np.ndarray,
    openings: np.ndarray,
    threshold: float,
    t: int,
    behind: np.ndarray,
    hubs: np.ndarray,
    marks: np.ndarray,
    found: np.ndarray,
    lows: np.ndarray,
) -> tuple[int, int, int, float]:
    (periods, n), count, steps, beyond = hubs.shape, 0, 0, INF
    while t >= 0 and count < len(found) and steps < 20_000_000:
        size, base = start[t + 1] - start[t], start[t]
        if marks[t, NEXT] < 0:
            before, kept, possible = 0, 0, True
            for k in range(n):
                if t and hubs[t - 1, k]:
                    before |= bit[t, k]
                    stays = not (bounds[2, t, k] or (t + 1 < periods and bounds[1, t + 1, k]))
                else:
                    stays = t > 1 and hubs[t - 2, k] and not bounds[2, t - 1, k]
                    for j in range(len(tables) if bounds[0, t, k] else 0):
                        behind[t, j] += openings[j, t, k]
                kept |= bit[t, k] if stays else 0
                possible = possible and (bounds[1, t, k] or not stays)
            marks[t, NEXT], marks[t, BEFORE], marks[t, KEPT] = kept if possible else size, before, kept
            steps += 4 * n + 2 * len(tables)
        i, before, kept, low = marks[t, NEXT], marks[t, BEFORE], marks[t, KEPT], -INF
        while i < size:
            low = -INF
            for j in range(len(tables)):
                steps += 1
                low = max(low, behind[t, j] + tables[j, OPENINGS, base + (i & ~before)] + tables[j, AHEAD, base + i])
                if low >= threshold:
                    break
            if low < threshold:
                break
            i, beyond = (i + 1) | kept, min(beyond, low)
        if i >= size:
            t -= 1
            continue
        marks[t, NEXT] = (i + 1) | kept
        for k in range(n):
            hubs[t, k] = bounds[0, t, k] or (i & bit[t, k]) > 0
        if t + 1 < periods:
            for j in range(len(tables)):
                behind[t + 1, j] = (
                    behind[t, j] + tables[j, OPENINGS, base + (i & ~before)] + tables[j, ROUTES, base + i]
                )
            t += 1
            marks[t, NEXT] = -1
        else:
            for when in range(periods):
                for k in range(n):
                    found[count, when, k] = hubs[when, k]
            lows[count] = low
            count += 1
    return t, count, steps, beyond
