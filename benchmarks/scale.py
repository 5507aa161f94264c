"""The hub median from 100 to 2,000 nodes. Each time is that of a whole command, with compiled kernels.

    python benchmarks/scale.py [--full] [--release PYTHON] [--cut-off SECONDS] [PART ...]

The parts are published, thousand, growth, capacities and workers.
`published` has the generated sets of Zetina, Contreras and Jayaswal, from the folder `zetina` of SPOKEWISE_DATA.
`--release` names an interpreter that has an earlier release, which is then the baseline. A run of it that is cut off
counts at that limit. Without --full, the sets end at 350 nodes and the random sites at 500.
"""

from __future__ import annotations

import argparse
import json
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import DATA, command, table

import spokewise

PUBLISHED = {250: (452, 439), 350: (2204, 6525), 450: (6885, 20464), 500: (13536, 5221), 600: (18716, 30163)}
"""Their seconds on another machine, without and with capacities."""

LAYOUT = '["coordinates", "flow", "hubs", "collection", "transfer", "distribution", "fixed_cost"]'


def ending(result: dict[str, Any]) -> str:
    """That a result is proven, or its gap."""
    return "proven" if result["status"] == "optimal" else "no gap" if result["gap"] is None else f"{result['gap']:.2%}"


def zetina(n: int, capacity: bool) -> list[str]:
    """The settings of one published instance."""
    (file,) = (DATA / "zetina").glob(f"{n}*.txt")
    settings = [f"data.file={file}", f"data.layout={LAYOUT}", "data.distance_scale=5", "model.allocation=single"]
    return settings + [f"data.capacity={file.with_suffix('.capacity')}"] * capacity


def sites(folder: Path, n: int, allocation: str, kind: str = "uniform") -> list[str]:
    """Random sites with gravity flows and 10 hubs. Clustered ones lie around 25 towns, and fixed costs decide there."""
    rng, other = np.random.default_rng(0), np.random.default_rng(1)
    points, size = rng.random((n, 2)), rng.lognormal(0, 1, n)
    arrays = {"flow": np.outer(size, size).round(3)}
    if kind == "clustered":
        points = other.random((25, 2))[other.integers(25, size=n)] + other.normal(0, 0.03, (n, 2))
        arrays["fixed_cost"] = arrays["flow"].sum() * other.uniform(0.006, 0.01, n)
    if kind == "capacities":
        arrays["capacity"] = arrays["flow"].sum() * other.uniform(0.08, 0.16, n)
    arrays["distance"] = np.linalg.norm(points[:, None] - points, axis=2).round(5)
    if not (file := folder / f"{kind}-{n}.json").exists():
        file.write_text(json.dumps(spokewise.Instance(range(1, n + 1), arrays).to_json()))
    settings = [f"data.file={file}", "model.transfer=0.6", f"model.allocation={allocation}"]
    return settings + ["model.hubs=10"] * (kind != "clustered")


def published(options: argparse.Namespace, _: Path) -> Iterator[list[Any]]:
    """Single allocation with fixed costs, to a proof."""
    ratios = []
    if options.release:
        command(zetina(250, False), 600, python=options.release)
    for n in [n for n in PUBLISHED if options.full or n <= 350]:
        for capacity in (False, True):
            result, seconds, memory = command(zetina(n, capacity), 600)
            row = [n, "yes" if capacity else "no", ending(result), result["objective"], seconds, memory]
            if not options.release:
                yield [*row, PUBLISHED[n][capacity], None, None]
                continue
            before, then, _ = command(zetina(n, capacity), options.cut_off, python=options.release)
            assert (before["bound"] or 0) <= result["objective"] * (1 + 1e-9) and result["bound"] <= before["objective"]
            ratios.append(min(then, options.cut_off) / seconds)
            shown = then if before["status"] == "optimal" else f"{ending(before)} at {options.cut_off:.0f}"
            yield [*row, PUBLISHED[n][capacity], shown, ratios[-1]]
    if ratios:
        yield ["geometric mean", *[None] * 7, math.prod(ratios) ** (1 / len(ratios))]


def thousand(options: argparse.Namespace, folder: Path) -> Iterator[list[Any]]:
    """The gap after 60 s."""
    n = 1000 if options.full else 500
    for kind in ("uniform", "clustered", "capacities"):
        for allocation in ("multiple", "single"):
            result, seconds, memory = command(sites(folder, n, allocation, kind), 60)
            yield [n, kind, allocation, ending(result), seconds, memory]


def growth(options: argparse.Namespace, folder: Path) -> Iterator[list[Any]]:
    """Uniform sites, to a gap of 5% within 300 s."""
    for n in (100, 250, 500, 1000, 2000) if options.full else (100, 250, 500):
        for allocation in ("multiple", "single"):
            result, seconds, memory = command([*sites(folder, n, allocation), "decomposer.gap=0.05"], 300)
            yield [n, allocation, "no gap" if result["gap"] is None else f"{result['gap']:.2%}", seconds, memory]


def capacities(options: argparse.Namespace, folder: Path) -> Iterator[list[Any]]:
    """Multiple allocation with capacities, to a proof."""
    for python in filter(None, (sys.executable, options.release)):  # compiles
        command([*sites(folder, 50, "multiple", "capacities"), "decomposer.gap=0.005"], python=python)
    for n in (60, 100, 150) if options.full else (60, 100):
        result, seconds, _ = command(settings := sites(folder, n, "multiple", "capacities"))
        then = options.release and min(command(settings, options.cut_off, python=options.release)[1], options.cut_off)
        yield [n, ending(result), seconds, then, then and then / seconds]


def workers(_: argparse.Namespace, folder: Path) -> Iterator[list[Any]]:
    """500 nodes on one worker and on two, which must give the same design and bound."""
    cases = {
        "published, single": zetina(500, False),
        "uniform, multiple, to 1%": [*sites(folder, 500, "multiple"), "decomposer.gap=0.01"],
    }
    for name, settings in cases.items():
        (one, alone, _), (two, both, _) = (command(settings, 600, "--workers", count) for count in (1, 2))
        assert (one["objective"], one["bound"], one["hubs"]) == (two["objective"], two["bound"], two["hubs"])
        yield [name, alone, both, alone / both]


def main() -> None:
    """Print the tables that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--release", metavar="PYTHON")
    parser.add_argument("--cut-off", type=float, default=600.0)
    options, ours = parser.parse_args(), ["nodes", "capacities", "end", "objective", "s", "MB"]
    tables = {
        "published": ([*ours, "published s", "release s", "ratio"], published),
        "thousand": (["nodes", "sites", "allocation", "end", "s", "MB"], thousand),
        "growth": (["nodes", "allocation", "gap", "s", "MB"], growth),
        "capacities": (["nodes", "end", "s", "release s", "ratio"], capacities),
        "workers": (["500 nodes", "one worker s", "two s", "ratio"], workers),
    }
    with tempfile.TemporaryDirectory() as folder:
        for allocation in ("multiple", "single"):  # compiles whatever is not yet cached
            command([*sites(Path(folder), 510, allocation), "decomposer.gap=0.1"], 600)
        command(zetina(250, True), 600)
        for name in options.parts or tables:
            table(tables[name][0], tables[name][1](options, Path(folder)))


if __name__ == "__main__":
    main()
