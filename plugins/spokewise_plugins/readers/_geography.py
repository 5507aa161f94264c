"""Distances from coordinates."""

from __future__ import annotations

import numpy as np

from spokewise import Instance

COORDINATES = ("latitude", "longitude", "x", "y")
EARTH_RADIUS = 6371.0088
"""The mean radius, in kilometres."""


def with_distances(instance: Instance) -> Instance:
    """Where there are coordinates but no distances, add them: in kilometres, or else in the units of x and y."""
    for pair in (COORDINATES[:2], COORDINATES[2:]):
        if "distance" not in instance and all(name in instance for name in pair):
            a, b = (instance.array(name, (instance.n,), minimum=None) for name in pair)
            return instance.replace(distance=straight(a, b) if "x" in pair else great_circle(a, b))
    return instance


def straight(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The Euclidean distance between each two points."""
    return np.hypot(x[:, None] - x, y[:, None] - y)


def great_circle(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """The kilometres between each two points, by the haversine formula."""
    north, east = np.radians(latitude)[:, None], np.radians(longitude)[:, None]
    rise, turn = (np.sin((angle - angle.T) / 2) ** 2 for angle in (north, east))
    share = rise + np.cos(north) * np.cos(north).T * turn
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(share.clip(0, 1)))
