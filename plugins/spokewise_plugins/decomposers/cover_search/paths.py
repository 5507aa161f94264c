"""Dynamic programmes over the periods, whose states are hub sets: for weighted sums, and with Pareto labels.

A plan's score under a weighting is `on_flow · flow − on_cost · cost`. Several weightings are carried at once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from spokewise import INF, Clock, kernel, spread
from spokewise_plugins.decomposers.cover_search.archive import first_cost
from spokewise_plugins.decomposers.cover_search.problem import step_work


@attrs.frozen(eq=False)
class Paths:
    """Plans that take one of `sets[t]` in each period, where it covers `flows[t]`.

    Attributes:
        costs: of opening and of closing, by period and node.
        weightings: the weights on flow, and those on cost.
    """

    sets: Sequence[np.ndarray]
    flows: Sequence[np.ndarray]
    costs: np.ndarray
    weightings: np.ndarray
    clock: Clock
    workers: int

    def backward(self) -> Iterator[tuple[int, np.ndarray]]:
        """From the last period to the first: the best score of the later periods, for each set and weighting."""
        score = np.zeros((len(self.sets[-1]), self.weightings.shape[1]))
        yield len(self.sets) - 1, score
        for t in range(len(self.sets) - 1, 0, -1):
            score = self._step(t, t - 1, score + np.outer(self.flows[t], self.weightings[0]), *self.costs[:, t])
            yield t - 1, score

    def through(self) -> list[np.ndarray]:
        """For each period, set and weighting, the best score of a whole plan."""
        scores = [np.outer(-first_cost(self.costs, self.sets[0]), self.weightings[1])]
        for t in range(len(self.sets)):
            scores += [self._step(t - 1, t, scores[-1], *self.costs[::-1, t])] if t else []
            scores[t] += np.outer(self.flows[t], self.weightings[0])
        for t, later in self.backward():
            scores[t] += later
        return scores

    def _step(self, s: int, t: int, score: np.ndarray, leave: np.ndarray, enter: np.ndarray) -> np.ndarray:
        """Carry scores from the sets of period s to those of t, paying for each hub that leaves or enters."""
        old, new, prices, n = self.sets[s], self.sets[t], self.weightings[1], len(leave)
        best, options = np.full((len(new), len(prices)), -INF), {"workers": self.workers, "clock": self.clock}
        if not (leave.any() or enter.any()):
            return best.clip(score.max(0))
        uses = np.bincount(old.ravel(), minlength=n) + np.bincount(new.ravel(), minlength=n)
        common = uses == len(old) + len(new)
        moving = (uses > 0) & ~common
        p, q, nodes = old.shape[1] - int(common.sum()), new.shape[1] - int(common.sum()), int(moving.sum())
        by_pairs, by_subsets = step_work(len(old), len(new), p, q, nodes)
        if by_pairs <= by_subsets:
            spread(_by_pairs, len(new), old, new, leave, enter, prices, score, best, **options)  # type: ignore[arg-type]
            return best
        sizes = range(min(p, q) + 1)
        ranks = np.array([[math.comb(k, size) for size in sizes] for k in range(nodes + 1)])
        slots, count = np.zeros(ranks[-1].sum(), np.int32), np.ones(1, np.int64)
        table = np.empty((1 + min(len(slots), len(old) * 2**p), len(prices)))
        shared = np.where(moving, np.cumsum(moving) - 1, -1), ranks, slots, count, table, prices
        spread(_by_subsets, len(old), True, old, p, leave, score, *shared, workers=1, clock=self.clock)
        spread(_by_subsets, len(new), False, new, q, enter, best, *shared, **options)  # type: ignore[arg-type]
        return best


@kernel
def _move(old: np.ndarray, new: np.ndarray, leave: np.ndarray, enter: np.ndarray) -> float:
    """The cost of going from one sorted set to another."""
    a, b, cost = 0, 0, 0.0
    while a < len(old) or b < len(new):
        if b == len(new) or (a < len(old) and old[a] < new[b]):
            cost += leave[old[a]]
            a += 1
        elif a == len(old) or new[b] < old[a]:
            cost += enter[new[b]]
            b += 1
        else:
            a, b = a + 1, b + 1
    return cost


@kernel
def _by_pairs(
    first: int,
    last: int,
    old: np.ndarray,
    new: np.ndarray,
    leave: np.ndarray,
    enter: np.ndarray,
    prices: np.ndarray,
    score: np.ndarray,
    best: np.ndarray,
) -> None:
    for m in range(first, last):
        for source in range(len(old)):
            cost = _move(old[source], new[m], leave, enter)
            for k in range(len(prices)):
                best[m, k] = max(best[m, k], score[source, k] - prices[k] * cost)


@kernel
def _by_subsets(
    first: int,
    last: int,
    push: bool,
    sets: np.ndarray,
    p: int,
    costs: np.ndarray,
    score: np.ndarray,
    label: np.ndarray,
    ranks: np.ndarray,
    slots: np.ndarray,
    count: np.ndarray,
    table: np.ndarray,
    prices: np.ndarray,
) -> None:
    """Push each set's score to the subsets that it could keep, paying for its other hubs, or pull the best back.

    As no cost is negative, the best subset for two sets is their intersection. A subset is found by its rank in the
    combinatorial number system, and gets a row of `table` when it is first pushed to.
    """
    every, most = (1 << p) - 1, ranks.shape[1] - 1
    size, rank, cost = np.zeros(every + 1, np.int64), np.zeros(every + 1, np.int64), np.zeros(every + 1)
    for m in range(first, last):
        bit = 1
        for hub in sets[m]:
            if label[hub] >= 0:
                for mask in range(bit):
                    kept = size[bit + mask] = size[mask] + 1
                    cost[bit + mask] = cost[mask] + costs[hub]
                    if kept <= most:
                        rank[bit + mask] = rank[mask] + ranks[label[hub], kept] + ranks[-1, kept - 1]
                bit *= 2
        for mask in range(every + 1):
            if size[mask] <= most:
                slot, paid = slots[rank[mask]], cost[every ^ mask]
                if push and slot == 0:
                    slot = slots[rank[mask]] = count[0]
                    count[0] += 1
                    for k in range(len(prices)):
                        table[slot, k] = score[m, k] - prices[k] * paid
                elif push:
                    for k in range(len(prices)):
                        table[slot, k] = max(table[slot, k], score[m, k] - prices[k] * paid)
                elif slot != 0:
                    for k in range(len(prices)):
                        score[m, k] = max(score[m, k], table[slot, k] - prices[k] * paid)


@kernel
def _slack(score: np.ndarray, needs: np.ndarray, on_flow: np.ndarray) -> float:
    """The most flow that scores can lose and still meet one row of `needs` in full. Below 0, they meet none."""
    best = -1.0
    for corner in range(len(needs)):
        slack = INF
        for k in range(len(score)):
            over = score[k] - needs[corner, k]
            if over < 0 or on_flow[k] > 0:
                slack = min(slack, over)
                if slack < 0 or slack <= best:
                    break
        best = max(best, slack) if slack >= 0 else best
    return best


@kernel
def slacks(first: int, last: int, scores: np.ndarray, needs: np.ndarray, on_flow: np.ndarray, out: np.ndarray) -> None:
    """The slack of each row of scores. A weight on flow is 1 or 0."""
    for m in range(first, last):
        out[m] = _slack(scores[m], needs, on_flow)


@kernel
def extend(
    old: np.ndarray,
    owner: np.ndarray,
    cost: np.ndarray,
    flow: np.ndarray,
    new: np.ndarray,
    gain: np.ndarray,
    costs: np.ndarray,
    later: np.ndarray,
    needs: np.ndarray,
    weightings: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Extend labels, which end in the sets `old[owner]`, to each new set.

    A new label is kept if no other at its set dominates it, and if the `later` scores could take it to a corner.
    Returns for each its set, its parent and its cost.
    """
    count, most = 0, len(new) * len(cost)
    at, parent, paid = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    score = np.empty(weightings.shape[1])
    for m in range(len(new)):
        start, end, source, move = count, count, -1, 0.0  # labels start to end are undominated, by rising cost
        for label in range(len(cost)):
            if owner[label] != source:
                source = owner[label]
                move = _move(old[source], new[m], costs[1], costs[0])
            total, low, high = cost[label] + move, start, end
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if paid[middle] <= total else (low, middle)
            if low > start and flow[parent[low - 1]] >= flow[label]:
                continue
            while high < end and flow[parent[high]] <= flow[label]:
                high += 1
            shift = low + 1 - high
            for step in range(end - high if shift else 0):
                k = end - 1 - step if shift > 0 else high + step
                parent[k + shift], paid[k + shift] = parent[k], paid[k]
            parent[low], paid[low], end = label, total, end + shift
        for label in range(start, end):
            for k in range(len(score)):
                score[k] = (
                    weightings[0, k] * (flow[parent[label]] + gain[m]) - weightings[1, k] * paid[label] + later[m, k]
                )
            if _slack(score, needs, weightings[0]) >= 0:
                at[count], parent[count], paid[count] = m, parent[label], paid[label]
                count += 1
    return at[:count].copy(), parent[:count].copy(), paid[:count].copy()
