import json

import numpy as np
import pytest

import spokewise
from spokewise import AuditError, Context, InputError, Instance, Recipe, Scenario, Study
from spokewise.testing import check_model
from support.covering import assert_front, draw, front, front_in, points, recipe, solve

LINE = {"flow": np.ones((3, 3)), "distance": np.array([[0, 1, 2], [1, 0, 1], [2, 1, 0]])}
MODEL = {"use": "hub-covering", "hubs": 1, "radius": 1}


def test_acceptance_cases(cases):
    for name, expected in json.loads((cases / "covering" / "expected.json").read_text()).items():
        result = spokewise.solve(cases / "covering" / f"{name}.toml", workers=1)
        assert result.status == expected.get("status", "optimal"), name
        if "front" in expected:
            assert_front(result, [[point["cost"], point["covered_flow"]] for point in expected["front"]])
        assert result.get("objectives") == pytest.approx(expected.get("objectives", result.get("objectives")))
        assert result.get("hubs") == expected.get("hubs", result.get("hubs"))


@pytest.mark.parametrize("allocation", ["single", "multiple"])
def test_meets_the_model_contract(allocation):
    arrays, model = draw(6, n=3, periods=2)
    check_model(recipe(arrays, model | {"hubs": 2, "allocation": allocation}, None))


def test_a_route_as_long_as_the_radius_covers_and_the_diagonal_does_not_count():
    result = solve(LINE, MODEL, None)
    assert (result.hubs, result.objectives) == ([["2"]], {"covered_flow": 4, "cost": 0})
    assert result.periods[0]["covered_share"] == pytest.approx(4 / 6)
    assert [(pair["from"], pair["to"]) for pair in result.periods[0]["uncovered"]] == [("1", "3"), ("3", "1")]


def test_a_given_design_pays_to_open_close_and_reopen_but_nothing_after_the_end():
    costs = {"open_cost": [[1, 2, 4], [8, 16, 32], [64, 128, 256]], "close_cost": 1000 * np.arange(9).reshape(3, 3)}
    result = solve(LINE | costs, MODEL, None, given={"hubs": "1;2;1"})
    assert result.objectives == {"covered_flow": 2 + 4 + 2, "cost": 1 + 16 + 64 + 3000 + 7000}
    assert result.parts == {"opening": 81, "closing": 10000}
    assert [(p["opened"], p["closed"]) for p in result.periods] == [(["1"], []), (["2"], ["1"]), (["1"], ["2"])]
    routes = spokewise.restore(result)[0].study.model.details(spokewise.restore(result)[0])["routes"]
    assert sum(row[4] for row in routes.rows if row[-1]) == 8


@pytest.mark.parametrize("seed", range(6))
def test_given_hubs_get_their_best_allocation(seed):
    arrays, model = draw(seed, n=7, periods=1)
    model |= {"hubs": [3], "allocation": "single"}
    result = solve(arrays, model, None, given={"hubs": "1,2,3"})
    assert result.objective == pytest.approx(points(arrays, model, lambda hubs: hubs == (0, 1, 2))[0, 1])


def test_periods_keep_their_labels_and_classes_are_not_periods():
    def labelled(kind):
        data = Instance("ABC", LINE | {"flow": np.ones((2, 3, 3))}, axes={"flow": {kind: [2031, 2032]}})
        return spokewise.solve(Recipe(data, MODEL), workers=1)

    hubs = next(table for table in labelled("period").tables if table.title == "Hubs")
    assert [row[0] for row in hubs.rows] == ["2031", "2032"]
    with pytest.raises(InputError, match="flow: has a class axis"):
        labelled("class")


def test_verify_finds_a_changed_point():
    result = solve(*draw(1))
    assert spokewise.verify(result)
    result.front[0]["objectives"]["covered_flow"] += 1
    with pytest.raises(AuditError):
        spokewise.verify(result)


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"flow": -np.ones((3, 3))}, {}, "flow.*at least 0"),
        ({"close_cost": -1}, {}, "close_cost.*at least 0"),
        ({"open_cost": np.ones((2, 3))}, {"hubs": [1, 1, 1]}, "open_cost: has 2 periods, where model.hubs has 3"),
        ({"flow": np.ones((2, 3, 3))}, {"periods": 4}, "flow: has 2 periods"),
        ({}, {"periods": 2, "generate": {"periods": 3}}, "model.generate.periods: has 3"),
        ({}, {"hubs": 4}, "model.hubs: must be at most 3"),
        ({}, {"hubs": 0}, "model.hubs: must be at least 1"),
        ({}, {"hubs": []}, "model.hubs: has no period"),
        ({}, {"periods": 10**9}, "too many"),
        ({}, {"generate": {"open_cost": [5, 1]}}, r"model.generate.open_cost: must be \[low, high\]"),
        ({}, {"generate": {"flow_growth": [1e200, 1e200]}}, "flow.*finite"),
    ],
)
def test_bad_input_is_named(arrays, options, message):
    with pytest.raises(InputError, match=message):
        solve(LINE | arrays, MODEL | options)


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"budget": 4}, "cheapest hubs of the first period cost 5"), ({"open": [1, 2]}, "2 nodes must be hubs")],
)
def test_infeasibility_is_explained(options, reason):
    for objectives in (
        "epsilon-constraint",
        "lexicographic",
        "weighted-sum",
        {"use": "epsilon-constraint", "points": 3},
    ):
        result = solve(LINE | {"open_cost": 5}, MODEL | options, objectives)
        assert result.status == "infeasible"
        assert reason in result.reason


