import json
import pickle

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import AuditError, Context, InputError, Pricer, Recipe, Refusal, Result, Scenario, Study
from spokewise.subproblem import Subproblem
from spokewise_plugins.hubs.blocks import leases
from support import risk

DIRECT = {"use": "direct"}


def solve(recipe):
    return spokewise.solve(recipe, workers=1)


def study_of(recipe):
    return Study.of(recipe, Context(seed=recipe.seed))


@pytest.mark.parametrize(("seed", "form"), [(0, "product"), (1, "product"), (2, "printed"), (3, "printed")])
def test_the_milp_matches_exhaustive_search(seed, form):
    data = risk.instance(seed)
    found = solve(risk.recipe(data, form, decomposer=DIRECT))
    assert found.status == "optimal"
    assert found.objective == pytest.approx(risk.weighted(risk.Truth(data, form).front(True)), abs=1e-6)
    assert spokewise.verify(found)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["product", "printed"])
def test_the_shortcut_and_the_rows_price_a_design_alike(seed, form):
    data = risk.instance(seed, 3, 2, 0)
    problem = study_of(risk.recipe(data, form)).formulate(data)
    block, pricer = pickle.loads(pickle.dumps(problem.blocks[0])), Pricer(problem)
    for design, (points,) in list(risk.Truth(data, form).lists.items())[::7]:
        x = leases.vector(np.array([np.isin(range(3), hubs) for hubs in design]))
        opening = data.arrays["open_cost"].ravel() @ x[6:]
        for cost, danger in ((1, 0), (0, 1), (1, 0.7)):
            weights, least = (
                {"transport": cost, "risk": danger},
                min(cost * (c - opening) + danger * r for c, r in points),
            )
            assert pricer.least(block, weights, x) == pytest.approx(least, abs=1e-6)
            assert Subproblem(block, weights).solve(x, Context().clock)[0] == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("decomposer", [{}, DIRECT, {"use": "benders"}])
def test_a_hub_closes_only_just_before_it_reopens(decomposer):
    order = {"use": "lexicographic", "order": ["risk", "cost"]}
    data = risk.instance(4, 2, 4, 0).replace(hub_threshold=99, link_threshold=99)
    hubs = solve(risk.recipe(data, objectives=order, decomposer=decomposer)).hubs
    closings = [(t, hub) for t in range(1, 4) for hub in hubs[t - 1] if hub not in hubs[t]]
    assert closings
    assert all(t < 3 and hub in hubs[t + 1] for t, hub in closings)


def test_the_result_adds_up():
    data = risk.instance(2, 3, 3, 3)
    found = solve(risk.recipe(data))
    assert sum(found.parts.values()) == pytest.approx(found.objectives["cost"])
    assert np.shape(found.routes) == (3, 3, 2)
    for case, (_, scenario) in zip(found.safety, data.cases(), strict=True):
        product = max(case["hub_shortfall"], 0) * max(case["link_shortfall"], 0)
        assert case["risk"] == pytest.approx(product / scenario.arrays["hub_sigma"])
    assert found.openings[0] == found.hubs[0] == found.periods[0]["hubs"]
    (answer,) = spokewise.restore(found)
    tables = answer.study.model.details(answer)
    assert len(tables["shipments"].rows) == 9
    shipped = sum(row[-1] * found.safety[row[0] - 1]["probability"] for row in tables["shipments"].rows)
    assert sum(row[4] for row in tables["routes"].rows) == pytest.approx(shipped)
    with pytest.raises(AuditError, match="routes"):
        spokewise.verify(Result({**found, "routes": found.routes[:2]}))


def test_a_route_through_a_closed_hub_fails_the_audit():
    data = risk.instance(0, 3, 2, 0)
    block, x = study_of(risk.recipe(data)).formulate(data).blocks[0], leases.vector(np.eye(2, 3, dtype=bool))
    assert block.audit(x, {"first": np.array([0, 1]), "second": np.array([0, 1])})["transport"] >= 0
    for second, cause in (([0, 0], "period 2"), ([0, 3], "two hubs"), ([0], "two hubs")):
        with pytest.raises(AuditError, match=cause):
            block.audit(x, {"first": np.array([0, 1]), "second": np.array(second)})


