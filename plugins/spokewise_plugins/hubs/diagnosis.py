"""Why a routed network has no solution and what would do, in a planner's terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import (
    Clock,
    Context,
    Design,
    Instance,
    Outcome,
    Problem,
    Program,
    Rows,
    SpokewiseError,
    Stopped,
    show,
    watched,
)
from spokewise.solver import solve_milp
from spokewise_plugins.hubs.blocks.routes import LEFT_BEHIND
from spokewise_plugins.hubs.blocks.routing import WORST_TIME, Routing
from spokewise_plugins.hubs.blocks.timing import MARGIN
from spokewise_plugins.hubs.features.promise import Promise
from spokewise_plugins.hubs.legs import FAR
from spokewise_plugins.hubs.specification import Network

if TYPE_CHECKING:
    from spokewise_plugins.hubs.routing_model import RoutingModel

SECONDS = 20.0
"""The most time that finding what would do may take."""


def why_infeasible(model: RoutingModel, instance: Instance, given: Mapping[str, Any]) -> str | None:
    """The first cause that holds, in the data as read or in a listed scenario, for any design or for a given one."""
    network = model.network(instance)
    design = model.restrict(instance, network.builder.design(), given)
    if cause := too_few_sites(network) or conflicting_rules(network, design if given else None):
        return cause
    listed = [case for key in instance.scenarios for _, case in instance.cases(key)]
    cases = [("", instance), *((f' in scenario "{case.scenario}"', case) for case in listed)]
    for where, case in cases:
        own = model.network(case)
        own.bounds = own.bounds[0], own.bounds[1] * design.upper[own.hub].max(0)
        causes = (feature.diagnose(own) for feature in model.hub_features)
        if cause := next(filter(None, causes), None) or _no_route(own) or _bad_allocation(own, design):
            return "with the given design, " * bool(given) + cause + where
    clock = Clock.of(min(SECONDS, watched().left))
    for where, case in cases:
        if "promise" in case and not clock.expired and (cause := _promise_to_keep(model, case, given, clock)):
            return cause + where
    if "available" in instance and not network.optional:
        return "every design may be left without a working hub; set unserved_cost to put a price on that"
    if network.hub_steps and network.hub_steps[0].throughput:
        return "the hubs cannot hold their throughput, in which flow between two hubs counts at both"
    if network.hub_steps and network.single:
        return "the hubs have the capacity for all the flow, but the nodes cannot be packed into them with one hub each"
    if network.removed is not None or any(feature.name == "access" for feature in model.features):
        hubs = "the given hubs are not" if given else "no choice of so many hubs is"
        return f"{hubs} within reach of every node; allow more hubs, or a longer max_access"
    return None


def too_few_sites(network: Network) -> str | None:
    """Why the number of hubs cannot be met."""
    must, may = (side.sum() for side in network.bounds)
    if not may:
        return "no node may be a hub"
    if network.counts is not None and (count := network.counts.max()) > may:
        return f"{count} hubs are asked for, but only {may:.0f} nodes may be one"
    if network.counts is not None and (count := network.counts.min()) < must:
        return f"{must:.0f} nodes must be hubs, but only {count} may open"
    return None


def conflicting_rules(network: Network, given: Design | None = None) -> str | None:
    """A smallest set of named rows that no hubs meet together, by Chinneck and Dravnieks's deletion filter."""
    (must, may), hub, named = network.bounds, network.hub, dict(network.named)
    if not named:
        return None
    if network.counts is not None:
        named[f"hubs = {network.counts[0]}"] = [Rows.of(hub, lower=network.counts, upper=network.counts)]
    named["the sites that must be open"] = [Rows.of(hub[:, must > 0, None], lower=1)]
    named["the sites that are closed, or no candidates"] = [Rows.of(hub[:, may == 0, None], upper=0)]
    if given is not None:
        lower, upper = given.lower[hub].ravel(), given.upper[hub].ravel()
        named["the given design"] = [Rows.of(hub.reshape(-1, 1), lower=lower, upper=upper)]
    width, always = network.builder.width, [rows for completion in network.completions for rows in completion.rows]

    def feasible(names: list[str]) -> bool:
        rows = Rows.stack([*always, *(some for name in names for some in named[name])])
        used = np.bincount(rows.indices, minlength=width) > 0
        rows, size = rows.remap(np.cumsum(used) - 1), max(int(used.sum()), 1)
        return (
            solve_milp(Program(np.zeros(size), np.zeros(size), np.ones(size), np.ones(size, bool), rows)).x is not None
        )

    if feasible(needed := list(named)):
        return None
    for name in reversed(named):  # the rules are dropped last, so that two which contradict are named alone
        if not feasible(rest := [other for other in needed if other != name]):
            needed = rest
    return f"no hubs meet {' together with '.join(needed)}"


