"""From a solve to a search, and back. What one solve has found out serves the next."""

from __future__ import annotations

import itertools
from typing import Any

import attrs
import numpy as np

from spokewise import INF, Search
from spokewise_plugins.decomposers.cover_search.hunt import Hunt
from spokewise_plugins.decomposers.cover_search.question import Question, alike
from spokewise_plugins.decomposers.cover_search.staircase import Staircase
from spokewise_plugins.decomposers.cover_search.values import Values

SLOW = 3e8
"""With more hub sets times pairs than this, the model's heuristic goes first, in case the search is cut short."""


@attrs.define(eq=False)
class _Kept:
    """The values for one flow, and the searches over them."""

    values: Values
    hunts: list[Hunt] = attrs.field(factory=list)


class _Memory(list[_Kept]):
    def __reduce__(self) -> tuple[Any, ...]:
        return _Memory, ()  # too large to send to another process


def answer(search: Search) -> None:
    """Offer the best plan and prove it. If the clock stops that, offer the best known and prove a bound."""
    question = Question.of(search.problem)
    assert isinstance(question, Question)
    if not all(question.sizes):
        search.prove(INF)
        return
    hunt = _hunt_for(question, search.context.memory.setdefault("cover-search", _Memory()))
    if not hunt.done and question.flow.any() and sum(question.sizes) * question.flow[0].size > SLOW:
        search.seed()
    try:
        hunt.run(search.clock, search.context.workers, search.counts)
    finally:
        known = hunt.known
        within = np.flatnonzero((known.cost <= question.most) & (known.flow >= question.least))
        losses = question.loss(known.cost[within], known.flow[within])
        for k in within[np.argsort(losses, kind="stable")[:1]]:
            search.offer(known.values.vector(question, known.picks[k]))
        for x in () if hunt.done else search.start:
            search.offer(x)
        search.prove(min(losses.min(initial=INF), INF if hunt.done else _bound(question, hunt)))


def _hunt_for(question: Question, memory: _Memory) -> Hunt:
    """An earlier search that holds the answer, or a new one.

    One question about an end of the front gets a search for that end. A second limit on cost is taken as the start of
    a sweep, and gets the whole front below it.
    """
    kept = next((one for one in memory if one.values.serves(question)), None) or _Kept(Values(question))
    memory[:] = [*[one for one in memory if one is not kept][-1:], kept]
    aim: Any = "least cost" if not question.on_flow else "most flow" if not question.on_cost else "front"
    region = question.most, question.least
    same = [hunt for hunt in kept.hunts if alike(question.costs, hunt.known.costs)]
    for hunt in same:
        whole = hunt.aim == "front" and hunt.most >= question.most and hunt.least <= question.least
        if (whole and (hunt.done or aim != "least cost")) or (hunt.aim, hunt.most, hunt.least) == (aim, *region):
            return hunt
    if aim == "most flow" and question.most < INF and any(hunt.aim == aim for hunt in kept.hunts):
        aim = "front"
    hunt = Hunt(same[0].known if same else Staircase(kept.values, question.costs), aim, *region)
    kept.hunts = [*sorted(kept.hunts, key=lambda old: old.aim == "front")[-3:], hunt]
    return hunt


def _bound(question: Question, hunt: Hunt) -> float:
    """The least loss within the limits: among the search's hopes, or under its lines if that is higher."""
    cost, flow = hunt.hopes()
    hope = question.loss(cost, flow)[(cost <= question.most) & (flow >= question.least)].min(initial=INF)
    cheapest, dearest = -hunt.scores[1], min(question.most, question.costs.sum())
    prices, scores = hunt.lines[1, hunt.lines[0] > 0], hunt.scores[hunt.lines[0] > 0]
    needed = (question.least - scores[prices > 0]) / prices[prices > 0]
    cheapest = max(cheapest, needed.max(initial=0) * (1 - 1e-9))
    lines = itertools.combinations(zip(prices, scores, strict=True), 2)
    bends = [(one[1] - other[1]) / (other[0] - one[0]) for one, other in lines if one[0] != other[0]]
    cost = np.clip([cheapest, dearest, *bends], cheapest, max(cheapest, dearest))
    return float(max(hope, question.loss(cost, (scores + np.outer(cost, prices)).min(1)).min()))
