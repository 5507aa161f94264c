"""What the hub features say: errors, reasons for having no solution, and the keys of a result.

Four towns lie on a road at 0, 1, 3 and 7, and each sends one unit to each other, so each value is easy to work out.
"""

import json
import re

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Clock, InputError, Instance, Recipe, Scenario, cli
from spokewise.base.clock import watched
from spokewise_plugins.models.hub_median import HubMedian

PLACES = np.array([0.0, 1, 3, 7])
ROAD = np.abs(PLACES[:, None] - PLACES)
SIZES = [{"name": "small", "capacity": 3, "cost": 1}, {"name": "large", "capacity": 9, "cost": 2}]
both = pytest.mark.parametrize("allocation", ["multiple", "single"])


def towns(data=None, tables=None, **model):
    arrays = {"names": list("ABCD"), "distance": ROAD, "flow": 1 - np.eye(4), **(data or {})}
    arrays = {name: np.asarray(values).tolist() for name, values in arrays.items()}
    return Recipe(arrays, {"use": "hub-median", "hubs": 1, **model}, **(tables or {}))


def solve(*data, **model):
    result = spokewise.solve(towns(*data, **model), workers=1)
    assert not result.found or spokewise.verify(result)
    return result


def reason(*data, **model):
    result = solve(*data, **model)
    assert result.status == "infeasible"
    return result["reason"]


def without_road(*pairs):
    road = ROAD.copy()
    for i, j in pairs:
        road[i, j] = np.inf
    return road


@pytest.mark.parametrize(
    ("data", "model", "message"),
    [
        ({"time": -ROAD}, {}, r"time\[A, B\]: must be .*at least 0, not -1"),
        ({"handling_time": [0, -2, 0, 0]}, {}, r"handling_time\[B\]: must be .*at least 0, not -2"),
        ({"promise": -1}, {}, "promise.*must be .*at least 0, not -1"),
        ({}, {"transfer_time": -1}, "model.transfer_time: must be at least 0"),
        ({"promise": 9}, {"on_time": 90}, "model.on_time: must be at most 1"),
        ({}, {"on_time": 0.9}, "model.on_time: needs a promise"),
        ({}, {"existing": ["E"]}, 'model.existing: .*"E"'),
        ({}, {"rules": [{"sites": ["A", "E"], "min": 1}]}, r'model.rules.0.sites: .*"E"'),
        (
            {},
            {"rules": [{"sites": ["A", "B"], "min": 2, "max": 1}]},
            "rules.0: asks for at least 2 hubs, but its max is 1",
        ),
        (
            {},
            {"rules": [{"sites": ["A", "B"], "min": 3}]},
            "rules.0: asks for at least 3 hubs, but it has only 2 sites",
        ),
        ({"available": [0, 1, 1, 1]}, {"allocation": "single"}, "so no hub can fail or be closed in a scenario"),
        ({}, {"sizes": [{"name": "shed", "capacity": 0}]}, 'model.sizes: the size "shed" holds nothing'),
        ({}, {"sizes": SIZES[:1] * 2}, 'two sizes are named "small"'),
        ({"capacity": 20}, {"sizes": SIZES}, "model.sizes: cannot stand beside the data's capacity"),
        ({}, {"truck": {"capacity": 0, "cost": 1}}, "model.truck.capacity: holds nothing"),
    ],
)
def test_bad_input_names_its_place_and_cause(data, model, message):
    with pytest.raises(InputError, match=message):
        solve(data, **model)


@pytest.mark.parametrize(("name", "needs"), [("late_flow", "promise"), ("emissions", "emissions")])
def test_an_objective_says_what_it_needs(name, needs):
    with pytest.raises(InputError, match=f'the objective "{name}" needs {needs}'):
        solve({}, {"objectives": {"use": "lexicographic", "order": [name]}})


@both
def test_a_promise_too_short_is_told_the_shortest_and_its_pair(allocation):
    said = reason({"promise": 6}, allocation=allocation)
    assert re.fullmatch(
        'the shortest promise that 1 hub can keep for every pair is 7; "[AD]" to "[AD]" holds it up', said
    )
    assert solve({"promise": 7}, allocation=allocation).status == "optimal"


