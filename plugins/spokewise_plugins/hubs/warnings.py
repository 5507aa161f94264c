"""Warnings about data and options under which the question of where to put hubs is empty."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spokewise import Instance, show


def empty_question(instance: Instance, factors: tuple[float, float, float], count: int | None) -> Iterator[str]:
    """`count` is the number of hubs, if that is fixed. Arrays of the wrong shape are left for the model to refuse."""
    collection, transfer, distribution = factors
    if transfer >= max(collection, distribution) and count != 1 and instance.n > 2:
        yield (
            f"There is no discount between hubs, as model.transfer is {transfer:g}, so bundling flow on their links "
            "saves nothing. Values from 0.2 to 0.8 of the other legs' factor are usual."
        )
    flow, distance, fixed = (instance.arrays.get(name) for name in ("flow", "distance", "fixed_cost"))
    pairs = (instance.n, instance.n)
    if flow is None or distance is None or fixed is None or flow.shape[-2:] != pairs or distance.shape != pairs:
        return
    with np.errstate(all="ignore"):
        direct = float((flow * np.where(np.isfinite(distance), distance, 0)).sum()) * min(collection, distribution)
    if not (0 < direct < np.inf and fixed.size and 0 < fixed.max() < np.inf):
        return
    units = "Check that they are in the same money and period as flow × distance"
    if fixed.max() < 1e-5 * direct / instance.n:
        outcome = "they play no part in the choice" if count else "nearly every site will be a hub"
        most = show(float(fixed.max()))
        yield f"The fixed costs are {most} at most, and transport about {show(direct)}, so {outcome}. {units}."
    elif fixed.min() > 1000 * direct:
        yield (
            f"The fixed costs are {show(float(fixed.min()))} at least, and transport about {show(direct)}, so "
            f"transport plays next to no part in the choice. {units}."
        )
