"""Random sets of hub features, handlers and objectives, against the independent MILP of `support.carrier`."""

import attrs
import numpy as np
import pytest

from spokewise import Instance, Recipe
from spokewise.testing import check_cuts, check_model
from support import carrier

SEEDS = range(80)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_set_of_features_agrees_with_the_oracle(seed):
    carrier.check(seed)


def test_an_overload_is_rerouted_where_the_cheapest_routes_cost_nothing():
    carrier.check(201)


def test_the_seeds_draw_every_feature_and_handler():
    recipes = [carrier.draw(seed)[0] for seed in SEEDS]
    for allocation in ("multiple", "single"):
        some = [recipe for recipe in recipes if recipe.model["allocation"] == allocation]
        keys = {key for recipe in some for key in (*recipe.model, *recipe.data.arrays)}
        assert keys >= {"handling_cost", "direct", "max_access", "time", "handling_time", "transfer_time", "promise"}
        assert keys >= {"on_time", "capacity", "emissions", "existing", "open_cost", "close_cost", "max_new", "rules"}
        assert keys >= {"sizes", "truck", "period_discount"}
        assert any(np.isinf(recipe.data.arrays["distance"]).any() for recipe in some)
    handlers = {table["use"] for recipe in recipes for table in recipe.uncertainty}
    assert handlers == {"expected", "worst-case", "cvar", "regret", "budget"}


def small(count):
    """The first recipes that have a solution and few enough designs to list, without their handlers."""
    recipes = (attrs.evolve(carrier.draw(seed)[0], uncertainty=[]) for seed in range(1000, 2000))
    listed = (one for one in recipes if one.data.arrays["flow"].size <= 16 and "truck" not in one.model)
    rich = (one for one in listed if len(one.model) + len(one.data.arrays) >= 13 and carrier.optimum(one) < np.inf)
    return [next(rich) for _ in range(count)]


def test_the_tuned_cuts_are_valid_and_tight_under_features():
    for recipe in small(12):
        assert check_cuts("flow", recipe, queries=8) > 0


def test_the_model_keeps_its_contract_under_features():
    for recipe in small(4):
        assert check_model(recipe).objective == pytest.approx(carrier.optimum(recipe), rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_budget_on_distance_keeps_its_tree_under_capacities(seed):
    rng = np.random.default_rng(seed)
    points, flow = rng.random((6, 2)), rng.integers(0, 9, (6, 6)).astype(float)
    arrays = {"flow": flow, "distance": 20 * np.linalg.norm(points[:, None] - points, axis=2)}
    arrays |= {"capacity": flow.sum() * rng.uniform(0.35, 0.6, 6), "handling_cost": rng.uniform(0, seed % 2, 6)}
    model = {"use": "hub-median", "allocation": "multiple", "hubs": 3, "collection": 1, "transfer": 0.5}
    model |= {"distribution": 1, "capacity_counts": "throughput" if seed == 5 else "collected"}
    budget = {"use": "budget", "on": "distance", "deviation": 0.5, "gamma": 1 + 1.5 * seed, "compare": False}
    recipe = Recipe(Instance(list("ABCDEF"), arrays), model, uncertainty=[budget])
    carrier.agree(recipe, carrier.optimum(recipe), [{"use": "balanced-tree"}, {"use": "benders"}])


@pytest.mark.parametrize("gamma", [1.5, 6, 14])
@pytest.mark.parametrize(("allocation", "on"), [("single", "distance"), ("single", "flow"), ("multiple", "flow")])
@pytest.mark.parametrize("more", [{}, {"hubs": 3}, {"direct": 1.2}])
def test_budgets_keep_the_flow_cuts(allocation, on, gamma, more):
    rng = np.random.default_rng(int(gamma))
    arrays = {"flow": rng.integers(0, 9, (6, 6)), "distance": rng.integers(1, 20, (6, 6)) * (1 - np.eye(6))}
    model = {"use": "hub-median", "allocation": allocation, "hubs": 2, "collection": 1, "transfer": 0.5}
    budget = {"use": "budget", "on": on, "deviation": 0.5, "gamma": gamma, "compare": False}
    recipe = Recipe(Instance(list("ABCDEF"), arrays), model | {"distribution": 1} | more, uncertainty=[budget])
    direct = [{"use": "direct"}] * (gamma == 6)
    carrier.agree(recipe, carrier.optimum(recipe), [{"use": "benders", "cuts": "flow"}, *direct])
