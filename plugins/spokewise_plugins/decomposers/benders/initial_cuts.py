"""The first cuts, which the master needs before it is bounded."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from spokewise import INF, Program, SolverError
from spokewise_plugins.decomposers.benders.cut_groups import Grouping, sparsified
from spokewise_plugins.decomposers.benders.formulation import normalised
from spokewise_plugins.decomposers.benders.master import Master
from spokewise_plugins.decomposers.benders.separation import Round, Separation


class Infeasible(Exception):
    """No point meets the design's rows and has a recourse."""


class NoCuts(Exception):
    """A block has no cuts, as its LP is unbounded."""


def initial_rounds(
    separation: Separation, groupings: Sequence[Grouping], points: Iterable[np.ndarray | None]
) -> list[Round]:
    """Rounds of cuts, of which the last bounds every group: at these points, and then wherever there is a recourse."""
    search, design, rounds = separation.search, separation.design, []

    def enough(point: np.ndarray) -> bool:
        rounds.append(found := separation.at(point, design.upper, rough=True))
        return all(grouping.bounded(grouping.sum(found.cuts, point)) for grouping in groupings)

    if any(point is not None and enough(point) for point in points):
        return rounds
    lower, upper, cost = design.lower.copy(), design.upper.copy(), np.zeros(len(design))
    design.propagate(lower, upper)
    cost[design.leading] = -1  # what is open seldom makes a recourse infeasible
    program = Program(cost, lower, upper, design.integer, normalised(design.rows))
    master = Master(program, design.parent, search.solver, search.clock, cost * (design.parent < 0).all())
    while (point := master.solve(INF, 1e9)) is not None:
        if enough(point.x):
            return rounds
        rows = rounds[-1].feasibility()
        if (shortfall := (rows.lower - rows.dot(point.x)).max(initial=0)) <= 1e-9:
            if not all(map(len, rounds[-1].cuts.values())):
                raise NoCuts
            raise SolverError("a cut generator gave no cut for a part of a block, and no feasibility cut")
        master.add(sparsified(rows.scaled(np.clip(1e-4 / shortfall, 1, 1e4)), lower, upper), True)
    raise Infeasible
