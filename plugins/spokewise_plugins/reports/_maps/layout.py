"""Where the sites stand on a sheet: by latitude and longitude, by x and y, or as their distances suggest."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np

from spokewise import Instance

WIDTH, MARGIN, EDGE = 1000, 45, 14
HEIGHTS = 380, 720
REMOTE = 0.06
"""The largest share of the sites that may lie beyond the sheet."""


@attrs.frozen(eq=False)
class Layout:
    """A sheet `WIDTH` wide, with y running down.

    Attributes:
        weights: each site's traffic, as a share of the busiest one's.
        caption: what the positions mean.
        arrows: for each site that is drawn at the edge and lies beyond it, the way there.
        coasts, borders: lines of points. Coasts are closed, and together enclose the land.
    """

    names: tuple[str, ...]
    places: np.ndarray
    weights: np.ndarray
    height: int
    caption: str
    arrows: dict[int, str]
    geographic: bool = False
    coasts: list[np.ndarray] = attrs.field(factory=list)
    borders: list[np.ndarray] = attrs.field(factory=list)

    @classmethod
    def of(cls, instance: Instance) -> Layout:
        """The best layout that the data allows."""
        n, geographic = instance.n, "latitude" in instance and "longitude" in instance
        if geographic:
            north, east = (instance.array(name, (n,), minimum=None) for name in ("latitude", "longitude"))
            points, caption = _mercator(np.stack([_gathered(east), north], 1)), "Coasts and borders: Natural Earth."
        elif "x" in instance and "y" in instance:
            points = np.stack([instance.array(name, (n,), minimum=None) for name in "xy"], 1)
            caption = "Sites stand at their x and y."
        elif (points := _from_distances(instance)) is not None:  # type: ignore[assignment]
            caption = "The data has no coordinates, so sites are placed to fit their distances. Up is not north."
        else:
            turns = 2 * np.pi * np.arange(n) / n
            points = np.stack([np.sin(turns), np.cos(turns)], 1)
            caption = "The data has no coordinates or distances, so sites stand in a circle."
        core = _core(points)
        scale, centre = _scale(core), (core.min(0) + core.max(0)) / 2
        height = max(HEIGHTS[0], round(scale * np.ptp(core[:, 1])) + 2 * MARGIN)
        size, factors = np.array([WIDTH, height]), scale * np.array([1, -1])
        origin = size / 2 - centre * factors
        land = [list(_land(name, origin, factors, size)) if geographic else [] for name in ("coasts", "borders")]
        offsets = (points - centre) * factors
        beyond = (np.abs(offsets) / (size / 2 - EDGE)).max(1)
        eighths = np.round(np.arctan2(offsets[:, 1], offsets[:, 0]) * 4 / np.pi).astype(int)
        arrows = {k: "→↘↓↙←↖↑↗"[eighths[k]] for k in np.flatnonzero(beyond > 1).tolist()}
        if arrows:
            listed = ", ".join([instance.names[k] for k in arrows][:8] + ["…"] * (len(arrows) > 8))
            caption = f"Drawn at the edge, but far beyond it: {listed}. {caption}"
        places = size / 2 + offsets / beyond.clip(1)[:, None]
        return cls(instance.names, places, _weights(instance), height, caption, arrows, geographic, *land)


def _scale(points: np.ndarray) -> float:
    """The largest scale at which the points fit on a sheet."""
    spans = np.ptp(points, axis=0)
    return float(((np.array([WIDTH, HEIGHTS[1]]) - 2 * MARGIN) / np.maximum(spans, 1e-3 * spans.max() or 1.0)).min())


def _core(points: np.ndarray) -> np.ndarray:
    """The points to frame: all, unless a few remote ones, such as Hawaii's in the US, would squeeze the rest."""
    ordered = points[np.linalg.norm(points - np.median(points, 0), axis=1).argsort(kind="stable")]
    cores = [ordered[: len(points) - count] for count in range(int(REMOTE * len(points)) + 1)]
    scales = np.array([_scale(core) for core in cores])
    return cores[(scales >= 0.9 * scales[-1]).argmax()] if scales[-1] > 1.6 * scales[0] else points


def _weights(instance: Instance) -> np.ndarray:
    n, flow = instance.n, instance.arrays.get("flow")
    if flow is None or flow.shape[-2:] != (n, n) or not flow.any():
        return np.full(n, 0.3)
    total = flow.reshape(-1, n, n).sum(0)
    traffic = total.sum(0) + total.sum(1)
    return traffic / traffic.max()


def _gathered(east: np.ndarray) -> np.ndarray:
    """Longitudes with the map's seam in the widest gap between them, so that a Pacific network stays in one piece."""
    east = (east + 180) % 360 - 180
    ordered = np.sort(east)
    west = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]
    return np.where(east < west, east + 360, east)


def _mercator(points: np.ndarray) -> np.ndarray:
    return np.stack([points[:, 0], np.degrees(np.arcsinh(np.tan(np.radians(points[:, 1].clip(-85, 85)))))], 1)


def _from_distances(instance: Instance) -> np.ndarray | None:
    """Classical scaling, with the longer axis across."""
    n, given = instance.n, instance.arrays.get("distance", instance.arrays.get("unit_cost"))
    if given is None or given.shape[-2:] != (n, n) or n < 3:
        return None
    distance = given.reshape(-1, n, n).mean(0)
    if not (longest := distance[np.isfinite(distance)].max(initial=0)):
        return None
    distance = np.fmin(distance / longest, 1)
    squares = ((distance + distance.T) / 2) ** 2 * ~np.eye(n, dtype=bool)
    products = (squares.mean(0) + squares.mean(1)[:, None] - squares - squares.mean()) / 2
    if n > 500:
        from scipy.sparse.linalg import eigsh

        values, vectors = eigsh(products, 2, which="LA", v0=np.cos(np.arange(n)))
    else:
        values, vectors = np.linalg.eigh(products)
    points = vectors[:, [-1, -2]] * np.sqrt(values[[-1, -2]].clip(0))
    return points * np.where((points**3).sum(0) > 0, -1, 1)


def _land(name: str, origin: np.ndarray, factors: np.ndarray, size: np.ndarray) -> Iterator[np.ndarray]:
    """The lines that reach the sheet. What lies beyond it is pressed onto a frame just outside."""
    with np.load(Path(__file__).with_name("land.npz")) as file:
        world, ends = _mercator(file[name].cumsum(1).T / 100), file[f"{name}_sizes"].cumsum()
    starts, low, high = np.append(0, ends[:-1]), np.array([-5, -5]), size + 5
    for turn in (-360, 0, 360):
        points = origin + (world + np.array([turn, 0])) * factors
        least, most = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
        for k in np.flatnonzero((least < high).all(1) & (most > low).all(1) & ((most - least).max(1) > 1.5)):
            line = (2 * points[starts[k] : ends[k]].clip(low, high)).round() / 2
            line = line[np.append(True, np.diff(line, axis=0).any(1))]
            straight = ((line[:-2] == line[1:-1]) & (line[1:-1] == line[2:])).any(1)
            if len(line) > 1:
                yield line[np.concatenate([[True], ~straight, [True]])]