def test_a_period_without_a_hub_is_infeasible():
    found = solve(risk.recipe(risk.instance(0), given={"hubs": "1;"}))
    assert found.status == "infeasible"
    assert "each period needs an open hub" in found.reason


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"origin": [1, 4]}, "origin: must be a node number from 1 to 3, not 4"),
        ({"origin": [1, 1.5]}, r"not 1.5 \(period 2\)"),
        ({"origin": []}, "one for each period"),
        ({"destination": [1, 2, 3]}, "has 3 periods, where origin has 2"),
        ({"hub_score": -1}, "hub_score: must be a finite number of at least 0"),
        ({"link_sigma": 0}, "link_sigma: must be positive"),
        ({"open_cost": np.ones((3, 3))}, "where 2 × 3 is needed"),
        ({"hub_threshold": [1, 2]}, "where one number is needed"),
        ({"hub_flow": 1e200}, "too large"),
    ],
)
def test_bad_data_is_named(arrays, message):
    with pytest.raises(InputError, match=message):
        solve(risk.recipe(risk.instance(0, scenarios=0).replace(**arrays)))


def test_the_ends_of_the_shipments_may_be_names():
    data = risk.instance(0, scenarios=0)
    table = {"names": ["Köln", "Bonn", "Ulm"], **{name: values.tolist() for name, values in data.arrays.items()}}
    named = solve(risk.recipe(table | {"origin": ["ulm", "Koln"], "destination": ["BONN", "Ulm"]}))
    numbered = solve(risk.recipe(table | {"origin": [3, 1], "destination": [2, 3]}))
    assert (named.objectives, named.routes) == (numbered.objectives, numbered.routes)
    assert spokewise.verify(named)
    with pytest.raises(InputError, match=r'data.origin: there is no node "Bon"; did you mean "Bonn"'):
        solve(risk.recipe(table | {"origin": ["Ulm", "Bon"]}))


def test_periods_and_scenarios_keep_their_labels():
    data = risk.instance(0)
    listed = [
        attrs.evolve(s, label=label) for s, label in zip(data.scenarios["scenarios"], ("calm", "peak"), strict=True)
    ]
    data = attrs.evolve(data, axes={"open_cost": {"period": [2031, 2032]}}).with_scenarios("scenarios", listed)
    found = solve(risk.recipe(data))
    firsts = {table.title: [row[0] for row in table.rows] for table in found.tables}
    assert (firsts["Hubs"], firsts["Safety"]) == (["2031", "2032"], ["calm", "peak"])
    (answer,) = spokewise.restore(found)
    assert answer.study.model.details(answer)["shipments"].rows[-1][:2] == ["peak", "2032"]


def test_what_is_known_in_advance_cannot_vary():
    data = risk.instance(0).with_scenarios("scenarios", [Scenario(1.0, {"open_cost": 1})])
    with pytest.raises(InputError, match="open_cost: is known in advance"):
        solve(risk.recipe(data))


def test_the_generator_draws_within_its_ranges_and_repeats():
    recipe = risk.generated(5, 7, 4, seed=3)
    data, again, other = (study_of(r).instance for r in (recipe, recipe, attrs.evolve(recipe, seed=4)))
    assert data.to_json() == again.to_json() != other.to_json()
    assert (data.arrays["origin"] != data.arrays["destination"]).all()
    outflow, mean = data.arrays["flow"].sum(1), data.arrays["distance"].sum(1) / 4
    assert (data.arrays["open_cost"] >= 100 * np.log(outflow / 2)).all()
    assert (data.arrays["open_cost"] <= 200 * np.log(outflow)).all()
    assert len({s.arrays["link_score"].tobytes() for s in data.scenarios["scenarios"]}) == 4
    for arrays in (s.arrays for s in data.scenarios["scenarios"]):
        assert (np.abs(arrays["hub_flow"] / mean - 0.65) <= 0.15).all()
        assert (np.abs(arrays["unit_cost"] - 15 * (1 - np.eye(5))) <= 5 * (1 - np.eye(5))).all()
        assert 35 <= arrays["hub_threshold"] <= 350


