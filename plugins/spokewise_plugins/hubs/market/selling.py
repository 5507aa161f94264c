"""Which offers each class of demand takes, what an adversary does to its prices, and continuous knapsacks."""

from __future__ import annotations

import numpy as np

from spokewise import kernel


@kernel
def sell(
    start: np.ndarray,
    cost: np.ndarray,
    length: np.ndarray,
    ends: np.ndarray,
    demand: np.ndarray,
    price: np.ndarray,
    fall: np.ndarray,
    safe: float,
    volume: np.ndarray,
    load: np.ndarray,
) -> float:
    """Take every offer that pays. Fills in each item's `volume` and each hub's `load`, and returns the margin.

    If `fall` is not empty, an item earns that much less a unit once it has `safe` at stake.
    """
    margin, classes = 0.0, len(demand)
    for i in range(len(load)):
        load[i] = 0.0
    for k in range(demand.shape[1]):
        for m in range(classes):
            volume[m, k] = 0.0
        for t in range(start[k], start[k + 1]):
            taken = 0.0
            for m in range(classes):
                gain = price[m, k] - cost[t]
                amount = demand[m, k] * length[t] if gain > 0 else 0.0
                if len(fall) and fall[m, k] * (volume[m, k] + amount) > safe:
                    exposed = min(amount, volume[m, k] + amount - safe / fall[m, k])
                    if gain > fall[m, k]:
                        margin -= exposed * fall[m, k]
                    else:
                        amount -= exposed
                volume[m, k] += amount
                margin += amount * gain
                taken += amount
            load[ends[t, 0]] += taken
            load[ends[t, 1]] += taken
    return margin


@kernel(fastmath={"reassoc", "contract", "nsz"})
def sell_whole(
    cost: np.ndarray,
    ends: np.ndarray,
    demand: np.ndarray,
    price: np.ndarray,
    fall: np.ndarray,
    safe: float,
    volume: np.ndarray,
    load: np.ndarray,
) -> float:
    """`sell` where each pair has one offer for all its demand. These loops have no branches, and run in vector form."""
    margin, taken = 0.0, np.zeros(len(cost))
    for m in range(len(demand)):
        wanted, paid, sold = demand[m], price[m], volume[m]
        for k in range(len(cost)):
            sold[k] = wanted[k] if paid[k] > cost[k] else 0.0
        if len(fall):
            drop = fall[m]
            for k in range(len(cost)):
                exposed = sold[k] - safe / drop[k] if drop[k] * sold[k] > safe else 0.0
                pays = paid[k] - cost[k] > drop[k]
                margin -= exposed * drop[k] if pays else 0.0
                sold[k] -= 0.0 if pays else exposed
        for k in range(len(cost)):
            margin += sold[k] * (paid[k] - cost[k])
            taken[k] += sold[k]
    for i in range(len(load)):
        load[i] = 0.0
    for k in range(len(cost)):
        load[np.uint32(ends[k, 0])] += taken[k]
        load[np.uint32(ends[k, 1])] += taken[k]
    return margin


@kernel
def adversary(
    start: np.ndarray,
    cost: np.ndarray,
    length: np.ndarray,
    demand: np.ndarray,
    price: np.ndarray,
    fall: np.ndarray,
    gamma: float,
    share: np.ndarray,
) -> float:
    """The stake above which the adversary strikes, when the seller answers as well as it can.

    If `share` is not empty, it gets the share of its `fall` that each price loses. These sum to at most `gamma`.
    """
    classes, pairs = demand.shape
    stake, weight = np.empty(classes * start[pairs]), np.empty(classes * start[pairs])
    safe, tied = np.inf, 0.0
    for stage in range(2 if len(share) else 1):
        count = 0
        for m in range(classes):
            for k in range(pairs):
                drop, reached, lost = fall[m, k], 0.0, 0.0
                for t in range(start[k], start[k + 1] if drop > 0 else start[k]):
                    # The share that makes this offer worthless, less the share that makes the next one so.
                    part = min(max(price[m, k] - cost[t], 0.0), drop)
                    part -= min(max(price[m, k] - cost[t + 1], 0.0), drop) if t + 1 < start[k + 1] else 0.0
                    reached += length[t]
                    at = drop * demand[m, k] * reached
                    stake[count], weight[count] = at, part / drop
                    count += part > 0 and at > 0
                    if part > 0 and at >= safe and at > 0:
                        lost += part / drop * (1.0 if at > safe else tied)
                if stage:
                    share[m, k] = min(lost, 1.0)
        if not stage:
            safe, tied = _overflow(stake, weight, count, gamma)
    return safe


@kernel
def knapsacks(gain: np.ndarray, amount: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill each hub with the rows of the highest `gain[row, hub]`. Returns each one's marginal gain, and its total."""
    toll, total = np.empty(len(room)), np.empty(len(room))
    key, weight = np.empty(len(amount) + 1), np.empty(len(amount) + 1)
    for i in range(len(room)):
        count, wanted, worth = 0, 0.0, 0.0
        for k in range(len(amount)):
            key[count], weight[count] = gain[k, i], amount[k]
            count += gain[k, i] > 0
            wanted += amount[k] if gain[k, i] > 0 else 0.0
        toll[i] = _overflow(key, weight, count, room[i])[0] if wanted > room[i] else 0.0
        for k in range(count):
            worth += weight[k] * max(key[k] - toll[i], 0.0)
        total[i] = worth + toll[i] * room[i]
    return toll, total


@kernel
def _overflow(key: np.ndarray, weight: np.ndarray, count: int, room: float) -> tuple[float, float]:
    """Take the entries by falling key until `room` is full, without sorting them all. They are reordered.

    Returns the key that overflows, and the share that fits of the entries with that key. If all fit, these are 0.
    """
    low, high = 0, count
    while low < high:
        a, b, c = key[low], key[(low + high) // 2], key[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        split, above, equal = low, 0.0, 0.0
        for k in range(low, high):
            value, mass = key[k], weight[k]
            key[k], weight[k] = key[split], weight[split]
            key[split], weight[split] = value, mass
            split += value > pivot
            above += mass if value > pivot else 0.0
            equal += mass if value == pivot else 0.0
        if above > room:
            high = split
        elif above + equal > room:
            return pivot, (room - above) / equal
        else:
            room, low = max(room - above - equal, 0.0), split
            for k in range(split, high):
                value, mass = key[k], weight[k]
                key[k], weight[k] = key[low], weight[low]
                key[low], weight[low] = value, mass
                low += value == pivot
            if low == high and high < count:  # round-off: the sum that overflowed fits when it is taken in parts
                return pivot, 1.0
    return 0.0, 0.0
