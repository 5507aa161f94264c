"""What a planner reads about leases: the hubs of each period, and each scenario's routes and safety."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import Table
from spokewise_plugins.hubs.blocks.shipments import Shipments
from spokewise_plugins.hubs.traffic import Traffic

if TYPE_CHECKING:
    from spokewise import Answer, Case

SHOWN = 8
"""The most scenarios in the summary."""


def shipments_in(case: Case) -> Shipments:
    """The block of one scenario."""
    assert isinstance(case.block, Shipments)
    return case.block


def describe(answer: Answer) -> dict[str, Any]:
    """The shared keys of hub models, with `openings` and, for each scenario, `safety` and `routes`."""
    names, hubs = answer.instance.names, answer["hub"] > 0.5
    periods = [
        traffic.fields(names, np.flatnonzero(row)) for traffic, row in zip(_by_period(answer), hubs, strict=True)
    ]
    transport = answer.mean(lambda case: case.solution.outputs[case.block]["transport"])
    opening = (answer.instance.array("open_cost", hubs.shape) * answer["opening"]).sum()
    safety, routes = [], []
    for case in answer.cases:
        a, b = shipments_in(case).shortfalls(answer.x, case.plan)
        values = {name: case.value(name) for name in ("cost", "risk")}
        safety.append({"probability": case.probability, "hub_shortfall": a, "link_shortfall": b, **values})
        routes.append(
            [[names[int(k)], names[int(l)]] for k, l in zip(case.plan["first"], case.plan["second"], strict=True)]
        )
    return {
        "hubs": [period["hubs"] for period in periods],
        "openings": [[names[k] for k in np.flatnonzero(row > 0.5)] for row in answer["opening"]],
        "parts": {"opening": opening, "transport": transport},
        "periods": periods,
        "safety": safety,
        "routes": routes,
    }


def safety_tables(fields: Mapping[str, Any]) -> list[Table]:
    """Each scenario's cost, shortfalls and risk."""
    keys = "cost", "hub_shortfall", "link_shortfall", "risk"
    rows = [[s + 1, *(case[key] for key in keys)] for s, case in enumerate(fields.get("safety", ()))]
    note = f"The {SHOWN} riskiest of {len(rows):,} scenarios." if len(rows) > SHOWN else ""
    rows = sorted(sorted(rows, key=lambda row: -row[-1])[:SHOWN])
    return [Table("Safety", ["scenario", *(key.replace("_", " ") for key in keys)], rows, note)] if rows else []


def details(answer: Answer) -> dict[str, Table]:
    """The expected flow on each route, and every scenario's shipments."""
    names = answer.instance.names
    periods = [traffic.routes(names) for traffic in _by_period(answer)]
    expected = [[*row, t + 1] for t, table in enumerate(periods) for row in table.rows]
    cases = [shipments_in(case).traffic(case.plan).routes(names) for case in answer.cases]
    every = [[s + 1, t + 1, *row] for s, table in enumerate(cases) for t, row in enumerate(table.rows)]
    return {
        "routes": Table("Routes", [*periods[0].columns, "period"], expected),
        "shipments": Table("Shipments", ["scenario", "period", *cases[0].columns], every),
    }


def _by_period(answer: Answer) -> list[Traffic]:
    """The expected traffic of each period."""
    cases = np.array([attrs.astuple(shipments_in(case).traffic(case.plan), recurse=False) for case in answer.cases])
    stops, amounts = cases[:, :4].astype(np.int64).T, cases[:, 4].T * [case.probability for case in answer.cases]
    periods = []
    for routes, amount in zip(stops, amounts, strict=True):
        origin, destination, first, second = routes
        periods.append(Traffic.mix([(1.0, Traffic(origin, destination, first, second, amount))], answer.instance.n))
    return periods
