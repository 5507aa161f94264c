"""The steps of ascent at one node. relaxation.py states the bound.

Routes are compared in float32, eight pairs to an instruction. Their costs are sums of a few non-negative terms, so
ROUND_OFF covers the error. Everything that is added up is float64.
"""

from __future__ import annotations

import numpy as np

from spokewise import kernel
from spokewise.ascent import BEST, absorb, propose

ROUND_OFF = 1e-6
CHUNK = 576
"""Pairs are routed this many at a time, so that their costs stay in the cache."""

NEVER = 1e30
FAST = {"reassoc", "contract", "nsz", "nnan"}


@kernel
def climb(
    steps: int,
    state: np.ndarray,
    vectors: np.ndarray,
    n: int,
    pairs: np.ndarray,
    flow: np.ndarray,
    length: np.ndarray,
    growth: np.ndarray,
    hubs: np.ndarray,
    is_open: np.ndarray,
    fixed: np.ndarray,
    capacity: np.ndarray,
    count: int,
    gamma: float,
    levels: np.ndarray,
    opened: np.ndarray,
    forced: np.ndarray,
    cutoff: float,
) -> bool:
    """Take some steps, and return whether more may help.

    Args:
        vectors: the point, the best point, the gradient, the direction, the scale and the two sides of the box.
        pairs: the origins and the destinations of the pairs with flow.
        flow, length, growth: for each layer, their flow, each leg's cost per unit and what the adversary may add to it.
            The last two are laid out like the shares.
        capacity: of each hub, if the inflow duals are those of capacities and not of balance. Else it is empty.
        levels: the two ends of the interval of θ.
        opened: the running mean of the relaxed hubs, at each end.
        forced: the best bound so far with each free hub closed, and with it open.
    """
    point, centre, gradient, direction = vectors[0], vectors[1], vectors[2], vectors[3]
    c, m = len(hubs), flow.shape[1]
    links, wide, tall = c * m, -(-m // 32) * 32, -(-c // 4) * 4
    legs = np.zeros((3, tall, wide), np.float32)
    between = np.full((c, tall), NEVER, np.float32)
    least, code = np.zeros(wide, np.float32), np.zeros(wide, np.int32)
    now = np.zeros(length.shape[1], np.float32)
    credit, partner, cost, chosen = np.zeros(c), np.zeros((c, c)), np.zeros(c), np.zeros((2, c))
    paid, bounds, given = np.zeros(c), np.zeros(2), np.zeros((2, 2, c))
    shares, slopes, total = point[len(flow) * links :], gradient[len(flow) * links :], flow.sum()
    inflows = len(shares) - c
    held = capacity if len(capacity) else np.full(c, total / count)
    for _ in range(steps):
        lowest, routed = 0.0 if len(capacity) else np.inf, 0.0
        for k in range(c):
            lowest = min(lowest, shares[inflows + k])
        for k in range(c):
            paid[k] = (np.float64(shares[inflows + k]) - lowest) * held[k]
        for a in range(len(gradient)):
            gradient[a] = 0
        for s in range(len(flow)):
            amount = flow[s]
            for a in range(len(now)):
                now[a] = length[s, a] + growth[s, a] * np.float64(shares[a])
            for k in range(c):
                link, dual = point[s * links + k * m :], np.float64(shares[inflows + k]) - lowest
                paid[k] += _lay(link, amount, now[k * n :], now[(c + k) * n :], dual, pairs, legs, k)
                for l in range(c):
                    between[k, l] = now[2 * c * n + k * c + l] if k != l else NEVER
            _cheapest(legs, between, now[2 * c * n :], least, code)
            for q in range(m):
                routed += amount[q] * least[q]
            _load(legs, between, code, n, pairs, amount, growth[s], gradient[s * links :], slopes)
        _credit(shares, hubs, is_open, count, n, credit, partner)
        for end in range(2):
            for k in range(c):
                cost[k] = fixed[k] - paid[k] - levels[end] * credit[k]
            rest = routed * (1 - ROUND_OFF) + gamma * levels[end]
            bounds[end] = _choose(cost, is_open, count, rest, chosen[end], given[end])
        end = 0 if bounds[0] <= bounds[1] else 1
        for k in range(c):
            for way in range(2):
                forced[way, k] = max(forced[way, k], min(given[0, way, k], given[1, way, k]))
            for s in range(len(flow) if chosen[end, k] else 0):
                row = gradient[s * links + k * m :]
                for q in range(m):
                    row[q] -= np.float32(flow[s, q])
        _charge(shares, hubs, is_open, n, chosen[end], partner, levels[end], slopes)
        for k in range(c):
            slopes[inflows + k] -= chosen[end, k] * held[k]
        weight = absorb(state, bounds[end], gradient, point, centre, direction)
        for k in range(c):
            opened[1 - end, k] *= 1 - weight
            opened[end, k] += weight * (chosen[end, k] - opened[end, k])
        if state[BEST] >= cutoff:
            return False
        size = abs(state[BEST])
        target = min(cutoff, state[BEST] + 0.5 * size + total) + 0.01 * size
        if propose(state, target, centre, direction, vectors[4], vectors[5], vectors[6], point) == 0:
            return False
    return True


@kernel(fastmath=FAST)
def _lay(
    link: np.ndarray,
    amount: np.ndarray,
    collect: np.ndarray,
    distribute: np.ndarray,
    dual: float,
    pairs: np.ndarray,
    legs: np.ndarray,
    k: int,
) -> float:
    """Write what each pair pays for hub k as its first, as its second, and to leave it. Return what the hub is paid."""
    first, second, leave, paid = legs[0, k], legs[1, k], legs[2, k], 0.0
    for q in range(len(amount)):
        first[q], leave[q] = collect[pairs[0, q]] + np.float32(dual), distribute[pairs[1, q]]
    for q in range(len(amount)):
        first[q] += link[q]
        second[q] = leave[q] + link[q]
        paid += amount[q] * link[q]
    return paid


@kernel(fastmath=FAST)
def _cheapest(legs: np.ndarray, between: np.ndarray, transfer: np.ndarray, least: np.ndarray, code: np.ndarray) -> None:
    """Each pair's least cost and code: 2¹⁶ · its first hub, plus 0 if it has no second, or 1 + the first of four.

    Codes only rise, so a maximum records them. A conditional store would be several times slower, as would signed
    indices, which may wrap around.
    """
    (c, tall), zero = between.shape, np.int32(0)
    first, second, leave = legs[0], legs[1], legs[2]
    for start in range(0, len(least), CHUNK):
        low, high = np.uint64(start), np.uint64(min(start + CHUNK, len(least)))
        for q in range(low, high):
            least[q], code[q] = NEVER, 0
        for k in range(c):
            stay, mark = transfer[k * c + k], np.int32(k << 16)
            for q in range(low, high):
                cost, old = first[k, q] + stay + leave[k, q], least[q]
                code[q], least[q] = max(code[q], mark if cost < old else zero), min(cost, old)
            for l in range(0, tall, 4):
                t0, t1, t2, t3 = between[k, l], between[k, l + 1], between[k, l + 2], between[k, l + 3]
                mark = np.int32((k << 16) + l + 1)
                for q in range(low, high):
                    one = min(t0 + second[l, q], t1 + second[l + 1, q])
                    other = min(t2 + second[l + 2, q], t3 + second[l + 3, q])
                    cost, old = first[k, q] + min(one, other), least[q]
                    code[q], least[q] = max(code[q], mark if cost < old else zero), min(cost, old)


@kernel
def _load(
    legs: np.ndarray,
    between: np.ndarray,
    code: np.ndarray,
    n: int,
    pairs: np.ndarray,
    flow: np.ndarray,
    growth: np.ndarray,
    gradient: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Add the cheapest routes to the gradient: their use of hubs, their harm on each leg, and the inflows."""
    c, m = len(between), len(flow)
    load = np.zeros(len(growth), np.float32)
    for q in range(m):
        k, group, amount = code[q] >> 16, (code[q] & 0xFFFF) - 1, np.float32(flow[q])
        l = k
        if group >= 0:
            best = np.float32(np.inf)
            for other in range(group, group + 4):
                cost = between[k, other] + legs[1, other, q]
                l = other if cost < best else l
                best = min(best, cost)
            gradient[l * m + q] += amount
        gradient[k * m + q] += amount
        load[k * n + pairs[0, q]] += amount
        load[(c + l) * n + pairs[1, q]] += amount
        load[2 * c * n + k * c + l] += amount
    for k in range(c):
        for i in range(n):
            slopes[len(slopes) - c + k] += load[k * n + i]
    for a in range(len(growth)):
        slopes[a] += load[a] * growth[a]


@kernel
def _legs_on(hubs: np.ndarray, n: int, k: int, l: int) -> tuple[int, int, int]:
    """The places of the shares of collection, distribution and transfer on the arc from hub k to hub l."""
    c = len(hubs)
    return l * n + hubs[k], (c + k) * n + hubs[l], 2 * c * n + k * c + l


@kernel
def _credit(
    shares: np.ndarray,
    hubs: np.ndarray,
    is_open: np.ndarray,
    count: int,
    n: int,
    credit: np.ndarray,
    partner: np.ndarray,
) -> None:
    """The most budget that each hub can draw if it is open, and the other hubs with which it does."""
    c = len(hubs)
    pair, top, who, skew = np.zeros((c, c)), np.zeros(count + 1), np.zeros(count + 1, np.int64), (2 * n + c) * c
    for k in range(c):
        for l in range(c):
            a, b, t = _legs_on(hubs, n, k, l)
            more = np.float64(max(shares[t], shares[a], shares[b])) - shares[a] - shares[b]
            pair[k, l] += more
            pair[l, k] += more
    for k in range(c):
        drawn, wanted, held = 0.0, count - 1, 0
        for i in range(n):
            drawn += np.float64(shares[k * n + i]) + shares[(c + k) * n + i]
        for l in range(c):
            partner[k, l] = 0.0
            if l != k and is_open[l]:
                partner[k, l] = 0.5 if is_open[k] else 1.0
                drawn += partner[k, l] * pair[k, l]
                wanted -= 1
        for l in range(c if wanted > 0 and not is_open[k] else 0):
            if l != k and not is_open[l]:
                part = 0.5 * pair[k, l] + (shares[skew + k * c + l] if l < k else -shares[skew + l * c + k])
                at = held
                while at > 0 and top[at - 1] < part:
                    top[at], who[at] = top[at - 1], who[at - 1]
                    at -= 1
                top[at], who[at], held = part, l, min(held + 1, wanted)
        for at in range(held):
            drawn += top[at]
            partner[k, who[at]] = 0.5
        credit[k] = drawn


@kernel
def _charge(
    shares: np.ndarray,
    hubs: np.ndarray,
    is_open: np.ndarray,
    n: int,
    chosen: np.ndarray,
    partner: np.ndarray,
    level: float,
    slopes: np.ndarray,
) -> None:
    """Add to the gradient what the chosen hubs draw from the budget."""
    c = len(hubs)
    for k in range(c):
        for i in range(n if chosen[k] else 0):
            slopes[k * n + i] -= level
            slopes[(c + k) * n + i] -= level
        for l in range(c if chosen[k] else 0):
            drawn = level * partner[k, l]
            if drawn > 0:
                for tail, head in ((k, l), (l, k)):
                    a, b, t = _legs_on(hubs, n, tail, head)
                    most = a if shares[a] >= shares[b] else b
                    most = t if shares[t] >= shares[most] else most
                    slopes[a] += drawn
                    slopes[b] += drawn
                    slopes[most] -= drawn
                if not (is_open[k] or is_open[l]):
                    skew = (2 * n + c + max(k, l)) * c + min(k, l)
                    slopes[skew] -= level * np.sign(k - l)


@kernel
def _choose(
    cost: np.ndarray, is_open: np.ndarray, count: int, rest: float, chosen: np.ndarray, given: np.ndarray
) -> float:
    """Open the cheapest hubs and return the bound. `given` gets the bound with each free hub closed, and open."""
    dearest, following = -np.inf, np.inf
    for k in range(len(cost)):
        chosen[k] = is_open[k]
        rest += cost[k] * is_open[k]
        count -= is_open[k]
    for turn in range(count + 1):
        best, following = -1, np.inf
        for k in range(len(cost)):
            if not chosen[k] and cost[k] < following:
                best, following = k, cost[k]
        if turn < count and best >= 0:
            chosen[best], dearest = 1.0, following
            rest += following
    for k in range(len(cost)):
        given[0, k] = rest + (following - cost[k] if chosen[k] else 0.0)
        given[1, k] = rest + (0.0 if chosen[k] else cost[k] - dearest)
    return rest
