"""Make land.npz from countries-50m.json of the npm package world-atlas: `python derive_land.py countries-50m.json`.

For "coasts" (closed rings) and "borders" (open lines), the file holds the number of points in each line, and the steps
from point to point in hundredths of a degree. A line that crosses the antimeridian goes on beyond 180.
"""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np


def _rings(geometry: dict[str, Any]) -> list[list[int]]:
    polygons = geometry["arcs"] if geometry["type"] == "MultiPolygon" else [geometry["arcs"]]
    return [ring for polygon in polygons for ring in polygon]


def derive(source: str, target: Path) -> None:
    """Convert a TopoJSON file. Antarctica is left out, as the maps are Mercator's."""
    topology = json.loads(Path(source).read_bytes())
    scale, shift = (topology["transform"][key] for key in ("scale", "translate"))
    arcs = [np.cumsum(arc, 0) * scale + shift for arc in topology["arcs"]]
    land, countries = (
        [ring for geometry in topology["objects"][name]["geometries"] for ring in _rings(geometry)]
        for name in ("land", "countries")
    )
    uses = Counter(max(k, ~k) for ring in countries for k in ring)
    coasts = [np.concatenate([arcs[k] if k >= 0 else arcs[~k][::-1] for k in ring]) for ring in land]
    arrays: dict[str, Any] = {}
    for name, lines in (("coasts", coasts), ("borders", [arcs[k] for k, count in uses.items() if count > 1])):
        kept = [np.unwrap(line, period=360, axis=0) for line in lines if line[:, 1].max() > -60]
        points = np.round(100 * np.concatenate(kept)).astype(np.int32)
        arrays |= {name: np.diff(points, axis=0, prepend=np.int32(0)).T.copy(), f"{name}_sizes": list(map(len, kept))}
    np.savez_compressed(target, **arrays)


if __name__ == "__main__":
    derive(sys.argv[1], Path(__file__).with_name("land.npz"))
