"""The Pareto search: complete an archive of (cost, flow) plans, or find one of its ends.

A plan can enter the archive only by dominating one of its corner points, the local nadirs between neighbours. Each
round bounds the plans through every hub set, discards the sets whose optimistic bound reaches no corner, values the
most promising of the rest exactly, and joins the valued sets by dynamic programming with Pareto labels. The search ends
when every set that is left has been joined.
"""

from __future__ import annotations

from collections import Counter
from typing import Literal, TypeAlias

import numpy as np

from spokewise import INF, Clock, spread
from spokewise_plugins.decomposers.cover_search.archive import ParetoArchive, undominated
from spokewise_plugins.decomposers.cover_search.bounds import BRIEF, ENDLESS, largest
from spokewise_plugins.decomposers.cover_search.paths import Paths, extend, slacks

Aim: TypeAlias = Literal["front", "most flow", "least cost"]

BETTER = 1e-11
"""The share by which a plan must beat another to count. It is well above round-off, and well below any gap."""

MOST_SCORES, MOST_WEIGHTINGS, FIRST_BATCH, LARGEST_BATCH = 3e7, 16, 32, 100_000

WORTH = 400
"""Bounding this many sets by weighted sums takes about as long as valuing one. With more, the batch is valued first."""


class ParetoSearch:
    """Searches among the plans with `cost <= most` and `flow >= least`.

    Attributes:
        weightings, scores: no plan that is still sought has a higher score under any of these weightings.
    """

    def __init__(self, archive: ParetoArchive, aim: Aim, most: float, least: float) -> None:
        self.archive, self.bounds = archive, archive.bounds
        self.aim, self.most, self.least = aim, most, least
        self.weightings, self.scores = np.eye(2), np.array([self.bounds.flow.sum(), -archive.opening[0].min()])
        self.done, self._seeded, self._batch = False, False, FIRST_BATCH
        self._alive = [np.arange(len(sets), dtype=np.int32) for sets in self.bounds.sets]
        self._joined = [np.zeros(len(sets), bool) for sets in self.bounds.sets]
        self._tried = [np.zeros(len(sets), bool) for sets in self.bounds.sets]

    def run(self, clock: Clock, workers: int, counts: Counter[str]) -> None:
        """Go on until it is done, or until the clock raises Stopped. It may then be run again."""
        self._clock, self._workers = clock, workers
        if not self._seeded and len(self._corners()):
            self.bounds.fill(clock, workers)
            self.scores[0] = sum(high.max() for high in self.bounds.high)
            self._seed()
        while not self.done:
            clock.check()
            self.done = not len(self._corners()) or self._round(counts)
            counts["rounds"] += 1

    def _corners(self) -> np.ndarray:
        """The (cost, flow) that a plan must match or beat in both to be of use, leaving out those out of reach."""
        archive = self.archive
        within = (archive.cost <= self.most) & (archive.flow >= self.least)
        dearest = min(self.most, 2 * archive.costs.sum())
        cost = np.append(np.nextafter(archive.cost[within] * (1 - BETTER), -INF), dearest)
        flow = np.append(self.least, np.nextafter(archive.flow[within] * (1 + BETTER), INF))
        corners = np.column_stack([cost, flow])
        corners = {"front": corners, "most flow": corners[-1:], "least cost": corners[:1]}[self.aim]
        return corners[(_needs(corners, self.weightings) <= self.scores).all(1)]

    def _seed(self) -> None:
        """Begin with each period's best sets, and with the best at each cost to keep throughout."""
        bounds, picked = self.bounds, {}
        for periods in bounds.groups:
            opening, total = self.archive.opening[periods[0]], np.sum([bounds.high[t] for t in periods], 0)
            useful = np.flatnonzero(total >= total[opening.argmin()])
            useful = useful[opening[useful] <= opening[total.argmax()]]
            steady = useful[undominated(opening[useful], total[useful])]
            for t in periods:
                picked[t] = np.union1d(_spaced(steady, FIRST_BATCH), largest(bounds.high[t], 4))
                bounds.tighten(t, picked[t], np.full(len(picked[t]), -1.0), BRIEF, self._clock, self._workers)
        self._join([picked[t] for t in range(len(picked))], np.eye(2), seeding=True)
        self._seeded = True

    def _round(self, counts: Counter[str]) -> bool:
        """Discard sets, value some and join them. Say whether the search is over."""
        bounds, clock, workers = self.bounds, self._clock, self._workers
        spares, scores = self._discard(), None
        if 0 < min(map(len, spares)) <= max(map(len, spares)) <= WORTH * self._batch and self.archive.costs.any():
            spares, scores = self._discard_by_weightings(spares)
        if not all(map(len, spares)) or all(j[alive].all() for j, alive in zip(self._joined, self._alive, strict=True)):
            return True
        fresh = any(not tried[alive].all() for tried, alive in zip(self._tried, self._alive, strict=True))
        for t, (alive, spare) in enumerate(zip(self._alive, spares, strict=True)):
            waiting = np.flatnonzero(~(self._tried if fresh else self._joined)[t][alive])
            chosen = waiting[largest(spare[waiting], self._batch if fresh else max(4, len(waiting) // 4))]
            if scores and fresh and len(chosen) < len(waiting):  # and the best set under each weighting
                chosen = np.union1d(chosen, waiting[scores[t][waiting].argmax(0)])
            picked = alive[chosen]
            floor = bounds.high[t][picked] - spare[chosen] - 1e-13 * (bounds.flow.sum() or 1)
            bounds.tighten(t, picked, floor, BRIEF if fresh else ENDLESS, clock, workers)
            self._tried[t][picked] = True
            self._alive[t] = np.delete(alive, chosen[bounds.high[t][picked] <= floor])
            counts["sets"] += len(picked)
        self._batch = min(4 * self._batch, LARGEST_BATCH)
        if not all(map(len, self._alive)):
            return True
        ready = [alive[self._tried[t][alive] & (bounds.low[t][alive] >= 0)] for t, alive in enumerate(self._alive)]
        self._join(ready, self._choose_weightings(ready))
        for t, some in enumerate(ready):
            self._joined[t][some] = bounds.low[t][some] >= bounds.high[t][some]
        return all(joined[alive].all() for joined, alive in zip(self._joined, self._alive, strict=True))

    def _discard(self) -> list[np.ndarray]:
        """Discard the sets whose optimistic bounds reach no corner. Return the flow that each other has to spare."""
        corners, spares = self._corners(), []
        wanted = np.append(corners[:, 1], INF)
        for t, alive in enumerate(self._alive):
            self._clock.check()
            optimistic = self.archive.optimistic(t, self._alive)
            spare = np.max([flow - wanted[np.searchsorted(corners[:, 0], cost)] for cost, flow in optimistic], 0)
            self._alive[t] = alive[spare >= 0]
            spares.append(spare[spare >= 0])
        return spares

    def _discard_by_weightings(self, spares: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The same, by the best plan through each set under each weighting. Also return the scores of those plans."""
        weightings = self._choose_weightings(self._alive)
        scores = self._paths(self._alive, self.bounds.high, weightings).through()
        self.weightings, self.scores = weightings, scores[0].max(0)
        needs = _needs(self._corners(), weightings)
        for t, score in enumerate(scores):
            spare = np.empty(len(score))
            spread(slacks, len(score), score, needs, weightings[0], spare, workers=self._workers, clock=self._clock)
            kept = spare >= 0
            self._alive[t], spares[t], scores[t] = self._alive[t][kept], np.minimum(spare, spares[t])[kept], score[kept]
        return spares, scores

    def optimistic(self) -> np.ndarray:
        """The costs, and the flows, of points of which one dominates any plan that is still sought."""
        if not self._seeded:
            return np.array([[-self.scores[1]], [self.scores[0]]])
        return np.concatenate(self.archive.optimistic(0, self._alive), 1)

    def _choose_weightings(self, picked: list[np.ndarray]) -> np.ndarray:
        """Flow alone, cost alone, and as many slopes of the archive and around it as there is memory for."""
        count = int(np.clip(MOST_SCORES // (1 + sum(map(len, picked))), 3, MOST_WEIGHTINGS)) - 2
        slopes = self.archive.slopes()
        if not self.archive.costs.any() or not self.bounds.flow.any():
            slopes = np.empty(0)
        elif len(slopes) < count:
            usual = self.bounds.flow.sum() / self.archive.costs.max()
            ends = (slopes[-1] / 4, slopes[0] * 4) if len(slopes) else (usual / 1e3, usual * 10)
            slopes = np.append(slopes, np.geomspace(*ends, count - len(slopes) + 2)[1:-1])
        else:
            slopes = slopes[((np.arange(count) + 0.5) * len(slopes) / count).astype(int)]
        return np.array([[1.0, 0.0, *np.ones(len(slopes))], [0.0, 1.0, *slopes]])

    def _paths(self, picked: list[np.ndarray], flows: list[np.ndarray], weightings: np.ndarray) -> Paths:
        sets, own = ([table[t][some] for t, some in enumerate(picked)] for table in (self.bounds.sets, flows))
        return Paths(sets, own, self.archive.costs, weightings, self._clock, self._workers)

    def _join(self, picked: list[np.ndarray], weightings: np.ndarray, seeding: bool = False) -> None:
        """Add the plans over these sets that reach a corner. While seeding, add their whole front."""
        if not all(map(len, picked)):
            return
        paths = self._paths(picked, self.bounds.low, weightings)
        later, needs = (
            dict(paths.backward()),
            np.full((1, 2), -1e300) if seeding else _needs(self._corners(), weightings),
        )
        old = np.flatnonzero(self.bounds.choices.covering.existing).astype(np.int16)[None]
        owner, cost, flow, picks = np.zeros(1, np.int64), np.zeros(1), np.zeros(1), np.zeros((1, 0), np.int64)
        for t, (new, gain) in enumerate(zip(paths.sets, paths.flows, strict=True)):
            pieces, step, costs = [], 1 + 2_000_000 // len(cost), self.archive.costs[:, t].copy()
            for first in range(0, len(new), step):
                self._clock.check()
                some = slice(first, first + step)
                at, *rest = extend(
                    old, owner, cost, flow, new[some], gain[some], costs, later[t][some], needs, weightings
                )
                pieces.append((at + first, *rest))
            owner, parent, cost = (np.concatenate(side) for side in zip(*pieces, strict=True))
            if not len(owner):
                return
            old, flow, picks = new, flow[parent] + gain[owner], np.column_stack([picks[parent], picked[t][owner]])
        self.archive.add(cost, flow, picks)


def _needs(corners: np.ndarray, weightings: np.ndarray) -> np.ndarray:
    """The score of each corner under each weighting."""
    return np.outer(corners[:, 1], weightings[0]) - np.outer(corners[:, 0], weightings[1])


def _spaced(items: np.ndarray, count: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).astype(int)]
