"""What a planner reads about a hub median: expectations over the scenarios, if there are any."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spokewise_plugins.hubs.routing import Routing
from spokewise_plugins.hubs.traffic import Traffic
from spokewise_plugins.hubs.transfers import Transfers

if TYPE_CHECKING:
    from spokewise import Answer, Case


def traffic_in(case: Case) -> Traffic:
    """The routes of one scenario."""
    block = case.block
    assert isinstance(block, Routing | Transfers)
    return block.traffic(case.plan) if isinstance(block, Routing) else block.traffic(case.solution.x)


def mean_traffic(answer: Answer) -> Traffic:
    """The expected flow on each route."""
    return Traffic.mix(((case.probability, traffic_in(case)) for case in answer.cases), answer.instance.n)


def describe(answer: Answer, factors: tuple[float, float, float], unserved_cost: float | None) -> dict[str, Any]:
    """The shared keys of hub models, with loads and unserved flow where they apply."""
    instance, hubs, traffic = answer.instance, np.flatnonzero(answer["hub"] > 0.5), mean_traffic(answer)
    names, n = instance.names, instance.n
    fields = traffic.fields(names, hubs)
    if "allocation" in answer.problem.design.groups:
        fields["allocation"] = {name: [names[k]] for name, k in zip(names, answer["allocation"].argmax(1), strict=True)}
    legs = answer.mean(lambda case: traffic_in(case).leg_costs(case.instance.array("distance", (n, n)), factors))
    parts = {"fixed_cost": answer.mean(lambda case: case.value("fixed_cost"))}
    parts |= dict(zip(("collection", "transfer", "distribution"), legs, strict=True))
    if unserved_cost is not None:
        fields["unserved_flow"] = answer.mean(lambda case: case.block.lost(case.plan))  # type: ignore[attr-defined]
        parts["unserved"] = unserved_cost * fields["unserved_flow"]
    if "capacity" in instance:
        collected, capacity = (
            np.bincount(traffic.first, traffic.amount, n),
            instance.array("capacity", (n,), infinite=True),
        )
        fields["collected"] = {names[k]: collected[k] for k in hubs}
        fields["capacity"] = {names[k]: capacity[k] for k in hubs}
    return {"hubs": fields["hubs"], "parts": parts, **fields}
