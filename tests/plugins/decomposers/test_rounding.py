import itertools

import numpy as np

from spokewise import DesignBuilder, Rows
from spokewise_plugins.decomposers.benders.rounding import Knapsacks


def test_rounded_rows_cut_off_the_point_and_no_design():
    made = 0
    for seed in range(300):
        rng, builder = np.random.default_rng(seed), DesignBuilder()
        low = rng.choice([0, 0, 0, -1], 5)
        high = low + rng.choice([1, 1, 2], 5)
        x, a = builder.variables("x", 5, low, high), rng.integers(-6, 20, 5) * rng.choice([1, 0.1, 1e6])
        point = np.where(rng.random(5) < 0.4, rng.uniform(low, high), rng.integers(low, high + 1))
        side = a @ np.round(point) if seed % 3 == 0 else a @ point  # the first is met exactly by a design
        builder.add(Rows.of(x, a, **{"lower" if seed % 2 else "upper": side}))
        design = builder.design()
        cuts = Knapsacks(design).cuts(point)
        made += len(cuts)
        assert (cuts.dot(point) < cuts.lower - 1e-3).all()
        for values in itertools.product(*map(range, low, high + 1)) if len(cuts) else ():
            assert design.fault(np.array(values, float)) or (cuts.dot(np.array(values)) >= cuts.lower - 1e-9).all()
    assert made > 100
