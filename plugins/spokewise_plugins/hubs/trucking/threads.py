"""Runs the searches of many hub sets side by side, with a result that does not depend on the number of threads."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from spokewise import INF, Search, spread
from spokewise_plugins.hubs.trucking.allocation import Costs
from spokewise_plugins.hubs.trucking.branching import Stack, explore
from spokewise_plugins.hubs.trucking.listing import HubSet

WORK = 5e6
"""One call of the kernel takes this many nodes of its tree, divided by the number of pairs."""

BRANCHES = 24
"""Fewer branches than this are split."""


@attrs.define(eq=False)
class Branch:
    """Some open nodes of one set's tree, or its root if there is no stack yet, and the best allocation found there."""

    owner: HubSet
    stack: Stack | None = None
    top: int = 0
    to: np.ndarray | None = None
    value: float = INF

    def advance(self, costs: Costs, target: float, gap: float) -> None:
        """Make one call of the kernel."""
        own, nodes = costs.among(self.owner.hubs), 1 + int(WORK / costs.flow.size)
        stack, self.to = self.stack or Stack.of(own), np.empty(len(costs.flow), np.int64)
        self.top, self.value, first = explore(own, stack, self.top, nodes, target, gap, self.to, self.owner.value)
        if self.stack is None:
            self.owner.bound = max(self.owner.bound, first)
        self.stack = stack if self.top >= 0 else None


def raise_bounds(search: Search, sets: Sequence[HubSet], costs: Costs, target: float, gap: float, calls: float) -> None:
    """Raise the bound of each set to the target, or to within the gap of its best allocation.

    It gives up once so many calls of the kernel have left their branch unfinished.
    """
    branches = [Branch(one) for one in sets if one.bound < target]

    def advance(first: int, last: int) -> None:
        for branch in branches[first:last]:
            branch.advance(costs, target, gap)

    for one in sets:
        one.calls = 0
    while branches:
        search.clock.check()
        spread(advance, len(branches), workers=search.context.workers, clock=search.clock)
        for branch in branches:
            branch.owner.calls += 1
            if branch.value < branch.owner.value:
                branch.owner.to, branch.owner.value = branch.to, branch.value
        branches = [branch for branch in branches if branch.top >= 0]
        if (calls := calls - len(branches)) < 0:
            return
        for branch in branches[: max(BRANCHES - len(branches), 0)]:
            if branch.stack and branch.top:
                branches.append(Branch(branch.owner, branch.stack.split(branch.top)))
                branch.top -= 1
    for one in sets:
        one.bound = max(one.bound, min(target, one.value - gap * abs(one.value)))
