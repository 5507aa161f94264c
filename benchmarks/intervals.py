"""How often SAA's 95% interval for a CVaR holds the true value, which is known in closed form.

usage: intervals.py [quick]

The first table draws the losses directly, so it can afford many seeds. The second runs `evaluate` on two nodes with one
lognormal flow, whose cost is that flow. A row without a warning should reach 92%.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import table
from scipy import stats

import spokewise
from spokewise import Instance, Recipe
from spokewise_plugins.uncertainty._statistics import Spread, reference_for


def lognormal(cv: float) -> Any:
    """The distribution with mean 1."""
    variance = np.log1p(cv**2)
    return stats.lognorm(np.sqrt(variance), scale=np.exp(-variance / 2))


def cvar(distribution: Any, alpha: float) -> float:
    """The mean beyond the quantile `alpha`."""
    return float(distribution.expect(lb=distribution.ppf(alpha), conditional=True))


LOSSES = {
    "normal": stats.norm(),
    "lognormal, cv 0.5": lognormal(0.5),
    "lognormal, cv 3": lognormal(3),
    "Pareto, shape 3": stats.pareto(3),
}


def drawn(seeds: int) -> Iterator[list[Any]]:
    """Each distribution at the least size that has no warning, and at a twentieth and four times that."""
    for (name, distribution), alpha, times in itertools.product(LOSSES.items(), (0.5, 0.9, 0.99), (0.05, 1, 4)):
        count, truth, held = round(times * reference_for(alpha)), cvar(distribution, alpha), 0
        for seed in range(seeds):
            losses = distribution.rvs(count, random_state=np.random.default_rng([seed, count]))
            at_risk = np.quantile(losses, alpha, method="inverted_cdf")
            spread = Spread.of_cvar(at_risk + np.maximum(losses - at_risk, 0).mean() / (1 - alpha), losses, alpha, 1)
            held += spread.low <= truth <= spread.high
        yield [name, alpha, count, "yes" if times < 1 else "no", f"{held / seeds:.1%}"]


def solved(seeds: int) -> Iterator[list[Any]]:
    """The whole of `saa`, with and without its warning."""
    data = Instance("AB", {"flow": np.array([[0, 1.0], [0, 0]]), "distance": 1 - np.eye(2)})
    for alpha, count in ((0.99, 250), (0.8, 250), (0.9, 500)):
        handlers = [{"use": "saa", "samples": 2, "reference": count}, {"use": "cvar", "alpha": alpha}]
        noise, truth = {"flow": {"distribution": "lognormal", "cv": 1.0}}, cvar(lognormal(1), alpha)
        recipes = (Recipe(data, "hub-median", uncertainty=handlers, random=noise, seed=seed) for seed in range(seeds))
        results = [spokewise.evaluate(recipe, {"hubs": ["A"]}, workers=1) for recipe in recipes]
        held = np.mean([low <= truth <= high for low, high in (result["objective_interval"] for result in results)])
        warned = any("reference =" in note for note in results[0]["notes"])
        yield ["lognormal, cv 1", alpha, count, "yes" if warned else "no", f"{held:.1%}"]


if __name__ == "__main__":
    many, few = (200, 20) if "quick" in sys.argv else (1000, 400)
    table([f"losses, {many} seeds", "alpha", "reference", "warned", "coverage"], drawn(many))
    table([f"evaluate, {few} seeds", "alpha", "reference", "warned", "coverage"], solved(few))
