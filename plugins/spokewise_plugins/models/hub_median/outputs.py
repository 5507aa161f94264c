"""What a planner reads about a hub median: expectations over the scenarios, if there are any."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import AuditError, Table, show
from spokewise_plugins.hubs.routing import Routing
from spokewise_plugins.hubs.traffic import Traffic, network_fields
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

    def joined(cases: list[Case]) -> Traffic:
        parts = [attrs.evolve(t, amount=case.probability * t.amount) for case in cases for t in [traffic_in(case)]]
        return Traffic(*map(np.concatenate, zip(*(attrs.astuple(part, recurse=False) for part in parts), strict=True)))

    # Each step of a mix sorts all the routes so far, so the scenarios go in by the batch.
    batches = (answer.cases[k : k + 32] for k in range(0, len(answer.cases), 32))
    return Traffic.mix(((1.0, joined(batch)) for batch in batches), answer.instance.n)


def describe(answer: Answer, factors: tuple[float, float, float], unserved_cost: float | None) -> dict[str, Any]:
    """The shared keys of hub models, with loads and unserved flow where they apply."""
    instance, hubs = answer.instance, np.flatnonzero(answer["hub"] > 0.5)
    names, n = instance.names, instance.n
    flows, legs = np.zeros((3, n, n)), np.zeros(3)
    for case in answer.cases:
        own = traffic_in(case).leg_flows(n)
        own *= case.probability
        flows += own
        legs += np.multiply(factors, own.reshape(3, -1) @ case.instance.array("distance", (n, n)).ravel())
    fields = network_fields(flows, names, hubs)
    if "allocation" in answer.problem.design.groups:
        fields["allocation"] = {name: [names[k]] for name, k in zip(names, answer["allocation"].argmax(1), strict=True)}
    parts = {"fixed_cost": answer.mean(lambda case: case.value("fixed_cost"))}
    parts |= dict(zip(("collection", "transfer", "distribution"), legs, strict=True))
    if unserved_cost is not None:
        fields["unserved_flow"] = answer.mean(_lost)
        parts["unserved"] = unserved_cost * fields["unserved_flow"]
    if "capacity" in instance:
        collected, capacity = flows[0].sum(0), instance.array("capacity", (n,), infinite=True)
        fields["collected"] = {names[k]: collected[k] for k in hubs}
        fields["capacity"] = {names[k]: capacity[k] for k in hubs}
    if "available" in instance and "allocation" not in answer.problem.design.groups:
        fields["failures"] = failures(answer)
    return {"hubs": fields["hubs"], "parts": parts, **fields}


def failures(answer: Answer) -> dict[str, Any]:
    """The cost with nothing failed, what losing each hub alone does, and the chance that no hub works."""
    instance, hubs = answer.instance, np.flatnonzero(answer["hub"] > 0.5)
    names, n = instance.names, instance.n

    def without(lost: list[int]) -> Case | None:
        arrays = {"available": np.where(np.isin(np.arange(n), lost), 0.0, 1.0)}
        arrays |= {"link_available": np.ones((n, n))} if "link_available" in instance else {}
        try:
            return answer.case(instance.replace(**arrays), key=f"without {lost}")
        except AuditError:
            return None

    def through(case: Case) -> dict[str, float]:
        return traffic_in(case).fields(names, hubs)["throughput"]

    down = answer.mean(lambda case: float(not case.instance.array("available", (n,), default=1.0)[hubs].any()))
    if (whole := without([])) is None:
        return {"all_down": down, "nothing_failed": None, "losing": []}
    losing, before = [], through(whole)
    for k in hubs.tolist():
        row: dict[str, Any] = {"hub": names[k], "cost": None, "increase": None, "unserved_flow": None, "flow_to": {}}
        if case := without([k]):
            gains = {hub: flow - before[hub] for hub, flow in through(case).items()}
            row |= {"cost": case.value("cost"), "increase": case.value("cost") - whole.value("cost")}
            row["unserved_flow"] = _lost(case)
            row["flow_to"] = {hub: gain for hub, gain in gains.items() if gain > 1e-9 * before[names[k]]}
        losing.append(row)
    intact = {"cost": whole.value("cost"), "unserved_flow": _lost(whole), **traffic_in(whole).fields(names, hubs)}
    return {"all_down": down, "nothing_failed": intact, "losing": losing}


def failure_tables(fields: Mapping[str, Any]) -> list[Table]:
    """The summary of the key `failures`."""
    if not (found := fields.get("failures")) or not found["nothing_failed"]:
        return []
    base, rows = found["nothing_failed"]["cost"], []
    for row in found["losing"]:
        takers = sorted(row["flow_to"], key=lambda hub: -row["flow_to"][hub])[:3]
        share = None if row["cost"] is None or not base else 100 * row["increase"] / base
        rows.append([row["hub"], row["cost"], share, row["unserved_flow"], ", ".join(takers)])
    note = f"With nothing failed the cost is {show(base)}."
    note += f" The chance that no hub works is {found['all_down']:.3g}." * (found["all_down"] > 0)
    note += " A dash means that the other hubs cannot carry the flow." * any(row[1] is None for row in rows)
    return [Table("Losing one hub", ["hub", "cost", "increase %", "unserved flow", "flow moves to"], rows, note)]


def _lost(case: Case) -> float:
    assert isinstance(case.block, Routing)
    return case.block.lost(case.plan)
