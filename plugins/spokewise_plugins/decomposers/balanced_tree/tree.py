"""One tree for each number of hubs, all in one best-first queue."""

from __future__ import annotations

import itertools
import math
import weakref

import attrs
import numpy as np

from spokewise import INF, Frontier, Search, spread
from spokewise_plugins.decomposers.balanced_tree.relaxation import Multipliers, Relaxation, Relaxed
from spokewise_plugins.hubs.blocks.balanced.bounds import SetBounds
from spokewise_plugins.hubs.blocks.balanced.search import Moves, sole_block

BATCH = 8
"""Nodes are bounded this many at a time, whatever the number of threads, so that the search does not depend on it."""

FEW = 30
"""A node with at most this many sets is settled one set at a time."""

WIDTH = 0.1
"""An interval of θ is halved while gamma times its width is above this share of the incumbent's value."""


@attrs.frozen(eq=False)
class Node:
    """The sets of `count` among `hubs` that hold those marked `is_open`, with θ between the two `levels`."""

    hubs: np.ndarray
    is_open: np.ndarray
    count: int
    levels: tuple[float, float]
    start: Multipliers | None = None

    @property
    def sets(self) -> int:
        """How many sets there are."""
        taken = int(self.is_open.sum())
        return math.comb(len(self.hubs) - taken, self.count - taken) if taken <= self.count else 0

    def fixing(self, closed: np.ndarray, opened: np.ndarray) -> Node:
        """The node with the marked candidates closed, and open."""
        return attrs.evolve(self, hubs=self.hubs[~closed], is_open=(self.is_open | opened)[~closed])


