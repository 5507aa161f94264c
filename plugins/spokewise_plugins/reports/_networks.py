"""The shared keys of hub models, by period."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from spokewise import InputError

if TYPE_CHECKING:
    from spokewise import Subject

BY_HUB = ("throughput", "collected", "sent", "inflow", "capacity", "utilisation", "capacity_price", "size", "load")
COORDINATES = (("latitude", "longitude"), ("x", "y"))


@attrs.frozen(eq=False)
class Network:
    """One period of a design.

    Attributes:
        period: the period's label in the data, or else its number from 1. None if the model has no periods.
        allocation: for each node the hubs that it uses, the busiest first.
        links: (from, to, flow) between hubs.
        direct: the same for flow that goes non-stop, and passes no hub.
        figures: those of `BY_HUB` that the result has, each by hub.
        trucks: for each link that runs trucks, how many and the share of their capacity that is used.
        keys: the result's keys for this period.
    """

    period: int | str | None
    hubs: list[str]
    allocation: Mapping[str, list[str]]
    links: list[tuple[str, str, float]]
    direct: list[tuple[str, str, float]]
    figures: Mapping[str, Mapping[str, Any]]
    trucks: Mapping[tuple[str, str], tuple[float, float | None]] = attrs.field(factory=dict)
    keys: Mapping[str, Any] = attrs.field(factory=dict)

    @property
    def when(self) -> str:
        """The period as it stands in a sentence: "2031" or "period 2"."""
        return f"period {self.period}" if isinstance(self.period, int) else self.period or ""

    @property
    def carried(self) -> float:
        """The flow that is delivered. A unit passes one hub more than it has links between hubs."""
        through = sum(flow or 0.0 for flow in self.figures.get("throughput", {}).values())
        return through - sum(flow for *_, flow in self.links) + sum(flow for *_, flow in self.direct)

    def main_hub(self, site: str) -> str | None:
        """The hub that a site uses most. That of a hub is itself."""
        return site if site in self.hubs else next(iter(self.allocation.get(site, ())), None)

    def members(self) -> dict[str, list[str]]:
        """For each hub, the other sites whose main hub it is."""
        members: dict[str, list[str]] = {hub: [] for hub in self.hubs}
        for site, used in self.allocation.items():
            if used and site not in members:
                members[used[0]].append(site)
        return members

    def trunks(self, direct: bool = False) -> list[tuple[str, str, float]]:
        """The links with both directions summed, the lightest first."""
        flows: Counter[tuple[str, str]] = Counter()
        for a, b, flow in self.direct if direct else self.links:
            flows[min(a, b), max(a, b)] += flow  # type: ignore[assignment]
        return [(a, b, flow) for (a, b), flow in reversed(flows.most_common())]


def networks_in(fields: Mapping[str, Any], subject: Subject) -> list[Network]:
    """The network of each period. There is none if the keys hold no solution, or the model no hubs."""
    if (hubs := fields.get("hubs")) is None:
        return []
    if not (hubs and isinstance(hubs[0], list)):
        return [_network(None, fields)]
    periods = fields.get("periods") or [{"hubs": some} for some in hubs]
    numbers = range(1, len(periods) + 1)
    labels = (
        fields.get("period_labels") or numbers
        if subject.trouble
        else subject.study.instance.labels("period", len(periods))
    )
    shown: Sequence[int | str] = numbers if list(map(str, labels)) == list(map(str, numbers)) else labels
    return [_network(label, keys) for label, keys in zip(shown, periods, strict=True)]


def _network(period: int | str | None, keys: Mapping[str, Any]) -> Network:
    between, non_stop = keys.get("links", ()), [*keys.get("direct_links", ()), *keys.get("non_stop", ())]
    links, direct = ([(link["from"], link["to"], link["flow"]) for link in some] for some in (between, non_stop))
    trucks = {(link["from"], link["to"]): (link["trucks"], link.get("fill")) for link in between if "trucks" in link}
    figures = {name: keys[name] for name in BY_HUB if name in keys}
    return Network(period, keys["hubs"], keys.get("allocation", {}), links, direct, figures, trucks, keys)


def networks_to_draw(subject: Subject) -> list[Network]:
    """The subject's networks, for a report that shows nothing else."""
    if not (networks := networks_in(subject.fields, subject)):
        raise InputError("has no hubs to draw; write it as .html, .csv or .xlsx", subject.result.file)
    return networks


def coordinates(subject: Subject) -> dict[str, dict[str, float]]:
    """Latitude and longitude, or else x and y, each by site. It is empty if the data has neither."""
    instance = subject.study.instance
    for pair in COORDINATES:
        if all(name in instance for name in pair):
            arrays = {name: instance.array(name, (instance.n,), minimum=None).tolist() for name in pair}
            return {name: dict(zip(instance.names, values, strict=True)) for name, values in arrays.items()}
    return {}
