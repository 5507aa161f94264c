"""A Problem read as a question about one cost and one covered flow."""

from __future__ import annotations

import functools
import itertools
import math

import attrs
import numpy as np

from spokewise import INF, Problem, Term
from spokewise_plugins.hubs.coverage import Coverage, Covering

MOST_SETS, MOST_BYTES, MOST_SUBSETS, MOST_WORK = 1.3e7, 3e8, 5e7, 4e9
"""Limits on the hub sets of all periods, on one table's memory, on ranks of subsets, and on a step between periods."""


@attrs.frozen(eq=False, slots=False)
class Question:
    """Minimise `constant + on_cost · cost − on_flow · flow`, with `cost <= most` and `flow >= least`.

    Attributes:
        flow: the demand of each period. Its largest entry is 1, so that multiples of it compare equal.
        costs: likewise, of opening and of closing, each by period and node.
        must, may: the bounds on each period's hubs.
    """

    covering: Covering
    flow: np.ndarray
    costs: np.ndarray
    must: np.ndarray
    may: np.ndarray
    constant: float
    on_cost: float
    on_flow: float
    most: float
    least: float

    @classmethod
    @functools.lru_cache(maxsize=1)  # `fit` asks, and then `run`
    def of(cls, problem: Problem) -> Question | str:
        """The question, or why the problem is not one."""
        covering, design = problem.structure, problem.design
        hub, own = covering.block.hub, covering.design
        if design.rows is not own.rows:
            return "the design has further rows"
        changed = (design.lower != own.lower) | (design.upper != own.upper)
        if changed.sum() > changed[hub].sum():
            return "more of the design is given than its hubs"
        terms = [problem.objective.loss, *(limit.term for limit in problem.limits)]
        parts = [_split(term, covering) for term in terms]
        if not all(parts) or not all(block.complete for block in problem.directions):
            return "an objective or a limit is not a weighted sum of cost and covered flow over the same distances"
        costs, flows = (_multiples([part[side] for part in parts if part]) for side in (0, 1))
        if not costs or not flows:
            return "the objective and the limits do not share one cost and one flow"
        most, least, tolerance = INF, 0.0, problem.tolerance
        for limit, a, b in zip(problem.limits, costs[1][1:], flows[1][1:], strict=True):
            constant = limit.term.flat.design.constant
            room = limit.value - constant + tolerance * abs(constant)
            if a and b:
                return "a limit mixes cost and covered flow"
            if b:
                least = max(least, -room / (b * (1 + tolerance)))
            else:
                most = min(most, room / (a * (1 - tolerance)) if a else INF if room >= 0 else -1.0)
        bounds, constant = (design.lower[hub] > 0.5, design.upper[hub] > 0.5), terms[0].flat.design.constant
        return cls(covering, flows[0], costs[0], *bounds, constant, costs[1][0], flows[1][0], most, least)

    def loss(self, cost: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """The objective at these points."""
        return self.constant + self.on_cost * cost - self.on_flow * flow

    @functools.cached_property
    def sizes(self) -> list[int]:
        """The number of hub sets in each period."""
        free, left = (self.may & ~self.must).sum(1), self.covering.counts - self.must.sum(1)
        possible = (self.must <= self.may).all(1) & (left >= 0)
        return [math.comb(m, q) if ok else 0 for m, q, ok in zip(free, left, possible, strict=True)]

    def too_large(self) -> str:
        """Why the search would not fit in memory or in hours. It is empty if it would."""
        sizes, counts, n = self.sizes, self.covering.counts, self.flow.shape[1]
        if not all(sizes):
            return ""
        if sum(sizes) > MOST_SETS:
            return f"the periods have more than {MOST_SETS:,.0f} hub sets"
        bits = max(int(self.may.sum(1).max()) ** 2 / 8, 256 * len(sizes)) * np.count_nonzero(self.flow.any(0))
        if max(bits, 8 * (n * max(counts)) ** 2 * (self.covering.block.allocation is not None)) > MOST_BYTES:
            return "its tables of the pairs that each two hubs cover would not fit in memory"
        for s, t in itertools.pairwise(range(len(sizes))):
            common = int((self.must[s] & self.must[t]).sum())
            nodes = int((self.may[s] | self.may[t]).sum()) - common
            if min(step_work(sizes[s], sizes[t], counts[s] - common, counts[t] - common, nodes)) > MOST_WORK:
                return "there are too many ways to move hubs between two periods"
        return ""


def step_work(before: int, after: int, p: int, q: int, nodes: int) -> tuple[float, float]:
    """The work to go from sets of p hubs to sets of q: pair by pair, and through the subsets that are kept."""
    fits = max(p, q) <= 20 and sum(math.comb(nodes, kept) for kept in range(min(p, q) + 1)) <= MOST_SUBSETS
    return before * after * (1 + (p + q) / 4), before * 2.0**p + after * 2.0**q if fits else INF


def _split(term: Term, covering: Covering) -> tuple[np.ndarray, np.ndarray] | None:
    """The costs and the demand of a term that is their cost less their covered flow."""
    flat, own, design = term.flat, covering.block, covering.design
    form, flow = flat.design.dense(len(design)), np.zeros(own.flow.shape)
    costs = np.zeros((2, *own.hub.shape))
    costs[0, 0], costs[0, 1:], costs[1, 1:] = form[own.hub[0]], form[design["opened"]], form[design["closed"]]
    if flat.convex or np.count_nonzero(costs > 0) != np.count_nonzero(form):
        return None
    for block, weights in flat.blocks.items():
        if not isinstance(block, Coverage) or weights["covered"] > 0:
            return None
        if not block.covers_like(own):
            return None
        flow -= weights["covered"] * block.flow
    return costs, flow


def _multiples(arrays: list[np.ndarray]) -> tuple[np.ndarray, list[float]] | None:
    """The array of which these are all multiples, and the factors."""
    factors = [float(array.max()) for array in arrays]
    units = [array / factor for array, factor in zip(arrays, factors, strict=True) if factor] or arrays[:1]
    return (units[0], factors) if all(alike(unit, units[0]) for unit in units[1:]) else None


def alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two arrays of amounts differ by round-off at most."""
    return one.shape == other.shape and bool((np.abs(one - other) <= 1e-13 * other).all())
