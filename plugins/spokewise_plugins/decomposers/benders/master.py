"""The master LP, solved by column generation and with a cut pool.

The solver sees a restricted master of some rows and columns. The bound is the Lagrangian one over all columns.
So a bound never rests on the solver's status or tolerances: any duals give a true one.
"""

from __future__ import annotations

from typing import Literal

import attrs
import numpy as np

from spokewise import INF, Clock, Program, Rows, SolverError
from spokewise.solver import LinearProgram
from spokewise_plugins.decomposers.benders.pool import RowPool, box_bound, free_bound

VIOLATED = 2e-6
"""A row counts as violated from here. Rows are scaled so that the values they bound add up to about 1e4."""

FEW, POOL_SIZE = 120, 6_000_000
"""With so few design variables left the LP holds them all. Past so many entries, old cuts leave the pool."""


@attrs.frozen(eq=False)
class Point:
    """An LP solution over all columns.

    Attributes:
        value: its objective, which is `bound` once no column is missing.
        up, down: how much `bound` rises if a variable is a step above its lower bound, or below its upper.
        exact: whether `x` meets the rows, as a solution by the simplex method does.
        reduced, constant: the Lagrangian `constant + reduced · x`, whose least value within the bounds is `bound`.
    """

    x: np.ndarray
    value: float
    bound: float
    up: np.ndarray
    down: np.ndarray
    exact: bool = True
    reduced: np.ndarray = attrs.field(factory=lambda: np.empty(0))
    constant: float = -INF


