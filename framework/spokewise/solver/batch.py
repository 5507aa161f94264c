"""Solving all members of a family of small programs in compiled code, with bases that last between calls."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise.base.clock import Clock
from spokewise.base.jit import spread
from spokewise.problem import family as kinds
from spokewise.problem.family import Family, numbers_of
from spokewise.problem.linear import INF, Rows
from spokewise.solver.chains import Found, Layout, Memory, Task, solve_lps, solve_milps
from spokewise.solver.product_form import Matrix
from spokewise.solver.saved_bases import UNKNOWN, SavedBases, new_bases
from spokewise.solver.simplex import FAILED, INFEASIBLE

TALLEST = 2000
"""The most rows. Taller LPs are for a full solver."""

WORK = 2e7
"""A MILP is given up after this many nodes times its columns and rows."""


@attrs.frozen(eq=False)
class Solved:
    """What a batch gives. The members that `failed` are in no sum, and are for a full solver to settle.

    Attributes:
        value: of each member, and inf if it is infeasible.
        label: equal for members with equal duals.
        solution: the own columns of each member, if they were asked for.
        edges: chain c holds the members from `edges[c]` to `edges[c + 1]`.
        slopes: for each chain, a subgradient in the design of the weighted sum of its feasible members' values.
        rays, violation: `violation + rays · (design - point) <= 0` is a feasibility cut wherever `violation > 0`.
    """

    value: np.ndarray
    failed: np.ndarray
    label: np.ndarray
    solution: np.ndarray
    edges: np.ndarray
    slopes: np.ndarray
    rays: np.ndarray
    violation: np.ndarray


class Batch:
    """Solves members of a family with its first `width` columns fixed. Their bounds play no part."""

    def __init__(self, family: Family, width: int) -> None:
        program, rows = family.program, family.program.rows
        self.width, self.n, self.m = width, len(program) - width, len(rows)
        self.workers = 1
        self._first: np.ndarray | None = None
        self._gains = np.zeros((0, self.n + 1, 2, 2))
        own = rows.remap(np.arange(-width, self.n))
        self._integer, self._step = program.integer[width:], _step(family, width, own)
        self._row_scale, self._column_scale = _scales(own, self._integer | bool(self._step))
        costs = np.abs(program.cost[width:] * self._column_scale)
        costs = costs[costs > 0] if costs.any() else np.ones(1)
        self._cost_scale = float(1 / _power(min(np.median(costs), max(100 * costs.min(), 1e-4 * np.median(costs)))))
        self._layout = self._laid_out(family, own)
        sides = np.abs(self._layout.numbers[self.n + self.m : 3 * self.n + 5 * self.m])
        sides = sides[(sides > 1e-12) & (sides < INF)]
        self._unit = float(min(np.quantile(sides, 0.25), 10)) if len(sides) else 1.0

    def new_bases(self, count: int) -> SavedBases:
        """Room for the bases of so many members."""
        return new_bases(count, self.n + self.m, self.m, len(self._layout.rows.at))

    def solve(
        self,
        values: np.ndarray,
        weights: np.ndarray,
        edges: np.ndarray,
        bases: SavedBases,
        point: np.ndarray,
        clock: Clock,
        integer: bool = False,
        solution: bool = False,
        cutoffs: np.ndarray | None = None,
    ) -> Solved:
        """Solve the members with these values, in chains that end at `edges`. Threads do not change the result.

        They start from `bases`, which is brought up to date. An `integer` member counts as infeasible if it has no
        value below its cutoff.
        """
        count, chains, width = len(values), len(edges) - 1, self.width
        found = Found(
            np.full(count, FAILED, np.int8),
            np.zeros(count),
            np.zeros(count),
            np.zeros((count, self.n * solution)),
            np.zeros((chains, width + 1)),
            np.zeros((chains, width + 1)),
            np.zeros(chains),
        )
        if self.m <= TALLEST:
            integer = integer and bool(len(self._layout.integers))
            whole = integer and self._step and _whole(point[:width]) and _whole(values)
            task = Task(
                np.require(values, float, ["C", "W"]),
                np.require(weights, float, ["C", "W"]),
                np.full(count * integer, INF) if cutoffs is None else cutoffs * self._cost_scale,
                edges.astype(np.int64),
                np.append(point[:width], 1.0),
                self._unit,
                self._integer | bool(whole),
                self._step * self._cost_scale if whole else 0.0,
                int(WORK / (self.n + self.m + 100)),
            )
            kept = Memory(self._first_basis(task, found), bases, self._gains_for(chains * integer))
            run = solve_milps if integer else solve_lps
            spread(run, chains, self._layout, task, kept, found, workers=self.workers, clock=clock)
            if len(bases.side) and bases.side[0, 0] != UNKNOWN:
                self._first = bases.side[0, : self.n + self.m].copy()
        return Solved(
            np.where(found.state == INFEASIBLE, INF, found.value / self._cost_scale),
            np.flatnonzero(found.state == FAILED),
            found.label,
            found.solution * self._column_scale if solution else found.solution,
            edges,
            found.slopes[:, :width] / self._cost_scale,
            found.rays[:, :width],
            found.violation,
        )

    def _first_basis(self, task: Task, found: Found) -> np.ndarray:
        """The basis that chains start from. The first time, it is that of the first member."""
        if self._first is None:
            slacks, saved = np.zeros(self.n + self.m, np.int8), self.new_bases(1)
            alone, spare = task._replace(edges=np.array([0, 1])), Found(*(array[:1].copy() for array in found))
            solve_lps(0, 1, self._layout, alone, Memory(slacks, saved, self._gains), spare)
            self._first = np.maximum(saved.side[0, : len(slacks)], slacks)
        return self._first

    def _gains_for(self, chains: int) -> np.ndarray:
        if (more := chains - len(self._gains)) > 0:
            self._gains = np.concatenate([self._gains, np.zeros((more, *self._gains.shape[1:]))])
        return self._gains

    def _laid_out(self, family: Family, own: Rows) -> Layout:
        program, rows, width, n, m = family.program, family.program.rows, self.width, self.n, self.m
        size, by_row, by_column = n + m, self._row_scale, self._column_scale
        full = own.beside(Rows.of(np.arange(m)[:, None], -1.0), n) if m else own
        order = np.argsort(full.indices, kind="stable")
        columns = full.transposed(size)
        # For each number of the program: its factor, its place in the layout, and its row and column among the links.
        ours, in_full, none = rows.indices >= width, np.flatnonzero(full.indices < n), np.full(width, -1)
        place = np.full(len(ours), -1)
        place[ours] = 3 * size + 2 * m + len(order) + in_full
        own_columns, sides = np.arange(n), 3 * size + np.arange(2 * m)
        target = np.concatenate([[-1], none, own_columns, none, size + own_columns, none, 2 * size + own_columns])
        target = np.concatenate([target, sides, place])
        scale = np.append(np.ones(width), by_column)
        costs = self._cost_scale * np.append(1.0, scale)
        factor = np.concatenate([costs, 1 / scale, 1 / scale, by_row, by_row, by_row[rows.owner] * scale[rows.indices]])
        link_row, link_column = np.full(len(target), -1), np.zeros(len(target), np.int64)
        link_row[: width + 1], link_column[: width + 1] = m, np.append(width, np.arange(width))
        entries = len(target) - len(ours) + np.flatnonzero(~ours)
        link_row[entries], link_column[entries] = rows.owner[~ours], rows.indices[~ours]

        scaled, numbers = numbers_of(program) * factor, np.zeros(3 * size + 2 * m + 2 * len(order))
        by_rows = numbers[len(numbers) - len(order) :]
        by_rows[:] = -1.0
        numbers[target[target >= 0]] = scaled[target >= 0]
        numbers[3 * size + 2 * m :][: len(order)] = by_rows[order]
        fixed = link_row >= 0
        fixed[family.positions] = False
        links = Rows.triplets(m + 1, (link_row[fixed], link_column[fixed], scaled[fixed]))

        at, first_by_rows = family.positions, len(numbers) - len(order)
        source, linked = np.flatnonzero(target[at] >= 0), np.flatnonzero(link_row[at] >= 0)
        twice = np.flatnonzero(target[at] >= first_by_rows)
        twins = 3 * size + 2 * m + np.argsort(order)[target[at[twice]] - first_by_rows]
        targets, source = np.append(target[at[source]], twins), np.append(source, twice)
        return Layout(
            _matrix(columns),
            _matrix(full),
            numbers,
            targets.astype(np.uint32),
            source.astype(np.uint32),
            factor[at[source]],
            _matrix(links),
            link_row[at[linked]],
            link_column[at[linked]],
            linked,
            factor[at[linked]],
            np.flatnonzero(self._integer),
            bool((targets < size).any()),
            bool(len(twice)),
        )


def _matrix(rows: Rows) -> Matrix:
    return Matrix(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.values.astype(float))


def _power(sizes: np.ndarray | float) -> np.ndarray:
    return 2.0 ** np.round(np.log2(sizes))


def _whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all())


def _scales(own: Rows, integer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two for the rows and the continuous columns that bring the entries' geometric means near 1."""
    own = own.only(own.values != 0)
    logs, by_column = np.log2(np.abs(own.values)), np.zeros(len(integer))
    heights = np.maximum(np.bincount(own.indices, minlength=len(integer)), 1)
    for _ in range(3):
        by_row = -own.row_sums(logs + by_column[own.indices]) / np.maximum(own.lengths, 1)
        by_column = np.where(integer, 0.0, -np.bincount(own.indices, logs + by_row[own.owner], len(integer)) / heights)
    return 2.0 ** np.round(by_row), 2.0 ** np.round(by_column)


def _step(family: Family, width: int, own: Rows) -> float:
    """1 if, with a whole design and whole values, a MILP has an optimum that is whole in every column. Otherwise 0.

    That holds where all numbers are whole, and each continuous column is the slack of one row.
    """
    continuous = ~family.program.integer[width:]
    slack = continuous[own.indices]
    single = np.bincount(own.indices[slack]).max(initial=0) <= 1 and (np.abs(own.values[slack]) == 1).all()
    kind, place = family.entries()
    columns = family.program.rows.indices[place[kind == kinds.MATRIX]] - width
    steady = not continuous[columns[columns >= 0]].any()
    return float(
        single and steady and not continuous.all() and _whole(np.delete(numbers_of(family.program), family.positions))
    )
