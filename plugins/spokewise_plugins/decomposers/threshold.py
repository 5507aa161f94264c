"""The threshold method for bottleneck objectives, after Edmonds and Fulkerson, "Bottleneck extrema".

The objective takes finitely many values. Each step asks whether any design keeps it below a threshold, which the
blocks hold as a limit of their own, such as a delivery promise. That question goes to the best method for it.
"""

from __future__ import annotations

from typing import ClassVar

import attrs

from spokewise import (
    INF,
    Bottleneck,
    Context,
    Decomposer,
    Design,
    Fit,
    Limit,
    Linear,
    Maximum,
    Objective,
    OnDesign,
    Problem,
    Search,
    Term,
)
from spokewise.subproblem import presolved

GUESSES, NEAR = 6, 0.005
"""The heuristics alone try so many thresholds by bisection, or until those are within this share of the best value."""

SLACK = 1e-9
"""A limit is met within this share, so a threshold must be a little further below a value to rule it out."""


@attrs.frozen
class Threshold(Decomposer):
    """Minimise a worst value, such as the longest route, by asking for designs below ever lower thresholds."""

    name: ClassVar[str] = "threshold"

    def fit(self, problem: Problem, context: Context) -> Fit:
        if _floor(problem.objective.loss, problem.design) is None:
            return Fit.no("the objective is not a worst value, such as worst_time")
        return Fit(100)

    def run(self, search: Search) -> None:
        problem, context = search.problem, search.context.within("threshold", decomposer={"solver": self.solver})
        low = _floor(problem.objective.loss, problem.design)
        assert low is not None
        search.seed()
        search.prove(low)
        for guess in range(GUESSES):
            if search.done or search.value - low <= NEAR * abs(low):
                break
            level = low if not guess else (low + search.value) / 2 if search.value < INF else 2 * abs(low) + low
            trial = Search(presolved(_within(problem, level))[0], context, solver=self.solver)
            trial.improve(None)
            if trial.x is None:
                low = level
            else:
                search.offer(trial.x)
        while not search.proven:
            level = search.value - 1.5 * SLACK * search.size if search.value < INF else INF
            found, before = context.solve(_within(problem, level)), search.value
            search.counts.update({**found.counts, "thresholds": 1})
            if found.status == "infeasible":
                search.prove(level + SLACK * abs(level))
            if found.x is None or not search.offer(found.x) < before:
                search.reason = found.reason or "a threshold is met only within round-off"
                return


def _within(problem: Problem, level: float) -> Problem:
    """The problem of finding any design whose objective is at most this."""
    loss = problem.objective.loss
    asked = problem.aim(Objective(OnDesign(Linear())), [Limit(loss, level, "threshold")])
    return attrs.evolve(asked, required=(*asked.required, loss))


def _floor(term: Term, design: Design) -> float | None:
    """A lower bound on a term that is a bottleneck output, or the largest of several. It is None for other terms."""
    flat = term.flat
    if len(flat.design.values) or len(flat.blocks) + len(flat.convex) != 1:
        return None
    if flat.convex:
        weight, node = flat.convex[0]
        floors = [_floor(child, design) for child in node.children] if isinstance(node, Maximum) else [None]
    else:
        ((block, weights),) = flat.blocks.items()
        name, weight = next(iter(weights.items()))
        floors = [block.bottleneck_bound(name, design) if isinstance(block, Bottleneck) and len(weights) == 1 else None]
    known = [floor for floor in floors if floor is not None]
    return flat.design.constant + weight * max(known) if len(known) == len(floors) and weight > 0 else None
