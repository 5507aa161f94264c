"""One underestimator for any stack of scenarios, so that a search over hub sets costs about what one scenario does.

A maximum or a CVaR is at least its tangent, and so is the worst case of the fixed costs. That leaves a weighted sum of
blocks, which is at least its value when one adversary and one set of inflow duals serve them all. Blocks with the same
distances then merge into one, with the weighted sum of their flows (Jensen's inequality).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from spokewise import Block, Budgeted, OnDesign, Output, Problem, Refusal, Sum, Term, Unstoppable, Weights
from spokewise_plugins.hubs.blocks.balanced import Balanced
from spokewise_plugins.hubs.blocks.balanced.constrained import COSTLY, relaxation
from spokewise_plugins.hubs.blocks.routing import Routing


def obstacle(problem: Problem) -> str | None:
    """Why the problem is not one of hubs alone over blocks that are Balanced or bounded by one, or None if it is."""
    design, relaxed = problem.design, {block: own for block in problem.directions if (own := relaxation(block))}
    terms = problem.objective.loss, *(limit.term for limit in problem.limits)
    uses = [use for term in terms for use in term.uses()]
    implied = {own.nominal for own in relaxed.values()} - {block for block, _ in uses}  # they need only a recourse
    others = [block for block in problem.directions if not (block in relaxed or block in implied)]
    if not relaxed or not all(map(_small, others)):
        causes = (block.beyond(COSTLY) for block in others[:20] if isinstance(block, Routing))
        needs = "it needs multiple allocation with a penalty on imbalance or a budget on distance"
        return next(filter(None, causes), needs)
    if len(design) != len(next(iter(relaxed.values())).flow) or not design.binary.all():
        return "the design has more to choose than the hubs"
    for block, weights in uses:
        if block in relaxed and not (
            weights.keys() == {getattr(block, "main_output", "")} and min(weights.values()) >= 0
        ):
            return "it bounds only a routing cost that is to be small"
    return None


def _small(block: Block) -> bool:
    """Whether the block is a worst case with a small LP, as that of the fixed costs is."""
    return isinstance(block, Budgeted) and block.complete and not block.integer and block.size() <= 1e4


def curved(term: Term) -> bool:
    """Whether the term differs from its tangents."""
    return bool(term.flat.convex) or not all(map(relaxation, term.flat.blocks))


def tangent(term: Term, x: np.ndarray, of: Callable[[Block, Weights], float]) -> Term:
    """The term with each convex node and small block replaced by its tangent at x. `of` gives the blocks' values."""
    flat = term.tangent(x, of).flat
    parts = [
        Sum([Output(block, name) for name in weights], weights.values())
        if relaxation(block)
        else _cut(block, weights, x)
        for block, weights in flat.blocks.items()
    ]
    return Sum([OnDesign(flat.design), *parts], np.ones(1 + len(parts)))


def _cut(block: Block, weights: Weights, x: np.ndarray) -> Term:
    from spokewise.subproblem import Subproblem

    cuts = Subproblem(block, weights).cuts(x, Unstoppable())
    if not np.array_equal(cuts.part, np.arange(block.parts)):
        raise Refusal('a worst case has no finite value at some hubs; use "benders"', place="decomposer")
    return OnDesign.of(np.arange(len(x)), cuts.slopes.tdot(np.ones(len(cuts)), len(x)), cuts.constant.sum())


@attrs.frozen(eq=False, slots=False)
class Underestimator:
    """`constant`, plus `fixed` for each hub, plus the outputs of `layers`, which differ in their distances."""

    constant: float
    fixed: np.ndarray
    layers: tuple[Balanced, ...]

    @classmethod
    def of(cls, term: Term, n: int) -> Underestimator:
        """That of a term without convex nodes."""
        flat, alike = term.flat, dict[object, list[tuple[Balanced, float]]]()
        for stated, weights in flat.blocks.items():
            block = relaxation(stated)
            assert block is not None
            extra = None if block.legs.extra is None else block.legs.extra.tobytes()
            key = block.legs.distance.tobytes(), block.legs.factors, extra, block.growth.tobytes()
            alike.setdefault((*key, block.penalty, block.gamma), []).append((block, sum(weights.values())))
        layers = map(_merged, alike.values())
        return cls(flat.design.constant, flat.design.dense(n), tuple(layers))

    @cached_property
    def mean(self) -> Balanced:
        """One block like the sum of the layers, at their mean distances. With several layers it bounds nothing."""
        if not self.layers[1:]:
            return self.layers[0]
        distance = np.mean([layer.legs.distance for layer in self.layers], 0)
        merged = _merged([(layer, 1.0) for layer in self.layers])
        return merged.on(merged.flow, distance)

    def floor(self, hubs: np.ndarray) -> float:
        """The constant, and what the cheapest routes cost with all these hubs open."""
        return self.constant + sum(float(np.vdot(layer.flow, layer.legs.cheapest(hubs))) for layer in self.layers)


def _merged(group: list[tuple[Balanced, float]]) -> Balanced:
    """The first block on the weighted sum of the flows, and of the capacities."""
    merged = group[0][0].on(np.sum([weight * block.flow for block, weight in group], 0))
    if all(block.capacity is None for block, _ in group):
        return merged
    held = [weight * np.minimum(block.limits, block.flow.sum()) for block, weight in group]
    return attrs.evolve(merged, capacity=np.sum(held, 0))
