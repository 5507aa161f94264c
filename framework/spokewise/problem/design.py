"""The design: the first-stage variables, chosen before any scenario is known, and their rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise.base.errors import Refusal
from spokewise.problem.linear import Builder, Rows, filled

TOLERANCE = 1e-9
"""How far a design may break a row or a limit, as a share of the size of its terms."""

_NO_ROWS = Rows.stack()


@attrs.frozen(eq=False, slots=False)
class Design:
    """First-stage variables and rows. A design `x` is a float vector with one entry for each variable.

    Attributes:
        groups: the column numbers of each named family of variables. Families may overlap.
        parent: for each variable, another that it may not exceed, or -1. It stands for the row `x[j] <= x[parent[j]]`
            between variables in [0, 1], and a parent has no parent. Benders prices such variables into its LP as it
            needs them, so state allocations and links this way and not as rows.
        priority: variables of higher priority are branched on first. The highest are the ones that a search moves.
    """

    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    rows: Rows
    groups: Mapping[str, np.ndarray]
    parent: np.ndarray
    priority: np.ndarray

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.groups[name]

    @property
    def binary(self) -> np.ndarray:
        """Marks the variables that are 0 or 1."""
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @property
    def leading(self) -> np.ndarray:
        """The columns of the integer variables of the highest priority."""
        columns = np.flatnonzero(self.integer)
        return columns[self.priority[columns] == self.priority[columns].max()] if len(columns) else columns

    def all_rows(self) -> Rows:
        """The rows, and after them those that `parent` stands for."""
        child = np.flatnonzero(self.parent >= 0)
        return Rows.stack([self.rows, Rows.of(np.stack([child, self.parent[child]], 1), [1, -1], upper=0)])

    def fix(self, columns: ArrayLike, values: ArrayLike) -> Design:
        """A copy with these variables fixed. A value outside a variable's bounds leaves no feasible design."""
        lower, upper, at = self.lower.copy(), self.upper.copy(), np.asarray(columns)
        lower[at], upper[at] = np.maximum(lower[at], values), np.minimum(upper[at], values)
        return attrs.evolve(self, lower=lower, upper=upper)

    def propagate(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Make tighter bounds agree with `parent`, in place."""
        children, parents = self._ties
        upper[children] = np.minimum(upper[children], upper[parents])
        if len(raised := np.flatnonzero(lower[children])):
            np.maximum.at(lower, parents[raised], lower[children[raised]])

    @cached_property
    def _ties(self) -> tuple[np.ndarray, np.ndarray]:
        return np.flatnonzero(self.parent >= 0), self.parent[self.parent >= 0]

    def require(self, rows: Rows) -> Design:
        """A copy with further rows."""
        return attrs.evolve(self, rows=Rows.stack([self.rows, rows]))

    def added_to(self, declared: Design) -> Rows | None:
        """The rows that were added to a model's own design, or None if more than rows and tighter bounds was changed.

        A specialist that knows `declared` from `Problem.structure` must enforce these rows, or refuse the problem.

        >>> builder = DesignBuilder()
        >>> builder.add(Rows.of(site := builder.variables("site", 3), lower=1))
        >>> design = builder.design()
        >>> len(design.fix([0], [1]).added_to(design)), len(design.require(Rows.of(site, upper=2)).added_to(design))
        (0, 1)
        """
        if self is declared:
            return _NO_ROWS
        count = len(declared.rows)
        if len(self) != len(declared) or len(self.rows) < count:
            return None
        kept = self.rows if len(self.rows) == count else self.rows.take(np.arange(count))
        same = [(self.integer, declared.integer), (self.parent, declared.parent)]
        same += [(getattr(kept, field.name), getattr(declared.rows, field.name)) for field in attrs.fields(Rows)]
        tighter = (self.lower >= declared.lower).all() and (self.upper <= declared.upper).all()
        if not tighter or not all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in same):
            return None
        return self.rows.take(np.arange(count, len(self.rows)))

    def fault(self, x: np.ndarray) -> str | None:
        """What makes `x` infeasible, or None if nothing does. Continuous variables get a solver's tolerance."""
        if x.shape != self.lower.shape or not np.isfinite(x).all():
            return f"the design must have {len(self)} finite entries"
        slack = np.where(self.integer, TOLERANCE, 1e-6) * np.maximum(1, np.abs(x))
        for bad, cause in (
            ((x < self.lower - slack) | (x > self.upper + slack), "is outside its bounds"),
            (self.integer & (np.abs(x - np.round(x)) > TOLERANCE), "is not a whole number"),
            ((self.parent >= 0) & (x > x[self.parent] + slack), "is used without the variable that it depends on"),
        ):
            if bad.any():
                return f"{self.label(int(bad.argmax()))} {cause}"
        broken = self.rows.violation(x) > (TOLERANCE if self.integer.all() else 1e-6)
        return f"design row {broken.argmax() + 1} is broken" if broken.any() else None

    def label(self, column: int) -> str:
        """A variable's family and position, counted from 1."""
        for name, columns in self.groups.items():
            if len(found := np.argwhere(np.atleast_1d(columns) == column)):
                return f"{name}[{', '.join(str(k + 1) for k in found[0])}]"
        return f"variable {column + 1}"

    def no_good(self, x: np.ndarray, columns: np.ndarray | None = None) -> Rows:
        """The row that rules out the values that `x` gives these binary variables, or all, and nothing else."""
        columns = np.flatnonzero(self.binary) if columns is None else columns
        on = x[columns] > 0.5
        return Rows.of(columns, np.where(on, -1.0, 1.0), lower=1.0 - on.sum())

    @staticmethod
    def common(designs: Sequence[Design]) -> Design:
        """The design that meets the bounds and rows of all these, which must have the same variables."""
        first, rows, seen = designs[0], [], set()
        for design in designs:
            if not (np.array_equal(design.integer, first.integer) and np.array_equal(design.parent, first.parent)):
                raise Refusal("the scenarios give the model different design variables; they must all have the same")
            r = design.rows
            if (key := tuple(a.tobytes() for a in (r.indptr, r.indices, r.values, r.lower, r.upper))) not in seen:
                seen.add(key)
                rows.append(r)
        lower, upper = np.max([d.lower for d in designs], 0), np.min([d.upper for d in designs], 0)
        return attrs.evolve(first, lower=lower, upper=upper, rows=_distinct(Rows.stack(rows)) if rows[1:] else rows[0])


def _distinct(rows: Rows) -> Rows:
    first: dict[tuple[bytes, bytes, float, float], int] = {}
    for k, (start, end) in enumerate(zip(rows.indptr, rows.indptr[1:], strict=False)):
        key = rows.indices[start:end].tobytes(), rows.values[start:end].tobytes(), rows.lower[k], rows.upper[k]
        first.setdefault(key, k)
    return rows.take(np.array(list(first.values()), dtype=np.int64))


class DesignBuilder(Builder):
    """Collects a Design.

    >>> builder = DesignBuilder()
    >>> site = builder.variables("site", 3)
    >>> builder.add(Rows.of(site, lower=2, upper=2))
    >>> builder.design().fault(np.array([1.0, 0.0, 0.0]))
    'design row 1 is broken'
    """

    def __init__(self) -> None:
        super().__init__()
        self.groups: dict[str, np.ndarray] = {}
        self._marks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def variables(
        self,
        name: str,
        shape: int | tuple[int, ...],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 1.0,
        *,
        integer: bool = True,
        parent: ArrayLike = -1,
        priority: ArrayLike = 0,
    ) -> np.ndarray:
        """Add a named family of variables, binary unless told otherwise, and return their column numbers."""
        columns = self.groups[name] = self.columns(shape, lower, upper, integer)
        self._marks.append((columns.ravel(), filled(parent, shape, np.int64), filled(priority, shape, np.int64)))
        return columns

    def design(self) -> Design:
        """The finished Design."""
        lower, upper, integer, rows = self.finish()
        parent, priority = np.full(self.width, -1), np.zeros(self.width, np.int64)
        for columns, parents, priorities in self._marks:
            parent[columns], priority[columns] = parents, priorities
        child = np.flatnonzero(parent >= 0)
        tied = np.concatenate([child, parent[child]])
        if (parent[parent[child]] >= 0).any() or (lower[tied] < 0).any() or (upper[tied] > 1).any():
            raise ValueError("a variable and its parent must lie in [0, 1], and a parent may not have a parent")
        return Design(lower, upper, integer, rows, dict(self.groups), parent, priority)
