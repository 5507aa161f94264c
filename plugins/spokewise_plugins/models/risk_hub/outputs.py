"""What a planner reads about leases: the hubs of each period, and each scenario's routes and safety."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import Table
from spokewise_plugins.hubs.blocks.shipments import Shipments
from spokewise_plugins.hubs.features.existing import Existing
from spokewise_plugins.hubs.labels import period_labels, periods_of
from spokewise_plugins.hubs.traffic import Traffic, network_tables

if TYPE_CHECKING:
    from spokewise import Answer, Case

SHOWN = 8
"""The most scenarios in the summary."""


def shipments_in(case: Case) -> Shipments:
    """The block of one scenario."""
    assert isinstance(case.block, Shipments)
    return case.block


def describe(answer: Answer, start: Existing) -> dict[str, Any]:
    """The shared keys of hub models, with `openings` and, for each scenario, `safety` and `routes`."""
    names, hubs = answer.instance.names, answer["hub"] > 0.5
    periods = [
        traffic.fields(names, np.flatnonzero(row)) for traffic, row in zip(_by_period(answer), hubs, strict=True)
    ]
    transport = answer.mean(lambda case: case.solution.outputs[case.block]["transport"])
    opening = answer.cases[0].problem.objectives["cost"].loss.flat.design.at(answer.x)
    opened = answer["opening"] > 0.5
    opened[0] &= ~start.today(answer.instance)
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
        "openings": [[names[k] for k in np.flatnonzero(row)] for row in opened],
        "parts": {"opening": opening, "transport": transport},
        "periods": periods,
        "safety": safety,
        "routes": routes,
        **({} if start.existing is None else start.changes(answer.instance, periods)),
        **period_labels(answer.instance, len(hubs)),
        **({"scenario_labels": labels} if (labels := _scenarios(answer)) != list(range(1, len(labels) + 1)) else {}),
    }


def tables(fields: Mapping[str, Any]) -> list[Table]:
    """The hubs of each period, the parts of the cost, and each scenario's cost, shortfalls and risk."""
    hubs = [[t, ", ".join(row)] for t, row in zip(periods_of(fields), fields.get("hubs") or (), strict=False)]
    made = [Table("Hubs", ["period", "hubs"], hubs)] * bool(hubs) + network_tables({"parts": fields.get("parts")})
    keys, cases = ("cost", "hub_shortfall", "link_shortfall", "risk"), fields.get("safety", ())
    labels = fields.get("scenario_labels") or range(1, len(cases) + 1)
    shown = sorted(sorted(range(len(cases)), key=lambda s: -cases[s]["risk"])[:SHOWN])
    rows = [[labels[s], *(cases[s][key] for key in keys)] for s in shown]
    note = f"The {SHOWN} riskiest of {len(cases):,} scenarios." if len(cases) > SHOWN else ""
    return made + [Table("Safety", ["scenario", *(key.replace("_", " ") for key in keys)], rows, note)] * bool(rows)


def details(answer: Answer) -> dict[str, Table]:
    """The expected flow on each route, and every scenario's shipments."""
    names = answer.instance.names
    periods = [traffic.routes(names) for traffic in _by_period(answer)]
    when, every = period_labels(answer.instance, len(periods)), []
    expected = [[*row, t] for t, table in zip(periods_of(when), periods, strict=False) for row in table.rows]
    cases = [shipments_in(case).traffic(case.plan).routes(names) for case in answer.cases]
    for scenario, table in zip(_scenarios(answer), cases, strict=True):
        every += [[scenario, t, *row] for t, row in zip(periods_of(when), table.rows, strict=False)]
    return {
        "routes": Table("Routes", [*periods[0].columns, "period"], expected),
        "shipments": Table("Shipments", ["scenario", "period", *cases[0].columns], every),
    }


def _scenarios(answer: Answer) -> list[str | int]:
    """What to call each case: by its scenarios' labels, or else by its position from 1."""
    instances = [case.instance for case in answer.cases]
    labelled = [any(one.scenarios[key][k].label for key, k in one.case) for one in instances]
    return [one.scenario if labelled[s] else s + 1 for s, one in enumerate(instances)]


def _by_period(answer: Answer) -> list[Traffic]:
    """The expected traffic of each period."""
    cases = np.array([attrs.astuple(shipments_in(case).traffic(case.plan), recurse=False) for case in answer.cases])
    stops, amounts = cases[:, :4].astype(np.int64).T, cases[:, 4].T * [case.probability for case in answer.cases]
    periods = []
    for routes, amount in zip(stops, amounts, strict=True):
        origin, destination, first, second = routes
        periods.append(Traffic.mix([(1.0, Traffic(origin, destination, first, second, amount))], answer.instance.n))
    return periods
