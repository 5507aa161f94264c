"""Simulated annealing on a single allocation, where a pair's cost depends on more than its hubs or loads have steps.

It is the heat-bath form: a node is taken out, and put back at each hub with a chance that falls with the cost there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise import kernel
from spokewise_plugins.hubs.kernels.allocation_duals import Choices
from spokewise_plugins.hubs.kernels.timed_routes import overdue


class Charges(NamedTuple):
    """What the loads cost beyond their price on the routes. Arrays are over the hubs in hand.

    Attributes:
        capacity, size_cost: a hub pays for its best size, and `overload` for each unit that this does not hold.
        hub_price: what routes pay already for a unit of a hub's load.
        truck, truck_cost: a lane pays for the empty part of its last truck. With a `truck` of 0 there are none.
        late_allowed: late flow beyond this pays `overload` too.
        penalty: for a pair without an allowed route, at most.
    """

    capacity: np.ndarray
    size_cost: np.ndarray
    hub_price: float
    throughput: bool
    truck: float
    truck_cost: np.ndarray
    late_allowed: float
    overload: float
    penalty: float


@kernel(fastmath=True, _nrt=False)
def _carry(
    i: int,
    j: int,
    k: int,
    l: int,
    sign: float,
    flow: np.ndarray,
    between: np.ndarray,
    choices: Choices,
    penalty: float,
    lanes: np.ndarray,
) -> tuple[float, float]:
    """The cost and the late flow of one pair, which goes over k and l unless non-stop is cheaper."""
    amount, time = flow[i, j], choices.collect_time[i, k] + choices.transfer_time[k, l] + choices.leave_time[j, l]
    slow = time > choices.promise[i, j]
    unit = choices.collect[i, k] + between[k, l] + choices.leave[j, l] + choices.late * slow
    own, flying = amount * unit + penalty * overdue(time, choices.deadline[i, j]), amount * choices.non_stop[i, j]
    if own > flying:
        return flying, 0.0
    lanes[k, l] += sign * amount
    return own, amount * slow


@kernel(fastmath=True, _nrt=False)
def _place(
    i: int,
    k: int,
    sign: float,
    to: np.ndarray,
    flow: np.ndarray,
    between: np.ndarray,
    choices: Choices,
    penalty: float,
    lanes: np.ndarray,
) -> tuple[float, float]:
    """The cost and the late flow of i's pairs with the nodes that are placed, if it uses k. Their loads are added."""
    cost = late = 0.0
    for j in range(len(to)):
        if j == i or to[j] >= 0:
            l = k if j == i else to[j]
            own, slow = _carry(i, j, k, l, sign, flow, between, choices, penalty, lanes)
            cost, late = cost + own, late + slow
            if j != i:
                own, slow = _carry(j, i, l, k, sign, flow, between, choices, penalty, lanes)
                cost, late = cost + own, late + slow
    return cost, late


@kernel(fastmath=True, _nrt=False)
def _charge(lanes: np.ndarray, late: float, charges: Charges, overload: float) -> float:
    total = overload * max(late - charges.late_allowed, 0.0)
    for k in range(len(lanes)):
        load, least = 0.0, 1e300
        for l in range(len(lanes)):
            load += lanes[k, l] + (lanes[l, k] if charges.throughput and l != k else 0.0)
            if charges.truck > 0:
                trucks = lanes[k, l] / charges.truck
                total += charges.truck_cost[k, l] * (np.ceil(trucks - 1e-10) - trucks)
        for s in range(len(charges.size_cost)):
            least = min(least, charges.size_cost[s] + overload * max(load - charges.capacity[k, s], 0.0))
        total += least - charges.hub_price * load
    return total


@kernel(fastmath=True)
def anneal(
    hubs: np.ndarray,
    to: np.ndarray,
    may: np.ndarray,
    flow: np.ndarray,
    between: np.ndarray,
    choices: Choices,
    charges: Charges,
    noise: np.ndarray,
    heat: np.ndarray,
    rates: np.ndarray,
) -> float:
    """Improve `to`, each node's position in `hubs`, by one sweep for each temperature in `heat`. Return its cost.

    Temperatures are shares of the cost, and it stops at a sweep at 0 that moves nothing. `noise` holds Gumbel draws.
    A sweep pays its entry of `rates` for an overload, so that early sweeps can pass from one size to another.
    """
    n, p = len(to), len(hubs)
    lanes, trial, now, value, late, draw = np.zeros((p, p)), np.empty((p, p)), np.full(n, -1), 0.0, 0.0, 0
    for i in range(n):
        own, slow = _place(i, to[i], 1.0, now, flow, between, choices, charges.penalty, lanes)
        now[i], value, late = to[i], value + own + charges.penalty * (not may[i, to[i]]), late + slow
    best = value + _charge(lanes, late, charges, charges.overload)
    for sweep in range(len(heat)):
        share, overload, moved = heat[sweep], rates[sweep], False
        for i in range(n):
            if hubs[now[i]] == i:
                continue
            home = now[i]
            own, slow = _place(i, home, -1.0, now, flow, between, choices, charges.penalty, lanes)
            value, late, least = value - own - charges.penalty * (not may[i, home]), late - slow, 1e300
            for k in range(p):
                if may[i, k] or k == home:
                    for a in range(p):
                        for b in range(p):
                            trial[a, b] = lanes[a, b]
                    own, slow = _place(i, k, 1.0, now, flow, between, choices, charges.penalty, trial)
                    score = own + _charge(trial, late + slow, charges, overload) + charges.penalty * (not may[i, k])
                    draw = (draw + 1) % len(noise)
                    score -= abs(best) * (share * noise[draw] + 1e-12 * (k == home))
                    if score < least:
                        least, now[i] = score, k
            own, slow = _place(i, now[i], 1.0, now, flow, between, choices, charges.penalty, lanes)
            value, late = value + own + charges.penalty * (not may[i, now[i]]), late + slow
            if now[i] != home:
                moved, total = True, value + _charge(lanes, late, charges, charges.overload)
                if total < best:
                    best = total
                    for j in range(n):
                        to[j] = now[j]
        if not (moved or share or overload < charges.overload):
            break
    return best
