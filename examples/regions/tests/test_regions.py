import itertools
from pathlib import Path

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Context, CutChoice, Instance, Recipe, Scenario
from spokewise.testing import check_cuts, check_model

RECIPE = Path(__file__).parents[1] / "recipe.toml"
N, PRICE, CHANCES = 5, 30, np.array([0.25, 0.75])
RNG = np.random.default_rng(1)
POINTS, FLOWS, REGION = 100 * RNG.random((N, 2)), 10 * RNG.random((2, N, N)) ** 3, np.array([1.0, 1, 2, 2, 3])
DISTANCE = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
both = pytest.mark.parametrize("allocation", ["multiple", "single"])


def small(allocation, *handlers, **model):
    data = Instance(list("ABCDE"), {"flow": FLOWS[0], "distance": DISTANCE, "region": REGION})
    data = data.with_scenarios("scenarios", [Scenario(p, {"flow": f}) for p, f in zip(CHANCES, FLOWS, strict=True)])
    model = {"use": "hub-median", "hubs": 2, "transfer": 0.5, "allocation": allocation, "crossing_cost": PRICE} | model
    return Recipe(data, model, uncertainty=list(handlers))


def costs(allocation):
    """The cost of every design in each scenario."""
    surcharge, nodes = PRICE * (REGION[:, None] != REGION), np.arange(N)
    spoke, trunk = DISTANCE + surcharge, 0.5 * DISTANCE + surcharge
    route = spoke[:, None, :, None] + trunk + spoke.T[None, :, None, :]
    units = []
    for hubs in map(list, itertools.combinations(nodes, 2)):
        if allocation == "multiple":
            units.append(route[:, :, hubs][..., hubs].min((2, 3)))
        else:
            choices = map(np.array, itertools.product(*([k] if k in hubs else hubs for k in nodes)))
            units += [route[nodes[:, None], nodes, to[:, None], to] for to in choices]
    return np.einsum("dij,sij->ds", units, FLOWS)


def solve(recipe):
    result = spokewise.solve(recipe, workers=1)
    assert spokewise.verify(result)
    return result


HANDLERS = {
    "expected": ({}, lambda cost: cost @ CHANCES),
    "worst-case": ({}, lambda cost: cost.max(1)),
    "cvar": ({"alpha": 0.1, "weight": 1}, lambda cost: (cost @ CHANCES - 0.1 * cost.min(1)) / 0.9),
    "ambiguity": ({"radius": 0.1}, lambda cost: cost @ CHANCES + 0.1 * np.ptp(cost, axis=1)),
    "regret": ({}, lambda cost: (cost - cost.min(0)).max(1)),
}


@both
@pytest.mark.parametrize("name", HANDLERS)
def test_each_handler_agrees_with_exhaustive_search_on_tuned_cuts(name, allocation):
    options, value = HANDLERS[name]
    recipe = small(allocation, {"use": name, **options})
    result = solve(attrs.evolve(recipe, decomposer={"use": "benders", "cuts": "flow"}))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value(costs(allocation)).min(), rel=1e-6, abs=1e-6)


@both
def test_a_full_budget_on_the_flow_raises_the_surcharge_with_it(allocation):
    result = solve(small(allocation, {"use": "budget", "on": "flow", "deviation": 0.5, "gamma_fraction": 1}))
    assert result.objective == pytest.approx(1.5 * costs(allocation)[:, 0].min())


@both
def test_sampling_finds_the_best_design(allocation):
    result = solve(small(allocation, {"use": "saa", "replications": 3, "samples": 40, "reference": 400}))
    assert result.objective == pytest.approx((costs(allocation) @ CHANCES).min(), rel=0.05)


@both
def test_the_contracts_hold_beside_other_features(allocation):
    recipe = small(allocation, direct=2, max_access=90, existing=["A"], max_new=1)
    assert check_model(recipe)["parts"]["crossings"] > 0
    assert check_cuts("flow", recipe) > 0


def test_the_recipe_gets_tuned_cuts_unasked_and_a_map(tmp_path):
    recipe = Recipe.load(RECIPE).set("data.first_nodes", 25)
    result = solve(recipe)
    assert (result.status, result["method"]) == ("optimal", "benders")
    block = spokewise.restore(result)[0].problem.blocks[0]
    assert [generator.name for generator in CutChoice([], Context()).chosen(block)] == ["flow"]
    assert result["parts"]["crossings"] > 0
    assert sum(result["parts"].values()) == pytest.approx(result.objective)
    spokewise.write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<svg" in page and "crossings" in page.lower() and all(hub in page for hub in result.hubs)
