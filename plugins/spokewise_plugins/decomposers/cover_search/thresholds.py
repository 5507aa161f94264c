"""Covering under a budget of uncertainty, as a few problems without one.

The worst case of 0-1 choices y is min over θ of Γ·θ + Σ max(deviation − θ, 0)·y, and some best θ is 0 or a deviation
(Bertsimas and Sim, "Robust discrete optimization and network flows"). So the optimum is the best of one nominal problem
for each θ. Between two thresholds, leaving out the deviations that lie between them gives an underestimate that is
linear in θ, and so least at an end. A bisection with these bounds solves only a few of the problems.
"""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, Context, Frontier, Objective, OnDesign, Output, Problem, Search, Term
from spokewise_plugins.hubs.blocks.coverage import RobustCoverage


def relaxation(problem: Problem, block: RobustCoverage, low: float, high: float) -> Problem:
    """The problem at the threshold `low`, without the deviations below `high`."""
    deviation = -block.budget.change.reshape(block.nominal.flow.shape)
    lowered = attrs.evolve(block.nominal, flow=block.nominal.flow - (deviation - low) * (deviation >= high))
    loss = block.worth * (-Output(lowered, "covered") + block.budget.gamma * low)

    def relaxed(term: Term) -> Term:
        return OnDesign(term.flat.design) + term.flat.blocks.get(block, {}).get("loss", 0.0) * loss

    limits = tuple(attrs.evolve(limit, term=relaxed(limit.term)) for limit in problem.limits)
    return attrs.evolve(problem.aim(Objective(relaxed(problem.objective.loss))), limits=limits)


def bisect_thresholds(search: Search, block: RobustCoverage, inner: Context) -> None:
    """A node stands for the thresholds from its first up to its last, which is the first of another node."""
    thresholds = np.unique(np.append(-block.budget.change, 0.0))
    frontier: Frontier[tuple[int, int]] = Frontier(search)
    for x in search.start:
        search.offer(x)
    for first in (len(thresholds) - 1, 0):
        frontier.push(-INF, (first, len(thresholds) - 1))
    for bound, (first, last) in frontier:
        found = inner.solve(relaxation(search.problem, block, thresholds[first], thresholds[last]))
        search.counts["nodes"] += 1
        if found.x is not None:
            search.offer(found.x)
        if last - first <= 1:
            frontier.discard(max(bound, found.bound))
            continue
        for half in (first, (first + last) // 2), ((first + last) // 2, last):
            frontier.push(max(bound, found.bound), half)
