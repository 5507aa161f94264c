"""The table of routing costs by set of working hubs, and the sweep over all designs that reads it.

Sets are in colexicographic order, by size. So the sets that add one lower-numbered hub to a given *stem* lie side by
side, and both the table and the sweep work a stem at a time.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import INF, Objective, Output, Search, kernel, spread
from spokewise_plugins.decomposers.subsets.capacities import make_exact, raise_bounds
from spokewise_plugins.hubs.legs import FAR

if TYPE_CHECKING:
    from spokewise_plugins.decomposers.subsets import Outages

STEPS = 1e7
"""About how many operations make one piece of work, between which the clock is read."""

WINNERS = 16
"""With capacities, so many of the designs with the least bounds are priced between two sweeps."""

NO_DESIGN = 1e110
"""Every cost that a model accepts is far below this, and that of a flow without a route far above."""


def sweep(outages: Outages, search: Search) -> None:
    """Offer the best design, and prove it. With capacities, sweep until the least bound is a design's exact cost."""
    design, nodes, count = search.problem.design, outages.nodes, outages.count
    if count > len(nodes) or (design.lower > design.upper).any():
        search.prove(INF)
        return
    form, floor = search.problem.objective.loss.flat.design, 0.0
    fixed = form.dense(len(design))[nodes]
    if outages.steps > 10 * STEPS or search.clock.expired:
        search.seed()
    if outages.kept < count:
        floor = _least_routing(outages, search)
        search.prove(form.constant + np.sort(fixed)[:count].sum() + outages.weights.sum() * floor)
    choose = np.array([[math.comb(a, b) for b in range(count + 2)] for a in range(len(nodes) + 1)], np.int64)
    starts = np.concatenate([[0], np.cumsum(choose[-1])])
    network = (outages.routing.flow, *outages.routing.legs.among(nodes), outages.routing.most)
    table, exact = _table(outages, choose, starts, network, search)

    rows, must = design.rows, design.lower[nodes] > 0.5
    matrix = np.zeros((len(rows), len(design)))
    matrix[rows.owner, rows.indices] = rows.values
    slack = 1e-9 * rows.largest()
    sides = np.append(rows.lower - slack, must.sum()), np.append(rows.upper + slack, INF)
    limits = (np.ascontiguousarray(np.vstack([matrix[:, nodes], must])), *sides)
    uptime = outages.weights, np.ascontiguousarray(outages.uptime[:, nodes]), outages.independent
    stems = outages.sets(count - 1)
    piece = max(1, int(STEPS / (len(nodes) * (2**count + len(outages.weights) + outages.routing.flow.size / 8))))
    piece = min(piece, stems // 100 + 1) if outages.capacitated else piece
    values, best = np.empty(-(-stems // piece)), np.empty((-(-stems // piece), count), np.int64)
    data = piece, values, best, choose, starts, table, floor, fixed, *uptime, *limits, *network
    search.counts["designs"] += outages.sets(count)
    while True:
        values[:], best[:] = min(search.value - form.constant, NO_DESIGN), -1
        _in_batches(_sweep, len(values), data, search)
        winners = [best[k] for k in np.argsort(values)[:WINNERS] if best[k, 0] >= 0]
        if winners:
            search.offer(np.bincount(nodes[winners[0]], minlength=len(design)).astype(float))
        search.prove(values.min() + form.constant if values.min() < NO_DESIGN else INF)
        if exact is None or search.done:
            return
        if not sum(make_exact(outages, winner, table, exact, search.clock) for winner in winners):
            return


def _in_batches(function: Callable[..., None], pieces: int, data: tuple[Any, ...], search: Search) -> None:
    """`spread` for pieces of uneven work, with the clock read after every few."""

    def shifted(first: int, last: int, start: int) -> None:
        function(start + first, start + last, *data)

    workers = search.context.workers
    for start in range(0, pieces, 60 * workers):
        search.clock.check()
        spread(shifted, min(60 * workers, pieces - start), start, workers=workers)


def _least_routing(outages: Outages, search: Search) -> float:
    """A bound on the routing cost of any design with no hub failed. Failures never lower that cost."""
    problem = attrs.evolve(search.problem, required=()).aim(Objective(Output(outages.routing, "cost")))
    context = search.context.within("no failures", decomposer={"solver": search.solver}, clock=search.clock.share(0.3))
    return min(max(context.solve(problem).bound, 0.0), FAR)


def _table(
    outages: Outages, choose: np.ndarray, starts: np.ndarray, network: tuple[Any, ...], search: Search
) -> tuple[np.ndarray, np.ndarray | None]:
    """The cost of every set up to the size `kept` and, if some are only bounds, a mark on the others.

    The last table stays in memory, for the next sample.
    """
    routing = outages.routing
    capacity = () if routing.capacity is None else routing.capacity[outages.nodes]
    parts = (*network, outages.kept, capacity)
    digest = hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in parts)).digest()
    if (known := search.context.memory.get("subsets")) and known[0] == digest:
        return known[1:]
    piece = max(1, int(STEPS / (routing.flow.size * len(outages.nodes))))

    def costs(size: int, most: float, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty(outages.sets(size)) if out is None else out
        data = piece, size - 1, choose, out, *network[:-1], float(most)
        _in_batches(_fill, -(-outages.sets(size - 1) // piece), data, search)
        return out

    table, exact = np.empty(outages.entries), np.arange(outages.entries) == 0 if outages.capacitated else None
    table[0] = routing.most * routing.flow.sum()
    for size in range(1, outages.kept + 1):
        costs(size, routing.most, table[starts[size] :])
    if outages.capacitated:
        raise_bounds(outages, table, costs)
    search.context.memory["subsets"] = digest, table, exact
    return table, exact


@kernel
def _unrank(rank: int, choose: np.ndarray, stem: np.ndarray) -> int:
    """Fill in the set of this rank, in rising order. Return how many nodes lie below all of it."""
    top = len(choose) - 1
    for k in range(len(stem) - 1, -1, -1):
        top -= 1
        while choose[top, k + 1] > rank:
            top -= 1
        stem[k] = top
        rank -= choose[top, k + 1]
    return top


@kernel(fastmath=True)
def _route(
    stem: np.ndarray, collect: np.ndarray, transfer: np.ndarray, distribute: np.ndarray, most: float, unit: np.ndarray
) -> None:
    """Fill in each pair's least unit cost over the stem's hubs."""
    for i in range(len(unit)):
        row = unit[i]
        for j in range(len(row)):
            row[j] = most
        for l in stem:
            reach, onward = FAR, distribute[l]
            for k in stem:
                reach = min(reach, collect[i, k] + transfer[k, l])
            for j in range(len(row)):
                row[j] = min(row[j], reach + onward[j])


@kernel(fastmath=True)
def _cost_with(
    q: int,
    stem: np.ndarray,
    unit: np.ndarray,
    beyond: np.ndarray,
    flow: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    distribute: np.ndarray,
) -> float:
    """The routing cost over the stem, whose unit costs are `unit`, and the hub q. `beyond` is room to work in."""
    last, total = distribute[q], 0.0
    for j in range(len(flow)):
        beyond[j] = FAR
    for l in stem:
        link, onward = transfer[q, l], distribute[l]
        for j in range(len(flow)):
            beyond[j] = min(beyond[j], link + onward[j])
    for i in range(len(flow)):
        start, amount, known = collect[i, q], flow[i], unit[i]
        reach, sent = start + transfer[q, q], 0.0
        for k in stem:
            reach = min(reach, collect[i, k] + transfer[k, q])
        for j in range(len(amount)):
            sent += amount[j] * min(known[j], min(reach + last[j], start + beyond[j]))
        total += sent
    return total


@kernel
def _fill(
    first: int,
    last: int,
    piece: int,
    size: int,
    choose: np.ndarray,
    costs: np.ndarray,
    flow: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    distribute: np.ndarray,
    most: float,
) -> None:
    """The costs of the sets one larger than `size`, for the stems in these pieces."""
    stem, unit, beyond = np.empty(size, np.int64), np.empty(flow.shape), np.empty(len(flow))
    for rank in range(first * piece, min(last * piece, choose[-1, size])):
        below, place = _unrank(rank, choose, stem), 0
        for k in range(size):
            place += choose[stem[k], k + 2]
        if below:
            _route(stem, collect, transfer, distribute, most, unit)
        for q in range(below):
            costs[place + q] = _cost_with(q, stem, unit, beyond, flow, collect, transfer, distribute)


@kernel
def _sweep(
    first: int,
    last: int,
    piece: int,
    values: np.ndarray,
    best: np.ndarray,
    choose: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    floor: float,
    fixed: np.ndarray,
    weights: np.ndarray,
    uptime: np.ndarray,
    independent: bool,
    rows: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    flow: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    distribute: np.ndarray,
    most: float,
) -> None:
    """For each piece, the best design that meets the rows and costs less than `values` says at first.

    Where the table lacks the full sets, `floor` stands in for their cost, and only designs that then look better than
    the best are routed.
    """
    size = best.shape[1] - 1
    stem, unit, beyond = np.empty(size, np.int64), np.empty(flow.shape), np.empty(len(flow))
    cost, intact = np.empty(len(fixed)), np.empty(len(fixed))
    for rank in range(first * piece, min(last * piece, choose[-1, size])):
        below, own, routed, opening = _unrank(rank, choose, stem), rank // piece, False, 0.0
        for k in stem:
            opening += fixed[k]
        for q in range(below):
            cost[q], intact[q] = opening + fixed[q], 0.0
        for outcome in range(0 if below == 0 else 1 << size if independent else len(weights)):
            up = uptime[0 if independent else outcome]
            chance, working, alone, joined = weights[0 if independent else outcome], 0, 0, 0
            for k in range(size):
                works = outcome >> k & 1 == 1 if independent else up[stem[k]] > 0
                chance *= up[stem[k]] if works else 1 - up[stem[k]]
                if works:
                    working += 1
                    alone += choose[stem[k], working]
                    joined += choose[stem[k], working + 1]
            without, joined = table[starts[working] + alone], starts[working + 1] + joined
            if joined < len(table):
                costs = table[joined:]
                for q in range(below):
                    cost[q] += chance * (up[q] * costs[q] + (1 - up[q]) * without)
            else:
                for q in range(below):
                    cost[q] += chance * (1 - up[q]) * without
                    intact[q] += chance * up[q]
        for q in range(below):
            allowed = cost[q] + intact[q] * floor < values[own]
            for r in range(len(rows) if allowed else 0):
                level = rows[r, q]
                for k in stem:
                    level += rows[r, k]
                allowed = allowed and lower[r] <= level <= upper[r]
            if allowed and intact[q] > 0:
                if not routed:
                    _route(stem, collect, transfer, distribute, most, unit)
                routed = True
                cost[q] += intact[q] * _cost_with(q, stem, unit, beyond, flow, collect, transfer, distribute)
            if allowed and cost[q] < values[own]:
                values[own], best[own, size] = cost[q], q
                for k in range(size):
                    best[own, k] = stem[k]
