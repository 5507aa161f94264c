"""The tables of the balanced hub paper."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from spokewise import Instance, Recipe
from spokewise_plugins.commands._papers.table import Printed, other_data, read, same_data, times

SOURCE = 'Rahmati and Neghabi, "Adjustable robust balanced hub location problem with uncertain transportation cost"'


def recipe(
    data: Path, nodes: int, transfer: float, budget: float = 0, penalty: float = 5, cuts: str = "", candidates: str = ""
) -> Recipe:
    """The first nodes of an AP file without self-flows, and with fixed costs from the flow that each sends."""
    whole = read(file=str(data / "ap" / f"{max(nodes, 25)}.3"), first_nodes=nodes)
    flow = whole.arrays["flow"] * (1 - np.eye(nodes))
    arrays = {"flow": flow, "distance": whole.arrays["distance"], "fixed_cost": 2000 * np.log10(flow.sum(1))}
    model = {"use": "balanced-hub", "transfer": transfer, "penalty": penalty, "compare": False}
    handler = {"use": "budget", "on": "distance", "deviation": 1.0, "gamma_fraction": budget, "compare": False}
    benders = {"use": "benders", "search": "iterative", "aggregation": "single", "cuts": [cuts]}
    decomposer = benders if cuts else {"use": "size-reduction"} if candidates == "reduced" else {}
    return Recipe(Instance(whole.names, arrays), model, uncertainty=[handler] * bool(budget), decomposer=decomposer)


_AP10, _AP20, _AP40 = (partial(recipe, nodes=nodes) for nodes in (10, 20, 40))
_DATA = "The paper omits how its data is prepared; docs/models/balanced-hub.md has the reading that fits."
_BIG_M = "The printed figures are those of the model with big-M rows"
_SAME = same_data(0.025)

TABLES = [
    Printed("balanced-2", "AP20 by penalty, without uncertainty", _AP20, _SAME, _DATA),
    Printed(
        "balanced-3", "classic and Pareto cuts on AP10", _AP10, times, f"{_BIG_M}.", {"cost": lambda r: r["objective"]}
    ),
    Printed("balanced-4", "AP10 by budget", _AP10, _SAME, _DATA),
    Printed("balanced-5", "classic and Pareto cuts on AP20", _AP20, _SAME, f"{_BIG_M}, after 8 hours."),
    Printed(
        "balanced-6",
        "the non-linear model on AP20",
        _AP20,
        _SAME,
        "Its cut (42) can remove the optimum, so the printed bounds prove nothing, and ours are the default method's. "
        "The first printed pair is with Pareto cuts, and each is after 8 hours.",
    ),
    Printed(
        "balanced-7",
        "size reduction on AP10",
        _AP10,
        _SAME,
        "The paper solves both sizes by Benders on the non-linear model, and we by the default method.",
    ),
    Printed("balanced-8", "AP20 by budget", _AP20, _SAME, "The printed figures are those of size reduction."),
    Printed(
        "balanced-9",
        "AP40 by budget",
        _AP40,
        other_data("other data"),
        "The printed designs, from size reduction, do not price to the printed values on the 40-node AP file.",
        {"bound": lambda result: result.get("bound")},
    ),
]
