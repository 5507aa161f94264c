"""What a planner reads about a covering plan: expectations over the scenarios, if there are any."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spokewise import Table
from spokewise_plugins.hubs.blocks.coverage import RADIUS, Coverage
from spokewise_plugins.hubs.features.existing import Existing
from spokewise_plugins.hubs.labels import period_labels, periods_of
from spokewise_plugins.hubs.traffic import Traffic, network_tables

if TYPE_CHECKING:
    from spokewise import Answer, Case

LISTED = 5
"""How many of a period's largest uncovered pairs the result lists."""


def _block(case: Case) -> Coverage:
    return case.problem.structure.block


def _period(answer: Answer, t: int) -> tuple[Traffic, np.ndarray, np.ndarray]:
    """The traffic on the shortest allowed routes, all pairs' flow, and the part of it that is late or has no route."""
    n, parts = answer.instance.n, []
    total, late = np.zeros((n, n)), np.zeros((n, n))
    for case in answer.cases:
        block = _block(case)
        (length, first, second), flow = block.routes(answer.x, t), block.flow[t]
        pairs = np.nonzero(flow * (length < np.inf))
        parts.append((case.probability, Traffic(pairs[0], pairs[1], first[pairs], second[pairs], flow[pairs])))
        total += case.probability * flow
        late += case.probability * flow * (length > block.geometry[RADIUS])
    return Traffic.mix(parts, n) if parts[1:] else parts[0][1], total, late


def describe(answer: Answer, start: Existing) -> dict[str, Any]:
    """The hubs, the two parts of the cost, and for each period the changes, the traffic and what is not covered."""
    names, hubs = answer.instance.names, answer["hub"] > 0.5
    change, periods = np.diff(hubs.astype(int), axis=0, prepend=[start.today(answer.instance)]), []
    for t, row in enumerate(hubs):
        traffic, total, late = _period(answer, t)
        fields = traffic.fields(names, np.flatnonzero(row))
        if "allocation" in answer.problem.design.groups:
            used = answer["allocation"][t].argmax(1)
            fields["allocation"] = {name: [names[k]] for name, k in zip(names, used, strict=True)}
        for key, sign in (("opened", 1), ("closed", -1)):
            fields[key] = [names[k] for k in np.flatnonzero(change[t] == sign)]
        fields["covered_flow"] = (total - late).sum()
        fields["covered_share"] = fields["covered_flow"] / total.sum() if total.any() else 1.0
        pairs = np.argwhere(late > 0)
        largest = pairs[np.argsort(-late[late > 0], kind="stable")[:LISTED]]
        fields["uncovered"] = [{"from": names[i], "to": names[j], "flow": late[i, j]} for i, j in largest]
        periods.append(fields)

    costs = answer.mean(lambda case: case.problem.structure.costs(case.problem.objectives["cost"].loss.flat.design))
    parts = {"opening": costs[0][change > 0].sum(), "closing": costs[1][change < 0].sum()}
    changes = {} if start.existing is None else start.changes(answer.instance, periods)
    labels = period_labels(answer.instance, len(hubs))
    return {"hubs": [period["hubs"] for period in periods], "parts": parts, "periods": periods, **labels, **changes}


def tables(fields: Mapping[str, Any]) -> list[Table]:
    """The plan by period, the cost, and the largest pairs that are not covered."""
    periods = list(zip(periods_of(fields), fields.get("periods", ()), strict=False))
    keys = "hubs", "opened", "closed"
    plan = [[t, *(", ".join(p[key]) for key in keys), p["covered_flow"], 100 * p["covered_share"]] for t, p in periods]
    note = "This is one end of the front." if fields.get("front") else ""
    made = [Table("Hubs", ["period", *keys, "covered flow", "covered %"], plan, note)]
    late = [[t, pair["from"], pair["to"], pair["flow"]] for t, p in periods for pair in p["uncovered"][:3]]
    made += network_tables({"parts": fields.get("parts")})
    return made + [Table("Largest pairs not covered", ["period", "from", "to", "flow"], late)] * bool(late)


def routes(answer: Answer) -> Table:
    """Every pair's route in every period, with its length in the data as read and whether that is within the radius."""
    block: Coverage = answer.study.formulate(answer.instance).structure.block
    (collect, transfer, distribute, radius), rows = block.geometry, []
    labels = periods_of(period_labels(answer.instance, len(block.flow)))
    for t, label in zip(range(len(block.flow)), labels, strict=False):
        r = _period(answer, t)[0]
        lengths = collect[r.origin, r.first] + transfer[r.first, r.second] + distribute[r.second, r.destination]
        table = r.routes(answer.instance.names)
        within = lengths <= radius[r.origin, r.destination]
        rows += [[*row, label, *rest] for row, *rest in zip(table.rows, lengths, within, strict=True)]
    return Table(table.title, [*table.columns, "period", "length", "covered"], rows)
