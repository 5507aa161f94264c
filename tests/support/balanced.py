"""Small balanced hub problems, and their optimum by a route that shares nothing with the product."""

import itertools

import numpy as np
from scipy.optimize import linprog

from spokewise import Instance, Recipe


def draw(seed, n=5):
    """Asymmetric, non-metric and sparse, with self-flows and distances from a node to itself."""
    rng = np.random.default_rng(seed)
    spots = rng.uniform(0, 10, (n, 2))
    distance = np.linalg.norm(spots[:, None] - spots, axis=2) * rng.uniform(0.7, 1.3, (n, n)) + 0.2 * (seed % 2)
    flow = rng.exponential(5, (n, n)) * (rng.random((n, n)) < 0.8)
    delay = rng.uniform(0, 6, (n, n)) * (rng.random((n, n)) < 0.9)
    arrays = {"flow": flow, "distance": distance, "delay": delay, "fixed_cost": rng.uniform(2, 4, n) * n**2}
    return Instance([chr(65 + k) for k in range(n)], arrays)


def recipe(instance, gamma=None, decomposer=None, compare=False, **model):
    model = {"use": "balanced-hub", "collection": 1.5, "transfer": 0.4, "compare": compare} | model
    budget = {"use": "budget", "on": "distance", "deviation": "delay", "gamma": gamma, "compare": compare}
    return Recipe(instance, model, uncertainty=[] if gamma is None else [budget], decomposer=decomposer or {})


def cost_of(instance, hubs, penalty, gamma, factors=(1.5, 0.4, 1.0)):
    """The adversary's side of the game: the best shares, duals and price of each pair, as one dense LP."""
    flow, distance, delay = (instance.arrays[name] for name in ("flow", "distance", "delay"))
    n, pairs = instance.n, list(itertools.combinations(hubs, 2))
    rows, sides = [np.concatenate([np.zeros(n * n), np.ones(n * n), np.zeros(len(pairs))])], [gamma]
    for i, j, k, l in itertools.product(range(n), range(n), hubs, hubs):
        price, share, length = np.zeros((n, n)), np.zeros((n, n)), 0.0
        price[i, j] = 1
        for factor, arc in zip(factors, ((i, k), (k, l), (l, j)), strict=True):
            share[arc] -= factor * delay[arc] * (arc[0] != arc[1])
            length += factor * distance[arc]
        rows.append(np.concatenate([price.ravel(), share.ravel(), [int(k == b) - int(k == a) for a, b in pairs]]))
        sides.append(length)
    box = [(None, None)] * n**2 + [(0, 1)] * n**2 + [(-penalty, penalty)] * len(pairs)
    found = linprog(np.append(-flow, np.zeros(n * n + len(pairs))), np.array(rows), sides, bounds=box)
    return instance.arrays["fixed_cost"][list(hubs)].sum() - found.fun


def optimum(instance, penalty, gamma, counts=None):
    sets = (s for p in counts or range(1, instance.n + 1) for s in itertools.combinations(range(instance.n), p))
    return min(cost_of(instance, hubs, penalty, gamma) for hubs in sets)
