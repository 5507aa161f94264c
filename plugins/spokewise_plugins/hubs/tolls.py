"""The tolls that price the capacities of hubs out, for every block whose pairs are otherwise independent.

Under any tolls, the gain is at most that of the pairs on their own, paying the tolls, plus the tolls on the hubs' room.
That bound is convex in the tolls, and its least value is the LP's.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spokewise import Clock
from spokewise_plugins.hubs.market.bundle import SEARCHING, Bundle


def best_tolls(
    alone: Callable[[np.ndarray], tuple[float, np.ndarray]],
    room: np.ndarray,
    start: np.ndarray,
    floor: float,
    accuracy: float,
    steps: int,
    clock: Clock,
) -> np.ndarray:
    """The tolls with the least bound, to within `accuracy` or after so many steps. All flow is 1, and so is a price.

    `alone` gives the gain of the pairs under some tolls, and the load on each hub. No bound is below `floor`.

    >>> def alone(tolls):  # two customers, who would pay 3 and 1
    ...     margins = np.array([3.0, 1.0]) - tolls
    ...     return margins.clip(0).sum() / 2, np.array([(margins > 0).mean()])
    >>> best_tolls(alone, np.array([0.25]), np.zeros(1), 0.0, 1e-9, 50, Clock()).round(6).tolist()
    [3.0]
    """
    gain, load = alone(start)
    if not start.any() and (load <= room).all():
        return start
    base, radius = gain + start @ room, np.append(0.2, 0.2 * start + 0.01)  # base keeps the planes' numbers small
    bundle = Bundle(np.append(1.0, start), 1, radius, np.append(floor - base, 0 * room))
    for _ in range(steps):
        bundle.slope[0], bundle.slope[1:] = gain + bundle.point[1:] @ load - base, room - load
        if bundle.step(accuracy, False) != SEARCHING:
            break
        clock.check()
        gain, load = alone(bundle.point[1:])
    return bundle.centre[1:]
