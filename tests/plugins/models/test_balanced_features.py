"""The features of the hub kit on balanced-hub, against an LP for each design that shares no code with them."""

import itertools

import attrs
import numpy as np
import pytest
from scipy.optimize import linprog

import spokewise
from spokewise_plugins.decomposers.balanced_tree import tree
from spokewise_plugins.hubs.blocks.balanced.search import Moves
from spokewise_plugins.hubs.search import NetworkSearch
from support.balanced import draw, recipe

N, PENALTY = 4, 0.7
SETS = [s for p in range(1, N + 1) for s in itertools.combinations(range(N), p)]


def routing(instance, hubs, flow=None, home=None, radius=np.inf):
    """The least transport cost and penalty, or inf."""
    a, hubs = instance.arrays, list(hubs)
    flow, d, handling = a["flow"] if flow is None else flow, a["distance"], a.get("handling_cost", np.zeros(N))
    routes = [
        (i, j, k, l)
        for i, j, k, l in itertools.product(range(N), range(N), hubs, hubs)
        if (home is None or (k, l) == (home[i], home[j])) and max(d[i, k], d[l, j]) <= radius
    ]
    if not routes:
        return np.inf
    pairs, (i, j, k, l) = list(itertools.permutations(hubs, 2)), np.array(routes).T
    cost = 1.5 * d[i, k] + 0.4 * d[k, l] + d[l, j] + handling[k] + handling[l] * (k != l)
    rows = [np.append(1.0 * (k == one) - (k == other), -np.eye(len(pairs))[r]) for r, (one, other) in enumerate(pairs)]
    rows += [np.append(k == hub, np.zeros(len(pairs))) for hub in hubs]
    sides = np.append(np.zeros(len(pairs)), a.get("capacity", np.full(N, 1e6))[hubs])
    carried = np.hstack([i * N + j == np.arange(N * N)[:, None], np.zeros((N * N, len(pairs)))])
    found = linprog(np.append(cost, np.full(len(pairs), PENALTY)), rows, sides, carried, flow.ravel())
    return found.fun if found.status == 0 else np.inf


def fixed(instance, hubs):
    return instance.arrays["fixed_cost"][list(hubs)].sum()


def solve(instance, decomposer=None, change=None, **options):
    subject = attrs.evolve(recipe(instance, None, decomposer, penalty=PENALTY, **options), **change or {})
    result = spokewise.solve(subject, workers=1)
    assert result.status == "optimal" and spokewise.verify(result)
    assert sum(result["parts"].values()) == pytest.approx(result.objective)
    return result


@pytest.mark.parametrize("method", [None, {"use": "benders"}, {"use": "direct"}])
@pytest.mark.parametrize("seed", range(3))
def test_capacities_handling_and_access(seed, method, monkeypatch):
    monkeypatch.setattr(tree, "FEW", 1)
    monkeypatch.setattr(NetworkSearch, "run", lambda self, search, near: search.offer(np.ones(N)))
    monkeypatch.setattr(Moves, "descend", lambda self, hubs: hubs)
    instance, rng = draw(seed, N), np.random.default_rng(seed)
    capacity = rng.uniform(0.2, 0.6, N) * instance.arrays["flow"].sum()
    instance = instance.replace(capacity=capacity, handling_cost=rng.uniform(0, seed, N))
    radius = float(np.quantile(instance.arrays["distance"], 0.85))
    best = min(fixed(instance, s) + routing(instance, s, radius=radius) for s in SETS)
    result = solve(instance, method, max_access=radius)
    assert (result["method"], result.objective) == (method["use"] if method else "balanced-tree", pytest.approx(best))


def test_a_promise_that_no_hubs_keep_is_proven_impossible():
    result = spokewise.solve(recipe(draw(0, N).replace(promise=np.full((N, N), 0.5))), workers=1)
    assert result.status == "infeasible" and "promise" in result["reason"]


@pytest.mark.parametrize("seed", range(3))
def test_single_allocation(seed):
    instance = draw(seed, N)
    instance = instance.replace(fixed_cost=instance.arrays["fixed_cost"] / 3)
    homes = [home for home in itertools.product(range(N), repeat=N) if all(home[k] == k for k in home)]
    best = min(fixed(instance, {*home}) + routing(instance, {*home}, home=home) for home in homes)
    assert solve(instance, allocation="single", compare=True).objective == pytest.approx(best)


def test_periods():
    instance = draw(1, N)
    flows = np.stack([instance.arrays["flow"], 2 * draw(2, N).arrays["flow"]])
    costs = [{s: fixed(instance, s) + routing(instance, s, flow) for s in SETS} for flow in flows]
    best = min(costs[0][a] + costs[1][b] + 15 * len({*a, *b}) for a, b in itertools.product(SETS, SETS))
    result = solve(instance.replace(flow=flows, open_cost=np.full(N, 15.0)), compare=True)
    assert result.objective == pytest.approx(best)
    assert [list(period["inflow"]) for period in result["periods"]] == result["hubs"] and "Inflow" in result.text()


def test_only_the_hubs_that_work_are_balanced():
    instance, up = draw(0, N), np.array([1.0, 0.7, 0.8, 0.9])
    costs = {s: routing(instance, s) for s in SETS if 0 in s}
    outcomes = [(np.where(one, up, 1 - up).prod(), one) for one in itertools.product((1,), *[(0, 1)] * 3)]
    best = min(fixed(instance, s) + sum(p * costs[tuple(k for k in s if one[k])] for p, one in outcomes) for s in costs)
    random = {"random": {"available": {"distribution": "bernoulli", "p": "up"}}, "uncertainty": [{"use": "expected"}]}
    assert solve(instance.replace(up=up), change=random).objective == pytest.approx(best)


def test_rules_on_the_hubs_keep_the_specialist():
    instance = draw(3, N).replace(open_cost=np.full(N, 9.0), close_cost=np.full(N, 4.0))
    sets = [s for s in SETS if len({*s} - {0}) <= 1 and {*s} & {2, 3}]
    best = min(fixed(instance, s) + routing(instance, s) + 9 * len({*s} - {0}) + 4 * (0 not in s) for s in sets)
    result = solve(instance, existing=["A"], max_new=1, rules=[{"sites": ["C", "D"], "min": 1}])
    assert (result["method"], result.objective) == ("balanced-tree", pytest.approx(best))
