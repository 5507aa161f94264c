"""Sparse rows, linear forms and programs as plain numpy data, and a builder that collects them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

INF = float("inf")
"""Infinity: a bound that is absent, or the loss of what is infeasible."""

_NO_INDICES, _NO_VALUES = np.empty(0, np.int64), np.empty(0)


def filled(values: ArrayLike, shape: int | Sequence[int], dtype: type = float) -> np.ndarray:
    """`values` repeated to `shape`, as a new flat array."""
    array: np.ndarray = np.empty(shape, dtype)
    array[...] = values
    return array.ravel()


def _flat_together(*arrays: ArrayLike) -> list[np.ndarray]:
    """The arrays broadcast together and flattened. `np.broadcast_arrays` is several times slower on small ones."""
    given = [np.asarray(array) for array in arrays]
    shape = np.broadcast(*given).shape
    return [array.ravel() if array.shape == shape else filled(array, shape, array.dtype.type) for array in given]


def _summed(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each key once, rising, with the sum of its values."""
    if (keys[1:] > keys[:-1]).all():  # as they mostly are, and a model is stated once for each of many scenarios
        return keys, values.astype(float)
    keys, inverse = np.unique(keys, return_inverse=True)
    return keys, np.bincount(inverse, values, len(keys)).astype(float)


