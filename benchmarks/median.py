"""The hub median: against the compact MILP, from 25 to 423 nodes, and the start-up of the command.

usage: median.py [compact] [growth] [single] [start]     Without a word, all of them.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from compact import compact
from harness import DATA, command, measured, table, timed

import spokewise
from spokewise import Clock, Context, Recipe, Study
from spokewise.solver import solve_milp

RECORD = {(200, 5): 1157, (200, 10): 1303, (200, 15): 770, (200, 20): 1142}
"""Seconds that Zetina, Contreras and Jayaswal report, on another machine."""


def against_compact() -> Iterator[list[Any]]:
    """Solve time in a warm process, on one thread. The MILP is cut off at 60 s, and its building is not counted."""
    for n, allocation in ((25, "multiple"), (50, "single")):
        recipe = Recipe({"file": DATA / f"ap/{n}.3"}, {"use": "hub-median", "hubs": 5, "allocation": allocation})
        results = [spokewise.solve(recipe, workers=1) for _ in range(10)][1:]
        ours = float(np.median([result.seconds for result in results]))
        program, times, done = compact(Study.read(recipe, Context()), 5, allocation == "single"), [], []
        for solver in ("cbc", "highs"):
            found, seconds = timed(lambda: solve_milp(program, solver, 1e-6, Clock.of(60)))  # noqa: B023
            assert found.bound <= results[0].objective * (1 + 2e-6) and results[0].bound <= found.value * (1 + 2e-6)
            times.append(seconds)
            done.append(found.status == "optimal")
        shown = [f"{'' if ended else 'over '}{seconds:.1f}" for seconds, ended in zip(times, done, strict=True)]
        yield [
            f"AP{n}, {allocation}",
            results[0].status,
            ours,
            *shown,
            f"{'' if any(done) else 'over '}{min(times) / ours:,.0f}",
        ]


def growth() -> Iterator[list[Any]]:
    """The whole command on every core, under multiple allocation."""
    files = [(f"AP{n}", DATA / f"ap/{n}.3", 5) for n in (25, 50, 100, 200)]
    for name, file, hubs in [*files, ("AP200", files[-1][1], 10), ("USA423", DATA / "usa423/USA423.txt", 5)]:
        transfer = ["model.transfer=0.4"] * (name == "USA423")
        result, seconds, memory = command([f"data.file={file}", f"model.hubs={hubs}", *transfer])
        yield [name, hubs, result["status"], result["objective"], result["seconds"], seconds, memory]


def single() -> Iterator[list[Any]]:
    """The whole command on every core, under single allocation."""
    for n, hubs in [(n, hubs) for n in (100, 200) for hubs in (5, 10, 15, 20)]:
        settings = [f"data.file={DATA / f'ap/{n}.3'}", f"model.hubs={hubs}", "model.allocation=single"]
        result, seconds, memory = command(settings, 300)
        ended = result["status"], result["objective"], result["seconds"]
        yield [f"AP{n}", hubs, *ended, seconds, memory, RECORD.get((n, hubs))]


def start() -> Iterator[list[Any]]:
    """Medians of 15 runs, taken in turn."""
    imports, solve = (
        [sys.executable, "-c", "import numpy, numba, mip"],
        [f"data.file={DATA / 'ap/25.3'}", "model.hubs=5"],
    )
    theirs, ours = np.median([(measured(imports)[1], command(solve)[1]) for _ in range(15)], axis=0)
    yield [float(theirs), float(ours), float(ours / theirs)]


def main() -> None:
    """Print the tables that the command line names."""
    whole = ["instance", "hubs", "status", "objective", "solve s", "command s", "MB"]
    tables = {
        "compact": (["5 hubs", "status", "ours s", "CBC s", "HiGHS s", "ratio"], against_compact),
        "growth": (whole, growth),
        "single": ([*whole, "published s"], single),
        "start": (["import numpy, numba, mip s", "command on AP25 s", "ratio"], start),
    }
    for allocation in ("multiple", "single"):  # compiles whatever is not yet cached
        command([f"data.file={DATA / 'ap/50.3'}", f"model.allocation={allocation}"])
    for name in sys.argv[1:] or tables:
        table(tables[name][0], tables[name][1]())


if __name__ == "__main__":
    main()