def test_the_generator_keeps_what_the_data_gives():
    recipe = risk.generated(4, 9, 3)
    study = study_of(attrs.evolve(recipe, data=recipe.data.replace(destination=[2, 4], hub_score=3)))
    assert (study.instance.arrays["origin"] != [2, 4]).all()
    drawn = study.model.sample(study.instance, 5, np.random.default_rng(0))
    assert len({s.arrays["link_score"].tobytes() for s in drawn}) == 5
    assert all("hub_score" not in s.arrays and s.arrays["hub_flow"].shape == (2, 4) for s in drawn)


def test_the_generator_refuses_bad_ranges_and_what_cannot_fit():
    with pytest.raises(InputError, match=r"model.generate.hub_score: must be \[low, high\]"):
        solve(risk.generated(3, 2, 2, model={"generate": {"hub_score": [5, 1]}}))
    with pytest.raises(Refusal, match="fewer nodes, periods or scenarios"):
        solve(risk.generated(20, 100_000, 25))


def test_a_shipment_is_lost_when_all_of_its_period_fails():
    found = solve(risk.generated(4, 4, 3, model={"failures": {"trials": 40_000, "probability": 0.4}}))
    assert found.failures["chosen"]["hubs"] == [len(hubs) for hubs in found.hubs]
    assert found.failures["cheapest"]["cost"] == pytest.approx(found.ideal["cost"])
    for plan in (found.failures["chosen"], found.failures["cheapest"]):
        assert plan["lost_by_period"] == pytest.approx(0.4 ** np.array(plan["hubs"]), abs=0.01)
    hit = np.mean([[1 - 0.6 ** len(set(route)) for route in routes] for routes in found.routes])
    assert found.failures["chosen"]["rerouted"] + found.failures["chosen"]["lost"] == pytest.approx(hit, abs=0.01)
    assert "Failures" in found.text()


def test_the_value_of_the_stochastic_solution_is_on_cost_alone():
    data = risk.instance(6, 3, 2, 3)
    found = solve(risk.recipe(data, uncertainty=[{**risk.REGRET[0], "vss": True}, risk.REGRET[1]]))
    truth, listed = risk.Truth(data), data.scenarios["scenarios"]
    means = {name: sum(s.probability * s.arrays[name] for s in listed) for name in listed[0].arrays}
    plain = risk.Truth(attrs.evolve(data.replace(**means), scenarios={})).lists
    tidy = [design for design in plain if set(design[0]) <= set(design[1])]
    expected = {design: truth.chances @ [points[0][0] for points in truth.lists[design]] for design in tidy}
    assert found.vss["own"] == pytest.approx(min(expected.values()))
    assert found.vss["other"] == pytest.approx(expected[min(tidy, key=lambda design: plain[design][0][0][0])])


def test_samples_come_from_the_generator():
    sampler = {"use": "saa", "samples": 3, "replications": 2, "reference": 10}
    found = solve(risk.generated(3, 2, 2, uncertainty=[sampler, *risk.REGRET]))
    assert found.status == "estimated"
    assert len({case["hub_shortfall"] for case in found.safety}) == 10
    assert spokewise.verify(found)


def test_an_acceptance_case_by_the_milp(cases):
    name = "printed4-weighted"
    expected = json.loads((cases / "risk" / "expected.json").read_text())[name]
    found = solve(attrs.evolve(Recipe.load(cases / "risk" / f"{name}.toml"), decomposer=DIRECT))
    assert found.objective == pytest.approx(expected["objective"], abs=1e-6)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("model.allocation", "single", "no node is allocated to a hub"),
        ("random.available", {"distribution": "bernoulli", "p": 0.9}, "it simulates failures afterwards"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(key, value, cause):
    with pytest.raises(spokewise.Refusal, match=f"{key}: risk-hub does not take .*{cause}"):
        spokewise.solve(risk.recipe(risk.instance(0)).set(key, value))
