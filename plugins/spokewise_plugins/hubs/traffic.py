"""The result keys that all hub models share, which the summary, the report and the exports read.

- `hubs`: names, in one list for each period if there are several.
- `parts`: the objective's parts, by name.
- `throughput`: the flow through each hub.
- `allocation`: for each node the hubs that it uses, the busiest first.
- `links`: `{"from", "to", "flow"}` for each link between hubs that is used.
- `periods`: with several periods, a list of the four keys above but `parts`.

A model's `details` has "routes", a table that begins with the columns of `Traffic.routes`.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from spokewise import Table
from spokewise_plugins.hubs.legs import Legs


@attrs.frozen(eq=False)
class Traffic:
    """`amount[r]` goes from `origin[r]` through the hubs `first[r]` and `second[r]` to `destination[r]`."""

    origin: np.ndarray
    destination: np.ndarray
    first: np.ndarray
    second: np.ndarray
    amount: np.ndarray

    @classmethod
    def mix(cls, parts: Iterable[tuple[float, Traffic]], n: int) -> Traffic:
        """The weighted sum of several, with each route once."""
        keys: np.ndarray = np.empty(0, np.int64)
        amounts: np.ndarray = np.empty(0)
        for weight, part in parts:
            own = np.ravel_multi_index((part.origin, part.destination, part.first, part.second), (n,) * 4)
            keys, inverse = np.unique(np.concatenate([keys, own]), return_inverse=True)
            amounts = np.bincount(inverse, np.concatenate([amounts, weight * part.amount]), len(keys))
        origin, destination, first, second = np.unravel_index(keys, (n,) * 4)
        return cls(origin, destination, first, second, amounts)

    def cost(self, legs: Legs) -> float:
        """What the routes cost. Raises AuditError if one uses a leg that is not allowed."""
        return legs.total(self.leg_flows(legs.n))

    def leg_flows(self, n: int) -> np.ndarray:
        """The flow from each node to each node on the collection, the transfer and the distribution leg."""
        flows = [np.bincount(places, self.amount, n * n) for places in self._legs(n)]
        return np.array(flows, float).reshape(3, n, n)

    def _legs(self, n: int) -> Iterator[np.ndarray]:
        """Each leg's places in a flattened matrix of nodes."""
        for start, end in itertools.pairwise((self.origin, self.first, self.second, self.destination)):
            places = np.multiply(start, n, dtype=np.int64)
            places += end
            yield places

    def fields(self, names: Sequence[str], hubs: np.ndarray) -> dict[str, Any]:
        """The keys `hubs`, `throughput`, `allocation` and `links`, for the hubs at these positions."""
        return network_fields(self.leg_flows(len(names)), names, hubs)

    def routes(self, names: Sequence[str]) -> Table:
        """Every route with its flow."""
        stops = [np.array(names, object)[stop] for stop in (self.origin, self.destination, self.first, self.second)]
        rows = zip(*stops, self.amount.tolist(), strict=True)
        return Table("Routes", ["origin", "destination", "first hub", "second hub", "flow"], list(rows))


def network_fields(leg_flows: np.ndarray, names: Sequence[str], hubs: np.ndarray) -> dict[str, Any]:
    """`Traffic.fields` from `Traffic.leg_flows`, which can be summed over scenarios without joining their routes."""
    collected, moved, distributed = leg_flows
    links, used = moved * ~np.eye(len(names), dtype=bool), collected + distributed.T
    through, stops = collected.sum(0) + links.sum(0), np.flatnonzero(used.any(0))
    return {
        "hubs": [names[k] for k in hubs],
        "throughput": {names[k]: through[k] for k in hubs},
        "allocation": {
            name: [names[k] for k in stops[np.argsort(-row, kind="stable")[: np.count_nonzero(row)]]]
            for name, row in zip(names, used[:, stops], strict=True)
        },
        "links": [{"from": names[k], "to": names[l], "flow": links[k, l]} for k, l in np.argwhere(links > 0)],
    }


def network_tables(fields: Mapping[str, Any]) -> list[Table]:
    """The hubs and the objective's parts."""
    tables, hubs = [], fields.get("hubs")
    if hubs and isinstance(hubs[0], list):
        labels = fields.get("period_labels") or [period.get("label") for period in fields.get("periods", ())]
        when = labels if len(labels) == len(hubs) and all(labels) else range(1, len(hubs) + 1)
        rows = [[label, ", ".join(row)] for label, row in zip(when, hubs, strict=True)]
        tables.append(Table("Hubs", ["period", "hubs"], rows))
    elif hubs is not None:
        mains = [used[0] for used in fields.get("allocation", {}).values() if used]
        columns = {"throughput": fields.get("throughput"), "main hub of": mains and {h: mains.count(h) for h in hubs}}
        columns |= {
            name: fields.get(name) for name in ("size", "collected" if "collected" in fields else "load", "capacity")
        }
        shown = {name: values for name, values in columns.items() if values}
        rows = [[hub, *(values.get(hub) for values in shown.values())] for hub in hubs]
        tables.append(Table("Hubs", ["hub", *shown], rows, "" if hubs else "No hub is open."))
    if parts := fields.get("parts"):
        tables.append(Table("Parts", ["part", "amount"], [[k.replace("_", " "), v] for k, v in parts.items()]))
    return tables
