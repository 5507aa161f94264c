import itertools
from typing import ClassVar

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import InputError, Instance, MipModel, Model, Recipe, Refusal, Scenario
from spokewise_plugins.hubs.blocks.multiple import MultipleRouting
from support.balanced import cost_of, draw
from support.facility import facility_registry, generate

FACILITY = generate(sites=4, customers=5, seed=1, ratio=3.0)
MEDIAN = {"use": "hub-median", "collection": 1.5, "transfer": 0.4}
SETTINGS = {
    "balanced": (draw(0, 5), {"use": "balanced-hub", "transfer": 0.4, "compare": False}, "distance"),
    "multiple": (draw(2, 5), MEDIAN, "distance"),
    "flows": (draw(1, 4), MEDIAN, "flow"),
    "fixed costs": (draw(1, 5), MEDIAN, "fixed_cost"),
    "single": (draw(2, 4), MEDIAN | {"allocation": "single"}, "distance"),
    "capacities": (draw(2, 4).replace(capacity=np.full(4, 30.0)), MEDIAN, "distance"),
    "facility": (FACILITY, "facility", "unit_cost"),
    "facility's fixed costs": (FACILITY, "facility", "fixed_cost"),
}


def solve(instance, model, *handlers, **tables):
    recipe = Recipe(instance, model, uncertainty=list(handlers), **tables)
    return spokewise.solve(recipe, registry=facility_registry(), workers=1)


def budget(on, **options):
    return {"use": "budget", "on": on, "deviation": 0.5, "compare": False} | options


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_cost_rises_from_the_nominal_to_the_worst(setting):
    instance, model, on = SETTINGS[setting]
    results = [solve(instance, model, budget(on, gamma_fraction=share)) for share in (0, 0.03, 0.2, 0.5, 1)]
    costs = [result.objective for result in results]
    assert {result.status for result in results} == {"optimal"}
    assert costs[0] == pytest.approx(solve(instance, model).objective, rel=2e-6)
    assert costs[-1] == pytest.approx(solve(instance.replace(**{on: 1.5 * instance.arrays[on]}), model).objective, 2e-6)
    assert all(low <= high * (1 + 2e-6) for low, high in itertools.pairwise(costs))
    assert costs[0] < costs[1] < costs[-1]
    assert spokewise.verify(results[2], facility_registry())


@pytest.mark.parametrize("setting", SETTINGS)
def test_direct_benders_and_exhaustive_search_agree(setting):
    instance, model, on = SETTINGS[setting]
    methods = [{"use": "enumerate"}, {"use": "direct"}, {"use": "benders", "cuts": ["classic"]}]
    best, *others = (solve(instance, model, budget(on, gamma=1.5), decomposer=method) for method in methods)
    for result in others:
        assert (result.status, result.objective) == ("optimal", pytest.approx(best.objective, rel=2e-6))
        assert sum(entry["share"] for entry in result[f"worst_{on}"]["entries"]) <= 1.5 + 1e-6


@pytest.mark.parametrize("tuned", [True, False])
def test_both_forms_give_the_value_of_the_game(tuned, monkeypatch):
    if not tuned:
        monkeypatch.setattr(MultipleRouting, "under_budget", lambda *_: None)
    instance = draw(3, 5)
    result = solve(instance, MEDIAN, budget("distance", deviation="delay", gamma=2.5), given={"hubs": "A,B,E"})
    assert result.objective == pytest.approx(cost_of(instance, (0, 1, 4), 0, 2.5))
    assert sum(result["parts"].values()) + result["worst_distance"]["surcharge"] >= result.objective * (1 - 1e-9)


def test_the_price_of_robustness():
    result = solve(FACILITY, "facility", budget("unit_cost", gamma=3, deviation=2.0, compare=True))
    figures = result["robustness"]
    assert figures["nominal_design"]["nominal"] == pytest.approx(solve(FACILITY, "facility").objective)
    assert figures["robust_design"]["worst"] == pytest.approx(result.objective)
    assert figures["price"] >= -1e-6
    assert figures["protection"] >= -1e-6


