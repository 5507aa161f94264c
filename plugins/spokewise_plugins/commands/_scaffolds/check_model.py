from pathlib import Path

from spokewise import Recipe
from spokewise.testing import check_handler, check_model

RECIPE = Recipe.load(Path(__file__).parents[1] / "recipe.toml")


def test_it_keeps_the_contract() -> None:
    # Belby and Corve open, and each serves its neighbour: 300 + 400 + 2 · 10 · 30.
    assert round(check_model(RECIPE).objective) == 1300


def test_it_takes_scenarios() -> None:
    check_handler("expected", RECIPE.set("data.scenarios", [{"demand": 5}, {"demand": 15}]))
