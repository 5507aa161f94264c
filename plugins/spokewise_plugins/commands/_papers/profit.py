"""The tables of the thesis on profit: chapter 3 is `profit-network`, and chapters 4 and 5 `profit-capacitated`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from spokewise import Recipe
from spokewise_plugins.commands._papers.table import Printed, other_data, read, same_data, times

SOURCE = 'Taherkhani, "Hub Location Problems with Profit Considerations"'


def network(
    data: Path, revenue: float, hub_cost: float | str, transfer: float, allocation: str | int, direct_links: str
) -> Recipe:
    """`hub_cost` is a number on CAB25, and on AP40 the file of ten times the costs.

    A link costs a tenth of the mean hub, and a direct link a fifth of that.
    """
    arrays: dict[str, Any] = {"file": str(data / "cab" / "CAB25.txt"), "normalize_flow": True, "fixed_cost": hub_cost}
    if isinstance(hub_cost, str):
        file = str(data / "ap" / "40.3")
        arrays = {
            "file": file,
            "fixed_cost": 0.1 * read(file=file, fixed_cost=str(data / "ap" / hub_cost)).arrays["fixed_cost"],
        }
    link = round(0.1 * float(np.mean(arrays["fixed_cost"])), 2)
    arrays |= {"revenue": revenue, "link_cost": link, "direct_cost": round(0.2 * link, 2)}
    model = {"allocation": allocation, "direct_links": direct_links == "yes", "transfer": transfer}
    return Recipe(arrays, {"use": "profit-network", "collection": 1, "distribution": 1, **model})


def capacitated(data: Path, nodes: int, kind: str, cuts: str = "") -> Recipe:
    """`kind` says whether the fixed costs, and then the capacities, are loose (L) or tight (T)."""
    files = {"file": f"{nodes}.3", "fixed_cost": f"Fcost{kind[0]}.{nodes}", "capacity": f"Cap{kind[1]}.{nodes}"}
    model = {"use": "profit-capacitated", "class_shares": [0.2, 0.3, 0.5], "collection": 2.0, "distribution": 3.0}
    model |= {"transfer": 0.75, "generate": {"revenue": [[50, 60], [40, 50], [30, 40]]}}
    decomposer = {"use": "benders", "cuts": [cuts]} if cuts else {}
    return Recipe({key: str(data / "ap" / name) for key, name in files.items()}, model, decomposer=decomposer)


def study(
    data: Path,
    nodes: int,
    kind: str,
    cv: float = 0.5,
    reuse: str = "yes",
    deviation: float = 0,
    budget: float = 0,
    low: float = 0,
) -> Recipe:
    """SAA at the thesis's sizes, around max-min profit if `budget` is given, or around min-max regret if `low` is."""
    recipe, reusing = capacitated(data, nodes, kind), reuse == "yes"
    stack = [{"use": "saa", "samples": 50, "replications": 60, "reference": 10_000, "reuse": reusing}]
    if budget:
        recipe = recipe.set("model.generate.revenue_deviation", deviation)
        worst = {"on": "revenue", "deviation": "revenue_deviation", "gamma_fraction": budget, "compare": False}
        stack.append({"use": "budget", **worst})
    if low:
        recipe = recipe.set("model.generate.revenue_scenarios", {"count": 5, "low": low})
        stack.append({"use": "regret", "scenarios": "revenue_scenarios", "recourse": False})
    recipe = recipe.set("decomposer", {"use": "benders", "cuts": [{"use": "knapsack", "reuse": reusing}]})
    return recipe.set("uncertainty", stack).set("random.flow", {"distribution": "normal", "cv": cv})


_SAME = same_data(1, -1)  # the profits are printed whole, some rounded and some cut off
_SCALE = other_data("other draws, on another scale")
_CAB = "Many printed profits with three or more hubs cannot be attained under the thesis's own model."
_AP = "The hub costs are a tenth of the files', which the thesis does not state. It prints the times in hours."
_DRAWS = "The draws are not published, and the stated price formula gives larger profits on fewer hubs."

TABLES = [
    Printed("profit-3.2", "multiple and single allocation on CAB25", network, _SAME, _CAB),
    Printed("profit-3.3", "direct links on CAB25", network, _SAME, _CAB),
    Printed("profit-3.4", "r-allocation on CAB25", network, _SAME, _CAB),
    Printed("profit-3.6", "multiple and single allocation on AP40", network, _SAME, _AP),
    Printed(
        "profit-3.7", "direct links on AP40", network, _SAME, f"{_AP} No one cost of a direct link fits every row."
    ),
    Printed(
        "profit-4.1",
        "three kinds of cut under capacities",
        capacitated,
        _SCALE,
        f"{_DRAWS} The thesis calls these cuts PO, BD1 and BD2. A blank is a run that it cut off.",
    ),
    Printed("profit-5.1", "SAA with and without cut reuse", study, times, _DRAWS, limit=600),
    Printed("profit-5.2", "random demand", study, _SCALE, f"{_DRAWS} A blank was not legible in our copy.", limit=600),
    Printed("profit-5.3", "random demand and max-min profit", study, _SCALE, _DRAWS, limit=600),
    Printed("profit-5.5", "random demand and min-max regret", study, _SCALE, _DRAWS, limit=3600),
]
