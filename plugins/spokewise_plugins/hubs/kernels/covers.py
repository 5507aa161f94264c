"""Covering rows for the pairs that a point leaves without a route.

A pair's allowed routes are the edges of a graph, whose vertices are the hubs or, under single allocation, the hubs of
its origin and those of its destination. A design must hold both ends of some edge, so it holds a vertex of every vertex
cover. A cover of low weight is the complement of a heavy independent set, which is found greedily.
"""

from __future__ import annotations

import numpy as np

from spokewise import Clock, kernel, spread
from spokewise_plugins.hubs.legs import Legs

Graph = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def violated_covers(
    needy: np.ndarray,
    times: Legs,
    deadline: np.ndarray,
    point: np.ndarray,
    live: np.ndarray,
    workers: int,
    clock: Clock,
) -> list[np.ndarray]:
    """Sets of live variables of which one must be 1, but whose sum is less at the point: at most one for each origin.

    `point` and `live` are by hub, or by node and hub for single allocation. The sets hold positions in them, flattened.
    """
    n, single = len(needy), point.ndim == 2
    hubs = np.flatnonzero(np.atleast_2d(live).any(0))
    collect, transfer, distribute = times.among(hubs)
    graph = collect, transfer, np.ascontiguousarray(distribute.T), deadline
    weight = np.ascontiguousarray(np.broadcast_to(np.where(point > 1e-9, point, 0.0)[..., hubs], (n, len(hubs))))
    order, count = np.argsort(-weight, axis=1, kind="stable"), np.count_nonzero(weight, axis=1)
    lacking, data = np.zeros((n, n)), (graph, weight, order, count, single)
    spread(_shortfalls, n, needy, lacking, *data, workers=workers, clock=clock)
    if lacking.max() <= 1e-6:
        return []
    hardest = times.cheapest(hubs[weight.any(0)]) / (deadline + 1e-100)
    worst, covers = np.where(lacking > 1e-6, lacking + 1e-3 * np.minimum(hardest, 2), 0).argmax(1), {}
    for i in np.flatnonzero(lacking[np.arange(n), worst] > 1e-6).tolist():
        j = worst[i]
        slowness = np.append(collect[i], graph[2][j]) if single else collect[i] + graph[2][j]
        vertices = np.append(i * n + hubs, j * n + hubs) if single else hubs
        spare = np.argsort(-slowness, kind="stable")
        inside = np.zeros(len(vertices), bool)
        _independent(i, j, spare[live.ravel()[vertices[spare]]], inside, np.empty(len(vertices), np.int64), *data)
        cover = np.unique(vertices[~inside & live.ravel()[vertices]])
        covers[cover.tobytes()] = cover
    return list(covers.values())


@kernel
def _shortfalls(
    first: int,
    last: int,
    needy: np.ndarray,
    lacking: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    order: np.ndarray,
    count: np.ndarray,
    single: bool,
) -> None:
    size = weight.shape[1] * 2
    inside, members = np.zeros(size, np.bool_), np.empty(size, np.int64)
    for i in range(first, last):
        for j in range(len(needy)):
            if needy[i, j] and not (single and i == j):
                lacking[i, j] = _independent(i, j, members[:0], inside, members, graph, weight, order, count, single)


@kernel(_nrt=False)
def _independent(
    i: int,
    j: int,
    spare: np.ndarray,
    inside: np.ndarray,
    members: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    order: np.ndarray,
    count: np.ndarray,
    single: bool,
) -> float:
    """Return how far the cover's weight is below 1. With `spare` vertices to add, mark the set as `inside`.

    Vertex k is a hub of the origin and, under single allocation, h + l is one of the destination. There each vertex
    is tried as the first, with the other side's vertices next.
    """
    h, used = weight.shape[1], count[i] + count[j] * single
    best, seed, size = -np.inf, 0, 0
    for attempt in range(used + (len(spare) > 0) if single else 1):
        start, size, outside = attempt if attempt < used else seed, 0, 0.0
        for step in range(used + single):
            at = step if not single else start if step == 0 else (step - 1 + count[i] * (start < count[i])) % used
            if not (single and step and at == start):
                vertex = order[i, at] if at < count[i] else h + order[j, at - count[i]]
                if _apart(i, j, vertex, members, size, graph, single):
                    members[size], size = vertex, size + 1
                else:
                    outside += weight[i, vertex] if vertex < h else weight[j, vertex - h]
        if 1 - outside > best:
            best, seed = 1 - outside, start
    for k in range(size if len(spare) else 0):
        inside[members[k]] = True
    for vertex in spare:
        if not inside[vertex] and _apart(i, j, vertex, members, size, graph, single):
            members[size], size, inside[vertex] = vertex, size + 1, True
    return best


@kernel(_nrt=False)
def _apart(i: int, j: int, vertex: int, members: np.ndarray, size: int, graph: Graph, single: bool) -> bool:
    """Whether no allowed route joins a vertex to the members, or to itself."""
    collect, transfer, leave, deadline = graph
    h, limit = len(transfer), deadline[i, j]
    if not single and collect[i, vertex] + transfer[vertex, vertex] + leave[j, vertex] <= limit:
        return False
    for other in members[:size]:
        for k, l in ((vertex, other), (other, vertex)):
            if not single or (k < h and l >= h):
                second = l - h * single
                if collect[i, k] + transfer[k, second] + leave[j, second] <= limit:
                    return False
    return True