def test_the_generator_follows_table_1_and_keeps_what_the_data_has():
    def drawn(arrays, seed):
        return Study.of(recipe(arrays, MODEL | {"generate": {}}), Context(seed=seed)).instance.arrays

    made = drawn(LINE, 1)
    flow, opening, closing = made["flow"], made["open_cost"], made["close_cost"]
    assert (flow[0] == 1).all()
    ranges = [(flow[1:] / flow[:-1], 0.9, 1.2), (opening[0], 500, 700), (closing[1], 200, 300)]
    for values, low, high in [*ranges, (opening[1:] / opening[:-1], 1.05, 1.1), (closing[2] / closing[1], 1.05, 1.1)]:
        assert low <= values.min() < values.max() <= high
    kept = drawn(LINE | {"open_cost": 7}, 1)
    assert kept["open_cost"] == 7
    assert (kept["close_cost"] == closing).all()
    assert (drawn(LINE, 2)["open_cost"] != opening).all()


@pytest.mark.parametrize("decomposer", [{}, "benders"])
def test_the_expected_front_is_that_of_the_mean(decomposer):
    (arrays, model), other = draw(2, n=4, periods=2), draw(5, n=4, periods=2)[0]
    changed = {name: other[name] for name in ("flow", "open_cost")}
    mean = arrays | {name: 0.25 * arrays[name] + 0.75 * values for name, values in changed.items()}
    tables = {"uncertainty": [{"use": "expected", "merge": False}], "decomposer": decomposer}
    result = solve(arrays, model, scenarios=[Scenario(0.25), Scenario(0.75, changed)], **tables)
    assert_front(result, front(points(mean, model)))
    assert result.method == (decomposer or "cover-search")


@pytest.mark.parametrize("handler", ["worst-case", "regret"])
def test_fronts_under_a_maximum_match_exhaustive_search(handler):
    (arrays, model), other = draw(1, n=4, periods=2), draw(4, n=4, periods=2)[0]
    model |= {"allocation": "multiple"}
    changed = {name: other[name] for name in ("flow", "distance")}
    both = np.array([points(arrays, model), points(arrays | changed, model)])
    flows = both[:, :, 1] - (handler == "regret") * both[:, :, 1].max(1, keepdims=True)
    expected = front(np.column_stack([both[0, :, 0], flows.min(0)]))
    uncertainty = [{"use": handler, "objective": "covered_flow"}]
    result = solve(arrays, model, scenarios=[Scenario(0.5), Scenario(0.5, changed)], uncertainty=uncertainty)
    assert_front(result, np.abs(expected))


def test_a_full_budget_of_uncertainty_lowers_every_flow():
    arrays, model = draw(1, n=4, periods=2)
    budget = {"use": "budget", "on": "flow", "deviation": 0.25, "gamma_fraction": 1.0, "objective": "covered_flow"}
    assert_front(solve(arrays, model, uncertainty=[budget]), front(points(arrays, model)) * [1, 0.75])


def test_the_example_has_a_rising_front(request):
    result = spokewise.solve(Recipe.load(request.config.rootpath / "examples/covering/recipe.toml"), workers=1)
    assert result.status == "optimal"
    assert len(result.front) > 3
    assert (np.diff(front_in(result), axis=0) > 0).all()


@pytest.mark.parametrize("objectives", ["epsilon-constraint", "weighted-sum", "lexicographic"])
def test_sampling_without_spread_gives_the_plain_answer(objectives):
    arrays, model = draw(4)
    saa = {"use": "saa", "samples": 2, "replications": 2, "reference": 4}
    random = {"flow": {"distribution": "uniform", "low": 1.0, "high": 1.0}}
    plain, sampled = (
        solve(arrays, model, objectives),
        solve(arrays, model, objectives, uncertainty=[saa], random=random),
    )
    assert sampled.status == "estimated"
    assert sampled.objective == pytest.approx(plain.objective)
    if "front" in plain:
        np.testing.assert_allclose(front_in(sampled), front_in(plain))
        assert sampled.tables[-1].title == "Front"
    assert spokewise.verify(sampled)
