"""The best routes for a design. Each scenario's periods merge into a Pareto list of cost against safety.

The merge is that of Nemhauser and Ullmann. One entry of each list is then chosen, in a way that suits the measures.
Lists longer than `width` are thinned. The routes are then feasible, but may not be the best.
"""

from __future__ import annotations

import numpy as np

from spokewise import INF, kernel
from spokewise_plugins.decomposers.period_search._compiled import inner, lean
from spokewise_plugins.decomposers.period_search.problem import Data, combine
from spokewise_plugins.hubs.blocks.shipments import MET

COST, GAIN, PARENT, OPTION = range(4)
"""The columns of a list. Cost and gain both rise along it. An entry is an entry of the list before, plus an option."""


@inner
def _extend(entries: np.ndarray, options: np.ndarray, budget: float, need: float) -> np.ndarray:
    """The undominated sums of an entry and an option that cost at most `budget` and gain at least `need`."""
    kept, count = np.empty((0, 4)), 0
    for o in range(len(options)):
        merged, size, i, j, last = np.empty((count + len(entries), 4)), 0, 0, 0, -INF
        while i < count or j < len(entries):
            cost, gain, parent, option = INF, 0.0, float(j), float(o)
            if j < len(entries):
                cost, gain = entries[j, COST] + options[o, COST], entries[j, GAIN] + options[o, GAIN]
            if i < count and (kept[i, COST] < cost or (kept[i, COST] == cost and kept[i, GAIN] >= gain)):
                cost, gain, parent, option = kept[i, COST], kept[i, GAIN], kept[i, PARENT], kept[i, OPTION]
                i += 1
            else:
                j += 1
            if cost > budget:
                break
            if gain > last and gain >= need:
                merged[size, COST], merged[size, GAIN] = cost, gain
                merged[size, PARENT], merged[size, OPTION] = parent, option
                size, last = size + 1, gain
        kept, count = merged, size
    return kept[:count]


@inner
def _thin(entries: np.ndarray, width: int) -> np.ndarray:
    """Keep the corners of the convex hull, and others evenly spread."""
    hull, top = np.empty(len(entries), np.int64), 0
    for i in range(len(entries)):
        while top > 1:
            a, b = entries[hull[top - 2]], entries[hull[top - 1]]
            if (b[GAIN] - a[GAIN]) * (entries[i, COST] - a[COST]) > (entries[i, GAIN] - a[GAIN]) * (b[COST] - a[COST]):
                break
            top -= 1
        hull[top] = i
        top += 1
    stride, size, corner = 2 * len(entries) // width, 0, 0
    for i in range(len(entries)):
        if i == hull[corner] or i % stride == 0:
            corner += i == hull[corner]
            for column in range(4):
                entries[size, column] = entries[i, column]
            size += 1
    return entries[:size]


@inner
def _merge(stages: list[np.ndarray], budget: float, need: float, width: int, state: np.ndarray) -> list[np.ndarray]:
    """The list before and after each stage's options are added. Thinning sets `state[0]`."""
    ahead = np.zeros(len(stages) + 1)
    for t in range(len(stages) - 1, -1, -1):
        ahead[t] = ahead[t + 1] + stages[t][-1, GAIN]
    lists = [np.zeros((1, 4))]
    for t in range(len(stages)):
        entries = _extend(lists[t], stages[t], budget, need - ahead[t + 1])
        if len(entries) > width:
            entries, state[0] = _thin(entries, width), 1
        lists.append(entries)
    return lists


@inner
def _trace(lists: list[np.ndarray], entry: int, picks: np.ndarray) -> None:
    """The option of each stage that an entry of the last list is made of."""
    for t in range(len(lists) - 1, 0, -1):
        picks[t - 1] = int(lists[t][entry, OPTION])
        entry = int(lists[t][entry, PARENT])


