import itertools
import json

import attrs
import numpy as np
import pytest
from scipy.optimize import linprog

import spokewise
from spokewise import Context, InputError, Instance, Recipe, Study
from spokewise.testing import check_cuts, check_model
from support.profit import STACKS, designs, draw, margin, recipe

CASES = ["ap10", "ap20-tariff", "seven-budget", "seven-expected", "seven-nominal", "seven-regret-outside"]
CASES += ["seven-regret", "six-budget", "six-two-hubs"]
GENERATE = {"revenue": [[50, 60], [30, 40]], "revenue_deviation": 0.5, "revenue_scenarios": {"count": 2, "low": 0.75}}


def solve(*arguments, **options):
    return spokewise.solve(recipe(*arguments, **options), workers=1)


def cut_by(name):
    return {"use": "benders", "cuts": [name]}


def bare(instance, *without):
    return Instance(instance.names, {name: a for name, a in instance.arrays.items() if name not in without})


def two_towns(**arrays):
    flow, distance = [[[0, 4], [0, 0]], [[0, 10], [0, 0]]], [[0, 2], [2, 0]]
    revenue = np.array([9.0, 5.0])[:, None, None] * np.ones((2, 2))
    given = {"flow": flow, "distance": distance, "revenue": revenue, "fixed_cost": [6, 100], "capacity": 10}
    return Instance("AB", given | arrays)


def test_a_case_worked_by_hand():
    result = solve(two_towns())  # a unit costs 2 through A, which holds all 4 of class 1 and 6 of class 2
    assert (result.status, result.hubs, result.objective) == ("optimal", ["A"], pytest.approx(4 * 7 + 6 * 3 - 6))
    assert result.parts == pytest.approx({"revenue": 66, "transport_cost": 20, "fixed_cost": 6})
    assert [one["served_share"] for one in result.classes] == pytest.approx([1, 0.6])
    assert result.served_share == pytest.approx(10 / 14)
    assert (result.utilisation["A"], result.capacity_price["A"]) == pytest.approx((1, 3))
    (answer,) = spokewise.restore(result)
    tables = answer.study.model.details(answer)
    assert tables["routes"].rows == [["A", "B", "A", "A", pytest.approx(a), m] for m, a in ((1, 4), (2, 6))]
    assert tables["refused"].rows == [["A", "B", 2, 10, pytest.approx(4)]]


@pytest.mark.parametrize(
    "arrays", [{"fixed_cost": 1000}, {"flow": np.zeros((2, 2, 2))}, {"revenue": 0}, {"capacity": 0}]
)
@pytest.mark.parametrize("use", ["benders", "direct"])
def test_opening_nothing_is_optimal_where_nothing_pays(arrays, use):
    result = solve(two_towns(**arrays), decomposer={"use": use})
    assert (result.status, result.objective, result.hubs) == ("optimal", 0, [])
    assert spokewise.verify(result)


@pytest.mark.parametrize("stack", ["plain", "budget", "regret"])
def test_the_contract(stack):
    assert check_model(recipe(draw(3, 3), STACKS[stack])).status == "optimal"


@pytest.mark.parametrize(("seed", "stack"), [(0, "plain"), (1, "budget"), (2, "shared"), (3, "regret")])
def test_every_method_finds_the_optimum_of_an_independent_search(seed, stack):
    instance = draw(seed, 4)

    def best(case, *how):
        return max(margin(case, y, *how) - instance.arrays["fixed_cost"] @ y for y in designs(4))

    if stack == "regret":
        expected = -best(instance, "shared", [best(case) for _, case in instance.cases("prices")])
    else:
        expected = best(instance, stack)
    iterative = {**cut_by("knapsack"), "search": "iterative", "fixing": "probing"}
    for decomposer in (*map(cut_by, ("knapsack", "matching", "pareto")), iterative, {"use": "direct"}):
        result = solve(instance, STACKS[stack], decomposer)
        assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=2e-6))
        assert spokewise.verify(result)


