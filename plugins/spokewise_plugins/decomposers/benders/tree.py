"""Branch and cut over the warm master LP."""

from __future__ import annotations

from typing import TypeAlias

import attrs
import numpy as np

from spokewise import INF, Problem, Search, Stopped
from spokewise.solver import solve_milp
from spokewise_plugins.decomposers.benders.branching import Branching
from spokewise_plugins.decomposers.benders.master import Point
from spokewise_plugins.decomposers.benders.relaxation import Relaxation

Changes: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Columns, with their lower and upper bounds."""


@attrs.frozen(eq=False)
class Node:
    """The bounds that differ from the parent's, and the branch that led here: column, step and the parent's bound."""

    parent: Node | None
    changes: Changes
    branch: tuple[int, float, float] | None = None


@attrs.define(eq=False)
class _Course:
    """The values of a node's LP, round by round, and its last solution."""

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
    """Cuts each node's LP while that pays, and then branches."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.master, self.search = relaxation, relaxation.master, relaxation.search
        self.frontier, self.design, self.options = relaxation.frontier, relaxation.design, relaxation.options
        self.branching = Branching(relaxation)
        self.root: Point | None = None

    def run(self) -> None:
        """Search until the frontier is empty, or until the incumbent is far smaller than the master is scaled for."""
        search, relaxation = self.search, self.relaxation
        self.frontier.push(search.bound, None)
        for bound, waiting in self.frontier:
            node = self.visit(bound, waiting)
            while node is not None:  # a dive keeps the basis close, and finds designs
                node = self.visit(*node)
            if 0 < search.size * relaxation.scale < 1:
                return

    def visit(self, bound: float, node: Node | None) -> tuple[float, Node] | None:
        """Bound a node, or the root. Queue its children but for one to dive into, which is returned."""
        relaxation, search = self.relaxation, self.search
        search.counts["nodes"] += 1
        lower, upper = self._bounds(node)
        before = lower.copy(), upper.copy()
        bound, point = self.tighten(bound, lower, upper, node)
        if point is None:
            self.frontier.discard(bound)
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
        """Solve and cut a node's LP, fixing variables in place. Return its bound, and a point unless it is settled."""
        relaxation, search, root = self.relaxation, self.search, node is None
        course, slack, probed = _Course(), 0.2, not root or self.options.fixing != "probing"
        relaxation.ceiling = INF
        while True:
            bound, point = self._solve(bound, lower, upper, slack)
            if point is None:
                return INF, None
            x = point.x[: relaxation.size]
            whole = np.abs(x - np.round(x))[self.design.integer].max(initial=0) < 1e-6
            if bound < search.cutoff:
                self._find_designs(x, whole, root, len(course.values))
            if bound >= search.cutoff:
                self.branching.learn(node, point)
                return bound, None
            if root and (self.root is None or point.bound >= self.root.bound):
                self.root = point
            relaxation.fix(point, lower, upper)
            if (point.x < lower - 1e-6).any() or (point.x > upper + 1e-6).any():
                continue
            moved = course.follow(point)
            if moved and (whole or not (self._small(lower, upper) or self._stalled(course.values, root))):
                relaxation.tidy(3 if root or self.master.lp.height > 400 else 20)
                if relaxation.cut(point.x, self.options.stabilise * (root and not course.flat)):
                    continue
            if slack and point.value - point.bound > 1e-5:
                slack = 0.0
            elif whole and self.design.binary.all():
                search.offer(x)
                relaxation.exclude(point.x)
                course.last = None
            elif not probed:
                probed = True
                self.branching.probe(point, lower, upper)
            else:
                self.branching.learn(node, point)
                if root:
                    relaxation.separation.points.append(x.copy())
                return bound, point

    def _solve(self, bound: float, lower: np.ndarray, upper: np.ndarray, slack: float) -> tuple[float, Point | None]:
        """A node's bound and LP solution, unless it is infeasible. The bound is recorded even if time runs out."""
        self.master.restrict(lower, upper)
        try:
            point = self.master.solve(self.relaxation.cutoff, slack)
        except Stopped:
            self.frontier.prove(max(bound, self.master.reached / self.relaxation.scale))
            raise
        if point is not None:
            bound = max(bound, point.bound / self.relaxation.scale)
            self.frontier.prove(bound)
        return bound, point

    def _find_designs(self, x: np.ndarray, whole: bool, root: bool, rounds: int) -> None:
        search, nodes = self.search, self.search.counts["nodes"]
        due = rounds < 30 or rounds % 5 == 0 if root else rounds == 0 and (nodes < 50 or nodes % 5 == 0)
        if whole:
            search.offer(x)
        if due and self.options.heuristics and search.problem.heuristics:
            search.improve(x)
        elif due and self.options.heuristics and not whole and (rounds % 5 == 4 or nodes % 10 == 2):
            for threshold in (0.5, 0.1):
                search.offer(np.where(self.design.integer, np.ceil(x - threshold), x))

    def _small(self, lower: np.ndarray, upper: np.ndarray) -> bool:
        """Whether a node holds no more designs than a round asks blocks for cuts, so that branching is cheaper."""
        free = np.count_nonzero((lower < upper)[: self.relaxation.size])
        return bool(free <= np.log2(len(self.relaxation.separation.separators) or 1) and self.design.binary.all())

    def _stalled(self, values: list[float], root: bool) -> bool:
        """Whether the last rounds closed too little of the gap."""
        window, share = (6, 0.03) if root else (2, 0.15)
        gap = np.clip(self.relaxation.cutoff - values[-1], 0, 100)
        if 0 <= self.relaxation.ceiling - values[-1] < (0.15 if root else 0.6) * gap:
            return True
        if len(values) <= window:
            return False
        return bool(values[-1] - values[-1 - window] < share * gap + 1e-6)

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
    return found.bound
