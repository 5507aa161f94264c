"""Travel and handling times, and the service that they give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    INF,
    Array,
    Table,
    option,
)
from spokewise_plugins.hubs.blocks.loads import (
    LATE,
    UNSERVED,
)
from spokewise_plugins.hubs.blocks.routes import LEFT_BEHIND
from spokewise_plugins.hubs.blocks.routing import WORST_TIME
from spokewise_plugins.hubs.blocks.timing import MARGIN, Timing
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network

SLOWEST = 5
"""How many of the slowest pairs a result lists."""


@attrs.frozen
class Time(HubFeature):
    """How long routes take. It adds the objective "worst_time", the longest time of a route that carries flow."""

    name: ClassVar[str] = "time"
    arrays: ClassVar[Mapping[str, Array]] = {
        "time": Array(2, "The travel time from each node to each node. Without it, distance."),
        "handling_time": Array(1, "Spent once at each distinct hub on a route."),
    }

    transfer_time: float | None = option(None, help="The factor on time between hubs. Without it, 1.", minimum=0)

    def apply(self, network: Network) -> None:
        instance = network.instance
        asked = self.transfer_time is not None or WORST_TIME in network.wanted
        if asked or any(name in instance for name in self.arrays):
            time = network.roads("time") if "time" in instance else network.nominal_distance
            handling = instance.array("handling_time", (network.n,), default=0.0)
            network.timing = Timing(time, handling, 1.0 if self.transfer_time is None else self.transfer_time)

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        for period in periods:
            if period.block.timing is not None:
                period.fields["service"] = _service(period)
        return {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        periods = [period for period in fields.get("periods") or [fields] if period.get("service")]
        if not periods:
            return []
        rows = [
            [period.get("label", "all"), None if share is None else 100 * share, late, mean, worst]
            for period in periods
            for share, late, mean, worst in [map(period["service"].get, _SHOWN)]
        ]
        table = _filled("Service", ["period", "on time %", "late flow", "mean time", "worst time"], rows)
        slowest = sorted(
            (pair for period in periods for pair in period["service"]["slowest"]), key=lambda p: -p["time"]
        )
        rows = [[pair[key] for key in ("from", "to", "time", "promise")] for pair in slowest[:SLOWEST]]
        return [table, _filled("Slowest pairs", ["from", "to", "time", "promise"], rows)]


def _filled(title: str, columns: list[str], rows: list[list[Any]]) -> Table:
    """A table without the columns that are empty, as those on promises are where there is none."""
    kept = [k for k in range(len(columns)) if not rows or any(row[k] is not None for row in rows)]
    return Table(title, [columns[k] for k in kept], [[row[k] for k in kept] for row in rows])


_SHOWN = "on_time_share", "late_flow", "mean_time", "worst_time"


def _service(period: Period) -> dict[str, Any]:
    """Shares and means are expectations over the scenarios, and the worst times are the worst of any."""
    n, names = len(period.names), period.names
    longest, promised, spent, served, share = np.full(n * n, -1.0), np.full(n * n, INF), 0.0, 0.0, 0.0
    for probability, block, routes, shares in period.scenarios():
        assert block.timing is not None
        amount = block.flow.take(routes.pair) * shares * (routes.first != LEFT_BEHIND)
        time, promise = block.timing.of(*routes.stops), block.timing.promise
        np.maximum.at(longest, routes.pair[amount > 0], time[amount > 0])
        spent, served = spent + probability * (amount @ time), served + probability * amount.sum()
        if (promise := block.timing.deadline if promise is None else promise) is not None:
            promised = np.minimum(promised, promise.ravel())
            kept = amount[time <= promise.take(routes.pair) * MARGIN].sum()
            share += probability * (kept / block.flow.sum() if block.flow.any() else 1.0)
    slowest = [
        {"from": names[pair // n], "to": names[pair % n], "time": longest[pair], "promise": promised[pair]}
        for pair in np.argsort(-longest, kind="stable")[: min(SLOWEST, np.count_nonzero(longest >= 0))]
    ]
    service = {"worst_time": max(longest.max(), 0.0), "mean_time": spent / (served or 1.0), "slowest": slowest}
    if np.isfinite(promised).any():
        service |= {"on_time_share": share, "late_flow": period.loads[LATE] + period.loads[UNSERVED]}
    return service
