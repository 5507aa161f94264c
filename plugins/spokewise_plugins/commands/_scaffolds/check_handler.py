from pathlib import Path

import numpy as np

from spokewise import Recipe
from spokewise.testing import check_handler

RECIPE = Recipe.load(Path(__file__).parents[1] / "recipe.toml").set("uncertainty", [])


def semideviation(losses: np.ndarray, chances: np.ndarray) -> float:
    mean = chances @ losses
    return mean + 0.5 * chances @ np.maximum(losses - mean, 0)


def test_it_follows_its_formula() -> None:
    check_handler({"use": "my-plugin", "weight": 0.5}, RECIPE, expected=semideviation)


def test_the_weight_0_gives_the_mean() -> None:
    check_handler({"use": "my-plugin", "weight": 0}, RECIPE, expected=np.dot)
