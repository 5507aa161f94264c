"""The public two-stage programs, beside HiGHS on the extensive form, SCIP's own Benders and mpi-sppy.

    pip install highspy pyscipopt mpi-sppy mpi4py mpich
    python benchmarks/two_stage.py [--full] [--limit SECONDS] [--jobs N] [--only NAME ...] [peers scaling]

The files are in the folder `smps` of SPOKEWISE_DATA, as docs/models/two-stage.md lists them. Each solver has one
thread, a gap of 1e-6 and a process of its own, and is timed in CPU seconds. Spokewise's time is from the files to the
audited result, with warm kernels. A peer's time leaves out reading and building its model, for which it gets the limit
once more. A run that is cut off, fails, passes 6 GB or ends with another optimum counts at the limit.

The three programs that can only be sampled are solved on one seeded sample of 500 scenarios.
"""

from __future__ import annotations

import argparse
import json
import math
import pickle
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from harness import DATA, measured, table

import spokewise
from spokewise import Recipe, Study
from spokewise.running import context_for
from spokewise.twostage import DISCRETE, Factor, StochasticProgram, numbers_of

QUICK = {
    "sslp_5_25-50": ("siplib/sslp/sslp_5_25-50", ""),
    "sslp_15_45-5": ("siplib/sslp/sslp_15_45-5", ""),
    "4node-256": ("slptestset/cargo/4node", "4node-256"),
    "rand0-2000": ("rand/rand0", "rand0-2000"),
}
FULL = {
    "lands-3": ("slptestset/electric/lands", ""),
    "airl-first": ("slptestset/airlift/old/airl", "airl-first"),
    "chem": ("slptestset/chem/chem", ""),
    "env-1200": ("slptestset/environ/env", "env-1200"),
    "stormg2-27": ("posts/storm/stormg2", "stormg2-27"),
    "stormg2-1000": ("posts/storm/stormg2", "stormg2-1000"),
    "4node-32768": ("slptestset/cargo/4node", "4node-32768"),
    "assets-large": ("slptestset/assets/assets", "assets-large"),
    "rand1-10000": ("rand/rand1", "rand1-10000"),
    "lands": ("wright/lands/lands", ""),
    "gbd": ("wright/gbd/gbd", ""),
    "20term": ("wright/20term/20", ""),
    "ssn": ("wright/ssn/ssn", ""),
    "storm": ("wright/storm/storm", ""),
    **{name: (f"siplib/sslp/{name}", "") for name in ("sslp_15_45-15", *(f"sslp_10_50-{n}" for n in (50, 500, 2000)))},
    "dcap233-200": ("siplib/dcap233/dcap233-200", ""),
    "dcap243-200": ("siplib/dcap243/dcap243-200", ""),
    "sizes3": ("siplib/sizes/sizes", "sizes-3"),
    "sizes10": ("siplib/sizes/sizes", "sizes-10"),
}
"""Each instance's core and, if it has another stem, its stoch file."""

SAMPLED = {"20term": 500, "ssn": 500, "storm": 500}
PEERS = {"highs": "HiGHS", "scip": "SCIP", "sppy": "mpi-sppy"}


def recipe_of(name: str, sample: int = 0) -> Recipe:
    """An instance from its files, or a seeded sample of it."""
    stem, stoch = (QUICK | FULL)[name]
    core = DATA / "smps" / f"{stem}.cor"
    recipe = Recipe({"file": str(core), "stoch_file": str(core.with_name(f"{stoch or core.stem}.sto"))}, "two-stage")
    if not (sample := sample or SAMPLED.get(name, 0)):
        return recipe
    program = program_of(recipe)
    values = program.drawn(lambda width: np.random.default_rng(0).random((sample, width)))
    factor = Factor(DISCRETE, np.full(sample, 1 / sample), values)
    return Recipe(attrs.evolve(program, factors=[factor], labels=()).instance(), "two-stage")


def program_of(recipe: Recipe) -> StochasticProgram:
    """A recipe's data."""
    return StochasticProgram.of(Study.read(recipe, context_for(recipe)))


def child(name: str, sample: int, limit: float) -> None:
    """Solve with Spokewise, and print the status, the objective, the gap and the CPU seconds."""
    spokewise.solve(recipe_of("lands-3").set("decomposer.use", "benders"), workers=1)
    began = cpu()
    result = spokewise.solve(recipe_of(name, sample), workers=1, time_limit=limit)
    print(json.dumps([result.status, result.objective, result.gap, cpu() - began]))