def spans(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges start, start + 1, ... of the given lengths, end to end."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


@attrs.frozen(eq=False, slots=False)
class Rows:
    """The constraints `lower <= A x <= upper`, with A in compressed sparse row form.

    `relaxable` marks the rows that a Lagrangian method may price out.

    >>> rows = Rows.of([[0, 1], [1, 2]], [1, -1], upper=0)  # x0 <= x1 <= x2
    >>> rows.dot(np.array([1.0, 3.0, 2.0])).tolist()
    [-2.0, 1.0]
    """

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    relaxable: np.ndarray

    @classmethod
    def triplets(
        cls,
        count: int,
        *entries: tuple[ArrayLike, ArrayLike, ArrayLike],
        lower: ArrayLike = -INF,
        upper: ArrayLike = INF,
        relaxable: ArrayLike = False,
    ) -> Rows:
        """Make `count` rows from (row, column, value) arrays, broadcast within each triple. Repeats are summed."""
        parts = [_flat_together(*entry) for entry in entries] or [[_NO_VALUES] * 3]
        row, column, value = (np.concatenate(side) for side in zip(*parts, strict=True))
        width = int(column.max(initial=0)) + 1
        keys, value = _summed(row.astype(np.int64) * width + column.astype(np.int64), value)
        keys, value = keys[value != 0], value[value != 0]
        indptr = np.searchsorted(keys, np.arange(count + 1) * width)
        sides = filled(lower, count), filled(upper, count), filled(relaxable, count, bool)
        return cls(indptr, (keys % width).astype(np.int32), value, *sides)

    @classmethod
    def of(
        cls,
        columns: ArrayLike,
        values: ArrayLike = 1.0,
        lower: ArrayLike = -INF,
        upper: ArrayLike = INF,
        relaxable: ArrayLike = False,
    ) -> Rows:
        """Make rows of equal length: the last axis of `columns` runs along a row."""
        index, value = np.atleast_2d(columns), np.asarray(values, dtype=float)
        *shape, length = np.broadcast(index, value).shape
        count = math.prod(shape)
        low, high, marks = filled(lower, shape), filled(upper, shape), filled(relaxable, shape, bool)
        if index.shape == (*shape, length) and value.all() and (index[..., 1:] > index[..., :-1]).all():  # as is usual
            indptr = np.arange(count + 1) * length
            return cls(indptr, index.astype(np.int32).ravel(), filled(value, index.shape), low, high, marks)
        entry = np.arange(count).reshape(*shape, 1), index, value
        return cls.triplets(count, entry, lower=low, upper=high, relaxable=marks)

    @classmethod
    def stack(cls, parts: Iterable[Rows] = ()) -> Rows:
        """The rows of all `parts`, in order. Without parts, no rows."""
        parts = [part for part in parts if len(part)]
        if len(parts) == 1:
            return parts[0]

        def join(name: str, dtype: type) -> np.ndarray:
            return np.concatenate([np.empty(0, dtype)] + [getattr(part, name) for part in parts])

        indptr = np.concatenate([[0], np.cumsum(join("lengths", np.int64))])
        sides = join("lower", float), join("upper", float), join("relaxable", bool)
        return cls(indptr, join("indices", np.int32), join("values", float), *sides)

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def lengths(self) -> np.ndarray:
        """The number of entries in each row."""
        return np.diff(self.indptr)

    @cached_property
    def owner(self) -> np.ndarray:
        """The row of each entry."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    def dot(self, x: np.ndarray) -> np.ndarray:
        """A x."""
        return self.row_sums(self.values * x[self.indices])

    def row_sums(self, entries: np.ndarray) -> np.ndarray:
        """Sum one number per entry along each row."""
        sums, full = np.zeros(len(self)), self.lengths > 0
        sums[full] = np.add.reduceat(entries, self.indptr[:-1][full], dtype=float)
        return sums

    def tdot(self, y: np.ndarray, width: int) -> np.ndarray:
        """A'y, for A with `width` columns."""
        return np.bincount(self.indices, self.values * np.repeat(y, self.lengths), width).astype(float, copy=False)

    def largest(self) -> np.ndarray:
        """The largest absolute entry of each row, and 0 for an empty one."""
        sizes, full = np.zeros(len(self)), self.lengths > 0
        sizes[full] = np.maximum.reduceat(np.abs(self.values), self.indptr[:-1][full])
        return sizes

    def take(self, rows: np.ndarray) -> Rows:
        """The rows at these positions."""
        lengths = self.lengths[rows]
        at = spans(self.indptr[rows], lengths)
        indptr = np.concatenate([[0], np.cumsum(lengths)])
        return Rows(indptr, self.indices[at], self.values[at], self.lower[rows], self.upper[rows], self.relaxable[rows])

    def only(self, entries: np.ndarray) -> Rows:
        """The same rows with only the marked entries."""
        indptr = np.concatenate([[0], np.cumsum(self.row_sums(entries))]).astype(np.int64)
        return attrs.evolve(self, indptr=indptr, indices=self.indices[entries], values=self.values[entries])

    def remap(self, columns: np.ndarray) -> Rows:
        """The same rows with column j renamed `columns[j]`, or left out where that is negative."""
        rows = attrs.evolve(self, indices=columns[self.indices].astype(np.int32, copy=False))
        return rows if rows.indices.min(initial=0) >= 0 else rows.only(rows.indices >= 0)

    def transposed(self, width: int) -> Rows:
        """The matrix by columns, as `width` rows without sides."""
        order = np.argsort(self.indices, kind="stable")
        indptr = np.concatenate([[0], np.cumsum(np.bincount(self.indices, minlength=width))])
        sides = np.full(width, -INF), np.full(width, INF), np.zeros(width, bool)
        return Rows(indptr, self.owner[order], self.values[order], *sides)

    def beside(self, other: Rows, offset: int = 0) -> Rows:
        """Each row followed by the entries of the same row of `other`, whose columns are moved on by `offset`."""
        at = np.repeat(self.indptr[1:], other.lengths)
        indices, values = np.insert(self.indices, at, other.indices + offset), np.insert(self.values, at, other.values)
        return attrs.evolve(self, indptr=self.indptr + other.indptr, indices=indices, values=values)

    def scaled(self, factors: ArrayLike) -> Rows:
        """Each row multiplied by a positive factor."""
        by = filled(factors, len(self))
        values = self.values * np.repeat(by, self.lengths)
        return attrs.evolve(self, values=values, lower=self.lower * by, upper=self.upper * by)

    def shifted(self, by: np.ndarray) -> Rows:
        """The same rows with `by` added to both sides."""
        return attrs.evolve(self, lower=self.lower + by, upper=self.upper + by)

    def violation(self, x: np.ndarray) -> np.ndarray:
        """How far `x` breaks each row, as a share of the size of the row's terms or its largest entry."""
        terms = self.values * x[self.indices]
        level, size = self.row_sums(terms), np.maximum(self.row_sums(np.abs(terms)), self.largest())
        return np.maximum(np.maximum(self.lower - level, level - self.upper), 0) / np.where(size > 0, size, 1.0)


@attrs.frozen(eq=False)
class Linear:
    """The form `constant + values · x[indices]`. An index may be repeated."""

    indices: np.ndarray = attrs.field(factory=lambda: np.empty(0, np.int64))
    values: np.ndarray = attrs.field(factory=lambda: np.empty(0))
    constant: float = 0.0

    @classmethod
    def of(cls, columns: ArrayLike, values: ArrayLike = 1.0, constant: float = 0.0) -> Linear:
        """Make a form from columns and coefficients of any shapes that broadcast together."""
        index, value = _flat_together(np.asarray(columns, dtype=np.int64), np.asarray(values, dtype=float))
        return cls(index[used := value != 0], value[used], float(constant))

    @classmethod
    def combine(cls, forms: Iterable[tuple[float, Linear]], constant: float = 0.0) -> Linear:
        """The weighted sum of forms, with each index once."""
        forms = [(weight, form) for weight, form in forms if weight]
        index, value = _NO_INDICES, _NO_VALUES
        if used := [(weight, form) for weight, form in forms if len(form.indices)]:
            index = np.concatenate([form.indices for _, form in used], dtype=np.int64)
            value = np.concatenate([weight * form.values for weight, form in used], dtype=float)
        if used and len(forms) > 1:
            index, value = _summed(index, value)
        return cls(index, value, constant + sum(weight * form.constant for weight, form in forms))

    def at(self, x: np.ndarray) -> float:
        """The value at `x`."""
        return self.constant + float((self.values * x[self.indices]).sum())

    def dense(self, width: int) -> np.ndarray:
        """The coefficients as a vector."""
        return np.bincount(self.indices, self.values, width).astype(float)

    def remap(self, columns: np.ndarray) -> Linear:
        """The same form with column j renamed `columns[j]`."""
        return Linear(columns[self.indices], self.values, self.constant)


def form_rows(forms: Sequence[Linear], lower: ArrayLike = -INF, upper: ArrayLike = INF) -> Rows:
    """The rows `lower <= form <= upper`, one for each form."""
    entries = [(k, form.indices, form.values) for k, form in enumerate(forms)]
    rows = Rows.triplets(len(forms), *entries, lower=lower, upper=upper)
    return rows.shifted(-np.array([form.constant for form in forms]))


@attrs.frozen(eq=False)
class Program:
    """Minimise `constant + cost · x` over bounds, rows and integrality."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    rows: Rows
    constant: float = 0.0

    def __len__(self) -> int:
        return len(self.cost)


class Builder:
    """Collects columns and rows. Its own columns are numbered from `width`, after those that it may refer to."""

    def __init__(self, width: int = 0) -> None:
        self.width = width
        self._columns: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = [(np.empty(0), np.empty(0), np.empty(0, bool))]
        self._rows: list[Rows] = []

    def columns(
        self, shape: int | tuple[int, ...], lower: ArrayLike = 0.0, upper: ArrayLike = INF, integer: ArrayLike = False
    ) -> np.ndarray:
        """Add variables, and return their column numbers in that shape."""
        self._columns.append((filled(lower, shape), filled(upper, shape), filled(integer, shape, bool)))
        first, self.width = self.width, self.width + len(self._columns[-1][0])
        return np.arange(first, self.width).reshape(shape)

    def add(self, *rows: Rows) -> None:
        """Add constraints."""
        self._rows.extend(rows)

    def finish(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Rows]:
        """The lower bounds, upper bounds and integrality of the builder's own columns, and all its rows."""
        lower, upper, integer = (np.concatenate(side) for side in zip(*self._columns, strict=True))
        return lower, upper, integer, Rows.stack(self._rows)

    def program(self, objective: Linear) -> Program:
        """The program that minimises `objective`."""
        return Program(objective.dense(self.width), *self.finish(), objective.constant)
