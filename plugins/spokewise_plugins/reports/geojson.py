"""The network as GeoJSON."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import attrs

from spokewise import InputError, Report, Subject
from spokewise.files import replacing
from spokewise_plugins.reports._networks import Network, coordinates, networks_to_draw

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
            for network in networks
            for period in [{} if network.period is None else {"period": network.period}]
            for geometry, properties in _features(network, places, globe)
        ]
        with replacing(path) as draft:
            draft.write_text(json.dumps(content, allow_nan=False) + "\n", encoding="utf-8")


def _features(
    network: Network, places: Mapping[str, Point], globe: bool
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    for site, used in network.allocation.items():
        for rank, hub in enumerate(used, 1):
            if hub != site:
                yield _line(places[site], places[hub], globe), {"kind": "spoke", "from": site, "to": hub, "rank": rank}
    for kind, links in (("link", network.links), ("direct", network.direct)):
        for a, b, flow in links:
            yield _line(places[a], places[b], globe), {"kind": kind, "from": a, "to": b, "flow": flow}
    for site, place in places.items():
        own = {"kind": "hub" if site in network.hubs else "site", "name": site, "hub": network.main_hub(site)}
        figures = {name: values[site] for name, values in network.figures.items() if site in values}
        yield {"type": "Point", "coordinates": place}, own | figures


def _line(a: Point, b: Point, globe: bool) -> dict[str, Any]:
    """The short way from a to b, cut in two where it crosses the antimeridian, as RFC 7946 asks."""
    if not globe or abs(b[0] - a[0]) <= 180:
        return {"type": "LineString", "coordinates": [a, b]}
    edge = math.copysign(180, a[0])
    north = a[1] + (b[1] - a[1]) * (edge - a[0]) / (b[0] + 2 * edge - a[0] or 1)
    return {"type": "MultiLineString", "coordinates": [[a, (edge, north)], [(-edge, north), b]]}
