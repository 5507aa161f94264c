"""The Pareto archive for one flow and one cost, and the simplest optimistic bounds on the plans outside it."""

from __future__ import annotations

import numpy as np

from spokewise import INF
from spokewise_plugins.decomposers.cover_search.bounds import SetBounds


class ParetoArchive:
    """The plans that no known plan dominates, by rising cost. A row of `picks` has a plan's set in each period.

    Attributes:
        opening: the cost of changing from the existing hubs to each set, by the first period that has those sets.
    """

    def __init__(self, bounds: SetBounds, costs: np.ndarray) -> None:
        self.bounds, self.costs = bounds, costs
        self.cost, self.flow, self.picks = np.empty(0), np.empty(0), np.empty((0, len(bounds.sets)), np.int64)
        self.opening = {t: first_cost(costs, bounds.sets[t]) for t, *_ in bounds.groups}

    def add(self, cost: np.ndarray, flow: np.ndarray, picks: np.ndarray) -> None:
        """Take in these plans."""
        cost, flow = np.concatenate([self.cost, cost]), np.concatenate([self.flow, flow])
        kept = undominated(cost, flow)
        self.cost, self.flow, self.picks = cost[kept], flow[kept], np.concatenate([self.picks, picks])[kept]

    def optimistic(self, t: int, alive: list[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each live set of period t, some (cost, flow) of which one dominates any plan through it.

        Each of its hubs exists or is opened at some time. Where all periods have the same sets, a plan either keeps
        one set throughout, or pays for a further opening and a closing.
        """
        bounds, own, (opening, closing) = self.bounds, alive[t], self.costs
        others = sum(bounds.high[s][some].max(initial=-INF) for s, some in enumerate(alive) if s != t)
        cost, flow = _sums(opening[: t + 1].min(0), bounds.sets[t][own]), bounds.high[t][own] + others
        if len(bounds.groups) > 1 or len(alive) == 1:
            return [(cost, flow)]
        steady = self.opening[0][own], np.sum([high[own] for high in bounds.high], 0)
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


def undominated(cost: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """The positions of the points that are not dominated, by rising cost."""
    order = np.argsort(cost)
    kept = order[np.diff(np.maximum.accumulate(flow[order]), prepend=-INF) > 0]
    return kept[np.diff(cost[kept], append=INF) > 0]


def first_cost(costs: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """What each set costs in the first period. Only existing hubs cost anything to close then, and nothing to open."""
    return costs[1, 0].sum() + _sums(costs[0, 0] - costs[1, 0], sets)


def _sums(costs: np.ndarray, sets: np.ndarray) -> np.ndarray:
    total = np.zeros(len(sets))
    for column in sets.T if costs.any() else ():
        total += costs[column]
    return total
