"""The intervals and the gap that SAA reports."""

import numpy as np
import pytest
from scipy import stats

import spokewise
from spokewise import Instance, Recipe
from spokewise_plugins.uncertainty._statistics import Spread, reference_for
from support.scenarios import median, network

NOISE = {"flow": {"distribution": "lognormal", "cv": 1.0}}


def one_flow(alpha, reference, weight=1.0, **tables):
    """A result whose cost in each scenario is its one flow."""
    data = Instance("AB", {"flow": np.array([[0, 1.0], [0, 0]]), "distance": 1 - np.eye(2)})
    handlers = [{"use": "saa", "samples": 2, "reference": reference}, {"use": "cvar", "alpha": alpha, "weight": weight}]
    recipe = Recipe(data, "hub-median", uncertainty=handlers, random=NOISE, **tables)
    result = spokewise.evaluate(recipe, {"hubs": ["A"]}, workers=1)
    assert spokewise.verify(result)
    return result


@pytest.mark.parametrize("sigma", [0.2, 1.5])
def test_the_interval_of_a_cvar_holds_the_true_value_at_the_least_size_without_a_warning(sigma):
    alpha, held = 0.9, 0
    truth = np.exp(sigma**2 / 2) * stats.norm.cdf(sigma - stats.norm.ppf(alpha)) / (1 - alpha)
    for losses in np.random.default_rng(0).lognormal(0, sigma, (600, reference_for(alpha))):
        spread = Spread.of_cvar(np.sort(losses)[-50:].mean(), losses, alpha, 1.0)
        held += spread.low <= truth <= spread.high
    assert 0.93 <= held / 600 <= 0.985


@pytest.mark.parametrize("weight", [1.0, 0.3])
def test_the_error_of_a_cvar_is_that_of_rockafellar_and_uryasevs_mean(weight):
    result = one_flow(0.8, 250, weight)
    losses = np.sort([row["value"] for row in result["cvar"]["cost"]])
    terms = weight * (losses[199] + 5 * np.maximum(losses - losses[199], 0)) + (1 - weight) * losses
    low, high = result["objective_interval"]
    assert result.objective == pytest.approx(terms.mean())
    assert result["saa"]["objective_error"] == pytest.approx(stats.sem(terms))
    assert result.objective - low == pytest.approx(stats.t.ppf(0.975, 49) * stats.sem(terms))
    assert high - result.objective > result.objective - low
    assert not result["notes"]


def test_a_thin_tail_is_warned_of_with_the_reference_that_would_do():
    (note,) = one_flow(0.99, 250)["notes"]
    assert "only 2.5 of the reference scenarios" in note and "reference = 5000 " in note


def test_a_cvar_in_a_weighted_sum_needs_its_tail_in_every_section():
    result = one_flow(0.5, 100, objectives="weighted-sum")
    assert result["saa"]["estimator"] == "sections"
    assert any("reference = 2500 " in note for note in result["notes"])


def test_each_section_is_solved_on_its_own_under_several_objectives():
    saa = {"use": "saa", "samples": 2, "replications": 2, "reference": 20}
    recipe = Recipe(network(4, 1), median(), uncertainty=[saa, "worst-case"], random=NOISE)
    ranked = {"use": "lexicographic", "order": ["cost", "hub_count"]}
    alone, both = (
        spokewise.evaluate(recipe.set("objectives", one), {"hubs": ["A", "B"]}, workers=1) for one in ({}, ranked)
    )
    assert both["saa"]["objective_error"] == pytest.approx(alone["saa"]["objective_error"])


def test_the_gap_is_negative_where_the_bound_is_beyond_the_objective():
    saa, signs = {"use": "saa", "samples": 2, "replications": 2, "reference": 6}, set()
    for seed in range(6):
        result = spokewise.solve(Recipe(network(4, 1), median(), uncertainty=[saa], random=NOISE, seed=seed), workers=1)
        assert result.gap == pytest.approx((result.objective - result.bound) / max(result.objective, result.bound))
        assert any("the gap is negative" in note for note in result["notes"]) == (result.gap < 0)
        assert spokewise.verify(result)
        signs.add(result.gap < 0)
    assert signs == {True, False}
