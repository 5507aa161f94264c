"""The capacitated profit model: `python benchmarks/profit_capacitated.py [--full] [milp many large reuse]`.

Everything runs on one worker with warm kernels. `spokewise reproduce profit` has the thesis's tables.
"""

import argparse
import importlib.util
import json
import pickle
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from harness import DATA, measured, table, timed

import spokewise
from spokewise import Instance, Recipe, Result
from spokewise_plugins.commands._papers import profit

KINDS = ("LL", "LT", "TL", "TT")
STUDIES = {"stochastic": {}, "max-min": {"deviation": 0.5, "budget": 0.25}, "regret": {"low": 0.75}}


def ap(n: int, kind: str, fixed: float = 1.0) -> Recipe:
    recipe = profit.capacitated(DATA, n, kind)
    return recipe.set("data.fixed_cost", (fixed * np.loadtxt(recipe.data["fixed_cost"])).ravel().tolist())


def generated(n: int) -> Recipe:
    """A city like AP's: the same area, total flow and spread of flows, with loose fixed costs and tight capacities."""
    rng = np.random.default_rng(n)
    places, size = rng.uniform(0, 1, (n, 2)) * (40, 55), rng.lognormal(0, 0.8, n)
    flow = np.outer(size, size) * rng.lognormal(0, 0.5, (n, n))
    arrays = {"flow": 4000 * flow / flow.sum(), "distance": np.linalg.norm(places[:, None] - places, axis=2)}
    arrays |= {"fixed_cost": rng.uniform(2e4, 4e4, n), "capacity": rng.uniform(200, 2000, n)}
    return Recipe(Instance(range(1, n + 1), arrays), ap(10, "LT").model)


def study(model: str, n: int, kind: str, samples: int, replications: int, reference: int, reuse: bool = True) -> Recipe:
    recipe = profit.study(DATA, n, kind, reuse="yes" if reuse else "no", **STUDIES[model])
    for key, size in {"samples": samples, "replications": replications, "reference": reference}.items():
        recipe = recipe.set(f"uncertainty.saa.{key}", size)
    return recipe


def solve(recipe: Recipe, limit: float | None = None, repeats: int = 1) -> tuple[Result, float]:
    return timed(lambda: spokewise.solve(recipe, workers=1, time_limit=limit), repeats)


def alone(recipe: Recipe, limit: float) -> tuple[dict[str, Any], float]:
    """The result of a solve in a process of its own, and that process's peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recipe.pickle"
        path.write_bytes(pickle.dumps(recipe))
        output, _, megabytes = measured([sys.executable, __file__, "--solve", path, "--limit", limit], 2 * limit + 60)
    return json.loads(output), megabytes


def against_milp(options: argparse.Namespace) -> None:
    solvers = ["cbc"] + ["highs"] * bool(importlib.util.find_spec("highspy"))

    def rows() -> Iterator[Sequence[Any]]:
        for kind in KINDS if options.full else ("LT",):
            ours, seconds = solve(ap(20, kind), repeats=5)
            matching = solve(ap(20, kind).set("decomposer.cuts", "matching"), repeats=3)
            assert ours.status == matching[0].status == "optimal"
            cells, times = [], []
            for solver in solvers:
                direct = ap(20, kind).set("decomposer", {"use": "direct", "solver": solver})
                theirs, taken = solve(direct, 600 if options.full else 15)
                proven = theirs.status == "optimal"
                assert not proven or abs(theirs.objective / ours.objective - 1) < 2e-6
                cells.append(taken if proven else f"over {taken:.0f}")
                times.append((taken, proven))
            ratio = f"{'' if min(times)[1] else 'at least '}{min(times)[0] / seconds:,.0f}"
            yield f"20{kind}", ours.objective, seconds, matching[1], *cells, ratio

    table(["instance", "profit", "knapsack s", "matching s", *(f"MILP on {s} s" for s in solvers), "ratio"], rows())


def many_hubs(options: argparse.Namespace) -> None:
    cases = [(25, "LT", 0.3), (25, "LT", 0.1), (50, "LT", 0.3), (50, "LL", 0.1), (100, "LT", 0.3)]
    cases += [(50, "LT", 0.1), (100, "LT", 0.1), (200, "LT", 0.3)] * options.full

    def rows() -> Iterator[Sequence[Any]]:
        for n, kind, fixed in cases:
            found, seconds = solve(ap(n, kind, fixed), 300 if options.full else 20)
            counts = found.counts["rounds"], found.counts["nodes"]
            yield (
                f"{n}{kind}",
                fixed,
                found.status,
                found.objective,
                f"{found.gap:.1e}",
                len(found.hubs),
                *counts,
                seconds,
            )

    table(["instance", "fixed costs ×", "status", "profit", "gap", "hubs", "rounds", "nodes", "seconds"], rows())


def large(options: argparse.Namespace) -> None:
    def rows() -> Iterator[Sequence[Any]]:
        for name, recipe in [("200LT", ap(200, "LT"))] + [("500, generated", generated(500))] * options.full:
            found, megabytes = alone(recipe, 600)
            cells = found["status"], found["objective"], f"{found['gap']:.1e}", len(found["hubs"]), found["seconds"]
            yield name, *cells, megabytes

    table(["instance", "status", "profit", "gap", "hubs", "seconds", "peak MB"], rows())


def cut_reuse(options: argparse.Namespace) -> None:
    cases = [(model, n, "LT", (50, 6, 50)) for model, n in (("stochastic", 25), ("stochastic", 50), ("max-min", 25))]
    cases += [("regret", 25, kind, (10, 2, 10)) for kind in ("LL", "LT")]

    def rows() -> Iterator[Sequence[Any]]:
        for model, n, kind, sizes in cases:
            (ours, seconds), (bare, slower) = (solve(study(model, n, kind, *sizes, reuse)) for reuse in (True, False))
            assert ours.hubs == bare.hubs
            yield model, f"{n}{kind}", "{} × {}, {:,}".format(*sizes), seconds, slower, slower / seconds

    table(["model", "instance", "scenarios × replications, evaluation", "seconds", "without reuse", "ratio"], rows())


PARTS = {"milp": against_milp, "many": many_hubs, "large": large, "reuse": cut_reuse}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--full", action="store_true", help="every kind, 500 nodes, and whole MILP solves")
    parser.add_argument("--solve", help=argparse.SUPPRESS)
    parser.add_argument("--limit", type=float, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    solve(ap(10, "LT", 0.3))
    if arguments.solve:
        result, _ = solve(pickle.loads(Path(arguments.solve).read_bytes()), arguments.limit)
        print(json.dumps({key: result[key] for key in ("status", "objective", "gap", "hubs", "counts", "seconds")}))
    else:
        solve(study("max-min", 10, "LT", 2, 2, 2).set("decomposer.cuts", "matching"))
        for part in arguments.parts or PARTS:
            PARTS[part](arguments)
