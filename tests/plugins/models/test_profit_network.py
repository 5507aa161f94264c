import csv
import json

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import AuditError, InputError, Instance, Recipe, Scenario
from spokewise.testing import check_model
from support.networks import designs, earned, earned_at_worst, network, recipe, subsets

SLOTS = {"multiple": 99, "single": 1, 2: 2}
THREE = ["A", "B", "C"]


def solve(subject, **options):
    return spokewise.solve(subject, workers=1, **options)


def exhaustive(instance, allocation, direct, hub_sets, factors=(1, 0.4, 1), flow=None):
    flow = instance.arrays["flow"] if flow is None else flow
    listed = designs(instance, SLOTS[allocation], hub_sets, factors)
    return max(earned(instance, flow, cost, spokes & direct) - fixed for fixed, cost, spokes in listed)


def line(**arrays):
    """A - B - C, ten apart, and D far away. The link from A to C is too dear, so A's flow to C passes B."""
    at, flow, link_cost = np.array([0, 10, 20, 500]), np.zeros((4, 4)), np.full((4, 4), 1000.0)
    flow[0, 1], flow[0, 2], flow[0, 3], flow[3, 3] = 10, 20, 5, 5
    link_cost[0, 1] = link_cost[1, 2] = 3
    made = {"flow": flow, "distance": abs(at[:, None] - at), "revenue": 30, "link_cost": link_cost}
    return Instance("ABCD", made | {"fixed_cost": [1, 1, 1, 900], "direct_cost": 100} | arrays)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("allocation", SLOTS)
def test_optimum_is_that_of_exhaustive_search(allocation, direct, seed):
    instance, factors = network(4 if allocation == 2 else 5, seed), (1.2, 0.3, 0.9)
    best = exhaustive(instance, allocation, direct, subsets(range(3)), factors)
    options = dict(zip(("collection", "transfer", "distribution"), factors, strict=True))
    for decomposer in ({}, {"use": "direct"}, {"cuts": ["classic"]}, {"heuristics": False})[: 1 if seed else 4]:
        result = solve(
            recipe(instance, decomposer, allocation=allocation, direct_links=direct, candidates=THREE, **options)
        )
        assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("seed", range(12))
