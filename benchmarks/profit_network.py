"""The profit network against the MILP and the printed times of Taherkhani's thesis, chapter 3.

    python benchmarks/profit_network.py [--full] [--published FILE.csv]

Every solve has one thread and is timed in CPU seconds, after a first solve that loads the kernels.

The MILP is (3.1) to (3.33), with the thesis's variable fixing and gap of 1e-5, on the first 15 nodes of CAB. Its time
leaves out building it, and is the best of CBC and HiGHS, each with binary and with continuous routes. Each of the four
is cut off at 60 times Spokewise's time, or with --full after ten minutes.
"""

from __future__ import annotations

import argparse
import csv
import time
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from harness import DATA, table, timed

import spokewise
from spokewise import Builder, Instance, Linear, Program, Recipe, Registry, Result, Rows
from spokewise.data.loading import load_instance
from spokewise.solver.milp import solve_here


class Row(NamedTuple):
    """A row of the thesis's tables. `hub_cost` is a number on CAB25, and on AP40 the file of ten times the costs."""

    table: str
    revenue: float
    hub_cost: float | str
    transfer: float
    allocation: str | int
    direct: bool
    printed: float = 0
    seconds: float = 0
    proven: float | None = None

    def recipe(self, **more: Any) -> Recipe:
        """A link costs a tenth of the mean hub, and a direct link a fifth of that."""
        if isinstance(self.hub_cost, str):
            data = {"file": str(DATA / "ap/40.3"), "fixed_cost": 0.1 * np.loadtxt(DATA / "ap" / self.hub_cost)}
        else:
            data = {"file": str(DATA / "cab/CAB25.txt"), "normalize_flow": True, "fixed_cost": self.hub_cost}
        link = round(0.1 * float(np.mean(data["fixed_cost"])), 2)
        data |= {"revenue": self.revenue, "link_cost": link, "direct_cost": round(0.2 * link, 2), **more}
        model = {"allocation": self.allocation, "direct_links": self.direct, "transfer": self.transfer}
        return Recipe.of(
            {"data": data, "model": {"use": "profit-network", "collection": 1, "distribution": 1, **model}}
        )

    def cells(self) -> list[Any]:
        """The row's settings, under SETTINGS."""
        costs = f"{self.revenue:g}", self.hub_cost if isinstance(self.hub_cost, str) else f"{self.hub_cost:g}"
        return [*costs, self.transfer, self.allocation, "yes" if self.direct else "no"]


SETTINGS = ["revenue", "hub cost", "transfer", "allocation", "direct links"]
PUBLISHED = [
    Row("3.2", 2000, 50, 0.2, "multiple", False, 1190, 4891, 1162.92),
    Row("3.2", 2000, 50, 0.2, "single", False, 1181, 12343, 1149.28),
    Row("3.2", 2000, 50, 0.8, "single", False, 774, 9048, 736.42),
    Row("3.2", 2000, 100, 0.8, "multiple", False, 681, 57, 690.90),
    Row("3.2", 1500, 50, 0.2, "multiple", False, 690, 1756, 665.79),
    Row("3.2", 1500, 50, 0.4, "multiple", False, 550, 1249, 520.25),
    Row("3.2", 1500, 100, 0.6, "single", False, 310, 1546),
    Row("3.2", 1000, 50, 0.2, "single", False, 192, 6057, 191.62),
    Row("3.2", 1000, 50, 0.4, "single", False, 146, 1152, 145.87),
    Row("3.3", 2000, 50, 0.2, "multiple", True, 1192, 6537),
    Row("3.3", 2000, 50, 0.2, "single", True, 1190, 11628),
    Row("3.3", 2000, 50, 0.8, "single", True, 889, 2018),
    Row("3.3", 2000, 150, 0.4, "single", True, 696, 1933),
    Row("3.3", 1000, 50, 0.2, "multiple", True, 213, 2101, 213.06),
    Row("3.3", 1000, 100, 0.2, "single", True, 119, 665, 119.33),
    Row("3.4", 2000, 50, 0.2, 2, False, 1187, 20788),
    Row("3.4", 2000, 50, 0.2, 3, False, 1190, 21895),
    Row("3.4", 2000, 50, 0.2, 3, True, 1192, 21174),
    Row("3.4", 2000, 50, 0.8, 2, False, 835, 15671),
    Row("3.4", 1500, 50, 0.2, 2, False, 687, 17332),
    Row("3.6", 50, "FcostL.40", 0.75, "multiple", False, 118303, 13752, 118376.14),
    Row("3.6", 50, "FcostL.40", 0.75, "single", False, 73384, 24732),
    Row("3.6", 20, "FcostL.40", 0.75, "multiple", False, 14099, 108, 14099.19),
    Row("3.7", 50, "FcostL.40", 0.75, "multiple", True, 119998, 16596),
]
LONG = [
    Row("3.3", 1500, 50, 0.4, "single", True, 547, 8612),
    Row("3.7", 50, "FcostL.40", 0.75, "single", True, 76026, 25236),
]
"""The rows that are slow here, and run only with --full. The second is the thesis's longest."""
SMALL = [
    Row("", 2000, 50, 0.2, "multiple", False),
    Row("", 1500, 100, 0.4, "single", False),
    Row("", 1500, 50, 0.6, "multiple", True),
    Row("", 1000, 50, 0.2, 2, False),
]


