"""Cheapest routes where time counts. A promise breaks the three-leg shortest path, so every route is tried."""

from __future__ import annotations

import numpy as np

from spokewise import kernel, spread
from spokewise_plugins.hubs.legs import FAR, Legs

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel(fastmath=True)
def surcharge(time: float, promise: float, deadline: float, late: float) -> float:
    """What its time adds to a route's cost: `late` past the promise, and FAR past the deadline."""
    return FAR if time > deadline else late if time > promise else 0.0


def timed_routes(
    hubs: np.ndarray, legs: Legs, times: Legs, promise: np.ndarray, deadline: np.ndarray, late: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first hub, the second hub and the cost of each pair's cheapest route. It costs FAR if there is none."""
    choice, cost = np.zeros(promise.shape, np.int64), np.full(promise.shape, FAR)
    _cheapest(legs.among(hubs), times.among(hubs), promise, deadline, float(late), choice, cost)
    return hubs[choice // len(hubs)], hubs[choice % len(hubs)], cost


@kernel(fastmath=True)
def _cheapest(
    legs: Matrices,
    times: Matrices,
    promise: np.ndarray,
    deadline: np.ndarray,
    late: float,
    choice: np.ndarray,
    cost: np.ndarray,
) -> None:
    """Routes through one hub come first, and so win ties."""
    p = len(legs[1])
    for i in range(len(cost)):
        for shift in range(p):
            for k in range(p):
                l = (k + shift) % p
                start, spent = legs[0][i, k] + legs[1][k, l], times[0][i, k] + times[1][k, l]
                for j in range(len(cost)):
                    own = start + legs[2][l, j] + surcharge(spent + times[2][l, j], promise[i, j], deadline[i, j], late)
                    choice[i, j] = k * p + l if own < cost[i, j] else choice[i, j]
                    cost[i, j] = min(own, cost[i, j])


def costs_with_each(
    hubs: np.ndarray,
    others: np.ndarray,
    flow: np.ndarray,
    fallback: np.ndarray,
    legs: Legs,
    timing: tuple[Legs, np.ndarray, np.ndarray],
    late: float,
    penalty: float,
    workers: int,
) -> np.ndarray:
    """The cost of all flow over these hubs and each one of the others, for a local search.

    A pair without an allowed route costs up to `penalty`, whatever its flow, and less the nearer it is to having one.
    """
    nodes, (times, promise, deadline) = np.concatenate([hubs, others]), timing
    base, costs = np.where(flow > 0, np.minimum(flow * fallback, penalty), 0.0), np.zeros(len(others))
    data = flow, legs.among(nodes), times.among(nodes), promise, deadline, float(late), float(penalty)
    _with_each(0, -1, len(hubs), base, costs, *data)
    spread(_with_each, len(others), len(hubs), base, costs, *data, workers=workers)
    return costs


@kernel(fastmath=True)
def overdue(time: float, deadline: float) -> float:
    """How badly a route misses its deadline: 0 if it does not, and at most 1."""
    return min(0.02 + (time - deadline) / (deadline + 1e-100), 1.0) if time > deadline else 0.0


@kernel(fastmath=True)
def _with_each(
    first: int,
    last: int,
    p: int,
    base: np.ndarray,
    costs: np.ndarray,
    flow: np.ndarray,
    legs: Matrices,
    times: Matrices,
    promise: np.ndarray,
    deadline: np.ndarray,
    late: float,
    penalty: float,
) -> None:
    """With `last` below 0 it lowers `base` to the cost over the first p hubs. Else it tries each further hub q."""
    n, row = len(flow), np.empty(len(flow))
    for i in range(n):
        for q in range(0 if last < 0 else p + first, p if last < 0 else p + last):
            for j in range(n):
                row[j] = base[i, j]
            for route in range(2 * p + 1):
                k, l = (q, q) if route == 2 * p else (q, route) if route < p else (route - p, q)
                start, spent = legs[0][i, k] + legs[1][k, l], times[0][i, k] + times[1][k, l]
                onward, rest, amount, soft, hard = legs[2][l], times[2][l], flow[i], promise[i], deadline[i]
                for j in range(n):
                    time = spent + rest[j]
                    own = amount[j] * (start + onward[j] + (late if time > soft[j] else 0.0))
                    row[j] = min(row[j], own + penalty * overdue(time, hard[j]))
            total = 0.0
            for j in range(n):
                total += row[j]
            if last < 0:
                for j in range(n):
                    base[i, j] = row[j]
            else:
                costs[q - p] += total
