"""The designs that the page lets one choose among: the result or its points, the baseline and the alternatives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from spokewise import Subject
from spokewise_plugins.reports._maps.drawing import Drawing, Painter, colours_of
from spokewise_plugins.reports._networks import Network, networks_in
from spokewise_plugins.reports.html.charts import brief

MOST_DOTS = 30_000
"""The sites on all of a page's maps together. Beyond it, designs are left out evenly."""


@attrs.frozen
class Bar:
    """A row of a bar chart. `share` and `limit` are percentages of the full width."""

    name: str
    text: str
    share: float
    colour: str
    limit: float | None = None


@attrs.frozen(eq=False)
class View:
    """One period of a design. `load` says what the bars in `loads` measure."""

    network: Network
    colours: Mapping[str, str]
    drawing: Drawing | None
    load: str
    loads: list[Bar]


@attrs.frozen(eq=False)
class Shown:
    """A design. `sites` holds those that are hubs in some period."""

    key: str
    label: str
    views: list[View]
    parts: list[Bar]
    sites: list[str]


def designs_of(subject: Subject, painter: Painter | None) -> tuple[list[Shown], str, int]:
    """The designs, the key of the one to begin with, and how many are left out."""
    result = subject.result
    listed = {f"point-{k}": point for k, point in enumerate(result.get("front") or (), 1)}
    same = (key for key, point in listed.items() if point.get("objectives") == result.get("objectives"))
    first = f"point-{subject.point}" if subject.point else next(same, "design")
    listed = listed if first in listed else {"design": result, **listed}
    listed["baseline"] = result.get("baseline", {})
    others = enumerate(result.get("alternatives", ()), 1)
    listed |= {f"alternative-{k}": one for k, one in others if one.get("hubs") != result.get("hubs")}
    networks = {key: some for key, fields in listed.items() if (some := networks_in(fields))}
    if not networks:
        return [], first, 0
    keys = list(networks)
    first = first if first in networks else keys[0]
    dots = sum(max(len(one.allocation), 25) for one in networks[first])
    picked = np.linspace(0, len(keys) - 1, min(len(keys), MOST_DOTS // dots)).round().astype(int)
    kept = {first, "baseline", *(keys[k] for k in picked)}
    usual = _sites(networks[first])
    shown = []
    for key in filter(kept.__contains__, keys):
        views = [_view(network, usual, painter) for network in networks[key]]
        shown.append(Shown(key, _label(key, listed[key]), views, parts_of(listed[key]), _sites(networks[key])))
    return shown, first, len(keys) - len(shown)


def parts_of(fields: Mapping[str, Any]) -> list[Bar]:
    """The parts that are more than round-off."""
    parts = {name: value for name, value in fields.get("parts", {}).items() if value}
    most = max(map(abs, parts.values()), default=0)
    return [
        Bar(
            name.replace("_", " "), brief(value), 100 * abs(value) / most, "#1b8f62" if name == "revenue" else "#5b6f86"
        )
        for name, value in parts.items()
        if abs(value) > 1e-9 * most
    ]


def _sites(networks: list[Network]) -> list[str]:
    return list(dict.fromkeys(hub for network in networks for hub in network.hubs))


def _label(key: str, fields: Mapping[str, Any]) -> str:
    values = {"objective": fields["objective"]} | fields.get("objectives", {})
    if key.startswith("point") or (key == "baseline" and len(values) > 1):
        del values["objective"]
    figures = ", ".join(f"{name.replace('_', ' ')} {brief(value)}" for name, value in values.items())
    return f"{key.replace('-', ' ').capitalize()}: {figures}"


def _view(network: Network, usual: list[str], painter: Painter | None) -> View:
    colours, figures = colours_of(network.hubs, usual), network.figures
    limits = figures.get("capacity", {})
    load = next((name for name in ("collected", "sent") if limits and name in figures), "throughput")
    flows = {hub: flow or 0.0 for hub, flow in figures.get(load, {}).items()}
    most = max([*flows.values(), *filter(None, limits.values())], default=0) or 1
    bars = []
    for hub in sorted(flows, key=lambda hub: -flows[hub]):
        limit = limits.get(hub)
        text = brief(flows[hub]) + (f" ({100 * flows[hub] / limit:.0f}%)" if limit else "")
        bars.append(Bar(hub, text, 100 * flows[hub] / most, colours[hub], limit and 100 * limit / most))
    return View(network, colours, painter.draw(network, colours) if painter else None, load, bars)
