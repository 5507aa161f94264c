from pathlib import Path

from spokewise import Recipe
from spokewise.testing import check_decomposer

RECIPE = Recipe.load(Path(__file__).parents[1] / "recipe.toml")


def test_its_bounds_and_designs_are_true() -> None:
    assert check_decomposer("my-plugin", RECIPE).status == "optimal"


def test_it_solves_under_single_allocation() -> None:
    assert check_decomposer("my-plugin", RECIPE.set("model.allocation", "single")).status == "optimal"
