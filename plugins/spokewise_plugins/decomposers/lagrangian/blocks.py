"""A block without its marked rows, whose excess over their sides is an output instead."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Block, Linear, Recourse, Rows

PRICES = "(prices)"
"""The output that holds the multipliers times the marked rows' excess."""


@attrs.frozen(eq=False)
class Marked:
    """Rows as `rows · v - side`, which must be 0 where `equal` and else at most 0. Each has the largest entry 1."""

    rows: Rows
    side: np.ndarray
    equal: np.ndarray

    @classmethod
    def split(cls, rows: Rows, relax: bool) -> tuple[Marked, Rows]:
        """The marked rows, once for each side that they have, and the other rows."""
        marks, equal = rows.relaxable & relax, rows.lower == rows.upper
        above, below = np.flatnonzero(marks & (rows.upper < INF)), np.flatnonzero(marks & (rows.lower > -INF) & ~equal)
        taken, largest = rows.take(np.concatenate([above, below])), rows.largest()
        factors = np.repeat([1.0, -1.0], [len(above), len(below)]) / np.where(largest > 0, largest, 1)[[*above, *below]]
        scaled = attrs.evolve(taken, values=taken.values * factors[taken.owner])
        side = factors * np.concatenate([rows.upper[above], rows.lower[below]])
        return cls(scaled, side, taken.lower == taken.upper), rows.take(np.flatnonzero(~marks))

    def __len__(self) -> int:
        return len(self.side)

    def priced(self, multipliers: np.ndarray) -> Linear:
        """The multipliers times the excess."""
        slopes = self.rows.tdot(multipliers, 0)
        return Linear.of(np.arange(len(slopes)), slopes, -float(multipliers @ self.side))

    def excess(self, values: np.ndarray) -> np.ndarray:
        """The excess of each row."""
        return self.rows.dot(values) - self.side


@attrs.frozen(eq=False)
class Loosened(Block):
    """A block under one set of multipliers."""

    original: Block
    stated: Recourse
    marked: Marked

    @classmethod
    def of(cls, block: Block, rows: bool, integer: bool) -> Loosened | None:
        """The block without marked `rows` and, unless `integer`, integrality. None if that would change nothing."""
        if not rows and (integer or not block.integer):
            return None
        recourse = block.recourse()
        marked, kept = Marked.split(recourse.rows, rows)
        if not len(marked) and (integer or not recourse.integer.any()):
            return None
        part = _parts(kept, block.width, len(recourse))
        return cls(block, attrs.evolve(recourse, rows=kept, integer=recourse.integer & integer, part=part), marked)

    def at(self, multipliers: np.ndarray) -> Loosened:
        """The block with the output PRICES."""
        outputs = {**self.stated.outputs, PRICES: self.marked.priced(multipliers)}
        return attrs.evolve(self, stated=attrs.evolve(self.stated, outputs=outputs))

    def excess(self, x: np.ndarray, plan: dict[str, np.ndarray]) -> np.ndarray:
        """The excess of each marked row under a plan."""
        y = np.zeros(len(self.stated))
        y[plan["column"].astype(np.int64)] = plan["value"]
        return self.marked.excess(np.concatenate([x[: self.width], y]))

    @property
    def width(self) -> int:
        return self.original.width

    @property
    def parts(self) -> int:
        return 1 if self.stated.part is None else int(self.stated.part.max(initial=0)) + 1

    @property
    def complete(self) -> bool:
        """Without the design's marked rows there are more designs, so nothing is known."""
        return False

    def recourse(self) -> Recourse:
        return self.stated


def _parts(rows: Rows, width: int, count: int) -> np.ndarray:
    """The parts into which the rows leave the block's own columns. Columns in no row join the first."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    own = rows.only(rows.indices >= width)
    columns, nodes = own.indices - width, count + len(own)
    graph = coo_array((np.ones(len(columns), bool), (columns, count + own.owner)), shape=(nodes, nodes))
    labels = connected_components(graph, directed=False)[1][:count]
    labels[np.bincount(columns, minlength=count) == 0] = labels[columns[0]] if len(columns) else 0
    return np.unique(labels, return_inverse=True)[1]
