"""The duals of rows that couple otherwise independent pairs, such as the capacities of hubs.

For max {gain(x) : load(x) <= capacity}, the Lagrangian L(u) = max {gain(x) - u · load(x)} + u · capacity is an upper
bound at every u >= 0. It is convex in u, and its least value is the LP's.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spokewise import Clock
from spokewise_plugins.hubs.kernels.bundle import SEARCHING, Bundle


def capacity_duals(
    relaxed: Callable[[np.ndarray], tuple[float, np.ndarray]],
    capacity: np.ndarray,
    start: np.ndarray,
    floor: float,
    accuracy: float,
    steps: int,
    clock: Clock,
) -> np.ndarray:
    """The u that minimises L, to within `accuracy` or after so many steps. Scale all flow to 1, and a price to 1.

    `relaxed` gives the inner maximum at some u, and the load on each row there. L is nowhere below `floor`.

    >>> def relaxed(duals):  # two customers, who would pay 3 and 1
    ...     margins = np.array([3.0, 1.0]) - duals
    ...     return margins.clip(0).sum() / 2, np.array([(margins > 0).mean()])
    >>> capacity_duals(relaxed, np.array([0.25]), np.zeros(1), 0.0, 1e-9, 50, Clock()).round(6).tolist()
    [3.0]
    """
    gain, load = relaxed(start)
    if not start.any() and (load <= capacity).all():
        return start
    base, radius = gain + start @ capacity, np.append(0.2, 0.2 * start + 0.01)  # base keeps the planes' numbers small
    bundle = Bundle(np.append(1.0, start), 1, radius, np.append(floor - base, 0 * capacity))
    for _ in range(steps):
        bundle.slope[0], bundle.slope[1:] = gain + bundle.point[1:] @ load - base, capacity - load
        if bundle.step(accuracy, False) != SEARCHING:
            break
        clock.check()
        gain, load = relaxed(bundle.point[1:])
    return bundle.centre[1:]
