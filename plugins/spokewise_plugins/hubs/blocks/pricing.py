"""The best routing at a design.

Without coupling rows each pair takes its cheapest route. With them it is an LP, which column generation solves.
Capacities on collected flow alone make that a transportation problem.
"""

from __future__ import annotations

from typing import cast

import attrs
import numpy as np

from spokewise import INF, Weights
from spokewise_plugins.hubs.blocks.columns import Routed, coupled_routing
from spokewise_plugins.hubs.blocks.loads import Coupling, Measure
from spokewise_plugins.hubs.blocks.multiple import SHORTEST_PATHS, MultipleRouting
from spokewise_plugins.hubs.blocks.routes import LEFT_BEHIND, Routes
from spokewise_plugins.hubs.blocks.routing import WORST_TIME, Routing
from spokewise_plugins.hubs.blocks.timing import MARGIN
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.legs import FAR
from spokewise_plugins.hubs.loading import load


def best_routing(block: Routing, x: np.ndarray, weights: Weights) -> Routed | None:
    """The best routing, or None for weights that only the block's program can price."""
    weights = {name: weight for name, weight in weights.items() if weight}
    if min(weights.values(), default=0) < 0:
        return None
    if WORST_TIME in weights:
        return _fastest(block, x, weights)
    measure, rows = block.weighted(weights), block.coupling
    if rows is None:
        routes, cost = block.cheapest(x, measure)
        if cost.max(initial=0) >= FAR / 2:
            return Routed()
        value = float(block.flow.take(block.pairs) @ cost) - block.on_design(measure).at(x)
        if budget := block.flow_budget:
            harm = budget.change.take(block.pairs) * cost
            value += float(budget.worst(harm) @ harm)
        return Routed(value, routes.plan(block.whole))
    simple = block.effects <= SHORTEST_PATHS | {Effect.COUPLING_ROWS}
    if simple and rows.counts == "collected" and isinstance(block, MultipleRouting):
        return _transported(block, x, measure, rows)
    return coupled_routing(block, x, weights)


def _transported(block: MultipleRouting, x: np.ndarray, measure: Measure, rows: Coupling) -> Routed:
    """The sinks are the first hubs, and last that of leaving flow unserved."""
    hubs, pairs = block.working(x), block.pairs
    cost, second = block.priced(measure).best_routes(hubs, *np.divmod(pairs, block.n))
    amount, capacity = block.flow.take(pairs), rows.capacity(x)[hubs]
    if block.optional:
        cost, capacity = np.vstack([cost, np.full(len(pairs), measure.unserved)]), np.append(capacity, INF)
        second = np.vstack([second, np.full(len(pairs), LEFT_BEHIND)])
    if capacity.sum() < amount.sum() * (1 - 1e-9):
        return Routed()
    sent, fits = load(np.ascontiguousarray(cost), amount, np.minimum(capacity, 2 * amount.sum()))
    if not fits:
        return Routed()
    item, sink = np.nonzero(sent.T)
    routes = Routes(pairs[item], np.append(hubs, LEFT_BEHIND)[sink], second[sink, item])
    return Routed(float(np.vdot(cost, sent)), routes.plan(sent[sink, item] / sent.sum(0)[item]))


def _fastest(block: Routing, x: np.ndarray, weights: Weights) -> Routed | None:
    """The least worst time, by bisection if there are coupling rows, and the cheapest routing that keeps it."""
    assert block.timing is not None
    timing, rest = block.timing, {name: weight for name, weight in weights.items() if name != WORST_TIME}
    if rest and not block.determined:
        return None
    routes, time = block.cheapest(x, Measure(arcs=timing.arcs))
    if time.max(initial=0) >= FAR / 2:
        return Routed()

    def within(deadline: float) -> Routed:
        limited = attrs.evolve(block, timing=timing.within(deadline), stated=block.stated - {WORST_TIME})
        return cast(Routed, best_routing(limited, x, rest or {block.main_output: 1.0}))

    def longest(found: Routed) -> float:
        assert found.plan is not None
        return block.longest(Routes.of(found.plan))

    found = within(low := block.longest(routes))
    if found.plan is None and (found := within(INF)).plan is not None:
        while (high := longest(found)) > low * MARGIN**2:
            # Asking for anything faster ends the search at once, where halving would only approach the answer.
            if (faster := within(high / MARGIN**2)).plan is None:
                break
            found = faster
            if (faster := within(middle := (low + longest(found)) / 2)).plan is None:
                low = middle
            else:
                found = faster
    if found.plan is None:
        return found
    return Routed(weights[WORST_TIME] * longest(found) + (found.value if rest else 0.0), found.plan)
