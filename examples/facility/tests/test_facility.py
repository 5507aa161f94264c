"""Run with the package installed, so that Spokewise finds it through its entry point."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from spokewise_facility import model
from spokewise_facility.instances import generate

import spokewise
from spokewise import Recipe, Registry
from spokewise.testing import check_cuts, check_decomposer, check_handler, check_model, check_objectives

CUTS = ["classic", "pareto", {"use": "pareto", "form": "papadakos"}, "site-value"]
VARIANTS = [
    {"use": "benders", "search": search, "aggregation": aggregation, "cuts": [cuts]}
    for search, aggregation, cuts in itertools.product(["tree", "iterative"], ["single", "multi", 2], CUTS)
]


def test_the_entry_point_announces_both_plugins():
    entries = Registry().entries
    assert entries["models"]["facility"].origin == entries["cuts"]["site-value"].origin == "spokewise-facility"


def test_the_model_is_short():
    assert len(Path(model.__file__).read_text().splitlines()) < 80


def test_a_case_worked_by_hand():
    # The cheap site holds 10 of the 12 units, so both open: 5 + 20 + 10 · 1 + 2 · 3 = 41, against 20 + 12 · 3 = 56.
    data = {"fixed_cost": [5, 20], "capacity": [10, 12], "demand": [4, 8], "unit_cost": [[1, 3], [1, 3]]}
    result = spokewise.solve({"data": data, "model": "facility"})
    assert (result.status, result.objective) == ("optimal", pytest.approx(41))
    whole = spokewise.solve({"data": data, "model": {"use": "facility", "single_source": True}})
    assert whole.objective == pytest.approx(5 + 20 + 8 * 1 + 4 * 3)
    short = spokewise.solve({"data": data | {"capacity": [10, 11]}, "model": {"use": "facility", "most": 1}})
    assert short.status == "infeasible"
    assert "hold 11 at most" in short.reason


def test_the_shipped_recipe():
    recipe = Recipe.load(Path(__file__).parents[1] / "recipe.toml")
    result = spokewise.solve(recipe)
    assert result.objective == pytest.approx(spokewise.solve(recipe.set("decomposer.use", "direct")).objective)
    assert spokewise.verify(result)


@pytest.mark.parametrize("options", [{}, {"most": 3}, {"single_source": True}])
def test_the_model_keeps_its_contract(options):
    check_model(Recipe(generate(5, 6, seed=1, ratio=2), {"use": "facility", **options}))


@pytest.mark.parametrize("seed", range(3))
def test_the_cuts_are_valid_and_tight(seed):
    check_cuts("site-value", Recipe(generate(6, 8, seed, ratio=2), "facility"), tight="everywhere")


def test_the_cuts_need_fewer_rounds_than_classic_ones():
    def rounds(cuts):
        decomposer = {"use": "benders", "search": "iterative", "cuts": cuts}
        recipes = [Recipe(generate(8, 20, seed, ratio=5), "facility", decomposer=decomposer) for seed in range(3)]
        return sum(spokewise.solve(recipe).counts["rounds"] for recipe in recipes)

    assert rounds("site-value") < rounds("classic")


def test_handlers_and_fronts_need_no_further_code():
    recipe = Recipe(generate(4, 5, seed=2, ratio=2.5, scenarios=3), "facility")
    check_handler("expected", recipe, expected=np.dot)
    check_handler("worst-case", recipe, expected=lambda losses, _: losses.max())
    check_handler({"use": "budget", "on": "unit_cost", "deviation": 0.5, "gamma": 2}, recipe)
    check_objectives("epsilon-constraint", recipe, whole=True)
    check_decomposer("lagrangian", recipe, exact=False)


@pytest.mark.parametrize("seed", range(16))
def test_every_decomposer_agrees_with_exhaustive_search(seed):
    # Of each four, the first has too little capacity and the second may have too few sites.
    ratio, most = [(0.9, None), (2.0, 2), (1.5, None), (4.0, 3)][seed % 4]
    instance = generate(5, 7, seed, ratio, scenarios=3 * (seed // 4 % 2))
    options = {"use": "facility", "single_source": seed >= 12} | ({"most": most} if most else {})
    handlers = ["expected"] * bool(instance.scenarios)

    def solve(decomposer):
        return spokewise.solve(Recipe(instance, options, uncertainty=handlers, decomposer=decomposer), workers=1)

    truth = solve("enumerate")
    assert truth.status == "infeasible" if ratio < 1 else truth.status in ("optimal", "infeasible")
    assert truth.status == "optimal" or ratio < 4
    for decomposer in ["direct", *VARIANTS]:
        result = solve(decomposer)
        assert result.status == truth.status, decomposer
        assert not truth.found or result.objective == pytest.approx(truth.objective, 2e-6), decomposer
