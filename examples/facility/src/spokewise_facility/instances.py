"""Random instances, after Cornuéjols, Sridharan and Thizy, "A comparison of heuristics and relaxations for the
capacitated plant location problem"."""

from __future__ import annotations

import numpy as np

from spokewise import Instance, Scenario


def generate(sites: int, customers: int, seed: int = 0, ratio: float = 3.0, scenarios: int = 0) -> Instance:
    """Points in the unit square, with `ratio` times as much capacity as demand. Below 1, there is no solution.

    The `scenarios` are equally likely, and each moves every demand by up to 40%.
    """
    rng = np.random.default_rng(seed)
    here, there = rng.random((sites, 2)), rng.random((customers, 2))
    demand, size = rng.integers(5, 36, customers).astype(float), rng.uniform(10, 160, sites)
    arrays = {
        "demand": demand,
        "capacity": np.round(size * ratio * demand.sum() / size.sum()),
        "fixed_cost": np.round(rng.uniform(0, 90, sites) + rng.uniform(100, 110, sites) * np.sqrt(size)),
        "unit_cost": np.round(10 * np.linalg.norm(there[:, None] - here, axis=2), 2),
    }
    instance = Instance([f"S{j + 1}" for j in range(sites)], arrays)
    demands = np.round(demand * rng.uniform(0.6, 1.4, (scenarios, customers)))
    cases = [Scenario(1 / scenarios, {"demand": one}) for one in demands]
    return instance.with_scenarios("scenarios", cases) if cases else instance
