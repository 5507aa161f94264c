"""What a planner reads about profit routing: expectations over the scenarios, if there are any."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spokewise import Table
from spokewise_plugins.hubs.blocks.profit import ProfitRouting
from spokewise_plugins.hubs.blocks.revenue import unsplit
from spokewise_plugins.hubs.traffic import Traffic

if TYPE_CHECKING:
    from spokewise import Answer, Case


def _block(case: Case) -> ProfitRouting:
    block = unsplit(case.block)
    assert isinstance(block, ProfitRouting)
    return block


def _traffic(answer: Answer, kind: int | None = None) -> Traffic:
    """The expected flow on each route, of one class or of all."""
    n = answer.instance.n

    def own(case: Case) -> Traffic:
        plan = case.plan
        if kind is not None:
            plan = {**plan, "share": plan["share"] * (plan["item"] // n**2 == kind)}
        return _block(case).traffic(plan)

    return Traffic.mix(((case.probability, own(case)) for case in answer.cases), n)


def describe(answer: Answer) -> dict[str, Any]:
    """The shared keys of hub models, the service of each class, and each hub's utilisation and capacity price."""
    names, hubs = answer.instance.names, np.flatnonzero(answer["hub"] > 0.5)
    fields = _traffic(answer).fields(names, hubs)

    def by_class(case: Case) -> np.ndarray:
        block = _block(case)
        served = block.served(case.plan)
        return np.stack([block.demand, served, served * block.revenue]).sum((2, 3))

    def moving(case: Case) -> float:
        block = _block(case)
        return block.traffic(case.plan).cost(block.legs)

    demand, served, revenue = answer.mean(by_class)
    parts = {"revenue": revenue.sum(), "transport_cost": answer.mean(moving)}
    parts["fixed_cost"] = answer.mean(lambda case: case.value("fixed_cost"))
    fields["served_share"] = _share(served.sum(), demand.sum())
    labels = _labels(answer, len(demand))
    fields["classes"] = [
        {"label": label, "demand": wanted, "served": sold, "served_share": _share(sold, wanted), "revenue": earned}
        for label, wanted, sold, earned in zip(labels, demand, served, revenue, strict=True)
    ]
    capacity, dual = answer.mean(lambda case: _block(case).capacity), answer.mean(lambda case: case.plan["toll"])
    if len(limited := hubs[np.isfinite(capacity[hubs])]):
        fields["capacity"] = {names[k]: capacity[k] for k in limited}
        fields["utilisation"] = {names[k]: _share(fields["throughput"][names[k]], capacity[k]) for k in limited}
        fields["capacity_price"] = {names[k]: dual[k] for k in limited}
    return {"hubs": fields["hubs"], "parts": parts, **fields}


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def tables(fields: Mapping[str, Any], shown: list[Table]) -> list[Table]:
    """The tables of every hub model, with the use and the price of each capacity, and the service by class."""
    if prices := fields.get("capacity_price"):
        more = [[_percent(fields["utilisation"].get(hub)), prices.get(hub)] for hub in fields["hubs"]]
        rows = [row + extra for row, extra in zip(shown[0].rows, more, strict=True)]
        shown[0] = Table("Hubs", [*shown[0].columns, "used %", "capacity price"], rows)
    if classes := fields.get("classes"):
        named = [(one.get("label", str(m + 1)), one) for m, one in enumerate(classes)]
        if classes[1:]:
            sums = {key: sum(one[key] for one in classes) for key in ("demand", "served", "revenue")}
            named.append(("all", {**sums, "served_share": fields["served_share"]}))
        rows = [[name, c["demand"], c["served"], _percent(c["served_share"]), c["revenue"]] for name, c in named]
        shown.append(Table("Service", ["class", "demand", "served", "served %", "revenue"], rows))
    return shown


def details(answer: Answer) -> dict[str, Table]:
    """Every route with its class, and the demand that is refused."""
    names, demand = answer.instance.names, answer.mean(lambda case: _block(case).demand)
    labels = [int(one) if one == str(m + 1) else one for m, one in enumerate(_labels(answer, len(demand)))]
    each = [_traffic(answer, kind).routes(names) for kind in range(len(demand))]
    routes = [[*row, labels[kind]] for kind, table in enumerate(each) for row in table.rows if row[-1] > 0]
    refused = demand - answer.mean(lambda case: _block(case).served(case.plan))
    rows = [
        [names[o], names[d], labels[m], demand[m, o, d], refused[m, o, d]]
        for m, o, d in np.argwhere(refused > 1e-9 * demand).tolist()
    ]
    return {
        "routes": Table("Routes", [*each[0].columns, "class"], routes),
        "refused": Table("Refused demand", ["origin", "destination", "class", "demand", "refused"], rows),
    }


def _labels(answer: Answer, count: int) -> tuple[str, ...]:
    """The classes' labels, whichever kind the data gives that axis."""
    kinds = answer.instance.kinds("flow") or answer.instance.kinds("revenue") or ("class",)
    return answer.instance.labels(kinds[0], count)
