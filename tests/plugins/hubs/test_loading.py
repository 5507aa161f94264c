import numpy as np
import pytest
from scipy.optimize import linprog

from spokewise import Clock, Stopped
from spokewise.base.clock import watching
from spokewise_plugins.hubs import loading
from spokewise_plugins.hubs.loading import load, transport


@pytest.mark.parametrize("seed", range(30))
def test_loading_matches_the_lp(seed):
    rng = np.random.default_rng(seed)
    sinks, items = rng.integers(1, 7), rng.integers(1, 40)
    cost, amount = rng.integers(0, 4 if seed % 2 else 1000, (sinks, items)).astype(float), rng.random(items)
    capacity = rng.dirichlet(np.ones(sinks)) * amount.sum() * rng.choice([0.9, 1.0, 1.2])
    best = linprog(
        cost.ravel(), np.kron(np.eye(sinks), np.ones(items)), capacity, np.tile(np.eye(items), sinks), amount
    )
    sent, fits = load(cost, amount, capacity)
    assert fits == (best.status == 0)
    if fits:
        assert np.allclose(sent.sum(0), amount) and (sent.sum(1) <= capacity + 1e-9).all() and sent.min() >= 0
        assert (cost * sent).sum() == pytest.approx(best.fun, abs=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_the_duals_of_a_balanced_problem_prove_its_cost(seed):
    rng = np.random.default_rng(seed)
    sinks, items = rng.integers(1, 7, 2)
    cost, sent = rng.integers(0, 4 if seed % 2 else 1000, (8, 8)).astype(float), np.zeros((8, 8))
    amount, capacity = (np.bincount(rng.integers(0, count, 6), minlength=8) / 6 for count in (items, sinks))
    numbers = np.empty((10, 8))
    assert transport(sinks, items, cost, amount, capacity, sent, numbers, np.empty((9, 8), np.int64))
    duals = numbers[-1, :sinks]
    bound = duals @ capacity[:sinks] + (cost[:sinks] - duals[:, None]).min(0) @ amount
    assert np.allclose(sent.sum(0), amount) and np.allclose(sent.sum(1), capacity)
    assert bound == pytest.approx((cost * sent).sum(), abs=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_the_trees_give_what_the_scan_gives(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    sinks, items = rng.integers(1, 9), rng.integers(1001, 1500)
    cost = rng.integers(0, 4 if seed % 2 else 1000, (sinks, items)) + 100.0 * rng.integers(0, 3, (sinks, 1))
    amount = rng.lognormal(0, 2, items) * (rng.random(items) < 0.9)
    capacity = rng.dirichlet(np.ones(sinks)) * amount.sum() * [0.9, 1.0, 1.2][seed % 3]
    sent, fits = load(cost, amount, capacity)
    monkeypatch.setattr(loading, "FEW", items)
    scanned, fitted = load(cost, amount, capacity)
    assert fits == fitted == (seed % 3 > 0)
    if fits:
        assert np.allclose(sent.sum(0), amount) and (sent.sum(1) <= capacity + 1e-8).all() and sent.min() >= 0
        assert (cost * sent).sum() == pytest.approx((cost * scanned).sum(), rel=1e-10)


@pytest.mark.parametrize("items", [200, 2000])
def test_a_cost_that_means_no_road_does_not_blur_the_others(items):
    rng = np.random.default_rng(0)
    cost, amount, capacity = rng.random((5, items)), np.ones(items), np.array([1, 1, 2, 3, 4]) * items / 11
    values = []
    for no_road in (1e3, 1e12):
        cost[3, 7] = no_road
        values.append((cost * load(cost, amount, capacity)[0]).sum())
    assert values[1] == pytest.approx(values[0], rel=1e-10)


def test_a_long_loading_stops_when_the_watched_clock_does():
    cost = np.random.default_rng(0).random((40, 20_000)) * np.arange(1, 41)[:, None]
    load(cost[:2, :2000].copy(), np.ones(2000), np.full(2, 1000.0))  # so that it is not the compiler that stops
    with watching(Clock.of(0)), pytest.raises(Stopped, match=r"^the time limit was reached$"):
        load(cost, np.ones(20_000), np.full(40, 500.0))
