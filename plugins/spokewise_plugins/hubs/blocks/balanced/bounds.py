"""Bounds on one set of hubs without an LP, by the volume algorithm on the Lagrangian dual of its routing.

Any shares within the budget, and any antisymmetric t with |t| ≤ penalty, give a bound: the cost of the cheapest routes
on the grown arcs, with the inflow dual Σ_l t[k, l] at the first hub k. The best such bound is the set's cost. The
diagonal of t holds the duals of any capacities.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spokewise import kernel
from spokewise.ascent import BEST, PACE, SLOWEST, absorb, begin, propose

if TYPE_CHECKING:
    from spokewise_plugins.hubs.blocks.balanced import Balanced


class SetBounds:
    """Bounds one set after another. Each starts from the multipliers that the earlier ones left.

    Attributes:
        worst: the share of each arc.
        between: t, for each two nodes.
    """

    def __init__(self, block: Balanced) -> None:
        flow, legs = block.flow, block.legs
        self.worst, self.between = np.zeros(flow.shape), np.zeros(flow.shape)
        reach = legs.factors[0] ** 2 * flow.sum(1), legs.factors[2] ** 2 * flow.sum(0)
        extra = np.zeros((3, *flow.shape)) if legs.extra is None else legs.extra
        arrays = flow, extra, legs.distance, block.growth, *reach, block.limits
        self._data = *arrays, *legs.factors, float(block.penalty), block.gamma

    def bound(self, hubs: np.ndarray, target: float, steps: int) -> float:
        """A bound on the block's output. The ascent ends early once it reaches `target`, which may be inf."""
        return _ascend(hubs, float(target), steps, self.worst, self.between, *self._data)


@kernel
def _ascend(
    hubs: np.ndarray,
    target: float,
    steps: int,
    worst: np.ndarray,
    between: np.ndarray,
    flow: np.ndarray,
    extra: np.ndarray,
    distance: np.ndarray,
    growth: np.ndarray,
    sent: np.ndarray,
    received: np.ndarray,
    capacity: np.ndarray,
    collection: float,
    transfer: float,
    distribution: float,
    penalty: float,
    gamma: float,
) -> float:
    """The multipliers are the shares of the arcs from hubs, those of the arcs from other nodes to hubs, and t."""
    n, p = len(flow), len(hubs)
    arcs, size, total = 2 * p * n, 2 * p * n + p * p, 1e-300
    place, into = np.full(n, -1), np.empty((n, p), np.int64)
    point, scale, lower, upper = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    length, grows = np.zeros(arcs), np.zeros(arcs)
    for i in range(n):
        for j in range(n):
            total += flow[i, j]
    for k in range(p):
        place[hubs[k]] = k
    for k in range(p):
        for i in range(n):
            into[i, k] = (p + k) * n + i if place[i] < 0 else place[i] * n + hubs[k]
            for a, tail, head in ((k * n + i, hubs[k], i), (into[i, k], i, hubs[k])):
                reach = (sent[tail] if place[head] >= 0 else 0.0) + (received[head] if place[tail] >= 0 else 0.0)
                if place[tail] >= 0 and place[head] >= 0:
                    reach += transfer * transfer * total / p
                length[a], grows[a] = distance[tail, head], growth[tail, head]
                if grows[a] * reach > 0:
                    point[a], upper[a], scale[a] = worst[tail, head], 1.0, 1 / (grows[a] ** 2 * reach)
        for l in range(k):
            a = arcs + k * p + l
            point[a], lower[a], upper[a], scale[a] = between[hubs[k], hubs[l]], -penalty, penalty, 0.16 / total
        if capacity[hubs[k]] < total:
            a = arcs + k * p + k
            point[a], upper[a], scale[a] = between[hubs[k], hubs[k]], 1e300, 1.0 / total
    centre, gradient, direction = point.copy(), np.zeros(size), np.zeros(size)
    _spend(point, centre, direction, scale, upper, arcs, 0.0, 0.0, gamma)
    state, level = begin(0.4, 0.15, 5.0), 0.0
    now, inflow, dual = np.zeros(arcs), np.zeros(p), np.zeros(p)
    for _ in range(steps):
        for a in range(arcs):
            now[a] = length[a] + grows[a] * point[a]
        for k in range(p):
            dual[k] = point[arcs + k * p + k]
            for l in range(k):
                dual[k] += point[arcs + k * p + l]
                dual[l] -= point[arcs + k * p + l]
        value = _route(hubs, into, now, dual, flow, extra, collection, transfer, distribution, gradient, inflow)
        for a in range(arcs):
            gradient[a] = gradient[a] * grows[a] - level
        for k in range(p):
            held = min(capacity[hubs[k]], total)
            value -= point[arcs + k * p + k] * held
            gradient[arcs + k * p + k] = inflow[k] - held
            for l in range(k):
                gradient[arcs + k * p + l] = inflow[k] - inflow[l]
        absorb(state, value, gradient, point, centre, direction)
        if state[BEST] >= target or state[PACE] <= SLOWEST:
            break
        aim = min(target, 1.1 * abs(state[BEST])) + 0.01 * abs(state[BEST])
        step = propose(state, aim, centre, direction, scale, lower, upper, point)
        if step == 0:
            break
        rise = _spend(point, centre, direction, scale, upper, arcs, step, -level * step, gamma) / step
        level += rise
        for a in range(arcs):
            direction[a] -= rise
    for k in range(p):
        for i in range(n):
            worst[hubs[k], i], worst[i, hubs[k]] = centre[k * n + i], centre[into[i, k]]
        between[hubs[k], hubs[k]] = centre[arcs + k * p + k]
        for l in range(k):
            between[hubs[k], hubs[l]], between[hubs[l], hubs[k]] = centre[arcs + k * p + l], -centre[arcs + k * p + l]
    return state[BEST]