def test_a_pair_that_no_hubs_can_serve_in_time_is_named():
    promise = np.where(ROAD == 4, 3, 20)
    assert reason({"promise": promise}) == '"C" to "D" is promised in 3, but takes at least 4 over any hubs'


@both
def test_a_share_too_high_is_told_the_most(allocation):
    said = reason({"promise": 3}, on_time=0.9, allocation=allocation)
    assert said == "1 hub can deliver at most 50% on time, and on_time is 0.9"


def test_the_scenario_that_breaks_a_promise_is_named():
    data = Instance(list("ABCD"), {"flow": 1 - np.eye(4), "distance": ROAD, "time": ROAD, "promise": np.array(8.0)})
    data = data.with_scenarios("scenarios", [Scenario(0.5, {"time": ROAD}), Scenario(0.5, {"time": 2 * ROAD})])
    said = spokewise.solve(attrs.evolve(towns(), data=data, uncertainty=["expected"]), workers=1)["reason"]
    assert re.search('every pair is 14; .* in scenario ".*2"$', said)


@both
def test_rules_that_contradict_each_other_are_named_and_no_others(allocation):
    rules = [{"sites": ["A", "B"], "min": 2}, {"sites": ["D"], "max": 0}, {"sites": ["A", "B", "C"], "max": 1}]
    said = reason(rules=rules, hubs=2, allocation=allocation)
    assert said == "no hubs meet rule 1 (at least 2 of A, B) together with rule 3 (at most 1 of A, B, C)"
    assert reason(existing=["A"], max_new=1, hubs=3, allocation=allocation) == (
        "no hubs meet max_new = 1 together with hubs = 3"
    )


def test_sizes_radii_and_roads_that_leave_no_solution_are_named():
    assert reason(sizes=SIZES) == "1 hub holds at most 9, but the flow is 12"
    assert reason(max_access=3, closed=["D"]) == '"D" has no possible hub within 3'
    assert reason({"distance": without_road((0, 3), (1, 3), (2, 3))}).startswith('"A" to "D" has no route')


def limit(name, most, **tables):
    return {"objectives": {"use": "lexicographic", "order": ["cost", name], "limits": {name: most}}, **tables}


def test_a_limit_out_of_reach_is_told_the_best_and_no_other_feature_is_blamed():
    said = reason({}, limit("emissions", 20), emissions={"collection": 1}, max_access=7)
    assert said == "the least emissions of any design is 27, and the limit is 20"


@both
@pytest.mark.parametrize(
    ("data", "model", "tables", "said"),
    [
        ({"promise": 7}, {"on_time": 0.9}, {}, "the given design can deliver at most 50% on time, and on_time is 0.9"),
        ({"promise": 7}, {}, {}, "the shortest promise that the given design can keep for every pair is 13"),
        ({}, {}, limit("worst_time", 8), "the least worst_time of the given design is 13, and the limit is 8"),
        ({"capacity": [20, 20, 20, 5]}, {}, {}, "with the given design, .*(at most 5|only 5|fits in no hub)"),
        ({}, {"max_access": 6}, {}, 'with the given design, "A" has no possible hub within 6'),
        (
            {},
            {"rules": [{"sites": ["D"], "max": 0}]},
            {},
            r"no hubs meet rule 1 \(at most 0 of D\) together with the giv",
        ),
    ],
)
def test_a_given_design_is_told_which_limit_it_misses(data, model, tables, said, allocation):
    assert solve(data, tables, allocation=allocation, **model).status == "optimal"
    assert re.match(said, reason(data, tables | {"given": {"hubs": ["D"]}}, allocation=allocation, **model))


def test_a_given_allocation_is_told_which_limit_it_misses():
    tables, model = {"given": {"allocation": {"A": "D", "B": "D", "C": "C"}}}, {"hubs": 2, "allocation": "single"}
    assert reason({"capacity": 7}, tables, **model).endswith('"D" has a load of 9, but can hold only 7')
    assert '"A" is allocated to "D", which is too far' in reason({}, tables, max_access=6, **model)


