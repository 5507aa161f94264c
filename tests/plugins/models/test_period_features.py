"""The features of the hub kit on hub-covering and risk-hub, against exhaustive search."""

import itertools

import numpy as np
import pytest

import spokewise
from spokewise import Recipe, Refusal, Scenario
from spokewise_plugins.decomposers.period_search import method
from support import risk
from support.covering import FRONT, assert_front, designs, draw, front, solve

RULES = [{"sites": [1, 2, 3], "max": 1}, {"sites": [3, 4], "min": 1}]


@pytest.mark.parametrize("seed", range(12))
def test_covering_starts_from_existing_hubs_within_rules_and_max_new(seed):
    arrays, model = draw(seed, 5, 2)
    model |= {"existing": [1, 4], "period_discount": 0.5}
    worth = {name: arrays[name] * [[1], [0.5]] for name in ("open_cost", "close_cost")}
    hubs, cost, covered = designs(arrays | worth, model, [arrays["distance"]])
    allowed = np.ones(len(hubs), bool)
    if seed % 2:
        model["rules"] = RULES
        allowed &= ((hubs[..., :3].sum(2) <= 1) & hubs[..., 2:4].any(2)).all(1)
    if seed % 3 == 0:
        model["max_new"] = 1
        allowed &= (hubs[:, 0, [1, 2, 4]].sum(1) <= 1) & ((hubs[:, 1] > hubs[:, 0]).sum(1) <= 1)
    result = solve(arrays, model)
    if not allowed.any():
        assert result.status == "infeasible" and result.reason.startswith("no hubs meet")
        return
    assert result.method == "cover-search"
    assert_front(result, front(np.column_stack([cost, (covered * arrays["flow"]).sum((1, 2, 3, 4))])[allowed]))
    assert sum(result.parts.values()) == pytest.approx(result.objectives["cost"])
    assert result.changes[0]["closed"] == result.periods[0]["closed"] == sorted({"1", "4"} - set(result.hubs[0]))
    assert spokewise.verify(result)


@pytest.mark.parametrize("decomposer", ["cover-search", "benders", "direct"])
@pytest.mark.parametrize("seed", range(6))
def test_covering_takes_handling_times_promises_an_access_radius_and_missing_roads(seed, decomposer):
    (arrays, model), rng, single = draw(seed, 5, 1), np.random.default_rng(seed), seed % 2
    d = np.where(rng.random((5, 5)) < 0.15 * (1 - np.eye(5)), np.inf, arrays["distance"] * (1 - np.eye(5)))
    handling, promise, values = rng.integers(3, size=5), rng.integers(8, 20, (5, 5)), []
    for hubs in itertools.combinations(range(5), 2):
        options = [[(i,)] if single and i in hubs else [(k,) for k in hubs] if single else [hubs] for i in range(5)]
        for used in itertools.product(*options):
            if not single or all(max(d[i, k], d[k, i]) <= 8 for i, (k,) in enumerate(used)):
                values.append(0)
                for i, j in itertools.permutations(range(5), 2):
                    routes = [(k, l) for k in used[i] for l in used[j] if max(d[i, k], d[l, j]) <= 8]
                    times = [d[i, k] + d[k, l] / 2 + d[l, j] + handling[list({k, l})].sum() for k, l in routes]
                    values[-1] += arrays["flow"][0, i, j] * (min(times, default=np.inf) <= min(14, promise[i, j]))
    arrays |= {"distance": d, "handling_time": handling, "promise": promise}
    model |= {"hubs": 2, "radius": 14, "max_access": 8, "allocation": "single" if single else "multiple"}
    result = solve(arrays, model, None, decomposer=decomposer)
    assert result.status == ("optimal" if values else "infeasible")
    if values:
        assert result.objective == pytest.approx(max(values))
        assert spokewise.verify(result)


def test_covering_routes_around_a_failed_hub():
    arrays, model = draw(2, 5, 1)
    model |= {"hubs": 3, "allocation": "multiple"}
    arrays["available"], given = np.ones(5), {"hubs": "1,2,3"}
    scenarios = [Scenario(0.5), Scenario(0.5, {"available": [1, 0, 1, 1, 1]})]
    mean = solve(arrays, model, None, scenarios=scenarios, uncertainty=["expected"], given=given).objective
    whole, rest = (
        solve(arrays, model, None, given=given),
        solve(arrays, model | {"hubs": 2}, None, given={"hubs": "1,3"}),
    )
    assert mean == pytest.approx((whole.objective + rest.objective) / 2)
    assert rest.objective < whole.objective


