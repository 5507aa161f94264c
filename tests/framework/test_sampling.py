"""The `[random.*]` tables, and drawing from them."""

import numpy as np
import pytest

from spokewise import InputError, Instance
from spokewise.registry import installed
from spokewise.sampling import draw, random_arrays
from support.scenarios import network, with_demands

MODEL = installed().make("models", "hub-median", "model")
NOMINAL = np.array([0.0, 2.0, 10.0])


def drawn(table, count=4000, name="fixed_cost", latin=True, **arrays):
    instance = Instance("ABC", {"fixed_cost": NOMINAL, "drop": [0, 1, 4], **arrays}, random={name: table})
    sample = draw(MODEL, instance, count, np.random.default_rng(0), latin=latin)
    return np.array([scenario.arrays[name] for scenario in sample]), random_arrays(MODEL, instance)[name]


@pytest.mark.parametrize(
    ("table", "mean", "sd"),
    [
        ({"distribution": "bernoulli", "p": 0.25}, 0.25 * NOMINAL, 0.1875**0.5 * NOMINAL),
        ({"distribution": "normal", "cv": 0.1}, NOMINAL, 0.1 * NOMINAL),
        ({"distribution": "normal", "cv": 1}, 1.083315 * NOMINAL, 0.866653 * NOMINAL),
        ({"distribution": "lognormal", "sd": "drop"}, NOMINAL, [0, 1, 4]),
        ({"distribution": "uniform", "low": 0.5, "high": 2}, 1.25 * NOMINAL, 1.5 / 12**0.5 * NOMINAL),
        ({"distribution": "uniform", "below": "drop"}, [0, 1.5, 8], np.array([0, 1, 4]) / 12**0.5),
    ],
)
def test_mean_and_spread(table, mean, sd):
    values, random = drawn(table)
    assert values.min() >= 0
    assert values.mean(0) == pytest.approx(mean, rel=2e-3)
    assert random.mean == pytest.approx(mean, rel=1e-6)
    assert values.std(0) == pytest.approx(sd, rel=1e-2)


def test_a_latin_hypercube_has_one_draw_in_each_stratum_and_independent_entries():
    values = drawn({"distribution": "uniform", "low": 0, "high": 1}, 500, fixed_cost=1.0)[0]
    assert (np.sort(np.floor(500 * values), axis=0) == np.arange(500)[:, None]).all()
    assert abs(np.corrcoef(values.T)[0, 1]) < 0.15


@pytest.mark.parametrize(
    ("options", "distinct"), [({}, 18), ({"per": "nodes"}, 9), ({"per": "array"}, 1), ({"symmetric": True}, 12)]
)
def test_shared_draws(options, distinct):
    values = drawn({"distribution": "lognormal", "cv": 1, **options}, 1, "flow", flow=np.ones((2, 3, 3)))[0]
    assert len(np.unique(values)) == distinct


def test_a_list_is_drawn_by_probability_and_random_arrays_around_its_scenarios():
    listed = with_demands(network(), chances=(0.0, 0.25, 0.75))
    doubled = {"flow": {"distribution": "uniform", "low": 2, "high": 2}}
    instance = Instance(listed.names, listed.arrays, scenarios=listed.scenarios, random=doubled)
    totals = [s.arrays["flow"].sum() / 2 for s in draw(MODEL, instance, 8, np.random.default_rng(0), latin=True)]
    assert [np.isclose(totals, case.arrays["flow"].sum()).sum() for _, case in listed.cases()] == [0, 2, 6]


@pytest.mark.parametrize(
    ("name", "table", "words"),
    [
        ("fixed_cost", {}, "random.fixed_cost.distribution: is required"),
        ("fixed_cost", {"distribution": "gauss"}, "the choices are"),
        ("fixed_cost", {"distribution": ["normal"]}, "no distribution"),
        ("fixed_costs", {"distribution": "normal", "cv": 1}, 'did you mean "fixed_cost"'),
        ("flow", {"distribution": "normal", "cv": 1}, "the data lacks"),
        ("fixed_cost", {"distribution": "normal"}, "either cv or sd"),
        ("fixed_cost", {"distribution": "normal", "cv": -1}, "random.fixed_cost.cv: must be at least 0"),
        ("fixed_cost", {"distribution": "normal", "cv": 1, "symmetric": True}, "pairs of nodes"),
        ("fixed_cost", {"distribution": "uniform"}, "needs low and high"),
        ("fixed_cost", {"distribution": "uniform", "low": 2}, "above the upper"),
        ("fixed_cost", {"distribution": "uniform", "below": 2}, "below 0"),
        ("fixed_cost", {"distribution": "uniform", "low": 0.5, "below": 0.5}, "not both"),
        ("available", {"distribution": "bernoulli", "p": 1.5}, "at most 1"),
        ("available", {"distribution": "bernoulli", "p": "drop"}, "at most 1"),
        ("available", {"distribution": "bernoulli", "p": "dorp"}, 'did you mean "drop"'),
    ],
)
def test_a_bad_table_is_explained(name, table, words):
    with pytest.raises(InputError, match=words):
        drawn(table, 1, name)
