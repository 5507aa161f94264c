"""Capacities in the table of subsets: an entry starts as a lower bound, and is priced once a good design needs it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from spokewise import Clock
from spokewise_plugins.hubs.legs import FAR

if TYPE_CHECKING:
    from spokewise_plugins.decomposers.subsets import Outages


def raise_bounds(outages: Outages, table: np.ndarray, costs: Callable[[int, float], np.ndarray]) -> None:
    """Raise the entries of the sets whose hubs cannot hold all the flow.

    `costs(size, most)` gives the cost without capacities of each set of a size, if no unit costs more than `most`. With
    one price p on all capacity, the Lagrangian bound of a set is that cost at `most` = unserved − p, plus p times the
    flow that it cannot hold. The prices are those at which about so much flow is cheaper to leave unserved.
    """
    routing, held, start = outages.routing, np.zeros(1), 1
    assert routing.capacity is not None
    total = float(routing.flow.sum())
    capacity = np.minimum(routing.capacity[outages.nodes], total)
    for size in range(1, outages.count + 1):
        held = np.concatenate([held[: math.comb(top, size - 1)] + own for top, own in enumerate(capacity)])
        short, entries = total - held, table[start : (start := start + len(held))]
        if not (lacking := short > 1e-9 * total).any():
            return
        if routing.unserved is None:
            entries[lacking] = FAR
            continue
        units = routing.legs.cheapest(outages.nodes_of(size, int(entries.argmin())), routing.unserved).ravel()
        served = np.quantile(held[lacking], np.linspace(0, 1, 3)) / total
        levels = np.quantile(units, served, weights=routing.flow.ravel(), method="inverted_cdf")
        for most in np.unique(np.minimum(np.outer(levels, [1.0, 1.2]), routing.unserved)):
            np.maximum(entries, costs(size, most) + (routing.unserved - most) * short, out=entries)


def make_exact(outages: Outages, design: np.ndarray, table: np.ndarray, exact: np.ndarray, clock: Clock) -> bool:
    """Price the subsets of a design that its cost depends on, and say whether any was still a bound.

    `design` holds positions in `outages.nodes`. `exact` marks the entries of the table that are no longer bounds.
    """
    changed = False
    for hubs in _working_sets(outages, sorted(design.tolist())):
        if not exact[place := outages.place(hubs)]:
            clock.check()
            x = np.bincount(outages.nodes[list(hubs)], minlength=outages.routing.width).astype(float)
            price = outages.routing.price(x, {"cost": 1.0})
            assert price is not None
            table[place], exact[place], changed = min(price, FAR), True, True
    return changed


def _working_sets(outages: Outages, design: list[int]) -> Iterator[tuple[int, ...]]:
    if outages.independent:
        return itertools.chain.from_iterable(itertools.combinations(design, k + 1) for k in range(len(design)))
    return (tuple(itertools.compress(design, works)) for works in outages.uptime[:, outages.nodes[design]])
