"""Sizes and trucks under multiple allocation, as a MILP for each set of hubs, against the MILP of `support.carrier`."""

import numpy as np
import pytest

import spokewise
from spokewise import Instance, Recipe
from support import carrier

SIZES = [{"name": "small", "capacity": 45, "cost": 30}, {"name": "large", "capacity": 110, "cost": 120}]
FEATURES = {
    "trucks": {"hubs": 3, "truck": {"capacity": 9, "cost": 5}},
    "trucks and non-stop": {"hubs": 2, "truck": {"capacity": 14, "cost": 5}, "direct": 2.5},
    "sizes and trucks": {"sizes": SIZES, "capacity_counts": "throughput", "truck": {"capacity": 9, "cost": 4}},
}


@pytest.mark.parametrize("features", FEATURES)
def test_the_hub_sets_that_a_milp_settles_hide_no_better_design(features):
    settled = 0
    for seed in range(3):
        rng = np.random.default_rng(seed)
        points, flow = rng.random((5, 2)), rng.integers(0, 9, (5, 5)).astype(float)
        arrays = {"flow": flow, "distance": 20 * np.linalg.norm(points[:, None] - points, axis=2)}
        model = {"use": "hub-median", "allocation": "multiple", "collection": 1, "transfer": 0.1, "distribution": 1}
        recipe = Recipe(Instance(list("ABCDE"), arrays), model | FEATURES[features], uncertainty=[])
        result, optimum = spokewise.solve(recipe), carrier.optimum(recipe)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-6))
        settled += result["counts"].get("hub sets", 0)
    assert settled
