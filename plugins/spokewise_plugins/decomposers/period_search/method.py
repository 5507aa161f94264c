"""Branch and bound on the leases. At a node: choose multipliers, try their designs, tighten, and search the rest."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import INF, ROUND_OFF, Frontier, Limit, Objective, Search
from spokewise.ascent import Volume
from spokewise_plugins.decomposers.period_search import linking, routes
from spokewise_plugins.decomposers.period_search.annealing import Annealing
from spokewise_plugins.decomposers.period_search.mccormick import Master, McCormick, Totals, Underestimator, totals_of
from spokewise_plugins.decomposers.period_search.problem import CostRiskProblem
from spokewise_plugins.decomposers.period_search.sets import DepthFirst, Sets
from spokewise_plugins.hubs.blocks import leases

MOST_SETS = 300_000
"""The most sets over all periods for which tables are made."""

FEW_SETS = 1000
"""With at most this many sets, a search is quicker than tightening by the limits."""

QUICK = 3e6
"""With at most this many sets times scenarios, tables are quick enough to choose the multipliers with."""

GIVEN_UP = "the search was given up; set a time limit, or raise decomposer.effort"

MOST_FREE = 100
"""With more hubs than this left free over all periods, branching on them would not end."""

BRIEF = 2e7
"""The steps of a depth-first search that is tried before tightening or branching. A node counts as so many."""

NARROW = 100
"""The width of the lists with which a design is priced where no proof depends on it."""


class Method:
    """One solve.

    Attributes:
        bounds: the marks `lower`, `upper` and `rests` of the node, narrowed to the designs that may beat the incumbent.
        ranges: likewise, the node's `score_ranges`.
        low: the node's bound.
        rise: how much that would rise if a hub were closed in a period, and if it were open.
        hubs: the best design or, without one, all hubs that may be open.
        totals: C, A and B of the incumbent.
        provable: whether the problem is so small that a proof is likely, and worth more tightening.
        probing: whether it only tightens for another solve, and so must keep every design below its `ceiling`.
    """

    def __init__(self, search: Search, problem: CostRiskProblem) -> None:
        self.search, self.problem = search, problem
        self.data = problem.data
        self.bounds, self.hubs = np.array([problem.lower, problem.upper, problem.rests]), problem.upper.copy()
        self.ranges = linking.score_ranges(self.data, self.bounds)
        self.frontier: Frontier[tuple[np.ndarray, np.ndarray]] = Frontier(search)
        self.low, self.ceiling, self.rise = -INF, INF, np.zeros((2, *self.hubs.shape))
        self.routes = np.empty(self.data.score.shape[:2], np.int64)
        self.wide = max(NARROW, min(100_000, 20_000_000 // self.routes.size))
        self.rng = search.context.rng("period-search")
        self.totals: Totals | None = None
        self.provable = self.hubs.size <= 2 * MOST_FREE
        self.branching = self.probing = False
        self._priced: set[bytes] = set()

    @property
    def cutoff(self) -> float:
        """A gap as small as the default saves no work here, so the search then goes on to the exact optimum."""
        search = self.search
        return min(self.ceiling, max(search.cutoff, search.value - search.tolerance if search.gap <= 1e-6 else -INF))

    @property
    def closed(self) -> bool:
        """Whether the node holds no design that is worth finding."""
        return self.low >= self.search.cutoff

    def run(self, effort: float) -> None:
        """Work until the incumbent is proven, the time is up or, without a time limit, the effort is spent."""
        search, problem, frontier = self.search, self.problem, self.frontier
        if (problem.lower == problem.upper).all() and (
            problem.tidy(self.hubs) is None or self.offer(self.hubs, self.wide)
        ):
            return search.prove(INF)
        for x in search.start:
            self.consider(x[: self.hubs.size].reshape(self.hubs.shape) > 0.5, self.wide)
        self.effort = effort if search.clock.deadline == INF else INF
        if not self.data.on_risk and self.provable and Sets.count(self.bounds) > FEW_SETS:
            for limit in search.problem.limits:
                self.tighten_by(limit)
        frontier.push(-INF, (self.bounds, self.ranges))
        for self.low, (self.bounds, self.ranges) in frontier:
            self.ceiling, self.effort = INF, self.effort - BRIEF * self.branching
            self.process()
            free = self.bounds[0] < self.bounds[1]
            if self.closed or not self.branching or not free.any():
                frontier.discard(self.low)
                continue
            t, k = np.unravel_index(np.where(free, self.rise.max(0), -1).argmax(), free.shape)
            for is_open in (False, True):
                child = self.bounds.copy()
                child[:2, t, k] = is_open
                frontier.push(self.low, (child, self.ranges))
            search.counts["nodes"] += 1
            if self.effort < 0:
                search.reason = GIVEN_UP
                break
        if not search.done and search.x is not None:
            self.offer(self.hubs, self.wide)

    def tighten_by(self, limit: Limit) -> None:
        """Narrow the root to the designs that may meet a limit on risk, by tightening with that risk as the objective.

        Where the limit is nearly the least risk, as in a tie-break, this leaves far fewer designs than its multiplier.
        """
        search = self.search
        if limit.value == INF or not any(weights.get("risk") for _, weights in limit.term.uses()):
            return
        problem = attrs.evolve(search.problem, objectives={"risk": Objective(limit.term)}, limits=())
        inner = Search(problem, search.context.within("tightening", listeners=()), 0.0, search.solver)
        other = Method(inner, CostRiskProblem.of(problem))
        other.ceiling, other.probing, other.hubs = limit.value + 1e-7 * limit.extent + 1e-9, True, self.hubs
        while (mccormick := other.mccormick()) and other.tighten(
            other.multipliers(mccormick)[0], mccormick, first=False
        ):
            pass
        if not other.closed:
            self.bounds[0] |= other.bounds[0]
            self.bounds[1] &= other.bounds[1]
            self.ranges = other.ranges if other.problem.blocks == self.problem.blocks else self.ranges

    def mccormick(self) -> McCormick | None:
        """The McCormick underestimators of the node as it is now, or None if it has no design."""
        own = linking.score_ranges(self.data, self.bounds)
        self.ranges = np.stack([np.minimum(own, self.ranges)[:, 0], np.maximum(own, self.ranges)[:, 1]], 1)
        if not np.isfinite(own).all() or (self.ranges[:, 0] < self.ranges[:, 1] - 1e-9 * own[:, 0]).any():
            self.prove(INF)
            return None
        mccormick = McCormick(self.data, *self.ranges)
        self.ceiling = min(self.ceiling, mccormick.ceiling)
        self.prove(mccormick.least)
        return mccormick

    def process(self) -> None:
        """Bound and tighten the node while that pays. Then search it, or decide to branch."""
        first = not self.branching
        while mccormick := self.mccormick():
            found = self.multipliers(mccormick)
            if first and not self.closed and self._quick():  # small problems need no tightening
                self.explore(found, mccormick, briefly=True)
            if self.closed or not self.tighten(found[0], mccormick, first):
                break
            first = False
        if self.closed or not mccormick:
            return
        if Sets.count(self.bounds) <= MOST_SETS:
            self.explore(found, mccormick, self.branching)
        elif (self.bounds[0] < self.bounds[1]).sum() <= MOST_FREE:
            self.branching = True
        else:
            self.search.reason = "there are too many sets of hubs to search"
            self.anneal(found[0], mccormick, 1000)

    def _quick(self) -> bool:
        return Sets.count(self.bounds) <= min(MOST_SETS, QUICK / len(self.routes))

    def prove(self, bound: float) -> None:
        """Record a bound on the node's designs that are still in question."""
        if bound >= self.cutoff:
            bound = self.search.cutoff if self.search.gap > 1e-6 else INF
        self.low = max(self.low, bound)
        self.frontier.prove(self.low)

    def consider(self, hubs: np.ndarray, width: int = NARROW) -> None:
        """Tidy a design and offer it, unless it has been tried."""
        tidy = None if self.probing else self.problem.tidy(hubs)
        if tidy is not None and (key := np.packbits(tidy).tobytes()) not in self._priced:
            self._priced.add(key)
            self.offer(tidy, width)

    def offer(self, hubs: np.ndarray, width: int) -> bool:
        """Offer a tidy design with its best routes. Return whether no routes can make it beat the incumbent now."""
        search, n = self.search, hubs.shape[1]
        further = len(self.problem.added) or self.problem.existing.any()  # rows that the searches leave out
        if further and search.problem.design.fault(leases.vector(hubs)):
            return True
        loss, thinned = routes.price(self.data, hubs, self.cutoff, width, self.routes)
        if loss < INF:
            rows = zip(self.problem.blocks, self.routes, strict=True)
            found = search.offer(leases.vector(hubs), {block: {"first": r // n, "second": r % n} for block, r in rows})
            if found == search.value < INF:
                self.hubs, self.totals = hubs.copy(), totals_of(self.data, hubs, self.routes)
            return not thinned and found <= loss + ROUND_OFF * search.size
        return not thinned

    def multipliers(self, mccormick: McCormick) -> list[Underestimator]:
        """The underestimators that Kelley's method tries, the strongest first. Only tables give their exact least."""
        search, data, sets = self.search, self.data, Sets(self.bounds) if self._quick() else None
        limited = data.most_cost < INF or data.most_risk < INF or (data.cap < INF).any()
        plain = not limited and (not data.on_risk or (not data.on_cost and len(data.cap) == 1 and mccormick.floor[0]))
        plain = plain and data.costs.summed and not len(data.sides)
        under, master, tried = mccormick.underestimator(), None, []
        hubs, half = self.hubs, search.clock.share(0.5)
        for _ in range(150):
            if sets:
                _, hubs, _ = sets.solve(under.lease, under.pairs())
            else:
                hubs = linking.descend(under.lease, under.pairs(), self.bounds, hubs)
            totals = under.totals(hubs)
            tried.append((under.at(*totals), under))
            search.counts["rounds"] += 1
            self.consider(hubs)
            best = max(value for value, _ in tried)
            if sets:
                self.prove(best)
            if plain or self.closed or (not sets and half.expired):
                break
            if master is None:
                master = Master(mccormick, search.solver)
                if self.totals:
                    master.add(*self.totals)
            master.add(*totals)
            found = master.solve(search.clock)
            enough = (0.15 if self.branching else 0.02) * np.clip((self.cutoff - best) / mccormick.unit, 1e-7, 1e-2)
            if not found or found[0] - best <= enough * mccormick.unit:
                break
            under = found[1]
        return [under for _, under in sorted(tried, key=lambda pair: -pair[0])]

    def tighten(self, under: Underestimator, mccormick: McCormick, first: bool) -> bool:
        """Prove a bound by the linking duals, and fix hubs and narrow ranges by them. Say if it pays to go again."""
        search, bounds, pairs = self.search, self.bounds, under.pairs()
        shape, hubs = pairs.shape[:3], linking.descend(under.lease, pairs, bounds, self.hubs)
        target = under.at(*under.totals(hubs))
        free = np.broadcast_to(bounds[0] < bounds[1], shape)
        spread = np.broadcast_to(pairs.std((1, 2, 3), where=pairs < INF)[:, None, None], shape)
        ascent = Volume(
            np.zeros(free.size),
            0,
            np.where(free, INF, 0).ravel(),
            scale=(spread / (spread.max() or 1)).ravel(),
            pace=0.5,
        )
        slope, relaxed = np.empty(shape), np.empty_like(hubs)
        for step in range(1, 3001):
            duals = ascent.point.reshape(shape)
            value = under.base + linking.relaxed(under.lease, pairs, bounds, duals, relaxed, slope)
            ascent.tell(value, slope.ravel(), target + 0.05 * (target - max(value, ascent.best)))
            self.prove(ascent.best)
            close = target - ascent.best <= 0.02 * (self.cutoff - target)
            if self.closed or ascent.done or close:
                break
            if step % 100 == 0:
                hubs = linking.descend(under.lease, pairs, bounds, relaxed)
                target = min(target, under.at(*under.totals(hubs)))
                self.consider(hubs)
            search.clock.check()
        search.counts["steps"] += step
        if first and not self.closed and self.cutoff - ascent.best > 0.1 * under.typical:
            self.anneal(under, mccormick, 100)
        if self.closed or self.cutoff <= ascent.best:
            self.prove(ascent.best)
            return False
        duals, gap, before = ascent.best_point.reshape(shape), self.cutoff - ascent.best, self._size()
        self.rise = linking.penalties(under.lease, pairs, bounds, duals)
        every = np.zeros(self.data.score.shape)
        every[under.routed] = duals
        weights = under.lease, under.on_cost, under.on_links
        linking.tighten_ranges(self.data, *weights, bounds, every, gap + 1e-9 * mccormick.unit, self.ranges)
        bounds[0] |= self.rise[0] >= gap
        bounds[1] &= self.rise[1] < gap
        return bool((self._size() < [0.8, 0.9 if self.provable else 0.5] * before).any())

    def _size(self) -> np.ndarray:
        """The number of free hubs, and the area of the boxes in which the underestimators are not exact."""
        area = (self.ranges[:, 0] - self.ranges[:, 1]).prod(0).sum()
        return np.array([(self.bounds[0] < self.bounds[1]).sum(), area * self.data.risks.slope.any()])

    def anneal(self, under: Underestimator, mccormick: McCormick, sweeps: int) -> None:
        """Anneal from the best design at three temperatures, with about this many moves for each hub and period."""
        data, problem, search = self.data, self.problem, self.search
        short = data.hub_threshold - (0 if data.printed else data.score[:, leases.openings(self.hubs)].sum(1))
        on_cost = np.maximum(under.on_cost, under.on_cost.mean())
        on_links = under.on_risk * np.maximum(short, 0) / data.sigma if on_cost.any() else np.ones(len(short))
        on_risk = under.on_risk.sum()
        rates = np.append(
            mccormick.unit / mccormick.risk_unit, mccormick.unit / np.array([mccormick.cost_unit, mccormick.sum_unit])
        )
        used = np.append(np.full(len(short), on_risk), [under.on_cost.max(), on_risk / (data.risks.slope.sum() or 1)])
        penalties = np.insert(np.maximum(rates, used), len(short), np.maximum(under.on_rows, under.typical))
        annealing = Annealing(data, problem.lower < problem.upper, on_cost, on_links, 3 * penalties)
        for temperature in (0.2, 0.05, 0.01):
            search.clock.check()
            self.consider(
                annealing.run(self.hubs, temperature * under.typical, sweeps * self.hubs.size, self.rng, search.clock)
            )

    def explore(self, found: list[Underestimator], mccormick: McCormick, briefly: bool) -> None:
        """Search all designs below a threshold, which rises until it meets the incumbent. Each pass proves a bound."""
        search, sets = self.search, Sets(self.bounds)
        count = int(min(len(found), 32, 5e6 // sets.start[-1]))
        chosen = [found[k] for k in np.linspace(0, len(found) - 1, count).astype(int)]
        tables, lows = np.empty((count, 3, sets.start[-1])), np.empty(count)
        for j, under in enumerate(chosen):
            least, hubs, tables[j] = sets.solve(under.lease, under.pairs())
            lows[j] = under.base + least
            self.consider(hubs)
            self.prove(lows[j])
            if self.closed:
                return
            search.clock.check()
        openings, constants = np.array([m.lease[1] for m in chosen]), np.array([m.base for m in chosen])

        def sweep(threshold: float, most: float) -> tuple[float, float]:
            return self._sweep(DepthFirst(sets, tables, openings, constants), threshold, most)

        if sweep(INF, min(self.effort, BRIEF))[0] > -INF or briefly:
            return
        self.anneal(found[0], mccormick, 300)
        low, last = float(lows.max()), 0.0
        step = (self.cutoff - low) / 32
        while not self.closed and low < self.cutoff:
            low, spent = sweep(low + step if low + 1.5 * step < self.cutoff else INF, self.effort)
            if low == -INF:
                search.reason = GIVEN_UP
                return
            step *= 2.0 if spent < max(2 * last, 1e6) else 0.6 if spent > 8 * last else 1.0
            self.effort, last = self.effort - spent, spent

    def _sweep(self, depth_first: DepthFirst, threshold: float, most: float) -> tuple[float, float]:
        """Return the bound that the search proves, or -inf if it took more than `most` steps, and the steps taken."""
        search, work = self.search, 0
        while not depth_first.finished:
            if depth_first.steps + work > most:
                return -INF, depth_first.steps + work
            search.clock.check()
            designs, lows = depth_first.next(min(threshold, self.cutoff))
            for hubs, low in zip(designs, lows, strict=True):
                search.clock.check()
                if not self.offer(hubs, self.wide):
                    self.frontier.discard(low)
                    search.reason = "a design has too many routings to compare"
            search.counts["designs"] += len(designs)
            work += len(designs) * self.data.cost.size // 2
        self.prove(depth_first.beyond)
        return depth_first.beyond, depth_first.steps + work
