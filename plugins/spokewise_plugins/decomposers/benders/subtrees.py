"""Hands subtrees to the model's own solvers, as in logic-based Benders decomposition (Hooker and Ottosson)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spokewise import INF, Subtree
from spokewise_plugins.decomposers.benders.master import Point
from spokewise_plugins.decomposers.benders.relaxation import Relaxation


class Subtrees:
    """Asks the problem's subtree solvers, but for those that have once fallen short of the cutoff."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.search = relaxation, relaxation.search
        self.solvers = list(self.search.problem.subtree_solvers)
        self._excluded: set[bytes] = set()  # a rough solution may break the row that cuts it off

    def bound(self, bound: float, point: Point, lower: np.ndarray, upper: np.ndarray) -> float:
        """A node's bound once the solvers have had their turn at it."""
        for proven in self._ask(bound, point, lower, upper):
            self.relaxation.frontier.prove(bound := max(bound, proven))
        return bound

    def exclude_leading(self, point: Point) -> bool:
        """If a point's leading variables are whole, settle all designs that share them and cut those off. Say if so."""
        relaxation = self.relaxation
        if not self.solvers or not relaxation.binary[columns := self._free_leading()].all() or not len(columns):
            return False
        lower, upper, on = relaxation.lower.copy(), relaxation.upper.copy(), 1.0 * (point.x[columns] > 0.5)
        key = columns[on > 0].tobytes()
        if np.abs(point.x[columns] - on).max() > (1e-6 if point.exact else 0.002) or key in self._excluded:
            return False
        lower[columns] = upper[columns] = on
        relaxation.design.propagate(lower, upper)
        if (bound := max(self._ask(self.search.bound, point, lower, upper), default=-INF)) < self.search.cutoff:
            return False
        self._excluded.add(key)
        relaxation.frontier.discard(bound)
        relaxation.master.add(relaxation.design.no_good(point.x, columns), True)
        return True

    def _free_leading(self) -> np.ndarray:
        relaxation, columns = self.relaxation, self.relaxation.design.leading
        return columns[relaxation.lower[columns] < relaxation.upper[columns]]

    def _ask(self, bound: float, point: Point, lower: np.ndarray, upper: np.ndarray) -> Iterator[float]:
        size, scale = self.relaxation.size, self.relaxation.scale
        for solver in list(self.solvers) if point.constant > -INF else ():
            lagrangian = point.constant / scale, point.reduced[:size] / scale
            subtree = Subtree(lower[:size], upper[:size], bound, *lagrangian, root=lower is self.relaxation.lower)
            last = None
            for last in solver.bounds(self.search, subtree):
                yield last
            if last is not None and last >= self.search.cutoff:
                return
            if last is not None:
                self.solvers.remove(solver)
