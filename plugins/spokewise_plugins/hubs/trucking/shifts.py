"""Bounds for the allocations that shift a limited weight to or from each hub.

Under a gravity model the flow on a lane is the product of the weights at its two hubs. So narrow limits on those few
numbers tell how full every lane's last truck is, while most nodes are still free.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise import kernel
from spokewise_plugins.hubs.trucking.allocation import SUMS, Allocation, Costs

STEEPEST = 2.0
"""The steepest line under a lane's empty space, which keeps round-off small."""


class Shifts(NamedTuple):
    """How much more weight each hub may hold than in the allocation in hand.

    Attributes:
        slopes: what a unit of each shift adds to the bound on empty space.
        duals: the price of a unit of weight at each hub.
    """

    low: np.ndarray
    high: np.ndarray
    slopes: np.ndarray
    duals: np.ndarray


@kernel(fastmath=SUMS)
def _lane_model(costs: Costs, at: Allocation, free: np.ndarray, may: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For shifts s, `F_kl = lanes[k, l] + s_k ends[1, l] + s_l ends[0, k] + s_k s_l + e`. Return `ends`, and e's range.

    A node counts as sending itself the square of its weight, which no lane between two hubs carries.
    """
    weight, p, total = costs.weight, len(at.held), 0.0
    ends, errors, own = np.zeros((2, p)), np.zeros((2, p, p)), np.empty((2, p))
    for i in free:
        total += weight[i]
    for i in free:
        for k in range(p):
            ends[0, k] += (at.received[k, i] + (at.to[i] == k) * weight[i] ** 2) / total
            ends[1, k] += (at.sent[k, i] + (at.to[i] == k) * weight[i] ** 2) / total
    for i in free:
        misfit = 0.0
        for j in free:
            misfit += costs.misfit[i, j]
        for l in range(p):
            own[0, l] = at.received[l, i] + ((at.to[i] == l) * weight[i] - ends[0, l]) * weight[i]
            own[1, l] = at.sent[l, i] + ((at.to[i] == l) * weight[i] - ends[1, l]) * weight[i]
        for k in range(p):
            sign = -1.0 if at.to[i] == k else 1.0
            for l in range(p if may[i, k] else 0):
                errors[0, k, l] += min(sign * own[1, l], 0.0) - misfit
                errors[1, k, l] += max(sign * own[1, l], 0.0) + misfit
                errors[0, l, k] += min(sign * own[0, l], 0.0)
                errors[1, l, k] += max(sign * own[0, l], 0.0)
    return ends, errors


@kernel
def empty_space(
    costs: Costs, at: Allocation, free: np.ndarray, may: np.ndarray, shifts: Shifts
) -> tuple[float, float, float]:
    """A constant c and `shifts.slopes`, such that the trucks' empty space costs at least `c + slopes · s`.

    Each lane gives a line under ⌈F⌉ - F through the first whole number in or past its range: falling if that comes
    late, rising if it comes early, and else flat. Also returns how wide the ranges are for the shifts and for the
    misfit, each in the cost of trucks.
    """
    (ends, errors), low, high, slopes = _lane_model(costs, at, free, may), shifts.low, shifts.high, shifts.slopes
    constant, by_shifts, by_misfit = 0.0, 0.0, 0.0
    for k in range(len(low)):
        slopes[k] = 0.0
    for k in range(len(low)):
        for l in range(len(low)):
            truck, flow, least, most = costs.truck[k, l], at.lanes[k, l] - costs.spare, np.inf, -np.inf
            for s in (low[k], high[k]):
                for t in (low[l], high[l]):
                    corner = flow + s * ends[1, l] + t * ends[0, k] + s * t
                    least, most = min(least, corner), max(most, corner)
            by_shifts += truck * (most - least)
            by_misfit += truck * (errors[1, k, l] - errors[0, k, l])
            least, most = least + errors[0, k, l], most + errors[1, k, l]
            full, slope = np.ceil(least - 1e-5 * costs.spare), 0.0
            if full >= least + 0.75 * (most - least):
                slope = -1.0
            elif full < least + 0.4 * (most - least) and most < full + 1:
                slope = min((full + 1 - most) / (most - full), STEEPEST)
            s, t = (low[k] + high[k]) / 2, (low[l] + high[l]) / 2
            level = flow + errors[int(slope < 0), k, l] - s * t - full
            constant += truck * (slope * level - abs(slope) * (high[k] - s) * (high[l] - t))
            slopes[k] += truck * slope * (ends[1, l] + t)
            slopes[l] += truck * slope * (ends[0, k] + s)
    return constant, by_shifts, by_misfit


@kernel
def _break_evens(costs: Costs, at: Allocation, free: np.ndarray, duals: np.ndarray, k: int, found: np.ndarray) -> float:
    """Fill `found` with what hub k costs each node for a unit of weight, beyond its best other hub under the duals.

    Return the shift of hub k if it takes the nodes for which that is negative.
    """
    shift = 0.0
    for x, i in enumerate(free):
        weight, other = costs.weight[i], np.inf
        for l in range(len(duals)):
            other = other if l == k else min(other, at.change[i, l] + duals[l] * weight)
        found[x] = (at.change[i, k] - other) / weight + duals[k]
        shift += weight * (int(found[x] < 0) - int(at.to[i] == k))
    return shift


@kernel
def _knapsack(
    weight: np.ndarray, free: np.ndarray, units: np.ndarray, side: float, wanted: float, budget: float
) -> tuple[float, float]:
    """Take nodes into a hub, or with the side -1 out of it, in the order of `units`, up to a weight or a budget.

    Return the weight that they come to, and the last one's unit cost.
    """
    taken, last, count, left = 0.0, 0.0, 0, np.empty(len(free), np.int64)
    for x in range(len(free) if wanted > 0 else 0):
        left[count] = x
        count += ((units[x] >= 0) == (side > 0)) & (units[x] < np.inf)
    while count and taken < wanted and budget > 0:
        best, last = 0, np.inf
        for place in range(count):
            if abs(units[left[place]]) < last:
                best, last = place, abs(units[left[place]])
        taken += min(weight[free[left[best]]], budget / last)
        budget -= last * weight[free[left[best]]]
        count -= 1
        left[best] = left[count]
    return taken, last


@kernel
def lagrangian(costs: Costs, at: Allocation, free: np.ndarray, shifts: Shifts) -> float:
    """A bound on the moves' `change` plus `slopes · s`, by coordinate ascent on the duals of the shifts' limits."""
    (low, high, slopes, duals), units, p = shifts, np.empty(len(free)), len(at.held)
    for step in range(2 * p):
        k = step % p
        duals[k] = slopes[k]
        shift = _break_evens(costs, at, free, duals, k, units)
        side, wanted = (1.0, low[k] - shift) if shift < low[k] else (-1.0, shift - high[k])
        duals[k] -= side * _knapsack(costs.weight, free, units, side, wanted, np.inf)[1]
    bound = 0.0
    for k in range(p):
        bound += min((slopes[k] - duals[k]) * low[k], (slopes[k] - duals[k]) * high[k])
    for i in free:
        bound += cheapest(costs, at, duals, i)[1]
    return bound


@kernel
def cheapest(costs: Costs, at: Allocation, duals: np.ndarray, i: int) -> tuple[int, float]:
    """Node i's best hub under the duals, and what going there costs."""
    best, least = at.to[i], 0.0
    for k in range(len(duals)):
        cost = at.change[i, k] + (duals[k] - duals[at.to[i]]) * costs.weight[i]
        if cost < least:
            best, least = k, cost
    return best, least


@kernel
def narrow(costs: Costs, at: Allocation, free: np.ndarray, shifts: Shifts, gap: float) -> None:
    """Reduced-cost fixing on the shifts: leave those that lift the Lagrangian bound by less than the gap."""
    (low, high, slopes, duals), units = shifts, np.empty(len(free))
    for k in range(len(low)):
        if duals[k] > slopes[k]:
            low[k] = max(low[k], high[k] - gap / (duals[k] - slopes[k]))
        elif duals[k] < slopes[k]:
            high[k] = min(high[k], low[k] + gap / (slopes[k] - duals[k]))
        shift = _break_evens(costs, at, free, duals, k, units)
        high[k] = min(high[k], shift + _knapsack(costs.weight, free, units, 1.0, high[k] - shift, gap)[0])
        low[k] = max(low[k], shift - _knapsack(costs.weight, free, units, -1.0, shift - low[k], gap)[0])
