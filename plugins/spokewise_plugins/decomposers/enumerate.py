"""Exhaustive search. It uses no bound, so it is what the other decomposers are tested against."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping
from typing import ClassVar

import attrs
import numpy as np

from spokewise import INF, Clock, Context, Decomposer, Design, Fit, Problem, Search, option

MOST_VARIABLES = 5000
TINY, MANY = 7, 32
"""With so few binary variables and so many blocks, pricing every design is quicker than a master of all their cuts."""

_CHANCES = 0.5 ** np.arange(1, 7)


@attrs.frozen
class Enumerate(Decomposer):
    """Price every feasible design."""

    name: ClassVar[str] = "enumerate"

    limit: float = option(5e6, help="Refuse a problem with more designs than about this.", minimum=1)

    def fit(self, problem: Problem, context: Context) -> Fit:
        design = problem.design
        free = design.lower < design.upper
        if not (design.integer[free].all() and np.isfinite(design.upper - design.lower).all()):
            return Fit.no("a design variable is continuous or has no bound")
        if free.sum() > MOST_VARIABLES:
            return Fit.no(f"the design has {free.sum():,} variables")
        table = context.decomposer
        if isinstance(table, Mapping) and set(table) <= {"gap", "solver"}:  # a last resort is not worth the estimate
            linear = not problem.coupled and not any(block.integer for block in problem.directions)
            if linear and design.binary.all() and free.sum() <= TINY and len(problem.directions) >= MANY:
                return Fit(55)
            return Fit(1) if free.sum() <= 20 else Fit(0)
        if (count := _Walk(design).estimate()) > self.limit:
            return Fit.no(f"there are about {count:.0e} designs, and its limit is {self.limit:.0e}")
        return Fit(1)

    def fallback(self, problem: Problem, context: Context) -> Fit:
        if self.fit(problem, attrs.evolve(context, decomposer={})):
            count = _Walk(problem.design).estimate() * max(1, len(problem.directions))
            if count <= 1e5:
                return Fit(100 if count <= 300 else 20)
        return Fit.no("there are too many designs")

    def run(self, search: Search) -> None:
        if search.clock.deadline < INF:
            search.seed()
        for x in _Walk(search.problem.design).designs(search.clock):
            search.counts["designs"] += 1
            search.offer(x)
            if search.counts["designs"] % 10_000 == 0:
                search.waiting()
        search.prove(INF)


class _Walk:
    """Sets the free variables one by one, keeping the range that each row can still reach."""

    def __init__(self, design: Design) -> None:
        rows, self.x = design.all_rows(), design.lower.copy()
        free = np.flatnonzero(design.lower < design.upper)
        self.order = free[np.argsort(-design.priority[free], kind="stable")].tolist()
        self.lower, self.upper = np.ceil(design.lower).tolist(), np.floor(design.upper).tolist()
        ends = rows.values * design.lower[rows.indices], rows.values * design.upper[rows.indices]
        slack = 1e-8 * rows.row_sums(np.maximum(np.abs(ends[0]), np.abs(ends[1])))
        self.rise = (rows.upper + slack - rows.row_sums(np.minimum(*ends))).tolist()
        self.fall = (rows.row_sums(np.maximum(*ends)) - rows.lower + slack).tolist()
        columns = rows.transposed(len(design))
        spans = {j: slice(*columns.indptr[j : j + 2]) for j in self.order}
        self.entries = {
            j: list(zip(columns.indices[s].tolist(), columns.values[s].tolist(), strict=True)) for j, s in spans.items()
        }

    def options(self, j: int) -> range:
        """The values of a variable that leave every row a chance."""
        low, high = self.lower[j], self.upper[j]
        for row, a in self.entries[j]:
            up, down = (self.rise[row], self.fall[row]) if a > 0 else (self.fall[row], self.rise[row])
            low, high = max(low, self.upper[j] - down / abs(a)), min(high, self.lower[j] + up / abs(a))
        return range(int(-(-low // 1)), int(high // 1) + 1)

    def put(self, j: int, value: int, sign: int = 1) -> None:
        """Set a variable or, with the sign -1, take that back."""
        self.x[j], above, below = value, value - self.lower[j], self.upper[j] - value
        for row, a in self.entries[j]:
            self.rise[row] -= sign * (a * above if a > 0 else -a * below)
            self.fall[row] -= sign * (a * below if a > 0 else -a * above)

    def designs(self, clock: Clock) -> Iterator[np.ndarray]:
        """Every design that the rows allow. The array is reused."""
        stack: list[Iterator[int]] = []
        while True:
            clock.check()
            if len(stack) == len(self.order):
                yield self.x
            else:
                j = self.order[len(stack)]
                values = iter(self.options(j))
                if (value := next(values, None)) is not None:
                    stack.append(values)
                    self.put(j, value)
                    continue
            while stack:
                j = self.order[len(stack) - 1]
                self.put(j, int(self.x[j]), -1)
                if (value := next(stack[-1], None)) is not None:
                    self.put(j, value)
                    break
                stack.pop()
            else:
                return

    def estimate(self) -> float:
        """About how many ends the walk has, from random descents (Knuth's estimator)."""
        draw, total, trials = random.Random(0), 0.0, max(6, min(200, 20_000 // (len(self.order) + 1)))
        for trial in range(trials):
            # Descents that favour low values reach the sparse designs that cardinality rows leave.
            taken, chance, odds = [], _CHANCES[trial % len(_CHANCES)], np.ones(len(_CHANCES))
            for j in self.order:
                if not (values := self.options(j)):
                    break
                value = values[0]
                if len(values) > 1:
                    low = draw.random() >= chance
                    value = value if low else draw.choice(values[1:])
                    odds *= 1 - _CHANCES if low else _CHANCES / (len(values) - 1)
                self.put(j, value)
                taken.append((j, value))
            total += 1 / max(float(odds.mean()), 1e-300) / trials
            for j, value in taken:
                self.put(j, value, -1)
        return total
