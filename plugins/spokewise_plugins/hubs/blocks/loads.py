"""Loads, and what is linear in them: the measures of a route, and the rows that couple pairs.

The loads of a routing are one vector. It holds the flow on each arc for each of the four kinds of leg, and then the
flow that is late and the flow that is unserved.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise import INF, Rows

COLLECTION, TRANSFER, DISTRIBUTION, NON_STOP = range(4)
"""The kinds of leg. A route through one hub k has the transfer leg k → k."""

LATE, UNSERVED = -2, -1
"""The last two entries of the loads."""


def load_count(n: int) -> int:
    """The length of the loads."""
    return 4 * n * n + 2


def arc_loads(leg: int, n: int) -> np.ndarray:
    """The positions in the loads of one kind of leg, from each node to each node."""
    return leg * n * n + np.arange(n * n).reshape(n, n)


def by_leg(loads: np.ndarray) -> np.ndarray:
    """A view of the loads on arcs, as legs × nodes × nodes."""
    n = round(((len(loads) - 2) / 4) ** 0.5)
    return loads[:LATE].reshape(4, n, n)


@attrs.frozen(eq=False)
class Measure:
    """What a unit of flow adds to an output, such as cost or emissions.

    Attributes:
        factors: for each kind of leg, the amount for a unit of distance.
        arcs: further amounts, as legs × nodes × nodes.
        late, unserved: the amount for a unit that misses its promise, and for one that is left behind.
    """

    factors: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    arcs: np.ndarray | None = None
    late: float = 0.0
    unserved: float = 0.0

    @classmethod
    def of(cls, prices: np.ndarray) -> Measure:
        """The measure that puts these prices on the loads."""
        return cls(arcs=by_leg(prices), late=float(prices[LATE]), unserved=float(prices[UNSERVED]))

    @classmethod
    def combine(cls, weighted: Iterable[tuple[float, Measure]]) -> Measure:
        """The weighted sum of measures."""
        factors, arcs, late, unserved = np.zeros(4), None, 0.0, 0.0
        for weight, one in weighted:
            factors += weight * np.array(one.factors)
            late, unserved = late + weight * one.late, unserved + weight * one.unserved
            if weight and one.arcs is not None:
                own = one.arcs if weight == 1 else weight * one.arcs
                arcs = own if arcs is None else arcs + own
        return cls(tuple(factors.tolist()), arcs, late, unserved)

    def __add__(self, other: Measure) -> Measure:
        return Measure.combine([(1.0, self), (1.0, other)])

    def on(self, leg: int, distance: np.ndarray) -> np.ndarray:
        """The amounts on one kind of leg."""
        amounts = self.factors[leg] * distance
        return amounts if self.arcs is None else amounts + self.arcs[leg]

    def prices(self, distance: np.ndarray) -> np.ndarray:
        """The amount for a unit of each load."""
        return np.concatenate([*(self.on(leg, distance).ravel() for leg in range(4)), [self.late, self.unserved]])

    def total(self, distance: np.ndarray, loads: np.ndarray) -> float:
        """The amount for these loads."""
        arcs = by_leg(loads)
        total = np.dot(self.factors, arcs.reshape(4, -1) @ distance.ravel())
        total += 0.0 if self.arcs is None else np.vdot(self.arcs, arcs)
        return float(total + self.late * loads[LATE] + self.unserved * loads[UNSERVED])


class HubSizes(NamedTuple):
    """An open hub k has just one of the design's `columns[k]` at 1, and then holds that entry of `capacity[k]`."""

    columns: np.ndarray
    capacity: np.ndarray


@attrs.frozen(eq=False, slots=False)
class Coupling:
    """Rows that couple the pairs: `loads · L + design · x <= loads.upper`, for the loads L and the design x.

    A row with a finite `penalty` is soft: it may be exceeded, at that cost for each unit. Of the rows marked
    `budgeted`, only the `gamma` dearest are paid for, which is a budget of uncertainty.

    Attributes:
        faults: what it means that a row is broken, such as "a hub collects more than its capacity".
        usual: the duals to expect, such as the price of the capacity that a row's design variables buy.
        counts: "collected", "throughput" or "lanes" for rows on just those loads, which allows shortcuts.
        sizes: if row k holds hub k's load within its size, those sizes, which allow stronger cuts.
    """

    loads: Rows
    design: Rows
    penalty: np.ndarray
    usual: np.ndarray
    budgeted: np.ndarray
    faults: np.ndarray
    gamma: float = 0.0
    counts: str = ""
    sizes: HubSizes | None = None

    @classmethod
    def of(
        cls,
        fault: str,
        loads: Rows,
        design: Rows | None = None,
        *,
        penalty: ArrayLike = INF,
        usual: ArrayLike = 0.0,
        gamma: float | None = None,
        counts: str = "",
    ) -> Coupling:
        """Make the rows. Each is scaled so that its largest entry on a load is 1, which makes its unit that of flow."""
        size, count = np.where(loads.lengths > 0, loads.largest(), 1.0), len(loads)
        design = Rows.triplets(count) if design is None else design
        marks, faults = np.full(count, gamma is not None), np.full(count, fault, object)
        prices = np.multiply(penalty, size), np.multiply(usual, size)
        return cls(loads.scaled(1 / size), design.scaled(1 / size), *prices, marks, faults, gamma or 0.0, counts)

    @classmethod
    def join(cls, parts: Sequence[Coupling]) -> Coupling:
        """All the rows of the parts, of which at most one may have a budget."""
        if len(parts) == 1:
            return parts[0]
        rows = Rows.stack(part.loads for part in parts), Rows.stack(part.design for part in parts)
        names = "penalty", "usual", "budgeted", "faults"
        penalty, usual, budgeted, faults = (np.concatenate([getattr(part, name) for part in parts]) for name in names)
        return cls(*rows, penalty, usual, budgeted, faults, max(part.gamma for part in parts))

    def __len__(self) -> int:
        return len(self.loads)

    def take(self, rows: np.ndarray) -> Coupling:
        """The rows at these positions."""
        vectors = self.penalty[rows], self.usual[rows], self.budgeted[rows], self.faults[rows]
        return Coupling(self.loads.take(rows), self.design.take(rows), *vectors, self.gamma, self.counts)

    @property
    def hard(self) -> np.ndarray:
        """Marks the rows that may not be exceeded."""
        return self.penalty == INF

    def capacity(self, x: np.ndarray) -> np.ndarray:
        """What a design leaves of each row for the loads."""
        return self.loads.upper - self.design.dot(x)

    def charge(self, excess: np.ndarray) -> float:
        """What the soft rows cost, if the loads exceed each capacity by so much."""
        paid = np.where(self.hard, 0.0, self.penalty) * np.maximum(excess, 0)
        dearest = np.sort(paid[self.budgeted])[::-1]
        return float(paid[~self.budgeted].sum() + dearest @ np.clip(self.gamma - np.arange(len(dearest)), 0, 1))

    def measure(self, duals: np.ndarray, n: int) -> Measure:
        """What these duals add to the cost of each route."""
        return Measure.of(self.loads.tdot(duals, load_count(n)))

    def priced(self, measure: Measure, duals: np.ndarray, n: int) -> Measure:
        """A measure under these duals."""
        return measure + self.measure(duals, n) if duals.any() else measure