def ours(recipe: Recipe) -> tuple[Result, float]:
    """The proven optimum and its time."""
    began = time.process_time()
    result = spokewise.solve(recipe, workers=1)
    assert result.status == "optimal", result.status
    return result, time.process_time() - began


def thesis_milp(instance: Instance, row: Row, binary: bool) -> Program:
    """Routes y by first and last hub, and link flows for each origin."""
    n, builder = instance.n, Builder()
    w, d, revenue = (instance.array(name, (n, n)) for name in ("flow", "distance", "revenue"))
    access = d[:, None, :, None] + d.T[None, :, None, :]
    i, j, k, l = np.nonzero((access <= revenue[:, :, None, None]) & (w > 0)[:, :, None, None])
    tail, head = np.nonzero(~np.eye(n, dtype=bool))
    y, z = builder.columns(len(i), upper=1, integer=binary), builder.columns(len(tail), upper=1, integer=True)
    f, pair, origin = builder.columns((n, len(tail))), i * n + j, np.arange(n)[:, None]

    def at_most(left: np.ndarray, right: np.ndarray, factor: Any = 1) -> None:
        rows = np.arange(left.size).reshape(left.shape)
        builder.add(Rows.triplets(left.size, (rows, left, 1), (rows, right, -factor), upper=0))

    if row.allocation == "multiple":
        hub, two = builder.columns(n, upper=1, integer=True), k != l
        visits = (pair * n + k, y, 1), ((pair * n + l)[two], y[two], 1), (np.arange(n**3).reshape(-1, n), hub, -1)
        builder.add(Rows.triplets(n**3, *visits, upper=0))
    else:
        x = builder.columns((n, n), upper=1, integer=True)
        hub = np.diag(x)
        builder.add(Rows.of(x, upper=1 if row.allocation == "single" else row.allocation))
        at_most(x[tail, head], hub[head])
        at_most(y, x[i, k])
        at_most(y, x[j, l])
    on_links = (origin * n + tail, f, 1), (origin * n + head, f, -1)
    builder.add(Rows.triplets(n * n, *on_links, (i * n + k, y, -w[i, j]), (i * n + l, y, w[i, j]), lower=0, upper=0))
    at_most(f, z, w.sum(1)[:, None])
    at_most(z, hub[tail])
    at_most(z, hub[head])
    once = [(pair, y, 1)]
    costs = [(y, w[i, j] * (access[i, j, k, l] - revenue[i, j])), (f, row.transfer * d[tail, head])]
    costs += [(hub, instance.array("fixed_cost")), (z, instance.array("link_cost"))]
    if row.direct:
        s = builder.columns((n, n), upper=1, integer=True)
        once.append((np.arange(n * n), s.ravel(), 1))
        costs.append((s, w * (d - revenue) + instance.array("direct_cost")))
        builder.add(*(Rows.of(np.stack([s, hub[end]], 2), upper=1) for end in np.indices((n, n))))
    builder.add(Rows.triplets(n * n, *once, upper=1))
    return builder.program(Linear.combine((1.0, Linear.of(*cost)) for cost in costs))