@kernel(fastmath=True)
def _route(
    hubs: np.ndarray,
    into: np.ndarray,
    length: np.ndarray,
    dual: np.ndarray,
    flow: np.ndarray,
    extra: np.ndarray,
    collection: float,
    transfer: float,
    distribution: float,
    load: np.ndarray,
    inflow: np.ndarray,
) -> float:
    """The cost of the cheapest routes. It writes each arc's load and each hub's inflow."""
    n, p = into.shape
    onward, second, carried = np.full((p, n), 1e300), np.zeros((p, n), np.int64), np.zeros((p, n))
    leave = np.empty(n)
    for l in range(p):
        for j in range(n):
            leave[j] = distribution * length[l * n + j] + extra[2, hubs[l], j]
        for k in range(p):
            _lower(onward[k], second[k], transfer * length[k * n + hubs[l]] + extra[1, hubs[k], hubs[l]], leave, l)
        inflow[l] = 0.0
    for a in range(2 * p * n):
        load[a] = 0.0
    value, least, first = 0.0, np.empty(n), np.zeros(n, np.int64)
    for i in range(n):
        for j in range(n):
            least[j], first[j] = 1e300, 0
        for k in range(p):
            _lower(least, first, collection * length[into[i, k]] + extra[0, i, hubs[k]] + dual[k], onward[k], k)
        for j in range(n):
            value += flow[i, j] * least[j]
            carried[first[j], j] += flow[i, j]
            load[into[i, first[j]]] += collection * flow[i, j]
    for k in range(p):
        for j in range(n):
            inflow[k] += carried[k, j]
            load[k * n + hubs[second[k, j]]] += transfer * carried[k, j]
            load[second[k, j] * n + j] += distribution * carried[k, j]
    return value


@kernel(fastmath=True, inline="always")
def _lower(least: np.ndarray, choice: np.ndarray, start: float, rest: np.ndarray, hub: int) -> None:
    for j in range(len(least)):
        cost = start + rest[j]
        choice[j] = max(choice[j], hub if cost < least[j] else 0)  # hubs come in order, and this is no masked store
        least[j] = min(least[j], cost)


@kernel(fastmath=True)
def _spend(
    point: np.ndarray,
    centre: np.ndarray,
    direction: np.ndarray,
    scale: np.ndarray,
    upper: np.ndarray,
    arcs: int,
    step: float,
    low: float,
    gamma: float,
) -> float:
    """Project a step onto the budget: hold every share back by the least amount, from `low` up, that makes them fit."""
    back, high, floor = max(low, 0.0), 1e300, low
    spent = 0.0
    for attempt in range(40):
        spent = slope = 0.0
        for a in range(arcs):
            share = centre[a] + scale[a] * (step * direction[a] - back)
            slope += scale[a] if (share > 0) & (share < upper[a]) else 0.0
            point[a] = min(max(share, 0.0), upper[a])
            spent += point[a]
        if abs(spent - gamma) <= 1e-7 * gamma or (spent <= gamma and back == floor) or attempt == 39:
            break
        low, high = (back, high) if spent > gamma else (low, back)
        guess = back + (spent - gamma) / slope if slope > 0 else 1e300 if spent > gamma else -1e300
        if guess <= floor and low == floor and back != floor and attempt < 3:
            back = floor
        elif low < guess < high:
            back = guess
        else:
            if high == 1e300:
                high = back
                for a in range(arcs):
                    high = max(high, centre[a] / scale[a] + step * direction[a]) if scale[a] > 0 else high
            back = (low + high) / 2
    for a in range(arcs if spent > gamma else 0):
        point[a] *= gamma / spent
    return back