class Tree:
    """Works in the units of the block's output. A loss is `weight` times such a value, plus `constant`."""

    def __init__(self, search: Search, memory: float) -> None:
        found, form = sole_block(search.problem), search.problem.objective.loss.flat.design
        assert found
        self.search, self.memory, (self.block, self.weight) = search, memory, found
        self.fixed, self.constant = form.dense(self.block.width) / self.weight, form.constant
        self.relaxation, self.bounds = Relaxation(self.block, self.fixed), SetBounds(self.block)
        self.moves, self.frontier = Moves(search, self.block, self.fixed), Frontier[Node](search)
        self._settled: set[bytes] = set()

    @property
    def cutoff(self) -> float:
        """Sets whose value is at least this are not worth finding. It is rounded up, as is a loss."""
        value = (self.search.cutoff - self.constant) / self.weight
        return value + 1e-12 * (abs(value) + abs(self.constant) / self.weight)

    def _loss(self, value: float) -> float:
        return self.weight * value + self.constant

    def run(self) -> None:
        """Search until the incumbent is proven, or the clock expires."""
        search = self.search
        if self.moves.counts:
            self._seed()
            self._plant()
        for batch in self.frontier.batches(BATCH):
            large = [node for _, node in batch if node.sets > FEW]
            relaxed = self._relax(large)
            for bound, node in batch:
                search.counts["nodes"] += 1
                if node in relaxed:
                    self._branch(bound, node, relaxed[node])
                else:
                    self._enumerate(node)

    def _seed(self) -> None:
        search, hubs = self.search, self.moves.greedy()
        if cheapest := self.block.routing.plan(self._design(hubs), {}):  # a solution before any LP is solved
            search.offer(self._design(hubs), {self.block: cheapest})
        for x in search.start:
            if x.shape == (self.block.width,) and not search.problem.design.fault(x):
                self._settle(self.moves.descend(np.flatnonzero(x > 0.5)))
        self._settle(self.moves.descend(hubs))

    def _plant(self) -> None:
        """Add a root for each number of hubs. Routing costs at least what it does with every candidate open."""
        block, sets, n = self.block, self.moves.sets, self.block.width
        hubs, flow, legs = np.flatnonzero(sets.may), block.routing.flow, block.routing.legs
        routing, free = float(np.vdot(flow, legs.cheapest(hubs))), np.sort(self.fixed[sets.may & ~sets.must])
        for count in self.moves.counts:
            least = routing + self.fixed[sets.must].sum() + free[: count - sets.must.sum()].sum()
            level = 0.0
            if 0 < block.gamma < min(int(np.count_nonzero(block.growth)), count * (2 * n - count - 1)):
                level = min(block.growth.max() * sum(legs.factors) * flow.sum(), (self.cutoff - least) / block.gamma)
            self.frontier.push(self._loss(least), Node(hubs, sets.must[hubs], count, (0.0, level)))

    def _relax(self, nodes: list[Node]) -> dict[Node, Relaxed]:
        found, cutoff, clock = {}, self.cutoff, self.search.clock

        def solve(first: int, last: int) -> None:
            for node in nodes[first:last]:
                clock.check()
                found[node] = self.relaxation.solve(
                    node.hubs, node.is_open, node.count, node.levels, node.start, cutoff, clock
                )

        spread(solve, len(nodes), workers=self.search.context.workers)
        return found

    def _branch(self, before: float, node: Node, relaxed: Relaxed) -> None:
        def push(value: float, child: Node) -> None:
            if child.sets:
                self.frontier.push(max(before, self._loss(max(value, relaxed.bound))), child)

        self.search.counts["steps"] += relaxed.steps
        z, free, forced = relaxed.opened.sum(0), ~node.is_open, relaxed.forced
        if relaxed.bound < self.cutoff:
            rounded = np.sort(node.hubs[np.argsort(-z - node.is_open, kind="stable")[: node.count]])
            if self._settle(rounded):
                self._settle(self.moves.descend(rounded))
        opened, closed = (forced >= self.cutoff) & free
        if relaxed.bound >= self.cutoff or (opened & closed).any():
            self.frontier.discard(self._loss(max(relaxed.bound, forced.min(0)[free].max())))
            return
        self.frontier.discard(self._loss(min(forced[0, opened].min(initial=INF), forced[1, closed].min(initial=INF))))
        node, free = self._restarted(node, relaxed.multipliers), free & ~opened & ~closed
        (low, high), rest = node.levels, node.fixing(closed, opened)
        if rest.sets <= FEW:
            push(-INF, rest)
        elif self.block.gamma * (high - low) > WIDTH * abs(relaxed.bound if self.cutoff == INF else self.cutoff):
            push(-INF, attrs.evolve(rest, levels=(low, (low + high) / 2)))
            push(-INF, attrs.evolve(rest, levels=((low + high) / 2, high)))
        else:
            k = np.where(free, np.abs(z - 0.6), INF).argmin()
            one = np.arange(len(z)) == k
            push(forced[0, k], node.fixing(closed | one, opened))
            push(forced[1, k], node.fixing(closed, opened | one))

    def _restarted(self, node: Node, start: Multipliers) -> Node:
        """The node with a better start for its children, unless the starts that are kept fill the memory."""
        if start.values.nbytes > self.memory:
            return node
        self._release(-start.values.nbytes)
        weakref.finalize(start, self._release, start.values.nbytes).atexit = False
        return attrs.evolve(node, start=start)

    def _release(self, size: int) -> None:
        self.memory += size

    def _enumerate(self, node: Node) -> None:
        taken = node.hubs[node.is_open].tolist()
        for more in itertools.combinations(node.hubs[~node.is_open].tolist(), node.count - len(taken)):
            self._settle(np.array(sorted([*taken, *more])))

    def _settle(self, hubs: np.ndarray) -> bool:
        """Dismiss a set by its bound, or price it. Return whether it is the new incumbent."""
        search, key = self.search, hubs.astype(np.int16).tobytes()
        if key in self._settled:
            return False
        search.clock.check()
        self._settled.add(key)
        search.counts["sets"] += 1
        fixed = self.fixed[hubs].sum()
        target = self.cutoff - fixed
        if (bound := self.bounds.bound(hubs, target, 400)) >= target:
            self.frontier.discard(self._loss(fixed + bound))
            return False
        x, before = self._design(hubs), search.value
        if not search.problem.design.fault(x):
            search.counts["priced"] += 1
            plan = self.block.best_plan(hubs, search.clock, search.solver)
            if search.offer(x, {self.block: plan}) < INF and "toll" not in plan:
                search.reason = "round-off left the best routing of a design unproven"
                self.frontier.discard(self._loss(fixed + bound))
        return search.value < before

    def _design(self, hubs: np.ndarray) -> np.ndarray:
        return np.bincount(hubs, minlength=self.block.width).astype(float)
