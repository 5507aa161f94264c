"""The dual of one pair's routing LP at fractional hubs z, for every pair of some origins.

The LP is min Σ c_e x_e with Σ x_e = 1 and Σ_{e ∋ k} x_e ≤ z_k, where e is a hub or a pair of hubs. Its dual gives the
cut λ − Σ u_k z_k, which is valid if u ≥ 0 and λ ≤ c_e + Σ_{k ∈ e} u_k for every e. The last steps below enforce
exactly that, so a cut is valid however the simplex method fared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise import Clock, kernel, spread
from spokewise_plugins.hubs.kernels.lifting import BATCH, MARGIN, RUN, Index, Times, least_inward, lift, single
from spokewise_plugins.hubs.kernels.timed_routes import surcharge
from spokewise_plugins.hubs.legs import FAR, Legs, min_plus

ONE, TAG = Index(1), 2**24 - 1


NO_LOADS, LANES_ONLY, WITH_LAST_LEGS = range(3)
"""Which loads to add up."""


class PairDuals(NamedTuple):
    """By origin: the cut `constant − prices · z[hubs]`, and any loads on the hubs in use that were asked for.

    Attributes:
        lanes, last: by first and second hub, and by destination and second hub.
        hubless: by destination, the flow that takes the fallback.
        late: the flow that is late through hubs.
    """

    hubs: np.ndarray
    constant: np.ndarray
    prices: np.ndarray
    lanes: np.ndarray
    last: np.ndarray
    hubless: np.ndarray
    late: np.ndarray


class Facilities(NamedTuple):
    """Hubs of which several may stand at one `site`. A unit pays the `charge` of its first, or with `both` of each."""

    site: np.ndarray
    charge: np.ndarray
    both: bool


def pair_duals(
    flow: np.ndarray,
    legs: Legs,
    order: np.ndarray,
    z: np.ndarray,
    live: np.ndarray,
    fallback: np.ndarray | float,
    timing: tuple[Legs, np.ndarray, np.ndarray, float] | None = None,
    loads: int = NO_LOADS,
    workers: int = 1,
    clock: Clock | None = None,
    facilities: Facilities | None = None,
) -> PairDuals:
    """Cuts that hold where only `live` hubs open. A unit costs `fallback` without hubs.

    `order` keeps nearby nodes together. `timing` holds the legs' times, the promises, the deadlines and the cost of
    being late. With `facilities`, z and `live` are over those and not over the nodes.
    """
    used, n = z > 1e-9, len(flow)
    tour = order if facilities is None else np.argsort(np.argsort(order)[facilities.site], kind="stable")
    hubs, s = np.concatenate([np.flatnonzero(used), tour[(live & ~used)[tour]]]), int(used.sum())
    sites, dearest = hubs if facilities is None else facilities.site[hubs], legs.dearest
    (collect, transfer, distribute), shift = legs.among(sites), 0.0
    if facilities is not None:
        collect += (charge := facilities.charge[hubs])
        transfer += facilities.both * (charge - np.diag(charge))
        dearest += 2 * charge.max(initial=0)
    for side in (collect, transfer, distribute) if legs.extra is not None else ():
        if (least := side.min(initial=0)) < 0:  # the kernels need costs of at least 0
            side -= least
            shift += least
    most = np.atleast_2d(np.subtract(fallback, shift))
    leave, back = np.ascontiguousarray(distribute.T), np.ascontiguousarray(transfer.T)
    own = [np.ascontiguousarray(side) for side in (collect[:, :s], transfer[:s, :s], leave[:, :s])]
    reach = min_plus(own[0], own[1], FAR), min_plus(own[2], np.ascontiguousarray(own[1].T), FAR)
    unit = dearest - shift + float(most.max(where=most < FAR, initial=0)) or 1.0
    rough = [np.minimum(side / unit, 1e9).astype(np.float32) for side in (collect, transfer, back, leave)]
    rough.append(np.minimum.reduceat(rough[1], np.arange(s, len(hubs), RUN), 1))
    times = None
    if timing is not None:
        start, across, end = timing[0].among(sites)
        times = Times(start, across, np.ascontiguousarray(end.T), timing[1], timing[2], float(timing[3]))
    some = n * (loads > NO_LOADS)
    tallies = np.zeros((some, s, s)), np.zeros((n * (loads == WITH_LAST_LEGS), n, s)), np.zeros((some, n)), np.zeros(n)
    found = PairDuals(hubs, shift * flow.sum(1) if shift else np.zeros(n), np.zeros((n, len(hubs))), *tallies)
    arguments = flow, order, *own, *reach, z[hubs[:s]], most, times, float(unit), *rough
    spread(_origins, n, *arguments, found, workers=workers, clock=clock)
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
    fallback: np.ndarray,
    times: Times | None,
    unit: float,
    rough_collect: np.ndarray,
    rough_transfer: np.ndarray,
    rough_back: np.ndarray,
    rough_leave: np.ndarray,
    nearest: np.ndarray,
    found: PairDuals,
) -> None:
    """The hubs in use come first, and the exact costs hold only those. The rough ones are in `unit`s."""
    n, h, s, constant, prices = len(flow), len(rough_transfer), len(z), found.constant, found.prices
    size, exact = s * s + s + 3, (collect, transfer, leave, to_second, from_first)
    basis, ends, cost = np.empty((3, s + 1), np.uint32), np.empty((5, size), np.uint32), np.empty(size)
    inverse, numbers, targets = np.empty((s + 2, s + 2)), np.zeros((5, s + 2)), np.empty(n, np.int64)
    lams, amounts, u = np.empty(BATCH, np.float32), np.empty(BATCH, np.float32), np.empty(BATCH, np.float32)
    room, rest, top = np.empty((h, BATCH), np.float32), np.empty((h, BATCH), np.float32), np.empty(2 * h, np.float32)
    rough = rough_collect, rough_transfer, rough_back, nearest, rough_leave
    spare, inward = np.empty((2, h, BATCH), np.float32), np.empty(h, np.float32)
    batch = np.empty(BATCH, np.uint32)
    among = batch, inward, np.empty(h, np.uint32)
    for i in range(first, last):
        count, largest = 0, 0.0
        for j in order:
            targets[count], largest = j, max(largest, flow[i, j])
            count += flow[i, j] > 0
        if h > s and count:
            least_inward(rough_collect[i], rough_back, inward)
        # Only costs change from one destination to the next, so each starts from the last one's basis. The hubs are
        # opened a trifle further, each differently: that picks the least prices, and keeps the method from cycling.
        for r in range(s + 2):
            for row in range(s + 1):
                inverse[r, row] = r == row
        for k in range(s):
            basis[0, k], basis[1, k], basis[2, k], numbers[1, k] = s, k, 0, z[k] + 1e-10 * (1 + k * 0.618034 % 1)
        basis[0, s], basis[1, s], basis[2, s], numbers[1, s] = s + 1, s + 1, 1, 1.0
        for done in range(0, count, BATCH):
            slots = min(BATCH, count - done)
            for slot in range(slots):
                j = targets[done + slot]
                most = fallback[i, j] if len(fallback) > 1 else fallback[0, 0]
                lam = _pair(i, j, exact, times, z, most, basis, ends, cost, inverse, numbers)
                constant[i] += flow[i, j] * lam
                for k in range(s):
                    prices[i, k] += flow[i, j] * numbers[0, k]
                if len(found.lanes):
                    _tally(i, j, flow[i, j], exact, times, cost[0], basis, numbers[1], found)
                if h > s:
                    lams[slot], amounts[slot] = lam / unit * (1 + MARGIN), flow[i, j] / largest + 1e-30
                    for k in range(s):
                        rest[k, slot] = numbers[0, k] / unit
            if h > s:
                for slot in range(BATCH):  # spare slots repeat the last destination, without flow
                    own = min(slot, slots - 1)
                    batch[slot], lams[slot], amounts[slot] = (
                        targets[done + own],
                        lams[own],
                        amounts[own] * (slot == own),
                    )
                    for k in range(s):
                        rest[k, slot] = rest[k, own]
                if times is not None:
                    for k in range(h):
                        for slot in range(BATCH):
                            j = np.int64(batch[slot])
                            spare[0, k, slot] = single(times.promise[i, j] * (1 + MARGIN) - times.leave[j, k])
                            spare[1, k, slot] = single(times.deadline[i, j] * (1 + MARGIN) - times.leave[j, k])
                lift(i, s, lams, amounts, largest * unit, rough, among, times, unit, spare, room, rest, top, u, prices)


@kernel(fastmath=True, _nrt=False)
def _route(i: int, j: int, k: int, l: int, exact: tuple[np.ndarray, ...], times: Times | None) -> float:
    """The cost of a route over hubs in use."""
    cost = exact[0][i, k] + exact[1][k, l] + exact[2][j, l]
    if times is not None:
        time = times.collect[i, k] + times.transfer[k, l] + times.leave[j, l]
        cost += surcharge(time, times.promise[i, j], times.deadline[i, j], times.late)
    return cost


@kernel(fastmath=True, _nrt=False)
def _tally(
    i: int,
    j: int,
    amount: float,
    exact: tuple[np.ndarray, ...],
    times: Times | None,
    limit: float,
    basis: np.ndarray,
    level: np.ndarray,
    found: PairDuals,
) -> None:
    """Add up the loads of a pair's basis. A route that costs the `limit` or more stands for the fallback."""
    s = len(exact[1])
    for row in range(s + 1):
        k, l = int(basis[0, row]), int(basis[1, row])
        if k != s and level[row] > 0:
            carried, l = amount * level[row], k if l > s else l
            if k > s or _route(i, j, k, l, exact, times) > limit:
                found.hubless[i, j] += carried
                continue
            found.lanes[i, k, l] += carried
            if len(found.last):
                found.last[i, j, l] += carried
            if times is not None:  # noqa: SIM102 (numba prunes only a lone test for None)
                if times.collect[i, k] + times.transfer[k, l] + times.leave[j, l] > times.promise[i, j]:
                    found.late[i] += carried


