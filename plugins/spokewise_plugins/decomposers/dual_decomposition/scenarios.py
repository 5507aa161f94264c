"""The Lagrangian subproblem: every piece's MILP, under prices for its copy of the design."""

from __future__ import annotations

import numpy as np

from spokewise import INF, Search
from spokewise.twostage import Family, ScenarioBlock, Solvers, kinds
from spokewise_plugins.decomposers.dual_decomposition.fixed_charges import tightened
from spokewise_plugins.decomposers.dual_decomposition.pieces import Piece, pieces_of, shared_variables
from spokewise_plugins.decomposers.dual_decomposition.programs import programs_of
from spokewise_plugins.decomposers.dual_decomposition.tenders import with_tenders


class Scenarios:
    """The loss is the sum, by `chances`, of the pieces' objectives at one design. Here a design ends in its tenders.

    Attributes:
        lower, upper, integer: of the design's variables.
        integers: the number of integer variables in the extensive form.
        split: whether the pieces are parts of scenarios.
        holds: marks the variables of which each piece has a copy.
        shared: marks the variables on which the pieces must agree. Given these, all choose the others alike.
        weights: each copy's share in its variable's mean.
    """

    def __init__(self, search: Search) -> None:
        size = len(search.problem.design)
        chances, programs = programs_of(search.problem, search.clock)
        programs, self.tenders = with_tenders(tightened(programs, size), size)
        first, width = programs[0], size + len(self.tenders)
        self.lower, self.upper, self.integer = first.lower[:width], first.upper[:width], first.integer[:width]
        self.integers = self.integer.sum() + sum(one.integer[width:].sum() for one in programs)
        self.shared, groups = shared_variables(programs, width), dict[tuple[bytes, bytes], list[Piece]]()
        for piece in pieces_of(chances, programs, width):
            kind = piece.columns.tobytes(), np.trim_zeros(piece.program.integer, "b").tobytes()
            groups.setdefault(kind, []).append(piece)
        self._groups = [_Group(group, search) for group in groups.values()]
        self.chances = np.array([piece.weight for group in groups.values() for piece in group])
        self.split = len(self.chances) > len(programs)
        self.holds = np.array([np.isin(np.arange(width), group.columns) for group in self._groups])
        self.holds = np.repeat(self.holds, [len(group) for group in groups.values()], axis=0)
        self.weights = self.chances[:, None] * self.holds / (self.chances @ self.holds)

    def deviations(self, copies: np.ndarray) -> np.ndarray:
        """How far each piece's value of each shared variable is from the mean."""
        return (copies - (self.weights * copies).sum(0)) * (self.holds & self.shared)

    def value(self, x: np.ndarray) -> float:
        """The loss at a design."""
        none = np.zeros_like(self.weights)
        return float(self.chances @ self.solve(none, x, x, (np.full(len(none), INF), none))[0])

    def solve(
        self, prices: np.ndarray, lower: np.ndarray, upper: np.ndarray, known: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's optimum within the bounds when it also pays `prices · design`, and its design.

        `known` holds a value and a design for each piece to beat. The value may be inf.
        """
        cutoffs = known[0] - 1e-9 * np.abs(np.where(known[0] < INF, known[0], 0.0))
        least, designs, first = np.empty(len(prices)), np.zeros_like(prices), 0
        for group in self._groups:
            own, at = slice(first, first := first + len(group.costs)), group.columns
            least[own], designs[own, at] = group.solve(prices[own, at], lower[at], upper[at], cutoffs[own])
        chosen = np.where((least < known[0])[:, None], designs, known[1])
        return np.minimum(least, known[0]), np.clip(chosen, lower, upper)


class _Group:
    """Pieces with the same columns, as one family."""

    def __init__(self, pieces: list[Piece], search: Search) -> None:
        self.columns, self.clock, family = pieces[0].columns, search.clock, Family.of([one.program for one in pieces])
        assert family is not None
        self.costs = family.spelt_out(kinds.COST, slice(None))[:, : len(self.columns)]
        for kind in (kinds.COST, kinds.LOWER, kinds.UPPER):  # these become the last of the values
            family = family.varying(kind, np.arange(len(self.columns)), self.costs)
        solvers = Solvers(family, 0)
        solvers.solver, solvers.batch.workers = search.solver, search.context.workers
        self.block = ScenarioBlock(family, np.ones(len(family)), solvers)

    def solve(
        self, prices: np.ndarray, lower: np.ndarray, upper: np.ndarray, cutoffs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The optima below the cutoffs, or inf, and the copies of the design there."""
        values, width = self.block.family.values, len(self.columns)
        moving = values[:, values.shape[1] - 3 * width :]
        moving[:, :width], moving[:, width:] = self.costs + prices, np.append(lower, upper)
        found, solutions = self.block.optima(np.empty(0), self.clock, cutoffs)
        return found, solutions[:, :width]
