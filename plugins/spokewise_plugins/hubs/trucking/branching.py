"""Depth-first branch and bound on the single allocations to given hubs, with whole trucks between the hubs.

It branches on the weight that a hub holds while that makes the lanes' flows much more certain, and else on a node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise import kernel
from spokewise_plugins.hubs.trucking.allocation import (
    Allocation,
    Costs,
    descend,
    joint_savings,
    move,
    share_savings,
    tally,
)
from spokewise_plugins.hubs.trucking.shifts import Shifts, cheapest, empty_space, lagrangian, narrow

LOW, HIGH, DUALS = range(3)

SPLITS = 30
"""The stack has room for so many splits of each hub's weight."""

ROUND_OFF = 1e-13
"""The share of the size of its terms that is taken off a bound, and by which the limits on weights are widened."""


class Stack(NamedTuple):
    """The open nodes: which hubs each node may use, and the LOW and HIGH limit and the DUALS of each hub's weight."""

    may: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, costs: Costs) -> Stack:
        """With the root alone."""
        n, p = costs.access.shape
        may, weights = np.empty((n + SPLITS * p + 2, n, p), bool), np.empty((n + SPLITS * p + 2, 3, p))
        may[0], weights[0] = costs.access < np.inf, ((-np.inf,), (np.inf,), (0.0,))
        return cls(may, weights)

    def split(self, top: int) -> Stack:
        """Move the bottom node to a stack of its own. The top is then one lower."""
        other = Stack(np.empty_like(self.may), np.empty_like(self.weights))
        for mine, its in zip(self, other, strict=True):
            its[0], mine[:top] = mine[0], mine[1 : top + 1]
        return other


@kernel
def explore(
    costs: Costs, stack: Stack, top: int, nodes: int, cutoff: float, gap: float, best: np.ndarray, value: float
) -> tuple[int, float, float]:
    """Go on for so many nodes from the one at `top`. Keep the cheapest allocation in `best`, whose cost is `value`.

    What is left out costs at least the cutoff, or the value less its share `gap`. Return the new top, which is -1 at
    the end, the value, and the first node's bound.
    """
    n, p = costs.access.shape
    tables = np.zeros((p, n)), np.zeros((p, n)), np.empty((p, p)), np.empty(p), np.empty((n, p))
    at, room, first = Allocation(np.full(n, -1), *tables), np.empty(n, np.int64), -np.inf
    savings = joint_savings(costs.price)
    for node in range(nodes):
        may, weights = stack.may[top], stack.weights[top]
        free, shifts = (
            room[: _enter(costs, at, may, room)],
            Shifts(np.empty(p), np.empty(p), np.empty(p), weights[DUALS]),
        )
        descend(costs, at, free, may, shifts.duals)
        bound, whole, size = tally(costs, at)
        if whole - ROUND_OFF * size < value:
            value = whole - ROUND_OFF * size
            for i in range(n):
                best[i] = at.to[i]
        cutoff, by_weight = min(cutoff, value - gap * abs(value)), False
        if not len(free):
            bound = whole - ROUND_OFF * size
        elif not _limit(costs, at, free, may, weights, shifts):
            bound = np.inf
        else:
            share_savings(costs, at, free, may, shifts.duals, savings)
            empty, by_shifts, by_misfit = empty_space(costs, at, free, may, shifts)
            bound += empty + lagrangian(costs, at, free, shifts)
            for k in range(p):
                size += abs(shifts.duals[k]) * (at.held[k] + shifts.high[k])
            bound -= ROUND_OFF * size
            uncertain = by_shifts > max(2 * by_misfit, 0.05 * costs.truck.sum())
            by_weight = uncertain and top < SPLITS * p
        first = first if node else bound
        top += _branch(costs, at, free, stack, top, shifts, cutoff - bound, by_weight) if bound < cutoff else -1
        if top < 0:
            break
    return top, value, first


@kernel
def _enter(costs: Costs, at: Allocation, may: np.ndarray, free: np.ndarray) -> int:
    """Move each node that may not stay to its nearest hub. List those that have a choice, and return how many."""
    count = 0
    for i in range(len(may)):
        choices, nearest = 0, -1
        for k in range(may.shape[1]):
            if may[i, k]:
                nearest = k if nearest < 0 or costs.access[i, k] < costs.access[i, nearest] else nearest
                choices += 1
        if at.to[i] < 0 or not may[i, at.to[i]]:
            move(costs, at, i, nearest)
        free[count], count = i, count + (choices > 1)
    return count


@kernel
def _limit(
    costs: Costs, at: Allocation, free: np.ndarray, may: np.ndarray, weights: np.ndarray, shifts: Shifts
) -> bool:
    """Set the shifts that the limits and the free nodes allow, and that add up to 0. Say whether there are any."""
    low, high, lows, highs, error = shifts.low, shifts.high, 0.0, 0.0, ROUND_OFF * at.held.sum()
    for k in range(len(low)):
        leaving, coming = 0.0, 0.0
        for i in free:
            leaving += costs.weight[i] * (at.to[i] == k)
            coming += costs.weight[i] * (at.to[i] != k and may[i, k])
        low[k] = max(weights[LOW, k] - at.held[k], -leaving) - error
        high[k] = min(weights[HIGH, k] - at.held[k], coming) + error
        lows, highs = lows + low[k], highs + high[k]
    for k in range(len(low)):
        low[k], high[k] = max(low[k], high[k] - highs), min(high[k], low[k] - lows)
        if low[k] > high[k]:
            return False
    return True


@kernel
def _branch(
    costs: Costs, at: Allocation, free: np.ndarray, stack: Stack, top: int, shifts: Shifts, gap: float, by_weight: bool
) -> int:
    """Fix by reduced costs, and replace the node at the top by its children. Return by how many the stack grows."""
    may, weights, duals, p, heaviest = stack.may, stack.weights, shifts.duals, len(at.held), -1
    narrow(costs, at, free, shifts, gap)
    finest = 0.0  # a range below a node's mean weight holds too few allocations to be worth splitting
    for i in free:
        finest += costs.weight[i] / len(free)
        least, choices = cheapest(costs, at, duals, i)[1], 0
        for k in range(p):
            may[top, i, k] &= at.change[i, k] + (duals[k] - duals[at.to[i]]) * costs.weight[i] - least < gap
            choices += may[top, i, k]
        if choices > 1 and (heaviest < 0 or costs.weight[i] > costs.weight[heaviest]):
            heaviest = i
    if heaviest < 0:
        return 0
    widest, width = 0, 0.0
    for k in range(p):
        for level in (top, top + 1):
            weights[level, LOW, k], weights[level, HIGH, k] = at.held[k] + shifts.low[k], at.held[k] + shifts.high[k]
        weights[top + 1, DUALS, k], own = duals[k], 0.0
        for i in range(len(at.to)):
            may[top + 1, i, k] = may[top, i, k]
        for l in range(p):
            own += (shifts.high[k] - shifts.low[k]) * (costs.truck[k, l] + costs.truck[l, k]) * at.held[l]
        widest, width = (k, own) if own > width else (widest, width)
    if by_weight and shifts.high[widest] - shifts.low[widest] > finest:
        middle = (shifts.low[widest] + shifts.high[widest]) / 2
        near, far = (HIGH, LOW) if middle > 0 else (LOW, HIGH)
        weights[top + 1, near, widest] = weights[top, far, widest] = at.held[widest] + middle
    else:
        hub = cheapest(costs, at, duals, heaviest)[0]
        for k in range(p):
            may[top + 1, heaviest, k] = k == hub
        may[top, heaviest, hub] = False
    return 1