def test_two_budgets_stack():
    instance = draw(1, 4)
    result = solve(instance, MEDIAN, budget("fixed_cost", gamma=1), budget("distance", deviation="delay", gamma=2))
    sets = [s for p in range(1, 5) for s in itertools.combinations(range(4), p)]
    best = min(cost_of(instance, s, 0, 2) + 0.5 * instance.arrays["fixed_cost"][list(s)].max() for s in sets)
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert result["worst_distance"]["entries"]
    assert len(result["worst_fixed_cost"]["entries"]) == 1


@attrs.frozen
class Stall(MipModel):
    """Sells up to one of each good, if the stall is rented, and may sell the first good short."""

    name: ClassVar[str] = "stall"
    uncertain = Model.uncertain

    def design(self, m, data):
        import mip

        rented = m.add_var(var_type="B")
        m.objective = mip.maximize(-float(data.arrays["rent"] ** 2) * rented)
        return {"rented": rented}

    def recourse(self, m, data, design):
        import mip

        sold = [m.add_var(lb=-1 if k == 0 else 0) for k in range(3)]
        for k in range(3):
            m.add_constr(sold[k] <= float(data.arrays["stock"][k]) * design["rented"])
        m.objective = mip.maximize(mip.xsum(float(p - 4) * s for p, s in zip(data.arrays["price"], sold, strict=True)))


STALL = Instance("abc", {"price": [2, 14, 10], "stock": [1, 1, 1], "rent": 1})


def test_each_entry_moves_the_way_that_hurts():
    # Nominally 2 + 10 + 6 - 1. The prices 14 and 10 fall by a quarter, and the price of the short sale rises.
    for gamma, profit in ((1.5, 17 - 3.5 - 1.25), (3, 17 - 3.5 - 2.5 - 0.5), (99, 17 - 3.5 - 2.5 - 0.5)):
        assert solve(STALL, Stall(), budget("price", deviation=0.25, gamma=gamma)).objective == pytest.approx(profit)


@pytest.mark.parametrize(
    ("instance", "model", "on", "cause"),
    [
        (STALL, Stall(), "stock", "enters the constraints on the recourse"),
        (STALL, Stall(), "rent", "does not enter the objective linearly"),
        (draw(0), "balanced-hub", "flow", "would be wrong; one can be on distance, fixed_cost"),
        (FACILITY, "facility", "demand", "would be wrong"),
        (FACILITY, {"use": "facility", "single_source": True}, "unit_cost", "integer recourse"),
    ],
)
def test_an_array_on_which_it_would_be_wrong_is_refused(instance, model, on, cause):
    with pytest.raises(Refusal, match=rf"uncertainty\.0\.on: .*{cause}"):
        solve(instance, model, budget(on, gamma=1))


def test_a_place_in_which_it_would_be_wrong_is_refused():
    listed = draw(0).with_scenarios("scenarios", [Scenario(0.5), Scenario(0.5, {"flow": np.ones((5, 5))})])
    with pytest.raises(Refusal, match="worst-case cannot stand inside budget"):
        solve(listed, MEDIAN, budget("distance", gamma=1), {"use": "worst-case"})
    with pytest.raises(Refusal, match="enters the constraints on the recourse"):
        solve(draw(0, 4), MEDIAN, budget("flow", gamma=1), budget("distance", gamma=1))
    both = {"use": "lexicographic", "names": ["cost", "transport_cost"]}
    with pytest.raises(Refusal, match='shares its recourse with the objective "transport_cost"'):
        solve(draw(0), MEDIAN, budget("distance", gamma=1, objective="cost"), objectives=both)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of gamma and gamma_fraction"),
        ({"gamma": 1, "gamma_fraction": 0.1}, "exactly one of gamma and gamma_fraction"),
        ({"gamma": -1}, "gamma: must be at least 0"),
        ({"gamma_fraction": 1.1}, "gamma_fraction: must be at most 1"),
        ({"gamma": 1, "deviation": -0.1}, "deviation: must be at least 0"),
        ({"gamma": 1, "deviation": 1e300}, "deviation: is too large"),
        ({"gamma": 1, "deviation": "dealy"}, 'did you mean "delay"'),
        ({"gamma": 1, "deviation": "odd"}, "odd: has the shape 2"),
        ({"gamma": 1, "deviation": "gain"}, "gain: must be a finite number of at least 0"),
        ({"gamma": 1, "on": "distances"}, 'did you mean "distance"'),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(draw(0).replace(odd=[1, 2], gain=-1), MEDIAN, budget("distance") | options)
