"""A routing block as a program in path form: one variable for each route, which is its share of the pair's flow."""

from __future__ import annotations

import numpy as np

from spokewise import INF, Builder, Linear, Rows, unit_of
from spokewise_plugins.hubs.blocks.routes import LEFT_BEHIND, NO_STOP, Routes
from spokewise_plugins.hubs.blocks.routing import WORST_TIME, Routing


def listed_pairs(block: Routing) -> np.ndarray:
    """The pairs that the program holds."""
    return block.pairs.astype(np.int64) if block.reduced else np.arange(block.flow.size)


def with_fallbacks(block: Routing, routes: Routes) -> Routes:
    """These routes and those without hubs, as far as they are allowed. A pair without flow is not restricted."""
    kinds = [NO_STOP] * block.non_stop + [LEFT_BEHIND] * block.optional
    routes = Routes.join([routes, *(Routes.without_hubs(listed_pairs(block), kind) for kind in kinds)])
    return routes[block.allowed(routes) | (block.flow.take(routes.pair) == 0)]


def outputs_of(block: Routing, builder: Builder, routes: Routes, share: np.ndarray) -> dict[str, Linear]:
    """Add the coupling rows, and return the outputs that the problem uses. `share` holds each route's column."""
    amount, outputs = block.flow.take(routes.pair), {}
    for name, measure in block.measures.items():
        if name == block.main_output or name in block.stated:
            total = Linear.of(share, amount * block.units(measure, routes))
            outputs[name] = Linear.combine([(1.0, total), (-1.0, block.on_design(measure))])
    return outputs | further_outputs(block, builder, routes, share, outputs[block.main_output])


def further_outputs(
    block: Routing, builder: Builder, routes: Routes, share: np.ndarray, cost: Linear
) -> dict[str, Linear]:
    """Add the coupling rows. Return the cost with the price of the soft ones, and the worst time if that is used."""
    outputs = {block.main_output: cost}
    if rows := block.coupling:
        row, route, value = block.entries(rows.loads, routes)
        unit = (block.flow.sum() or 1.0) / 100
        stated = [
            (row, share[route], value / unit),
            (rows.design.owner, rows.design.indices, rows.design.values / unit),
        ]
        entries, charge = excess_columns(builder, rows.penalty * unit, rows.budgeted, rows.gamma)
        builder.add(Rows.triplets(len(rows), *stated, *entries, upper=rows.loads.upper / unit, relaxable=True))
        outputs[block.main_output] = Linear.combine([(1.0, cost), (1.0, charge)])
    if block.flow_budget:
        outputs[block.main_output] = Linear.combine([(1.0, cost), (1.0, _further_flow(block, builder, routes, share))])
    if WORST_TIME in block.stated:
        outputs[WORST_TIME] = _worst_time(block, builder, routes, share)
    return outputs


def excess_columns(
    builder: Builder, penalty: np.ndarray, budgeted: np.ndarray, gamma: float
) -> tuple[list[tuple[np.ndarray, np.ndarray, np.ndarray | float]], Linear]:
    """The entries of the columns by which soft rows may be exceeded, and their cost.

    Under a budget that is Bertsimas and Sim's gamma · θ + Σ s, with s >= penalty · excess − θ.
    """
    soft, among = np.flatnonzero(penalty < INF), np.flatnonzero(budgeted)
    excess = builder.columns(len(soft))
    if not len(among):
        return [(soft, excess, -1.0)], Linear.of(excess, penalty[soft])
    level, unit = builder.columns(1), float(np.median(penalty[among]))
    cost = Linear.of(np.append(excess, level), np.append(penalty[soft], gamma * unit))
    return [(soft, excess, -1.0), (among, level, -unit / penalty[among])], cost


def _further_flow(block: Routing, builder: Builder, routes: Routes, share: np.ndarray) -> Linear:
    """What the worst case of a budget on the flow adds to the cost."""
    assert block.budget is not None
    harm = block.budget.change.take(routes.pair) * block.units(block.measures[block.main_output], routes)
    unit, (pairs, row) = unit_of([Linear(share, harm)]), np.unique(routes.pair, return_inverse=True)
    entries, charge = excess_columns(builder, np.full(len(pairs), unit), np.ones(len(pairs), bool), block.budget.gamma)
    builder.add(Rows.triplets(len(pairs), (row, share, harm / unit), *entries, upper=0))
    return charge


def chooses_routes(block: Routing) -> bool:
    """Whether the worst time needs a binary variable for each route.

    It does not if each pair's mean time will do, as it does where no pair has a reason to split its flow.
    """
    return WORST_TIME in block.stated and not block.determined and bool(block.couplings or len(block.stated) > 1)


def _worst_time(block: Routing, builder: Builder, routes: Routes, share: np.ndarray) -> Linear:
    assert block.timing is not None
    carrying = (routes.first != LEFT_BEHIND) & (block.flow.take(routes.pair) > 0)
    time = block.timing.of(*routes.stops) * carrying
    unit = 10 * unit_of([Linear(share, time)])
    pairs, row = np.unique(routes.pair, return_inverse=True)
    fastest = np.full(len(pairs), INF)
    np.minimum.at(fastest, row, time)
    worst = builder.columns(1, least := fastest.max(initial=0) / unit)
    builder.add(Rows.triplets(len(pairs), (row, share, time / unit), (np.arange(len(pairs)), worst, -1), upper=0))
    if chooses_routes(block):
        slow = np.flatnonzero(time / unit > least)
        used, top = builder.columns(len(slow), 0, 1, True), np.repeat(worst, len(slow))
        builder.add(Rows.of(np.stack([share[slow], used], 1), [1, -1], upper=0))
        steps = np.stack([least - time[slow] / unit, np.ones(len(slow))], 1)
        builder.add(Rows.of(np.stack([used, top], 1), steps, lower=least))
    return Linear.of(worst, unit)
