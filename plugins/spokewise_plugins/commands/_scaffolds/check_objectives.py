from pathlib import Path

from spokewise import Recipe
from spokewise.testing import check_objectives

RECIPE = Recipe.load(Path(__file__).parents[1] / "recipe.toml")


def hubs_with(slack: float) -> int:
    method = {"use": "my-plugin", "names": ["transport_cost", "hub_count"], "slack": slack}
    return len(check_objectives(method, RECIPE).hubs)


def test_no_slack_opens_every_hub() -> None:
    assert hubs_with(0) == 4


def test_slack_buys_fewer_hubs() -> None:
    assert hubs_with(10) == 1