@pytest.mark.parametrize("seed", [1, 2])
def test_covering_keeps_its_specialist_under_a_given_allocation(seed):
    (arrays, model), given = draw(seed, 6, 2), {"allocation": {"1": "2", "5": "3"}}
    model |= {"hubs": 3, "allocation": "single"}
    ours, theirs = (solve(arrays, model, None, given=given, decomposer=name) for name in ("cover-search", "direct"))
    assert ours.objectives == pytest.approx(theirs.objectives)


@pytest.mark.parametrize("seed", range(10))
def test_risk_takes_existing_hubs_rules_handling_a_discount_and_removed_legs(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(method, "QUICK", 0)
    rng, data = np.random.default_rng(seed), risk.instance(seed, 3, 3 - seed % 2, 0)
    unit_cost = np.where(rng.random((3, 3)) < 0.2 * (1 - np.eye(3)), np.inf, data.arrays["unit_cost"])
    data = data.replace(handling_cost=rng.random(3), unit_cost=unit_cost)
    model = {"existing": [2], "period_discount": 0.9, "rules": [{"sites": [1, 2], "max": 1}] * (seed % 3 > 0)}
    form, model["max_new"] = "printed" if seed % 5 == 0 else "product", 1 + seed // 5
    truth = risk.Truth(data.replace(existing=[1], discount=0.9), form, lambda hubs: not seed % 3 or hubs[:2] != (0, 1))
    steps = {design: itertools.pairwise([(1,), *design]) for design in truth.lists}
    within = [design for design, own in steps.items() if all(len({*b} - {*a}) <= model["max_new"] for a, b in own)]
    found = spokewise.solve(risk.recipe(data, form, model, objectives=FRONT), workers=1)
    assert (found.status, found.get("method", "period-search")) == (
        "optimal" if within else "infeasible",
        "period-search",
    )
    if not within:
        return
    np.testing.assert_allclose(risk.pairs(found), truth.front(False, within), atol=1e-7)
    assert "2" not in found.openings[0]
    assert spokewise.verify(found)


@pytest.mark.parametrize("seed", range(3))
def test_risk_keeps_within_an_access_radius(seed):
    distance = np.random.default_rng(seed).integers(1, 9, (4, 4)) * (1 - np.eye(4))
    data, model = risk.instance(seed, 4, 2, 2).replace(distance=distance), {"max_access": 4, "failures": {}}
    ours, theirs = (
        spokewise.solve(risk.recipe(data, model=model, decomposer=name), workers=1)
        for name in ("period-search", "direct")
    )
    assert ours.objective == pytest.approx(theirs.objective, abs=1e-6)
    origin, destination = (data.arrays[name].astype(int) - 1 for name in ("origin", "destination"))
    first, second = np.array(ours.routes, int).transpose(2, 0, 1) - 1
    assert max(distance[origin, first].max(), distance[second, destination].max()) <= 4
    assert np.isfinite(ours.failures["chosen"]["rerouting_cost"])


def test_a_shipment_without_a_route_is_named():
    data = risk.instance(0, 3, 2, 0).replace(
        origin=[1, 2], destination=[1, 3], unit_cost=np.where(np.eye(3), 0, np.inf)
    )
    assert "shipment of period 2 has no route" in spokewise.solve(risk.recipe(data), workers=1).reason


@pytest.mark.parametrize(
    ("use", "model", "data", "cause"),
    [
        ("hub-covering", {"truck": {"capacity": 1, "cost": 1}}, {}, "truck: a pair is covered or not"),
        ("hub-covering", {}, {"time": 1}, "give the times as distance"),
        ("hub-covering", {}, {"handling_cost": 1}, "routes cost nothing"),
        ("risk-hub", {}, {"capacity": 1}, "each period has one shipment"),
        ("risk-hub", {}, {"close_cost": 1}, "only open_cost is paid"),
    ],
)
def test_a_feature_without_a_meaning_is_refused_with_the_reason(use, model, data, cause):
    own = {"hubs": 1, "radius": 1} if use == "hub-covering" else {}
    with pytest.raises(Refusal, match=cause):
        spokewise.solve(Recipe({"flow": 1, "distance": [[0, 1], [1, 0]], **data}, {"use": use, **own, **model}))