def _no_route(network: Network) -> str | None:
    names, may = network.instance.names, np.flatnonzero(network.bounds[1])
    for block in network.blocks() if network.removed is not None else ():
        for i, j in np.argwhere(block.needy & (block.legs.cheapest(may) >= FAR)):
            return f'"{names[i]}" to "{names[j]}" has no route over any hubs, as its legs have no road or are too long'
    return None


def _bad_allocation(network: Network, given: Design) -> str | None:
    """A hub that the given sites overload, or a given allocation that a feature forbids."""
    if network.allocation is None:
        return None
    names, used = network.instance.names, given.lower[network.allocation] > 0.5
    for t, steps in enumerate(() if network.non_stop else network.hub_steps):
        flow, most = network.flow[t], steps.capacity.max(1)
        load = flow.sum(1) @ used[t] + steps.throughput * ((flow @ used[t]) * ~used[t]).sum(0) * used[t].any(1).all()
        for k in np.flatnonzero(load > most * MARGIN):
            return f'"{names[k]}" has a load of {show(float(load[k]))}, but can hold only {show(float(most[k]))}'
    for _, i, k in np.argwhere(used & (network.design().upper[network.allocation] < 0.5)):
        return f'"{names[i]}" is allocated to "{names[k]}", which is too far or too small for it'
    return None


def _promise_to_keep(model: RoutingModel, instance: Instance, given: Mapping[str, Any], clock: Clock) -> str | None:
    """Solve without the promise for the shortest that can be kept or, under `on_time`, for the least late flow."""
    promise = next(feature for feature in model.features if isinstance(feature, Promise))
    others, count = tuple(feature for feature in model.features if feature is not promise), model.count(instance)
    hubs = "the hubs" if count is None else "1 hub" if count == 1 else f"{count} hubs"
    hubs = "the given design" if given else hubs
    if promise.limits_flow(instance):
        lenient = attrs.evolve(model, features=(*others, Promise(on_time=0.0)))
        problem, found = _least("late_flow", lenient, instance, given, clock)
        total = sum(block.flow.sum() for block in problem.blocks if isinstance(block, Routing))
        if found.x is None or (share := 1 - found.value / total) >= (promise.on_time or 0.0):
            return None
        most = "at most" if found.status == "optimal" else "as far as was found"
        return f"{hubs} can deliver {most} {np.floor(1e4 * share) / 100:g}% on time, and on_time is {promise.on_time:g}"
    problem, found = _least(WORST_TIME, attrs.evolve(model, features=others), instance, given, clock)
    if found.x is None or found.value <= instance.array("promise", infinite=True).min():
        return None
    times = [
        (*slowest, block.n)
        for block in problem.blocks
        if isinstance(block, Routing)
        for slowest in [_slowest(block, found)]
    ]
    _, pair, n = max(times)
    shortest = show(float(f"{found.value:.10g}")) + " (the best found in the time given)" * (found.status != "optimal")
    ends = f'"{instance.names[pair // n]}" to "{instance.names[pair % n]}"'
    return f"the shortest promise that {hubs} can keep for every pair is {shortest}; {ends} holds it up"


def _least(
    objective: str, model: RoutingModel, instance: Instance, given: Mapping[str, Any], clock: Clock
) -> tuple[Problem, Outcome]:
    hinted = attrs.evolve(instance, hints={**instance.hints, "objectives": (objective,)})
    problem = model.formulate(hinted).only(objective)
    try:
        design = model.restrict(instance, problem.design, given)
        return problem, Context(clock=clock).solve(attrs.evolve(problem, design=design))
    except (Stopped, SpokewiseError):
        return problem, Outcome("stopped")


def _slowest(block: Routing, found: Outcome) -> tuple[float, int]:
    assert found.x is not None and block.timing is not None
    routes, _ = block.routed(found.x, found.plans[block])
    time = block.timing.of(*routes.stops) * (routes.first != LEFT_BEHIND)
    return (float(time.max()), int(routes.pair[time.argmax()])) if len(time) else (0.0, 0)
