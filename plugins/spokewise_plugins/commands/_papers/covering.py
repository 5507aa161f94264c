"""The tables of the covering paper."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from spokewise import Recipe, Result
from spokewise_plugins.commands._papers.table import Printed, other_data

SOURCE = (
    'Khosravian Ghadikolaie, Shahandeh Nookabadi and Moslehi, "Mathematical Model for Bi-objective Maximal Hub '
    'Covering Problem with Periodic Variations of Parameters"'
)


def front(data: Path, nodes: int, hubs: int, transfer: float) -> Recipe:
    """The radii are those of Table 2. The paper gives none above 15 nodes, where those for 15 are used."""
    key = min(nodes, 15), hubs, transfer
    radius = next(row["radius"] for row in TABLES[0].rows() if (row["nodes"], row["hubs"], row["transfer"]) == key)
    return _recipe(data, nodes, hubs=hubs, transfer=transfer, radius=radius).set("objectives.use", "epsilon-constraint")


def _recipe(data: Path, nodes: int, **model: Any) -> Recipe:
    cab = {"file": str(data / "cab" / "CAB25.txt"), "first_nodes": nodes}
    return Recipe(cab, {"use": "hub-covering", "generate": {}, **model}, seed=1)


def _cost(pick: Callable[..., Any]) -> Callable[[Result], Any]:
    return lambda result: pick((point["objectives"]["cost"] for point in result.get("front", ())), default=None)


_DRAWS, _NOTE = other_data("other draws"), "The paper's draws are not published, so values can agree only in size."
_POINTS = {"points": lambda result: len(result.get("front", ()))}

TABLES = [
    Printed(
        "covering-2",
        "the most flow under a budget",
        _recipe,
        _DRAWS,
        f"{_NOTE} The printed time is the MILP's with inequality (17), which our formulation implies.",
    ),
    Printed(
        "covering-3",
        "the most flow on 10 to 25 nodes",
        front,
        _DRAWS,
        f"{_NOTE} The printed time is the accelerated Benders's for one point, and ours is for the whole front.",
        _POINTS,
    ),
    Printed(
        "covering-4", "two fronts", front, _DRAWS, _NOTE, {**_POINTS, "most cost": _cost(max), "least cost": _cost(min)}
    ),
]
