"""Solving a covering problem by Pareto search. What one solve has found out serves the next."""

from __future__ import annotations

import itertools
from typing import Any

import attrs
import numpy as np

from spokewise import INF, Search
from spokewise_plugins.decomposers.cover_search.archive import ParetoArchive
from spokewise_plugins.decomposers.cover_search.bounds import Local, SetBounds
from spokewise_plugins.decomposers.cover_search.pareto_search import ParetoSearch
from spokewise_plugins.decomposers.cover_search.problem import CoveringProblem, alike

SLOW = 3e8
"""With more hub sets times pairs than this, the model's heuristic goes first, in case the search is cut short."""


@attrs.define(eq=False)
class _Kept:
    """The bounds for one flow, and the searches over them."""

    bounds: SetBounds
    searches: list[ParetoSearch] = attrs.field(factory=list)


def solve_linear(search: Search, problem: CoveringProblem) -> None:
    """Offer the best plan and prove it. If the clock stops that, offer the best known and prove a bound."""
    pareto = _search_for(problem, search.context.memory.setdefault("cover-search", Local()))
    if pareto is None:
        return search.prove(INF)
    if not pareto.done and problem.flow.any() and sum(problem.choices.sizes) * problem.flow[0].size > SLOW:
        search.seed()
    try:
        pareto.run(search.clock, search.context.workers, search.counts)
    finally:
        archive = pareto.archive
        within = np.flatnonzero((archive.cost <= problem.most) & (archive.flow >= problem.least))
        losses = problem.loss(archive.cost[within], archive.flow[within])
        for k in within[np.argsort(losses, kind="stable")[:1]]:
            search.offer(problem.choices.covering.vector(*archive.bounds.plan(archive.picks[k])))
        for x in () if pareto.done else search.start:
            search.offer(x)
        search.prove(min(losses.min(initial=INF), INF if pareto.done else _bound(problem, pareto)))


def _search_for(problem: CoveringProblem, memory: list[_Kept]) -> ParetoSearch | None:
    """An earlier search that holds the answer, or a new one. It is None if some period has no set of hubs.

    One problem about an end of the front gets a search for that end. A second limit on cost is taken as the start of
    a sweep, and gets the whole front below it.
    """
    data = problem.choices, problem.geometries, problem.flow
    kept = next((one for one in memory if one.bounds.serves(*data)), None) or _Kept(SetBounds(*data))
    memory[:] = [*[one for one in memory if one is not kept][-1:], kept]
    if not all(map(len, kept.bounds.sets)):
        return None
    aim: Any = "least cost" if not problem.on_flow else "most flow" if not problem.on_cost else "front"
    region = problem.most, problem.least
    same = [pareto for pareto in kept.searches if alike(problem.costs, pareto.archive.costs)]
    for pareto in same:
        whole = pareto.aim == "front" and pareto.most >= problem.most and pareto.least <= problem.least
        if (whole and (pareto.done or aim != "least cost")) or (pareto.aim, pareto.most, pareto.least) == (
            aim,
            *region,
        ):
            return pareto
    if aim == "most flow" and problem.most < INF and any(pareto.aim == aim for pareto in kept.searches):
        aim = "front"
    pareto = ParetoSearch(same[0].archive if same else ParetoArchive(kept.bounds, problem.costs), aim, *region)
    kept.searches = [*sorted(kept.searches, key=lambda old: old.aim == "front")[-3:], pareto]
    return pareto


def _bound(problem: CoveringProblem, pareto: ParetoSearch) -> float:
    """The least loss within the limits: by the optimistic bounds, or by the weighted sums if that is higher."""
    cost, flow = pareto.optimistic()
    optimistic = problem.loss(cost, flow)[(cost <= problem.most) & (flow >= problem.least)].min(initial=INF)
    cheapest, dearest = -pareto.scores[1], min(problem.most, problem.costs.sum())
    with_flow = pareto.weightings[0] > 0
    prices, scores = pareto.weightings[1, with_flow], pareto.scores[with_flow]
    needed = (problem.least - scores[prices > 0]) / prices[prices > 0]
    cheapest = max(cheapest, needed.max(initial=0) * (1 - 1e-9))
    pairs = itertools.combinations(zip(prices, scores, strict=True), 2)
    bends = [(one[1] - other[1]) / (other[0] - one[0]) for one, other in pairs if one[0] != other[0]]
    cost = np.clip([cheapest, dearest, *bends], cheapest, max(cheapest, dearest))
    return float(max(optimistic, problem.loss(cost, (scores + np.outer(cost, prices)).min(1)).min()))
