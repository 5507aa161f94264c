"""Awkward little hub medians, and their optima by code that shares nothing with the product."""

import itertools

import numpy as np
from scipy.optimize import linprog

from spokewise import Instance, Recipe

SHAPES = ("plane", "asymmetric", "sparse", "ties", "tiny", "huge")


def draw(seed, allocation="multiple", capacity=False, n=None):
    """A recipe whose shape of data, number of hubs and restrictions depend on the seed."""
    rng = np.random.default_rng([seed, allocation == "single", capacity])
    n, shape = n or int(rng.integers(2, 6 if allocation == "single" else 8)), SHAPES[seed % len(SHAPES)]
    points = rng.random((n, 2))
    distance, flow = 100 * np.linalg.norm(points[:, None] - points, axis=2), rng.random((n, n)) * 10
    if shape != "plane":
        distance = rng.integers(0, 3, (n, n)).astype(float) if shape == "ties" else 100 * rng.random((n, n)) ** 2
        distance *= 1 - np.eye(n) * (seed % 4 > 0)
    if shape in ("sparse", "ties"):
        flow = np.round(flow) * (rng.random((n, n)) < 0.4)
    scale = {"tiny": 1e-6, "huge": 1e9}.get(shape, 1.0)
    arrays = {"flow": flow, "distance": distance * scale}
    model = {"use": "hub-median", "allocation": allocation, "transfer": float(rng.choice([0, 0.2, 0.75, 1.5]))}
    model |= {"collection": float(rng.choice([1, 3])), "distribution": float(rng.choice([1, 2]))}
    if rng.random() < 0.6:
        model["hubs"] = int(rng.choice([1, n, *rng.integers(1, n + 1, 3)])) if n < 10 else int(rng.integers(2, 5))
    if "hubs" not in model or rng.random() < 0.3:
        arrays["fixed_cost"] = scale * rng.random(n) * flow.sum() * distance.mean() / 3
    if capacity:
        arrays["capacity"] = np.round(flow.sum() * rng.uniform(0.2, 0.9, n))
    if rng.random() < 0.3:
        model |= {"open": [1], "closed": [2]}
    return Recipe(Instance(range(1, n + 1), arrays), model)


def with_decomposer(recipe, **table):
    return recipe.set("decomposer", table)


def exhaustive(recipe):
    """The least cost over every hub set, or inf."""
    model, arrays, n = recipe.model, recipe.data.arrays, recipe.data.n
    flow, d, capacity = arrays["flow"], arrays["distance"], arrays.get("capacity")
    cost = (
        model["collection"] * d[:, None, :, None]
        + model["transfer"] * d[None, None]
        + model["distribution"] * d.T[None, :, None, :]
    )
    best = np.inf
    for count in [model["hubs"]] if "hubs" in model else range(1, n + 1):
        for hubs in map(list, itertools.combinations(range(n), count)):
            if all(k - 1 in hubs for k in model.get("open", ())) and not any(
                k - 1 in hubs for k in model.get("closed", ())
            ):
                route = _single if model["allocation"] == "single" else _multiple
                best = min(best, arrays.get("fixed_cost", np.zeros(n))[hubs].sum() + route(cost, flow, hubs, capacity))
    return best


def _multiple(cost, flow, hubs, capacity):
    by_first = cost[:, :, hubs][..., hubs].min(3).reshape(flow.size, -1)
    if capacity is None:
        return flow.ravel() @ by_first.min(1)
    unit, pairs, sinks = by_first.max() or 1, np.eye(flow.size), np.eye(len(hubs))
    loads, once = np.kron(np.ones(flow.size), sinks), np.kron(pairs, np.ones(len(hubs)))
    found = linprog(by_first.ravel() / unit, loads, capacity[hubs], once, flow.ravel())
    return found.fun * unit if found.status == 0 else np.inf


def _single(cost, flow, hubs, capacity):
    nodes, best = np.arange(len(flow)), np.inf
    for to in map(np.array, itertools.product(*([k] if k in hubs else hubs for k in nodes))):
        if capacity is None or (np.bincount(to, flow.sum(1), len(flow)) <= capacity).all():
            best = min(best, (flow * cost[nodes[:, None], nodes, to[:, None], to]).sum())
    return best


def assert_optimum(result, best):
    if best == np.inf:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal"
        assert abs(result.objective - best) <= 2e-6 * best
        assert result.bound <= best * (1 + 1e-8)