@lean
def _cheapest(
    data: Data, hubs: np.ndarray, s: int, t: int, rate: float, above: float
) -> tuple[float, float, int, float]:
    """Cost, gain and number of the cheapest route that gains more than `above`, and the most that any gains."""
    n, cost, gain, route, most = hubs.shape[1], INF, -INF, -1, -INF
    for k in range(n):
        if hubs[t, k]:
            factor = rate - data.cross[s, t, k] / data.sigma[s] if t == 0 or not hubs[t - 1, k] else rate
            for l in range(n):
                if hubs[t, l] and data.link[s, t, k, l] >= 0:
                    c, g = data.cost[s, t, k, l], factor * data.link[s, t, k, l]
                    most = max(most, g)
                    if g > above and (c < cost or (c == cost and g > gain)):
                        cost, gain, route = c, g, k * n + l
    return cost, gain, route, most


@inner
def _options(data: Data, hubs: np.ndarray, s: int, rate: float) -> list[np.ndarray]:
    """Each period's undominated routes, with their cost above the cheapest."""
    stages, found = [], np.empty((hubs.shape[1] ** 2, 4))
    for t in range(len(hubs)):
        count, least, gain, most = 0, INF, -INF, INF
        while gain < most:
            cost, gain, route, most = _cheapest(data, hubs, s, t, rate, gain)
            least = min(least, cost)
            found[count, COST], found[count, GAIN], found[count, OPTION] = cost - least, gain, route
            count += 1
        stages.append(found[:count].copy())
    return stages


@lean
def _risk(data: Data, s: int, left: float) -> float:
    if data.printed:
        return left
    return left if left * data.sigma[s] > MET * data.hub_threshold[s] * data.link_threshold[s] else 0.0


@inner
def _choices(data: Data, s: int, lists: list[np.ndarray], full: float, most: float) -> np.ndarray:
    """A scenario's last list with minus the risk as its gain, without entries above `most` or after risk reaches 0."""
    entries, size = lists[-1].copy(), 0
    for i in range(len(entries)):
        risk = _risk(data, s, full - entries[i, GAIN])
        if risk <= most and (size == 0 or -risk > entries[size - 1, GAIN]):
            entries[size, COST], entries[size, GAIN], entries[size, PARENT] = entries[i, COST], -risk, i
            size += 1
    return entries[:size]


