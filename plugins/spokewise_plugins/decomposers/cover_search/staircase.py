"""The best plans known for one flow and one cost, and the simplest bounds on the others."""

from __future__ import annotations

import numpy as np

from spokewise import INF
from spokewise_plugins.decomposers.cover_search.values import Values


class Staircase:
    """The plans that no known plan dominates, by rising cost. A row of `picks` has a plan's set in each period."""

    def __init__(self, values: Values, costs: np.ndarray) -> None:
        self.values, self.costs = values, costs
        self.cost, self.flow, self.picks = np.empty(0), np.empty(0), np.empty((0, len(values.sets)), np.int64)
        self.opening = {periods[0]: _sums(costs[0, 0], values.sets[periods[0]]) for periods in values.groups}

    def add(self, cost: np.ndarray, flow: np.ndarray, picks: np.ndarray) -> None:
        """Take in these plans."""
        cost, flow = np.concatenate([self.cost, cost]), np.concatenate([self.flow, flow])
        kept = steps_of(cost, flow)
        self.cost, self.flow, self.picks = cost[kept], flow[kept], np.concatenate([self.picks, picks])[kept]

    def hopes(self, t: int, alive: list[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each live set of period t, some (cost, flow) of which one dominates any plan through it.

        Each of its hubs is opened at some time. Where all periods have the same sets, a plan either keeps one set
        throughout, or pays for a further opening and a closing.
        """
        values, own, (opening, closing) = self.values, alive[t], self.costs
        others = sum(values.high[s][some].max(initial=-INF) for s, some in enumerate(alive) if s != t)
        cost, flow = _sums(opening[: t + 1].min(0), values.sets[t][own]), values.high[t][own] + others
        if len(values.groups) > 1 or len(alive) == 1:
            return [(cost, flow)]
        steady = self.opening[0][own], np.sum([high[own] for high in values.high], 0)
        return [steady, (cost + (opening.min() + closing[1:].min()), flow)]

    def slopes(self) -> np.ndarray:
        """The flow for each unit of cost along the edges of the upper hull."""
        hull: list[tuple[float, float]] = []
        for c, f in zip(self.cost.tolist(), self.flow.tolist(), strict=True):
            while len(hull) > 1:
                (c0, f0), (c1, f1) = hull[-2:]
                if (f - f0) * (c1 - c0) < (f1 - f0) * (c - c0):
                    break
                hull.pop()
            hull.append((c, f))
        rise = np.diff(np.reshape(hull, (-1, 2)), axis=0)
        return rise[:, 1] / rise[:, 0]


def steps_of(cost: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """The positions of the points that are not dominated, by rising cost."""
    order = np.argsort(cost)
    kept = order[np.diff(np.maximum.accumulate(flow[order]), prepend=-INF) > 0]
    return kept[np.diff(cost[kept], append=INF) > 0]


def _sums(costs: np.ndarray, sets: np.ndarray) -> np.ndarray:
    total = np.zeros(len(sets))
    for column in sets.T if costs.any() else ():
        total += costs[column]
    return total