def against_the_milp(nodes: int, full: bool) -> Iterator[list[Any]]:
    """The rows of the first table. A MILP that finishes must agree."""
    for row in SMALL:
        recipe = row.recipe(first_nodes=nodes)
        result, seconds = sorted((ours(recipe) for _ in range(3)), key=lambda run: run[1])[1]
        instance = load_instance(recipe, Registry().make("models", "profit-network", "model").arrays, Registry())
        runs, limit = [], 600.0 if full else 60 * seconds
        for solver, binary in (("highs", False), ("highs", True), ("cbc", False), ("cbc", True)):
            program, began = thesis_milp(instance, row, binary), time.process_time()
            found, wall = timed(partial(solve_here, program, solver, 1e-5, limit, None))
            runs.append((time.process_time() - began, found.status == "optimal", solver))
            if found.status == "optimal":
                assert abs(found.value + result.objective) <= 1e-4 * max(1, result.objective), (row, found.value)
                limit = min(limit, 1 + 1.2 * wall)
        milp, proven, solver = min(runs)
        least = "" if proven else "at least "
        baseline = f"{least}{milp:.3g}" + f" ({solver})" * proven
        yield [*row.cells(), f"{result.objective:,.2f}", seconds, baseline, f"{least}{milp / seconds:,.0f}"]


def against_the_print(rows: Sequence[Row], ratios: list[float]) -> Iterator[list[Any]]:
    """The rows of the second table. An optimum that was proven independently must agree."""
    for row in rows:
        result, seconds = ours(row.recipe())
        assert row.proven is None or abs(result.objective - row.proven) < 0.0051 + 1e-6 * row.proven, (
            row,
            result.objective,
        )
        ratios.append(row.seconds / seconds)
        profits = f"{row.printed:,.0f}", f"{result.objective:,.2f}", " ".join(result["hubs"]) or "none"
        yield [row.table, *row.cells(), *profits, f"{row.seconds:,.0f}", seconds, f"{ratios[-1]:,.0f}"]


def read_rows(path: str) -> Iterator[Row]:
    """Rows from a CSV file with the columns named here."""
    with open(path, newline="") as file:
        for row in csv.DictReader(file):
            cost, allocation = row["fixed_cost"], row["allocation"]
            yield Row(
                row["table"],
                float(row["revenue"]),
                cost.removeprefix("0.1*") if "*" in cost else float(cost),
                float(row["transfer"]),
                int(allocation) if allocation.isdigit() else allocation,
                row["direct_links"] == "true",
                float(row["profit"]),
                float(row["seconds"]),
                float(row["proven_optimum"]) if row["proven_optimum"] else None,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--full", action="store_true", help="give each MILP ten minutes, and add the slow rows")
    parser.add_argument("--published", metavar="FILE.csv", help="prove these rows of the thesis, not the usual 24")
    parser.add_argument("--nodes", type=int, default=15, help="for the MILP; 0 leaves it out")
    options = parser.parse_args()
    ours(PUBLISHED[1].recipe(first_nodes=8))
    ratios: list[float] = []
    rows = list(read_rows(options.published)) if options.published else PUBLISHED + LONG * options.full
    columns = ["printed profit", "optimum", "hubs", "printed s", "Spokewise s", "ratio"]
    table(["table", *SETTINGS, *columns], against_the_print(rows, ratios))
    print(f"\nPrinted time (CPLEX 12.7, another machine) over ours: geometric mean {geometric_mean(ratios):,.0f}.")
    if options.nodes:
        columns = ["optimum", "Spokewise s", f"MILP s, {options.nodes} nodes", "ratio"]
        table([*SETTINGS, *columns], against_the_milp(options.nodes, options.full))


if __name__ == "__main__":
    main()
