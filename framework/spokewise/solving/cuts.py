"""Benders cuts: linear underestimates of a block's value as a function of the design."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise.problem.linear import INF, Rows, filled

JOINT = -1
"""In place of a part: the cut underestimates the sum of all the block's parts."""

FEASIBILITY = -2
"""In place of a part: the cut is at most 0 at every design that has a recourse."""


@attrs.frozen(eq=False)
class Cuts:
    """Cut r says that part `part[r]` of a block costs at least `constant[r] + slopes[r] · x`.

    A separator whose cuts may fall well short of the block's LP value at the point returns them as not `exact`.

    >>> cuts = Cuts.dense([5.0], [[-2.0, 0.0, -1.0]])
    >>> cuts.at(np.array([1.0, 1.0, 0.0])).tolist()
    [3.0]
    """

    constant: np.ndarray
    slopes: Rows
    part: np.ndarray
    exact: bool = True

    @classmethod
    def dense(
        cls, constant: ArrayLike, slopes: ArrayLike, part: ArrayLike | None = None, columns: np.ndarray | None = None
    ) -> Cuts:
        """Cuts from a matrix over `columns`, or over the first design columns. By default row r is for part r."""
        matrix = np.atleast_2d(np.asarray(slopes, dtype=float))
        used = matrix != 0
        index = np.nonzero(used)[1]
        indptr = np.concatenate([[0], np.cumsum(used.sum(1))])
        return cls.sparse(constant, indptr, index if columns is None else columns[index], matrix[used], part)

    @classmethod
    def sparse(
        cls,
        constant: ArrayLike,
        indptr: np.ndarray,
        indices: np.ndarray,
        values: np.ndarray,
        part: ArrayLike | None = None,
    ) -> Cuts:
        """Cuts from a matrix in compressed sparse row form, with no column twice in a row."""
        count = len(indptr) - 1
        sides = np.full(count, -INF), np.full(count, INF), np.zeros(count, bool)
        slopes = Rows(indptr, indices.astype(np.int32, copy=False), values, *sides)
        return cls(filled(constant, count), slopes, np.arange(count) if part is None else filled(part, count, np.int64))

    @classmethod
    def join(cls, batches: Iterable[Cuts] = ()) -> Cuts:
        """All the cuts of the batches, in order. Without batches, no cuts."""
        batches = list(batches)
        constant = np.concatenate([np.empty(0), *(batch.constant for batch in batches)])
        part = np.concatenate([np.empty(0, np.int64), *(batch.part for batch in batches)])
        return cls(constant, Rows.stack(batch.slopes for batch in batches), part)

    def __len__(self) -> int:
        return len(self.constant)

    def fault(self, parts: int, width: int) -> str | None:
        """What is wrong with the form of cuts for a block of `parts` parts and a design of `width` variables.

        >>> Cuts.dense([5.0], [[-2.0, 0.0, -1.0]]).fault(1, 2)
        'they refer to a column outside the design, which has 2 variables'
        """
        slopes = self.slopes
        if not isinstance(slopes, Rows) or not all(isinstance(a, np.ndarray) for a in (self.constant, self.part)):
            return "they are not made of arrays and Rows; use Cuts.dense or Cuts.sparse"
        if not self.constant.shape == self.part.shape == (len(slopes),):
            return "they have arrays of different lengths"
        if (
            slopes.indptr[0]
            or (slopes.lengths < 0).any()
            or not slopes.indptr[-1] == len(slopes.indices) == len(slopes.values)
        ):
            return "their indptr does not run from 0 up to the number of indices and of values"
        if not (np.isfinite(self.constant).all() and np.isfinite(slopes.values).all()):
            return "they are not finite"
        if ((slopes.indices < 0) | (slopes.indices >= width)).any():
            return f"they refer to a column outside the design, which has {width} variables"
        if self.part.dtype.kind not in "iu" or ((self.part < FEASIBILITY) | (self.part >= parts)).any():
            return f"they are for a part that does not exist, as the block has {parts}; JOINT stands for all of them"
        keys = slopes.owner.astype(np.int64) * width + slopes.indices
        if (np.diff(keys) <= 0).any() and len(np.unique(keys)) < len(keys):
            return "they hold a column twice in one cut"
        return None

    def at(self, x: np.ndarray) -> np.ndarray:
        """The value of each cut at `x`."""
        return self.constant + self.slopes.dot(x)

    def take(self, rows: np.ndarray) -> Cuts:
        """The cuts at these positions."""
        return Cuts(self.constant[rows], self.slopes.take(rows), self.part[rows])

    def total(self, x: np.ndarray, parts: int) -> float:
        """The best bound that the cuts give on the whole block at `x`: inf if they show that it has no recourse."""
        values, own = self.at(x), self.part >= 0
        size = np.abs(self.constant) + self.slopes.largest()
        if (values > 1e-9 * size)[self.part == FEASIBILITY].any():
            return INF
        best = np.full(parts, -INF)
        np.maximum.at(best, self.part[own], values[own])
        return float(max(best.sum(), values[self.part == JOINT].max(initial=-INF)))


@attrs.frozen(eq=False)
class Query:
    """Where cuts are wanted.

    Attributes:
        point: a design or a fractional point. It meets the design's bounds and rows up to round-off.
        live: marks the variables that may be non-zero. Cuts need only hold for designs in which all others are 0.
        core: a point well inside the designs that are still in question, for choosing among equally tight cuts.
        rough: whether cuts that fall short at the point will do, if they are much cheaper.
    """

    point: np.ndarray
    live: np.ndarray
    core: np.ndarray
    rough: bool = False


class Separator(ABC):
    """Makes cuts for one block under fixed weights. It may keep state, such as a warm LP, between calls."""

    @abstractmethod
    def separate(self, query: Query) -> Cuts:
        """Return valid cuts, violated or not: one for every part, or a JOINT one, or FEASIBILITY cuts, or a mix.

        Valid means true at every feasible design. Together they should reach the block's LP value at the point.
        """
