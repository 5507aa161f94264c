"""The method: choose multipliers, improve their designs, rule out what cannot help, and search the rest."""

from __future__ import annotations

import numpy as np

from spokewise import INF, ROUND_OFF, Search
from spokewise.ascent import Volume
from spokewise_plugins.decomposers.period_search import prices, routes
from spokewise_plugins.decomposers.period_search.annealing import Annealing
from spokewise_plugins.decomposers.period_search.planes import Master, Minorant, Planes, Totals, totals_of
from spokewise_plugins.decomposers.period_search.sets import Sets, Walk
from spokewise_plugins.decomposers.period_search.trade import Trade
from spokewise_plugins.hubs.blocks import leases

MOST_SETS = 300_000
"""The most sets over all periods for which tables are made."""

QUICK = 3e6
"""With at most this many sets times scenarios, tables are quick enough to choose the multipliers with."""

NARROW = 100
"""The width of the lists with which a design is priced where no proof depends on it."""


class Method:
    """One solve.

    Attributes:
        bounds: the marks `lower`, `upper` and `rests`, narrowed to the designs that may beat the incumbent.
        hubs: the best design or, without one, all hubs that may be open.
        totals: C, A and B of the incumbent.
        unsettled: the least bound of a design that could not be priced exactly.
    """

    def __init__(self, search: Search) -> None:
        self.search, self.trade = search, Trade.of(search.problem)
        trade, self.data = self.trade, self.trade.data
        self.bounds, self.hubs = np.array([trade.lower, trade.upper, trade.rests]), trade.upper.copy()
        self.ceiling = self.unsettled = INF
        self.routes = np.empty(self.data.score.shape[:2], np.int64)
        self.wide = max(NARROW, min(100_000, 20_000_000 // self.routes.size))
        self.rng = search.context.rng("period-search")
        self.totals: Totals | None = None
        self._priced: set[bytes] = set()

    @property
    def cutoff(self) -> float:
        """A gap as small as the default saves no work here, so the search then goes on to the exact optimum."""
        search = self.search
        return min(self.ceiling, search.cutoff if search.gap > 1e-6 else search.value - ROUND_OFF * search.size)

    def run(self, effort: float) -> None:
        """Work until the incumbent is proven, the time is up or, without a time limit, the effort is spent."""
        search, trade = self.search, self.trade
        if (trade.lower == trade.upper).all() and (trade.tidy(self.hubs) is None or self.offer(self.hubs, self.wide)):
            return search.prove(INF)
        for x in search.start:
            if len(x) == 2 * self.hubs.size:
                self.consider(x[: self.hubs.size].reshape(self.hubs.shape) > 0.5, self.wide)
        while True:
            if not np.isfinite(ranges := prices.score_ranges(self.data, self.bounds)).all():
                return self.prove(INF)
            planes = Planes(self.data, *ranges)
            self.ceiling = min(self.ceiling, planes.ceiling)
            self.prove(planes.floor_bound())
            minorants = self.multipliers(planes)
            if search.done or self._quick() or not self.narrow(minorants[0], planes):
                break
        if not search.done and Sets.count(self.bounds) <= MOST_SETS:
            self.explore(minorants, planes, effort if search.clock.deadline == INF else INF)
        elif not search.done:
            search.reason = "there are too many sets of hubs to search"
            self.anneal(minorants[0], planes, 1000)
        if not search.done and search.x is not None:
            self.offer(self.hubs, self.wide)

    def _quick(self) -> bool:
        return Sets.count(self.bounds) <= min(MOST_SETS, QUICK / len(self.routes))

    def prove(self, bound: float) -> None:
        """Record a bound on the designs that are still in question."""
        search, bound = self.search, min(bound, self.unsettled)
        if bound >= self.cutoff:
            bound = search.cutoff if search.gap > 1e-6 else INF
        search.prove(bound)

    def consider(self, hubs: np.ndarray, width: int = NARROW) -> None:
        """Tidy a design and offer it, unless it has been tried."""
        tidy = self.trade.tidy(hubs)
        if tidy is not None and (key := np.packbits(tidy).tobytes()) not in self._priced:
            self._priced.add(key)
            self.offer(tidy, width)

    def offer(self, hubs: np.ndarray, width: int) -> bool:
        """Offer a tidy design with its best routes. Return whether no routes can make it beat the incumbent now."""
        search, n = self.search, hubs.shape[1]
        loss, thinned = routes.price(self.data, hubs, self.cutoff, width, self.routes)
        if loss < INF:
            rows = zip(self.trade.blocks, self.routes, strict=True)
            found = search.offer(leases.vector(hubs), {block: {"first": r // n, "second": r % n} for block, r in rows})
            if found == search.value < INF:
                self.hubs, self.totals = hubs.copy(), totals_of(self.data, hubs, self.routes)
            return not thinned and found <= loss + ROUND_OFF * search.size
        return not thinned

    def multipliers(self, planes: Planes) -> list[Minorant]:
        """The minorants that cutting planes try, the strongest first. Without tables their least is only estimated."""
        search, data, sets = self.search, self.data, Sets(self.bounds) if self._quick() else None
        limited = data.most_cost < INF or data.most_risk < INF or (data.cap < INF).any()
        plain = not limited and (not data.on_risk or (not data.on_cost and len(data.cap) == 1 and planes.floor[0]))
        minorant, master, tried = planes.minorant(), None, []
        hubs, half = self.hubs, search.clock.share(0.5)
        for _ in range(150):
            if sets:
                _, hubs, _ = sets.solve(minorant.opening, minorant.pairs())
            else:
                hubs = prices.descend(minorant.opening, minorant.pairs(), self.bounds, hubs)
            totals = minorant.totals(hubs)
            tried.append((minorant.at(*totals), minorant))
            search.counts["rounds"] += 1
            self.consider(hubs)
            best = max(value for value, _ in tried)
            if sets:
                self.prove(best)
            if plain or search.done or (not sets and half.expired):
                break
            if master is None:
                master = Master(planes, search.solver)
                if self.totals:
                    master.add(*self.totals)
            master.add(*totals)
            found = master.solve(search.clock)
            enough = 0.02 * np.clip(self.cutoff - best, 1e-7 * planes.unit, 1e-2 * planes.unit)
            if not found or found[0] - best <= enough:
                break
            minorant = found[1]
        return [minorant for _, minorant in sorted(tried, key=lambda pair: -pair[0])]

    def narrow(self, minorant: Minorant, planes: Planes) -> bool:
        """Prove a bound by prices, and fix the hubs that they show. Return whether it pays to begin again."""
        search, bounds, pairs = self.search, self.bounds, minorant.pairs()
        shape, hubs = pairs.shape[:3], prices.descend(minorant.opening, pairs, bounds, self.hubs)
        target = minorant.at(*minorant.totals(hubs))
        free = np.broadcast_to(bounds[0] < bounds[1], shape)
        spread = np.broadcast_to(pairs.std((1, 2, 3))[:, None, None], shape)
        ascent = Volume(
            np.zeros(free.size),
            0,
            np.where(free, INF, 0).ravel(),
            scale=(spread / (spread.max() or 1)).ravel(),
            pace=0.5,
        )
        slope, relaxed = np.empty(shape), np.empty_like(hubs)
        for step in range(1, 3001):
            price = ascent.point.reshape(shape)
            value = minorant.constant + prices.relaxed(minorant.opening, pairs, bounds, price, relaxed, slope)
            ascent.tell(value, slope.ravel(), target + 0.05 * (target - max(value, ascent.best)))
            self.prove(ascent.best)
            close = target - ascent.best <= 0.02 * (self.cutoff - target)
            if search.done or ascent.done or close:
                break
            if step % 100 == 0:
                hubs = prices.descend(minorant.opening, pairs, bounds, relaxed)
                target = min(target, minorant.at(*minorant.totals(hubs)))
                self.consider(hubs)
            search.clock.check()
        search.counts["steps"] += step
        if not search.done and self.cutoff - ascent.best > 0.1 * minorant.typical:
            self.anneal(minorant, planes, 100)
        rise = prices.penalties(minorant.opening, pairs, bounds, ascent.best_point.reshape(shape))
        before, (needed, useless) = (bounds[0] < bounds[1]).sum(), ascent.best + rise >= self.cutoff
        bounds[0] |= needed
        bounds[1] &= ~useless
        return not search.done and (bounds[0] < bounds[1]).sum() < 0.8 * before

    def anneal(self, minorant: Minorant, planes: Planes, sweeps: int) -> None:
        """Anneal from the best design at three heats, with about this many moves for each hub and period."""
        data, trade, search = self.data, self.trade, self.search
        short = data.hub_threshold - (0 if data.printed else data.score[:, leases.openings(self.hubs)].sum(1))
        on_links = minorant.on_risk * np.maximum(short, 0) / data.sigma if minorant.on_cost else np.ones(len(short))
        on_risk = minorant.on_risk.sum()
        rates = np.append(planes.unit / planes.risk_unit, planes.unit / np.array([planes.cost_unit, planes.sum_unit]))
        used = np.append(np.full(len(short), on_risk), [minorant.on_cost, on_risk / (data.slope.sum() or 1)])
        annealing = Annealing(data, trade.lower < trade.upper, minorant.on_cost, on_links, 3 * np.maximum(rates, used))
        for heat in (0.2, 0.05, 0.01):
            search.clock.check()
            self.consider(
                annealing.run(self.hubs, heat * minorant.typical, sweeps * self.hubs.size, self.rng, search.clock)
            )

    def explore(self, minorants: list[Minorant], planes: Planes, effort: float) -> None:
        """Search all designs below a threshold, which rises until it meets the incumbent. Each pass proves a bound."""
        search, sets = self.search, Sets(self.bounds)
        count = int(min(len(minorants), 32, 5e6 // sets.start[-1]))
        chosen = [minorants[k] for k in np.linspace(0, len(minorants) - 1, count).astype(int)]
        tables, lows = np.empty((count, 3, sets.start[-1])), np.empty(count)
        for j, minorant in enumerate(chosen):
            least, hubs, tables[j] = sets.solve(minorant.opening, minorant.pairs())
            lows[j] = minorant.constant + least
            self.consider(hubs)
            self.prove(lows[j])
            if search.done:
                return
            search.clock.check()
        openings, constants = np.array([m.opening for m in chosen]), np.array([m.constant for m in chosen])

        def sweep(threshold: float, most: float) -> tuple[float, float]:
            return self._sweep(Walk(sets, tables, openings, constants), threshold, most)

        if sweep(INF, min(effort, 3e6))[0] > -INF:
            return
        self.anneal(minorants[0], planes, 300)
        low, last = float(lows.max()), 0.0
        step = (self.cutoff - low) / 32
        while not search.done and low < self.cutoff:
            low, spent = sweep(low + step if low + 1.5 * step < self.cutoff else INF, effort)
            if low == -INF:
                search.reason = "the search was given up; set a time limit, or raise decomposer.effort"
                return
            step *= 2.0 if spent < max(2 * last, 1e6) else 0.6 if spent > 8 * last else 1.0
            effort, last = effort - spent, spent

    def _sweep(self, walk: Walk, threshold: float, most: float) -> tuple[float, float]:
        """Return the bound that the walk proves, or -inf if it took more than `most` steps, and the steps taken."""
        search, work = self.search, 0
        while not walk.finished:
            if walk.steps + work > most:
                return -INF, walk.steps + work
            search.clock.check()
            designs, lows = walk.next(min(threshold, self.cutoff))
            for hubs, low in zip(designs, lows, strict=True):
                search.clock.check()
                if not self.offer(hubs, self.wide):
                    self.unsettled = min(self.unsettled, low)
                    search.reason = "a design has too many routings to compare"
            search.counts["designs"] += len(designs)
            work += len(designs) * self.data.cost.size // 2
        self.prove(walk.beyond)
        return walk.beyond, walk.steps + work
