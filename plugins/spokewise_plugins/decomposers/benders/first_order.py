"""A master LP that is too large for the simplex method, solved roughly by PDHG on a working set of columns.

The bound is the master's Lagrangian one, which is true for any duals. So a rough solve proves less, but nothing false.
"""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Clock, Program, Rows
from spokewise_plugins.decomposers.benders import pdhg
from spokewise_plugins.decomposers.benders.master import Master, Point

STEPS, RESTARTS = 50, 14
"""The steps between two passes over all columns, and the most such passes in a solve."""

MARGIN = 0.03
"""Between passes, a dual may move by this share of its size, and the working set has what then prices out."""

PARENTS, RECENT = 60, 3
"""The working set has so many parents that are not used. For so many passes after its use, a column enters the cuts."""


@attrs.frozen(eq=False)
class _Restricted:
    """The LP over a working set. Its rows are the design's own and then, from `edges[g]`, the cuts of each group g.

    A column that has not been used lately is left out of the cuts, and keeps the cost that their duals gave it.
    """

    columns: np.ndarray
    numbers: np.ndarray
    rows: Rows
    edges: np.ndarray


class FirstOrderMaster(Master):
    """Solves by PDHG while more than `large` variables are left, unless `exact` is set, and else by the simplex method.

    PDHG needs an incumbent, a linear objective, and cuts that each bound one group.

    Attributes:
        x, duals: PDHG's solution, over the design and over the rows of the pool.
        group: that of each row of the pool, or -1 if it is no optimality cut.
    """

    def __init__(
        self, program: Program, parent: np.ndarray, solver: str, clock: Clock, start: np.ndarray, large: int
    ) -> None:
        self._simplex_behind = False
        super().__init__(program, parent, solver, clock, start)
        self.large, self.x = large, start.copy()
        self.duals, self.group = np.zeros(self.permanent), np.full(self.permanent, -1)
        self._suits = self.own_rows == self.permanent and bool((self.cost[self.size :] > 0).all())
        self._simplex_behind, self._pace = self._suits, 1.0
        self._family = np.where(parent < 0, np.arange(self.size), parent)
        self._order, self._last_use = np.lexsort((parent >= 0, self._family)), np.full(self.size, -RECENT - 1)
        self._dual_size = self._cost_size = self._moves = np.empty(0)

    def restrict(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.lower, self.upper = lower, upper
        if not self._simplex_behind:
            super().restrict(lower, upper)

    def add(self, cuts: Rows, hard: bool, active: bool = True) -> None:
        first = len(self.pool)
        super().add(cuts, hard, active and not self._simplex_behind)
        group, joint = self.pool.groups(first, self.size)
        self.group, self.duals = np.append(self.group, group), np.append(self.duals, np.zeros(len(cuts)))
        self._suits &= not joint

    def shrink(self, live: np.ndarray) -> np.ndarray:
        kept = super().shrink(live)
        self.group, self.duals, self._order = self.group[kept], self.duals[kept], self._order[live[self._order]]
        self._dual_size = np.empty(0)
        return kept

    def _needed(self) -> np.ndarray:
        return np.append(super()._needed(), np.flatnonzero(self.duals))

    def solve(self, cutoff: float, slack: float = 0.0, once: bool = False) -> Point | None:
        if (self.lower > self.upper).any():
            return None
        covered = len(np.unique(self.group[self.group >= 0])) == len(self.cost) - self.size
        large = np.count_nonzero(self.upper[: self.size]) > self.large
        if large and covered and self._suits and cutoff < INF and not self.exact:
            self._simplex_behind, state = True, (self.x, self.duals.copy())
            # Without allocations a pass is cheap beside a round of cuts.
            slack = max(slack, 0.04) if len(self.children) else 0.01
            point = self._approximate(cutoff, slack, 3 if once else RESTARTS)
            if once:
                self.x, self.duals = state
            return point
        if self._simplex_behind:
            self._catch_up()
        return super().solve(cutoff, slack, once)

    def _catch_up(self) -> None:
        """Give the simplex method the bounds, and the columns and cuts that PDHG has used last."""
        self._simplex_behind = False
        self.restrict(self.lower, self.upper)
        self._add_columns(np.flatnonzero((self.x > 1e-3) & (self.upper[: self.size] != 0)))
        wanted = self._used >= self._turn
        wanted[self.rows[self.rows >= 0]] = False
        self._add_rows(np.flatnonzero(wanted))

    def _approximate(self, cutoff: float, slack: float, restarts: int) -> Point:
        """Restart from the mean iterate until the error is a small share of the gap that the cuts leave."""
        x, self.reached = np.zeros(len(self.cost)), -INF
        x[: self.size] = np.clip(self.x, self.lower[: self.size], self.upper[: self.size])
        self.x, best = x[: self.size], Point(x, -INF, -INF, np.zeros(len(x)), np.zeros(len(x)), exact=False)
        numbers = np.argsort(self.group, kind="stable")
        edges = np.searchsorted(self.group[numbers], np.arange(len(x) - self.size + 1))
        self._first_duals(numbers, edges)
        for restart in range(restarts + 1):
            point = self._point(x, -INF, numbers, self.duals[numbers])
            if point.bound > best.bound:
                self.reached, best = point.bound, attrs.evolve(point, exact=False)
            if best.bound >= cutoff:
                return attrs.evolve(best, value=best.bound)
            lp = self._restricted(point.reduced, point.up - point.down, numbers, edges)
            level = lp.rows.dot(x[lp.columns])
            value, infeasibility = self._estimate(lp, level, x)
            error, left = abs(value - best.bound) + infeasibility, min(cutoff - max(value, best.bound), 1000)
            if restart == restarts or (restart and error <= 1.5 * slack * left):
                break
            self.clock.check()
            self._iterate(lp, point.reduced[lp.columns], level)
        return attrs.evolve(best, value=max(value, best.bound))

    def _first_duals(self, numbers: np.ndarray, edges: np.ndarray) -> None:
        """A group without duals puts its cost on its latest cut. Equations start at the cost of the children in use."""
        own, lacking = numbers[: edges[0]], np.flatnonzero(np.add.reduceat(self.duals[numbers], edges[:-1]) == 0)
        self.duals[numbers[edges[lacking + 1] - 1]] = self.cost[self.size + lacking]
        if not self.duals[own].any():
            cost = self.pool.priced(self.cost, numbers, self.duals[numbers], self.size)[0]
            rows = self.pool.take(own, np.where((self.x != 0) & (self.parent >= 0), np.arange(self.size), -1))
            fitted = rows.row_sums(rows.values * cost[rows.indices]) / (rows.row_sums(rows.values**2) + 1e-9)
            self.duals[own] = np.where(rows.lower == rows.upper, fitted, 0)
        if len(self._dual_size) != len(own) or not self._cost_size.size:
            self._measure(own, numbers[edges[0] :])

    def _measure(self, own: np.ndarray, cuts: np.ndarray) -> None:
        """Note the size to expect of each own row's dual, Σ_j |c_j| / Σ_j |a_j|, and of their sum in each column."""
        live = self.upper[: self.size] != 0
        cost = np.abs(self.pool.priced(self.cost, cuts, self.duals[cuts], self.size)[0][: self.size]).clip(0, 1e4)
        cost += 0.03 * np.bincount(self._family, cost * live, self.size)
        rows = self.pool.take(own, np.where(live, np.arange(self.size), -1))
        rows = attrs.evolve(rows, values=np.abs(rows.values))
        self._dual_size = (rows.row_sums(cost[rows.indices]) + 1e-6) / np.maximum(rows.row_sums(rows.values), 1e-3)
        self._cost_size, self._moves = rows.tdot(self._dual_size, self.size), np.zeros(len(own))

    def _restricted(
        self, reduced: np.ndarray, total: np.ndarray, numbers: np.ndarray, edges: np.ndarray
    ) -> _Restricted:
        """The LP over the columns that are used or nearly price out. A parent's `total` counts its children's gains."""
        self._turn += 1
        used, parents = self.x != 0, self._order[self.parent[self._order] < 0]
        self._last_use[used] = self._used[self.duals != 0] = self._turn
        parents, wanted = parents[self.upper[parents] != 0], np.zeros(self.size, bool)
        wanted[parents[np.argsort(total[parents], kind="stable")[: PARENTS + 2 * used[parents].sum()]]] = True
        wanted[self._family[used]] = True
        columns = self._order[wanted[self._family[self._order]]]
        near = (reduced[columns] < MARGIN * self._cost_size[columns]) & (self.upper[columns] != 0)
        columns = columns[near | used[columns] | (self.parent[columns] < 0)]
        place = np.full(len(self.cost), -1, np.int32)
        place[columns] = np.arange(len(columns))
        own = self.pool.take(numbers[: edges[0]], place)
        place[columns[self._last_use[columns] < self._turn - RECENT]] = -1
        return _Restricted(columns, numbers, Rows.stack([own, self.pool.take(numbers[edges[0] :], place)]), edges)

    def _estimate(self, lp: _Restricted, level: np.ndarray, x: np.ndarray) -> tuple[float, float]:
        """Write the groups' values into `x`. Return its objective, with the own rows priced out, and its error."""
        first, rows = lp.edges[0], lp.rows
        x[self.size :] = np.maximum.reduceat(rows.lower - level, lp.edges[:-1])
        missed = (np.clip(level, rows.lower, rows.upper) - level)[:first]
        value = self.cost[lp.columns] @ x[lp.columns] + self.cost[self.size :] @ x[self.size :]
        value += self.constant + self.duals[lp.numbers[:first]] @ missed
        return float(value), 0.05 * float(self._dual_size @ np.abs(missed))

    def _iterate(self, lp: _Restricted, reduced: np.ndarray, level: np.ndarray) -> None:
        """Run PDHG, and keep its mean iterate.

        The steps are Pock and Chambolle's diagonal ones, for rows weighted by how far their duals are likely to move.
        The own rows' duals stay in a box, as the working set may have no solution. It doubles if they reach its side.
        """
        rows, columns, first, counts = lp.rows, lp.columns, lp.edges[0], np.diff(lp.edges)
        total, before = self.cost[self.size :], self.duals[lp.numbers]
        weight = np.append(0.07 * self._dual_size, 5 * np.repeat(total, counts))
        matrix = pdhg.Matrix(rows.indptr, rows.indices, rows.values)
        shared = weight / np.append(np.ones(first), 2 * np.repeat(counts, counts))
        row_sums, column_sums = pdhg.absolute_sums(matrix, shared, len(columns))
        families = np.append(np.flatnonzero(self.parent[columns] < 0), len(columns))
        primal = pdhg.Primal(families, self.lower[columns], self.upper[columns], 1 / (column_sums + 1e-6))
        radius = np.maximum(MARGIN * self._dual_size, 2 * self._moves)
        box = before[:first] - radius, before[:first] + radius
        dual = pdhg.Dual(lp.edges, total, *box, rows.lower, rows.upper, weight / np.maximum(row_sums, 1e-6))
        state = self.x[columns], before.copy(), reduced, level, self._pace
        x, y, self._pace = pdhg.iterate(matrix, pdhg.transposed(matrix, len(columns)), primal, dual, *state, STEPS)
        sums = np.add.reduceat(y, lp.edges[:-1])  # long steps leave round-off in them
        y[first:] *= np.repeat(total / np.where(sums > 0, sums, 1), counts)
        self.x[columns], self.duals[lp.numbers] = np.where(np.abs(x) > 1e-5, x, 0), y
        self._moves = np.abs(y - before)[:first]
