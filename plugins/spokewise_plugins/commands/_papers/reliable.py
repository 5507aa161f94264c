"""The tables of the paper on hub failures. Its P counts a dummy hub, and `hubs` does not."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from spokewise import Context, Recipe, Result, Study
from spokewise.sampling import draw, with_sample
from spokewise_plugins.commands._papers.table import Printed, Solved, other_data, read

SOURCE = (
    'Yahyaei and Bashiri, "Scenario-based modeling for multiple allocation hub location problem under disruption risk"'
)


def study(data: Path, failure: float, hubs: int, transfer: float, nodes: int = 25, **sizes: int) -> Recipe:
    """SAA on CAB, where unserved flow costs 1.5 times the longest distance."""
    cab = {"file": str(data / "cab" / "CAB25.txt"), "first_nodes": nodes}
    unserved = 1.5 * float(read(**cab).arrays["distance"].max())
    model = {"use": "hub-median", "hubs": hubs, "transfer": transfer, "unserved_cost": unserved}
    saa = {"use": "saa", "samples": 15, "replications": 15, "reference": 250, **sizes}
    return Recipe(cab, model, random={"available": {"distribution": "bernoulli", "p": 1 - failure}}, uncertainty=[saa])


def _sizes(data: Path, replications: int, samples: int) -> Recipe:
    return study(data, 0.1, 2, 0.5, 10, replications=replications, samples=samples, reference=1000)


def _ten_scenarios(data: Path, hubs: int, transfer: float, cuts: str) -> Recipe:
    recipe = study(data, 0.05, hubs, transfer)
    whole = Study.of(recipe, Context())
    instance = with_sample(whole.instance, draw(whole.model, whole.instance, 10, np.random.default_rng(0)))
    benders = {"use": "benders", "search": "iterative", "aggregation": "block" if cuts == "multi" else "single"}
    return Recipe(instance, recipe.model, uncertainty="expected", decomposer=benders)


def _against_the_optimum(solved: Solved) -> str:
    """The expectation over all failures is exact, so it can judge both designs."""
    exact = attrs.evolve(solved.recipe, uncertainty="expected")
    best = solved.solve(exact)
    if best["status"] != "optimal":
        return "the exact optimum was not proven in time"
    words = []
    for whose, hubs in (("the printed design", solved.row["printed hubs"].split()), ("ours", solved.result["hubs"])):
        excess = solved.solve(attrs.evolve(exact, given={"hubs": hubs}))["objective"] / best["objective"] - 1
        words.append(f"{whose} is optimal" if excess < 1e-6 else f"{whose} costs {excess:.2%} more than the optimum")
    return "; ".join(words)


def _gap(result: Result) -> float | None:
    return None if result.get("bound") is None else 100 * (1 - result["bound"] / result["objective"])


def _half(key: str) -> Callable[[Result], Any]:
    return lambda result: None if result.get(key) is None else round(result[key] / 2)


_HALF = "The paper counts each pair of cities once, so our costs are halved."

TABLES = [
    Printed(
        "reliable-1",
        "the gap of SAA by its sizes, on 10 nodes",
        _sizes,
        other_data("other draws"),
        "The paper does not give the failure probability here; ours is 0.1.",
        {"gap %": _gap},
    ),
    Printed(
        "reliable-2",
        "a cut for each scenario against a single cut",
        _ten_scenarios,
        other_data("other draws"),
        f"{_HALF} It does not give the failure probability of these ten scenarios; ours is 0.05.",
        {"cost": _half("objective")},
    ),
    Printed(
        "reliable-3",
        "SAA on CAB25",
        study,
        _against_the_optimum,
        f"{_HALF} The printed time is 15 times its mean for one replication.",
        {"cost": _half("objective"), "bound": _half("bound")},
    ),
]