@kernel
def price(data: Data, hubs: np.ndarray, cutoff: float, width: int, routes: np.ndarray) -> tuple[float, bool]:
    """The least loss of a design, or inf unless that is below `cutoff`, and whether a list was thinned.

    With a finite loss, `routes` gets `first · n + second` for each scenario and period.
    """
    count, periods, n = data.score.shape
    full, rate, risk, most = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    costs, safest, weights = data.costs.offset.copy(), np.empty(count), np.empty(count)
    slope, offset, lowest = data.risks.slope, data.risks.offset, np.empty(count)
    for s in range(count):  # at a design, risk = full - rate · the links' scores, but for clipping and the cross term
        short = data.hub_threshold[s]
        for t in range(periods):
            for k in range(n):
                if hubs[t, k] and (t == 0 or not hubs[t - 1, k]):
                    short -= data.score[s, t, k]
                    costs[s] += data.costs.slope[s] * data.opening[t, k]
        if not data.printed and short <= MET * data.hub_threshold[s]:
            short = 0.0
        rate[s] = (data.hub_threshold[s] if data.printed else short) / data.sigma[s]
        full[s] = short * data.link_threshold[s] / data.sigma[s]
        low, high = 0.0, 0.0
        for t in range(periods):
            cost, gain, routes[s, t], top = _cheapest(data, hubs, s, t, rate[s], -INF)
            if routes[s, t] < 0:
                return INF, False
            costs[s], low, high = costs[s] + cost, low + gain, high + top
        risk[s], safest[s] = _risk(data, s, full[s] - low), _risk(data, s, full[s] - high)
        lowest[s] = slope[s] * safest[s] + offset[s]
        if safest[s] > data.cap[s]:
            return INF, False
    spent, least = combine(data.costs, costs, weights), combine(data.risks, lowest, weights)
    margin = cutoff - data.constant - data.on_cost * spent - data.on_risk * least
    if spent > data.most_cost or least > data.most_risk or not margin > 0:
        return INF, False
    budget = min(data.most_cost - spent, margin if data.on_cost else INF) if data.costs.summed else INF
    rise = min(data.most_risk - least, margin if data.on_risk else INF)
    for s in range(count):
        most[s] = data.cap[s]
        if slope[s] and (data.risks.summed or data.risks.worst):
            top = safest[s] + rise / slope[s] if data.risks.summed else (least + rise - offset[s]) / slope[s]
            most[s] = min(most[s], max(top, safest[s]))

    # Under a worst case only the scenarios that can be the worst need a list.
    state, picks, chosen = np.zeros(1), np.zeros(periods, np.int64), np.zeros(count, np.int64)
    fronts, histories, options = [], [], []
    for s in range(count):
        stages, lists, front = [np.zeros((1, 4))], [np.zeros((1, 4))], np.zeros((1, 4))
        front[0, GAIN] = -risk[s]
        counts = slope[s] > 0 and (not data.risks.worst or slope[s] * risk[s] + offset[s] > least)
        if risk[s] > safest[s] and (counts or risk[s] > most[s]):
            stages = _options(data, hubs, s, rate[s])
            slack = 2 * MET * max(abs(full[s]), data.hub_threshold[s] * data.link_threshold[s] / data.sigma[s])
            lists = _merge(stages, budget, full[s] - most[s] - slack, width, state)
            front = _choices(data, s, lists, full[s], min(data.cap[s], most[s] + slack))
            if len(front) == 0:
                return INF, state[0] > 0
        fronts.append(front)
        histories.append(lists)
        options.append(stages)
    if data.costs.summed and data.risks.summed:
        loss = _share(data, fronts, spent, budget, width, state, chosen)
    elif data.risks.worst:
        loss = _sweep(data, fronts, costs, chosen)
    else:
        loss = _branch(data, fronts, costs, cutoff, width, state, chosen)
    if not loss < cutoff:
        return INF, state[0] > 0
    for s in range(count):
        if len(histories[s]) > 1:
            _trace(histories[s], int(fronts[s][chosen[s], PARENT]), picks)
            for t in range(periods):
                routes[s, t] = int(options[s][t][picks[t], OPTION])
    return loss, state[0] > 0


@inner
def _sweep(data: Data, fronts: list[np.ndarray], costs: np.ndarray, chosen: np.ndarray) -> float:
    """Under the worst risk: lower it one entry at a time, and keep the best stop."""
    at, risks, weights, best = np.zeros(len(fronts), np.int64), np.empty(len(fronts)), np.empty(len(fronts)), INF
    for s in range(len(fronts)):
        costs[s] += fronts[s][0, COST]
        risks[s] = data.risks.offset[s] - data.risks.slope[s] * fronts[s][0, GAIN] if data.risks.cap[s] else -INF
    while True:
        spent, worst = combine(data.costs, costs, weights), 0
        for s in range(len(fronts)):
            worst = s if risks[s] > risks[worst] else worst
        loss = data.constant + data.on_cost * spent + data.on_risk * risks[worst]
        if loss < best and spent <= data.most_cost:
            best = loss
            for s in range(len(fronts)):
                chosen[s] = at[s]
        front, step = fronts[worst], at[worst] + 1
        if step == len(front) or spent > data.most_cost:
            break
        costs[worst] += front[step, COST] - front[step - 1, COST]
        at[worst], risks[worst] = step, data.risks.offset[worst] - data.risks.slope[worst] * front[step, GAIN]
    return best


@inner
def _measures(
    data: Data, fronts: list[np.ndarray], costs: np.ndarray, cheap: np.ndarray, safe: np.ndarray, out: np.ndarray
) -> tuple[float, float]:
    """C at the entries `cheap` and R at the entries `safe`. `out` gets the values of both, then the weights of both."""
    for s in range(len(fronts)):
        out[0, s] = costs[s] + fronts[s][cheap[s], COST]
        out[1, s] = data.risks.offset[s] - data.risks.slope[s] * fronts[s][safe[s], GAIN]
    return combine(data.costs, out[0], out[2]), combine(data.risks, out[1], out[3])


