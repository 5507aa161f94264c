"""Every period's hub sets, with bounds on the flow that each covers. None of it depends on cost."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from spokewise import INF, Clock, kernel, spread
from spokewise_plugins.decomposers.cover_search.allocation import allocate_exactly
from spokewise_plugins.decomposers.cover_search.problem import HubChoices, alike
from spokewise_plugins.hubs.blocks.coverage import COLLECT, DISTRIBUTE, covers

BRIEF, ENDLESS = 500, 2**62
"""The nodes of an allocation search at the first try, and later."""


class Local(list[Any]):
    """What is kept from one solve to the next, and is too large to send to another process."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Local, ()


class SetBounds:
    """Starts from the multiple-allocation value of every set, which bounds the single-allocation one.

    Attributes:
        sets: for each period, one sorted row of hubs for each set. Periods with the same choices share the array.
        high: no allocation to the set covers more.
        low: what the best allocation known covers, or -1.
        used: that allocation, as positions in the set.
    """

    def __init__(self, choices: HubChoices, geometries: np.ndarray, flow: np.ndarray) -> None:
        self.choices, self.geometries, self.flow = choices, geometries, flow
        self.single = choices.covering.block.allocation is not None
        self.keys = [choices.key(t) for t in range(len(flow))]
        groups: dict[Any, list[int]] = {}
        for t, key in enumerate(self.keys):
            groups.setdefault(key, []).append(t)
        self.groups = list(groups.values())
        sets: dict[int, np.ndarray] = {}
        high: dict[int, np.ndarray] = {}
        self._waiting = []
        for periods in self.groups:
            rows = choices.sets(periods[0])
            table = np.zeros((len(periods), len(rows)))
            sets |= dict.fromkeys(periods, rows)
            high |= dict(zip(periods, table, strict=True))
            self._waiting.append((periods, table, np.zeros(len(rows), bool)))
        self.sets, self.high = ([found[t] for t in range(len(sets))] for found in (sets, high))
        self.low = [np.full(len(values), -1.0) for values in self.high] if self.single else self.high
        self.used: list[dict[int, np.ndarray]] = [{} for _ in self.sets]

    def serves(self, choices: HubChoices, geometries: np.ndarray, flow: np.ndarray) -> bool:
        """Whether these are the same sets, geometries and flow."""
        same = self.keys == [choices.key(t) for t in range(len(flow))] and alike(flow, self.flow)
        arrays = (self.choices.covering.existing, choices.covering.existing), (self.geometries, geometries)
        return same and all(np.array_equal(*pair) for pair in arrays)

    def fill(self, clock: Clock, workers: int) -> None:
        """Compute the multiple-allocation values. If the clock stops it, the next call goes on from there."""
        while self._waiting and self.flow.any():
            periods, table, done = self._waiting[-1]
            nodes = np.flatnonzero(self.choices.may[periods[0]])
            label = np.cumsum(self.choices.may[periods[0]]) - 1
            pairs = np.argwhere(self.flow[periods].any(0))
            words = len(pairs) // 64 + 1
            masks = np.zeros((len(nodes), len(nodes), words), np.int64)
            geometries = self.geometries.copy()
            for usable in self.choices.usable[periods[:1]] if self.single else ():
                geometries[:, COLLECT, ~usable] = geometries[:, DISTRIBUTE, ~usable.T] = INF
            spread(_mark, len(nodes), nodes, pairs, masks, geometries, workers=workers, clock=clock)
            amounts = np.zeros((len(periods), 64 * words))
            amounts[:, : len(pairs)] = self.flow[periods][:, pairs[:, 0], pairs[:, 1], pairs[:, 2]]
            by_byte = np.zeros((len(periods), 8 * words, 256))
            for bit in range(8):
                by_byte[:, :, 2**bit : 2 ** (bit + 1)] = by_byte[:, :, : 2**bit] + amounts[:, bit::8, None]
            tables = label, masks, by_byte, by_byte[:, :, 255].reshape(len(periods), words, 8).sum(2), table, done
            spread(_multiple, len(done), self.sets[periods[0]], *tables, workers=workers, clock=clock)
            self._waiting.pop()

    def tighten(self, t: int, picked: np.ndarray, floor: np.ndarray, effort: int, clock: Clock, workers: int) -> None:
        """Seek each picked set's single-allocation value, or a proof that it is at most the set's floor."""
        unknown = (self.low[t][picked] < self.high[t][picked]) & (self.high[t][picked] > floor)
        picked, floor = picked[unknown], floor[unknown]
        if not len(picked):
            return
        to, nodes = np.zeros((len(picked), self.flow.shape[2]), np.int16), np.array([effort])
        low, high = np.full(len(picked), -1.0), self.high[t][picked]
        data = self.choices.usable[t], self.flow[t], self.geometries
        work = allocate_exactly, len(picked), self.sets[t][picked], floor, nodes, to, low, high, *data
        try:
            if effort < ENDLESS:
                spread(*work, workers=workers, clock=clock)
                return
            with ThreadPoolExecutor(1) as pool:  # so that this thread can watch the clock
                running = pool.submit(spread, *work, workers=workers, clock=clock)
                try:
                    while not wait([running], 0.05).done:
                        clock.check()
                finally:
                    nodes[0] = 0
                running.result()
        finally:
            for k in np.flatnonzero((low > self.low[t][picked]) & ((high > floor) | (low >= high))):
                self.low[t][picked[k]], self.used[t][picked[k]] = low[k], to[k].copy()
            self.high[t][picked] = np.maximum(high, self.low[t][picked])

    def plan(self, picks: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The hubs of one set of each period, and the hub that each node uses, as `Covering.vector` takes them."""
        hubs = [sets[m].astype(np.int64) for sets, m in zip(self.sets, picks, strict=True)]
        return hubs, [hubs[t][self.used[t][m]] for t, m in enumerate(picks) if self.single]


def largest(amounts: np.ndarray, count: int) -> np.ndarray:
    """The positions of the largest amounts, in any order."""
    return np.argpartition(-amounts, count)[:count] if len(amounts) > count else np.arange(len(amounts))


@kernel
def _mark(
    first: int, last: int, nodes: np.ndarray, pairs: np.ndarray, masks: np.ndarray, geometries: np.ndarray
) -> None:
    """Set a bit of `masks[a, b]` for each (geometry, origin, destination) that the two hubs cover, in either order."""
    for a in range(first, last):
        for b in range(a + 1):
            k, l = nodes[a], nodes[b]
            for pair in range(len(pairs)):
                g, i, j = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
                either = covers(geometries, g, i, k, l, j) | covers(geometries, g, i, l, k, j)
                masks[a, b, pair >> 6] |= np.int64(either) << (pair & 63)
            for word in range(masks.shape[2]):
                masks[b, a, word] = masks[a, b, word]


@kernel
def _multiple(
    first: int,
    last: int,
    sets: np.ndarray,
    label: np.ndarray,
    masks: np.ndarray,
    by_byte: np.ndarray,
    by_word: np.ndarray,
    table: np.ndarray,
    done: np.ndarray,
) -> None:
    """Each set's covered flow in each period. What all but its first hub cover is kept from the set before."""
    p, words, periods = sets.shape[1], masks.shape[2], len(table)
    shared, bits, base, known = np.zeros(words, np.int64), np.zeros(words, np.int64), np.zeros(periods), -1
    for m in range(first, last):
        if done[m]:
            continue
        same = known >= 0
        for a in range(1, p):
            same = same and sets[m, a] == sets[known, a]
        known = m
        for start in range(0 if same else 1, -1, -1):  # first the other hubs, if they are new, then the first hub
            for word in range(words):
                bits[word] = 0
            for a in range(start, p if start else 1):
                for b in range(a, p):
                    row = masks[label[sets[m, a]], label[sets[m, b]]]
                    for word in range(words):
                        bits[word] |= row[word]
            for t in range(periods):
                total = 0.0 if start else base[t]
                for word in range(words):
                    new = bits[word] if start else bits[word] & ~shared[word]
                    if new == -1:
                        total += by_word[t, word]
                    elif new != 0:
                        part = 0.0
                        for byte in range(8):
                            part += by_byte[t, 8 * word + byte, (new >> (8 * byte)) & 255]
                        total += part
                if start:
                    base[t] = total
                else:
                    table[t, m] = total
            for word in range(words if start else 0):
                shared[word] = bits[word]
        done[m] = True
