"""Random profit networks, and their optima by an exhaustive search that shares no code with the product."""

import itertools

import numpy as np

from spokewise import Instance, Recipe


def network(n, seed, **arrays):
    """Asymmetric distances that break the triangle inequality, with flow on the diagonal and some pairs without."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 100, (n, 2))
    made = {
        "flow": rng.integers(1, 20, (n, n)) * (rng.random((n, n)) < 0.85),
        "distance": np.linalg.norm(sites[:, None] - sites, axis=2) * rng.uniform(0.6, 1.4, (n, n)),
        "revenue": rng.uniform(40, 130, (n, n)),
        "fixed_cost": rng.uniform(40, 200, n) * n,
        "link_cost": rng.uniform(0, 200, (n, n)),
        "direct_cost": rng.uniform(100, 900, (n, n)),
    }
    return Instance("ABCDEFGHIJKLMNOPQRSTUVWXYZ"[:n], made | arrays)


def recipe(instance, decomposer=None, uncertainty=(), **options):
    model = {"use": "profit-network", "transfer": 0.4, **options}
    return Recipe(instance, model, decomposer=decomposer or {}, uncertainty=list(uncertainty))


def subsets(items):
    return itertools.chain.from_iterable(itertools.combinations(items, size) for size in range(len(items) + 1))


def designs(instance, slots, hub_sets, factors=(1, 0.4, 1)):
    """The fixed cost, the unit cost of each pair's cheapest route, and the pairs that may go direct, of each design.

    Using a hub is free, so only allocations that fill every slot are listed.
    """
    n, d = instance.n, instance.arrays["distance"]
    for hubs in hub_sets:
        full = list(itertools.combinations(hubs, min(slots, len(hubs))))
        choices = [[own for own in full if i not in hubs or i in own] for i in range(n)]
        spokes = ~np.isin(np.arange(n), hubs)
        for links in subsets(list(itertools.permutations(hubs, 2))):
            between = np.where(np.eye(n), 0, np.inf)
            for size in range(2, len(hubs) + 1):
                for path in itertools.permutations(hubs, size):
                    if set(hops := list(itertools.pairwise(path))) <= set(links):
                        length = factors[1] * sum(d[hop] for hop in hops)
                        between[path[0], path[-1]] = min(between[path[0], path[-1]], length)
            fixed = instance.arrays["fixed_cost"][list(hubs)].sum() + sum(
                instance.arrays["link_cost"][k] for k in links
            )
            for allocation in itertools.product(*choices):
                barred = np.array([[0 if k in own else np.inf for k in range(n)] for own in allocation])
                start, end = factors[0] * d + barred, factors[2] * d.T + barred
                cost = (start[:, None, :, None] + between + end[None, :, None, :]).min((2, 3))
                yield fixed, cost, np.outer(spokes, spokes)


def earned(instance, flow, cost, may_go_direct):
    """What the pairs earn with their best direct links. `flow` may be a mean, as they earn in proportion to it."""
    revenue, distance, charge = (instance.arrays[name] for name in ("revenue", "distance", "direct_cost"))
    direct = np.where(may_go_direct, flow * (revenue - distance) - charge, 0)
    return np.maximum(flow * np.maximum(revenue - cost, 0), direct).sum()


def earned_at_worst(instance, cost, may_go_direct, deviation, gamma):
    """The same when `gamma` revenues fall by the share `deviation` once the routes are chosen.

    For a threshold t the adversary takes gamma · t, and each pair's exposure beyond t. The best t is an exposure or 0.
    """
    flow, revenue, distance = (instance.arrays[name] for name in ("flow", "revenue", "distance"))
    exposure, margin = deviation * flow * revenue, flow * np.maximum(revenue - cost, 0)
    direct = flow * (revenue - distance) - instance.arrays["direct_cost"]
    t = np.append(exposure, 0)[:, None, None]
    beyond, sheltered = np.maximum(exposure - t, 0), np.minimum(1, t / np.maximum(exposure, 1e-300))
    ways = margin - beyond, margin * sheltered, np.where(may_go_direct, direct - beyond, 0)
    return (np.max(ways, axis=0).sum((1, 2)) - gamma * t.ravel()).max()
