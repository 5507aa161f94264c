"""Distances on the globe."""

from __future__ import annotations

import numpy as np

EARTH_RADIUS = 6371.0088
"""The mean radius, in kilometres."""


def great_circle(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """The kilometres between each two points, by the haversine formula."""
    north, east = np.radians(latitude)[..., None], np.radians(longitude)[..., None]
    rise, turn = (np.sin((angle - angle.swapaxes(-1, -2)) / 2) ** 2 for angle in (north, east))
    share = rise + np.cos(north) * np.cos(north).swapaxes(-1, -2) * turn
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(share.clip(0, 1)))
