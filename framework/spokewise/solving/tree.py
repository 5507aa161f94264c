"""The open nodes of a branch and bound, and the bound that they prove."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Generic, TypeVar

from spokewise.problem.linear import INF

if TYPE_CHECKING:
    from spokewise.solving.search import Search

T = TypeVar("T")


class Frontier(Generic[T]):
    """A best-first queue that reports its bound to a Search. Bounds are losses.

    Iterate over it, and for each node `push` its children or `discard` it with its bound. A node that is merely dropped
    counts as infeasible, or as fully priced.
    """

    def __init__(self, search: Search) -> None:
        self.search, self.floor = search, INF
        self._open: list[tuple[float, int, T]] = []
        self._order = itertools.count(0, -1)  # of equal nodes the newest comes first, which reaches a leaf sooner

    def __len__(self) -> int:
        return len(self._open)

    @property
    def bound(self) -> float:
        """The least bound of the nodes that wait."""
        return self._open[0][0] if self._open else INF

    @property
    def waiting(self) -> list[T]:
        """The nodes that wait and may still hold a better design."""
        return [node for bound, _, node in self._open if bound < self.search.cutoff]

    def push(self, bound: float, node: T) -> None:
        """Add a node in which no design has a loss below `bound`."""
        if bound >= self.search.cutoff:
            self.discard(bound)
        else:
            heapq.heappush(self._open, (bound, next(self._order), node))

    def discard(self, bound: float) -> None:
        """Give up some designs, none of which has a loss below `bound`."""
        self.floor = min(self.floor, bound)

    def prove(self, current: float = INF) -> None:
        """Report the overall bound, given that of the node in hand."""
        self.search.prove(min(current, self.bound, self.floor))

    def __iter__(self) -> Iterator[tuple[float, T]]:
        self.prove()
        while self.bound < self.search.cutoff:
            self.search.clock.check()
            bound, _, node = heapq.heappop(self._open)
            yield bound, node
            self.prove()

    def batches(self, size: int) -> Iterator[list[tuple[float, T]]]:
        """Like iterating, with up to `size` of the best nodes at a time."""
        for first in self:
            batch = [first]
            while len(batch) < size and self.bound < self.search.cutoff:
                bound, _, node = heapq.heappop(self._open)
                batch.append((bound, node))
            yield batch
