"""A two-stage stochastic program as plain data, and as the arrays of an Instance."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np

from spokewise.base.errors import InputError, Refusal
from spokewise.data.instance import Instance, Scenario
from spokewise.data.reader import MOST_SCENARIOS
from spokewise.problem import family as kinds
from spokewise.problem.design import Design
from spokewise.problem.family import Family, numbers_of, starts_of
from spokewise.problem.linear import INF, Program, Rows

DISCRETE, NORMAL, UNIFORM = range(3)
"""The kinds of distribution that a `Factor` can have."""

MOST_OUTCOMES, MOST_VALUES = 5_000_000, 50_000_000
"""The most outcomes over which an expectation is exact, and the most random values in all of them together."""

OUTCOME, WEIGHT = "outcome", "weight"
"""The arrays that a scenario replaces: the random values or, in rows with their weights, those of many scenarios."""


@attrs.frozen(eq=False)
class Factor:
    """Random values that are independent of all others.

    Attributes:
        table: a row for each outcome. For a continuous law, the rows a and b of `a + b · z`, with z standard.
    """

    law: int
    chances: np.ndarray
    table: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        """The expected values."""
        if self.law != DISCRETE:
            return self.table[0] + self.table[1] * (0.5 if self.law == UNIFORM else 0.0)
        table, chances = self.table[self.chances > 0], self.chances[self.chances > 0]
        return np.where((table == table[0]).all(0), table[0], chances @ table)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """A row of values for each number in (0, 1)."""
        if self.law == DISCRETE:
            reached = np.cumsum(self.chances)
            return self.table[np.searchsorted(reached, u * reached[-1], side="right").clip(max=len(reached) - 1)]
        if self.law == NORMAL:
            from scipy.special import ndtri

            u = ndtri(u)
        return self.table[0] + u[:, None] * self.table[1]


@attrs.frozen(eq=False, slots=False)
class StochasticProgram:
    """Minimise `program`, of which the first `width` columns and `height` rows are settled before the outcome is known.

    Attributes:
        positions: the random numbers among `numbers_of(program)`, factor after factor. None is in the first stage's
            rows or bounds.
        sign: -1 if the program's costs are a profit, negated.
        labels: the names of the scenarios, if there is just one factor.
    """

    program: Program
    width: int
    height: int
    columns: Sequence[str]
    rows: Sequence[str]
    positions: np.ndarray = attrs.field(factory=lambda: np.empty(0, np.int64))
    factors: Sequence[Factor] = ()
    sign: int = 1
    labels: Sequence[str] = ()

    @property
    def count(self) -> float:
        """The number of outcomes."""
        return math.prod(float(len(one.chances)) if one.law == DISCRETE else INF for one in self.factors)

    def outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        """The probability and the values of every outcome, the last factor moving fastest. Refuses too many."""
        if self.count > min(MOST_OUTCOMES, MOST_VALUES / max(len(self.positions), 1)):
            what = "a continuous distribution" if any(f.law for f in self.factors) else f"{self.count:.3g} outcomes"
            limits = f"{MOST_OUTCOMES:,} outcomes with {MOST_VALUES:,} random values in all"
            cause = f"the program has {what}, and at most {limits} are listed; sample it with the handler saa"
            raise Refusal(cause, place="uncertainty")
        count, first = int(self.count), 0
        chances, values = np.ones(1), np.empty((count, len(self.positions)))
        for factor in self.factors:
            size, last = len(factor.chances), first + factor.table.shape[1]
            shape = len(chances), size, count // (len(chances) * size), len(self.positions)
            values.reshape(shape)[..., first:last] = factor.table[:, None]
            chances, first = np.outer(chances, factor.chances).ravel(), last
        return chances, values

    def drawn(self, uniform: Callable[[int], np.ndarray]) -> np.ndarray:
        """A row of values for each row of `uniform(n)`, which has n numbers in (0, 1)."""
        u = uniform(len(self.factors))
        return np.hstack([u[:, :0], *(factor.quantile(u[:, k]) for k, factor in enumerate(self.factors))])

    @cached_property
    def design(self) -> Design:
        """The first stage. Its one family of variables is "x"."""
        program, width = self.program, self.width
        lower, upper, integer = program.lower[:width], program.upper[:width], program.integer[:width]
        lower, upper = np.where(integer, np.ceil(lower - 1e-9), lower), np.where(integer, np.floor(upper + 1e-9), upper)
        rows = program.rows.take(np.arange(self.height))
        marks = np.full(width, -1), np.zeros(width, np.int64)
        return Design(lower + 0.0, upper, integer, rows.only(rows.values != 0), {"x": np.arange(width)}, *marks)

    @cached_property
    def certain_cost(self) -> np.ndarray:
        """The costs of the first stage, with 0 for those that are random."""
        return np.where(np.isin(1 + np.arange(self.width), self.positions), 0.0, self.program.cost[: self.width])

    @cached_property
    def second(self) -> Family:
        """The second stage over all columns, as a family without members. It has the costs that are not certain."""
        program, width = self.program, self.width
        cost = np.append(program.cost[:width] - self.certain_cost, program.cost[width:])
        rows = program.rows.take(np.arange(self.height, len(program.rows)))
        lower, upper = (
            np.append(np.full(width, -INF), program.lower[width:]),
            np.append(np.full(width, INF), program.upper[width:]),
        )
        second = Program(cost, lower, upper, program.integer, rows, program.constant)
        kind, place = Family(program, self.positions, np.empty(0)).entries()
        left_out = np.array([0, 0, 0, 0, self.height, self.height, program.rows.indptr[self.height]])
        return Family(second, starts_of(second)[kind] + place - left_out[kind], np.empty((0, len(kind))))

    def instance(self) -> Instance:
        """The data for the model `two-stage`. The array "outcome" is the mean, and few enough outcomes are listed."""
        program, rows, factors = self.program, self.program.rows, self.factors
        arrays = {
            "stages": [self.width, self.height],
            "sign": self.sign,
            "constant": program.constant,
            "cost": program.cost,
            "lower": program.lower,
            "upper": program.upper,
            "integer": program.integer,
            "row_lower": rows.lower,
            "row_upper": rows.upper,
            "entries": np.stack([rows.owner, rows.indices, rows.values], 1),
            "positions": self.positions,
            "factors": np.reshape([[one.law, *one.table.shape] for one in factors], (-1, 3)),
            "chances": np.concatenate([[], *(one.chances for one in factors)]),
            "tables": np.concatenate([[], *(one.table.ravel() for one in factors)]),
            OUTCOME: np.concatenate([[], *(one.mean for one in factors)]),
        }
        instance = Instance((), arrays, hints={"columns": list(self.columns), "rows": list(self.rows)})  # type: ignore[arg-type]
        if not factors or self.count > min(MOST_SCENARIOS, MOST_VALUES / max(len(self.positions), 1)):
            return instance
        chances, values = self.outcomes()
        labels = self.labels or [""] * len(values)
        listed = (
            Scenario(p, {OUTCOME: row}, label) for p, row, label in zip(chances.tolist(), values, labels, strict=True)
        )
        return instance.with_scenarios("scenarios", listed)

    @classmethod
    def of(cls, instance: Instance) -> StochasticProgram:
        """The program that `instance()` wrote."""
        a = instance.arrays
        if "stages" not in a:
            raise InputError("must be an SMPS core file, or an MPS or LP file", place="data.file")
        try:
            (width, height), entries = a["stages"].astype(int).tolist(), a["entries"].reshape(-1, 3)
            indptr = np.searchsorted(entries[:, 0], np.arange(len(a["row_lower"]) + 1))
            sides = a["row_lower"], a["row_upper"], np.zeros(len(a["row_lower"]), bool)
            rows = Rows(indptr, entries[:, 1].astype(np.int32), entries[:, 2].copy(), *sides)
            program = Program(a["cost"], a["lower"], a["upper"], a["integer"] != 0, rows, float(a["constant"]))
            shapes = a["factors"].reshape(-1, 3).astype(int)
            chances, tables = (
                np.split(a["chances"], shapes[:, 1].cumsum()),
                np.split(a["tables"], shapes[:, 1:].prod(1).cumsum()),
            )
            factors = [
                Factor(law, chances[k], tables[k].reshape(shape)) for k, (law, *shape) in enumerate(shapes.tolist())
            ]
            columns = instance.hints.get("columns") or [f"x{j + 1}" for j in range(len(program))]
            names = instance.hints.get("rows") or [f"r{i + 1}" for i in range(len(rows))]
            made = cls(program, width, height, columns, names, a["positions"].astype(np.int64), factors, int(a["sign"]))
            sound = made._sound() and shapes[:, 2].sum() == len(made.positions)
        except (KeyError, ValueError, IndexError, TypeError):
            sound = False
        if not sound:
            raise instance.error("stages", "the arrays do not make a two-stage program")
        return made

    def _sound(self) -> bool:
        """Whether every index is in range, as compiled code takes that on trust."""
        program, rows, numbers = self.program, self.program.rows, numbers_of(self.program)
        shapes = {one.shape for one in (program.cost, program.lower, program.upper, program.integer)}
        kind, place = Family(program, self.positions, np.empty(0)).entries()
        first = np.array([0, 0, self.width, self.width, self.height, self.height, rows.indptr[self.height]])
        return bool(
            shapes == {(len(self.columns),)}
            and rows.lower.shape == rows.upper.shape == (len(self.rows),)
            and 0 < self.width <= len(program)
            and self.height >= 0
            and (rows.indptr[0], rows.indptr[-1]) == (0, len(rows.values))
            and (rows.lengths >= 0).all()
            and ((rows.indices >= 0) & (rows.indices < len(program))).all()
            and (rows.indices[: first[kinds.MATRIX]] < self.width).all()
            and ((self.positions >= 0) & (self.positions < len(numbers)) & (place >= first[kind])).all()
            and not np.isnan(numbers).any()
        )
