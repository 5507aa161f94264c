"""Steepest descent on a single allocation whose cost is quadratic: move and exchange nodes within capacities."""

from __future__ import annotations

import numpy as np

from spokewise import kernel


@kernel
def quadratic_costs(
    first: int,
    last: int,
    hubs: np.ndarray,
    others: np.ndarray,
    costs: np.ndarray,
    access: np.ndarray,
    outward: np.ndarray,
    inward: np.ndarray,
    distance: np.ndarray,
    sent: np.ndarray,
    capacity: np.ndarray,
    penalty: float,
) -> None:
    """The cost of the hubs with each one of the others, after `allocate`."""
    trial = np.empty(len(hubs) + 1, np.int64)
    for k in range(len(hubs)):
        trial[k] = hubs[k]
    for q in range(first, last):
        trial[-1] = others[q]
        to = np.full(len(access), -1)
        costs[q] = allocate(trial, to, len(to) < 60, access, outward, inward, distance, sent, capacity, penalty)


@kernel(fastmath=True)
def allocate(
    hubs: np.ndarray,
    to: np.ndarray,
    exchange: bool,
    access: np.ndarray,
    outward: np.ndarray,
    inward: np.ndarray,
    distance: np.ndarray,
    sent: np.ndarray,
    capacity: np.ndarray,
    penalty: float,
) -> float:
    """Complete and improve `to`, each node's position in `hubs` or -1. Return the cost, with a penalty on overloads.

    `marginal[k, i]` is what node i would cost at hub k with all other nodes where they are. With fewer nodes than
    `distance` has, they are groups of its nodes, and no hub has to serve itself.
    """
    n, p = len(to), len(hubs)
    spare, pinned = np.empty(p), np.zeros(n, np.bool_)
    for k in range(p):
        spare[k] = capacity[hubs[k]]
        if n == len(distance):
            to[hubs[k]], pinned[hubs[k]] = k, True
    leaving, arriving, marginal = np.zeros((p, n)), np.zeros((p, n)), np.empty((p, n))
    for i in range(n):
        if to[i] < 0:
            to[i] = 0
            for k in range(p):
                to[i] = k if access[i, hubs[k]] < access[i, hubs[to[i]]] else to[i]
        home = to[i]
        spare[home] -= sent[i]
        for j in range(n):
            leaving[home, j] += inward[i, j]
            arriving[home, j] += outward[i, j]
    value = total = 0.0
    for k in range(p):
        for i in range(n):
            marginal[k, i] = access[i, hubs[k]]
        for l in range(p):
            there, back = distance[hubs[k], hubs[l]], distance[hubs[l], hubs[k]]
            for i in range(n):
                marginal[k, i] += there * leaving[l, i] + back * arriving[l, i]
    for i in range(n):
        value += (marginal[to[i], i] + access[i, hubs[to[i]]]) / 2
        total += sent[i]
    for _ in range(20 * n):
        gain, mover, target, partner, tight = 1e-11 * value, -1, 0, -1, False
        for k in range(p):
            for i in range(n):
                saving, a = marginal[to[i], i] - marginal[k, i], to[i]
                if (saving > gain or spare[a] < 0) and k != a and not pinned[i]:
                    relief = (
                        min(spare[a] + sent[i], 0) - min(spare[a], 0) + min(spare[k] - sent[i], 0) - min(spare[k], 0)
                    )
                    tight = True
                    score = saving + penalty * relief
                    if relief > 0 and score > 0:  # overloads go first, at the least cost for each unit relieved
                        score = (penalty + saving / relief) * total
                    if score > gain:
                        gain, mover, target = score, i, k
        for i in range(n if mover < 0 and tight and exchange else 0):
            for j in range(i):
                a, b = to[i], to[j]
                if a != b and not pinned[i] and not pinned[j]:
                    saving = marginal[a, i] - marginal[b, i] + marginal[b, j] - marginal[a, j]
                    k, l, moved = hubs[a], hubs[b], sent[i] - sent[j]
                    apart = distance[k, l] + distance[l, k] - distance[k, k] - distance[l, l]
                    relief = min(spare[a] + moved, 0) - min(spare[a], 0) + min(spare[b] - moved, 0) - min(spare[b], 0)
                    score = saving - apart * (outward[i, j] + inward[i, j]) + penalty * relief
                    if score > gain:
                        gain, mover, target, partner = score, i, b, j
        if mover < 0:
            break
        while mover >= 0:
            home = to[mover]
            value += marginal[target, mover] - marginal[home, mover]
            for k in range(p):
                there = distance[hubs[k], hubs[target]] - distance[hubs[k], hubs[home]]
                back = distance[hubs[target], hubs[k]] - distance[hubs[home], hubs[k]]
                for j in range(n):
                    marginal[k, j] += there * inward[mover, j] + back * outward[mover, j]
            spare[home] += sent[mover]
            spare[target] -= sent[mover]
            to[mover] = target
            mover, target, partner = partner, home, -1
    overload = 0.0
    for k in range(p):
        overload -= min(spare[k], 0)
    return value + (penalty * overload + value if overload > 0 else 0.0)
