"""The dual of one pair's routing LP at fractional hubs z, for every pair of some origins.

The LP is min Σ c_e x_e with Σ x_e = 1 and Σ_{e ∋ k} x_e ≤ z_k, where e is a hub or a pair of hubs. Its dual gives the
cut λ − Σ u_k z_k, which is valid if u ≥ 0 and λ ≤ c_e + Σ_{k ∈ e} u_k for every e. The last steps below enforce
exactly that, so a cut is valid however the simplex method fared.
"""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import Clock, kernel, spread
from spokewise_plugins.hubs.legs import FAR, Legs, min_plus


@attrs.frozen(eq=False)
class PairDuals:
    """By origin: the cut `constant − prices · z[hubs]`, and the flow that the LP's solution collects at each hub."""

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
    """Cuts that hold where only `live` hubs open. A unit costs `most` if unserved, and pays `tolls` at its first hub."""
    used, n = z > 1e-9, len(flow)
    hubs, count = np.concatenate([np.flatnonzero(used), np.flatnonzero(live & ~used)]), int(used.sum())
    collect, transfer, distribute = legs.among(hubs)
    if tolls is not None:
        collect += tolls[hubs]
    leave, back = np.ascontiguousarray(distribute.T), np.ascontiguousarray(transfer.T)
    reach = min_plus(collect, transfer, FAR), min_plus(leave, back, FAR)
    found = PairDuals(hubs, np.zeros(n), np.zeros((n, len(hubs))), np.zeros((n, count)))
    arguments = flow, collect, transfer, back, leave, *reach, z[hubs[:count]], float(most)
    spread(_origins, n, *arguments, found.constant, found.prices, found.collected, workers=workers, clock=clock)
    return found


@kernel(fastmath=True)
def _origins(
    first: int,
    last: int,
    flow: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    back: np.ndarray,
    leave: np.ndarray,
    to_second: np.ndarray,
    from_first: np.ndarray,
    z: np.ndarray,
    most: float,
    constant: np.ndarray,
    prices: np.ndarray,
    collected: np.ndarray,
) -> None:
    """The hubs in use come first. `to_second[i, l]` and `from_first[j, k]` are the cheapest ways to and from a hub."""
    h, s = len(transfer), len(z)
    own, alone, u, work = np.empty(h), np.empty(s), np.empty(h), np.empty(h)
    for k in range(h):
        own[k] = transfer[k, k]
    size = s * s + s + 2
    pick, basis, ends, cost = (
        np.empty(s, np.int64),
        np.empty(s + 1, np.int64),
        np.empty((2, size), np.uint32),
        np.empty(size),
    )
    inverse, level, price, step = np.empty((s + 2, s + 1)), np.empty(s + 1), np.empty(s + 2), np.empty(s + 1)
    for i in range(first, last):
        into, reach, total = collect[i], to_second[i], prices[i]
        for j in range(len(flow)):
            amount, out, onward = flow[i, j], leave[j], from_first[j]
            if amount == 0:
                continue
            for k in range(s):
                work[k] = alone[k] = into[k] + own[k] + out[k]
            limit, mass = most, 0.0  # λ is at most the cost at which one-hub routes cover the unit
            for _ in range(s):
                k = 0
                for l in range(s):
                    k = l if work[l] < work[k] else k
                mass, work[k] = mass + z[k], FAR
                if mass >= 1 - 1e-9 or (most >= FAR and _ == s - 1):
                    limit = min(most, alone[k])
                    break
            m = 0
            for k in range(s):
                if min(reach[k] + out[k], into[k] + onward[k]) < limit:
                    pick[m], level[m] = k, z[k]
                    m += 1
            edges = 0
            for a in range(m):
                k = pick[a]
                if alone[k] < limit:
                    ends[0, edges], ends[1, edges], cost[edges] = a, m + 1, alone[k]
                    edges += 1
                worst = min(limit, alone[k])
                if into[k] + onward[k] < worst:
                    for b in range(m):
                        l = pick[b]
                        ends[0, edges], ends[1, edges], cost[edges] = a, b, into[k] + transfer[k, l] + out[l]
                        edges += cost[edges] < min(
                            worst, alone[l], into[l] + back[k, l] + out[k] + (a < b) * 1e-12 * limit
                        )
            lam = _simplex(m, edges, ends, cost, limit, basis, inverse, level, price, step)
            for k in range(s):
                u[k] = 0.0
            for a in range(m):
                u[pick[a]] = price[a]
            for row in range(m + 1):
                if 0 <= basis[row] < edges:
                    collected[i, pick[ends[0, basis[row]]]] += amount * level[row]
            if h > s:
                _lift(lam, s, u, into, out, own, transfer, back, reach, onward, work)
            constant[i] += amount * lam
            for k in range(h):
                total[k] += amount * u[k]


