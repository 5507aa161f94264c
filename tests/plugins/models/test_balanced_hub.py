import json
from pathlib import Path

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import AuditError, InputError, Recipe, Result, Scenario
from spokewise.files import pack, unpack
from spokewise.testing import check_model
from support.balanced import cost_of, draw, optimum, recipe

EXAMPLES = Path(__file__).parents[3] / "examples" / "balanced"


def solve(made):
    return spokewise.solve(made, workers=1)


@pytest.mark.parametrize("gamma", [None, 2.5])
def test_the_model_passes_the_checks_for_plugins(gamma):
    check_model(recipe(draw(1, 3), gamma, penalty=2.0))


@pytest.mark.parametrize(
    "decomposer",
    [{}, {"use": "direct"}, {"use": "enumerate"}, *({"use": "benders", "cuts": [c]} for c in ("classic", "pareto"))],
    ids=str,
)
@pytest.mark.parametrize(("seed", "penalty", "gamma", "hubs"), [(0, 1.0, 2.5, None), (1, 4.0, None, 3)])
def test_every_method_finds_the_optimum(decomposer, seed, penalty, gamma, hubs):
    instance = draw(seed, 4)
    result = solve(recipe(instance, gamma, decomposer, penalty=penalty, **({"hubs": hubs} if hubs else {})))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum(instance, penalty, gamma or 0, hubs and [hubs]), rel=2e-6)
    assert sum(result["parts"].values()) == pytest.approx(result.objective)


@pytest.mark.parametrize("seed", range(6))
def test_a_given_design_has_its_true_cost(seed):
    instance, penalty, gamma = draw(seed, 7), [0.0, 0.5, 20.0][seed % 3], [3.3, 12.0][seed % 2]
    result = spokewise.evaluate(recipe(instance, gamma, penalty=penalty), {"hubs": "A,C,D,G"})
    assert result.objective == pytest.approx(cost_of(instance, (0, 2, 3, 6), penalty, gamma), rel=1e-7)


def test_the_outputs_add_up():
    instance = draw(2, 6)
    result = solve(recipe(instance, 3.5, compare=True, penalty=50.0, hubs=3))
    assert list(result["inflow"].values()) == pytest.approx([instance.arrays["flow"].sum() / 3] * 3)
    assert result["largest_difference"] == pytest.approx(0, abs=1e-6)
    assert result["split_pairs"] > 0
    worst = result["worst_distance"]
    assert sum(entry["share"] for entry in worst["entries"]) == pytest.approx(3.5)
    assert worst["surcharge"] == pytest.approx(result["parts"]["surcharge"])
    free, calm = optimum(instance, 0, 3.5, [3]), optimum(instance, 50, 0, [3])
    assert result["balance"]["price"] == pytest.approx(result.objective - free, rel=1e-5)
    own = instance.nodes(result["hubs"], "")
    assert result["robustness"]["nominal_design"]["nominal"] == pytest.approx(calm)
    assert result["robustness"]["robust_design"]["nominal"] == pytest.approx(cost_of(instance, tuple(own), 50, 0))


@pytest.mark.parametrize(("name", "factor"), [("worst", 0.5), ("worst", 1.5), ("toll", 0.0), ("toll", 100.0)])
def test_verify_needs_no_solver_and_checks_the_proof(name, factor, monkeypatch):
    result = solve(recipe(draw(2, 6), 3.5, penalty=2.0, hubs=3))
    monkeypatch.setattr("spokewise.solver.lp.backend", None)
    assert spokewise.verify(result)
    saved = unpack(result["recourse"])
    saved["plans"][0][name] = saved["plans"][0][name] * factor
    with pytest.raises(AuditError, match="do not prove"):
        spokewise.verify(Result({**result, "recourse": pack(saved)}))


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_units_do_not_matter(unit):
    instance = draw(4, 7)
    arrays = {name: values * (unit**2 if name == "fixed_cost" else unit) for name, values in instance.arrays.items()}
    plain, scaled = (
        solve(recipe(instance, 6, penalty=2.0)),
        solve(recipe(instance.replace(**arrays), 6, penalty=2 * unit)),
    )
    assert scaled.status == "optimal"
    assert scaled.objective == pytest.approx(plain.objective * unit**2, rel=2e-6)


@pytest.mark.parametrize(
    "arrays",
    [{"flow": 0}, {"distance": 0}, {"distance": 0, "delay": 0}, {"fixed_cost": 0}, {"flow": np.eye(4)}],
    ids=lambda arrays: "-".join(arrays),
)
def test_degenerate_data(arrays):
    instance = draw(0, 4)
    instance = instance.replace(**{k: np.broadcast_to(v, instance.arrays[k].shape) for k, v in arrays.items()})
    result = solve(recipe(instance, 2))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum(instance, 1, 2)))


def test_a_budget_stacks_inside_a_scenario_handler():
    instance, other = draw(0, 4), draw(0, 4).replace(flow=draw(5, 4).arrays["flow"])
    listed = instance.with_scenarios("scenarios", [Scenario(0.25), Scenario(0.75, {"flow": other.arrays["flow"]})])
    made = recipe(listed, 2, hubs=2)
    result = solve(attrs.evolve(made, uncertainty=[{"use": "expected"}, *made.uncertainty]))
    sets = [(a, b) for a in range(4) for b in range(a)]
    best = min(0.25 * cost_of(instance, s, 1, 2) + 0.75 * cost_of(other, s, 1, 2) for s in sets)
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert spokewise.verify(result)


def test_impossible_counts_and_bad_options_are_explained():
    result = solve(recipe(draw(0), 2, hubs=3, candidates=["A", "B"]))
    assert (result.status, result["reason"]) == (
        "infeasible",
        "3 hubs are asked for, but only 2 nodes may be one",
    )
    with pytest.raises(InputError, match=r"model\.penalty: must be at least 0"):
        solve(recipe(draw(0), penalty=-1))


CASES = ["ap10-file-h3", "ap10-t02-g10", "ap10-t03-g30", "ap20-t02-g10", "ap20-t02-pen0", "ap20-t02-pen1"]


@pytest.mark.parametrize("name", [*CASES, "cab8-delays", "median-ap10-budget", "median-cab10-budget"])
def test_acceptance_case(cases, name):
    expected = json.loads((cases / "balanced" / "expected.json").read_text())[name]
    result = solve(Recipe.load(cases / "balanced" / f"{name}.toml"))
    assert (result.status, result["hubs"], result["method"]) == ("optimal", expected["hubs"], "balanced-tree")
    assert result.objective == pytest.approx(expected["objective"], rel=1e-6)


def test_the_example_recipes_of_the_paper_agree():
    classic, pareto = (solve(EXAMPLES / f"{name}.toml") for name in ("classic", "pareto"))
    assert classic.status == pareto.status == "optimal"
    assert classic.objective == pytest.approx(pareto.objective, rel=2e-6)
