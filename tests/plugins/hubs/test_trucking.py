"""The search over allocations with whole trucks, against going through every allocation."""

import itertools

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Instance, Recipe
from spokewise_plugins.hubs import trucking
from spokewise_plugins.hubs.trucking import branching, listing, threads
from spokewise_plugins.hubs.trucking.allocation import Costs


def sites(rng, n):
    """Flows by gravity, with or without noise, or whole numbers with many ties. Distances need not be metric."""
    points, size, kind = rng.random((n, 2)), rng.lognormal(0, 0.6, n), rng.integers(4)
    distance = 20 * np.linalg.norm(points[:, None] - points, axis=2) * rng.uniform(1, 1 + rng.choice([0, 1]), (n, n))
    flow = np.outer(size, size) * rng.uniform(1, (1, 1.03, 3, 1)[kind], (n, n))
    if kind == 3:
        flow, distance = rng.integers(0, 4, (n, n)) * (rng.random(n) < 0.8), distance.round()
    return flow.astype(float), distance


def every_cost(access, flow, transfer, truck):
    """The cost of each allocation that `access` allows, for flows in truckloads."""
    to = np.array(list(itertools.product(*(np.flatnonzero(row < np.inf) for row in access))))
    uses = np.eye(access.shape[1])[to]
    lanes = uses.transpose(0, 2, 1) @ flow @ uses
    return access[np.arange(len(flow)), to].sum(1) + (transfer * lanes + truck * np.ceil(lanes - 1e-9)).sum((1, 2))


def allocations(seed):
    """The costs for some given hubs, and their optimum."""
    rng = np.random.default_rng(seed)
    n, p = [(13, 2), (17, 3), (9, 4)][seed % 3]
    flow, distance = sites(rng, n)
    flow = flow * (1 - np.eye(n)) / rng.choice([2, 5, 10])
    access = rng.choice([0.1, 1]) * (flow.sum(1)[:, None] * distance[:, :p] + flow.sum(0)[:, None] * distance[:p].T)
    if n > 10:  # two hubs for each node
        access[np.argsort(np.argsort(access * rng.uniform(1, 2, (n, p)))) > 1] = np.inf
    access[:p] = np.where(np.eye(p), 0.0, np.inf)
    transfer, truck = rng.uniform(0, 0.3) * distance[:p, :p] + seed % 2 * rng.random((p, p)), distance[:p, :p].copy()
    weight = np.sqrt((flow * flow.T).sum(1) / flow.sum()) + 0.01 if seed % 5 == 0 else None
    costs = Costs.of(-3.0, access, transfer + truck, truck, flow, 1e-9)
    if weight is not None:  # a poor fit only weakens the bound
        costs = costs._replace(weight=weight, misfit=np.abs(flow - np.outer(weight, weight)) * (1 - np.eye(n)))
    return costs, every_cost(access, flow, transfer, truck).min() - 3


def check_allocations(seed):
    """Return whether the search branched on a hub's weight."""
    costs, optimum = allocations(seed)
    stack, top, value, to = branching.Stack.of(costs), 0, np.inf, np.empty(len(costs.flow), np.int64)
    cutoff, roots, split = optimum + 1e-6 * (abs(optimum) + 1) if seed % 2 else np.inf, [], False
    while top >= 0:
        before = top
        top, value, bound = branching.explore(costs, stack, top, 1 + seed % 4 // 3 * 50, cutoff, 1e-10, to, value)
        roots.append(bound)
        split |= top == before + 1 and np.array_equal(stack.may[top], stack.may[before])
    assert value == pytest.approx(optimum, rel=1e-9, abs=1e-9)
    assert roots[0] <= optimum + 1e-9
    return split


def test_the_allocations_to_given_hubs_are_searched_exactly():
    assert sum(check_allocations(seed) for seed in range(150)) >= 10


def network(seed, n=8):
    """A recipe with trucks, and its optimum."""
    rng = np.random.default_rng(seed)
    (flow, distance), capacity = sites(rng, n), float(rng.choice([3, 8]))
    fixed, free = rng.uniform(1, 3, n) * flow.sum() * (seed % 3 == 0), seed % 3 == 0
    model = {"use": "hub-median", "allocation": "single", "collection": 1, "transfer": 0.1, "distribution": 1.5}
    model |= {"truck": {"capacity": capacity, "cost": 0.6 * capacity}} | ({} if free else {"hubs": 3})
    model |= {"rules": [{"sites": ["A", "B", "C"], "min": 2}]} if seed % 4 == 1 else {}
    access, best = flow.sum(1)[:, None] * distance + 1.5 * flow.sum(0)[:, None] * distance.T, np.inf
    for p in range(1, n + 1) if free else [3]:
        for hubs in map(list, itertools.combinations(range(n), p)):
            if "rules" not in model or np.less(hubs, 3).sum() >= 2:
                own, between = access[:, hubs], distance[np.ix_(hubs, hubs)] * capacity
                own[hubs] = np.where(np.eye(p), 0.0, np.inf)
                best = min(
                    best, fixed[hubs].sum() + every_cost(own, flow / capacity, 0.1 * between, 0.6 * between).min()
                )
    arrays = {"flow": flow, "distance": distance} | ({"fixed_cost": fixed} if free else {})
    return Recipe(Instance(list("ABCDEFGHIJKL"[:n]), arrays), model), best


def check_network(seed, n=8, **decomposer):
    """Return the counts."""
    recipe, optimum = network(seed, n)
    result = spokewise.solve(attrs.evolve(recipe, decomposer={"use": "benders", **decomposer}), workers=1 + seed % 2)
    assert result.status == "optimal"
    assert result.bound <= optimum * (1 + 1e-9)
    assert result.objective == pytest.approx(optimum, rel=max(decomposer.get("gap", 1e-6), 1e-9))
    return result["counts"]


@pytest.mark.parametrize("options", [{}, {"gap": 0.03}, {"lp": "pdhg"}])
def test_whole_networks_are_proven(options):
    counts = [check_network(seed, **options) for seed in range(3 if options else 8)]
    assert any(one.get("hub sets") for one in counts)


def test_the_tree_branches_until_a_node_has_few_enough_sets(monkeypatch):
    monkeypatch.setattr(listing, "WORK", 8 * 6)
    counts = [check_network(seed) for seed in (1, 2, 4)]
    assert any(one["nodes"] > 1 and one.get("hub sets") for one in counts)


def test_split_branches_and_restarts_give_the_same_optimum(monkeypatch):
    monkeypatch.setattr(threads, "WORK", 0)
    assert any(check_network(seed).get("restarts") for seed in (1, 2, 4, 5))


def test_the_tree_goes_on_alone_after_a_first_step_that_takes_too_long(monkeypatch):
    monkeypatch.setattr(threads, "WORK", 0)
    monkeypatch.setattr(trucking, "BRIEF", (1000, 0))
    assert any(check_network(seed, n=6)["nodes"] > 1 for seed in (1, 2, 4, 5))
