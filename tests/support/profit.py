"""Awkward instances of the capacitated profit model, and its LP written out apart from the product's."""

import itertools

import numpy as np
from scipy.optimize import linprog

from spokewise import Context, Instance, Recipe, Scenario, Study

FACTORS = {"collection": 1.5, "transfer": 0.5, "distribution": 1.0}
STACKS = {
    "plain": [],
    "budget": [{"use": "budget", "on": "revenue", "deviation": "revenue_deviation", "gamma": 6.5, "compare": False}],
    "shared": [{"use": "worst-case", "scenarios": "prices", "recourse": False}],
    "regret": [{"use": "regret", "scenarios": "prices", "recourse": False}],
}


def draw(seed, n=5, classes=2):
    """Distances are not metric. Odd seeds have whole numbers, and so ties; some hubs have no capacity or no limit."""
    rng = np.random.default_rng(seed)

    def numbers(high, *shape):
        values = rng.uniform(0, high, shape)
        return values.round() if seed % 2 else values

    def flow():
        return numbers(6, classes, n, n) * (rng.random((classes, n, n)) < 0.85)

    revenue, demand = numbers(22, classes, n, n) - 1, flow()
    capacity = numbers(demand.sum() / 2.5, n) * rng.choice([0, 1, 1, 1, 1, 1], n) + rng.choice([0] * 6 + [np.inf], n)
    arrays = {"flow": demand, "revenue": revenue, "revenue_deviation": numbers(9, classes, n, n), "capacity": capacity}
    arrays |= {"distance": numbers(8, n, n) * (1 - np.eye(n) * (seed % 3 > 0)), "fixed_cost": numbers(demand.sum(), n)}
    scenarios = {
        "prices": tuple(Scenario(1 / 3, {"revenue": revenue + 5 - numbers(10, classes, n, n)}) for _ in range(3)),
        "scenarios": tuple(Scenario(p, {"flow": flow()}) for p in (0.2, 0.3, 0.5)),
    }
    return Instance("ABCDEFGHIJKLMNOPQRSTUVWXYZ"[:n], arrays, scenarios=scenarios)


def recipe(instance, handlers=(), decomposer=None, **model):
    model = {"use": "profit-capacitated", **FACTORS, **model}
    return Recipe(instance, model, uncertainty=list(handlers), decomposer=decomposer or {})


def problem_of(instance, handlers=()):
    context = Context()
    return Study.of(recipe(instance, handlers), context).problem(context)


def margin(instance, y, stack="plain", offsets=(0, 0, 0), gamma=6.5):
    """The most revenue less transport cost at the hubs y, which may be fractional, over every ordered route."""
    a, n = instance.arrays, instance.n
    hubs, w, d = np.flatnonzero(y), a["flow"].ravel(), a["distance"]
    routes = list(itertools.product(range(len(w)), hubs, hubs))
    q, i, j = np.array(routes, int).reshape(-1, 3).T
    cost = 1.5 * d[q // n % n, i] + 0.5 * d[i, j] + d[j, q % n]
    own, rows, sides = q == np.arange(len(w))[:, None], [], []

    def add(matrix, side, value=0.0, level=0.0, excess=0.0):
        """The columns are the routes, the objective's value, and the budget's level and excesses."""
        count = len(matrix := np.atleast_2d(matrix))
        more = np.full((count, 1), value), np.full((count, 1), level), np.broadcast_to(excess, (count, len(w)))
        rows.append(np.hstack([matrix, *more]))
        sides.append(np.broadcast_to(side, count))

    add(own, 1)
    for hub in hubs:
        add(own * ((i == hub) | (j == hub)), y[hub])
        add(w[q] * ((i == hub) | (j == hub)), min(np.broadcast_to(a["capacity"], n)[hub], w.sum()) * y[hub])
    if stack == "budget":
        add(own * (w * a["revenue_deviation"].ravel())[q], 0, level=-1, excess=-np.eye(len(w)))
    lists = [s.arrays["revenue"] for s in instance.scenarios["prices"]] if stack == "shared" else [a["revenue"]]
    for price, offset in zip(lists, offsets, strict=False):
        add(w[q] * (cost - price.ravel()[q]), -offset, value=1, level=gamma, excess=1.0)
    bounds = [(0, None)] * len(q) + [(None, None)] + [(0, None)] * (1 + len(w))
    found = linprog(-1.0 * (np.arange(len(bounds)) == len(q)), np.vstack(rows), np.concatenate(sides), bounds=bounds)
    assert found.status == 0
    return -found.fun


def designs(n):
    return [np.array(y) for y in itertools.product((0.0, 1.0), repeat=n)]
