"""Hub failures and scenarios: `python benchmarks/uncertainty.py [--full] [cab ap saa sppy scaling coverage]`.

Everything runs on one worker with warm kernels. The part `sppy` needs mpi-sppy and highspy, in this environment or in
that of `--sppy-python`. With `--full` it adds mpi-sppy's L-shaped method, which also needs mpi4py and an MPI library.
`spokewise reproduce reliable` has the paper's tables.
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
from spokewise.sampling import draw, with_sample
from spokewise_plugins.commands._papers import reliable
from spokewise_plugins.uncertainty._reference import Samples

STUDY = {"use": "saa", "samples": 15, "replications": 15, "reference": 250}


def solve(recipe: Recipe, limit: float | None = None) -> Result:
    return spokewise.solve(recipe, workers=1, time_limit=limit)


def failing(data: Any, q: float, handler: Any = "expected", **model: Any) -> Recipe:
    random = {"available": {"distribution": "bernoulli", "p": 1 - q}}
    return Recipe(data, {"use": "hub-median", **model}, random=random, uncertainty=[handler])


def cab(q: float = 0.05, transfer: float = 0.5, hubs: int = 4, handler: Any = "expected") -> Recipe:
    return attrs.evolve(reliable.study(DATA, q, hubs, transfer), uncertainty=[handler])


def replication(k: int) -> Recipe:
    """Replication k of the study as a recipe of its own, with equal scenarios merged."""
    recipe, context = cab(handler=STUDY), Context()
    samples = Samples.of(Study.of(recipe, context).within, None, None, 15, False)
    instance = with_sample(samples.study.instance, samples.draw(f"replication {k}", 15, context))
    return Recipe(instance, recipe.model, uncertainty=[{"use": "expected", "merge": True}])


def exact(options: argparse.Namespace) -> None:
    def rows() -> Iterator[Sequence[Any]]:
        for hubs in (2, 4):
            recipe = cab(hubs=hubs)
            ours, seconds = timed(lambda recipe=recipe: solve(recipe), 3)
            general, slower = timed(lambda recipe=recipe: solve(recipe.set("decomposer.use", "benders")))
            assert ours.status == general.status == "optimal" and abs(general.objective / ours.objective - 1) < 2e-6
            yield " ".join(ours.hubs), ours.objective, seconds, slower

    table(["CAB25 hubs, each works with 0.95", "proven optimum", "seconds", "benders"], rows())


def larger(options: argparse.Namespace) -> None:
    def rows() -> Iterator[Sequence[Any]]:
        for n, hubs in [(25, 5), (50, 5), (100, 5)] + [(50, 7), (200, 3)] * options.full:
            data = {"file": str(DATA / "ap" / f"{n}.3")}
            longest = Study.read(Recipe(data, "hub-median"), Context()).arrays["distance"].max()
            result = solve(failing(data, 0.05, hubs=hubs, unserved_cost=3 * float(longest)), 600)
            yield f"AP{n}", hubs, result.status, result.objective, 100 * result.gap, result.method, result.seconds

    table(["each hub works with 0.95", "hubs", "status", "objective", "gap %", "method", "seconds"], rows())


def saa_study(options: argparse.Namespace) -> None:
    study, seconds = timed(lambda: solve(cab(handler=STUDY)), 3)
    general = timed(lambda: solve(cab(handler=STUDY).set("decomposer.use", "benders")))[1]
    left, times, cut = 1800.0 if options.full else 45.0, [], False
    for k, own in enumerate(study["saa"]["replications"]):
        result = solve(replication(k + 1).set("decomposer.use", "direct"), left)
        if result.status != "optimal":
            cut, times = not times, times or [result.seconds]
            break
        assert abs(result.objective / own["objective"] - 1) < 2e-6
        times.append(result.seconds)
        left -= result.seconds
    baseline, least = 15 * np.mean(times), "at least " * cut
    source = "the first, which was cut off" if cut else f"{len(times)} solved"
    table(
        ["15 replications of 15 scenarios, CAB25, 4 hubs", "seconds", "times faster"],
        [
            [f"extensive forms on CBC, extrapolated from {source}", f"{least}{baseline:,.0f}", None],
            ["saa, with the choice and 250 reference scenarios", seconds, f"{least}{baseline / seconds:,.0f}"],
            ["the same with benders", general, f"{least}{baseline / general:,.0f}"],
        ],
    )


def against_sppy(options: argparse.Namespace) -> None:
    if subprocess.run([options.sppy_python, "-c", "import mpisppy, highspy"], capture_output=True).returncode:
        print("\nmpi-sppy is left out: install mpi-sppy and highspy, or give --sppy-python.")
        return
    recipe, context = replication(1), Context()
    ours, seconds = timed(lambda: solve(recipe), 3)
    general = timed(lambda: solve(recipe.set("decomposer.use", "benders")))[1]
    blocks = Study.of(recipe, context).problem(context).objective.loss.flat.blocks
    routing, unit = next(iter(blocks)), ours.objective / 1e4
    routes = routing.candidates()
    (pair, first, second), cost = routes.stops, routing.units(routing.measures["cost"], routes)
    arrays = {"pair": pair, "first": first, "second": second, "cost": cost * routing.flow.ravel()[pair] / unit}
    arrays |= {"available": [b.available for b in blocks], "probability": [w["cost"] for w in blocks.values()]}
    limit = 1200 if options.full else 45

    def rows(file: Path) -> Iterator[Sequence[Any]]:
        yield "Spokewise", seconds, None, None
        yield "Spokewise with benders", general, None, None
        methods = [("ef", "extensive form")] + [("lshaped", "L-shaped method")] * options.full
        for method, words in methods:
            script = Path(__file__).with_name("uncertainty_sppy.py")
            output, theirs, _ = measured([options.sppy_python, script, file, method], limit)
            least = "at least " * (theirs >= limit)
            if not least and '"objective"' not in output:
                yield f"mpi-sppy with HiGHS, {words}", "failed", None, None
                continue
            if not least:
                found = json.loads(output.splitlines()[-1])
                assert abs(found["objective"] * unit / ours.objective - 1) < 1e-3
                theirs = found["seconds"]
            ratios = (f"{least}{theirs / own:,.0f}" for own in (seconds, general))
            yield f"mpi-sppy with HiGHS, {words}", f"{least}{theirs:,.1f}", *ratios

    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder) / "problem.npz", hubs=4, **arrays)
        table(["15 scenarios, CAB25, 4 hubs", "seconds", "times Spokewise", "times benders"], rows(file))


def scaling(options: argparse.Namespace) -> None:
    noise = {"flow": {"distribution": "normal", "cv": 0.5}}
    study = Study.of(Recipe({"file": str(DATA / "ap" / "25.3")}, "hub-median", random=noise), Context())
    sample = draw(study.model, study.instance, 1000, np.random.default_rng(0))

    def seconds(handler: Any, count: int, repeats: int) -> float:
        instance = with_sample(study.instance, [attrs.evolve(one, probability=1 / count) for one in sample[:count]])
        recipe = Recipe(instance, {"use": "hub-median", "hubs": 3}, uncertainty=[handler])
        result, taken = timed(lambda: solve(recipe), repeats)
        assert result.status == "optimal"
        return taken

    def rows() -> Iterator[Sequence[Any]]:
        for words, handler, repeats in (
            ("expected", "expected", 5),
            ("expected, merge = false", {"use": "expected", "merge": False}, 1),
            ("cvar, alpha = 0.9", "cvar", 1),
        ):
            times = [seconds(handler, count, repeats) for count in (100, 300, 1000)]
            yield words, *times, times[-1] / times[0]

    table(["seconds for demand scenarios, AP25", "100", "300", "1,000", "1,000 against 100"], rows())


def coverage(options: argparse.Namespace) -> None:
    rng, seeds = np.random.default_rng(0), range(2000 if options.full else 200)
    places = 100 * rng.random((7, 2))
    instance = Instance(
        "ABCDEFG", {"distance": np.linalg.norm(places[:, None] - places, axis=2), "flow": rng.random((7, 7))}
    )
    handler = {"use": "saa", "samples": 8, "replications": 5, "reference": 200, "exact": False}
    failures = failing(instance, 0.2, handler, hubs=2, transfer=0.5, unserved_cost=200.0)
    demand = attrs.evolve(failures, random={"flow": {"distribution": "normal", "cv": 1.0}})

    def rows() -> Iterator[Sequence[Any]]:
        for words, recipe in (("hub failures", failures), ("demand", demand)):
            exact, own, span = attrs.evolve(recipe, uncertainty="expected"), 0, 0
            truth = {h: spokewise.evaluate(exact, {"hubs": h}).objective for h in itertools.combinations("ABCDEFG", 2)}
            for seed in seeds:
                result = solve(attrs.evolve(recipe, seed=seed))
                low, high = result["objective_interval"]
                own += low <= truth[tuple(result.hubs)] <= high
                span += result["bound_interval"][0] <= min(truth.values()) <= high
            yield words, len(seeds), 100 * own / len(seeds), 100 * span / len(seeds)

    table(["random", "seeds", "interval covers the design's value, %", "span covers the optimum, %"], rows())


PARTS = {"cab": exact, "ap": larger, "saa": saa_study, "sppy": against_sppy, "scaling": scaling}
PARTS["coverage"] = coverage

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="Default: all but coverage, which --full adds.")
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--sppy-python", default=sys.executable)
    arguments = parser.parse_args()
    for decomposer in ("subsets", "benders"):
        solve(cab(hubs=2, handler={**STUDY, "replications": 2}).set("decomposer.use", decomposer))
    for part in arguments.parts or [name for name in PARTS if arguments.full or name != "coverage"]:
        PARTS[part](arguments)
