"""Small two-stage programs, and their optima by scipy's HiGHS on an extensive form that is written out here."""

from pathlib import Path

import attrs
import numpy as np
from scipy import optimize

from spokewise import INF, Program, Recipe, Rows
from spokewise.twostage import Stated, combined

FARMER = Path(__file__).parents[2] / "examples" / "farmer"
WIDTH = 3


def farmer(**changes):
    return attrs.evolve(Recipe({"file": str(FARMER / "farmer.cor")}, "two-stage"), **changes)


def dense(rows, width):
    matrix = np.zeros((len(rows), width))
    matrix[rows.owner, rows.indices] = rows.values
    return matrix


def least(cost, lower, upper, integer, matrix, low, high):
    """The optimum, inf or -inf."""
    rows, options = optimize.LinearConstraint(matrix, low, high), {"mip_rel_gap": 0, "presolve": False}
    found = optimize.milp(cost, constraints=rows, integrality=integer, bounds=(lower, upper), options=options)
    if found.status not in (0, 2):
        return least(0 * cost, lower, upper, integer, matrix, low, high) or -INF
    return found.fun if found.status == 0 else INF


def scenarios(seed, count, first="continuous", second="continuous", complete=True, bounded=True, varying="hTqWu"):
    """A whole program for each scenario. Its first `WIDTH` columns and its first row are the first stage."""
    rng, own, height = np.random.default_rng(seed), 5, 4
    n = WIDTH + own + 2 * height * complete
    base = rng.integers(-3, 6, (height, WIDTH + own)) * (rng.random((height, WIDTH + own)) < 0.7)
    matrix = np.hstack([base, *[np.eye(height), -np.eye(height)] * complete]).astype(float)
    cost = np.append(rng.integers(-4, 9, WIDTH + own), np.full(n - WIDTH - own, 25.0))
    lower, upper = np.zeros(n), np.full(n, INF)
    lower[WIDTH], upper[WIDTH : WIDTH + own] = -2, rng.integers(1, 5, own)
    upper[:WIDTH] = 1 if first == "binary" else 4 if bounded else INF
    integer = np.zeros(n, bool)
    integer[:WIDTH] = {"continuous": False, "mixed": [True, False, False]}.get(first, True)
    integer[WIDTH : WIDTH + 3] = second == "integer"
    side, below, above = rng.uniform(0, 8, height), rng.choice([0, 2, INF], height), rng.choice([0, 1, INF], height)
    for _ in range(count):
        a, q, h, u = matrix.copy(), cost.copy(), side + rng.normal(0, 2, height) * ("h" in varying), upper.copy()
        a[0, 1] += rng.normal() * ("T" in varying)
        a[1, WIDTH + 1] += rng.normal() * ("W" in varying)
        q[[0, WIDTH + 2]] += rng.normal(size=2) * ("q" in varying)
        u[WIDTH + 4] += rng.random() * ("u" in varying)
        budget = Rows.of(np.arange(WIDTH), [1, 2, 1], upper=7) if bounded else Rows.of([0, 1], [1, -1], upper=3)
        yield Program(q, lower, u, integer, Rows.stack([budget, Rows.of(np.arange(n), a, h - below, h + above)]), 1.5)


def stochastic(programs, chances=None):
    """The programs as one StochasticProgram."""
    columns, rows = [f"v{j}" for j in range(len(programs[0]))], [f"r{i}" for i in range(len(programs[0].rows))]
    chances = np.full(len(programs), 1 / len(programs)) if chances is None else chances
    labels = [f"s{k}" for k in range(len(programs))]
    return combined([Stated(one, columns, rows, 1) for one in programs], labels, columns[:WIDTH], chances)


def recipe(programs, chances=None, **tables):
    return Recipe(stochastic(programs, chances).instance(), "two-stage", **tables)


def extensive(programs, chances=None, x=None):
    """The least expected cost, perhaps at the design `x`."""
    chances = np.full(len(programs), 1 / len(programs)) if chances is None else chances
    own, height = len(programs[0]) - WIDTH, len(programs[0].rows)
    width = WIDTH + own * len(programs)
    (cost, lower, upper, integer), matrix = np.zeros((4, width)), np.zeros((height * len(programs), width))
    for s, (chance, one) in enumerate(zip(chances, programs, strict=True)):
        at = np.append(np.arange(WIDTH), WIDTH + s * own + np.arange(own))
        cost[at] += chance * one.cost
        lower[at], upper[at], integer[at] = one.lower, one.upper, one.integer
        matrix[s * height : (s + 1) * height, at] = dense(one.rows, len(one))
    if x is not None:
        lower[:WIDTH] = upper[:WIDTH] = x
        integer[:WIDTH] = 0
    sides = np.concatenate([one.rows.lower for one in programs]), np.concatenate([one.rows.upper for one in programs])
    return programs[0].constant + least(cost, lower, upper, integer, matrix, *sides)


def assignments(seed, count):
    """Tasks go to a machine, or are penalised, in two periods. A period has the capacity that was bought up to it."""
    rng = np.random.default_rng(seed)
    first = np.append(rng.uniform(0, 6), rng.uniform(1, 8, 2))
    cost = np.append(first, np.tile([[0], [20]], (2, 3)) + rng.uniform(0, 5, (4, 3)))
    lower, upper, integer = np.zeros(15), np.append([1, 1.5, 1.5], np.ones(12)), ~np.isin(np.arange(15), [1, 2])
    for _ in range(count):
        rows = [Rows.of([0, 1, 2], [-3, 1, 1], upper=0)]
        for period, tasks in enumerate(WIDTH + np.arange(12).reshape(2, 2, 3)):
            bought, sizes = [1, 2][: period + 1], rng.uniform(0.2, 1, 3)
            rows += [Rows.of([*bought, *tasks[0]], [-1] * len(bought) + [*sizes], upper=0), Rows.of(tasks.T, 1, 1, 1)]
        yield Program(cost + rng.uniform(0, 1, 15), lower, upper, integer, Rows.stack(rows))


def setups(seed, count):
    """Stock is made at a fixed charge, before and after the demand of three customers is known."""
    rng = np.random.default_rng(seed)
    cost = np.concatenate([rng.uniform([5, 0, -1.5], [30, 2, 1]), rng.uniform([5, 0] * 2, [30, 3] * 2)])
    cost, integer = np.append(cost, rng.uniform(-0.3, 3, 6)), np.isin(np.arange(13), [0, 3, 5])
    for _ in range(count):
        rows = [
            Rows.of([[0, 1], [3, 4], [5, 6]], [-60, 1], upper=0),
            Rows.of([1, 2, 4, 7, 8, 9], [-1, 1, -1, 1, 1, 1], upper=0),
            Rows.of([6, 10, 11, 12], [-1, 1, 1, 1], upper=0),
            Rows.of([[7, 10], [8, 11], [9, 12]], lower=rng.uniform(0, 9, 3)),
        ]
        upper = np.where(integer, 1.0, np.where(np.arange(13) == 2, 5, INF))
        yield Program(cost, np.zeros(13), upper, integer, Rows.stack(rows))
