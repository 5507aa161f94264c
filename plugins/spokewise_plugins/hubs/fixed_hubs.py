"""Sizes and trucks under multiple allocation, as one MILP once the hubs are fixed.

Their rows couple the pairs, so a round of cuts tells the master little. Over a few hubs the path form is small.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs

from spokewise import INF, Search, Subtree, SubtreeSolver
from spokewise.solver import solve_milp
from spokewise.subproblem import Extensive
from spokewise_plugins.hubs.blocks.multiple import MultipleRouting

ROUTES = 300_000
"""The most routes, over all periods and scenarios and before any are left out as beaten."""


@attrs.frozen
class FixedHubs(SubtreeSolver):
    """Solves the extensive form over the routes that the open hubs offer."""

    def bounds(self, search: Search, subtree: Subtree) -> Iterator[float]:
        problem, lower, upper = search.problem, subtree.lower, subtree.upper
        blocks = [block for block in problem.directions if type(block) is MultipleRouting]
        if len(blocks) < len(problem.directions) or any((lower[one.hub] < upper[one.hub]).any() for one in blocks):
            return
        hubs = {block: block.working(lower) for block in blocks}
        if not all(map(len, hubs.values())) or sum(len(b.pairs) * len(own) ** 2 for b, own in hubs.items()) > ROUTES:
            return
        fixed = attrs.evolve(problem, design=attrs.evolve(problem.design, lower=lower, upper=upper))
        whole = Extensive.of(fixed, search.clock, own={block: block.recourse_at(own) for block, own in hubs.items()})
        inside = search.x is not None and ((lower <= search.x) & (search.x <= upper)).all()
        program, start = whole.cleared() if problem.discrete else whole.program, search.x if inside else None
        search.waiting()
        found = solve_milp(program, search.solver, 0.9 * search.gap, search.clock, start)
        search.counts["hub sets"] += 1
        if found.x is not None:
            search.offer(found.x[: whole.width].clip(lower, upper))
        refuted = inside and found.bound > search.value + 1e-6 * search.size
        yield -INF if refuted else search.credible(found.bound, *whole.coefficients)
