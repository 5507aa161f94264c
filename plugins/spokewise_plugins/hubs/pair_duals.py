"""The dual of one pair's routing LP at fractional hubs z, for every pair of some origins.

The LP is min Σ c_e x_e with Σ x_e = 1 and Σ_{e ∋ k} x_e ≤ z_k, where e is a hub or a pair of hubs. Its dual gives the
cut λ − Σ u_k z_k, which is valid if u ≥ 0 and λ ≤ c_e + Σ_{k ∈ e} u_k for every e. The last steps below enforce
exactly that, so a cut is valid however the simplex method fared.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from spokewise import Clock, kernel, spread
from spokewise_plugins.hubs.legs import FAR, Legs, min_plus

LANES, MARGIN = 64, 2e-6
"""Hubs that are not in use are priced for this many destinations at once, in single precision. To cover its
round-off, they are priced for a λ that is higher by this share."""

Index: Any = np.uint64  # unsigned indices spare numba a test for negative ones
ONE, TAG = Index(1), 2**24 - 1


@attrs.frozen(eq=False)
class PairDuals:
    """By origin: the cut `constant − prices · z[hubs]`, and under tolls the flow that each hub in use collects."""

    hubs: np.ndarray
    constant: np.ndarray
    prices: np.ndarray
    collected: np.ndarray


def pair_duals(
    flow: np.ndarray,
    legs: Legs,
    z: np.ndarray,
    live: np.ndarray,
    most: float,
    tolls: np.ndarray | None = None,
    workers: int = 1,
    clock: Clock | None = None,
) -> PairDuals:
    """Cuts that hold where only `live` hubs open. A unit costs `most` if unserved, and `tolls` at its first hub."""
    used, n = z > 1e-9, len(flow)
    hubs, count = np.concatenate([np.flatnonzero(used), np.flatnonzero(live & ~used)]), int(used.sum())
    collect, transfer, distribute = legs.among(hubs)
    if tolls is not None:
        collect += tolls[hubs]
    leave, back = np.ascontiguousarray(distribute.T), np.ascontiguousarray(transfer.T)
    own = [np.ascontiguousarray(side) for side in (collect[:, :count], transfer[:count, :count], leave[:, :count])]
    reach = min_plus(own[0], own[1], FAR), min_plus(own[2], np.ascontiguousarray(own[1].T), FAR)
    unit = legs.dearest + (0 if most >= FAR else most) + (0 if tolls is None else tolls.max()) or 1.0
    rough = [np.minimum(side / unit, 1e9).astype(np.float32) for side in (collect, transfer, back, distribute)]
    found = PairDuals(hubs, np.zeros(n), np.zeros((n, len(hubs))), np.zeros((n, 0 if tolls is None else count)))
    arguments = flow, legs.order, *own, *reach, z[hubs[:count]], float(most), float(unit), *rough
    spread(_origins, n, *arguments, found.constant, found.prices, found.collected, workers=workers, clock=clock)
    return found


@kernel(fastmath=True)
def _origins(
    first: int,
    last: int,
    flow: np.ndarray,
    order: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    leave: np.ndarray,
    to_second: np.ndarray,
    from_first: np.ndarray,
    z: np.ndarray,
    most: float,
    unit: float,
    rough_collect: np.ndarray,
    rough_transfer: np.ndarray,
    rough_back: np.ndarray,
    rough_distribute: np.ndarray,
    constant: np.ndarray,
    prices: np.ndarray,
    collected: np.ndarray,
) -> None:
    """The hubs in use come first, and the exact arrays hold only those. The rough ones are in `unit`s."""
    n, h, s = len(flow), len(rough_transfer), len(z)
    size = s * s + s + 3
    basis, ends, cost = np.empty((3, s + 1), np.uint32), np.empty((5, size), np.uint32), np.empty(size)
    inverse, numbers, targets = np.empty((s + 2, s + 2)), np.zeros((5, s + 2)), np.empty(n, np.int64)
    lams, amounts, u = np.empty(LANES, np.float32), np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    room, rest, top = np.empty((h, LANES), np.float32), np.empty((h, LANES), np.float32), np.empty(h, np.float32)
    for i in range(first, last):
        count, largest = 0, 0.0
        for j in order:
            targets[count], largest = j, max(largest, flow[i, j])
            count += flow[i, j] > 0
        # Only costs change from one destination to the next, so each starts from the last one's basis. The hubs are
        # opened a trifle further, each differently: that picks the least prices, and keeps the method from cycling.
        for r in range(s + 2):
            for row in range(s + 1):
                inverse[r, row] = r == row
        for k in range(s):
            basis[0, k], basis[1, k], basis[2, k], numbers[1, k] = s, k, 0, z[k] + 1e-10 * (1 + k * 0.618034 % 1)
        basis[0, s], basis[1, s], basis[2, s], numbers[1, s] = s + 1, s + 1, 1, 1.0
        for start in range(0, count, LANES):
            lanes = min(LANES, count - start)
            for lane in range(lanes):
                j = targets[start + lane]
                lam = _pair(
                    i, j, collect, transfer, leave, to_second, from_first, z, most, basis, ends, cost, inverse, numbers
                )
                constant[i] += flow[i, j] * lam
                for k in range(s):
                    prices[i, k] += flow[i, j] * numbers[0, k]
                for row in range(s + 1 if collected.shape[1] else 0):
                    if basis[0, row] < s:
                        collected[i, basis[0, row]] += flow[i, j] * numbers[1, row]
                if h > s:
                    lams[lane], amounts[lane] = lam / unit * (1 + MARGIN), flow[i, j] / largest + 1e-30
                    for k in range(s):
                        rest[k, lane] = numbers[0, k] / unit
            if h > s:
                for lane in range(lanes, LANES):
                    lams[lane] = amounts[lane] = 0
                    for k in range(s):
                        rest[k, lane] = 0
                for k in range(h):
                    for lane in range(LANES):
                        room[k, lane] = rough_distribute[k, targets[start + min(lane, lanes - 1)]]
                _lift(
                    i,
                    s,
                    lams,
                    amounts,
                    largest * unit,
                    rough_collect,
                    rough_transfer,
                    rough_back,
                    room,
                    rest,
                    top,
                    u,
                    prices,
                )


@kernel(fastmath=True, _nrt=False)
def _pair(
    i: int,
    j: int,
    collect: np.ndarray,
    transfer: np.ndarray,
    leave: np.ndarray,
    to_second: np.ndarray,
    from_first: np.ndarray,
    z: np.ndarray,
    most: float,
    basis: np.ndarray,
    ends: np.ndarray,
    cost: np.ndarray,
    inverse: np.ndarray,
    numbers: np.ndarray,
) -> float:
    """List the routes that matter, price the basis, and go on from it. Return λ, and leave u in `numbers[0]`."""
    s, into, out, pick = Index(len(z)), collect[i], leave[j], ends[4]
    price, alone, basic, none = numbers[0], numbers[3], numbers[4], s + ONE
    for k in range(s):
        alone[k] = into[k] + transfer[k, k] + out[k]
    # Let one-hub routes cover one unit of z at the cost `once`, and two at `twice`. Then some such route has room, or
    # a two-hub route can be split into two of them, so λ is at most `twice` and at most 2 · `once` − the cheapest.
    once = twice = cheapest = FAR
    dearest = 0.0
    for k in range(s):
        dearest, cheapest = max(dearest, alone[k]), min(cheapest, to_second[i, k] + out[k])
        if alone[k] < twice:
            mass = 0.0
            for l in range(s):
                mass += z[l] if alone[l] <= alone[k] else 0.0
            once = min(once, alone[k]) if mass >= 1 - 1e-11 else once
            twice = alone[k] if mass >= 2 else twice
    once = dearest if once >= FAR and most >= FAR else once
    limit = min(most, min(twice, 2 * once - cheapest) + 1e-9 * dearest) if s else most
    ends[0, 0], ends[1, 0], cost[0], edges, seconds = none, none, limit, ONE, Index(0)
    for k in range(s):
        pick[seconds], ends[0, edges], ends[1, edges], cost[edges] = k, k, none, alone[k]
        seconds += Index(to_second[i, k] + out[k] < min(limit, alone[k]))
        edges += Index(alone[k] < limit)
    for k in range(s):
        start, worst = into[k], min(limit, alone[k])
        if start + from_first[j, k] < worst:
            for b in range(seconds):
                l = pick[b]
                route = start + transfer[k, l] + out[l]
                ends[0, edges], ends[1, edges], cost[edges] = k, l, route
                edges += Index((route < min(worst, alone[l])) & (k != l))
    for row in range(none):
        k, l = basis[0, row], basis[1, row]
        basic[row] = (
            0.0 if k == s else limit if k == none else alone[k] if l == none else into[k] + transfer[k, l] + out[l]
        )
    for r in range(none):
        total = 0.0
        if basis[2, r]:
            for row in range(none):
                total += basic[row] * inverse[r, row]
        price[r] = -total
    return _simplex(s, edges, ends, cost, basis, inverse, price, numbers[1], numbers[2])


@kernel(fastmath=True, _nrt=False)
def _simplex(
    s: int,
    edges: int,
    ends: np.ndarray,
    cost: np.ndarray,
    basis: np.ndarray,
    inverse: np.ndarray,
    price: np.ndarray,
    level: np.ndarray,
    step: np.ndarray,
) -> float:
    """The revised simplex method. Rows below s are the hubs, row s is Σ x = 1, and s + 1 stands for no hub.

    `basis[:2]` holds the hubs of each basic route, or s and the hub for a slack. `basis[2]` marks the rows without a
    basic slack. `inverse[r]` is column r of the basis's inverse, which is exact, as its entries are binary fractions.
    """
    none, rows, columns = s + ONE, ends[2], ends[3]
    for _ in range(50 + 20 * np.int64(s)):
        lowest = np.int64(0)
        for e in range(edges):  # with the route's number in the last bits, the least is found without a branch
            value = np.float64(cost[e] + price[ends[0, e]] + price[ends[1, e]] + price[s] + 1e-11 * cost[0])
            lowest = max(lowest, np.float64(-value).view(np.int64) & ~TAG | np.int64(e))
        least = -np.int64(lowest & ~TAG).view(np.float64)
        entering, slack = Index(lowest & TAG), none
        for r in range(s):
            slack, least = r if price[r] < min(least, -1e-11 * cost[0]) else slack, min(price[r], least)
        if slack < s:
            a, b, c, least = slack, none, none, price[slack]
        elif lowest > TAG:
            a, b, c = Index(ends[0, entering]), Index(ends[1, entering]), s
            least = cost[entering] + price[a] + price[b] + price[s]
        else:
            break
        moved = Index(0)
        for q in range(none):
            step[moved], rows[moved] = inverse[a, q] + inverse[b, q] + inverse[c, q], q
            moved += Index(abs(step[moved]) > 1e-9)
        chosen, ratio = moved, FAR
        for q in range(moved):
            reach = level[rows[q]] / step[q] if step[q] > 0 else FAR
            chosen, ratio = q if reach <= ratio else chosen, min(reach, ratio)
        if ratio >= FAR:
            break
        row, touched = rows[chosen], Index(0)
        for q in range(moved):
            level[rows[q]] -= ratio * step[q]
        for r in range(none):
            columns[touched] = r
            touched += Index(inverse[r, row] != 0)
        for t in range(touched):
            r = columns[t]
            factor = inverse[r, row] / step[chosen]
            price[r] -= least * factor
            for q in range(moved):
                inverse[r, rows[q]] -= factor * step[q]
            inverse[r, row] = factor
        if basis[0, row] == s:
            basis[2, basis[1, row]] = 1
        if slack < s:
            basis[2, slack], price[slack], a, b = 0, 0.0, s, slack
        basis[0, row], basis[1, row], level[row] = a, b, ratio
    lam = -price[s]
    for r in range(s):
        price[r] = max(price[r], 0.0)
    for e in range(edges):
        lam = min(lam, cost[e] + price[ends[0, e]] + price[ends[1, e]])
    return lam


@kernel(fastmath=True, _nrt=False)
def _lift(
    i: int,
    s: int,
    lam: np.ndarray,
    amount: np.ndarray,
    scale: float,
    collect: np.ndarray,
    transfer: np.ndarray,
    back: np.ndarray,
    room: np.ndarray,
    rest: np.ndarray,
    top: np.ndarray,
    u: np.ndarray,
    prices: np.ndarray,
) -> None:
    """Price the hubs from `s` on, for one destination in each lane.

    They cover their own routes and those with a hub in use, and then each pair of them splits what it lacks. `room`
    brings the last leg's cost and becomes λ less that. `rest` brings u for the hubs in use and becomes `room` less u.
    """
    h, zero, half, into = len(transfer), np.float32(0), np.float32(0.5), collect[i]
    for k in range(h):
        for lane in range(LANES):
            room[k, lane] = max(lam[lane] - room[k, lane], zero)
    for k in range(s):
        for lane in range(LANES):
            rest[k, lane] = room[k, lane] - rest[k, lane]
        top[k] = _highest(rest, k)
    for k in range(s, h):
        alone = into[k] + transfer[k, k]
        for lane in range(LANES):
            u[lane] = max(room[k, lane] - alone, zero)
        reach = _highest(room, k)
        for l in range(s):
            onward, inward = into[k] + transfer[k, l], into[l] + back[k, l]
            if onward < top[l]:
                for lane in range(LANES):
                    u[lane] = max(u[lane], rest[l, lane] - onward)
            if inward < min(reach, alone):
                for lane in range(LANES):
                    u[lane] = max(u[lane], room[k, lane] - inward - (room[l, lane] - rest[l, lane]))
        for lane in range(LANES):
            rest[k, lane] = room[k, lane] - u[lane]
        top[k] = min(_highest(rest, k), alone)
    for k in range(s, h):
        useful = 0
        for l in range(Index(s), Index(h)):
            useful += into[k] + transfer[k, l] < top[l]
        if useful:
            for lane in range(LANES):
                u[lane] = room[k, lane] - rest[k, lane]
            for l in range(s, h):
                route = into[k] + transfer[k, l]
                if route < top[l] and l != k:
                    for lane in range(LANES):
                        share = max(rest[l, lane] - u[lane] - route, zero) * half
                        rest[l, lane] -= share
                        u[lane] += share
            for lane in range(LANES):
                rest[k, lane] = room[k, lane] - u[lane]
    for k in range(s, h):
        total = zero
        for lane in range(LANES):
            total += amount[lane] * (room[k, lane] - rest[k, lane])
        prices[i, k] += scale * (1 + 4 * MARGIN) * total


@kernel(fastmath=True, _nrt=False)
def _highest(rows: np.ndarray, k: int) -> float:
    """The largest number in a row, if that is positive. Such floats compare as their bits do, which vectorises."""
    bits = np.int32(0)
    for lane in range(LANES):
        bits = np.int32(max(bits, np.float32(rows[k, lane]).view(np.int32)))
    return np.int32(bits).view(np.float32)  # type: ignore[return-value]
