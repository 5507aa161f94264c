import numpy as np
import pytest
from scipy.optimize import brentq

from spokewise_plugins.hubs.blocks.duals import within_budget


@pytest.mark.parametrize("seed", range(20))
def test_the_projection_on_a_budget_is_that_of_a_root_search(seed):
    rng = np.random.default_rng(seed)
    shares, pace = rng.normal(0.5, 1, 30).round(seed % 3 + 1), rng.lognormal(0, seed % 4, 30)
    gamma = rng.uniform(0.01, 0.99) * shares.clip(0, 1).sum()
    step = brentq(lambda t: (shares - t * pace).clip(0, 1).sum() - gamma, 0, (shares / pace).max(), xtol=1e-14)
    np.testing.assert_allclose(within_budget(shares, pace, gamma), (shares - step * pace).clip(0, 1), atol=1e-7)
    assert not within_budget(shares, pace, 0.0).any()
