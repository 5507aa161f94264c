"""Branch and cut over the warm master LP."""

from __future__ import annotations

from typing import TypeAlias

import attrs
import numpy as np

from spokewise import INF, Problem, Search, SolverError, Stopped
from spokewise.solver import solve_milp
from spokewise_plugins.decomposers.benders.branching import Branching
from spokewise_plugins.decomposers.benders.master import Point
from spokewise_plugins.decomposers.benders.relaxation import Relaxation
from spokewise_plugins.decomposers.benders.subtrees import Subtrees

Changes: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Columns, with their lower and upper bounds."""

UNSOLVED = 2000
"""At so many nodes the solver may fail before the tree gives up."""

NARROWING = 2000
"""From so many variables left, it pays to look for those that no open node may use."""


@attrs.frozen(eq=False)
class Node:
    """The bounds that differ from the parent's, and the branch that led here: column, step and the parent's bound."""

    parent: Node | None
    changes: Changes
    branch: tuple[int, float, float] | None = None


@attrs.define(eq=False)
class _Loop:
    """The state of the cutting-plane loop at one node.

    Attributes:
        lower, upper: the node's bounds.
        slack: how early column generation may stop. It becomes 0 before the node is branched on.
        exact: whether the LP has to be solved by the simplex method.
        values, last: the LP's value in each round, and its last solution.
    """

    lower: np.ndarray
    upper: np.ndarray
    root: bool
    slack: float = 0.2
    exact: bool = False
    probed: bool = False
    values: list[float] = attrs.field(factory=list)
    last: np.ndarray | None = None

    @property
    def flat(self) -> bool:
        """Whether the last two rounds gained nothing."""
        return len(self.values) > 3 and self.values[-1] - self.values[-3] < 1e-4

    def follow(self, point: Point) -> bool:
        """Note a solution, and say whether it differs from the last."""
        before, self.last = self.last, point.x
        self.values.append(point.value)
        return before is None or bool(np.abs(point.x - before).max() >= 1e-7)


class Tree:
    """Cuts each node's LP while that pays, and then branches.

    Attributes:
        lazy: whether a design is priced, which takes MILPs, only once the blocks' LPs fail to cut it off (Angulo, Ahmed
            and Dey, "Improving the integer L-shaped method"). Exact cuts are then made only where rough ones fail to.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.master, self.search = relaxation, relaxation.master, relaxation.search
        self.frontier, self.design, self.options = relaxation.frontier, relaxation.design, relaxation.options
        self.branching, self.subtrees = Branching(relaxation), Subtrees(relaxation)
        self.root: Point | None = None
        self._next_narrowing = 0
        generic = self.design.binary.all() and not relaxation.separation.tuned
        self.lazy = generic and any(block.integer for block in self.search.problem.directions)

    def run(self) -> None:
        """Search until the frontier is empty, or until the master's scale no longer fits the incumbent."""
        self.frontier.push(self.search.bound, None)
        for bound, waiting in self.frontier:
            node = self.visit(bound, waiting)
            while node is not None:  # a dive keeps the basis close, and finds designs
                self.search.clock.check()
                node = self.visit(*node)
            if self.relaxation.out_of_scale:
                return

    def visit(self, bound: float, node: Node | None) -> tuple[float, Node] | None:
        """Bound a node, or the root. Queue its children but for one to dive into, which is returned."""
        relaxation, search = self.relaxation, self.search
        search.counts["nodes"] += 1
        self._narrow(node)
        lower, upper = self._bounds(node)
        before = lower.copy(), upper.copy()
        try:
            bound, point = self.tighten(bound, lower, upper, node)
        except SolverError:  # branching needs no LP
            search.counts["unsolved nodes"] += 1
            if search.counts["unsolved nodes"] > UNSOLVED:
                raise
            x = np.where(np.isfinite(lower), lower, 0.0)
            point = Point(x, -INF, -INF, 0 * x, 0 * x)
        if point is None or relaxation.out_of_scale:
            self.frontier.discard(bound)
            return None
        if (bound := self.subtrees.bound(bound, point, lower, upper)) >= search.cutoff:
            self.frontier.discard(bound)
            return None
        if self._can_wait(point) or self.subtrees.exclude_leading(point):
            self.frontier.push(bound, node)
            return None
        column, bounds = self.branching.choose(point, lower, upper)
        if column < 0:
            self._finish(bound, point)
            return None
        moved = np.flatnonzero((lower != before[0]) | (upper != before[1])) if node else np.empty(0, np.int64)
        shared, value, children = Node(node, (moved, lower[moved], upper[moved])), point.x[column], []
        split = min(np.floor(value + 1e-6), upper[column] - 1)
        sides = (lower[column], split, split - value), (split + 1, upper[column], split + 1 - value)
        for (low, high, step), least in zip(sides, bounds, strict=True):
            changes = np.array([column]), np.array([low]), np.array([high])
            children.append((max(bound, least / relaxation.scale), Node(shared, changes, (column, step, point.bound))))
        later, first = children if value - split > 0.3 else children[::-1]
        self.frontier.push(*later)
        best = min(self.frontier.bound, first[0])
        if first[0] < search.cutoff and (search.x is None or first[0] - best <= 0.3 * (search.cutoff - best)):
            return first
        self.frontier.push(*first)
        return None

    def tighten(
        self, bound: float, lower: np.ndarray, upper: np.ndarray, node: Node | None = None
    ) -> tuple[float, Point | None]:
        """The cutting-plane loop at a node. Return its bound, and a point to branch on unless the node is pruned."""
        loop, search = _Loop(lower, upper, root=node is None), self.search
        self.relaxation.lp_upper_bound = INF
        while True:
            bound, point = self._solve(bound, loop)
            if point is None:
                return INF, None
            if bound < search.cutoff:
                self._find_designs(point, loop)
            if bound >= search.cutoff:
                self.branching.learn(node, point)
                return bound, None
            if self.relaxation.out_of_scale:
                return bound, point
            steps = self._fix, self._separate, self._complete_pricing, self._solve_exactly, self._exclude, self._probe
            if not any(step(point, loop) for step in steps):  # the first that changes the LP has it solved again
                self.branching.learn(node, point)
                if loop.root:
                    self.relaxation.separation.points.append(point.x[: self.relaxation.size].copy())
                return bound, point

    def _solve(self, bound: float, loop: _Loop) -> tuple[float, Point | None]:
        """A node's bound and LP solution, unless it is infeasible. The bound is recorded even if time runs out."""
        self.master.exact = loop.exact
        self.master.restrict(loop.lower, loop.upper)
        try:
            point = self.master.solve(self.relaxation.cutoff, loop.slack)
        except Stopped:
            self.frontier.prove(max(bound, self.master.reached / self.relaxation.scale))
            raise
        if point is not None:
            bound = max(bound, point.bound / self.relaxation.scale)
            self.frontier.prove(bound)
        return bound, point

    def _find_designs(self, point: Point, loop: _Loop) -> None:
        """Offer the solution if it is integral, and now and then run the heuristics or round it."""
        search, nodes, rounds = self.search, self.search.counts["nodes"], len(loop.values)
        x, whole = point.x[: self.relaxation.size], self._integral(point)
        due = rounds < 30 or rounds % 5 == 0 if loop.root else rounds == 0 and (nodes < 50 or nodes % 5 == 0)
        if whole and not self.lazy:
            search.offer(x)
        if due and self.options.heuristics and search.problem.heuristics:
            search.improve(x)
        elif due and self.options.heuristics and not (whole or self.lazy) and (rounds % 5 == 4 or nodes % 10 == 2):
            for threshold in (0.5, 0.1):
                search.offer(np.where(self.design.integer, np.ceil(x - threshold), x))

    def _fix(self, point: Point, loop: _Loop) -> bool:
        """Reduced-cost fixing, in place. Say whether it rules the solution out."""
        if loop.root and (self.root is None or point.bound >= self.root.bound):
            self.root = point
        self.relaxation.fix(point, loop.lower, loop.upper)
        return point.exact and bool((point.x < loop.lower - 1e-6).any() or (point.x > loop.upper + 1e-6).any())

    def _separate(self, point: Point, loop: _Loop) -> bool:
        """Add Benders cuts that the solution violates, unless it is fractional and branching is the cheaper way."""
        if not loop.follow(point):
            return False
        if not (point.exact and self._integral(point)) and (self._small(loop) or self._tailing_off(point, loop)):
            return False
        self.relaxation.purge(3 if loop.root or self.master.lp.height > 400 else 20)
        stabilise = self.options.stabilise * (loop.root and not loop.flat)
        if not point.exact:
            return self.relaxation.cut_near(point.x, stabilise) > 0
        if self.lazy and self.relaxation.cut(point.x, stabilise, rough=True):
            return True
        wanted = not self.lazy or (self._integral(point) and not self._can_wait(point))
        return wanted and self.relaxation.cut(point.x, stabilise) > 0

    def _complete_pricing(self, point: Point, loop: _Loop) -> bool:
        """Let column generation run to its end, if it stopped early."""
        early = loop.slack > 0 and point.value - point.bound > 1e-5
        if early:
            loop.slack = 0.0
        return early

    def _solve_exactly(self, point: Point, loop: _Loop) -> bool:
        """Turn to the simplex method if a rough solution has nothing to branch on, or only what its error explains."""
        if point.exact:
            return False
        columns = self.branching.fractional(point, loop.lower, loop.upper)
        within_error = self.relaxation.cutoff - point.value < point.value - point.bound
        if len(columns) and (np.isin(columns[0], self.design.leading) or not within_error):
            return False
        loop.exact, loop.values, loop.last = True, [], None
        return True

    def _exclude(self, point: Point, loop: _Loop) -> bool:
        """Cut off a binary design that the Benders cuts leave."""
        if not (self._integral(point) and self.design.binary.all()) or self._can_wait(point):
            return False
        self.search.offer(point.x[: self.relaxation.size])
        self.relaxation.exclude(point.x)
        loop.last = None
        return True

    def _can_wait(self, point: Point) -> bool:
        """Whether to put off pricing a design, as a node with a lower bound may yet make that needless."""
        patient = self.lazy and self.search.x is not None
        return bool(patient and point.bound / self.relaxation.scale > self.frontier.bound) and self._integral(point)

    def _probe(self, point: Point, loop: _Loop) -> bool:
        """Probe once at the root, if the options say so."""
        if loop.probed or not loop.root or self.options.fixing != "probing":
            return False
        loop.probed = True
        self.branching.probe(point, loop.lower, loop.upper)
        return True

    def _integral(self, point: Point) -> bool:
        x = point.x[: self.relaxation.size]
        return bool(np.abs(x - np.round(x))[self.design.integer].max(initial=0) < 1e-6)

    def _small(self, loop: _Loop) -> bool:
        """Whether a node holds no more designs than a round asks blocks for cuts, so that branching is cheaper."""
        free = np.count_nonzero((loop.lower < loop.upper)[: self.relaxation.size])
        return bool(free <= np.log2(len(self.relaxation.separation.separators) or 1) and self.design.binary.all())

    def _tailing_off(self, point: Point, loop: _Loop) -> bool:
        """Whether the last rounds closed too little of the gap."""
        values, root = loop.values, loop.root
        window, share = (2, 0.15) if not root else (6, 0.03) if point.exact else (3, 0.08)
        gap = np.clip(self.relaxation.cutoff - values[-1], 0, 100)
        if 0 <= self.relaxation.lp_upper_bound - values[-1] < (0.15 if root else 0.6) * gap:
            return True
        if len(values) <= window:
            return False
        return bool(values[-1] - values[-1 - window] < share * gap + 1e-6)

    def _narrow(self, node: Node | None) -> None:
        """In a large design, rule out for good what every open node has ruled out, which makes all cuts shorter."""
        relaxation, nodes = self.relaxation, self.search.counts["nodes"]
        if node is None or np.count_nonzero(relaxation.upper) < NARROWING or nodes < self._next_narrowing:
            return
        waiting, upper = self.frontier.waiting, self._bounds(node)[1]
        for other in waiting:
            np.maximum(upper, self._bounds(other)[1], out=upper)
        relaxation.upper[:], self._next_narrowing = upper, nodes + 1 + len(waiting) // 3
        relaxation.purge(3)

    def _bounds(self, node: Node | None) -> tuple[np.ndarray, np.ndarray]:
        """A node's bounds. The root's are the relaxation's own arrays, so that what is fixed there holds everywhere."""
        relaxation = self.relaxation
        if node is None:
            return relaxation.lower, relaxation.upper
        if self.root is not None:
            relaxation.fix(self.root, relaxation.lower, relaxation.upper)
        lower, upper = relaxation.lower.copy(), relaxation.upper.copy()
        while node is not None:
            columns, low, high = node.changes
            lower[columns], upper[columns] = np.maximum(lower[columns], low), np.minimum(upper[columns], high)
            node = node.parent
        self.design.propagate(lower, upper)
        return lower, upper

    def _finish(self, bound: float, point: Point) -> None:
        """Settle a node whose integer variables are all fixed, by solving it whole if the design has others."""
        search, design, x = self.search, self.design, point.x[: self.relaxation.size]
        search.offer(x)
        if not design.integer.all():
            fixed = design.fix(np.flatnonzero(design.integer), np.round(x[design.integer]))
            self.frontier.discard(max(bound, solve_whole(search, attrs.evolve(search.problem, design=fixed))))


def solve_whole(search: Search, problem: Problem) -> float:
    """Solve the extensive form, where cuts cannot help. Offer its solution and return its bound."""
    from spokewise.subproblem import Extensive

    whole = Extensive.of(problem, search.clock)
    found = solve_milp(whole.program, search.solver, search.gap / 2, search.clock)
    search.unbounded |= found.status == "unbounded"
    if found.x is not None:
        search.offer(*whole.split(found.x))
    return search.credible(found.bound, *whole.coefficients)