@kernel(fastmath=True, _nrt=False)
def _pair(
    i: int,
    j: int,
    exact: tuple[np.ndarray, ...],
    times: Times | None,
    z: np.ndarray,
    most: float,
    basis: np.ndarray,
    ends: np.ndarray,
    cost: np.ndarray,
    inverse: np.ndarray,
    numbers: np.ndarray,
) -> float:
    """List the routes that matter, price the basis, and go on from it. Return λ, and leave u in `numbers[0]`."""
    s, into, out, to_second, from_first, pick = Index(len(z)), exact[0][i], exact[2][j], exact[3], exact[4], ends[4]
    price, alone, basic, none = numbers[0], numbers[3], numbers[4], s + ONE
    for k in range(s):
        alone[k] = _route(i, j, k, k, exact, times)
    # Let one-hub routes cover one unit of z at the cost `once`, and two at `twice`. Then some such route has room, or
    # a two-hub route can be split into two of them, so λ is at most `twice` and at most 2 · `once` − the cheapest.
    once = twice = cheapest = FAR
    dearest = 0.0
    for k in range(s):
        dearest = max(dearest, alone[k] if alone[k] < FAR else 0.0)
        cheapest = min(cheapest, to_second[i, k] + out[k])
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
                route = _route(i, j, k, l, exact, times)
                ends[0, edges], ends[1, edges], cost[edges] = k, l, route
                edges += Index((route < min(worst, alone[l])) & (k != l))
    for row in range(none):
        k, l = basis[0, row], basis[1, row]
        route = limit if k >= s else _route(i, j, k, k if l == none else l, exact, times)
        basic[row] = 0.0 if k == s else min(route, limit)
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
            value = np.float64(cost[e] + price[ends[0, e]] + price[ends[1, e]] + price[s] + 1e-11 * abs(cost[0]))
            lowest = max(lowest, np.float64(-value).view(np.int64) & ~TAG | np.int64(e))
        least = -np.int64(lowest & ~TAG).view(np.float64)
        entering, slack = Index(lowest & TAG), none
        for r in range(s):
            slack, least = r if price[r] < min(least, -1e-11 * abs(cost[0])) else slack, min(price[r], least)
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
