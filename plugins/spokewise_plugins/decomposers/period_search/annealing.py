"""Simulated annealing, whose move switches one hub over a run of periods."""

from __future__ import annotations

import numpy as np

from spokewise import INF, Clock, kernel
from spokewise_plugins.decomposers.period_search._compiled import lean
from spokewise_plugins.decomposers.period_search.problem import Data, combine


@lean
def _loss(data: Data, totals: np.ndarray, penalties: np.ndarray, values: np.ndarray, weights: np.ndarray) -> float:
    """The loss at the totals A, B, C and the rows, end to end, with a penalty for breaking each cap, row and limit."""
    count, penalty = len(values), 0.0
    for s in range(count):
        a, b = data.hub_threshold[s] - totals[s], data.link_threshold[s] - totals[count + s]
        risk = (a * b - totals[s] * totals[count + s] if data.printed else max(a, 0.0) * max(b, 0.0)) / data.sigma[s]
        values[s] = data.risks.slope[s] * risk + data.risks.offset[s]
        penalty += penalties[s] * max(risk - data.cap[s], 0.0)
    for r in range(len(data.sides)):
        penalty += penalties[count + r] * max(totals[3 * count + r] - data.sides[r], 0.0)
    cost, risk = combine(data.costs, totals[2 * count : 3 * count], weights), combine(data.risks, values, weights)
    penalty += penalties[-2] * max(cost - data.most_cost, 0.0) + penalties[-1] * max(risk - data.most_risk, 0.0)
    return data.on_cost * cost + data.on_risk * risk + penalty


@lean
def _reroute(
    data: Data, order: np.ndarray, hubs: np.ndarray, t: int, switched: int, rank: np.ndarray, totals: np.ndarray
) -> bool:
    """Give each scenario the first route in its order whose hubs are open, after one hub has switched."""
    count = len(data.cap)
    for s in range(count):
        old = rank[t, s]
        new = 0 if hubs[t, switched] else old
        while not (hubs[t, order[t, s, new, 0]] and hubs[t, order[t, s, new, 1]]):
            new += 1
            if new == order.shape[2]:
                return False
        if data.removed and data.link[s, t, order[t, s, new, 0], order[t, s, new, 1]] < 0:
            return False
        if new != old:
            rank[t, s] = new
            for sign, i in ((-1.0, old), (1.0, new)):
                totals[count + s] += sign * data.link[s, t, order[t, s, i, 0], order[t, s, i, 1]]
                totals[2 * count + s] += sign * data.cost[s, t, order[t, s, i, 0], order[t, s, i, 1]]
    return True


@lean
def _count_leases(data: Data, hubs: np.ndarray, k: int, first: int, last: int, sign: float, totals: np.ndarray) -> None:
    for t in range(first, min(last + 1, len(hubs))):
        opens = hubs[t, k] and (t == 0 or not hubs[t - 1, k])
        for r in range(len(data.sides) * hubs[t, k]):
            totals[3 * len(data.cap) + r] += sign * (data.rows[r, 0, t, k] + opens * data.rows[r, 1, t, k])
        if opens:
            for s in range(len(data.cap)):
                totals[s] += sign * data.score[s, t, k]
                totals[2 * len(data.cap) + s] += sign * data.costs.slope[s] * data.opening[t, k]


@kernel
def _anneal(
    data: Data,
    order: np.ndarray,
    free: np.ndarray,
    penalties: np.ndarray,
    draws: np.ndarray,
    allowed: np.ndarray,
    hubs: np.ndarray,
    best: np.ndarray,
    lowest: float,
) -> float:
    count, periods, n = data.score.shape
    rank, totals = np.zeros((periods, count), np.int64), np.zeros(3 * count + len(data.sides))
    values, weights = np.empty(count), np.empty(count)
    for t in range(periods):
        for s in range(count):
            totals[count + s] += data.link[s, t, order[t, s, 0, 0], order[t, s, 0, 1]]
            totals[2 * count + s] += data.cost[s, t, order[t, s, 0, 0], order[t, s, 0, 1]]
            totals[2 * count + s] += 0.0 if t else data.costs.offset[s]
        _reroute(data, order, hubs, t, n - 1, rank, totals)
    for k in range(n):
        _count_leases(data, hubs, k, 0, periods, 1.0, totals)
    loss = _loss(data, totals, penalties, values, weights)
    trial, ranks, flipped = totals.copy(), rank.copy(), np.zeros(periods, np.bool_)
    for step in range(len(allowed)):
        k, first = int(draws[step, 0] * n), int(draws[step, 1] * periods)
        last = min(periods, first + 1 + int(-2.0 * np.log(1.0 - draws[step, 2])))
        inverts, goal, feasible = draws[step, 3] < 0.6, not hubs[first, k], True
        if not free[first, k]:
            continue
        for i in range(len(totals)):
            trial[i] = totals[i]
        _count_leases(data, hubs, k, first, last, -1.0, trial)
        for t in range(first, last):
            flipped[t] = free[t, k] and (inverts or hubs[t, k] != goal)
            if flipped[t]:
                hubs[t, k] = not hubs[t, k]
                for s in range(count):
                    ranks[t, s] = rank[t, s]
                feasible = _reroute(data, order, hubs, t, k, rank, trial) and feasible
        _count_leases(data, hubs, k, first, last, 1.0, trial)
        moved = _loss(data, trial, penalties, values, weights) if feasible else INF
        if moved <= loss + allowed[step]:
            loss, totals, trial = moved, trial, totals
            if loss < lowest:
                lowest = loss
                for t in range(periods):
                    for l in range(n):
                        best[t, l] = hubs[t, l]
            continue
        for t in range(first, last):
            if flipped[t]:
                hubs[t, k] = not hubs[t, k]
                for s in range(count):
                    rank[t, s] = ranks[t, s]
    return lowest


class Annealing:
    """Judges a design by its true loss under routes that weigh cost against safety at fixed rates."""

    def __init__(
        self, data: Data, free: np.ndarray, on_cost: np.ndarray, on_links: np.ndarray, penalties: np.ndarray
    ) -> None:
        count, periods, n = data.score.shape
        losses = on_cost[:, None, None, None] * data.cost - on_links[:, None, None, None] * data.link
        losses[data.link < 0] = INF
        order = losses.reshape(count, periods, -1).argsort(2).swapaxes(0, 1).astype(np.int32)
        self.order = np.ascontiguousarray(np.stack([order // n, order % n], -1), np.int16)
        self.data, self.free, self.penalties = data, free, penalties

    def run(
        self, hubs: np.ndarray, temperature: float, steps: int, rng: np.random.Generator, clock: Clock
    ) -> np.ndarray:
        """The best design on the way from `hubs`, as the temperature falls to a hundredth or the time runs out."""
        hubs, best, lowest = hubs.copy(), hubs.copy(), INF
        batch = max(100, 1_000_000 // len(self.data.cap) // 2)
        for done in range(0, steps, batch):
            if clock.expired:
                break
            at = np.arange(done, min(done + batch, steps))
            draws = rng.random((len(at), 4))
            allowed = temperature * 0.01 ** (at / steps) * rng.exponential(size=len(at))
            lowest = _anneal(self.data, self.order, self.free, self.penalties, draws, allowed, hubs, best, lowest)
        return best
