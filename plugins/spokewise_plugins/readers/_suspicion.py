"""Warnings about data that can be solved, but is probably not what the user meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spokewise import Instance
from spokewise_plugins.readers._geography import great_circle


def suspicions(instance: Instance) -> Iterator[str]:
    """What looks wrong. Arrays of the wrong shape are left for the model to refuse."""
    n, names = instance.n, instance.names

    def array(name: str, *shape: int) -> np.ndarray | None:
        values = instance.arrays.get(name)
        return values if values is not None and values.shape == shape and np.isfinite(values).all() else None

    distance, flow = array("distance", n, n), array("flow", n, n)
    if flow is not None and not flow.any():
        yield "Every flow is 0."
    if distance is not None and n:
        zero = (distance == 0) & ~np.eye(n, dtype=bool)
        if pairs := int(np.count_nonzero(zero | zero.T)) // 2:
            i, j = divmod(int(zero.argmax()), n)
            yield (
                f'The distance is 0 between {pairs:,} pair{"s" * (pairs > 1)} of different nodes, such as "{names[i]}" '
                f'and "{names[j]}". Routes may use these as free links; a 0 must not stand for "unknown".'
            )
        if (own := distance.diagonal() > 0).any():
            yield f'The distance from "{names[own.argmax()]}" to itself is not 0, so it pays to reach its own hub.'
    latitude, longitude = array("latitude", n), array("longitude", n)
    if latitude is not None and longitude is not None and n:
        yield from _misplaced(names, latitude, longitude, distance)


def _misplaced(
    names: tuple[str, ...], latitude: np.ndarray, longitude: np.ndarray, distance: np.ndarray | None
) -> Iterator[str]:
    swapped = "Latitude and longitude may be swapped"
    if (nowhere := (latitude == 0) & (longitude == 0)).any():
        yield f'"{names[nowhere.argmax()]}" lies at latitude 0 and longitude 0, which often stands for "unknown".'
    polar = (latitude < -56) | (latitude > 71)
    if np.abs(latitude).max() > 90 or (polar.mean() > 0.5 and np.abs(longitude).max() <= 90):
        yield f"{swapped}: as given, sites lie in the polar regions or beyond."
        return
    if len(names) < 5:
        return
    if distance is not None and np.abs(longitude).max() <= 90:
        some = slice(None, None, -(-len(names) // 100))
        north, east, given = latitude[some], longitude[some], distance[some, some]
        if _misfit(great_circle(east, north), given) < 0.7 * _misfit(great_circle(north, east), given) - 1e-6:
            yield f"{swapped}: the distances fit the coordinates better that way round."
    middle = np.median(latitude), np.median(longitude)
    away, turned = (np.hypot(a - middle[0], b - middle[1]) for a, b in ((latitude, longitude), (longitude, latitude)))
    usual = np.quantile(away, 0.75, method="lower")
    if (strays := (away > 5 * usual) & (turned < 2 * usual)).any():
        yield f'{swapped} for "{names[strays.argmax()]}", which lies far from the other sites.'


def _misfit(measured: np.ndarray, given: np.ndarray) -> float:
    """How much the ratio of two sets of distances varies, whatever their units."""
    both = (measured > 0) & (given > 0)
    return float(np.std(np.log(measured[both]) - np.log(given[both]))) if both.any() else 0.0
