"""Branch and bound without an LP at the nodes, for routing under a penalty on imbalance or a budget on distances."""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import Context, Decomposer, Fit, Problem, Search, option
from spokewise_plugins.hubs.blocks.balanced.underestimator import obstacle

MOST_NODES = 300
"""One step of ascent takes n² operations for each pair with flow, and at this size about a second."""


@attrs.frozen
class BalancedTree(Decomposer):
    """Lagrangian branch and bound over the hubs, their number and the adversary's threshold."""

    name: ClassVar[str] = "balanced-tree"

    memory: float = option(2000.0, help="Megabytes for the multipliers that waiting nodes start from.", minimum=0)

    def fit(self, problem: Problem, context: Context) -> Fit:
        if cause := obstacle(problem):
            return Fit.no(cause)
        design = problem.design
        if len(design) * design.upper.sum() > MOST_NODES**2:
            return Fit.no(f"nodes times candidates is above {MOST_NODES**2:,}; name fewer `candidates`")
        return Fit(100)

    def run(self, search: Search) -> None:
        from spokewise_plugins.decomposers.balanced_tree.tree import Tree

        Tree(search, 1e6 * self.memory).run()
