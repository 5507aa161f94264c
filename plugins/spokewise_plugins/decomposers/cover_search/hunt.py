"""The search for plans that beat those known.

A plan can do so only by reaching a corner of the known staircase of cost and flow. Each round bounds the plans
through every hub set, drops the sets that reach no corner, values the most promising of the rest exactly, and joins
the valued sets by dynamic programming with Pareto labels. The search ends when every set that is left has been joined.
"""

from __future__ import annotations

from collections import Counter
from typing import Literal, TypeAlias

import numpy as np

from spokewise import INF, Clock, spread
from spokewise_plugins.decomposers.cover_search.paths import Paths, extend, slacks
from spokewise_plugins.decomposers.cover_search.staircase import Staircase, steps_of
from spokewise_plugins.decomposers.cover_search.values import BRIEF, ENDLESS

Aim: TypeAlias = Literal["front", "most flow", "least cost"]

BETTER = 1e-11
"""The share by which a plan must beat another to count. It is well above round-off, and well below any gap."""

MOST_SCORES, MOST_LINES, FIRST_BATCH, LARGEST_BATCH = 3e7, 16, 32, 100_000

WORTH = 400
"""Bounding this many sets by lines takes about as long as valuing one, so with more the batch is valued first."""


class Hunt:
    """Completes a staircase, or finds one of its ends, among the plans with `cost <= most` and `flow >= least`.

    Attributes:
        lines, scores: no plan that is still sought has a higher score on any of these lines.
    """

    def __init__(self, known: Staircase, aim: Aim, most: float, least: float) -> None:
        self.known, self.values, self.aim, self.most, self.least = known, known.values, aim, most, least
        self.lines, self.scores = np.eye(2), np.array([self.values.flow.sum(), -known.opening[0].min()])
        self.done, self._seeded, self._batch = False, False, FIRST_BATCH
        self._alive = [np.arange(len(sets), dtype=np.int32) for sets in self.values.sets]
        self._joined = [np.zeros(len(sets), bool) for sets in self.values.sets]
        self._tried = [np.zeros(len(sets), bool) for sets in self.values.sets]

    def run(self, clock: Clock, workers: int, counts: Counter[str]) -> None:
        """Go on until it is done, or until the clock raises Stopped. It may then be run again."""
        self._clock, self._workers = clock, workers
        if not self._seeded and len(self._corners()):
            self.values.fill(clock, workers)
            self.scores[0] = sum(high.max() for high in self.values.high)
            self._seed()
        while not self.done:
            clock.check()
            self.done = not len(self._corners()) or self._round(counts)
            counts["rounds"] += 1

    def _corners(self) -> np.ndarray:
        """The (cost, flow) that a plan must match or beat in both to be of use, leaving out those out of reach."""
        known = self.known
        within = (known.cost <= self.most) & (known.flow >= self.least)
        dearest = min(self.most, 2 * known.costs.sum())
        cost = np.append(np.nextafter(known.cost[within] * (1 - BETTER), -INF), dearest)
        flow = np.append(self.least, np.nextafter(known.flow[within] * (1 + BETTER), INF))
        corners = np.column_stack([cost, flow])
        corners = {"front": corners, "most flow": corners[-1:], "least cost": corners[:1]}[self.aim]
        return corners[(_needs(corners, self.lines) <= self.scores).all(1)]

    def _seed(self) -> None:
        """Begin with each period's best sets, and with the best at each cost to keep throughout."""
        values, picked = self.values, {}
        for periods in values.groups:
            opening, total = self.known.opening[periods[0]], np.sum([values.high[t] for t in periods], 0)
            useful = np.flatnonzero(total >= total[opening.argmin()])
            useful = useful[opening[useful] <= opening[total.argmax()]]
            steady = useful[steps_of(opening[useful], total[useful])]
            for t in periods:
                picked[t] = np.union1d(_spaced(steady, FIRST_BATCH), _largest(values.high[t], 4))
                values.tighten(t, picked[t], np.full(len(picked[t]), -1.0), BRIEF, self._clock, self._workers)
        self._join([picked[t] for t in range(len(picked))], np.eye(2), seeding=True)
        self._seeded = True

    def _round(self, counts: Counter[str]) -> bool:
        """Drop sets, value some and join them. Say whether the search is over."""
        values, clock, workers = self.values, self._clock, self._workers
        rooms, scores = self._sift(), None
        if 0 < min(map(len, rooms)) <= max(map(len, rooms)) <= WORTH * self._batch and self.known.costs.any():
            rooms, scores = self._sift_by_lines(rooms)
        if not all(map(len, rooms)) or all(j[alive].all() for j, alive in zip(self._joined, self._alive, strict=True)):
            return True
        fresh = any(not tried[alive].all() for tried, alive in zip(self._tried, self._alive, strict=True))
        for t, (alive, room) in enumerate(zip(self._alive, rooms, strict=True)):
            waiting = np.flatnonzero(~(self._tried if fresh else self._joined)[t][alive])
            chosen = waiting[_largest(room[waiting], self._batch if fresh else max(4, len(waiting) // 4))]
            if scores and fresh and len(chosen) < len(waiting):  # and what is best on each line, wherever its corner is
                chosen = np.union1d(chosen, waiting[scores[t][waiting].argmax(0)])
            picked = alive[chosen]
            floor = values.high[t][picked] - room[chosen] - 1e-13 * (values.flow.sum() or 1)
            values.tighten(t, picked, floor, BRIEF if fresh else ENDLESS, clock, workers)
            self._tried[t][picked] = True
            self._alive[t] = np.delete(alive, chosen[values.high[t][picked] <= floor])
            counts["sets"] += len(picked)
        self._batch = min(4 * self._batch, LARGEST_BATCH)
        if not all(map(len, self._alive)):
            return True
        ready = [alive[self._tried[t][alive] & (values.low[t][alive] >= 0)] for t, alive in enumerate(self._alive)]
        self._join(ready, self._choose_lines(ready))
        for t, some in enumerate(ready):
            self._joined[t][some] = values.low[t][some] >= values.high[t][some]
        return all(joined[alive].all() for joined, alive in zip(self._joined, self._alive, strict=True))

    def _sift(self) -> list[np.ndarray]:
        """Drop the sets whose hopes reach no corner. Return how much flow each of the others has to spare."""
        corners, rooms = self._corners(), []
        wanted = np.append(corners[:, 1], INF)
        for t, alive in enumerate(self._alive):
            self._clock.check()
            hopes = self.known.hopes(t, self._alive)
            room = np.max([flow - wanted[np.searchsorted(corners[:, 0], cost)] for cost, flow in hopes], 0)
            self._alive[t] = alive[room >= 0]
            rooms.append(room[room >= 0])
        return rooms

    def _sift_by_lines(self, rooms: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The same, by the best plan through each set on each line. Also return the scores of those plans."""
        lines = self._choose_lines(self._alive)
        scores = self._paths(self._alive, self.values.high, lines).through()
        self.lines, self.scores = lines, scores[0].max(0)
        needs = _needs(self._corners(), lines)
        for t, score in enumerate(scores):
            room = np.empty(len(score))
            spread(slacks, len(score), score, needs, lines[0], room, workers=self._workers, clock=self._clock)
            kept = room >= 0
            self._alive[t], rooms[t], scores[t] = self._alive[t][kept], np.minimum(room, rooms[t])[kept], score[kept]
        return rooms, scores

    def hopes(self) -> np.ndarray:
        """The costs, and the flows, of points of which one dominates any plan that is still sought."""
        if not self._seeded:
            return np.array([[-self.scores[1]], [self.scores[0]]])
        return np.concatenate(self.known.hopes(0, self._alive), 1)

    def _choose_lines(self, picked: list[np.ndarray]) -> np.ndarray:
        """Flow alone, cost alone, and as many slopes of the known front and around it as there is memory for."""
        count = int(np.clip(MOST_SCORES // (1 + sum(map(len, picked))), 3, MOST_LINES)) - 2
        slopes = self.known.slopes()
        if not self.known.costs.any() or not self.values.flow.any():
            slopes = np.empty(0)
        elif len(slopes) < count:
            usual = self.values.flow.sum() / self.known.costs.max()
            ends = (slopes[-1] / 4, slopes[0] * 4) if len(slopes) else (usual / 1e3, usual * 10)
            slopes = np.append(slopes, np.geomspace(*ends, count - len(slopes) + 2)[1:-1])
        else:
            slopes = slopes[((np.arange(count) + 0.5) * len(slopes) / count).astype(int)]
        return np.array([[1.0, 0.0, *np.ones(len(slopes))], [0.0, 1.0, *slopes]])

    def _paths(self, picked: list[np.ndarray], flows: list[np.ndarray], lines: np.ndarray) -> Paths:
        sets, own = ([table[t][some] for t, some in enumerate(picked)] for table in (self.values.sets, flows))
        return Paths(sets, own, self.known.costs, lines, self._clock, self._workers)

    def _join(self, picked: list[np.ndarray], lines: np.ndarray, seeding: bool = False) -> None:
        """Add the plans over these sets that reach a corner. While seeding, add their whole front."""
        if not all(map(len, picked)):
            return
        paths = self._paths(picked, self.values.low, lines)
        later, needs = dict(paths.backward()), np.full((1, 2), -1e300) if seeding else _needs(self._corners(), lines)
        old, owner, cost, flow = np.zeros((1, 0), np.int16), np.zeros(1, np.int64), np.zeros(1), np.zeros(1)
        picks = np.zeros((1, 0), np.int64)
        for t, (new, gain) in enumerate(zip(paths.sets, paths.flows, strict=True)):
            pieces, step, costs = [], 1 + 2_000_000 // len(cost), self.known.costs[:, t].copy()
            for first in range(0, len(new), step):
                self._clock.check()
                some = slice(first, first + step)
                at, *rest = extend(old, owner, cost, flow, new[some], gain[some], costs, later[t][some], needs, lines)
                pieces.append((at + first, *rest))
            owner, parent, cost = (np.concatenate(side) for side in zip(*pieces, strict=True))
            if not len(owner):
                return
            old, flow, picks = new, flow[parent] + gain[owner], np.column_stack([picks[parent], picked[t][owner]])
        self.known.add(cost, flow, picks)


def _needs(corners: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The score of each corner on each line."""
    return np.outer(corners[:, 1], lines[0]) - np.outer(corners[:, 0], lines[1])


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    return np.argpartition(-values, count)[:count] if len(values) > count else np.arange(len(values))


def _spaced(items: np.ndarray, count: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).astype(int)]
