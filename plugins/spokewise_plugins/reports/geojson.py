"""The network as GeoJSON."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import attrs

from spokewise import InputError, Report, Subject
from spokewise.files import plain, replacing
from spokewise_plugins.reports._choices import Choice
from spokewise_plugins.reports._legs import Legs
from spokewise_plugins.reports._networks import Network, coordinates, networks_to_draw
from spokewise_plugins.reports._tables import lane_figures, spoke_figures

Point = tuple[float, float]


@attrs.frozen
class GeoJson(Report):
    """Sites as points, and spokes and links as lines, for a GIS. It needs coordinates."""

    name: ClassVar[str] = "geojson"
    suffixes: ClassVar[tuple[str, ...]] = (".geojson",)

    def write(self, subject: Subject, path: Path) -> None:
        networks, given = networks_to_draw(subject), coordinates(subject)
        if not given:
            raise InputError("needs the sites' latitude and longitude, or x and y, and the data has neither", path)
        content: dict[str, Any] = {"type": "FeatureCollection"}
        if globe := "latitude" in given:
            east = {site: math.remainder(angle, 360) for site, angle in given["longitude"].items()}
            places = {site: (east[site], north) for site, north in given["latitude"].items()}
        else:
            places = {site: (x, given["y"][site]) for site, x in given["x"].items()}
            content["note"] = "The coordinates are the data's x and y, and not longitude and latitude."
        content["features"] = [
            {"type": "Feature", "geometry": geometry, "properties": properties | period}
            for network, legs in zip(networks, Choice.of(subject).legs, strict=True)
            for period in [{} if network.period is None else {"period": network.period}]
            for geometry, properties in _features(network, legs, places, globe)
        ]
        with replacing(path) as draft:
            draft.write_text(json.dumps(plain(content), allow_nan=False) + "\n", encoding="utf-8")


def _features(
    network: Network, legs: Legs, places: Mapping[str, Point], globe: bool
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    for leg in (leg for leg in legs.spokes if leg.start != leg.end):
        ends, rank = {"from": leg.start, "to": leg.end}, network.allocation[leg.start].index(leg.end) + 1
        yield (
            _line(places[leg.start], places[leg.end], globe),
            {"kind": "spoke", **ends, "rank": rank, **spoke_figures(leg)},
        )
    for kind, some in (("link", legs.lanes), ("direct", legs.direct)):
        for leg in some:
            own = {"kind": kind, "from": leg.start, "to": leg.end, "flow": leg.flow}
            yield (
                _line(places[leg.start], places[leg.end], globe),
                own | lane_figures(leg, network if kind == "link" else None),
            )
    for site, place in places.items():
        point = {"kind": "hub" if site in network.hubs else "site", "name": site, "hub": network.main_hub(site)}
        figures = {name: values[site] for name, values in network.figures.items() if site in values}
        yield {"type": "Point", "coordinates": place}, point | figures


def _line(a: Point, b: Point, globe: bool) -> dict[str, Any]:
    """The short way from a to b, cut in two where it crosses the antimeridian, as RFC 7946 asks."""
    if not globe or abs(b[0] - a[0]) <= 180:
        return {"type": "LineString", "coordinates": [a, b]}
    edge = math.copysign(180, a[0])
    north = a[1] + (b[1] - a[1]) * (edge - a[0]) / (b[0] + 2 * edge - a[0] or 1)
    return {"type": "MultiLineString", "coordinates": [[a, (edge, north)], [(-edge, north), b]]}