@kernel(fastmath=True, inline="always")
def _simplex(
    m: int,
    edges: int,
    ends: np.ndarray,
    cost: np.ndarray,
    limit: float,
    basis: np.ndarray,
    inverse: np.ndarray,
    level: np.ndarray,
    price: np.ndarray,
    step: np.ndarray,
) -> float:
    """Return λ and leave u in `price`. Rows 0 to m − 1 are the hubs, row m is Σ x = 1, and m + 1 stands for no hub.

    `inverse[r]` is column r of the basis's inverse. A basic variable is an edge, the route of cost `limit`, or −1.
    """
    none = m + 1
    for r in range(m + 2):
        price[r] = 0.0
        for q in range(m + 1):
            inverse[r, q] = 1.0 if r == q else 0.0
    for r in range(m):
        basis[r] = -1
    ends[0, edges], ends[1, edges], cost[edges] = none, none, limit
    basis[m], level[m], price[m], small = edges, 1.0, -limit, 1e-11 * limit
    for pivot in range(50 + 20 * m):
        entering, least, early = -1, FAR, pivot > 10 + 5 * m  # Bland's rule, in case of cycling
        for e in range(edges + 1):
            value = cost[e] + price[ends[0, e]] + price[ends[1, e]]
            if value < least:
                entering, least = e, value
                if early and value + price[m] < -small:
                    break
        least, slack = least + price[m], -1
        for r in range(m):
            if price[r] < least and not (early and least < -small):
                slack, least = r, price[r]
        if least >= -small:
            break
        a, b, c = (slack, none, none) if slack >= 0 else (np.int64(ends[0, entering]), np.int64(ends[1, entering]), m)
        row, ratio = -1, FAR
        for q in range(m, -1, -1):
            step[q] = inverse[a, q] + inverse[b, q] + inverse[c, q]
            if step[q] > 1e-9 and level[q] < (ratio - 1e-12) * step[q]:
                row, ratio = q, level[q] / step[q]
        if row < 0:
            break
        scale = 1 / step[row]
        for r in range(m + 1):
            level[r] -= ratio * step[r]
            if inverse[r, row] != 0:
                factor = inverse[r, row] * scale
                price[r] -= least * factor
                for q in range(m + 1):
                    inverse[r, q] -= factor * step[q]
                inverse[r, row] = factor
        basis[row], level[row] = -1 if slack >= 0 else entering, ratio
    lam = -price[m]
    for r in range(m):
        price[r] = max(price[r], 0.0)
    for e in range(edges + 1):
        lam = min(lam, cost[e] + price[ends[0, e]] + price[ends[1, e]])
    return lam


@kernel(fastmath=True, inline="always")
def _lift(
    lam: float,
    s: int,
    prices: np.ndarray,
    into: np.ndarray,
    out: np.ndarray,
    own: np.ndarray,
    transfer: np.ndarray,
    back: np.ndarray,
    reach: np.ndarray,
    onward: np.ndarray,
    work: np.ndarray,
) -> None:
    """Price the hubs from `s` on: cover their own routes and those with a hub in use, then split what pairs lack."""
    h, start = np.uint64(len(prices)), np.uint64(s)
    for k in range(start, h):
        prices[k] = max(0.0, lam - into[k] - own[k] - out[k])
    for l in range(s):
        rest = lam - prices[l] - out[l]
        if reach[l] < rest:
            for k in range(start, h):
                prices[k] = max(prices[k], rest - into[k] - back[l, k])
        rest = lam - prices[l] - into[l]
        if onward[l] < rest:
            for k in range(start, h):
                prices[k] = max(prices[k], rest - out[k] - transfer[l, k])
    for l in range(start, h):
        rest = lam - prices[l] - out[l]
        if reach[l] < rest:
            lacking = 0
            for k in range(start, h):
                work[k] = rest - prices[k] - into[k] - back[l, k]
                lacking += work[k] > 0
            if lacking:
                half = 0.0
                for k in range(start, h):
                    half = max(half, work[k] / 2)
                for k in range(start, h):
                    prices[k] += max(0.0, work[k] - half)
                prices[l] += half
