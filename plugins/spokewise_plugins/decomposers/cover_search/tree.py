"""Branch and bound over the periods, for any stack of handlers and any further rows on the hubs.

A node fixes the hub sets of the first periods. Each scenario's table bounds what a set covers there, and the objective
and the limits are convex and never rise with covered flow, so their tangents at those bounds bound every plan below the
node. A single allocation serves all scenarios at once, so it is chosen only when every period has its hubs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

import attrs
import numpy as np

from spokewise import (
    INF,
    Block,
    Context,
    Frontier,
    Limit,
    Objective,
    Output,
    Rows,
    Search,
    Sum,
    Term,
    Weights,
)
from spokewise_plugins.decomposers.cover_search.bounds import BRIEF, Local, SetBounds, largest
from spokewise_plugins.decomposers.cover_search.problem import HubChoices
from spokewise_plugins.hubs.blocks.coverage import Coverage

BATCH = 32
"""How many sets are valued, and made nodes, at a time."""

Prices: TypeAlias = Callable[[Block, Weights], float]

Node: TypeAlias = tuple[tuple[int, ...], np.ndarray | None]
"""The set of each of the first periods, and the sets that the next may have, unless it may have all."""


class PeriodTree:
    """One solve. `inner` solves the linear problems over given hubs.

    Attributes:
        high: for each period, the most that each set covers in each block.
        period: when each design column is decided.
    """

    def __init__(self, search: Search, choices: HubChoices, added: Rows, inner: Context) -> None:
        problem, self.search, self.added, self.inner = search.problem, search, added, inner
        self.choices = choices
        self.blocks = [block for block in problem.directions if isinstance(block, Coverage)] or [choices.covering.block]
        kept = search.context.memory.setdefault("cover-search by block", Local())
        wanted = [(choices, block.geometry[None], block.flow[:, None].copy()) for block in self.blocks]
        kept[:] = [next((one for one in kept if one.serves(*data)), None) or SetBounds(*data) for data in wanted]
        self.tables: list[SetBounds] = list(kept)
        self.sets, design = self.tables[0].sets, choices.covering.design
        self.period = np.full(len(design), len(self.sets))
        self.period[design["hub"]] = np.arange(len(self.sets))[:, None]
        self.period[design["opened"]] = self.period[design["closed"]] = self.period[design["hub"][1:]]

    def run(self) -> None:
        """Search until the incumbent is proven, or the clock raises Stopped."""
        search = self.search
        if not all(map(len, self.sets)):
            return search.prove(INF)
        search.seed()
        for table in self.tables:
            table.fill(search.clock, search.context.workers)
        self.high = [np.array([table.high[t] for table in self.tables]) for t in range(len(self.sets))]
        self._valued = [np.all([table.low[t] >= 0 for table in self.tables], 0) for t in range(len(self.sets))]
        frontier: Frontier[Node] = Frontier(search)
        frontier.push(-INF, ((), None))
        for bound, (picks, sets) in frontier:
            search.counts["nodes"] += 1
            if len(picks) == len(self.sets):
                self._close(frontier, bound, picks)
                continue
            sets, bounds = self._bound(picks, np.arange(len(self.sets[len(picks)])) if sets is None else sets)
            best = largest(-bounds, BATCH)
            best = best[bounds[best] < search.cutoff]
            frontier.push(max(bound, np.delete(bounds, best).min(initial=INF)), (picks, np.delete(sets, best)))
            for m, own in zip(*self._bound(picks, sets[best], value=True), strict=True):
                frontier.push(max(bound, own), ((*picks, m), None))

    def _optimistic(self, picks: tuple[int, ...]) -> tuple[np.ndarray, Prices]:
        """The design as far as it is decided, and the most that each block can cover below the node."""
        x = self.choices.covering.vector([self.sets[t][m] for t, m in enumerate(picks)]) * (self.period < len(picks))
        most = sum(high[:, picks[t]] if t < len(picks) else high.max(1) for t, high in enumerate(self.high))
        covered = dict(zip(self.blocks, np.asarray(most).tolist(), strict=True))
        return x, lambda block, weights: weights["covered"] * covered[block]

    def _bound(self, picks: tuple[int, ...], sets: np.ndarray, value: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Those of the next period's sets that may meet the rows and the limits, and a bound on the loss of each."""
        problem, (x, of) = self.search.problem, self._optimistic(picks)
        if value:
            self._value(len(picks), sets)
        for form, most in self._sides():
            sets = sets[self._least(form, x, len(picks), sets) <= most + 1e-6 * np.abs(form).max()]
        for limit in problem.limits:
            allowed = limit.value + 2 * problem.tolerance * limit.term.size(np.ones(len(x)), of)
            sets = sets[self._level(limit.term.tangent(x, of), x, picks, sets) <= allowed]
        return sets, self._level(problem.objective.loss.tangent(x, of), x, picks, sets)

    def _sides(self) -> Iterator[tuple[np.ndarray, float]]:
        """The further rows, as `form · x <= most`."""
        for row, (lower, upper) in enumerate(zip(self.added.lower, self.added.upper, strict=True)):
            form = self.added.tdot(np.arange(len(self.added)) == row, len(self.period))
            yield from ((sign * form, most) for sign, most in ((1, upper), (-1, -lower)) if most < INF)

    def _least(self, form: np.ndarray, x: np.ndarray, t: int, sets: np.ndarray) -> np.ndarray:
        """The least value of a form over the design, with each of these sets in period t."""
        design = self.choices.covering.design
        by_node, least = form[design["hub"][t]], form @ x + np.minimum(form[self.period > t], 0).sum()
        if t:
            before = x[design["hub"][t - 1]]
            opened, closed = form[design["opened"][t - 1]], form[design["closed"][t - 1]]
            by_node, least = by_node + opened * (1 - before) - closed * before, least + closed @ before
        return least + by_node[self.sets[t][sets]].sum(1)

    def _level(self, linear: Term, x: np.ndarray, picks: tuple[int, ...], sets: np.ndarray) -> np.ndarray:
        """The least value of a linear term over the plans with each of these sets next."""
        flat, t = linear.flat, len(picks)
        level = flat.design.constant + self._least(flat.design.dense(len(x)), x, t, sets)
        if not flat.blocks or not len(sets):
            return level
        worth = np.array([-flat.blocks.get(block, {"covered": 0.0})["covered"] for block in self.blocks])
        earlier = sum(worth @ self.high[s][:, m] for s, m in enumerate(picks))
        later = sum(self._most(s, worth) for s in range(t + 1, len(self.sets)))
        return level - (earlier + worth @ self.high[t][:, sets] + later)

    def _most(self, t: int, worth: np.ndarray) -> float:
        """The most weighted flow that any set covers in a period."""
        while not self._valued[t][(flows := worth @ self.high[t]).argmax()]:
            self._value(t, largest(np.where(self._valued[t], -INF, flows), BATCH))
        return float(flows.max())

    def _value(self, t: int, sets: np.ndarray) -> None:
        """Lower these sets' bounds to what a single allocation covers in each block alone."""
        search, sets = self.search, sets[~self._valued[t][sets]]
        for table, high in zip(self.tables, self.high[t], strict=True) if len(sets) else ():
            search.clock.check()
            table.tighten(t, sets, np.full(len(sets), -1.0), BRIEF, search.clock, search.context.workers)
            high[sets] = table.high[t][sets]
        self._valued[t][sets] = True
        search.counts["sets"] += len(sets)

    def _close(self, frontier: Frontier[Node], bound: float, picks: tuple[int, ...]) -> None:
        """Find the best allocation to a plan's hubs: under the tangents, and by another method if that leaves a gap."""
        search, problem, covering = self.search, self.search.problem, self.choices.covering
        x, of = self._optimistic(picks)
        if covering.block.allocation is None:
            search.offer(x)
            return
        met = (one.allows(one.term.value(x, of), one.term.size(x, of), problem.tolerance) for one in problem.limits)
        if not all(met) or (self.added.violation(x) > problem.tolerance).any():
            return
        if (exact := problem.objective.loss.value(x, of)) > bound:
            return frontier.push(exact, (picks, None))
        columns = covering.block.hub.ravel()
        given = attrs.evolve(problem, design=problem.design.fix(columns, x[columns]))
        free = attrs.evolve(given, design=attrs.evolve(given.design, rows=covering.design.rows), limits=())
        with_flow: list[Limit | None] = [limit for limit in problem.limits if any(limit.term.uses())]
        with_flow += [None] * (any(problem.objective.loss.uses()) or not with_flow)
        for limit in 2 * with_flow:
            flat = (limit.term if limit else problem.objective.loss).tangent(x, of).flat
            outputs, weights = [Output(block, "covered") for block in flat.blocks], flat.blocks.values()
            linear = Sum(outputs, [own["covered"] for own in weights], flat.design.at(x))
            if (found := self.inner.solve(free.aim(Objective(linear)))).x is None:
                search.clock.check()
                continue
            search.offer(x := found.x)
            if limit and not limit.allows(found.bound, limit.term.size(x, of), problem.tolerance):
                return
            if (bound := bound if limit else max(bound, found.bound)) >= search.cutoff:
                return frontier.discard(bound)
            of = _priced_at(x)
        table = {"gap": search.gap / 2, "solver": search.solver}
        found = attrs.evolve(self.inner, decomposer=table, memory={}).solve(given, [x])
        search.counts["allocations"] += 1
        if found.x is not None:
            search.offer(found.x)
        frontier.discard(max(bound, found.bound))


def _priced_at(x: np.ndarray) -> Prices:
    return lambda block, weights: block.price(x, weights) or 0.0
