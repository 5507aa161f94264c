"""Hub failures by going through every set of hubs, with the cost of each subset worked out once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from spokewise import Context, Decomposer, Fit, Problem, Search, Unreliable
from spokewise_plugins.hubs.blocks.multiple import SHORTEST_PATHS, MultipleRouting
from spokewise_plugins.hubs.effects import Effect

MOST_ENTRIES = 6e7
"""The most subsets whose costs are kept. They take 480 MB."""

STEPS_A_SECOND = 1.5e9


@attrs.frozen(eq=False)
class Outages:
    """A choice of `count` hubs whose cost is a weighted sum of one routing's costs over the hubs that work.

    Attributes:
        routing: the block with every hub working.
        uptime: for each weight a row, with the chance that each hub works. It is 0 or 1 unless there is only one row.
        nodes: those that may be hubs.
    """

    routing: MultipleRouting
    weights: np.ndarray
    uptime: np.ndarray
    nodes: np.ndarray
    count: int

    @classmethod
    def of(cls, problem: Problem) -> Outages | str:
        """The problem in this form, or what keeps it from that."""
        flat, design = problem.objective.loss.flat, problem.design
        if flat.convex or problem.limits or len(flat.blocks) != len(problem.directions) or not flat.blocks:
            return "the objective is not an expected cost alone"
        blocks, uptime = list[MultipleRouting](), []
        for block, weights in flat.blocks.items():
            alone = isinstance(block, Unreliable) and len(flat.blocks) == 1
            inner = block.block if alone else block  # type: ignore[attr-defined]
            if not isinstance(inner, MultipleRouting) or weights.get("cost", 0) <= 0:
                return "it needs the median's multiple allocation"
            if cause := inner.beyond(
                SHORTEST_PATHS | ({Effect.COUPLING_ROWS} if inner.capacity is not None else set())
            ):
                return cause
            if blocks and not _alike(blocks[0], inner):
                return "the scenarios differ in more than which hubs work"
            blocks.append(inner)
            uptime.append(inner.available * (block.uptime if alone else 1.0))  # type: ignore[attr-defined]
        n, rows = blocks[0].width, design.rows
        if len(design) != blocks[0].n or not design.binary.all() or (design.parent >= 0).any():
            return "the design is more than a set of hubs"
        counting = (rows.row_sums(rows.values == 1) == n) & (rows.lower == rows.upper)
        if not counting.any() or (count := rows.lower[counting][0]) < 1 or count % 1:
            return "the number of hubs is not fixed"
        shares = np.array([weights["cost"] for weights in flat.blocks.values()])
        whole = attrs.evolve(blocks[0], available=np.ones(n))
        return cls(whole, shares, np.array(uptime), np.flatnonzero(design.upper > 0.5), int(count))

    @property
    def independent(self) -> bool:
        """Whether hubs fail by chance, and not in listed scenarios."""
        return bool((self.uptime % 1).any())

    def sets(self, size: int) -> int:
        """How many sets of this size there are."""
        return math.comb(len(self.nodes), size)

    def place(self, hubs: Sequence[int]) -> int:
        """Where a set of rising positions in `nodes` stands in the table: by size, then colexicographically."""
        return sum(self.sets(k) + math.comb(hub, k + 1) for k, hub in enumerate(hubs))

    def nodes_of(self, size: int, rank: int) -> np.ndarray:
        """The nodes of the set that has this rank among those of its size."""
        hubs = []
        for k in range(size, 0, -1):
            hubs.append(max(hub for hub in range(len(self.nodes)) if math.comb(hub, k) <= rank))
            rank -= math.comb(hubs[-1], k)
        return self.nodes[hubs]

    @property
    def capacitated(self) -> bool:
        """Whether hubs have capacities, so that the table starts with bounds."""
        return self.routing.capacity is not None

    @property
    def kept(self) -> int:
        """The largest size of set whose costs are all kept. Without capacities, many full sets are left out."""
        many = self.sets(self.count) > min(2e6, 2e9 / self.routing.flow.size)
        return self.count - (many and not self.capacitated)

    @property
    def entries(self) -> int:
        """How many costs are kept."""
        return sum(self.sets(size) for size in range(self.kept + 1))

    @property
    def steps(self) -> float:
        """About how many operations the search takes."""
        terms = 2 ** (self.count - 1) if self.independent else len(self.weights)
        table = sum(self.sets(size) + size * self.sets(size - 1) for size in range(1, self.kept + 1))
        return table * self.routing.flow.size + terms * (self.sets(self.count) + 20 * self.sets(self.count - 1))


@attrs.frozen
class Subsets(Decomposer):
    """Price every set of a few hubs that may fail, from a table of the routing costs of its subsets."""

    name: ClassVar[str] = "subsets"

    def fit(self, problem: Problem, context: Context) -> Fit:
        if isinstance(outages := Outages.of(problem), str):
            return Fit.no(outages)
        if outages.count > 14 or outages.entries > MOST_ENTRIES:
            return Fit.no("there are too many sets of hubs")
        if outages.uptime.all() and not outages.independent:
            return Fit(0)
        if outages.capacitated and not outages.independent:
            return Fit(5)
        # Benders has a tight LP over listed scenarios, and a weak one over independent failures.
        most = 1e12 if outages.independent else 3000.0 * len(outages.weights) * outages.routing.width**3
        return Fit(100 if outages.steps <= min(most, STEPS_A_SECOND * max(context.clock.left, 0.1)) else 5)

    def run(self, search: Search) -> None:
        from spokewise_plugins.decomposers.subsets.table import sweep

        outages = Outages.of(search.problem)
        assert isinstance(outages, Outages)
        sweep(outages, search)


def _alike(a: MultipleRouting, b: MultipleRouting) -> bool:
    pairs = (
        (a.flow, b.flow),
        (a.legs.distance, b.legs.distance),
        (a.legs.extra, b.legs.extra),
        (a.capacity, b.capacity),
    )
    same = all(one is other or np.array_equal(one, other) for one, other in pairs)  # type: ignore[arg-type]
    return same and (a.unserved, a.legs.factors) == (b.unserved, b.legs.factors)
