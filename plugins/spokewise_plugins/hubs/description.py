"""What a planner reads about a routed network: expectations over the scenarios, if there are any."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spokewise import Table
from spokewise.registry import returned
from spokewise_plugins.hubs.blocks.loads import NON_STOP, Measure, by_leg
from spokewise_plugins.hubs.blocks.routes import LEFT_BEHIND
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.period import LEGS, Period
from spokewise_plugins.hubs.traffic import network_fields

if TYPE_CHECKING:
    from spokewise import Answer


def describe(answer: Answer, features: Sequence[HubFeature], discount: np.ndarray) -> dict[str, Any]:
    """The keys that all hub models share, and those of each feature. With periods, most stand in `periods`."""
    periods, whole = Period.all(answer), dict[str, Any]()
    for period in periods:
        names, block = period.names, period.block
        period.fields.update(network_fields(by_leg(period.loads)[:NON_STOP], names, period.hubs))
        if "allocation" in answer.problem.design.groups:
            period.fields["allocation"] = {
                n: [names[k]] for n, k in zip(names, period["allocation"].argmax(1), strict=True)
            }
        period.parts.update({name: period.totals[name] for name in (*LEGS[: 3 + block.non_stop], *block.surcharges)})
    for feature in features:
        whole |= returned(feature, "describe", feature.describe(periods), Mapping)
    parts = {"fixed_cost": answer.mean(lambda case: case.value("fixed_cost"))}
    parts |= {name: discount @ [period.parts[name] for period in periods] for name in periods[0].parts}
    if not periods[0].dated:
        return {"hubs": periods[0].fields["hubs"], "parts": parts, **periods[0].fields, **whole}
    labels = answer.instance.labels("period", len(periods))
    each = [{"label": label, **period.fields} for label, period in zip(labels, periods, strict=True)]
    return {"hubs": [period["hubs"] for period in each], "parts": parts, "periods": each, **whole}


def route_table(answer: Answer) -> Table:
    """Every route with its expected flow, and a unit's mean distance, time and cost on it. Non-stop has no hubs."""
    periods, rows = Period.all(answer), list[tuple[Any, ...]]()
    names, timed = np.array([*answer.instance.names, None, None], object), periods[0].block.timing is not None
    for period, label in zip(periods, answer.instance.labels("period", len(periods)), strict=True):
        keys, (flow, *sums) = _summed_routes(period)
        n = len(period.names)
        pair, first, second = np.unravel_index(keys, (n * n, n + 2, n + 2))
        stops = names[pair // n], names[pair % n], names[first - 2], names[second - 2]
        means = [(total / flow).tolist() for total in sums]
        rows += zip(*stops, flow.tolist(), *means, *[[label] * len(flow)] * period.dated, strict=True)
    columns = ["origin", "destination", "first hub", "second hub", "flow", "distance", *["time"] * timed, "cost"]
    return Table("Routes", columns + ["period"] * periods[0].dated, rows)


def _summed_routes(period: Period) -> tuple[np.ndarray, np.ndarray]:
    """Each route's key, and its expected flow and what that adds to the distance, any time, and the cost."""
    keys, sums = [], []
    for number, (probability, block, routes, share) in enumerate(period.scenarios(), 1):
        amount = probability * block.flow.take(routes.pair) * share * (routes.first != LEFT_BEHIND)
        routes, amount = routes[amount > 0], amount[amount > 0]
        times = [] if block.timing is None else [block.timing.of(*routes.stops)]
        length = block.units(Measure((1.0, 1.0, 1.0, 1.0)), routes)
        length -= np.where(
            (routes.first == routes.second) & (routes.first >= 0), block.distance.diagonal()[routes.first], 0
        )
        keys.append(routes.keys(block.n))
        sums.append(amount * [np.ones(len(routes)), length, *times, block.units(block.measures["cost"], routes)])
        if number % 32 == 0 or number == len(period.answer.cases):  # each merge sorts all the routes so far
            distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
            keys, sums = [distinct], [np.array([np.bincount(place, row, len(distinct)) for row in np.hstack(sums)])]
    return keys[0], sums[0]
