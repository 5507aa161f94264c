"""Minimising an underestimator where the sets of hubs are too many to list: designs by descent, bounds by duality.

The Lagrangian relaxation prices out the linking rows, by which a route's hubs must be open, with a dual for each
scenario, period and hub. Every hub then plans its own leases, as a shortest path through three states.
"""

from __future__ import annotations

import numpy as np

from spokewise import INF, kernel
from spokewise_plugins.decomposers.period_search._compiled import lean
from spokewise_plugins.decomposers.period_search.problem import Data

SHUT, OPEN, PAUSED = range(3)
"""A hub that has just closed is paused, and must reopen at once. Only where it `rests` may it shut again."""


@lean
def _step(before: int, after: int, opening: float, keeping: float, must: bool, may: bool, rests: bool) -> float:
    """The cost of a period in the state `after`."""
    if after == OPEN:
        return (keeping if before == OPEN else keeping + opening) if may else INF
    if must or before == PAUSED:
        return INF
    return 0.0 if (after == SHUT) == (before == SHUT or rests) else INF


@lean
def _lease(
    opening: np.ndarray,
    keeping: np.ndarray,
    bounds: np.ndarray,
    k: int,
    hubs: np.ndarray,
    ahead: np.ndarray,
) -> float:
    """The least cost of hub k's leases, which are written to `hubs`. `ahead[t]` gets the cost from period t on.

    `bounds` holds the marks `lower`, `upper` and `rests`.
    """
    periods = len(opening)
    ahead[periods, SHUT], ahead[periods, OPEN], ahead[periods, PAUSED] = 0.0, 0.0, INF
    for t in range(periods - 1, -1, -1):
        stay = ahead[t + 1, OPEN] + keeping[t] if bounds[1, t, k] else INF
        shut, pause = (INF, INF) if bounds[0, t, k] else (ahead[t + 1, SHUT], ahead[t + 1, PAUSED])
        ahead[t, SHUT], ahead[t, PAUSED] = min(shut, stay + opening[t, k]), stay + opening[t, k]
        ahead[t, OPEN] = min(stay, shut if bounds[2, t, k] else pause)
    state = SHUT
    for t in range(periods):
        stay = ahead[t + 1, OPEN] + keeping[t] if bounds[1, t, k] else INF
        if ahead[t, state] == (stay if state == OPEN else stay + opening[t, k]):
            state = OPEN
        else:
            state = PAUSED if state == OPEN and not bounds[2, t, k] else SHUT
        hubs[t, k] = state == OPEN
    return ahead[0, SHUT]


@kernel
def _score_ranges(score: np.ndarray, link: np.ndarray, bounds: np.ndarray, hubs: np.ndarray, links: np.ndarray) -> None:
    count, periods, n = score.shape
    design, ahead, free = np.zeros((periods, n), np.bool_), np.empty((periods + 1, 3)), np.zeros(periods)
    signed = np.empty((periods, n))
    for s in range(count):
        for side in range(2):
            sign = 2.0 * side - 1.0
            for t in range(periods):
                for k in range(n):
                    signed[t, k] = sign * score[s, t, k]
            for k in range(n):
                hubs[side, s] += sign * _lease(signed, free, bounds, k, design, ahead)
        for t in range(periods):
            most, least = 0.0, INF
            for k in range(n):
                for l in range(n):
                    if bounds[1, t, k] and bounds[1, t, l] and link[s, t, k, l] >= 0:
                        most, least = max(most, link[s, t, k, l]), min(least, link[s, t, k, l])
            links[0, s] += most
            links[1, s] += least


def score_ranges(data: Data, bounds: np.ndarray) -> np.ndarray:
    """The most and the least that each scenario's openings can score, and the same for its links.

    Some are infinite if a period has no route, or a hub no tidy leases, within the bounds.
    """
    totals = np.zeros((2, 2, len(data.score)))
    _score_ranges(data.score, data.link, bounds, totals[0], totals[1])
    return totals


@lean
def _route_loss(
    cost: np.ndarray, link: np.ndarray, on_cost: np.ndarray, on_links: np.ndarray, s: int, t: int, k: int, l: int
) -> float:
    return on_cost[s] * cost[s, t, k, l] - on_links[s] * link[s, t, k, l] if link[s, t, k, l] >= 0 else INF


