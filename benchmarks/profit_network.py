"""The profit network against the MILP of Taherkhani's thesis. `spokewise reproduce profit` has the thesis's tables.

    python benchmarks/profit_network.py [--full] [--nodes N]

Every solve has one thread and is timed in CPU seconds, after a first solve that loads the kernels.

The MILP is (3.1) to (3.33), with the thesis's variable fixing and gap of 1e-5, on the first 15 nodes of CAB. Its time
leaves out building it, and is the best of CBC and HiGHS, each with binary and with continuous routes. Each of the four
is cut off at 60 times Spokewise's time, or with --full after ten minutes.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from harness import DATA, table, timed

import spokewise
from spokewise import Builder, Instance, Linear, Program, Recipe, Registry, Result, Rows
from spokewise.data.loading import load_instance
from spokewise.solver.milp import solve_here
from spokewise_plugins.commands._papers.profit import network


class Row(NamedTuple):
    """The settings of a row of the thesis's tables."""

    revenue: float
    hub_cost: float
    transfer: float
    allocation: str | int
    direct_links: str


ROWS = [
    Row(2000, 50, 0.2, "multiple", "no"),
    Row(1500, 100, 0.4, "single", "no"),
    Row(1500, 50, 0.6, "multiple", "yes"),
    Row(1000, 50, 0.2, 2, "no"),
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
    if row.direct_links == "yes":
        s = builder.columns((n, n), upper=1, integer=True)
        once.append((np.arange(n * n), s.ravel(), 1))
        costs.append((s, w * (d - revenue) + instance.array("direct_cost")))
        builder.add(*(Rows.of(np.stack([s, hub[end]], 2), upper=1) for end in np.indices((n, n))))
    builder.add(Rows.triplets(n * n, *once, upper=1))
    return builder.program(Linear.combine((1.0, Linear.of(*cost)) for cost in costs))


def against_the_milp(nodes: int, full: bool) -> Iterator[list[Any]]:
    """A MILP that finishes must agree."""
    for row in ROWS:
        recipe = network(DATA, *row).set("data.first_nodes", nodes)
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
        yield [*row, f"{result.objective:,.2f}", seconds, baseline, f"{least}{milp / seconds:,.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--full", action="store_true", help="give each MILP ten minutes")
    parser.add_argument("--nodes", type=int, default=15)
    options = parser.parse_args()
    ours(network(DATA, *ROWS[1]).set("data.first_nodes", 8))
    columns = ["optimum", "Spokewise s", f"MILP s, {options.nodes} nodes", "ratio"]
    table([*Row._fields, *columns], against_the_milp(options.nodes, options.full))
