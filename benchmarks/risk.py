"""The risk model: `period-search` against `direct`, larger sizes under a time limit, and the Lagrangian bounds.

    python benchmarks/risk.py [--full]

The generator draws every instance on the first nodes of CAB. The objective is the paper's weighted sum.
`spokewise reproduce risk` has the paper's tables.
"""

from __future__ import annotations

import argparse
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
from harness import DATA, table, timed

import spokewise
from spokewise.registry import installed
from spokewise.running import interrupt
from spokewise.solver import LinearProgram
from spokewise.subproblem import Extensive
from spokewise_plugins.commands._papers import risk

EXAMPLES = Path(__file__).parents[1] / "examples"


def solve(
    nodes: int, periods: int, limit: float | None = None, seed: int = 1, scenarios: int = 25, **tables: Any
) -> tuple[spokewise.Result, float]:
    """The result and the seconds, with everything that the weighted sum needs."""
    recipe = attrs.evolve(risk.recipe(DATA, nodes, periods, scenarios, seed), **tables)
    return timed(lambda: spokewise.solve(recipe, time_limit=limit, workers=1))


def against_direct(seeds: range) -> Iterator[list[Any]]:
    """`direct` is cut off after 70 times as long."""
    for seed in seeds:
        ours, seconds = solve(6, 6, seed=seed)
        theirs, other = direct(seed, 70 * seconds)
        assert ours.status == "optimal" and spokewise.verify(ours)
        proven = theirs.status == "optimal"
        other = other if proven else min(other, 70 * seconds)
        assert not proven or abs(theirs.objective - ours.objective) < 1e-5
        yield [seed, f"{ours.objective:.6f}", seconds, other, f"{'' if proven else 'at least '}{other / seconds:.0f}"]


def direct(seed: int, limit: float) -> tuple[spokewise.Result, float]:
    """Interrupt `direct` after `limit` seconds. A time limit would be split among its solves, cutting each short."""
    timer = threading.Timer(limit, interrupt)
    timer.start()
    try:
        return solve(6, 6, seed=seed, decomposer={"use": "direct"})
    finally:
        timer.cancel()


def sizes(shapes: list[tuple[int, int, int]]) -> Iterator[list[Any]]:
    """The plan and the bound at each size."""
    for nodes, periods, limit in shapes:
        found, seconds = solve(nodes, periods, limit)
        assert spokewise.verify(found)
        figures = (f"{value:.4f}" for value in (found.objective, found.bound, found.objective - found.bound))
        scaled = found.ideal != found.nadir
        yield [nodes, periods, limit, found.status, *(figure if scaled else "no scale" for figure in figures), seconds]


def lagrangian(nodes: int, periods: int, scenarios: int, limit: float | None = None) -> Iterator[list[Any]]:
    """Each variant's bound, beside the LP bound, and its plan."""
    methods = {"period-search": {}, "lagrangian": {"use": "lagrangian"}}
    methods['lagrangian, relax = "worst-case"'] = {"use": "lagrangian", "relax": "worst-case"}
    methods |= {cuts: risk.lagrangian(cuts, "zero") for cuts in ("single", "multi", "pareto", "multi-pareto")}
    methods['multi-pareto, start = "lp"'] = risk.lagrangian("multi-pareto")
    for name, decomposer in methods.items():
        found, seconds = solve(nodes, periods, limit, scenarios=scenarios, decomposer=decomposer)
        values = found.get("lp_bound"), found.bound, found.objective
        yield [
            name,
            *("" if value is None else f"{value:.4f}" for value in values),
            found.counts.get("rounds"),
            seconds,
        ]


def facility() -> Iterator[list[Any]]:
    """The Lagrangian bound of the facility location example, beside its LP bound and its optimum."""
    folder = EXAMPLES / "facility"
    sys.path.append(str(folder / "src"))
    registry = installed([str(folder / "src" / "spokewise_facility" / "__init__.py")])
    recipe, context = spokewise.Recipe.load(folder / "recipe.toml"), spokewise.Context(registry)
    problem = spokewise.Study.of(recipe, context).problem(context)
    relaxed = LinearProgram.of(Extensive.of(problem).program).solve().value
    found, seconds = timed(lambda: attrs.evolve(context, decomposer={"use": "lagrangian"}).solve(problem))
    figures = (f"{value:.2f}" for value in (relaxed, found.bound, found.value, context.solve(problem).value))
    yield [*figures, found.counts["rounds"], seconds]


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="three seeds, and 120 s for each size")
    full = parser.parse_args().full
    solve(18, 4, 60, scenarios=3), solve(6, 6, seed=2)  # compiles and loads the kernels
    table(
        ["seed", "weighted sum", "period-search (s)", "direct (s)", "ratio"], against_direct(range(1, 4 if full else 2))
    )
    shapes = [(10, 10, 8), (14, 14, 8), (20, 20, 8), (20, 200, 35)]
    shapes = [(nodes, periods, 120 if full else limit) for nodes, periods, limit in shapes]
    table(["nodes", "periods", "limit (s)", "status", "weighted sum", "bound", "open by", "seconds"], sizes(shapes))
    for shape in [(3, 2, 3), (6, 6, 25, 120)][: 1 + full]:  # the examples, and the paper's smallest size
        table(["method", "LP bound", "bound", "weighted sum", "rounds", "seconds"], lagrangian(*shape))
    table(["facility: LP bound", "Lagrangian bound", "its solution", "optimum", "rounds", "seconds"], facility())


if __name__ == "__main__":
    main()