def cpu() -> float:
    """The CPU seconds of this process and its children."""
    import resource

    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def ours(name: str, limit: float, sample: int = 0) -> tuple[str, float | None, float | None, float, float]:
    """What `child` prints, and the peak megabytes."""
    output, _, peak = measured([sys.executable, __file__, "--child", name, sample, limit])
    if not output.endswith("]\n"):
        raise SystemExit(f"Spokewise gave no answer on {name}")
    return *json.loads(output.splitlines()[-1]), peak


def peer(python: str, which: str, file: Path, limit: float) -> tuple[float | None, float | str]:
    """The optimum and the CPU seconds, or None and what went wrong."""
    script = Path(__file__).with_name("two_stage_peers.py")
    lines = measured([python, script, which, file, limit], 10 * limit + 60)[0].splitlines()
    marks = [line.removeprefix("peer: ") for line in lines if line.startswith("peer: ")]
    last = json.loads(marks[-1]) if marks else "failed"
    return (None, last) if isinstance(last, str) else (last[0], last[1])


def peer_row(name: str, options: argparse.Namespace) -> tuple[list[Any], float]:
    """An instance's row, which ends in the ratio, and the best peer's time."""
    status, value, gap, seconds, peak = ours(name, options.limit)
    program = program_of(recipe_of(name))
    core, (chances, values) = program.program, program.outcomes()
    arrays = {"numbers": numbers_of(core), "positions": program.positions, "chances": chances, "values": values}
    arrays |= {"integer": core.integer, "indptr": core.rows.indptr, "indices": core.rows.indices}
    cells, best = [], options.limit
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "program")).write_bytes(pickle.dumps((program.width, program.height, arrays)))
        for which in PEERS:
            python = options.sppy_python if which == "sppy" else sys.executable
            found, spent = peer(python, which, file, options.limit)
            if found is not None and status == "optimal" and not math.isclose(found, value, rel_tol=1e-5):
                spent = f"ends at {found:.8g}"
            best = best if isinstance(spent, str) else min(best, spent)
            cells.append(spent)
    own = seconds if status == "optimal" else options.limit
    shown = own if status == "optimal" else "no design" if gap is None else f"gap {100 * gap:.2g}%"
    return [name, f"{len(chances):,}", f"{value or 0:.9g}", shown, peak, *cells, best / own], best


def peer_rows(names: list[str], options: argparse.Namespace) -> Iterator[list[Any]]:
    """A row for each instance, and a summary of the ratios where the best peer takes over 1 s."""
    ratios = []
    with ThreadPoolExecutor(options.jobs) as pool:
        for row, best in pool.map(lambda name: peer_row(name, options), names):
            ratios += [row[-1]] * (best > 1)
            yield row
    if ratios:
        yield ["geometric mean, over 1 s", *[None] * 7, math.prod(ratios) ** (1 / len(ratios))]
        yield ["least, over 1 s", *[None] * 7, min(ratios)]


def scaling_rows(options: argparse.Namespace) -> Iterator[list[Any]]:
    """Time and memory on samples of growing size."""
    for name in ("rand1-10000", "20term", "sslp_5_25-50") if options.full else ("rand0-2000",):
        first = None
        for sample in (1000, 3000, 10_000):
            status, _, _, seconds, peak = ours(name, 10 * options.limit, sample)
            first = first or (seconds, peak)
            yield [name, f"{sample:,}", status, seconds, peak, seconds / first[0], peak / first[1]]


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["peers", "scaling"], help="peers, scaling or both")
    parser.add_argument("--full", action="store_true", help="every instance, with a limit of 300 s in place of 10")
    parser.add_argument("--limit", type=float, help="the seconds for each solver on each instance")
    parser.add_argument("--jobs", type=int, default=1, help="the instances that run at once, each on a core")
    parser.add_argument("--only", nargs="+", choices=[*QUICK, *FULL], metavar="NAME")
    parser.add_argument("--sppy-python", default=sys.executable)
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        return child(options.child[0], int(options.child[1]), float(options.child[2]))
    options.limit = options.limit or (300.0 if options.full else 10.0)
    for name in ("sslp_5_25-50", "dcap233-200") if options.full else ("sslp_5_25-50",):
        ours(name, 300, 10)  # compiles the kernels
    if "peers" in options.parts:
        columns = ["instance", "scenarios", "objective", "Spokewise s", "MB", *(f"{one} s" for one in PEERS.values())]
        names = options.only or list(QUICK | FULL if options.full else QUICK)
        table([*columns, "best peer / Spokewise"], peer_rows(names, options))
    if "scaling" in options.parts:
        table(["instance", "scenarios", "status", "s", "MB", "time / first", "memory / first"], scaling_rows(options))


if __name__ == "__main__":
    main()