class Master:
    """Minimises a program whose first columns are the design. Columns outside the restricted master are 0.

    Attributes:
        lower, upper: the bounds at the node in hand.
        exact: whether a solution must meet the rows. Only a FirstOrderMaster returns others.
        columns: those of the restricted master.
        reached: the best bound so far of the solve in hand, for when time runs out in it.
        own_rows: how many of the first rows involve only the design.
        hard: marks the rows of the pool that can make the LP infeasible.
        rows: for each row of the LP its number in the pool, or `-1 - j` for the row that keeps j below its parent.
    """

    def __init__(self, program: Program, parent: np.ndarray, solver: str, clock: Clock, start: np.ndarray) -> None:
        self.own_rows = int(program.rows.owner[program.rows.indices >= len(parent)].min(initial=len(program.rows)))
        self.cost, self.constant, self.parent, self.clock = program.cost, program.constant, parent, clock
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.size, self.children = len(parent), np.flatnonzero(parent >= 0)
        self.pool, self.lp, self.exact = RowPool(), LinearProgram(solver), True
        self.columns, self.rows = np.empty(0, np.int64), np.empty(0, np.int64)
        self.place = np.full(len(program), -1)
        self.permanent, self.hard = len(program.rows), np.ones(len(program.rows), bool)
        self._idle_columns, self._idle_rows = np.empty(0, np.int64), np.empty(0, np.int64)
        self._used, self._turn = np.zeros(self.permanent, np.int64), 0
        self.reached, self._box = -INF, (self.lower.copy(), self.upper.copy())
        self.pool.extend(program.rows)
        self._add_columns(np.concatenate([np.flatnonzero(start), np.arange(self.size, len(program))]))
        self.restrict(self.lower, self.upper)
        self._add_rows(np.arange(self.permanent))

    def restrict(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Move to a node with these bounds, which must agree with `parent`."""
        self.lower, self.upper = lower, upper
        self.lp.set_bounds(np.arange(len(self.columns)), lower[self.columns], upper[self.columns])
        live = upper != 0
        self._add_columns(np.flatnonzero((lower != 0) | (live & (live[: self.size].sum() <= FEW))))

    def add(self, cuts: Rows, hard: bool, active: bool = True) -> None:
        """Add rows of the form `>=` to the pool and, if `active`, to the LP. `hard` ones can make it infeasible."""
        if np.abs(cuts.values).max(initial=0) > 1e12:  # HiGHS takes no entry of 1e15
            cuts = cuts.scaled(1e12 / np.maximum(cuts.largest(), 1e12))
        numbers = self.pool.extend(cuts)
        self.hard = np.concatenate([self.hard, np.full(len(cuts), hard)])
        self._used = np.concatenate([self._used, np.full(len(cuts), self._turn)])
        if active:
            self._add_rows(numbers)

    def solve(self, cutoff: float, slack: float = 0.0, once: bool = False) -> Point | None:
        """Solve the LP, or prove it infeasible and return None. Raises SolverError if the solver does neither.

        Columns are priced in until the bound reaches `cutoff`, or lacks less than `slack` times the value's distance
        from it. With `once`, no row or column is added, and the bound may be weak.
        """
        self.reached = -INF
        if (self.lower > self.upper).any():
            return None
        doubts, primal, best = 0, False, None
        while True:
            found, primal = self.lp.solve(self.clock, primal), False
            if found.status != "optimal":
                verdict = self._farkas_pricing() if found.status == "infeasible" else "doubtful"
                if verdict == "infeasible":
                    return None
                if verdict == "doubtful":
                    if doubts:
                        raise SolverError(f"{self.lp.solver} calls the master LP {found.status}, and cannot show it")
                    doubts += 1
                    self.lp.reset()
                continue
            x = np.zeros(len(self.cost))
            x[self.columns] = np.clip(found.x, self.lp.lower, self.lp.upper)
            self._age(found.x, found.duals)
            value = found.value + self.constant
            if value < cutoff and not once and self._separate_pool(x):
                continue
            point = own = self._point(x, value, self.rows, found.duals)
            if once and value < cutoff:
                return point
            enough, wanted = 1e-6 + slack * min(max(cutoff - value, 0), 1000), None
            if point.bound < cutoff and value - point.bound > enough and len(self.children) > 500:
                point, wanted = self._ascended(point, found.duals)
            if best is not None and best.bound > point.bound:
                point = attrs.evolve(best, x=x, value=value)
            if point.bound >= cutoff or value - point.bound <= enough:
                return point
            best, primal, self.reached = point, True, point.bound
            if not (wanted is not None and self._add_columns(wanted)) and not self._generate_columns(own):
                return point

    def _ascended(self, point: Point, duals: np.ndarray) -> tuple[Point, np.ndarray]:
        """The point with a better bound, and the columns that it asks for."""
        from spokewise_plugins.decomposers.benders.dual_ascent import ascend

        live, place = np.flatnonzero(self.upper[: self.size] != 0), np.full(len(self.cost), -1)
        place[live] = np.arange(len(live))
        at = np.flatnonzero((self.rows >= 0) & (self.rows < self.own_rows))
        rows, parent = (
            self.pool.take(self.rows[at], place),
            np.where(self.parent[live] < 0, -1, place[self.parent[live]]),
        )
        box = self.lower[live], self.upper[live], parent
        reduced = point.reduced
        cost = reduced[live] + rows.tdot(duals[at], len(live))
        start = box_bound(reduced[live], *box)[0] + duals[at] @ np.where(duals[at] > 0, rows.lower, rows.upper).clip(
            -1e9, 1e9
        )
        better = duals.copy()
        better[at], mean = ascend(rows, duals[at], cost, box, start + point.value - point.bound, 80)
        ascended = self._point(point.x, point.value, self.rows, better)
        return ascended if ascended.bound > point.bound else point, live[mean > 0.1]

    def purge(self, upper: np.ndarray, patience: int) -> None:
        """Take out of the LP what has been idle for more than `patience` solves, and what has the upper bound 0."""
        rows, columns = self.rows, self.columns
        design = columns < self.size
        idle = self._idle_columns > np.where(upper[columns] == 0, 0, patience if len(columns) > FEW else 10**9)
        leaving = design & idle & (self.lower[columns] == 0)
        staying = self.parent[columns[design & ~leaving]]
        leaving[self.place[staying[staying >= 0]]] = False
        dropped = (rows >= self.permanent) & (self._idle_rows > patience)
        if leaving.sum() + dropped.sum() > 0.1 * (len(rows) + len(columns)) + 5:
            dropped[rows < 0] = leaving[self.place[-1 - rows[rows < 0]]]
            self.lp.remove(np.flatnonzero(dropped), np.flatnonzero(leaving))
            self.place[columns[leaving]] = -1
            self.rows, self._idle_rows = rows[~dropped], self._idle_rows[~dropped]
            self.columns, self._idle_columns = columns[~leaving], self._idle_columns[~leaving]
            self.place[self.columns] = np.arange(len(self.columns))

    def shrink(self, live: np.ndarray) -> np.ndarray:
        """Forget the columns that are 0 for good and, if the pool is large, old cuts. Return the rows that are kept."""
        pool, active = self.pool, self.rows[self.rows >= 0]
        age = self._turn - self._used
        age[self._needed()] = age[: self.permanent] = -1
        order = np.argsort(age, kind="stable")
        fits = np.cumsum(np.diff(pool.indptr)[order]) <= POOL_SIZE / 2
        kept = np.sort(order[fits | (age[order] < 0)])
        pool.keep(kept, live | (self.place >= 0))
        self.rows[self.rows >= 0] = np.searchsorted(kept, active)
        self.hard, self._used = self.hard[kept], self._used[kept]
        return kept

    def _needed(self) -> np.ndarray:
        """The rows that must stay in the pool."""
        return self.rows[self.rows >= 0]

    def program(self, integer: np.ndarray) -> tuple[Program, np.ndarray]:
        """The whole master as a MILP over the columns that are not 0, and those columns."""
        columns = np.flatnonzero((self.upper != 0) | (self.lower != 0))
        place = np.full(len(self.cost), -1)
        place[columns] = np.arange(len(columns))
        rows = [self.pool.take(np.arange(len(self.pool)), place), self._ties(self.children, place)]
        marks = np.append(integer, np.zeros(len(place) - self.size, bool))[columns]
        sides = self.lower[columns], self.upper[columns]
        return Program(self.cost[columns], *sides, marks, Rows.stack(rows), self.constant), columns

    def _point(
        self, x: np.ndarray, value: float, rows: np.ndarray, duals: np.ndarray, phase_one: bool = False
    ) -> Point:
        """A solution with the Lagrangian bound of any duals of these rows. In phase one, the objective counts as 0."""
        cost, offset = (np.zeros(len(x)), 0.0) if phase_one else (self.cost, self.constant)
        size, lower, upper = self.size, self.lower, self.upper
        reduced, constant, sizes = self.pool.priced(cost, rows[rows >= 0], duals[rows >= 0], size)
        free, left = free_bound(reduced[size:], sizes, lower[size:], upper[size:], x[size:])
        if left:  # the solver's tolerance has let a variable without a bound keep a reduced cost
            free -= np.abs(reduced[size:]) @ self.pool.reach(*self._box, size, self.permanent)
            reduced[size:] = 0.0
        least, up, down = box_bound(reduced, lower, upper, self.parent)
        return Point(x, value, constant + free + least + offset, up, down, True, reduced, constant + free + offset)

    def _generate_columns(self, point: Point) -> bool:
        """Add the columns that would lower the bound most, and say whether there were any."""
        reduced, down = point.reduced, point.down
        gain = np.where((self.place[: self.size] < 0) & (self.upper[: self.size] > 0), down[: self.size], 0)
        wanted = np.flatnonzero(gain > 1e-9)
        heads, tails = wanted[self.parent[wanted] < 0], wanted[self.parent[wanted] >= 0]
        most = 10 if len(self.children) else max(15, len(self.columns) // 20)
        heads = heads[np.argsort(-gain[heads], kind="stable")[:most]]
        welcome = self.place[: self.size] >= 0
        welcome[heads] = True
        tails = tails[welcome[self.parent[tails]]]
        tails = tails[np.argsort(reduced[tails], kind="stable")[: max(100, 2 * self.permanent)]]
        return self._add_columns(np.concatenate([heads, tails]))

    def _separate_pool(self, x: np.ndarray) -> bool:
        """Bring violated cuts back from the pool, and say whether there were any."""
        waiting = np.ones(len(self.pool), bool)
        waiting[self.rows[self.rows >= 0]] = False
        if not len(numbers := np.flatnonzero(waiting)):
            return False
        shortfall = self.pool.shortfall(numbers, x)
        worst = np.argsort(-shortfall, kind="stable")[: max(30, len(x) - self.size)]
        self._add_rows(chosen := numbers[worst[shortfall[worst] > max(VIOLATED, 0.01 * shortfall.max())]])
        return len(chosen) > 0

    def _farkas_pricing(self) -> Literal["widened", "infeasible", "doubtful"]:
        """Minimise the LP's infeasibility, and add the columns that can help. It may prove that none can."""
        kept = np.flatnonzero(
            (self.rows < 0) | self.hard[np.maximum(self.rows, 0)] if len(self.hard) else self.rows < 0
        )
        rows, lp = self.lp.rows.take(kept), LinearProgram(self.lp.solver)
        lp.add_columns(np.zeros(len(self.columns)), self.lp.lower, self.lp.upper)
        lp.add_rows(rows)
        for sign, side in ((1, rows.lower), (-1, rows.upper)):
            loose = np.flatnonzero((self.rows[kept] >= 0) & (np.abs(side) < INF))
            lp.add_columns(np.ones(len(loose)), entries=Rows.of(loose[:, None], sign))
        found, x = lp.solve(self.clock), np.zeros(len(self.cost))
        x[self.columns] = found.x[: len(self.columns)]
        point = self._point(x, found.value, self.rows[kept], found.duals, phase_one=True)
        if point.bound > 1e-10:
            return "infeasible"
        missing = np.flatnonzero((self.place < 0) & (self.upper != 0))
        return "widened" if self._generate_columns(point) or self._add_columns(missing) else "doubtful"

    def _age(self, x: np.ndarray, duals: np.ndarray) -> None:
        self._turn += 1
        self._idle_rows = np.where(np.abs(duals) > 1e-12, 0, self._idle_rows + 1)
        self._idle_columns = np.where(np.abs(x) > 1e-9, 0, self._idle_columns + 1)
        self._used[self.rows[(self.rows >= 0) & (self._idle_rows == 0)]] = self._turn

    def _add_columns(self, columns: np.ndarray) -> bool:
        if not len(new := columns[self.place[columns] < 0]):
            return False
        parents = self.parent[new[new < self.size]]
        new = np.unique(np.concatenate([new, parents[parents >= 0]]))
        new = new[self.place[new] < 0]
        order, general = np.full(len(self.place), -1), np.flatnonzero(self.rows >= 0)
        order[new] = np.arange(len(new))
        entries = self.pool.take(self.rows[general], order).transposed(len(new)).remap(general)
        self.place[new] = self.lp.add_columns(self.cost[new], self.lower[new], self.upper[new], entries)
        self.columns = np.concatenate([self.columns, new])
        self._idle_columns = np.concatenate([self._idle_columns, np.zeros(len(new), np.int64)])
        if len(tied := new[new < self.size][self.parent[new[new < self.size]] >= 0]):
            self._note_rows(-1 - tied, self._ties(tied, self.place))
        return True

    def _ties(self, children: np.ndarray, place: np.ndarray) -> Rows:
        children = children[place[children] >= 0]
        return Rows.of(np.stack([place[children], place[self.parent[children]]], 1), [1, -1], upper=0)

    def _add_rows(self, numbers: np.ndarray) -> None:
        if len(numbers):
            self._note_rows(numbers, self.pool.take(numbers, self.place))

    def _note_rows(self, numbers: np.ndarray, rows: Rows) -> None:
        self.lp.add_rows(rows)
        self.rows = np.concatenate([self.rows, numbers])
        self._idle_rows = np.concatenate([self._idle_rows, np.zeros(len(numbers), np.int64)])
