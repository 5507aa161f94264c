"""One tree for each number of hubs, all in one best-first queue.

A node is bounded on one Underestimator, whatever the number of scenarios. A single set is bounded in every scenario,
and priced only if the objective and the limits at those bounds leave it in question.
"""

from __future__ import annotations

import itertools
import math
import weakref
from collections.abc import Callable

import attrs
import numpy as np

from spokewise import INF, Block, Frontier, Limit, Output, Search, Sum, Term, Weights, spread
from spokewise_plugins.decomposers.balanced_tree.relaxation import Multipliers, Relaxation, Relaxed
from spokewise_plugins.hubs.blocks.balanced import Balanced
from spokewise_plugins.hubs.blocks.balanced.bounds import SetBounds
from spokewise_plugins.hubs.blocks.balanced.constrained import relaxation
from spokewise_plugins.hubs.blocks.balanced.search import Moves
from spokewise_plugins.hubs.blocks.balanced.underestimator import Underestimator, curved, tangent
from spokewise_plugins.hubs.sets import least_sum

BATCH = 8
"""Nodes are bounded this many at a time, whatever the number of threads, so that the search does not depend on it."""

FEW = 30
"""A node with at most this many sets is settled one set at a time."""

TANGENTS = 8
"""The most tangents of a maximum or a CVaR that are averaged."""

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
    """Bounds nodes on the objective or, where that has no routing or no design has met the limits, on a `limit`.

    Attributes:
        under: underestimates whichever of the two it is. A value is one of this.
        objective: underestimates the objective.
        exact: the blocks that are their own relaxation. Any others are priced by the search.
    """

    def __init__(self, search: Search, memory: float) -> None:
        self.search, self.memory, self.frontier = search, memory, Frontier[Node](search)
        self.n, loss = len(search.problem.design), search.problem.objective.loss
        self.relaxed = {block: own for block in search.problem.directions if (own := relaxation(block))}
        self.blocks = {block: SetBounds(own) for block, own in self.relaxed.items()}
        self.exact = [block for block in self.blocks if isinstance(block, Balanced)]
        self._settled: set[bytes] = set()
        self.objective = Underestimator.of(tangent(loss, np.zeros(self.n), lambda *_: 0.0), self.n)
        block = next(iter(self.relaxed.values()))
        self.limits = [limit for limit in search.problem.limits if self._routes(limit.term)]
        self.limit = None if self._routes(loss) else (*self.limits, Limit(Output(block, block.main_output), INF))[0]
        self._use(tangent(self.limit.term if self.limit else loss, np.zeros(self.n), lambda *_: 0.0))

    def _routes(self, term: Term) -> bool:
        return any(block in self.blocks for block, _ in term.uses())

    def _use(self, term: Term) -> None:
        block = next(iter(self.relaxed.values()))  # a tangent may have no routing in it, and then gets one without flow
        self.under = Underestimator.of(term, self.n)
        self.under = attrs.evolve(self.under, layers=self.under.layers or (block.on(0 * block.flow),))
        self.moves, self.bounds = Moves(self.search, self.under.mean, self.under.fixed), SetBounds(self.under.mean)

    @property
    def cutoff(self) -> float:
        """Sets whose value is at least this are not worth finding, or break the limit. It is rounded up."""
        if self.limit:
            size = abs(self.limit.value) + abs(self.under.constant) + np.abs(self.under.fixed).sum()
            return self.limit.value + 1e-6 * size + 1e-300
        return self.search.cutoff + 1e-12 * (abs(self.search.cutoff) + abs(self.under.constant))

    def _loss(self, value: float) -> float:
        """A bound on the loss of sets that have at least this value."""
        return value if self.limit is None else INF if value >= self.cutoff else -INF

    def run(self) -> None:
        """Search until the incumbent is proven, or the clock expires."""
        search = self.search
        if self.moves.counts:
            self._seed()
            if search.x is None and len(self.exact) < len(self.blocks):
                return search.doubt("no design was found that can route the flow, and the bounds do not show why")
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
        if len(self.exact) < len(self.blocks):
            search.improve(None)
        else:  # a solution before any LP is solved
            x = self._design(hubs)
            search.offer(x, {block: block.routing.plan(x, {"cost": 1.0}) or {} for block in self.exact})
        for x in search.start:
            if x.shape == (self.n,) and not search.problem.design.fault(x):
                if self.limits:  # a descent may leave them
                    self._settle(np.flatnonzero(x > 0.5))
                self._settle(self.moves.descend(np.flatnonzero(x > 0.5)))
        self._settle(hubs := self.moves.descend(hubs))
        hubs = self._choose_tangent(hubs)
        if self.limits and search.x is None:
            x, of = self._design(hubs), self._floors(hubs)
            self.limit = max(self.limits, key=lambda limit: limit.term.value(x, of) - limit.value)
            self._use(tangent(self.limit.term, x, of))
            self._choose_tangent(hubs)

    def _choose_tangent(self, hubs: np.ndarray) -> np.ndarray:
        """Fictitious play: average the tangents at the best set for the mean so far. Keep the mean that bounds best."""
        term, tangents, means = self.limit.term if self.limit else self.search.problem.objective.loss, [], []
        for count in range(1, TANGENTS + 1 if curved(term) else 0):
            tangents.append(tangent(term, self._design(hubs), self._floors(hubs)))
            self._use(mean := Sum(tangents, [1 / count] * count))
            last, hubs = hubs, self.moves.descend(hubs)
            means.append((self.under.constant + self.moves.value(hubs), mean))
            self._settle(hubs)
            if count == 1 and np.array_equal(last, hubs):
                break
        if means:
            self._use(max(means, key=lambda pair: pair[0])[1])
        return hubs

    def _plant(self) -> None:
        """Add a root for each number of hubs. Routing costs at least what it does with every candidate open."""
        under, sets, n, self.relaxation = self.under, self.moves.sets, self.n, Relaxation(self.under)
        hubs, gamma = np.flatnonzero(sets.may), self.relaxation.gamma
        floor, self._floor = under.floor(hubs), self.objective.floor(hubs)
        harm = sum(layer.growth * sum(layer.legs.factors) * layer.flow.sum() for layer in under.layers)
        for count in self.moves.counts:
            least, level = floor + float(least_sum(under.fixed, hubs, sets.must[hubs], count)), 0.0
            if 0 < gamma < min(int(np.count_nonzero(harm)), count * (2 * n - count - 1)):
                level = min(np.max(harm), (self.cutoff - least) / gamma)
            self._push(self._loss(least), Node(hubs, sets.must[hubs], count, (0.0, level)))

    def _push(self, bound: float, node: Node) -> None:
        sets = node.hubs, node.is_open, node.count
        if node.sets and self.moves.rows.admit(*sets):
            self.frontier.push(max(bound, self._floor + float(least_sum(self.objective.fixed, *sets))), node)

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
            self._push(max(before, self._loss(max(value, relaxed.bound))), child)

        self.search.counts["steps"] += relaxed.steps
        z, free, forced = relaxed.opened.sum(0), ~node.is_open, relaxed.forced
        if relaxed.bound < self.cutoff:
            if self.limit:  # the set that the objective alone would choose
                order = np.lexsort((-z, self.objective.fixed[node.hubs], ~node.is_open))
                self._settle(np.sort(node.hubs[order[: node.count]]))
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
        size = relaxed.bound if self.cutoff == INF else self.cutoff
        if rest.sets <= FEW:
            push(-INF, rest)
        elif self.relaxation.gamma * (high - low) > WIDTH * abs(size - self.under.constant):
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
        problem, under, x, before = search.problem, self.under, self._design(hubs), search.value
        bound, fixed = -INF, under.constant + under.fixed[hubs].sum()
        if len(under.layers) == 1:
            bound = self._loss(fixed + self.bounds.bound(hubs, self.cutoff - fixed, 400))
        if bound < search.cutoff and problem.design.fault(x):
            return False
        if bound < search.cutoff and (self.limit or len(problem.directions) > 1 or problem.objective.loss.flat.convex):
            of = self._floors(hubs)
            met = (one.allows(one.term.value(x, of), one.term.size(x, of), 1e-6) for one in problem.limits)
            bound = max(bound, problem.objective.loss.value(x, of)) if all(met) else INF
        if bound >= search.cutoff:
            self.frontier.discard(bound)
            return False
        search.counts["priced"] += 1
        plans = {block: block.best_plan(hubs, search.clock, search.solver) for block in self.exact}
        search.offer(x, dict(plans.items()) if len(plans) == len(self.blocks) else None)
        if not all("toll" in plan for plan in plans.values()):
            search.doubt("round-off left the best routing of a design unproven")
            self.frontier.discard(bound)
        return search.value < before

    def _floors(self, hubs: np.ndarray) -> Callable[[Block, Weights], float]:
        """A bound on each block's weighted output, as `Term.value` takes it."""
        floors, x, least = dict[Block, float](), self._design(hubs), self.search.pricer.least
        for block, bounds in self.blocks.items():
            self.search.clock.check()
            floors[block] = bounds.bound(hubs, INF, 200)
        return lambda b, weights: sum(weights.values()) * floors[b] if b in floors else least(b, weights, x)

    def _design(self, hubs: np.ndarray) -> np.ndarray:
        return np.bincount(hubs, minlength=self.n).astype(float)
