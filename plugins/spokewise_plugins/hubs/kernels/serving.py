"""How much of its cost curve each class of demand takes, the worst case of its prices, and continuous knapsacks."""

from __future__ import annotations

import numpy as np

from spokewise import kernel


@kernel
def serve(
    start: np.ndarray,
    cost: np.ndarray,
    length: np.ndarray,
    ends: np.ndarray,
    demand: np.ndarray,
    price: np.ndarray,
    deviation: np.ndarray,
    threshold: float,
    volume: np.ndarray,
    load: np.ndarray,
) -> float:
    """Take every segment that pays. Fills in each item's `volume` and each hub's `load`, and returns the margin.

    If `deviation` is not empty, an item earns that much less a unit once deviation · volume exceeds `threshold`.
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
                if len(deviation) and deviation[m, k] * (volume[m, k] + amount) > threshold:
                    exposed = min(amount, volume[m, k] + amount - threshold / deviation[m, k])
                    if gain > deviation[m, k]:
                        margin -= exposed * deviation[m, k]
                    else:
                        amount -= exposed
                volume[m, k] += amount
                margin += amount * gain
                taken += amount
            load[ends[t, 0]] += taken
            load[ends[t, 1]] += taken
    return margin


@kernel(fastmath={"reassoc", "contract", "nsz"})
def serve_whole(
    cost: np.ndarray,
    ends: np.ndarray,
    demand: np.ndarray,
    price: np.ndarray,
    deviation: np.ndarray,
    threshold: float,
    volume: np.ndarray,
    load: np.ndarray,
) -> float:
    """`serve` where each pair has one segment for all its demand. The loops have no branches, so they vectorise."""
    margin, taken = 0.0, np.zeros(len(cost))
    for m in range(len(demand)):
        wanted, paid, sold = demand[m], price[m], volume[m]
        for k in range(len(cost)):
            sold[k] = wanted[k] if paid[k] > cost[k] else 0.0
        if len(deviation):
            drop = deviation[m]
            for k in range(len(cost)):
                exposed = sold[k] - threshold / drop[k] if drop[k] * sold[k] > threshold else 0.0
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
    deviation: np.ndarray,
    gamma: float,
    share: np.ndarray,
) -> float:
    """Bertsimas and Sim's θ: the harm above which a price falls, when each item is served as far as it then pays.

    If `share` is not empty, it gets the share of its `deviation` that each price loses. These sum to at most `gamma`.
    """
    classes, pairs = demand.shape
    harms, weight = np.empty(classes * start[pairs]), np.empty(classes * start[pairs])
    threshold, tied = np.inf, 0.0
    for stage in range(2 if len(share) else 1):
        count = 0
        for m in range(classes):
            for k in range(pairs):
                drop, reached, lost = deviation[m, k], 0.0, 0.0
                for t in range(start[k], start[k + 1] if drop > 0 else start[k]):
                    # The share that makes this segment worthless, less the share that makes the next one so.
                    part = min(max(price[m, k] - cost[t], 0.0), drop)
                    part -= min(max(price[m, k] - cost[t + 1], 0.0), drop) if t + 1 < start[k + 1] else 0.0
                    reached += length[t]
                    at = drop * demand[m, k] * reached
                    harms[count], weight[count] = at, part / drop
                    count += part > 0 and at > 0
                    if part > 0 and at >= threshold and at > 0:
                        lost += part / drop * (1.0 if at > threshold else tied)
                if stage:
                    share[m, k] = min(lost, 1.0)
        if not stage:
            threshold, tied = _overflow(harms, weight, count, gamma)
    return threshold


@kernel
def knapsacks(gain: np.ndarray, amount: np.ndarray, capacity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill each hub with the rows of the highest `gain[row, hub]`. Returns each one's marginal gain, and its total."""
    dual, total = np.empty(len(capacity)), np.empty(len(capacity))
    key, weight = np.empty(len(amount) + 1), np.empty(len(amount) + 1)
    for i in range(len(capacity)):
        count, wanted, worth = 0, 0.0, 0.0
        for k in range(len(amount)):
            key[count], weight[count] = gain[k, i], amount[k]
            count += gain[k, i] > 0
            wanted += amount[k] if gain[k, i] > 0 else 0.0
        dual[i] = _overflow(key, weight, count, capacity[i])[0] if wanted > capacity[i] else 0.0
        for k in range(count):
            worth += weight[k] * max(key[k] - dual[i], 0.0)
        total[i] = worth + dual[i] * capacity[i]
    return dual, total


@kernel
def _overflow(key: np.ndarray, weight: np.ndarray, count: int, capacity: float) -> tuple[float, float]:
    """Take the entries by falling key until `capacity` is full, without sorting them all. They are reordered.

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
        if above > capacity:
            high = split
        elif above + equal > capacity:
            return pivot, (capacity - above) / equal
        else:
            capacity, low = max(capacity - above - equal, 0.0), split
            for k in range(split, high):
                value, mass = key[k], weight[k]
                key[k], weight[k] = key[low], weight[low]
                key[low], weight[low] = value, mass
                low += value == pivot
            if low == high and high < count:  # round-off: the sum that overflowed fits when it is taken in parts
                return pivot, 1.0
    return 0.0, 0.0
