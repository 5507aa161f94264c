"""How far each decomposer, handler and front overruns a time limit, on random cities that it cannot finish.

usage: limits.py [WORD...]     Only the rows whose names hold one of the words.

The time is that of the whole `solve`, with the audit and the writing of the result, on warm kernels and every core.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import measured, table, timed

import spokewise
from spokewise import Instance, Recipe, Scenario
from spokewise.registry import installed

LIMIT, ALLOWED = 4.0, 2.0
LONGER = {"1,000 nodes with": 10.0, "10,000 scenarios": 10.0, "integer recourse": 15.0}
"""The limits of the rows whose names hold these words."""

EXAMPLES = Path(__file__).parents[1] / "examples"

MEDIAN = {"use": "hub-median", "hubs": 8, "transfer": 0.3}
BALANCED = {"use": "balanced-hub", "transfer": 0.3, "penalty": 0.2}
COVERING = {"use": "hub-covering", "hubs": 6, "transfer": 0.6, "radius": 0.9, "generate": {"periods": 3}}
RISK = {"use": "risk-hub", "transfer": 0.8, "generate": {"periods": 30, "scenarios": 25}}
PRICES = {"revenue": [[4, 6]], "revenue_deviation": 0.5, "revenue_scenarios": {"count": 5, "low": 0.75}}
PROFIT = {"use": "profit-capacitated", "transfer": 0.75, "generate": PRICES}
BUDGET = {"use": "budget", "on": "distance", "deviation": 1.0, "gamma_fraction": 0.05}
NOISE = {"flow": {"distribution": "normal", "cv": 0.5}}


def city(n: int, scenarios: int = 0, **arrays: float) -> Instance:
    """Random sites in the unit square with gravity flows, and so many scenarios of the flows."""
    rng = np.random.default_rng(n)
    points, size = rng.random((n, 2)), rng.lognormal(0, 0.5, n)
    flow, distance = np.outer(size, size), np.linalg.norm(points[:, None] - points, axis=2)
    listed = [Scenario(1 / scenarios, {"flow": flow * rng.lognormal(0, 1, (n, 1))}) for _ in range(scenarios)]
    instance = Instance(range(1, n + 1), {"flow": flow, "distance": distance, **arrays})
    return instance.with_scenarios("scenarios", listed) if listed else instance


def failing(n: int, hubs: int) -> Recipe:
    """Hubs that each work nine times in ten, priced exactly."""
    recipe = Recipe(city(n), MEDIAN | {"hubs": hubs, "unserved_cost": 3.0}, uncertainty=[{"use": "expected"}])
    return recipe.set("random.available", {"distribution": "bernoulli", "p": 0.9})


def depots(n: int) -> Recipe:
    """The example plugin's model, which python-mip code builds, with ten customers for each site."""
    rng = np.random.default_rng(n)
    arrays = {"fixed_cost": rng.uniform(50, 90, n), "capacity": 40, "demand": rng.uniform(1, 2, 10 * n)}
    return Recipe(Instance(range(n), arrays | {"unit_cost": rng.random((10 * n, n))}), {"use": "facility"})


