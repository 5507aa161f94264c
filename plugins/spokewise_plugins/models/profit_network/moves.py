"""Kernels that price and improve the links and allocation of a fixed set of hubs.

Hubs are numbered by their place in the set. Row i of `slots` lists the hubs that node i uses, and `floor` is what
each pair earns without the hubs.
"""

from __future__ import annotations

import numpy as np

from spokewise import kernel
from spokewise_plugins.hubs.legs import FAR, shorten


@kernel(fastmath=True)
def connect(transfer: np.ndarray, links: np.ndarray, between: np.ndarray) -> None:
    """Fill `between` with the least costs over the open links."""
    count = len(links)
    for k in range(count):
        for l in range(count):
            between[k, l] = 0.0 if k == l else transfer[k, l] if links[k, l] else FAR
    shorten(0, count, between)


@kernel(fastmath=True)
def _spread_out(node: int, access: np.ndarray, between: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    """Fill the node's column of `out` with the least cost from each hub to it."""
    for k in range(len(between)):
        least = FAR
        for l in slots[node]:
            least = min(least, between[k, l] + access[l, node])
        out[k, node] = least


@kernel(fastmath=True)
def _earned(
    node: int,
    flow: np.ndarray,
    revenue: np.ndarray,
    floor: np.ndarray,
    access: np.ndarray,
    out: np.ndarray,
    slots: np.ndarray,
    cost: np.ndarray,
) -> float:
    """What the pairs that start at a node earn. It leaves their unit costs in `cost`."""
    for j in range(len(cost)):
        cost[j] = FAR
    for k in slots[node]:
        first = access[k, node]
        for j in range(len(cost)):
            cost[j] = min(cost[j], first + out[k, j])
    total = 0.0
    for j in range(len(cost)):
        total += max(floor[node, j], flow[node, j] * (revenue[node, j] - cost[j]))
    return total


@kernel
def profit(
    flow: np.ndarray,
    revenue: np.ndarray,
    floor: np.ndarray,
    collect: np.ndarray,
    distribute: np.ndarray,
    transfer: np.ndarray,
    charge: np.ndarray,
    links: np.ndarray,
    slots: np.ndarray,
    cost: np.ndarray,
) -> float:
    """What the pairs earn less what the links cost. It leaves each pair's unit cost through the hubs in `cost`."""
    count, n = distribute.shape
    between, out, total = np.empty((count, count)), np.empty((count, n)), 0.0
    connect(transfer, links, between)
    for j in range(n):
        _spread_out(j, distribute, between, slots, out)
    for i in range(n):
        total += _earned(i, flow, revenue, floor, collect, out, slots, cost[i])
    for k in range(count):
        for l in range(count):
            total -= charge[k, l] if links[k, l] else 0.0
    return total


@kernel
def relink(
    flow: np.ndarray,
    revenue: np.ndarray,
    floor: np.ndarray,
    collect: np.ndarray,
    distribute: np.ndarray,
    transfer: np.ndarray,
    charge: np.ndarray,
    links: np.ndarray,
    slots: np.ndarray,
    cost: np.ndarray,
    order: np.ndarray,
) -> None:
    """Open or close each link in `order` (count · tail + head) where that gains. A free link is never closed."""
    best = profit(flow, revenue, floor, collect, distribute, transfer, charge, links, slots, cost)
    for link in order:
        k, l = link // len(links), link % len(links)
        if charge[k, l] > 0 or not links[k, l]:
            links[k, l] = not links[k, l]
            value = profit(flow, revenue, floor, collect, distribute, transfer, charge, links, slots, cost)
            if value > best:
                best = value
            else:
                links[k, l] = not links[k, l]


@kernel
def reallocate(
    outward: tuple[np.ndarray, np.ndarray, np.ndarray],
    inward: tuple[np.ndarray, np.ndarray, np.ndarray],
    collect: np.ndarray,
    distribute: np.ndarray,
    between: np.ndarray,
    back: np.ndarray,
    slots: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Give each slot of each node, after its first `kept`, the hub that earns most.

    `outward` is the flow, revenue and floor. `inward` is their transposes without the diagonal, and `back` is the
    transpose of `between`, so that what a node receives is priced like what it sends.
    """
    count, n = distribute.shape
    out, into, cost = np.empty((count, n)), np.empty((count, n)), np.empty(n)
    for j in range(n):
        _spread_out(j, distribute, between, slots, out)
        _spread_out(j, collect, back, slots, into)
    for i in range(n):
        for slot in range(kept[i], slots.shape[1]):
            start, best, chosen = slots[i, slot], -FAR, 0
            for step in range(count):
                slots[i, slot] = (start + step) % count
                _spread_out(i, distribute, between, slots, out)
                value = _earned(i, outward[0], outward[1], outward[2], collect, out, slots, cost)
                value += _earned(i, inward[0], inward[1], inward[2], distribute, into, slots, cost)
                if value > best:
                    best, chosen = value, slots[i, slot]
            slots[i, slot] = chosen
        _spread_out(i, distribute, between, slots, out)
        _spread_out(i, collect, back, slots, into)


@kernel
def thin(transfer: np.ndarray, charge: np.ndarray, demand: np.ndarray, links: np.ndarray) -> None:
    """Close each link whose `demand` can take a detour over one more hub for less than the link costs."""
    count = len(links)
    for k in range(count):
        for l in range(count):
            detour, via = FAR, -1
            for m in range(count):
                if links[k, m] and links[m, l] and transfer[k, m] + transfer[m, l] < detour:
                    detour, via = transfer[k, m] + transfer[m, l], m
            if links[k, l] and via >= 0 and demand[k, l] * (detour - transfer[k, l]) < charge[k, l]:
                links[k, l] = False
                demand[k, via] += demand[k, l]
                demand[via, l] += demand[k, l]