@pytest.mark.parametrize(
    ("data", "model", "tables", "said"),
    [
        ({"promise": 7}, {"on_time": 0.9}, {}, "at most 50% on time, and on_time is 0.9"),
        ({}, {}, limit("worst_time", 8), "worst_time of the given design is 13, and the limit is 8"),
    ],
)
def test_a_baseline_is_told_which_limit_it_misses(data, model, tables, said, tmp_path):
    solve(data, tables, **model).save(saved := tmp_path / "result.json")
    assert cli.run(["report", str(saved), "--baseline", "D", "--out", str(page := tmp_path / "page.html")]) == 0
    assert said in page.read_text()


def test_a_diagnosis_has_the_clock_of_the_run(monkeypatch):
    clocks = list[Clock]()
    monkeypatch.setattr(HubMedian, "diagnose", lambda *_: clocks.append(watched()))
    assert spokewise.solve(towns({"promise": 6}), workers=1, time_limit=500).status == "infeasible"
    assert 0 < clocks[0].left < 500


# The keys of a result


@both
def test_the_service_and_the_routes(allocation):
    result = solve(
        {"promise": 6, "handling_time": 1, "handling_cost": 0.5}, on_time=0, open=["C"], allocation=allocation
    )
    service = result["service"]
    assert (service["worst_time"], service["mean_time"], service["late_flow"]) == pytest.approx((8, 5.5, 4))
    assert service["on_time_share"] == pytest.approx(8 / 12)
    assert service["slowest"][0] == {"from": "A", "to": "D", "time": 8, "promise": 6}
    assert (result.objective, result["parts"]["handling"]) == pytest.approx((60, 6))
    answer = spokewise.restore(result)[0]
    routes = answer.study.model.details(answer)["routes"]
    assert list(routes.columns[4:]) == ["flow", "distance", "time", "cost"]
    assert ("A", "B", "C", "C", 1, 5, 6, 5.5) in map(tuple, routes.rows)


@both
def test_non_stop_flows_and_emissions(allocation):
    result = solve(direct=2, open=["C"], emissions={"collection": 1, "direct": 10}, allocation=allocation)
    assert result["non_stop"] == [{"from": "A", "to": "B", "flow": 1}, {"from": "B", "to": "A", "flow": 1}]
    assert (result.objective, result["parts"]["non_stop"], result["emissions"]) == pytest.approx((48, 4, 42))


def test_sizes_loads_and_trucks():
    tables, truck = {"given": {"allocation": {"A": "C", "B": "C", "D": "D"}}}, {"capacity": 2, "cost": 1}
    result = solve({}, tables, hubs=2, allocation="single", sizes=SIZES, truck=truck)
    assert (result["size"], result["load"]) == ({"C": "large", "D": "small"}, {"C": 9, "D": 3})
    assert result["links"][0] == {"from": "C", "to": "D", "flow": 3, "trucks": 2, "fill": 0.75}
    assert (result["parts"]["trucks"], result["parts"]["fixed_cost"]) == (16, 3)
    sizes = [{"name": "any", "capacity": 12}]
    through = solve({}, tables, hubs=2, allocation="single", sizes=sizes, capacity_counts="throughput")
    assert through["load"] == {"C": 12, "D": 6}


@both
def test_the_changes_of_each_period(allocation):
    flow = np.zeros((3, 4, 4))
    flow[:, [0, 3], [0, 3]] = [[3, 0], [9, 0], [0, 3]]
    data = {"flow": flow, "open_cost": 4, "close_cost": 2}
    result = solve(data, existing=["B"], sizes=SIZES, period_discount=0.5, allocation=allocation)
    assert result["hubs"] == [["A"], ["A"], ["D"]]
    assert result.objective == pytest.approx((6 + 1) + 0.5 * 2 + 0.25 * (6 + 1))
    assert [(one["opened"], one["closed"]) for one in result["changes"]] == [(["A"], ["B"]), ([], []), (["D"], ["A"])]
    assert result["changes"][1]["resized"] == [{"hub": "A", "from": "small", "to": "large"}]
    assert allocation == "multiple" or {"site": "C", "from": "A", "to": "D"} in result["changes"][2]["reassigned"]


