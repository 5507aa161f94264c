"""A single allocation to given hubs, and what moving nodes away from it costs at least if trucks come in fractions.

All flows are in truckloads.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise import kernel

SUMS = {"reassoc", "contract"}

SWEEPS = 20


class Costs(NamedTuple):
    """The cost `constant + Σ_i access[i, k(i)] + Σ_kl (price[k, l] F_kl + truck[k, l] (⌈F_kl⌉ - F_kl))`.

    F_kl is the flow from the nodes of hub k to those of hub l.

    Attributes:
        access: inf where a node may not use a hub.
        flow, back: the flow between different nodes, and its transpose.
        weight, misfit: a gravity model, and `|flow[i, j] - weight[i] · weight[j]|`. Any positive weights are valid.
        spare: the flow by which a lane may exceed its trucks.
    """

    constant: float
    access: np.ndarray
    price: np.ndarray
    truck: np.ndarray
    flow: np.ndarray
    back: np.ndarray
    weight: np.ndarray
    misfit: np.ndarray
    spare: float

    @classmethod
    def of(
        cls, constant: float, access: np.ndarray, price: np.ndarray, truck: np.ndarray, flow: np.ndarray, spare: float
    ) -> Costs:
        """With the weights for which the gravity model gives each node the mean of its flows out and in."""
        totals = (flow.sum(0) + flow.sum(1)) / 2
        totals = totals.clip(1e-3 * totals.mean() or 1.0)
        weight = totals / np.sqrt(totals.sum())
        for _ in range(20):
            weight = np.sqrt(weight * totals / (weight.sum() - weight))
        misfit = np.abs(flow - np.outer(weight, weight)) * ~np.eye(len(flow), dtype=bool)
        return cls(constant, access, price, truck, flow, flow.T.copy(), weight, misfit, spare)

    def among(self, hubs: np.ndarray) -> Costs:
        """From the costs with every node as a hub, those with just these, each of which serves itself."""
        access, lanes = self.access.take(hubs, 1), (hubs[:, None], hubs)
        access[hubs] = np.where(np.eye(len(hubs), dtype=bool), access[hubs], np.inf)
        return self._replace(access=access, price=self.price[lanes], truck=self.truck[lanes])


class Allocation(NamedTuple):
    """Each node's hub, and what follows from it.

    Attributes:
        sent, received: as hubs × nodes, a node's flow to the other nodes of a hub, and from them.
        lanes, held: the flow between the hubs, and the weight of each hub's nodes.
        change: as nodes × hubs, what a node adds to the cost by going there.
    """

    to: np.ndarray
    sent: np.ndarray
    received: np.ndarray
    lanes: np.ndarray
    held: np.ndarray
    change: np.ndarray


@kernel
def move(costs: Costs, at: Allocation, i: int, hub: int) -> None:
    """Allocate node i to a hub. Its hub so far may be -1."""
    for k, sign in ((at.to[i], -1.0), (hub, 1.0)):
        for j in range(len(at.to) if k >= 0 else 0):
            at.sent[k, j] += sign * costs.back[i, j]
            at.received[k, j] += sign * costs.flow[i, j]
    at.to[i] = hub


@kernel(fastmath=SUMS)
def descend(costs: Costs, at: Allocation, free: np.ndarray, may: np.ndarray, duals: np.ndarray) -> None:
    """Move free nodes while that lowers the cost plus `duals · held`. Then `change` is that of each move alone."""
    to, change, price, p = at.to, at.change, costs.price, len(duals)
    moved, sweeps = True, 0
    while moved:
        moved, sweeps = False, sweeps + 1
        for i in free:
            for k in range(p):
                cost = costs.access[i, k] if may[i, k] else np.inf
                for l in range(p if may[i, k] else 0):
                    cost += at.sent[l, i] * price[k, l] + at.received[l, i] * price[l, k]
                change[i, k] = cost
            best, own = to[i], change[i, to[i]]
            for k in range(p):
                change[i, k] -= own
            for k in range(p if sweeps < SWEEPS else 0):
                if change[i, k] - change[i, best] < (duals[best] - duals[k]) * costs.weight[i]:
                    best = k
            if best != to[i]:
                move(costs, at, i, best)
                moved = True


@kernel(fastmath=SUMS)
def tally(costs: Costs, at: Allocation) -> tuple[float, float, float]:
    """Fill `lanes` and `held`. Return the cost with trucks in fractions, with whole ones, and the size of its terms."""
    p, lanes = len(at.held), at.lanes
    for k in range(p):
        at.held[k] = 0.0
        for l in range(p):
            lanes[k, l] = 0.0
    cost, size, empty, dearest, total = costs.constant, abs(costs.constant), 0.0, 0.0, 1.0
    for i, k in enumerate(at.to):
        cost, size = cost + costs.access[i, k], size + abs(costs.access[i, k])
        at.held[k] += costs.weight[i]
        for l in range(p):
            lanes[k, l] += at.sent[l, i]
    for k in range(p):
        for l in range(p):
            cost += costs.price[k, l] * lanes[k, l]
            empty += costs.truck[k, l] * (np.ceil(lanes[k, l] - costs.spare) - lanes[k, l] + costs.spare)
            cost -= costs.truck[k, l] * costs.spare
            dearest, total = max(dearest, abs(costs.price[k, l]), costs.truck[k, l]), total + lanes[k, l]
    return cost, cost + empty, size + dearest * total


@kernel
def joint_savings(g: np.ndarray) -> np.ndarray:
    """Entry [b, l, a · p + k] is what two nodes save on their moves alone if they go from a to k and from b to l.

    For a unit of flow and the prices g that is `g_kb + g_al - g_kl - g_ab`, or the same for the way back if it is more.
    """
    p = len(g)
    savings = np.empty((p, p, p * p))
    for b, l, a, k in np.ndindex(p, p, p, p):
        there, back = g[k, b] + g[a, l] - g[k, l] - g[a, b], g[b, k] + g[l, a] - g[l, k] - g[b, a]
        savings[b, l, a * p + k] = max(there, back)
    return savings


@kernel(fastmath=SUMS)
def share_savings(
    costs: Costs, at: Allocation, free: np.ndarray, may: np.ndarray, duals: np.ndarray, savings: np.ndarray
) -> None:
    """Lower `change` so that it adds up to a bound on any set of moves.

    Of two nodes, each takes a share of the most that they can save jointly. The one whose moves are dearer for its
    weight takes the larger share, which keeps cheap moves from turning negative.
    """
    p, count = len(duals), len(free)
    most, dear, shared = np.zeros((count, p * p)), np.full(count, np.inf), np.empty(count)
    for y, j in enumerate(free):
        b = at.to[j]
        for l in range(p):
            if may[j, l] and l != b:
                dear[y] = min(dear[y], max(at.change[j, l] / costs.weight[j] + duals[l] - duals[b], 1e-100))
                for own in range(p * p):
                    most[y, own] = savings[b, l, own] if savings[b, l, own] > most[y, own] else most[y, own]
    for x, i in enumerate(free):
        for y in range(count):
            shared[y] = (costs.flow[i, free[y]] + costs.back[i, free[y]]) * dear[x] / (dear[x] + dear[y])
        for k in range(p):
            saving = 0.0
            for y in range(count if may[i, k] and k != at.to[i] else 0):
                saving += shared[y] * most[y, at.to[i] * p + k]
            at.change[i, k] -= saving
