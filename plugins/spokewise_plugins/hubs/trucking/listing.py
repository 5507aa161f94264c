"""Lists the sets of hubs that a linear bound on single allocations leaves in question, by implicit enumeration."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from spokewise import INF, Search, Subtree, kernel
from spokewise_plugins.hubs.blocks.single import SingleRouting
from spokewise_plugins.hubs.sets import HubRows, HubSets

WORK = 3e10
"""The most sets times nodes that are gone through."""


@attrs.define(eq=False)
class HubSet:
    """Hubs, and a bound on the designs that open just those.

    Attributes:
        to, value: the best allocation to them so far, and its cost.
        calls: how many calls of the kernel their last search took.
    """

    hubs: np.ndarray
    bound: float
    to: np.ndarray | None = None
    value: float = INF
    calls: int = 0


def promising_sets(
    search: Search, subtree: Subtree, block: SingleRouting, low: float, high: float, most: int
) -> list[HubSet] | None:
    """The sets whose bound by a subtree's reduced costs is from `low` to below `high`, or None if they are too many."""
    sets = HubSets(subtree.lower[block.hub] > 0.5, subtree.upper[block.hub] > 0.5, block.count)
    rows, must, free = HubRows.of(search.problem, block.hub), np.flatnonzero(sets.must), sets.may & ~sets.must
    sizes = [count - len(must) for count in rows.counts(sets)]
    if sum(math.comb(int(free.sum()), size) for size in sizes) > WORK / block.n:
        return None
    slopes, least = subtree.slopes, np.minimum(subtree.slopes * subtree.lower, subtree.slopes * subtree.upper)
    round_off = 1e-13 * (abs(subtree.constant) + np.abs(least).sum())
    constant = subtree.constant + np.delete(least, block.allocation.ravel()).sum() - round_off
    opening, serving = slopes[block.hub], np.where(block.shares(subtree.upper) > 0, block.shares(slopes), INF).T.copy()
    np.fill_diagonal(serving, 0.0)
    net = opening + serving.clip(max=0.0).sum(1)
    order = np.flatnonzero(free)[np.argsort(net[free], kind="stable")]
    later = np.minimum.accumulate(np.vstack([np.full(block.n, INF), serving[order[::-1]]]))[::-1].copy()
    medians, listed = Medians(opening[order], serving[order], net[order], later), list[HubSet]()
    start = constant + opening[must].sum(), constant + net[must].sum(), serving[must].min(0, initial=INF)
    for size in sizes:
        for chosen, costs in _batches(search, medians, start, size, high):
            hubs = np.hstack([np.broadcast_to(must, (len(chosen), len(must))), order[chosen]])
            allowed = (rows.matrix[:, hubs].sum(2) <= rows.side[:, None]).all(0) & (costs >= low)
            listed += map(HubSet, hubs[allowed], costs[allowed].tolist())
            if len(listed) > most:
                return None
    return listed


def _batches(
    search: Search, medians: Medians, start: tuple[float, float, np.ndarray], size: int, cutoff: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The ways to add so many candidates to the hubs that `start` sums up, with their costs."""
    opening, net, nearest = start
    if not size:
        cost = opening + nearest.sum()
        yield np.empty((int(cost < cutoff), 0), np.int64), np.full(int(cost < cutoff), cost)
        return
    path = Path(np.zeros(size, np.int64), np.full(size, opening), np.full(size, net), np.tile(nearest, (size, 1)))
    depth, sets, costs = 0, np.empty((4096, size), np.int64), np.empty(4096)
    while depth >= 0:
        search.clock.check()
        count, depth = _list(medians, path, depth, cutoff, 10**8 // len(nearest), sets, costs)
        yield sets[:count], costs[:count]


class Medians(NamedTuple):
    """The cost `Σ_{k ∈ H} opening[k] + Σ_i min_{k ∈ H} serving[k, i]` of a set H of candidates.

    Attributes:
        net: a candidate's opening cost plus its negative serving costs. The candidates are in its rising order.
        later: row k is the least of `serving` from k on, with a last row of inf.
    """

    opening: np.ndarray
    serving: np.ndarray
    net: np.ndarray
    later: np.ndarray


class Path(NamedTuple):
    """Where a depth-first search stands. At each depth: the next candidate, and what the ones above it come to."""

    next: np.ndarray
    opening: np.ndarray
    net: np.ndarray
    nearest: np.ndarray


@kernel(fastmath={"reassoc", "nsz"})
def _list(
    medians: Medians, path: Path, depth: int, cutoff: float, steps: int, sets: np.ndarray, costs: np.ndarray
) -> tuple[int, int]:
    """Go on listing the sets that cost less than the cutoff. Return how many, and the depth, which is -1 at the end.

    A branch costs at least the `net` of its cheapest candidates, plus each node's least serving cost that is positive.
    """
    (opening, serving, net, later), nearest, size, count = medians, path.nearest, sets.shape[1], 0
    while depth >= 0 and steps and count < len(sets):
        k, steps = path.next[depth], steps - 1
        path.next[depth] += 1
        bound = path.net[depth] if k + size - depth <= len(net) else np.inf
        for other in range(k, min(k + size - depth, len(net))):
            bound += net[other]
        for i in range(serving.shape[1]):
            bound += max(min(nearest[depth, i], later[k, i]), 0.0)
        if bound >= cutoff:
            depth -= 1
        elif depth < size - 1:
            for i in range(serving.shape[1]):
                nearest[depth + 1, i] = min(nearest[depth, i], serving[k, i])
            path.opening[depth + 1], path.net[depth + 1] = path.opening[depth] + opening[k], path.net[depth] + net[k]
            path.next[depth + 1], depth = k + 1, depth + 1
        else:
            cost = path.opening[depth] + opening[k]
            for i in range(serving.shape[1]):
                cost += min(nearest[depth, i], serving[k, i])
            if cost < cutoff:
                for level in range(size):
                    sets[count, level] = path.next[level] - 1
                costs[count], count = cost, count + 1
    return count, depth
