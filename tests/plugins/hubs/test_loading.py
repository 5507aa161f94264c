import numpy as np
import pytest
from scipy.optimize import linprog

from spokewise_plugins.hubs.loading import load, transport


@pytest.mark.parametrize("seed", range(30))
def test_loading_matches_the_lp(seed):
    rng = np.random.default_rng(seed)
    sinks, items = rng.integers(1, 7), rng.integers(1, 40)
    cost, amount = rng.integers(0, 4 if seed % 2 else 1000, (sinks, items)).astype(float), rng.random(items)
    room = rng.dirichlet(np.ones(sinks)) * amount.sum() * rng.choice([0.9, 1.0, 1.2])
    best = linprog(cost.ravel(), np.kron(np.eye(sinks), np.ones(items)), room, np.tile(np.eye(items), sinks), amount)
    sent, fits = load(cost, amount, room)
    assert fits == (best.status == 0)
    if fits:
        assert np.allclose(sent.sum(0), amount) and (sent.sum(1) <= room + 1e-9).all() and sent.min() >= 0
        assert (cost * sent).sum() == pytest.approx(best.fun, abs=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_the_duals_of_a_balanced_problem_prove_its_cost(seed):
    rng = np.random.default_rng(seed)
    sinks, items = rng.integers(1, 7, 2)
    cost, sent = rng.integers(0, 4 if seed % 2 else 1000, (8, 8)).astype(float), np.zeros((8, 8))
    amount, room = (np.bincount(rng.integers(0, count, 6), minlength=8) / 6 for count in (items, sinks))
    numbers = np.empty((10, 8))
    assert transport(sinks, items, cost, amount, room, sent, numbers, np.empty((9, 8), np.int64))
    duals = numbers[-1, :sinks]
    bound = duals @ room[:sinks] + (cost[:sinks] - duals[:, None]).min(0) @ amount
    assert np.allclose(sent.sum(0), amount) and np.allclose(sent.sum(1), room)
    assert bound == pytest.approx((cost * sent).sum(), abs=1e-9)