def recipes(small: bool) -> Iterator[tuple[str, Recipe]]:
    """Each row. The small ones compile its kernels."""

    def size(n: int) -> int:
        return 9 if small else n

    def profit(n: int, *handlers: dict[str, Any]) -> Recipe:
        data = city(size(n), fixed_cost=n * n / 200, capacity=n * n / 4)
        return Recipe(data, PROFIT, uncertainty=[{"use": "saa"}, *handlers]).set("random", NOISE)

    single = MEDIAN | {"allocation": "single"}
    yield "benders, 600 nodes", Recipe(city(size(600)), MEDIAN)
    yield "benders, single allocation, 400 nodes", Recipe(city(size(400)), single)
    yield "benders, iterative", Recipe(city(size(200)), single, decomposer={"search": "iterative"})
    yield "benders, classic cuts", Recipe(city(size(50)), MEDIAN, decomposer={"cuts": "classic"})
    network = city(size(423), revenue=1.0, fixed_cost=2000, link_cost=200)
    yield "benders, profit network, 423 nodes", Recipe(network, {"use": "profit-network", "transfer": 0.4})
    yield "benders, 10 failing hubs", failing(size(100), 3 if small else 10).set("decomposer", "benders")
    yield "benders, 13 failing hubs", failing(size(40), 3 if small else 13).set("decomposer", "benders")
    large = city(size(1000))
    tight = large.replace(capacity=np.full(large.n, large.arrays["flow"].sum() / 4.5))
    yield "benders, 1,000 nodes with capacities", Recipe(tight, MEDIAN | {"hubs": 5})
    yield "benders, 1,000 nodes with 5 failing hubs", failing(size(1000), 5).set("decomposer", "benders")
    yield "cvar, 10,000 scenarios", Recipe(city(10, size(10_000)), MEDIAN | {"hubs": 3}, uncertainty=["cvar"])
    yield "subsets", failing(size(100), 5).set("decomposer", "subsets")
    yield "direct", Recipe(city(size(60)), MEDIAN, decomposer="direct")
    yield "enumerate", Recipe(city(size(40)), MEDIAN | {"hubs": 5}, decomposer="enumerate")
    yield "local-search, 1,000 nodes", Recipe(city(size(1000)), MEDIAN, decomposer="local-search")
    robust = Recipe(city(size(70), fixed_cost=150), BALANCED, uncertainty=[BUDGET])
    yield "budget, balanced-tree", robust
    yield "budget, size-reduction", robust.set("decomposer", "size-reduction")
    for use in ("expected", "cvar", "worst-case", "regret"):
        handler = {"use": use} | ({"merge": False} if use == "expected" else {})
        yield f"{use}, 200 scenarios", Recipe(city(size(100), 3 if small else 200), MEDIAN, uncertainty=[handler])
    yield "saa", profit(100)
    yield "saa, budget", profit(60, {**BUDGET, "on": "revenue", "deviation": "revenue_deviation"})
    yield "saa, regret", profit(40, {"use": "regret", "scenarios": "revenue_scenarios", "recourse": False})
    front = Recipe(city(size(80)), COVERING, objectives="epsilon-constraint")
    yield "epsilon-constraint, cover-search", front
    yield "epsilon-constraint, benders", front.set("decomposer", "benders")
    fleet = Recipe(city(size(100), 3 if small else 10), {"use": "hub-median"}, uncertainty=["cvar"])
    goals = {"use": "epsilon-constraint", "names": ["cost", "hub_count"]}
    yield "epsilon-constraint, cvar", fleet.set("objectives", goals)
    yield "lexicographic", Recipe(city(size(150)), COVERING)
    yield "weighted-sum, period-search", Recipe(city(size(20)), RISK)
    yield "weighted-sum, lagrangian", Recipe(city(size(12)), RISK, decomposer="lagrangian")
    yield "python-mip code, 1.6 million variables", depots(size(400))
    for use in ("direct", "benders"):
        yield (
            f"integer recourse, {use}",
            depots(3 if small else 20).set("model.single_source", True).set("decomposer", use),
        )


def rows(words: list[str], folder: Path) -> Iterator[list[Any]]:
    """Solve each row, and last run the command with nothing compiled."""
    sys.path.append(str(EXAMPLES / "facility/src"))
    registry, out = installed([str(EXAMPLES / "facility/src/spokewise_facility/__init__.py")]), folder / "result.json"
    for (name, small), (_, recipe) in zip(recipes(True), recipes(False), strict=True):
        if any(word in name for word in words):
            spokewise.solve(small, time_limit=3 if "weighted-sum" not in name else 40, registry=registry)
            limit = next((seconds for key, seconds in LONGER.items() if key in name), LIMIT)
            result, seconds = timed(partial(spokewise.solve, recipe, time_limit=limit, out=out, registry=registry))
            name += f", limit of {limit:g} s" * (limit != LIMIT)
            yield [name, result.status, seconds - limit, "yes" if seconds <= limit + ALLOWED else "no"]
    cold = ["env", f"NUMBA_CACHE_DIR={folder / 'kernels'}"]
    slow = ["--set=model.allocation=single", "--set=decomposer.search=iterative", "--baseline=ATL,ORD,DFW,DEN,LAX"]
    for name, before, flags in (("first run, compiling", cold, []), ("--baseline", [], slow)):
        if any(word in name for word in words):
            command = [sys.executable, "-m", "spokewise", "solve", EXAMPLES / "airports/recipe.toml", "--out", out]
            seconds = measured([*before, *command, "--time-limit", LIMIT, *flags])[1]
            holds = "yes" if seconds <= LIMIT + ALLOWED else "no"
            yield [f"the whole command: {name}", spokewise.Result.load(out).status, seconds - LIMIT, holds]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table([f"limit of {LIMIT:g} s", "status", "seconds over", "holds"], rows(sys.argv[1:] or [""], Path(scratch)))