@inner
def _branch(
    data: Data,
    fronts: list[np.ndarray],
    costs: np.ndarray,
    best: float,
    most: int,
    state: np.ndarray,
    chosen: np.ndarray,
) -> float:
    """Under any measures: branch and bound on a range of each list, for `most` nodes. Giving up sets `state[0]`.

    The measures' tangents at a node's ideal point let each scenario choose alone, which gives a bound and a solution.
    The scenario whose choice is furthest from its ideal, by that solution's weights, has its range split there.
    """
    count, stack = len(fronts), [np.zeros((2, len(fronts)), np.int64)]
    ideal, found, pick = np.empty((4, count)), np.empty((4, count)), np.empty(count, np.int64)
    for s in range(count):
        stack[0][1, s] = len(fronts[s]) - 1
    for _ in range(10 * most):
        if not len(stack):
            return best
        ends = stack.pop()
        least_cost, least_risk = _measures(data, fronts, costs, ends[0], ends[1], ideal)
        bound = data.constant + data.on_cost * least_cost + data.on_risk * least_risk
        for s in range(count):
            front, low, high, rise = fronts[s], ends[0, s], ends[1, s], INF
            on_cost, on_risk = data.on_cost * ideal[2, s], data.on_risk * ideal[3, s] * data.risks.slope[s]
            for e in range(low, high + 1):
                own = on_cost * (front[e, COST] - front[low, COST]) + on_risk * (front[high, GAIN] - front[e, GAIN])
                if own < rise or (own == rise and 2 * e <= low + high):
                    rise, pick[s] = own, e
            bound += rise
        if not bound < best or least_cost > data.most_cost or least_risk > data.most_risk:
            continue
        cost, risk = _measures(data, fronts, costs, pick, pick, found)
        on_cost, on_risk = 1.0 * (cost > data.most_cost), 1.0 * (risk > data.most_risk)
        if not (on_cost or on_risk):
            on_cost, on_risk = data.on_cost, data.on_risk
            loss = data.constant + on_cost * cost + on_risk * risk
            if loss < best:
                best = loss
                for s in range(count):
                    chosen[s] = pick[s]
            if loss <= bound + 1e-13 * (abs(data.constant) + abs(cost) * on_cost + abs(risk) * on_risk):
                continue
        furthest, s, side = 0.0, 0, 0
        for k in range(2 * count):
            away = (on_risk if k % 2 else on_cost) * found[2 + k % 2, k // 2]
            away *= found[k % 2, k // 2] - ideal[k % 2, k // 2]
            if away > furthest:
                furthest, s, side = away, k // 2, k % 2
        if furthest > 0:
            other = ends.copy()
            ends[1, s], other[0, s] = pick[s] - 1 + side, pick[s] + side
            stack.append(ends if side else other)
            stack.append(other if side else ends)
    state[0] = 1
    return best


@inner
def _share(
    data: Data, fronts: list[np.ndarray], spent: float, budget: float, width: int, state: np.ndarray, chosen: np.ndarray
) -> float:
    """Under two sums each scenario chooses alone, unless that breaks a limit. Then their lists merge too."""
    cost, risk = spent, 0.0
    for s in range(len(fronts)):
        front, best = fronts[s], INF
        for i in range(len(front)):
            front[i, GAIN] *= data.risks.slope[s]
            loss = data.on_cost * front[i, COST] - data.on_risk * front[i, GAIN]
            if loss < best:
                best, chosen[s] = loss, i
        cost, risk = cost + front[chosen[s], COST], risk - front[chosen[s], GAIN]
    if cost <= data.most_cost and risk <= data.most_risk:
        return data.constant + data.on_cost * cost + data.on_risk * risk
    lists, best = _merge(fronts, budget, -data.most_risk, width, state), INF
    for i in range(len(lists[-1])):
        loss = data.constant + data.on_cost * (spent + lists[-1][i, COST]) - data.on_risk * lists[-1][i, GAIN]
        if loss < best:
            best = loss
            _trace(lists, i, chosen)
    return best
