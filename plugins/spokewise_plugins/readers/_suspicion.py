"""Warnings about data that can be solved, but is probably not what the user meant."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from spokewise import Instance
from spokewise_plugins.readers._geography import COORDINATES, great_circle

_MARKS = re.compile(r"9{3,}|10{4,}|32767|65535|2147483647|4294967295")
"""Numbers that programs write for "no route"."""


def suspicions(instance: Instance, measured: bool) -> Iterator[str]:
    """What looks wrong. Arrays of the wrong shape are left for the model to refuse.

    `measured` says that the distances were given, and do not come from the coordinates.
    """
    n, names = instance.n, instance.names

    def array(name: str, *shape: int, infinite: bool = False) -> np.ndarray | None:
        values = instance.arrays.get(name)
        if values is None or values.shape != shape or not n:
            return None
        return values if (~np.isnan(values) if infinite else np.isfinite(values)).all() else None

    distance, flow = array("distance", n, n, infinite=True), array("flow", n, n)
    if flow is not None and not flow.any():
        yield "Every flow is 0."
    elif flow is not None and (idle := int(np.count_nonzero(flow.sum(0) + flow.sum(1) == 0))) > max(n / 2, 10):
        yield (
            f"{idle:,} of the {n:,} sites have no flow, and count as places for a hub. "
            "If they come from a sites table, used_sites_only = true under [data] leaves them out."
        )
    if flow is not None:
        yield from _totals(names, flow)
    if distance is not None:
        yield from _free_links(names, distance)
    for name in ("distance", "time") if measured else ("time",):
        if (values := array(name, n, n, infinite=True)) is not None:
            yield from _no_route(names, name, values)
    latitude, longitude, x, y = (array(name, n) for name in COORDINATES)
    if latitude is not None and longitude is not None:
        yield from _misplaced(names, latitude, longitude, distance)
    elif x is not None and y is not None and distance is not None and not measured:
        yield from _degrees(x, y)


def _totals(names: tuple[str, ...], flow: np.ndarray) -> Iterator[str]:
    """A site such as "World" or "Outbound", whose flow with each other site is that of all the rest together."""
    for side, verb in ((flow, "receives from"), (flow.T, "sends to")):
        sums = side.sum(1)
        lines = np.flatnonzero(sums)
        for k in np.flatnonzero(side.sum(0) > 0.3 * sums.sum()):
            others = lines[lines != k]
            column = side[others, k]
            if len(np.unique(column)) > 2 and np.allclose(2 * column, sums[others], rtol=1e-3, atol=0):
                yield (
                    f'"{names[k]}" {verb} each site as much as all the others together. '
                    "It counts as a site; if it is a total, delete it."
                )
                return


def _free_links(names: tuple[str, ...], distance: np.ndarray) -> Iterator[str]:
    zero = (distance == 0) & ~np.eye(len(names), dtype=bool)
    if pairs := int(np.count_nonzero(zero | zero.T)) // 2:
        i, j = divmod(int(zero.argmax()), len(names))
        yield (
            f'The distance is 0 between {pairs:,} pair{"s" * (pairs > 1)} of different nodes, such as "{names[i]}" '
            f'and "{names[j]}". Routes may use these as free links; a 0 must not stand for "unknown".'
        )
    if (own := distance.diagonal() > 0).any():
        yield f'The distance from "{names[own.argmax()]}" to itself is not 0, so it pays to reach its own hub.'


def _no_route(names: tuple[str, ...], name: str, values: np.ndarray) -> Iterator[str]:
    """The largest value is suspect if it is 50 times any other, or 3 times and a number such as 9999."""
    finite = np.isfinite(values)
    top = values.max(initial=0, where=finite)
    far = finite & (values > top / 2.01)  # a path over two such links has twice the value
    rest, least = values.max(initial=0, where=finite & ~far), values.min(initial=top, where=far)
    if rest > 0 and least >= (3 if _MARKS.fullmatch(f"{least:.0f}") else 50) * rest:
        i, j = divmod(int((values == least).argmax()), len(names))
        yield (
            f'The {name} from "{names[i]}" to "{names[j]}" is {least:,.15g}, and {int(far.sum()):,} in all are that '
            f'large, where no other is above {rest:,.6g}. It counts as it stands; for "no route", write inf.'
        )


def _degrees(x: np.ndarray, y: np.ndarray) -> Iterator[str]:
    """Points on a plane usually start near 0, and seldom have fractions as well as the ranges of degrees."""
    if np.abs(x).max() > 1e6 and x.max() < 0 < y.min() and max(-x.min() / 2, y.max()) <= 90e6:
        yield "x and y look like millionths of a degree of longitude and latitude, and are taken as points on a plane."
        return
    fractional = len(x) > 2 and ((x % 1 != 0) & (y % 1 != 0)).mean() > 0.7
    away = any(v.min() < -5 or v.min() > max(5, 0.6 * np.ptp(v)) for v in (x, y))
    for east, north, headings in ((x, y, 'longitude = "x", latitude = "y"'), (y, x, 'latitude = "x", longitude = "y"')):
        if fractional and away and np.abs(east).max() <= 180 and np.abs(north).max() <= 90:
            yield (
                "x and y look like degrees of longitude and latitude, but are taken as points on a plane, which "
                f"distorts the distances. If they are degrees, set columns = {{{headings}}} under [data]."
            )
            return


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
    both = (measured > 0) & (given > 0) & np.isfinite(given)
    return float(np.std(np.log(measured[both]) - np.log(given[both]))) if both.any() else 0.0
