from pathlib import Path

from spokewise import Recipe, solve
from spokewise.testing import check_cuts

RECIPE = Recipe.load(Path(__file__).parents[1] / "recipe.toml")


def test_the_cuts_are_valid_and_tight() -> None:
    check_cuts("my-plugin", RECIPE, tight="everywhere")


def test_they_lead_to_the_optimum() -> None:
    assert round(solve(RECIPE).objective, 3) == round(solve(RECIPE.set("decomposer", "direct")).objective, 3)
