"""The tables of the paper on cost and risk."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import attrs

from spokewise import Recipe, show
from spokewise_plugins.commands._papers.table import Printed, Solved

SOURCE = (
    'Abbasi-Parizi, Bashiri and Eberhard, "A Relax-and-Decomposition Algorithm for a p-Robust Hub Location Problem"'
)


def recipe(data: Path, nodes: int, periods: int, scenarios: int = 25, seed: int = 1) -> Recipe:
    """The paper's weighted sum, on an instance that the generator draws on the first nodes of CAB."""
    model = {"use": "risk-hub", "transfer": 0.8, "generate": {"periods": periods, "scenarios": scenarios}}
    return Recipe({"file": str(data / "cab" / "CAB25.txt"), "first_nodes": nodes}, model, seed=seed)


def lagrangian(cuts: str, start: str = "lp") -> dict[str, Any]:
    """The paper's method with the cuts "single", "multi", "pareto" or "multi-pareto"."""
    generator = {"use": "pareto", "form": "papadakos", "weight": 0.5} if "pareto" in cuts else "classic"
    inner = {"use": "benders", "search": "iterative", "gap": 0.01, "rounds": 20, "cuts": [generator]}
    inner["aggregation"] = "multi" if "multi" in cuts else "single"
    outer = {"steps": "subgradient", "start": start, "rounds": 30, "recourse": "continuous"}
    return {"use": "lagrangian", **outer, "inner": inner}


def _relaxed(data: Path, nodes: int, periods: int, cuts: str = "multi-pareto") -> Recipe:
    return recipe(data, nodes, periods).set("decomposer", lagrangian(cuts))


def _against_the_default(solved: Solved) -> str:
    best = solved.solve(attrs.evolve(solved.recipe, decomposer={}))
    found, bound = show(best.get("objective")), show(best.get("bound"))
    return f"another scale; the default method gives {found} with the bound {bound} in {best['seconds']:.3g} s"


_NOTE = (
    "The safety scores are not published, and the printed bounds are not on the weighted sum's scale of 0 to 1. "
    "Our multipliers start at the LP's duals where there is time for the LP, and the paper's at 0."
)
_FIGURES = {
    "LP bound": lambda result: result.get("lp_bound"),
    "bound": lambda result: result.get("bound"),
    "weighted sum": lambda result: result.get("objective"),
}

TABLES = [
    Printed("risk-2", "the LP and Lagrangian bounds", _relaxed, _against_the_default, _NOTE, _FIGURES, 120),
    Printed(
        "risk-3",
        "four kinds of cut within the Lagrangian method",
        _relaxed,
        lambda _: "another scale",
        f"{_NOTE} The deviation is a bound's distance from the best of the four. A blank is a run that did not end.",
        _FIGURES,
        120,
    ),
]
