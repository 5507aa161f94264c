"""Lifting of the pairs' duals under multiple allocation, to the hubs that are not in use.

Given λ and u on the hubs in use, it raises u on the others until λ ≤ c_e + Σ_{k ∈ e} u_k for every route e.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spokewise import kernel

BATCH, MARGIN = 64, 2e-6
"""Hubs that are not in use are priced for this many destinations at once, in single precision. To cover its
round-off, they are priced for a λ that is higher by this share."""

RUN = 8
"""So many hubs that follow one another in the tour are passed over together, where no route to them matters."""

Index: Any = np.uint64  # unsigned indices spare numba a test for negative ones


class Times(NamedTuple):
    """The time of each leg, with `leave` by node and then hub, and what it costs to be late."""

    collect: np.ndarray
    transfer: np.ndarray
    leave: np.ndarray
    promise: np.ndarray
    deadline: np.ndarray
    late: float


@kernel(fastmath=True, _nrt=False)
def single(time: float) -> float:
    """A number in single precision."""
    return np.float32(max(min(time, 1e30), -1e30))  # type: ignore[return-value]


@kernel(fastmath={"nnan", "nsz"}, _nrt=False)
def _raised(old: float, new: float) -> float:
    """The larger one, within round-off. For `max` the compiler writes a masked store, which is slow on AMD."""
    return old + max(new - old, single(0.0))


@kernel(fastmath=True, _nrt=False)
def _spent(i: int, k: int, l: int, times: Times | None) -> float:
    """The time of a route up to its last leg."""
    if times is None:
        return single(0.0)
    return single(times.collect[i, k] + times.transfer[k, l])


@kernel(fastmath=True, _nrt=False)
def _delay(spent: float, l: int, slot: int, spare: np.ndarray, late: float, times: Times | None) -> float:
    """What its time adds to a route that ends over hub l, where `spare` holds the time left until each limit."""
    if times is None:
        return single(0.0)
    return single(1e9) if spent > spare[1, l, slot] else late if spent > spare[0, l, slot] else single(0.0)


@kernel(fastmath=True, _nrt=False)
def least_inward(into: np.ndarray, back: np.ndarray, inward: np.ndarray) -> None:
    """The least cost from an origin up to a last leg from each hub. Floats of at least 0 compare as their bits do."""
    for k in range(len(into)):
        bits = np.int32(2**31 - 1)
        for l in range(Index(len(into))):
            bits = np.int32(min(bits, np.float32(into[l] + back[k, l]).view(np.int32)))
        inward[k] = np.int32(bits).view(np.float32)


@kernel(fastmath=True, _nrt=False)
def _select(
    i: int,
    s: int,
    batch: np.ndarray,
    lam: np.ndarray,
    rough: tuple[np.ndarray, ...],
    inward: np.ndarray,
    top: np.ndarray,
    hubs: np.ndarray,
) -> int:
    """List in `hubs` those from `s` on that have a route below some λ, and return how many. No other needs a price.

    `top` brings the entries of the hubs in use, and the others' are left at 0.
    """
    into, transfer, nearest, leave = rough[0][i], rough[1], rough[3], rough[4]
    h, count = Index(len(transfer)), 0
    for k in range(Index(s), h):
        top[k] = single(0.0)
    for slot in range(BATCH):
        most, last = lam[slot], leave[batch[slot]]
        for k in range(Index(s), h):
            top[k] = _raised(top[k], most - last[k])
    _by_run(s, top, len(transfer), nearest.shape[1])
    for k in range(Index(s), h):
        useful = np.int32(top[k] > inward[k])
        for l in range(Index(s * (1 - useful))):
            useful = np.int32(useful | np.int32(into[k] + transfer[k, l] < top[l]))
        for run in range(Index(nearest.shape[1] * (1 - useful))):
            useful = np.int32(useful | np.int32(into[k] + nearest[k, run] < top[h + run]))
        hubs[count] = k
        count += int(useful)
    for k in range(Index(s), h):
        top[k] = single(0.0)
    return count


@kernel(fastmath=True, _nrt=False)
def _by_run(s: int, top: np.ndarray, h: int, runs: int) -> None:
    """Put the largest entry of each run of hubs after those of the hubs."""
    for run in range(runs):
        top[h + run] = single(0.0)
        for l in range(s + RUN * run, min(s + RUN * (run + 1), h)):
            top[h + run] = max(top[h + run], top[l])


@kernel(fastmath=True, _nrt=False)
def lift(
    i: int,
    s: int,
    lam: np.ndarray,
    amount: np.ndarray,
    scale: float,
    rough: tuple[np.ndarray, ...],
    among: tuple[np.ndarray, np.ndarray, np.ndarray],
    times: Times | None,
    unit: float,
    spare: np.ndarray,
    room: np.ndarray,
    rest: np.ndarray,
    top: np.ndarray,
    u: np.ndarray,
    prices: np.ndarray,
) -> None:
    """Price the hubs from `s` on, for one destination in each slot.

    They cover their own routes and those with a hub in use, and then each pair of them splits what it lacks. `room`
    becomes λ less the last leg's cost. `rest` brings u for the hubs in use and becomes `room` less u.
    `top` gets the largest `rest` of each hub, and then of each run of hubs, to which `nearest` has the least transfer.
    `among` holds each slot's destination, what `least_inward` gives, and space for a list of hubs.
    """
    into, transfer, back, nearest, leave = rough[0][i], rough[1], rough[2], rough[3], rough[4]
    (batch, inward, hubs), h, zero, half, late = among, len(transfer), single(0.0), single(0.5), single(0.0)
    if times is not None:
        late = single(times.late / unit)
    for k in range(s):
        for slot in range(BATCH):
            room[k, slot] = max(lam[slot] - leave[batch[slot], k], zero)
            rest[k, slot] = room[k, slot] - rest[k, slot]
        top[k] = _highest(rest, k)
    priced = hubs[: _select(i, s, batch, lam, rough, inward, top, hubs)]
    for k in priced:
        for slot in range(BATCH):
            room[k, slot] = max(lam[slot] - leave[batch[slot], k], zero)
        alone, spent, slowest = into[k] + transfer[k, k], _spent(i, k, k, times), zero
        for slot in range(BATCH):
            delay = _delay(spent, k, slot, spare, late, times)
            u[slot], slowest = max(room[k, slot] - alone - delay, zero), max(slowest, delay)
        alone, reach = alone + slowest, _highest(room, k)
        for l in range(s):
            onward, before = into[k] + transfer[k, l], into[l] + back[k, l]
            if onward < top[l]:
                spent = _spent(i, k, l, times)
                for slot in range(BATCH):
                    u[slot] = _raised(u[slot], rest[l, slot] - onward - _delay(spent, l, slot, spare, late, times))
            if before < min(reach, alone):
                spent = _spent(i, l, k, times)
                for slot in range(BATCH):
                    route = before + _delay(spent, k, slot, spare, late, times)
                    u[slot] = _raised(u[slot], room[k, slot] - route - (room[l, slot] - rest[l, slot]))
        for slot in range(BATCH):
            rest[k, slot] = room[k, slot] - u[slot]
        top[k] = min(_highest(rest, k), alone)
    _by_run(s, top, h, nearest.shape[1])
    for k in priced:
        lowest = np.int32(2**31 - 1)
        for slot in range(Index(len(u))):
            u[slot] = room[k, slot] - rest[k, slot]
            lowest = np.int32(min(lowest, np.float32(max(u[slot], zero)).view(np.int32)))
        paid, useful = into[k] + np.int32(lowest).view(np.float32), np.int32(0)
        for run in range(Index(nearest.shape[1])):
            useful = np.int32(useful | np.int32(paid + nearest[k, run] < top[Index(h) + run]))
        for run in range(Index(nearest.shape[1] * useful)):
            if paid + nearest[k, run] >= top[Index(h) + run]:
                continue
            for l in range(Index(s + RUN * np.int64(run)), Index(min(s + RUN * (np.int64(run) + 1), h))):
                if paid + transfer[k, l] < top[l] and l != Index(k):
                    route, spent = into[k] + transfer[k, l], _spent(i, k, l, times)
                    for slot in range(BATCH):
                        lacking = rest[l, slot] - u[slot] - route - _delay(spent, l, slot, spare, late, times)
                        share = max(lacking, zero) * half
                        rest[l, slot] -= share
                        u[slot] += share
        for slot in range(BATCH * useful):
            rest[k, slot] = room[k, slot] - u[slot]
    for k in priced:
        total = zero
        for slot in range(BATCH):
            total += amount[slot] * (room[k, slot] - rest[k, slot])
        prices[i, k] += scale * (1 + 4 * MARGIN) * total


@kernel(fastmath=True, _nrt=False)
def _highest(rows: np.ndarray, k: int) -> float:
    """The largest number in a row, if that is positive. Such floats compare as their bits do, which vectorises."""
    bits = np.int32(0)
    for slot in range(Index(rows.shape[1])):  # a constant length would be unrolled, and not vectorised
        bits = np.int32(max(bits, np.float32(rows[k, slot]).view(np.int32)))
    return np.int32(bits).view(np.float32)  # type: ignore[return-value]
