"""The acceptance cases in `stacks` have no independent values, so each is held against `direct` on its first nodes."""

import attrs
import pytest

import spokewise
from spokewise import Recipe

STACKS = {
    "balanced": ["cvar", "expected", "regret", "saa"],
    "covering": ["budget", "cvar", "regret", "saa-distance"],
    "median": ["budget-flow", "budget-front", "failures-capacity", "saa-budget", "single-budget"],
    "profit": ["capacitated-saa-regret", "network-budget", "network-saa"],
    "risk": ["cvar", "expected", "regret"],
}
NAMES = [f"{model}-{stack}" for model, stacks in STACKS.items() for stack in stacks]

SMALLER = {
    "covering": {"model.hubs": 2, "model.radius": 700, "model.generate.periods": 2},
    "median-budget-flow": {"model.hubs": 2},
    "median-failures": {"model.hubs": 2, "data.capacity": 60_000},
    "median-saa": {"model.hubs": 2},
    "median-single": {"model.hubs": 2},
    "profit-capacitated": {"data.fixed_cost": 300, "data.capacity": 60, "model.generate.revenue_scenarios.count": 2},
    "risk": {"data.first_nodes": 3, "model.generate.periods": 2, "model.generate.scenarios": 5},
}
"""By the start of a case's name: what must shrink with the nodes for the choice of hubs to matter."""


def extract(cases, name):
    recipe = Recipe.load(cases / "stacks" / f"{name}.toml").set("data.first_nodes", 4)
    changes = {key: value for start, keys in SMALLER.items() if name.startswith(start) for key, value in keys.items()}
    if "saa" in name:
        changes |= {"uncertainty.saa.samples": 2, "uncertainty.saa.replications": 2, "uncertainty.saa.reference": 4}
    for key, value in changes.items():
        recipe = recipe.set(key, value)
    return recipe


def values(result):
    """The optimum of each replication or point, or else of the whole."""
    return [one["objective"] for one in result.get("saa", {}).get("replications", ())] or [
        value for point in result.get("front") or [result] for value in (result.objective, *traded(result, point))
    ]


def traded(result, point):
    return [point["objectives"][axis["name"]] for axis in result.get("axes", ())]


def test_every_case_is_held(cases):
    assert sorted(NAMES) == sorted(path.stem for path in (cases / "stacks").glob("*.toml"))


@pytest.mark.parametrize("name", NAMES)
def test_the_default_method_agrees_with_direct(name, cases):
    recipe = extract(cases, name)
    ours, direct = (spokewise.solve(attrs.evolve(recipe, decomposer=use), workers=1) for use in ({}, "direct"))
    assert ours.method != "direct" and ours.status == direct.status == ("estimated" if "saa" in name else "optimal")
    assert values(ours) == pytest.approx(values(direct), rel=1e-5, abs=1e-6)
    assert spokewise.verify(ours)
