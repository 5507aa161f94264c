"""Smaller stand-ins for a large network: fewer hubs in use at a fractional point, and groups of like nodes."""

from __future__ import annotations

import numpy as np

from spokewise import INF


def merged_hubs(point: np.ndarray, distance: np.ndarray, most: int) -> np.ndarray:
    """A point over hubs, or over nodes × hubs, with its shares moved to at most so many hubs.

    Ward's agglomeration: the two groups with the least d² · z z' / (z + z') join, at the medoid of their hubs.
    """
    opened = np.atleast_2d(point).max(0)
    if len(hubs := np.flatnonzero(opened > 1e-9)) <= most:
        return point
    mass, group = opened[hubs], np.arange(len(hubs))
    apart = np.square(np.minimum(distance[np.ix_(hubs, hubs)] + distance[np.ix_(hubs, hubs)].T, 1e100))
    cost = apart / np.add.outer(1 / mass, 1 / mass) + np.diag(np.full(len(hubs), INF))
    weight, medoid = mass.copy(), group.copy()
    for _ in range(len(hubs) - most):
        kept, gone = np.unravel_index(cost.argmin(), cost.shape)
        group[group == gone], weight[kept], weight[gone] = kept, weight[kept] + weight[gone], 0
        members = np.flatnonzero(group == kept)
        medoid[kept] = members[(apart[np.ix_(members, members)] @ mass[members]).argmin()]
        joined = apart[medoid[kept], medoid] * weight[kept] * weight / (weight[kept] + weight)
        cost[kept] = cost[:, kept] = np.where(weight > 0, joined, INF)
        cost[gone] = cost[:, gone] = cost[kept, kept] = INF
    merged = np.zeros(point.shape)
    np.add.at(merged.T, hubs[medoid[group]], point.T[hubs])
    return merged


def like_nodes(profile: np.ndarray, weight: np.ndarray, groups: list[np.ndarray], most: int) -> list[np.ndarray]:
    """Split groups of nodes until there are so many, or until all in a group have the same row of `profile`.

    The group with the largest weighted sum of squares is cut at its mean, across the line to its farthest node.
    """

    def halves(nodes: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        centred = profile[nodes] - np.average(profile[nodes], 0, weight[nodes] + 1e-300)
        squares = np.square(centred).sum(1)
        side = centred @ centred[(weight[nodes] * squares).argmax()] > 0
        return float(weight[nodes] @ squares) * (0 < side.sum() < len(nodes)), nodes[side], nodes[~side]

    splits = [halves(nodes) for nodes in groups]
    while len(splits) < most and splits[at := int(np.argmax([split[0] for split in splits]))][0] > 0:
        splits[at : at + 1] = map(halves, splits[at][1:])
    return [np.concatenate(split[1:]) for split in splits]


def summed(matrix: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """The sum of each group's rows."""
    return np.array([matrix[nodes].sum(0) for nodes in groups])
