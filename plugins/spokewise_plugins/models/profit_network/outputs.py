"""What a planner reads about a profit network: expectations over the scenarios, if there are any."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spokewise import Instance, Table
from spokewise_plugins.hubs.blocks.backbone import Backbone
from spokewise_plugins.hubs.blocks.backbone.paths import OUTSIDE, Paths
from spokewise_plugins.hubs.blocks.revenue import unsplit
from spokewise_plugins.hubs.traffic import Traffic
from spokewise_plugins.models.profit_network.charges import Charges, FlowDiscount

if TYPE_CHECKING:
    from spokewise import Answer, Case

_PARTS = "revenue", "transport_cost", "hub_cost", "link_cost", "direct_link_cost"
_SHARES = "served_pairs", "direct_pairs", "served_flow", "direct_flow"


class Service:
    """How the design serves one scenario."""

    def __init__(self, case: Case) -> None:
        block = unsplit(case.block)
        assert isinstance(block, Backbone)
        self.block, self.paths, self.x = block, Paths.of(case.plan), case.solution.x
        self.flow, self.direct = self.block.flow, self.block.columns.direct_in(self.x)

    def loads(self) -> np.ndarray:
        """The flow on each link."""
        return self.paths.loads(self.flow)

    def served(self) -> np.ndarray:
        """The share of each pair that is served, in either way."""
        return self.paths.served(len(self.flow)) + self.direct

    def parts(self, charges: Charges) -> np.ndarray:
        """The revenue, and the four costs."""
        links = self.block.columns.links_in(self.x)
        fixed = charges.on_hubs.at(self.x), charges.link[links].sum(), charges.direct[self.direct].sum()
        return np.array([*self.block.parts_of_margin(self.x, self.paths), *fixed])

    def shares(self) -> np.ndarray:
        """The pairs served and served directly, then the flow, in per cent. A pair served in part counts."""
        flow, served = self.flow[self.flow > 0], self.served()[self.flow > 0]
        if not len(flow):
            return np.zeros(4)
        ways = served, self.direct[self.flow > 0]
        return 100 * np.array([*((way > 0).mean() for way in ways), *(way @ flow / flow.sum() for way in ways)])

    def saving(self, discount: FlowDiscount) -> float:
        """How much less the links cost under the discount than at the constant factor."""
        legs, loads = self.block.legs, self.loads()
        factor = discount.factor(loads / (self.flow.sum() or 1.0))
        return float(np.vdot(loads * (legs.factors[1] - factor), legs.distance))


def describe(answer: Answer, charges: Callable[[Instance], Charges], discount: FlowDiscount | None) -> dict[str, Any]:
    """The shared keys of hub models, with direct links and how much is served."""
    instance, hubs = answer.instance, np.flatnonzero(answer["hub"] > 0.5)
    names, n, paid = instance.names, instance.n, charges(instance)
    traffic = Traffic.mix(
        ((case.probability, Service(case).paths.traffic(Service(case).flow)) for case in answer.cases), n
    )
    loads = answer.mean(lambda case: Service(case).loads())
    through = np.bincount(traffic.first, traffic.amount, n) + loads.sum(0)
    parts = answer.mean(lambda case: Service(case).parts(charges(case.instance)))

    def listed(family: str, flow: np.ndarray, cost: np.ndarray) -> list[dict[str, Any]]:
        shown = (answer[family] > 0.5) & ((flow > 0) | (cost > 0))
        return [{"from": names[k], "to": names[l], "flow": flow[k, l]} for k, l in np.argwhere(shown)]

    fields = {
        "hubs": [names[k] for k in hubs],
        "parts": dict(zip(_PARTS, parts, strict=True)),
        "throughput": {names[k]: through[k] for k in hubs},
        "allocation": traffic.fields(names, hubs)["allocation"],
        "links": listed("link", loads, paid.link),
        **dict(zip(_SHARES, answer.mean(lambda case: Service(case).shares()), strict=True)),
    }
    if "direct" in answer.problem.design.groups:
        fields["direct_links"] = listed("direct", answer.mean(lambda case: Service(case).flow), paid.direct)
    if "capacity" in instance:
        capacity = instance.array("capacity", (n,), infinite=True)
        fields["sent"] = {names[k]: loads[k].sum() for k in hubs}
        fields["capacity"] = {names[k]: capacity[k] for k in hubs}
    if discount is not None:
        profit, change = parts[0] - parts[1:].sum(), answer.mean(lambda case: Service(case).saving(discount))
        percent = 100 * change / abs(profit) if profit else None
        fields["flow_discount"] = {"profit": profit + change, "change": change, "change_percent": percent}
    return fields


def tables(fields: Mapping[str, Any]) -> list[Table]:
    """The links, what is served, and the profit under the flow-dependent discount."""
    if "served_pairs" not in fields:
        return []
    pairs, direct_pairs, flow, direct_flow = (fields[key] for key in _SHARES)
    rows = [["served", pairs, flow], ["turned down", round(100 - pairs, 9), round(100 - flow, 9)]]
    if "direct_links" in fields:
        rows.insert(1, ["of which directly", direct_pairs, direct_flow])
    made = [Table("Demand", ["demand", "pairs %", "flow %"], rows)]
    for title, key in (("Links", "links"), ("Direct links", "direct_links")):
        if links := sorted(fields.get(key, ()), key=lambda link: -link["flow"]):
            made.append(Table(title, ["from", "to", "flow"], [[k["from"], k["to"], k["flow"]] for k in links]))
    if "sent" in fields and fields["hubs"]:
        rows = [[hub, fields["sent"][hub], fields["capacity"][hub]] for hub in fields["hubs"]]
        made.append(Table("Capacity", ["hub", "sent on links", "capacity"], rows))
    if found := fields.get("flow_discount"):
        row, note = [found["profit"], found["change"], found["change_percent"]], "The routes are kept as they are."
        made.append(Table("Under the flow-dependent discount", ["profit", "change", "change %"], [row], note))
    return made


def routes(answer: Answer) -> Table:
    """Every pair's flow by route. The "second hub" is the last, and "hubs" lists them all."""
    names, n = answer.instance.names, answer.instance.n
    amounts: Counter[tuple[int, str, tuple[int, ...]]] = Counter()
    for case in answer.cases:
        service = Service(case)
        paths, flow = service.paths, case.probability * service.flow
        for pair, stops, amount in zip(paths.pair.tolist(), paths.stops.tolist(), paths.amounts(flow), strict=True):
            amounts[pair, "hubs", tuple(k for k in stops if k != OUTSIDE)] += amount
        for way, share in (("direct", service.direct), ("unserved", 1 - service.served())):
            for pair in np.flatnonzero(share > 1e-9).tolist():
                amounts[pair, way, ()] += flow.flat[pair] * share.flat[pair]
    rows = []
    for (pair, way, stops), amount in sorted((+amounts).items()):
        hubs = [names[k] for k in stops]
        ends = (hubs[0], hubs[-1]) if hubs else (None, None)
        rows.append([names[pair // n], names[pair % n], *ends, amount, way, " > ".join(hubs) or None])
    return Table("Routes", ["origin", "destination", "first hub", "second hub", "flow", "service", "hubs"], rows)
