import numpy as np
import pytest
from scipy.optimize import linprog

from spokewise_plugins.hubs.loading import load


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