@kernel
def pair_losses(
    cost: np.ndarray, link: np.ndarray, scenarios: np.ndarray, on_cost: np.ndarray, on_links: np.ndarray
) -> np.ndarray:
    """The weighted cost less the weighted score of each pair of hubs, in its better order."""
    periods, n = cost.shape[1:3]
    pairs = np.empty((len(scenarios), periods, n, n))
    for i, s in enumerate(scenarios):
        for t in range(periods):
            for k in range(n):
                for l in range(k + 1):
                    there = _route_loss(cost, link, on_cost, on_links, s, t, k, l)
                    back = _route_loss(cost, link, on_cost, on_links, s, t, l, k)
                    pairs[i, t, k, l] = pairs[i, t, l, k] = min(there, back)
    return pairs


@kernel
def best_routes(
    cost: np.ndarray, link: np.ndarray, hubs: np.ndarray, on_cost: np.ndarray, on_links: np.ndarray
) -> np.ndarray:
    """The route of least weighted loss in each scenario and period, as `first · n + second`. Ties go to the safer."""
    count, periods, n = cost.shape[:3]
    routes = np.zeros((count, periods), np.int64)
    for s in range(count):
        for t in range(periods):
            best, safety = INF, 0.0
            for k in range(n):
                for l in range(n if hubs[t, k] else 0):
                    loss = _route_loss(cost, link, on_cost, on_links, s, t, k, l)
                    if hubs[t, l] and (loss < best or (loss == best and link[s, t, k, l] > safety)):
                        best, safety, routes[s, t] = loss, link[s, t, k, l], k * n + l
    return routes


@lean
def _best_pair(pairs: np.ndarray, duals: np.ndarray, usable: np.ndarray, without: int) -> tuple[float, int, int]:
    """The best pair of usable hubs at their duals. With `without` = n, no hub is left out."""
    best, first, second = INF, -1, -1
    for k in range(len(usable)):
        if usable[k] and k != without:
            low, mate = pairs[k, k], k
            for l in range(k):
                if pairs[k, l] + duals[l] < low and usable[l] and l != without:
                    low, mate = pairs[k, l] + duals[l], l
            if low + duals[k] < best:
                best, first, second = low + duals[k], k, mate
    return best, first, second