def test_benders_agrees_with_the_milp(seed):
    options = {"allocation": list(SLOTS)[seed % 3], "direct_links": seed % 2 == 0}
    options |= [{}, {"hubs": 3}, {"open": ["B"], "closed": ["A"]}, {"transfer": 0.0}][seed // 3]
    tuned, whole = (solve(recipe(network(6, seed), {"use": use}, **options)) for use in ("benders", "direct"))
    assert (tuned.status, whole.status) == ("optimal", "optimal")
    assert tuned.objective == pytest.approx(whole.objective)


@pytest.mark.parametrize("seed", range(6))
def test_benders_agrees_with_the_milp_under_capacities(seed):
    options = {"allocation": list(SLOTS)[seed % 3], "direct_links": seed % 2 == 0, "open": ["A", "B"]}
    instance = network(5, seed, capacity=np.random.default_rng(seed).uniform(0, 30, 5))
    tuned, whole = (solve(recipe(instance, {"use": use}, **options)) for use in ("benders", "direct"))
    assert (tuned.status, whole.status) == ("optimal", "optimal")
    assert tuned.objective == pytest.approx(whole.objective)
    assert tuned.objective < solve(recipe(network(5, seed), **options)).objective


@pytest.mark.parametrize(
    ("options", "arrays"),
    [({}, {}), ({"allocation": "single", "direct_links": True}, {}), ({"allocation": 2}, {"capacity": 6})],
)
def test_contract(options, arrays):
    check_model(recipe(network(3, 4, fixed_cost=60, link_cost=10, **arrays), closed=["C"], **options))


def test_outputs_of_a_route_over_two_links():
    discount = {"theta": 1.0, "beta": 1.0}
    result = solve(recipe(line(), transfer=0.5, direct_links=True, flow_discount=discount))
    assert (result.objective, result["hubs"]) == (pytest.approx(691), THREE)
    assert result["parts"] == pytest.approx(
        {"revenue": 1050, "transport_cost": 250, "hub_cost": 3, "link_cost": 6, "direct_link_cost": 100}
    )
    assert result["links"] == [{"from": "A", "to": "B", "flow": 30}, {"from": "B", "to": "C", "flow": 20}]
    assert result["direct_links"] == [{"from": "D", "to": "D", "flow": 5}]
    assert result["throughput"] == {"A": 30, "B": 30, "C": 20}
    assert result["allocation"] == {"A": ["A"], "B": ["B"], "C": ["C"], "D": []}
    assert [result[key] for key in ("served_pairs", "direct_pairs")] == [75, 25]
    assert [result[key] for key in ("served_flow", "direct_flow")] == [87.5, 12.5]
    # The links carry 3/4 and 1/2 of the demand, so their factors are 1/4 and 1/2.
    assert result["flow_discount"] == pytest.approx({"profit": 766, "change": 75, "change_percent": 7500 / 691})
    (answer,) = spokewise.restore(result)
    assert answer.study.model.details(answer)["routes"].rows == [
        ["A", "B", "A", "B", 10, "hubs", "A > B"],
        ["A", "C", "A", "C", 20, "hubs", "A > B > C"],
        ["A", "D", None, None, 5, "unserved", None],
        ["D", "D", None, None, 5, "direct", None],
    ]


def test_capacity_counts_transit_and_splits_a_pair():
    result = solve(recipe(line(capacity=[np.inf, 8, 0, 0]), transfer=0.5))
    # Eight units ride on from B. The other twelve leave the backbone there, for 5 a unit more.
    assert (result.status, result.objective) == ("optimal", pytest.approx(641 - 12 * 5))
    assert result["sent"] == pytest.approx({"A": 30, "B": 8, "C": 0})
    assert spokewise.verify(result)


def test_a_pair_that_only_breaks_even_is_turned_down():
    result = solve(recipe(line(revenue=10), transfer=0.5, open=THREE))
    assert result["served_pairs"] == 25


@pytest.mark.parametrize("arrays", [{"revenue": 0}, {"flow": 0}, {"fixed_cost": 1e6}])
@pytest.mark.parametrize("allocation", SLOTS)
def test_doing_nothing_is_optimal_when_nothing_pays(allocation, arrays):
    result = solve(recipe(network(5, 1, **arrays), allocation=allocation))
    assert (result.status, result.objective, result["hubs"], result["served_flow"]) == ("optimal", 0, [], 0)


def test_one_node():
    instance = Instance("A", {"flow": 2, "distance": 0, "revenue": 5, "fixed_cost": 3, "direct_cost": 4})
    assert solve(recipe(instance, allocation="single", direct_links=True)).objective == 7
    assert solve(recipe(instance, hubs=0, direct_links=True)).objective == 6


@pytest.mark.parametrize("scale", [1e-7, 1e9])
def test_units_do_not_matter(scale):
    plain = network(7, 2)
    scaled = plain.replace(**{name: plain.arrays[name] * scale for name in ("flow", "fixed_cost", "link_cost")})
    one, other = (solve(recipe(instance, allocation="single")) for instance in (plain, scaled))
    assert (other.status, other.objective) == ("optimal", pytest.approx(one.objective * scale, rel=1e-6, abs=0))


@pytest.mark.parametrize("allocation", SLOTS)
def test_evaluate_chooses_the_links_and_allocation_of_given_hubs(allocation):
    instance = network(4, 7)
    result = spokewise.evaluate(
        recipe(instance, allocation=allocation, direct_links=True), {"hubs": "A,C,D"}, workers=1
    )
    assert (result.status, result["hubs"]) == ("optimal", ["A", "C", "D"])
    assert result.objective == pytest.approx(exhaustive(instance, allocation, True, [(0, 2, 3)]))


def test_local_search_alone_comes_close_to_the_optimum():
    found, best = (solve(recipe(network(8, 3), {"use": use}, allocation=2)) for use in ("local-search", "benders"))
    assert (found.status, found.objective) == ("feasible", pytest.approx(best.objective, rel=0.002))


@pytest.mark.parametrize(
    ("stops", "share", "cause"),
    [
        ([0, 2], 1, "link that is closed"),
        ([3, -1], 1, "hub that is closed"),
        ([1, 2], 1, "not allocated"),
        ([0, 1], 1, "not allocated"),
        ([0, -1, 2], 1, "not a sequence"),
        ([0, 1, 2], 1.01, "more than its flow"),
        ([0, 1, 2], -0.5, "less than none"),
        ([0, 1, 2], 0.5, "capacity"),
    ],
)
def test_audit_refuses_a_bad_route(stops, share, cause):
    (answer,) = spokewise.restore(solve(recipe(line(capacity=[99, 8, 0, 0]), allocation="single", open=THREE)))
    plan = {"pair": np.array([2]), "stops": np.array([stops]), "share": np.array([share])}
    with pytest.raises(AuditError, match=cause):
        answer.cases[0].block.audit(answer.x, plan)


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        *(({name: -1}, {"direct_links": True}, name) for name in [*line().arrays, "capacity"]),
        ({"revenue": 1e200}, {}, "too large"),
        ({}, {"allocation": 0}, "model.allocation.*at least 1"),
        ({}, {"allocation": "double"}, "model.allocation"),
        ({}, {"hubs": 5}, "model.hubs.*at most the number of nodes"),
        ({}, {"flow_discount": {"theta": 0}}, "flow_discount.theta.*more than 0"),
        ({}, {"flow_discount": {"theta": 1.1}}, "flow_discount.theta.*at most 1"),
        ({}, {"flow_discount": {"beta": -1}}, "flow_discount.beta.*more than 0"),
    ],
)
def test_bad_input_is_refused(arrays, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(recipe(line(**arrays), **options))


def test_revenue_is_required():
    with pytest.raises(InputError, match='"revenue" is required'):
        solve(recipe(Instance("AB", {"flow": 1, "distance": 0})))


def test_too_few_candidates_are_explained():
    result = solve(recipe(line(), hubs=3, candidates=["A", "B"]))
    assert (result.status, result["reason"]) == ("infeasible", "model.hubs is 3, but only 2 of the nodes may be hubs")


@pytest.mark.parametrize("allocation", SLOTS)
def test_saa_on_random_demand_agrees_with_exhaustive_search(allocation):
    """Two kinds of day, so that the true optimum is known."""
    instance = network(4, 5)
    days = [instance.arrays["flow"] * np.random.default_rng(k).uniform(0.7, 1.3, (4, 4)) for k in range(2)]
    listed = instance.with_scenarios("scenarios", [Scenario(0.5, {"flow": flow}) for flow in days])
    best = exhaustive(instance, allocation, True, subsets(range(3)), flow=np.mean(days, 0))
    options = {"allocation": allocation, "direct_links": True, "candidates": THREE}
    sampled = solve(
        recipe(listed, uncertainty=[{"use": "saa", "samples": 10, "replications": 3, "reference": 50}], **options)
    )
    assert (sampled.status, sampled["exact_objective"]) == ("estimated", pytest.approx(best))
    assert solve(recipe(listed, uncertainty=[{"use": "expected"}], **options)).objective == pytest.approx(best)


@pytest.mark.parametrize("capacity", [None, 3.0])
@pytest.mark.parametrize("allocation", SLOTS)
def test_merging_demand_scenarios_changes_no_optimum(allocation, capacity):
    instance, rng = network(4, 5, **({"capacity": np.full(4, capacity)} if capacity else {})), np.random.default_rng(0)
    days = [Scenario(p, {"flow": instance.arrays["flow"] * rng.integers(0, 3, (4, 4))}) for p in (0.3, 0.7)]
    listed, options = instance.with_scenarios("scenarios", days), {"allocation": allocation, "direct_links": True}
    merged, apart = (
        solve(recipe(listed, uncertainty=[{"use": "expected", "merge": merge}], **options)) for merge in (True, False)
    )
    assert merged.objective == pytest.approx(apart.objective) and spokewise.verify(merged)
    assert len(spokewise.restore(merged)[0].cases) == (2 if capacity else 1)


def test_saa_on_a_distribution_finds_the_design_for_the_mean():
    """Profit is linear in the demand, so that design is the best in expectation."""
    instance = network(5, 5)
    random = attrs.evolve(instance, random={"flow": {"distribution": "lognormal", "cv": 0.2}})
    saa = {"use": "saa", "samples": 10, "replications": 3, "reference": 200}
    result = solve(recipe(random, uncertainty=[saa], candidates=THREE))
    low, high = result["objective_interval"]
    assert result["hubs"] == solve(recipe(instance, candidates=THREE))["hubs"]
    assert low - (high - low) < exhaustive(instance, "multiple", False, subsets(range(3))) < high + (high - low)
    assert spokewise.verify(result)


@pytest.mark.parametrize(("direct", "gamma"), [(False, 2.5), (True, 1), (True, 6)])
@pytest.mark.parametrize("allocation", SLOTS)
def test_budget_on_revenue_agrees_with_exhaustive_search(allocation, direct, gamma):
    instance = network(4, 8, fixed_cost=np.full(4, 150.0))
    listed = designs(instance, SLOTS[allocation], subsets(range(3)))
    best = max(earned_at_worst(instance, cost, spokes & direct, 0.6, gamma) - fixed for fixed, cost, spokes in listed)
    budget = {"use": "budget", "on": "revenue", "deviation": 0.6, "gamma": gamma}
    result = solve(recipe(instance, uncertainty=[budget], allocation=allocation, direct_links=direct, candidates=THREE))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    assert spokewise.verify(result)


def test_tiny_acceptance_cases(cases):
    expected = json.loads((cases / "profit-network/expected.json").read_text())
    for path in sorted((cases / "profit-network").glob("tiny-*.toml")):
        result, known = solve(path), expected[path.stem]
        assert (result.status, result["hubs"]) == ("optimal", known["hubs"]), path.stem
        assert result.objective == pytest.approx(known["objective"], abs=1e-4), path.stem


def test_flow_discount_on_cab(cases):
    written = Recipe.load(cases / "profit-network/cab25-multiple-R2000-f50-a02.toml")
    discounted = attrs.evolve(written, model={**written.model, "flow_discount": {"theta": 0.9, "beta": 0.1}})
    result = spokewise.evaluate(discounted, {"hubs": "4,7,12,14,17"}, workers=1)
    assert [result.objective, result["flow_discount"]["profit"]] == pytest.approx([1162.92, 1094.59], abs=0.005)


def test_proven_optima_of_cab_at_low_revenue(data, cases):
    with (cases / "profit-network/published.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["proven_optimum"] and row["revenue"] == "1000"][::2]
    assert rows
    for row in rows:
        arrays = {name: float(row[name] or 0) for name in ("revenue", "fixed_cost", "link_cost", "direct_cost")}
        model = {"use": "profit-network", "transfer": float(row["transfer"]), "direct_links": bool(row["direct_cost"])}
        model["allocation"] = int(row["allocation"]) if row["allocation"].isdigit() else row["allocation"]
        result = solve(
            {"data": {"file": str(data / "cab/CAB25.txt"), "normalize_flow": True, **arrays}, "model": model}
        )
        assert (result.status, " ".join(result["hubs"]) or "none") == ("optimal", row["proven_hubs"])
        assert result.objective == pytest.approx(float(row["proven_optimum"]), abs=0.005)
