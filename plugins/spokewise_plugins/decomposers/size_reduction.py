"""The size reduction of Rahmati and Neghabi: solve with only the most promising nodes as candidates."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from spokewise import Block, Context, Decomposer, Fit, Objective, OnDesign, Output, Problem, Search, Term, option
from spokewise_plugins.hubs.blocks.balanced.underestimator import Underestimator, obstacle, tangent

ROUGH = 0.05
"""The gap at which a first design will do, for a model without heuristics."""


@attrs.frozen
class SizeReduction(Decomposer):
    """Keep the busiest nodes, the cheapest, and the hubs of a first design, and solve with those. It proves nothing."""

    name: ClassVar[str] = "size-reduction"
    proves: ClassVar[bool] = False

    keep: float = option(0.2, help="The share of the nodes kept for flow, and again for cost.", minimum=0, maximum=1)
    then: Mapping[str, Any] | None = option(None, help="The decomposer table for the smaller problem.")

    def fit(self, problem: Problem, context: Context) -> Fit:
        return Fit(0) if "hub" in problem.design.groups else Fit.no("the model has no hubs to choose among")

    def run(self, search: Search) -> None:
        problem, design = search.problem, search.problem.design
        search.reason = "size reduction leaves out most designs, so it gives no bound"
        balanced = not obstacle(problem) and any(problem.objective.loss.uses())
        first, flow, fixed = self._for_longest_distances(search) if balanced else self._for_any_model(search)
        if first is None:
            return
        hub = np.atleast_2d(design["hub"])
        kept, may = (first[hub] > 0.5).any(0), np.flatnonzero((design.upper[hub] > 0.5).any(0))
        for score in (-flow.sum(0) - flow.sum(1), fixed):
            if balanced or np.ptp(score):
                kept[may[np.argsort(score[may], kind="stable")[: round(self.keep * len(may))]]] = True
        search.counts["candidates"] = int(kept.sum())
        smaller = attrs.evolve(problem, design=design.fix(hub[:, ~kept].ravel(), 0))
        table = {"solver": self.solver, "gap": self.gap, **(self.then or {})}
        best = search.context.within("fewer candidates", decomposer=table).solve(smaller, [first])
        search.counts.update(best.counts)
        if best.x is not None:
            search.offer(best.x, best.plans)

    def _for_longest_distances(self, search: Search) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
        """The paper's first design, the best when every distance is at its longest; the flow; and the costs."""
        design = search.problem.design
        under = Underestimator.of(tangent(search.problem.objective.loss, design.lower, lambda *_: 0.0), len(design))
        block = under.mean
        longest = attrs.evolve(block.on(block.flow, block.legs.distance + block.growth), budget=None)
        loss = OnDesign.of(np.arange(len(design)), under.fixed) + Output(longest, "cost")
        return self._first(search, Problem(design, {"cost": Objective(loss)}), self.gap), block.flow, under.fixed

    def _for_any_model(self, search: Search) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
        """The design of the model's heuristics or else of a rough solve; the flow; and what the hubs cost to open."""
        problem, design = search.problem, search.problem.design
        search.seed()
        n, losses = design["hub"].shape[-1], [problem.objective.loss, *(limit.term for limit in problem.limits)]
        forms = [loss.tangent(design.lower, lambda *_: 0.0).flat.design.dense(len(design)) for loss in losses]
        families = [design[name].reshape(-1, n) for name in ("hub", "opened", "opening") if name in design.groups]
        costs = [form[np.concatenate(families)].sum(0) for form in forms]
        flows = (one.reshape(-1, n, n).sum(0) for one in _flows(problem.blocks) if one.shape[-2:] == (n, n))
        flow = sum(flows, np.zeros((n, n)))
        first = self._first(search, problem, max(self.gap, ROUGH)) if search.x is None else search.x
        return first, flow, next(filter(np.any, costs), costs[0])

    def _first(self, search: Search, problem: Problem, gap: float) -> np.ndarray | None:
        """Solve for a first design, in at most half of the time."""
        table, clock = {"solver": self.solver, "gap": gap}, search.clock.share(0.5)
        found = search.context.within("first design", decomposer=table, clock=clock).solve(problem)
        if found.status == "infeasible":
            search.prove(np.inf)
        return found.x


def _flows(part: object) -> Iterator[np.ndarray]:
    """A block's `flow` or `demand`, or else those of the blocks that it wraps."""
    if isinstance(own := getattr(part, "flow", getattr(part, "demand", None)), np.ndarray) and own.ndim > 1:
        yield own
    elif isinstance(part, Term):
        yield from _flows(dict(part.uses()))
    elif isinstance(part, tuple | Mapping):
        yield from itertools.chain.from_iterable(map(_flows, part))
    elif isinstance(part, Block) and attrs.has(type(part)):
        yield from _flows(attrs.astuple(part, recurse=False))  # type: ignore[arg-type]