def descend(lease: np.ndarray, pairs: np.ndarray, bounds: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Coordinate descent: give each hub in turn its best leases, given the others, until none changes."""

    def filled(hubs: np.ndarray) -> np.ndarray:
        return (hubs | bounds[0] | ~hubs.any(1, keepdims=True)) & bounds[1]

    _descend(lease, pairs, bounds, hubs := filled(filled(start)))
    return filled(hubs)


@kernel
def _descend(lease: np.ndarray, pairs: np.ndarray, bounds: np.ndarray, hubs: np.ndarray) -> None:
    count, periods, n = pairs.shape[:3]
    best, ends = np.empty((count, periods)), np.empty((count, periods, 2), np.int64)
    keeping, ahead, free = np.empty(periods), np.empty((periods + 1, 3)), np.zeros(n)
    own, seen, quiet = bounds.copy(), hubs.copy(), 0
    for turn in range(20 * n):
        k = turn % n
        for t in range(periods):
            stale, keeping[t], own[0, t, k] = turn == 0, lease[0, t, k], bounds[0, t, k]
            for l in range(n):
                stale, seen[t, l] = stale or seen[t, l] != hubs[t, l], hubs[t, l]
            quiet = 0 if stale else quiet
            for s in range(count):
                if stale:
                    best[s, t], ends[s, t, 0], ends[s, t, 1] = _best_pair(pairs[s, t], free, hubs[t], n)
                without, within = best[s, t], pairs[s, t, k, k]
                if ends[s, t, 0] == k or ends[s, t, 1] == k:
                    without = _best_pair(pairs[s, t], free, hubs[t], k)[0]
                for l in range(n):
                    within = min(within, pairs[s, t, k, l] if hubs[t, l] else INF)
                if without < INF:
                    keeping[t] += min(within - without, 0.0)
                else:
                    own[0, t, k] = bounds[1, t, k]
        if quiet == n:
            break
        quiet += 1
        if _lease(lease[1], keeping, own, k, hubs, ahead) == INF:
            _lease(lease[1], keeping, bounds, k, hubs, ahead)


@kernel
def _keeping(lease: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """For each hub and period, what being open costs in the relaxation."""
    count, periods, n = duals.shape
    keeping = np.empty((n, periods))
    for t in range(periods):
        for k in range(n):
            keeping[k, t] = lease[0, t, k]
            for s in range(count):
                keeping[k, t] -= duals[s, t, k]
    return keeping


@kernel
def relaxed(
    lease: np.ndarray, pairs: np.ndarray, bounds: np.ndarray, duals: np.ndarray, hubs: np.ndarray, slope: np.ndarray
) -> float:
    """The bound under these duals. `hubs` gets the leases, and `slope` the subgradient."""
    count, periods, n = duals.shape
    total, opening, keeping, ahead = 0.0, lease[1], _keeping(lease, duals), np.empty((periods + 1, 3))
    for k in range(n):
        total += _lease(opening, keeping[k], bounds, k, hubs, ahead)
    for s in range(count):
        for t in range(periods):
            loss, first, second = _best_pair(pairs[s, t], duals[s, t], bounds[1, t], n)
            total += loss
            for k in range(n):
                slope[s, t, k] = (1.0 if k in (first, second) else 0.0) - (1.0 if hubs[t, k] else 0.0)
    return total


@kernel
def penalties(lease: np.ndarray, pairs: np.ndarray, bounds: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """How much the bound rises if a hub is closed in a period, and how much if it is open."""
    count, periods, n = duals.shape
    rise, hubs = np.zeros((2, periods, n)), np.zeros((periods, n), np.bool_)
    every, ahead, behind = _keeping(lease, duals), np.empty((periods + 1, 3)), np.empty((periods + 1, 3))
    for k in range(n):
        opening, keeping = lease[1], every[k]
        least = _lease(opening, keeping, bounds, k, hubs, ahead)
        behind[0, SHUT], behind[0, OPEN], behind[0, PAUSED] = 0.0, INF, INF
        for t in range(periods):
            rise[0, t, k] = rise[1, t, k] = INF
            for after in range(3):
                cost, side = INF, int(after == OPEN)
                for state in range(3):
                    step = _step(
                        state, after, opening[t, k], keeping[t], bounds[0, t, k], bounds[1, t, k], bounds[2, t, k]
                    )
                    cost = min(cost, behind[t, state] + step)
                behind[t + 1, after] = cost
                rise[side, t, k] = min(rise[side, t, k], cost + ahead[t + 1, after] - least)
    for s in range(count):
        for t in range(periods):
            loss, first, second = _best_pair(pairs[s, t], duals[s, t], bounds[1, t], n)
            for k in range(n):
                if k in (first, second):
                    rise[0, t, k] += _best_pair(pairs[s, t], duals[s, t], bounds[1, t], k)[0] - loss
    return rise


@kernel
def tighten_ranges(
    data: Data,
    lease: np.ndarray,
    on_cost: np.ndarray,
    on_links: np.ndarray,
    bounds: np.ndarray,
    duals: np.ndarray,
    gap: float,
    ranges: np.ndarray,
) -> None:
    """Narrow `score_ranges` to the solutions within `gap` of the bound. `duals` has a row for every scenario.

    This is optimisation-based bound tightening, by duality. If L is the relaxation's objective and X a total of scores,
    then `μ·X <= min L + gap − min (L − μ·X)` for every μ. A few of both signs are tried.
    """
    count, periods, n = duals.shape
    keeping, ahead, hubs = _keeping(lease, duals), np.empty((periods + 1, 3)), np.zeros((periods, n), np.bool_)
    tilted, weights, one = np.empty((periods, n)), on_links.copy(), np.zeros(1, np.int64)
    for s in range(count):
        for kind in range(2):
            least, first, one[0] = 0.0, gap / (ranges[kind, 0, s] - ranges[kind, 1, s]), s
            for step in range(9 if 0 < first < INF else 0):
                mu, total = first * 2.5 ** ((step + 1) // 2) * (-1.0) ** step if step else 0.0, 0.0
                if kind == 0:
                    for t in range(periods):
                        for k in range(n):
                            tilted[t, k] = lease[1, t, k] - mu * data.score[s, t, k]
                    for k in range(n):
                        total += _lease(tilted, keeping[k], bounds, k, hubs, ahead)
                else:
                    weights[s] = on_links[s] + mu
                    pairs = pair_losses(data.cost, data.link, one, on_cost, weights)
                    for t in range(periods):
                        total += _best_pair(pairs[0, t], duals[s, t], bounds[1, t], n)[0]
                if step == 0:
                    least = total
                elif mu > 0:
                    ranges[kind, 0, s] = min(ranges[kind, 0, s], (least + gap - total) / mu)
                else:
                    ranges[kind, 1, s] = max(ranges[kind, 1, s], (least + gap - total) / mu)
