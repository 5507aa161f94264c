"""Whole covering fronts: `python benchmarks/covering.py [--full] [--augmecon-python PYTHON] [baselines ap]`.

`spokewise reproduce covering` has the paper's tables.
pyaugmecon 2 needs Python 3.12, so it may live in another environment: `pip install "pyaugmecon[highs]"`.
Every time is that of a solve on one core, without start-up and with compiled kernels.
"""

import argparse
import itertools
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from harness import DATA, measured, table, timed

import spokewise
from spokewise import Context, Instance, Recipe, Result, Study
from spokewise_plugins.commands._papers.covering import front as cab

START_UP = 5
"""The seconds that pyaugmecon gets on top of its limit, to start and to build its model."""


def solve(recipe: Recipe, limit: float | None = None, repeats: int = 1) -> tuple[Result, float]:
    return timed(lambda: spokewise.solve(recipe, workers=1, time_limit=limit), repeats)


def pairs(result: Result) -> list[tuple[float, float]]:
    return sorted((point["objectives"]["cost"], point["objectives"]["covered_flow"]) for point in result.front)


def summary(result: Result, seconds: float) -> list[Any]:
    share = f"{100 * np.mean([period['covered_share'] for period in result.periods]):.1f}"
    proven = sum(point["proven"] for point in result.front)
    return [result.status, len(result.front), proven, round(result.objective), share, seconds]


COLUMNS = ["status", "points", "proven", "most flow", "covered %", "seconds"]


def ap(options: argparse.Namespace) -> None:
    def rows() -> Iterator[Sequence[Any]]:
        for hubs, radius in [(2, 40), (3, 35), (4, 35), (5, 35)] + [(4, 30), (5, 30)] * options.full:
            recipe = cab(DATA, 10, hubs, 0.6).set("data", {"file": str(DATA / "ap" / "50.3")})
            recipe = attrs.evolve(recipe, model={**recipe.model, "radius": radius, "collection": 1, "distribution": 1})
            result, seconds = solve(recipe, 600 if options.full else 60)
            yield [hubs, radius, *summary(result, seconds), f"{100 * result.gap:.2f}"]

    table(["AP50 hubs", "radius", *COLUMNS, "gap of most flow %"], rows())


def baselines(options: argparse.Namespace) -> None:
    """Costs are rounded, as pyaugmecon's exact mode steps by 1."""
    limit = options.limit or (600 if options.full else 15)
    installed = not subprocess.run([options.augmecon_python, "-c", "import pyaugmecon"], capture_output=True).returncode
    if not installed:
        print("\npyaugmecon is left out: install it, or give --augmecon-python.")

    def rows() -> Iterator[Sequence[Any]]:
        for hubs, transfer in (
            itertools.product((2, 3, 4, 5), (0.2, 0.6)) if options.full else [(2, 0.2), (3, 0.6), (5, 0.6)]
        ):
            recipe = cab(DATA, 10, hubs, transfer)
            drawn = Study.of(recipe, Context(seed=recipe.seed)).instance
            arrays = {**drawn.arrays, **{name: drawn.arrays[name].round() for name in ("open_cost", "close_cost")}}
            recipe = attrs.evolve(recipe, data=Instance(drawn.names, arrays))
            result, ours = solve(recipe, repeats=5)
            direct, seconds = solve(recipe.set("decomposer.use", "direct"), limit)
            others = [(pairs(direct), seconds) if direct.status == "optimal" else (None, limit)]
            others += [augmecon(arrays, recipe.model, limit, options)] if installed else []
            cells = [f"{'over ' * (front is None)}{seconds:.1f}" for front, seconds in others] + ["-"] * (not installed)
            front, fastest = min(others, key=lambda other: other[1])
            finished = [np.array(front) for front, _ in others if front]
            same = [one.shape == (len(result.front), 2) and np.allclose(one, pairs(result)) for one in finished]
            agree = "-" if not same else "yes" if all(same) else "NO"
            ratio = f"{'at least ' * (front is None)}{fastest / ours:,.0f}"
            yield [hubs, transfer, len(result.front), ours, *cells, ratio, agree]

    table(["CAB10 hubs", "transfer", "points", "default s", "direct s", "pyaugmecon s", "ratio", "same front"], rows())


def augmecon(arrays: dict[str, Any], model: Any, limit: float, options: argparse.Namespace) -> tuple[Any, float]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "problem.npz")
        np.savez(file, **arrays, **{key: model[key] for key in ("hubs", "transfer", "radius")})
        script = Path(__file__).with_name("covering_augmecon.py")
        output, seconds, _ = measured([options.augmecon_python, script, file], limit + START_UP)
    if seconds >= limit + START_UP:
        return None, limit
    found = json.loads(output.splitlines()[-1])
    return sorted(map(tuple, found["front"])), found["seconds"]


if __name__ == "__main__":
    parts = {"baselines": baselines, "ap": ap}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--limit", type=float, help="seconds for each baseline")
    parser.add_argument("--augmecon-python", default=sys.executable)
    options = parser.parse_args()
    solve(cab(DATA, 20, 4, 0.6))  # loads the kernels
    for part in options.parts:
        parts[part](options)
