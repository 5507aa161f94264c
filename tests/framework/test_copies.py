"""One objective under two handlers."""

import itertools

import numpy as np
import pytest

import spokewise
from spokewise import InputError, Recipe

RNG = np.random.default_rng(8)
FLOWS = RNG.random((4, 6, 6)) * RNG.random((4, 6, 1)) ** 4 * 100
POINTS = RNG.random((6, 2))
DISTANCE = np.hypot(*(POINTS[:, None] - POINTS).T)
MEAN = {"use": "expected", "objective": "cost"}
TAIL = {"use": "cvar", "alpha": 0.75, "objective": "tail", "of": "cost"}
RECIPE = Recipe(
    {"distance": DISTANCE, "scenarios": [{"flow": flow} for flow in FLOWS]},
    {"use": "hub-median", "hubs": 2, "transfer": 0.5},
    uncertainty=[MEAN, TAIL],
    objectives="epsilon-constraint",
)


def test_a_front_of_mean_against_cvar():
    points = []
    for hubs in itertools.combinations(range(6), 2):
        routes = [DISTANCE[:, [k]] + 0.5 * DISTANCE[k, l] + DISTANCE[l] for k in hubs for l in hubs]
        costs = (FLOWS * np.min(routes, 0)).sum((1, 2))
        points.append((costs.mean(), costs.max()))
    front = sorted(p for p in points if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in points))
    result = spokewise.solve(RECIPE, workers=1)
    assert len(front) > 1
    np.testing.assert_allclose(sorted((p["objectives"]["cost"], p["objectives"]["tail"]) for p in result.front), front)
    assert spokewise.verify(result)


def test_it_works_under_saa():
    saa = {"use": "saa", "samples": 4, "replications": 2, "reference": 8}
    result = spokewise.solve(RECIPE.set("uncertainty", [saa, MEAN, TAIL]), workers=1)
    assert all(point["objectives"]["cost"] <= point["objectives"]["tail"] + 1e-9 for point in result.front)
    assert spokewise.verify(result)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("uncertainty", ["expected", TAIL], 'give it objective = "cost"'),
        ("uncertainty.cvar.of", "cots", 'did you mean "cost"'),
        ("uncertainty.cvar.objective", "hub_count", "already"),
        ("uncertainty.cvar.objective", None, "a name of its own"),
        ("objectives", None, r"needs \[objectives\]"),
    ],
)
def test_what_is_unclear_is_refused(key, value, words):
    with pytest.raises(InputError, match=words):
        spokewise.solve(RECIPE.set(key, value), workers=1)
