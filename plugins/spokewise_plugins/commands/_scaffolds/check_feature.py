from pathlib import Path

from spokewise import Recipe, solve
from spokewise.testing import check_model

RECIPE = Recipe.load(Path(__file__).parents[1] / "recipe.toml")


def test_it_keeps_the_contract_under_both_allocations() -> None:
    for allocation in ("multiple", "single"):
        check_model(RECIPE.set("model.hubs", 2).set("model.allocation", allocation))


def test_the_surcharge_is_paid_on_long_legs() -> None:
    # Only Dunth lies further than 45 from Belby. It sends 12 units and receives 13.
    assert round(solve(RECIPE.set("model.open", ["Belby"])).parts["my-plugin"]) == 20 * (12 + 13)