# Recipes that were written before the features


def test_arrays_in_a_file_count_only_when_they_are_asked_for(tmp_path):
    arrays = {"flow": 1 - np.eye(4), "distance": ROAD, "promise": np.ones((4, 4))}
    arrays |= {name: np.full(4, 5.0) for name in ("handling_cost", "open_cost", "close_cost")}
    (file := tmp_path / "towns.json").write_text(json.dumps(Instance(list("ABCD"), arrays).to_json()))
    result = spokewise.solve(attrs.evolve(towns(), data={"file": file}), workers=1)
    assert result.objective == pytest.approx(54)
    assert all(any(name in note for note in result["notes"]) for name in ("promise", "handling_cost"))
    assert solve({"open_cost": 5, "close_cost": 5}).objective == pytest.approx(54)


@both
@pytest.mark.parametrize("road", [ROAD, without_road((0, 3), (3, 0))], ids=["every road", "no road"])
def test_a_budget_on_distance_leaves_times_and_radii_nominal(allocation, road):
    budget = {"use": "budget", "on": "distance", "deviation": 1, "gamma": 2}
    result = solve({"distance": road, "promise": 7}, {"uncertainty": [budget]}, max_access=4, allocation=allocation)
    assert (result.hubs, result["service"]["worst_time"]) == (["C"], 7)
    assert result.objective == pytest.approx(54 + 2 * 3 * 4)


@pytest.mark.parametrize(
    ("data", "model"),
    [
        ({"capacity": 20}, {}),
        ({}, {"sizes": SIZES}),
        ({}, {"truck": {"capacity": 2, "cost": 1}}),
        ({"promise": 7}, {"on_time": 0.5}),
    ],
)
def test_a_budget_on_flow_is_refused_where_flow_enters_a_limit(data, model):
    with pytest.raises(InputError, match='does not have "flow" only in its objective'):
        solve(data, {"uncertainty": [{"use": "budget", "on": "flow", "deviation": 1, "gamma": 2}]}, **model)


def test_without_a_promise_the_service_has_only_times():
    tables = {table.title: table for table in solve({"time": ROAD}, open=["B"]).tables}
    assert list(tables["Service"].columns) == ["period", "mean time", "worst time"]
    assert list(tables["Slowest pairs"].rows[0])[2:] == [8]


@both
def test_a_promise_that_no_route_can_miss_is_reported_but_not_enforced(allocation):
    """The slowest three legs take 21, from one end of the road to the other and back and forth again."""

    def deadline(promise):
        context = spokewise.Context()
        recipe = towns({"promise": promise}, allocation=allocation)
        return spokewise.Study.of(recipe, context).problem(context).blocks[0].deadline

    assert deadline(21) is None and deadline(20.9) is not None
    loose, plain = solve({"promise": 21}, allocation=allocation), solve(allocation=allocation)
    assert loose.objective == plain.objective and loose["service"]["late_flow"] == 0


@pytest.mark.parametrize("counts", ["collected", "throughput"])
@pytest.mark.parametrize("gamma", [2, 9.5, 10])
def test_a_budget_for_every_arc_in_use_is_a_longer_road(gamma, counts):
    """Two hubs among four towns have ten arcs."""
    budget = {"uncertainty": [{"use": "budget", "on": "distance", "deviation": 0.5, "gamma": gamma}]}
    model = {"hubs": 2, "transfer": 0.5, "capacity_counts": counts}
    capacity = 6.5 if counts == "collected" else 8.5
    robust = solve({"capacity": capacity}, budget, **model)
    direct = solve({"capacity": capacity}, {**budget, "decomposer": {"use": "direct"}}, **model)
    longer = solve({"capacity": capacity, "distance": 1.5 * ROAD}, **model)
    assert robust.status == "optimal" and robust.objective == pytest.approx(direct.objective)
    if gamma == 10:
        assert robust.objective == pytest.approx(longer.objective)
    assert robust.objective <= (0.99 if gamma == 2 else 1 + 1e-9) * longer.objective
