"""Better designs by switching one hub over a run of periods, with worse ones accepted less and less often."""

from __future__ import annotations

import numpy as np

from spokewise import INF, Clock, kernel
from spokewise_plugins.decomposers.period_search._compiled import inner
from spokewise_plugins.decomposers.period_search.trade import Data


@inner
def _loss(data: Data, totals: np.ndarray, fines: np.ndarray) -> float:
    """The loss at the totals A, B and C, end to end, with a fine for breaking each cap and limit."""
    count = len(data.slope)
    total, fine, cost = -INF if data.worst else 0.0, 0.0, totals[2 * count]
    for s in range(count):
        a, b = data.hub_threshold[s] - totals[s], data.link_threshold[s] - totals[count + s]
        risk = (a * b - totals[s] * totals[count + s] if data.printed else max(a, 0.0) * max(b, 0.0)) / data.sigma[s]
        total = max(total, data.slope[s] * risk + data.offset[s]) if data.worst else total + data.slope[s] * risk
        fine += fines[s] * max(risk - data.cap[s], 0.0)
    fine += fines[count] * max(cost - data.most_cost, 0.0) + fines[count + 1] * max(total - data.most_risk, 0.0)
    return data.on_cost * cost + data.on_risk * total + fine


@inner
def _reroute(
    data: Data, order: np.ndarray, hubs: np.ndarray, t: int, switched: int, rank: np.ndarray, totals: np.ndarray
) -> bool:
    """Give each scenario the first route in its order whose hubs are open, after one hub has switched."""
    count = len(data.slope)
    for s in range(count):
        old = rank[t, s]
        new = 0 if hubs[t, switched] else old
        while not (hubs[t, order[t, s, new, 0]] and hubs[t, order[t, s, new, 1]]):
            new += 1
            if new == order.shape[2]:
                return False
        if new != old:
            rank[t, s] = new
            for sign, i in ((-1.0, old), (1.0, new)):
                totals[count + s] += sign * data.link[s, t, order[t, s, i, 0], order[t, s, i, 1]]
                totals[2 * count] += sign * data.cost[s, t, order[t, s, i, 0], order[t, s, i, 1]]
    return True


@inner
def _count_openings(
    data: Data, hubs: np.ndarray, k: int, first: int, last: int, sign: float, totals: np.ndarray
) -> None:
    for t in range(first, min(last + 1, len(hubs))):
        if hubs[t, k] and (t == 0 or not hubs[t - 1, k]):
            totals[-1] += sign * data.opening[t, k]
            for s in range(len(data.slope)):
                totals[s] += sign * data.score[s, t, k]


@kernel
def _anneal(
    data: Data,
    order: np.ndarray,
    free: np.ndarray,
    fines: np.ndarray,
    draws: np.ndarray,
    heat: np.ndarray,
    hubs: np.ndarray,
    best: np.ndarray,
    lowest: float,
) -> float:
    count, periods, n = data.score.shape
    rank, totals = np.zeros((periods, count), np.int64), np.zeros(2 * count + 1)
    for t in range(periods):
        for s in range(count):
            totals[count + s] += data.link[s, t, order[t, s, 0, 0], order[t, s, 0, 1]]
            totals[-1] += data.cost[s, t, order[t, s, 0, 0], order[t, s, 0, 1]]
        _reroute(data, order, hubs, t, n - 1, rank, totals)
    for k in range(n):
        _count_openings(data, hubs, k, 0, periods, 1.0, totals)
    loss, trial, ranks, flipped = _loss(data, totals, fines), totals.copy(), rank.copy(), np.zeros(periods, np.bool_)
    for step in range(len(heat)):
        k, first = int(draws[step, 0] * n), int(draws[step, 1] * periods)
        last = min(periods, first + 1 + int(-2.0 * np.log(1.0 - draws[step, 2])))
        inverts, goal, feasible = draws[step, 3] < 0.6, not hubs[first, k], True
        if not free[first, k]:
            continue
        for i in range(len(totals)):
            trial[i] = totals[i]
        _count_openings(data, hubs, k, first, last, -1.0, trial)
        for t in range(first, last):
            flipped[t] = free[t, k] and (inverts or hubs[t, k] != goal)
            if flipped[t]:
                hubs[t, k] = not hubs[t, k]
                for s in range(count):
                    ranks[t, s] = rank[t, s]
                feasible = _reroute(data, order, hubs, t, k, rank, trial) and feasible
        _count_openings(data, hubs, k, first, last, 1.0, trial)
        moved = _loss(data, trial, fines) if feasible else INF
        if moved <= loss + heat[step]:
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

    def __init__(self, data: Data, free: np.ndarray, on_cost: float, on_links: np.ndarray, fines: np.ndarray) -> None:
        count, periods, n = data.score.shape
        losses = on_cost * data.cost - on_links[:, None, None, None] * data.link
        order = losses.reshape(count, periods, -1).argsort(2).swapaxes(0, 1).astype(np.int32)
        self.order = np.ascontiguousarray(np.stack([order // n, order % n], -1), np.int16)
        self.data, self.free, self.fines = data, free, fines

    def run(self, hubs: np.ndarray, heat: float, steps: int, rng: np.random.Generator, clock: Clock) -> np.ndarray:
        """The best design on the way from `hubs`, as the heat falls to a hundredth or the time runs out."""
        hubs, best, lowest = hubs.copy(), hubs.copy(), INF
        batch = max(100, 1_000_000 // len(self.data.slope) // 2)
        for done in range(0, steps, batch):
            if clock.expired:
                break
            at = np.arange(done, min(done + batch, steps))
            draws, allowed = rng.random((len(at), 4)), heat * 0.01 ** (at / steps) * rng.exponential(size=len(at))
            lowest = _anneal(self.data, self.order, self.free, self.fines, draws, allowed, hubs, best, lowest)
        return best
