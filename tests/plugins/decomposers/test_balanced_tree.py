import itertools

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import INF, Budget, Clock, Refusal
from spokewise.testing import check_decomposer
from spokewise_plugins.decomposers.balanced_tree import tree
from spokewise_plugins.decomposers.balanced_tree.relaxation import Relaxation
from spokewise_plugins.hubs.blocks.balanced import Balanced
from spokewise_plugins.hubs.blocks.balanced.bounds import SetBounds
from spokewise_plugins.hubs.blocks.balanced.search import Moves
from spokewise_plugins.hubs.legs import Legs
from spokewise_plugins.hubs.routing import Routing
from support.balanced import cost_of, draw, recipe


def block_of(instance, penalty, gamma):
    arrays, n = instance.arrays, instance.n
    block = Balanced(Routing(arrays["flow"], Legs(arrays["distance"], (1.5, 0.4, 1.0)), np.ones(n)), penalty)
    return block.under_budget(Budget("distance", arrays["delay"] * (1 - np.eye(n)), gamma), {"cost": 1})


def test_the_decomposer_passes_the_checks_for_plugins():
    check_decomposer("balanced-tree", recipe(draw(1), 3.0, penalty=2.0))


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_on_a_set_comes_close_from_below(seed):
    instance, penalty, gamma = draw(seed, 7), [0.0, 0.5, 20.0][seed % 3], [3.3, 12.0][seed % 2]
    bounds = SetBounds(block_of(instance, penalty, gamma))
    for hubs in ([1], [0, 2, 3, 6], [0, 2, 5]):
        cost = cost_of(instance, hubs, penalty, gamma) - instance.arrays["fixed_cost"][hubs].sum()
        assert 0.99 * cost <= bounds.bound(np.array(hubs), INF, 400) <= cost * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_no_bound_of_a_node_exceeds_the_sets_in_it(seed):
    instance, penalty, gamma = draw(seed, 6), [0.0, 0.5, 20.0][seed % 3], [3.3, 9.0][seed % 2]
    hubs, is_open = np.array([0, 1, 3, 4, 5]), np.arange(5) < seed // 2 - 1
    sets = [s for s in itertools.combinations(hubs, 3) if set(hubs[is_open]) <= set(s)]
    costs = {s: cost_of(instance, s, penalty, gamma) for s in sets}
    relaxation, best = (
        Relaxation(block_of(instance, penalty, gamma), instance.arrays["fixed_cost"]),
        min(costs.values()),
    )
    edges = np.linspace(0, best / gamma, 5)
    found = [relaxation.solve(hubs, is_open, 3, pair, None, 1.05 * best, Clock()) for pair in itertools.pairwise(edges)]
    assert 0.9 * best <= min(one.bound for one in found) <= best
    for k, way in itertools.product(np.flatnonzero(~is_open), (0, 1)):
        least = min(cost for s, cost in costs.items() if (hubs[k] in s) == way)
        assert min(one.forced[way, k] for one in found) <= least


@pytest.mark.parametrize("seed", range(7))
def test_the_tree_alone_finds_what_exhaustive_search_does(seed, monkeypatch):
    options = {"penalty": [0.0, 0.3, 10.0][seed % 3]} | [{}, {"hubs": 3}, {"open": ["B"]}, {"closed": ["A"]}][seed % 4]
    instance, gamma = draw(seed, 5 + seed % 2), [None, 1.5, 5.0, 11.0, 30.0][seed % 5]
    best = spokewise.solve(recipe(instance, gamma, {"use": "enumerate"}, **options))
    monkeypatch.setattr(tree, "FEW", 1)
    monkeypatch.setattr(tree.Tree, "_seed", lambda self: None)
    monkeypatch.setattr(Moves, "descend", lambda self, hubs: hubs)
    result = spokewise.solve(recipe(instance, gamma, {"memory": seed % 2}, **options))
    assert (result.status, result["method"]) == ("optimal", "balanced-tree")
    assert result.objective == pytest.approx(best.objective, rel=2e-6)


def test_threads_do_not_change_the_search():
    one, two = (spokewise.solve(recipe(draw(3, 12), 10), workers=workers) for workers in (1, 2))
    assert one["counts"]["nodes"] > 20
    assert (one["counts"], one.objective) == (two["counts"], two.objective)


def test_a_front_over_the_number_of_hubs():
    instance = draw(2)
    result = spokewise.solve(attrs.evolve(recipe(instance, 3), objectives={"use": "epsilon-constraint"}))
    free = instance.replace(fixed_cost=np.zeros(5))
    assert result.status == "optimal"
    assert len(result["front"]) > 1
    for point in result["front"]:
        sets = itertools.combinations(range(5), len(point["hubs"]))
        assert point["objectives"]["routing_cost"] == pytest.approx(min(cost_of(free, s, 1, 3) for s in sets))


@pytest.mark.parametrize("seconds", [0.05, 0.5])
def test_a_time_limit_leaves_a_design_and_a_true_bound(seconds):
    spokewise.solve(recipe(draw(0, 9), 5))
    result = spokewise.solve(recipe(draw(0, 60), 200), time_limit=seconds, workers=1)
    assert result.status in ("feasible", "stopped")
    assert result["seconds"] < seconds + 5
    assert result.status == "stopped" or spokewise.verify(result)


@pytest.mark.parametrize("then", [{}, {"then": {"use": "benders", "cuts": ["pareto"]}}])
def test_size_reduction_is_best_among_its_candidates_and_proves_nothing(then):
    instance = draw(5, 7)
    arrays = instance.arrays
    longest = instance.replace(distance=arrays["distance"] + arrays["delay"] * (1 - np.eye(7)))
    kept = {*spokewise.solve(recipe(longest))["hubs"], instance.names[arrays["fixed_cost"].argmin()]}
    kept.add(instance.names[(arrays["flow"].sum(0) + arrays["flow"].sum(1)).argmax()])
    result = spokewise.solve(recipe(instance, 3, {"use": "size-reduction", **then}))
    assert (result.status, result["bound"], result["counts"]["candidates"]) == ("feasible", None, len(kept))
    assert result.objective == pytest.approx(spokewise.solve(recipe(instance, 3, candidates=sorted(kept))).objective)


@pytest.mark.parametrize("name", ["balanced-tree", "size-reduction"])
def test_other_problems_are_refused(name):
    with pytest.raises(Refusal, match="one scenario of balanced hubs"):
        spokewise.solve(spokewise.Recipe(draw(0), {"use": "hub-median"}, decomposer={"use": name}))
