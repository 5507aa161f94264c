"""The papers' variants of Benders, with generic cuts. The example package's own tests try more instances."""

import itertools
import json

import pytest

import spokewise
from spokewise import Recipe
from support.facility import facility_registry, generate

CUTS = ["classic", "pareto", {"use": "pareto", "form": "papadakos", "core": 0.3, "weight": 0.4}]
VARIANTS = [
    {"use": "benders", "search": search, "aggregation": aggregation, "cuts": [cuts]}
    for search, aggregation, cuts in itertools.product(["tree", "iterative"], ["single", "multi", 2], CUTS)
]


@pytest.mark.parametrize(
    ("ratio", "options", "status"),
    [
        (0.9, {}, "infeasible"),
        (2.0, {"most": 1}, "infeasible"),
        (2.0, {}, "optimal"),
        (2.5, {"single_source": True}, "optimal"),
    ],
)
def test_every_variant_agrees_on_facility_location(ratio, options, solver, status):
    instance, model = generate(4, 5, 3, ratio, scenarios=3), {"use": "facility", **options}

    def solve(decomposer):
        recipe = Recipe(instance, model, uncertainty="expected", decomposer=decomposer | {"solver": solver})
        result = spokewise.solve(recipe, workers=1, registry=facility_registry())
        return result.status, result.objective

    truth = solve({"use": "enumerate"})[1]
    for decomposer in [{"use": "direct"}, *(VARIANTS[::5] if "single_source" in options else VARIANTS)]:
        assert solve(decomposer) == (status, truth and pytest.approx(truth, 2e-6)), decomposer


@pytest.mark.parametrize("case", ["ap10-p2", "non-metric-1"])
def test_every_variant_solves_the_small_cases(cases, case, solver):
    expected = json.loads((cases / "multiple" / "expected.json").read_text())[case]["objective"]
    recipe = Recipe.load(cases / "multiple" / f"{case}.toml")
    for decomposer in [*VARIANTS, *({**variant, "cuts": ["flow"]} for variant in VARIANTS[:: len(CUTS)])]:
        result = spokewise.solve(recipe.set("decomposer", decomposer | {"solver": solver}), workers=1)
        assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=0.011)), decomposer


def test_aggregation_decides_how_many_cuts_a_round_has():
    def per_round(aggregation):
        decomposer = {"use": "benders", "search": "iterative", "aggregation": aggregation, "cuts": ["classic"]}
        recipe = Recipe(generate(4, 5, 3, 30, scenarios=6), "facility", uncertainty="expected", decomposer=decomposer)
        counts = spokewise.solve(recipe, workers=1, registry=facility_registry()).counts
        return counts["cuts"] / counts["rounds"]

    assert per_round("single") < per_round(3) < per_round("multi")