@pytest.mark.parametrize("seed", range(8))
def test_benders_agrees_with_enumeration_over_scenarios(seed):
    handlers = [{"use": "expected"}, *STACKS[("plain", "budget", "shared")[seed % 3]]]
    options = [{}, {"hubs": 2}, {"open": ["A"], "closed": ["C"]}, {"candidates": ["B", "D", "E", "F"]}][seed // 2]
    ours, true = (solve(draw(seed, 6), handlers, {"use": use}, **options) for use in ("benders", "enumerate"))
    assert (ours.status, ours.objective) == ("optimal", pytest.approx(true.objective, rel=2e-6))


def test_a_budget_on_distances_takes_the_generic_form():
    handlers = [{"use": "budget", "on": "distance", "deviation": 0.5, "gamma": 100, "compare": False}]
    instance = draw(2, 3)
    longer = instance.replace(distance=1.5 * instance.arrays["distance"])
    assert solve(instance, handlers).objective == pytest.approx(solve(longer).objective)


@pytest.mark.parametrize("inner", ["plain", "budget", "regret"])
def test_saa_gives_the_same_with_and_without_reuse(inner):
    results = []
    for reuse in (True, False):
        saa = {"use": "saa", "samples": 2, "replications": 2, "reference": 3, "reuse": reuse}
        study = recipe(draw(0, 4), [saa, *STACKS[inner]], {"cuts": [{"use": "knapsack", "reuse": reuse}]})
        results.append(spokewise.solve(study.set("random.flow", {"distribution": "normal", "cv": 0.5}), workers=1))
    assert results[0].status == "estimated" and spokewise.verify(results[0])
    assert results[0].bound == pytest.approx(results[1].bound, rel=1e-5)
    assert results[0].objective == pytest.approx(results[1].objective)


def test_class_shares_split_a_flow_in_scenarios_too():
    whole = draw(0, 4)
    lists = [attrs.evolve(s, arrays={"flow": s.arrays["flow"][0]}) for s in whole.scenarios["scenarios"]]
    split = [attrs.evolve(s, arrays={"flow": [0.25 * s.arrays["flow"], 0.75 * s.arrays["flow"]]}) for s in lists]
    flat = whole.replace(flow=whole.arrays["flow"][0]).with_scenarios("scenarios", lists)
    expected = solve(whole.with_scenarios("scenarios", split), ["expected"]).objective
    assert solve(flat, ["expected"], class_shares=[0.25, 0.75]).objective == pytest.approx(expected)


def drawn(generate, seed=0):
    given = attrs.evolve(recipe(bare(draw(0), "revenue", "revenue_deviation"), generate=generate), seed=seed)
    return Study.of(given, Context(seed=seed)).instance


def test_the_generator_follows_its_formulas():
    instance = drawn(GENERATE)
    flow, distance, revenue = (instance.arrays[name] for name in ("flow", "distance", "revenue"))
    factor = revenue * flow / distance
    for m, (low, high) in enumerate(GENERATE["revenue"]):
        assert low <= factor[m][flow[m] > 0].min() < factor[m].max() <= high
    assert not revenue[flow == 0].any() and (instance.arrays["revenue_deviation"] <= revenue / 2).all()
    for _, case in instance.cases("revenue_scenarios"):
        assert (0.75 * revenue <= case.arrays["revenue"]).all() and case.arrays["revenue"].sum() < revenue.sum()


def test_each_key_has_its_own_stream_and_a_budget_limits_the_scenarios():
    instance = drawn({**GENERATE, "revenue_scenarios": {"count": 3, "gamma_fraction": 0.1}})
    revenue, deviation = instance.arrays["revenue"], instance.arrays["revenue_deviation"]
    assert np.array_equal(revenue, drawn({"revenue": GENERATE["revenue"]}).arrays["revenue"])
    assert not np.array_equal(revenue, drawn(GENERATE, 1).arrays["revenue"])
    for _, case in instance.cases("revenue_scenarios"):
        shares = (revenue - case.arrays["revenue"])[deviation > 0] / deviation[deviation > 0]
        assert 0.05 * revenue.size < shares.sum() <= 0.1 * revenue.size


@pytest.mark.parametrize(
    ("instance", "options", "words"),
    [
        (two_towns(), {"class_shares": [0.5, 0.5]}, "class axis"),
        (two_towns(flow=1), {"class_shares": [0.5, 0.4]}, "sum to 1"),
        (two_towns(flow=1), {}, "has 2 classes"),
        (two_towns(flow=np.zeros((0, 2, 2))), {}, "no classes"),
        (two_towns(capacity=-1), {}, "capacity"),
        (two_towns(revenue=np.nan), {}, "finite"),
        (two_towns(revenue=1e200), {}, "too large"),
        (bare(two_towns(), "revenue"), {}, "model.generate"),
        (two_towns(), {"generate": GENERATE}, "already"),
        (bare(two_towns(), "revenue"), {"generate": {"revenue": [[1, 2]]}}, "1 ranges"),
        (bare(two_towns(), "revenue"), {"generate": {"revenue": [[2, 1], [1, 2]]}}, "lower end"),
        (two_towns(), {"generate": {"revenue_scenarios": {"count": 2}}}, "exactly one"),
        (two_towns(), {"generate": {"revenue_scenarios": {"count": 2, "gamma_fraction": 1}}}, "revenue_deviation"),
    ],
)
def test_bad_input_is_named(instance, options, words):
    with pytest.raises(InputError, match=words):
        solve(instance, **options)


def test_too_many_hubs_is_explained():
    result = solve(two_towns(), hubs=3)
    assert result.status == "infeasible" and "only 2 of the nodes may be hubs" in result.reason


@pytest.mark.parametrize("method", ["knapsack", "matching"])
@pytest.mark.parametrize("name", CASES)
def test_acceptance_cases(cases, name, method):
    expected = json.loads((cases / "profit-capacitated" / "expected.json").read_text())[name]
    given = attrs.evolve(Recipe.load(cases / "profit-capacitated" / f"{name}.toml"), decomposer=cut_by(method))
    result = spokewise.solve(given, workers=1)
    assert (result.status, result.hubs) == ("optimal", expected["hubs"])
    assert result.objective == pytest.approx(expected["objective"], rel=1e-6, abs=expected.get("abs_tol", 0))


@pytest.mark.parametrize("stack", ["plain", "budget"])
@pytest.mark.parametrize("seed", range(6))
def test_replications_that_borrow_cuts_and_branch_early_match_exhaustive_search(seed, stack):
    handlers = [{"use": "saa", "samples": 16, "replications": 3, "reference": 4}, *STACKS[stack]]
    study = recipe(attrs.evolve(draw(seed, 6), scenarios={}), handlers)
    study = study.set("random.flow", {"distribution": "normal", "cv": 1.0})
    ours, true = (spokewise.solve(study.set("decomposer.use", use), workers=1) for use in ("benders", "enumerate"))
    for one, other in zip(ours.saa["replications"], true.saa["replications"], strict=True):
        assert (one["status"], one["objective"]) == ("optimal", pytest.approx(other["objective"], rel=2e-6, abs=1e-7))


def test_classes_are_shown_by_their_labels():
    labels = {"class": ("express", "standard")}
    instance = attrs.evolve(draw(2), axes={"flow": labels, "revenue": labels})
    result = spokewise.solve(recipe(instance, STACKS["budget"]), workers=1)
    assert [one["label"] for one in result["classes"]] == ["express", "standard"]
    assert {one["label"].split(",")[0] for one in result["worst_revenue"]["entries"]} == {"express", "standard"}
    assert "express" in result.text() and spokewise.verify(result)


@pytest.mark.parametrize("stack", ["plain", "budget", "shared"])
@pytest.mark.parametrize("seed", range(3))
def test_single_allocation_agrees_with_the_direct_milp(seed, stack):
    instance = draw(seed + 1, 4)
    instance = instance.replace(fixed_cost=instance.arrays["fixed_cost"] / 4)
    tuned, direct = (
        spokewise.solve(recipe(instance, STACKS[stack], method, allocation="single"), workers=1)
        for method in ({}, {"use": "direct"})
    )
    assert (tuned.status, tuned["method"], tuned.objective) == ("optimal", "benders", pytest.approx(direct.objective))
    assert spokewise.verify(tuned) and all(len(hubs) <= 1 for hubs in tuned["allocation"].values())


def test_single_allocation_agrees_with_exhaustive_search():
    instance, best = draw(2, 4).replace(fixed_cost=np.full(4, 9.0), capacity=np.full(4, 20.0)), 0.0
    flow, price, d = (instance.arrays[name] for name in ("flow", "revenue", "distance"))
    for home in map(np.array, itertools.product(range(4), repeat=4)):
        if (home[home] == home).all():
            cost = 1.5 * d[range(4), home][:, None] + 0.5 * d[np.ix_(home, home)] + d[home, range(4)]
            visits = [(flow * ((home == k) | (home == k)[:, None])).ravel() for k in range(4)]
            found = linprog((flow * (cost - price)).ravel(), visits, np.full(4, 20.0), bounds=(0, 1))
            best = max(best, -found.fun - 9 * len(set(home)))
    single, multiple = (
        spokewise.solve(recipe(instance, allocation=rule), workers=1) for rule in ("single", "multiple")
    )
    assert single.objective == pytest.approx(best) and best < multiple.objective - 1
    assert check_cuts("knapsack", recipe(draw(1, 3), allocation="single"), queries=6)
