import itertools

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import INF, Budget, Clock, Refusal, Rows, Scenario
from spokewise.testing import check_decomposer
from spokewise_plugins.decomposers.balanced_tree import tree
from spokewise_plugins.decomposers.balanced_tree.relaxation import Relaxation
from spokewise_plugins.hubs.blocks.balanced import Balanced
from spokewise_plugins.hubs.blocks.balanced.bounds import SetBounds
from spokewise_plugins.hubs.blocks.balanced.search import Moves
from spokewise_plugins.hubs.blocks.balanced.underestimator import Underestimator
from spokewise_plugins.hubs.blocks.multiple import MultipleRouting
from spokewise_plugins.hubs.legs import Legs
from spokewise_plugins.models.balanced_hub import BalancedHub
from support.balanced import cost_of, draw, recipe


def block_of(instance, penalty, gamma):
    arrays, n = instance.arrays, instance.n
    block = Balanced(MultipleRouting.plain(arrays["flow"], Legs(arrays["distance"], (1.5, 0.4, 1.0))), penalty)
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
        Relaxation(Underestimator(0.0, instance.arrays["fixed_cost"], (block_of(instance, penalty, gamma),))),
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


def with_scenarios(seed, n, array):
    """Three scenarios that differ widely in one array, and in the fixed costs."""
    others = [draw(seed + 10 * k, n).arrays for k in (1, 2, 3)]
    listed = [
        Scenario(p, {a: one[a] for a in (array, "fixed_cost")}) for p, one in zip((0.2, 0.3, 0.5), others, strict=True)
    ]
    return draw(seed, n).with_scenarios("scenarios", listed)


HANDLERS = [
    {"use": "expected"},
    {"use": "cvar", "alpha": 0.6, "weight": 0.7},
    {"use": "worst-case"},
    {"use": "regret"},
    {"use": "regret", "relative": True},
    {"use": "regret", "p_robust": 0.12},
    {"use": "regret", "p_robust": 0.0},
]


@pytest.mark.parametrize("array", ["flow", "distance"])
@pytest.mark.parametrize("seed", range(len(HANDLERS)))
def test_scenarios_give_what_exhaustive_search_does(seed, array, monkeypatch):
    instance, handler, gamma = (
        with_scenarios(seed, 5 if seed < 3 else 4, array),
        HANDLERS[seed],
        [3.5, None][(seed + len(array) // 8) % 2],
    )
    alone = recipe(instance, gamma, penalty=0.5)
    subject = attrs.evolve(alone, uncertainty=[handler, *alone.uncertainty])
    best = spokewise.solve(attrs.evolve(subject, decomposer={"use": "enumerate"}), workers=1)
    monkeypatch.setattr(tree, "FEW", 1)
    monkeypatch.setattr(Moves, "descend", lambda self, hubs: hubs)
    result = spokewise.solve(subject, workers=1)
    assert (result.status, result["method"]) == (best.status, "balanced-tree")
    assert result.objective == (None if best.status == "infeasible" else pytest.approx(best.objective, rel=2e-6))


@pytest.mark.parametrize("seed", range(3))
def test_a_budget_on_the_fixed_costs_too(seed, monkeypatch):
    instance, gamma = draw(seed, 5), [0, 3.5, 3.5][seed]
    alone, budget = recipe(instance, gamma), {"use": "budget", "on": "fixed_cost", "deviation": 2, "gamma": 1}
    monkeypatch.setattr(tree, "FEW", 1)
    result = spokewise.solve(attrs.evolve(alone, uncertainty=[budget, *alone.uncertainty][:: 1 if seed % 2 else -1]))
    sets = (list(s) for p in range(1, 6) for s in itertools.combinations(range(5), p))
    best = min(cost_of(instance, s, 1, gamma) + 2 * instance.arrays["fixed_cost"][s].max() for s in sets)
    assert (result.status, result["method"], result.objective) == ("optimal", "balanced-tree", pytest.approx(best))


def test_layers_with_one_adversary_bound_the_sum_of_their_blocks():
    instances, hubs = [draw(seed, 6) for seed in (2, 4)], np.array([0, 2, 5])
    under = Underestimator(7.0, np.zeros(6), tuple(block_of(one, 0.5, 4.0) for one in instances))
    true = 7 + sum(cost_of(one.replace(fixed_cost=np.zeros(6)), hubs, 0.5, 4.0) for one in instances)
    edges = itertools.pairwise(np.linspace(0, true / 4, 9))
    found = [Relaxation(under).solve(hubs, hubs >= 0, 3, pair, None, 1.05 * true, Clock()) for pair in edges]
    assert 0.85 * true <= min(one.bound for one in found) <= true


@pytest.mark.parametrize(("use", "routing"), [("balanced-hub", "routing_cost"), ("hub-median", "transport_cost")])
def test_a_front_with_limits_on_the_routing_and_on_the_hubs(use, routing, monkeypatch):
    instance, front = draw(4, 5), {"use": "epsilon-constraint", "names": [routing, "fixed_cost"]}
    subject = attrs.evolve(
        recipe(instance, 3), model={"use": use, "collection": 1.5, "transfer": 0.4}, objectives=front
    )
    monkeypatch.setattr(tree, "FEW", 1)
    result, fixed = spokewise.solve(subject, workers=1), instance.arrays["fixed_cost"]
    free, least, true = instance.replace(fixed_cost=np.zeros(5)), INF, []
    sets = [list(s) for p in range(1, 6) for s in itertools.combinations(range(5), p)]
    for hubs in sorted(sets, key=lambda hubs: fixed[hubs].sum()):
        if (cost := cost_of(free, hubs, use == "balanced-hub", 3)) < least:
            least, true = cost, [cost, *true]
    assert (result.status, result["method"]) == ("optimal", "balanced-tree") and len(true) > 2
    assert sorted(point["objectives"][routing] for point in result["front"]) == pytest.approx(true)


def test_rows_that_a_subclass_adds_are_kept():
    @attrs.frozen
    class Apart(BalancedHub):
        def formulate(self, instance):
            problem = super().formulate(instance)
            rows = Rows.stack([Rows.of(free, upper=1), Rows.of([0, 5], lower=1)])
            return attrs.evolve(problem, design=problem.design.require(rows))

    instance, model = draw(3, 7), {"collection": 1.5, "transfer": 0.4, "compare": False}
    free = [instance.names.index(name) for name in spokewise.solve(recipe(instance))["hubs"]]
    sets = [s for p in (1, 2, 3) for s in itertools.combinations(range(7), p)]
    best = min(cost_of(instance, s, 1, 0) for s in sets if len({*s} & {*free}) <= 1 and {*s} & {0, 5})
    result = spokewise.solve(spokewise.Recipe(instance, Apart(**model)))
    assert len(free) > 1 and (result.status, result["method"]) == ("optimal", "balanced-tree")
    assert result.objective == pytest.approx(best)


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


def test_other_problems_are_refused():
    with pytest.raises(Refusal, match="a penalty on imbalance or a budget on distance"):
        spokewise.solve(spokewise.Recipe(draw(0), {"use": "hub-median"}, decomposer={"use": "balanced-tree"}))
