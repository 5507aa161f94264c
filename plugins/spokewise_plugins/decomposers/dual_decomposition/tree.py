"""The branch and bound of dual decomposition."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise import INF, Frontier, Search
from spokewise_plugins.decomposers.dual_decomposition.designs import Designs
from spokewise_plugins.decomposers.dual_decomposition.hedging import Hedging
from spokewise_plugins.decomposers.dual_decomposition.hulls import Hulls
from spokewise_plugins.decomposers.dual_decomposition.mixture import Mixture
from spokewise_plugins.decomposers.dual_decomposition.scenarios import Scenarios
from spokewise_plugins.decomposers.lagrangian.loop import STEPS

if TYPE_CHECKING:
    from spokewise_plugins.decomposers.dual_decomposition import DualDecomposition

NARROW = 1e-7
"""Designs that differ by less than this share of a continuous variable's range count as equal."""

FRUITLESS = 100
"""After so many nodes without a design the extensive form is solved, as branching may never show infeasibility."""

ROOT_PATIENCE, PATIENCE = (10, 0.02), (3, 0.1)
"""A node is branched on once so many rounds have closed less than this share of its gap."""


@attrs.frozen(eq=False)
class Node:
    """Bounds on the design, with the parent's multipliers and penalty to start from."""

    lower: np.ndarray
    upper: np.ndarray
    multipliers: np.ndarray
    penalty: float = 0.0


class Stepping:
    """One of the steps of `lagrangian`, with the face of `Hedging`."""

    penalty = promised = 0.0

    def __init__(self, name: str, scenarios: Scenarios, start: np.ndarray) -> None:
        self.ascent, self.scenarios, self.best = STEPS[name](start.ravel()), scenarios, -INF
        self.point = self.best_point = start

    def tell(self, values: np.ndarray, designs: np.ndarray, target: float) -> None:
        """Take in each piece's optimum and design at `point`, and move that."""
        ascent, chances = self.ascent, self.scenarios.chances
        slopes = chances[:, None] * self.scenarios.deviations(designs)
        ascent.tell(float(chances @ values), slopes.ravel(), target, designs.ravel())
        self.point, self.best_point = ascent.point.reshape(designs.shape), ascent.best_point.reshape(designs.shape)
        self.best = ascent.best

    def mixture(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each piece with the share 1 and its mean design."""
        count = len(self.point)
        return np.arange(count), np.ones(count), np.reshape(np.asarray(self.ascent.primal), self.point.shape)


class Tree:
    """Designs are measured in units of their range. Multipliers have the mean 0, which makes every round a bound."""

    def __init__(self, options: DualDecomposition, search: Search) -> None:
        self.options, self.search, self.scenarios = options, search, Scenarios(search)
        self.designs, self.frontier = Designs(search, self.scenarios), Frontier[Node](search)
        self.lower, self.upper = self.scenarios.lower, self.scenarios.upper
        self.span = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
        self.hulls = Hulls(self.scenarios.holds)

    def run(self) -> None:
        """Search until the frontier is empty."""
        search = self.search
        search.seed()
        if 0 < self.scenarios.integers <= self.options.whole:
            search.prove(self.designs.settle_whole())
        if search.done or search.unbounded:
            return
        self.frontier.push(search.bound, Node(self.lower, self.upper, np.zeros_like(self.scenarios.weights)))
        for bound, node in self.frontier:
            search.counts["nodes"] += 1
            if search.x is None and search.counts["nodes"] == FRUITLESS and not self.scenarios.integer.all():
                search.prove(self.designs.settle_whole())
            if search.done or search.unbounded:
                return
            if (node.lower == node.upper).all():
                self.designs.offer(node.lower)
                continue
            bound, ascent = self._ascend(bound, node)
            if search.unbounded:
                return
            if ascent is None:
                self.frontier.discard(bound)
            else:
                self._branch(bound, node, ascent)
        if not search.done:
            search.doubt("the remaining gap is within the solver's tolerances")

    def _ascend(self, bound: float, node: Node) -> tuple[float, Hedging | Stepping | None]:
        """Raise a node's bound while that pays. Return it and, unless the node is settled, how the ascent ended."""
        search, chances, root = self.search, self.scenarios.chances, self.search.counts["nodes"] == 1
        self.hulls.enter((node.lower - self.lower) / self.span, (node.upper - self.lower) / self.span)
        ascent, reached = self._ascent(node), list[float]()
        window, share = ROOT_PATIENCE if root else PATIENCE
        for count in range(self.options.rounds * (5 if root else 1)):
            prices = self.scenarios.deviations(ascent.point) / self.span
            values, designs = self.hulls.best(prices * self.span)
            known = values + prices @ self.lower, self.lower + self.span * designs
            values, designs = self.scenarios.solve(prices, node.lower, node.upper, known)
            search.counts["rounds"] += 1
            if not np.isfinite(values).all():  # the design is bounded, so only a recourse can be unbounded
                return INF if (values == INF).any() else self.designs.settle(node.lower, node.upper), None
            bound = max(bound, float(chances @ (values - 1e-9 * np.abs(values))))
            self.frontier.prove(bound)
            if bound >= search.cutoff:
                return bound, None
            ascent.tell(values - prices @ self.lower, (designs - self.lower) / self.span, search.value)
            reached.append(ascent.best)
            rise = max(reached[-1] - reached[-1 - window], root * ascent.promised) if len(reached) > window else INF
            if rise < share * (search.cutoff - reached[-1]) or (root and count % 10 == 0):
                self.designs.between(self._mixture(ascent))
                if rise < share * (search.cutoff - reached[-1]):
                    break
        return bound, ascent if bound < search.cutoff else None

    def _ascent(self, node: Node) -> Hedging | Stepping:
        if self.options.steps in STEPS:
            return Stepping(self.options.steps, self.scenarios, node.multipliers)
        return Hedging(
            self.hulls, self.scenarios, node.multipliers, node.penalty, (node.upper - node.lower) / self.span
        )

    def _mixture(self, ascent: Hedging | Stepping) -> Mixture:
        piece, share, points = ascent.mixture()
        points = np.clip(self.lower + self.span * points, self.lower, self.upper)
        return Mixture(self.scenarios.weights[piece] * share[:, None], points, ascent.best_point[piece])

    def _branch(self, bound: float, node: Node, ascent: Hedging | Stepping) -> None:
        """Split the variable on which the pieces disagree most, and an integer one first."""
        integer, mixture = self.scenarios.integer, self._mixture(ascent)
        spread, free = mixture.spread, (node.upper > node.lower) & self.scenarios.shared
        if not integer.all() and (spread / self.span)[free].max(initial=0) < NARROW:
            self.frontier.discard(max(bound, self.designs.settle(node.lower, node.upper)))
            return
        stake = self.scenarios.chances @ np.abs(ascent.best_point)
        score = np.where(free, (spread / self.span + 1e-12) * (stake + 0.01 * stake.mean() + 1e-12), -1.0)
        urgent = free & integer & (spread > 0.02)
        j = int(np.argmax(np.where(urgent, score, -1.0) if urgent.any() else score))
        low, high = node.lower[j], node.upper[j]
        if integer[j]:
            below = np.clip(np.floor(mixture.mean[j] + 1e-9), low, high - 1)
        else:
            below = mixture.split(j, low, high, 5 * NARROW * self.span[j])
        for ends in ((low, below), (below + integer[j], high)):
            lower, upper = node.lower.copy(), node.upper.copy()
            lower[j], upper[j] = ends
            self.frontier.push(bound, Node(lower, upper, ascent.best_point, ascent.penalty))
