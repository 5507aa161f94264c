"""The covering problem: a Problem whose objective and limits are linear in one cost and one covered flow."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from spokewise import INF, Problem, Rows, Term
from spokewise_plugins.hubs.blocks.coverage import Coverage, Covering

MOST_SETS, MOST_BYTES, MOST_SUBSETS, MOST_WORK = 1.3e7, 3e8, 5e7, 4e9
"""Limits on the hub sets of all periods, on one table's memory, on ranks of subsets, and on a step between periods."""


@attrs.frozen(eq=False, slots=False)
class HubChoices:
    """The sets of hubs that the design allows: `must` and `may` are the bounds on each period's hubs.

    Attributes:
        usable: see `Covering.usable`.
        rules: the further rows that are each on the hubs of one period.
    """

    covering: Covering
    must: np.ndarray
    may: np.ndarray
    usable: np.ndarray
    rules: Rows

    @classmethod
    def of(cls, problem: Problem, added: Rows) -> HubChoices:
        """Read the bounds of the problem's design, and those of its further rows that only rule sets out."""
        covering, design = problem.structure, problem.design
        hub, period = covering.block.hub, np.full(len(design), -1)
        period[hub] = np.arange(len(hub))[:, None]
        rows = np.split(period[added.indices], added.indptr[1:-1])[: len(added)]
        rules = added.take(np.flatnonzero([len(row) and 0 <= row.min() == row.max() for row in rows]))
        return cls(covering, design.lower[hub] > 0.5, design.upper[hub] > 0.5, covering.usable(design), rules)

    def key(self, t: int) -> tuple[Any, ...]:
        """Periods with the same key have the same sets, and the same allocations to them."""
        arrays = self.must[t], self.may[t], self.usable[t : t + 1], *self._rules_in(t)
        return self.covering.counts[t], *(array.tobytes() for array in arrays)

    def sets(self, t: int) -> np.ndarray:
        """A period's sets as sorted rows, in colexicographic order: the first hub changes fastest."""
        fixed, free = (np.flatnonzero(marks).astype(np.int16) for marks in (self.must[t], self.may[t] & ~self.must[t]))
        rows, left = np.zeros((1, 0), np.int16), self.covering.counts[t] - len(fixed)
        for size in range(1, left + 1):
            lasts = np.arange(size - 1, len(free) - left + size)
            lengths = [math.comb(last, size - 1) for last in lasts]
            rows = np.column_stack([np.concatenate([rows[:k] for k in lengths]), np.repeat(free[lasts], lengths)])
        rows = np.sort(np.column_stack([rows, np.tile(fixed, (len(rows), 1))]), 1) if len(fixed) else rows
        for form, lower, upper in zip(*self._rules_in(t), strict=True):
            level, slack = form[rows].sum(1), 1e-9 * np.abs(form).max()
            rows = rows[(level >= lower - slack) & (level <= upper + slack)]
        for i, usable in enumerate(self.usable[t]) if len(self.usable) else ():
            if (self.may[t] & ~usable).any():
                rows = rows[usable[rows].any(1) & (usable[i] or (rows != i).all(1))]
        return rows

    def _rules_in(self, t: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rules of a period: their entries by node, and their two sides."""
        rules, hub = self.rules, self.covering.block.hub[t]
        own = rules.take(np.flatnonzero(np.isin(rules.indices[rules.indptr[:-1]], hub)))
        forms = np.zeros((len(own), len(hub)))
        np.add.at(forms, (own.owner, np.searchsorted(hub, own.indices)), own.values)
        return forms, own.lower, own.upper

    @functools.cached_property
    def sizes(self) -> list[int]:
        """The number of hub sets in each period, before rules and allocations rule any out."""
        free, left = (self.may & ~self.must).sum(1), self.covering.counts - self.must.sum(1)
        possible = (self.must <= self.may).all(1) & (left >= 0)
        return [math.comb(m, q) if ok else 0 for m, q, ok in zip(free, left, possible, strict=True)]

    def too_large(self, pairs: int, tables: int = 1) -> str:
        """Why so many tables of bounds, each over so many pairs, would not fit in memory. It is empty if they would."""
        if tables * sum(self.sizes) > MOST_SETS:
            return f"the periods have more than {MOST_SETS / tables:,.0f} hub sets"
        periods, n = self.may.shape
        bits = max(int(self.may.sum(1).max()) ** 2 / 8, 256 * periods) * pairs
        losses = 8 * (n * max(self.covering.counts)) ** 2 * (self.covering.block.allocation is not None)
        if max(bits, losses) > MOST_BYTES:
            return "its tables of the pairs that each two hubs cover would not fit in memory"
        return ""


@attrs.frozen(eq=False)
class CoveringProblem:
    """Minimise `constant + on_cost · cost − on_flow · flow`, with `cost <= most` and `flow >= least`.

    Attributes:
        geometries: the distinct ones among the scenarios.
        flow: the demand by period and geometry. Its largest entry is 1, so that multiples of it compare equal.
        costs: likewise, of opening and of closing, each by period and node.
    """

    choices: HubChoices
    geometries: np.ndarray
    flow: np.ndarray
    costs: np.ndarray
    constant: float
    on_cost: float
    on_flow: float
    most: float
    least: float

    @classmethod
    def of(cls, problem: Problem, choices: HubChoices) -> CoveringProblem | None:
        """A problem over blocks of covered flow in this form, if it has it."""
        covering, terms = problem.structure, [problem.objective.loss, *(limit.term for limit in problem.limits)]
        if any(term.flat.convex for term in terms):
            return None
        blocks = [block for block in problem.directions if isinstance(block, Coverage)]
        geometries = {block.geometry.tobytes(): block.geometry for block in blocks or [covering.block]}
        amounts = zip(*(_split(term, covering, list(geometries)) for term in terms), strict=True)
        costs, flows, constants = _multiples(next(amounts)), _multiples(next(amounts)), next(amounts)
        if not costs or not flows:
            return None
        most, least = INF, 0.0
        for limit, a, b, constant in zip(problem.limits, costs[1][1:], flows[1][1:], constants[1:], strict=True):
            tolerance = limit.share * problem.tolerance
            cancelled = abs(limit.term.flat.design.constant - constant)  # against the existing hubs that stay
            allowed = limit.value - constant + tolerance * abs(constant) + min(tolerance, 1e-12) * cancelled
            if a and b:
                return None
            if b:
                least = max(least, -allowed / (b * (1 + tolerance)))
            else:
                most = min(most, allowed / (a * (1 - tolerance)) if a else INF if allowed >= 0 else -1.0)
        data = choices, np.array(list(geometries.values())), flows[0], costs[0]
        return cls(*data, constants[0], costs[1][0], flows[1][0], most, least)

    def loss(self, cost: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """The objective at these points."""
        return self.constant + self.on_cost * cost - self.on_flow * flow

    def too_large(self) -> str:
        """Why the Pareto search would not fit in memory or in hours. It is empty if it would."""
        must, may, sizes, counts = self.choices.must, self.choices.may, self.choices.sizes, self.choices.covering.counts
        if cause := self.choices.too_large(int(self.flow.any(0).sum())):
            return cause
        for s, t in itertools.pairwise(range(len(sizes))):
            common = int((must[s] & must[t]).sum())
            nodes = int((may[s] | may[t]).sum()) - common
            if min(step_work(sizes[s], sizes[t], counts[s] - common, counts[t] - common, nodes)) > MOST_WORK:
                return "there are too many ways to move hubs between two periods"
        return ""


def step_work(before: int, after: int, p: int, q: int, nodes: int) -> tuple[float, float]:
    """The work to go from sets of p hubs to sets of q: pair by pair, and through the subsets that are kept."""
    fits = max(p, q) <= 20 and sum(math.comb(nodes, kept) for kept in range(min(p, q) + 1)) <= MOST_SUBSETS
    return before * after * (1 + (p + q) / 4), before * 2.0**p + after * 2.0**q if fits else INF


def _split(term: Term, covering: Covering, geometries: list[bytes]) -> tuple[np.ndarray, np.ndarray, float]:
    """The costs, the demand and the constant of a linear term. The costs are NaN if it has any of another kind."""
    flat, hub, costs = term.flat, covering.block.hub, covering.costs(term.flat.design)
    flow = np.zeros((len(hub), len(geometries), *covering.block.flow.shape[1:]))
    for block, weights in flat.blocks.items():
        assert isinstance(block, Coverage)
        flow[:, geometries.index(block.geometry.tobytes())] -= weights["covered"] * block.flow
    complete = np.count_nonzero(costs) == np.count_nonzero(flat.design.dense(len(covering.design)))
    return costs if complete else costs * np.nan, flow, flat.design.constant - costs[1, 0].sum()


def _multiples(arrays: Sequence[np.ndarray]) -> tuple[np.ndarray, list[float]] | None:
    """The array of amounts of which these are all multiples, and the factors."""
    if not all((array >= 0).all() for array in arrays):
        return None
    factors = [float(array.max()) for array in arrays]
    units = [array / factor for array, factor in zip(arrays, factors, strict=True) if factor] or arrays[:1]
    return (units[0], factors) if all(alike(unit, units[0]) for unit in units[1:]) else None


def alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two arrays of amounts differ by round-off at most."""
    return one.shape == other.shape and bool((np.abs(one - other) <= 1e-13 * other).all())
