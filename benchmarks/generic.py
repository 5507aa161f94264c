"""Generic Benders on capacitated facility location, against BendersLib and SCIP's own Benders.

    pip install benderslib pyscipopt
    python benchmarks/generic.py [--full]

Spokewise runs the example's python-mip model with `classic` cuts. Each solver has one thread and a gap of 1e-6, and is
timed in CPU seconds, in a process of its own, from the arrays to the proof, after solving a tiny instance.

The baselines get help that Spokewise does not: the row which makes the open sites hold the demand. SCIP's time is the
better of two settings. BendersLib runs on SCIP, with multiple cuts under scenarios; its branch-and-check mode fails on
SCIP, and it drops equality rows, so its customers' rows are `>= 1`.
"""

from __future__ import annotations

import argparse
import faulthandler
import json
import math
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import measured, table

SOURCE = Path(__file__).resolve().parents[1] / "examples" / "facility" / "src"
sys.path.append(str(SOURCE))

from spokewise_facility.instances import generate  # noqa: E402

import spokewise  # noqa: E402
from spokewise import Instance, Recipe, Registry  # noqa: E402

GAP = 1e-6
QUICK = [(16, 50, 0, 3), (25, 50, 0, 5), (30, 100, 0, 3), (40, 100, 0, 10), (50, 100, 0, 5), (15, 30, 20, 3)]
FULL = [(50, 100, 0, 3), (50, 200, 0, 5), (100, 200, 0, 10), (20, 50, 50, 5), (30, 60, 20, 3)]
"""Sites, customers, scenarios, and capacity over demand. Each row has a seed of its own: its position."""


def ours(instance: Instance) -> float | None:
    """The optimum by Spokewise, or None if it is not proven."""
    decomposer = {"use": "benders", "cuts": ["classic"], "gap": GAP}
    recipe = Recipe(instance, "facility", uncertainty=["expected"] * bool(instance.scenarios), decomposer=decomposer)
    registry = Registry([SOURCE / "spokewise_facility" / "__init__.py"])
    result = spokewise.solve(recipe, workers=1, registry=registry)
    return result.objective if result.status == "optimal" else None


def cases(instance: Instance) -> list[tuple[float, Instance]]:
    """The scenarios, or the instance alone."""
    return instance.cases() if instance.scenarios else [(1.0, instance)]


def master(instance: Instance) -> Any:
    """The design as a SCIP model."""
    from pyscipopt import Model, quicksum

    model, most = Model(), max(case.arrays["demand"].sum() for _, case in cases(instance))
    model.hideOutput()
    x = [model.addVar(f"x{j}", vtype="B", obj=cost) for j, cost in enumerate(instance.arrays["fixed_cost"].tolist())]
    model.addCons(
        quicksum(capacity * v for capacity, v in zip(instance.arrays["capacity"].tolist(), x, strict=True)) >= most
    )
    return model


def recourse(case: Instance, weight: float, for_scip: bool) -> Any:
    """One scenario's recourse as a SCIP model, with copies of the design's variables."""
    from pyscipopt import Model, quicksum

    model, demand = Model(), case.arrays["demand"].tolist()
    model.hideOutput()
    x = [model.addVar(f"x{j}", vtype="B" if for_scip else "C") for j in range(case.n)]
    costs = (weight * case.arrays["demand"][:, None] * case.arrays["unit_cost"]).tolist()
    y = [[model.addVar(f"y{i}_{j}", obj=cost) for j, cost in enumerate(row)] for i, row in enumerate(costs)]
    for shares in y:
        model.addCons(quicksum(shares) == 1 if for_scip else quicksum(shares) >= 1)
        for share, opened in zip(shares, x, strict=True):
            model.addCons(share - opened <= 0)
    for j, capacity in enumerate(case.arrays["capacity"].tolist()):
        model.addCons(
            quicksum(amount * shares[j] for amount, shares in zip(demand, y, strict=True)) - capacity * x[j] <= 0
        )
    return model


KEPT: list[Any] = []
"""SCIP's Benders models, which must outlive the solve and are not safe to free in any order."""


def scip(instance: Instance, presolve: bool = True) -> float | None:
    """The optimum by SCIP's default Benders decomposition, with the settings that PySCIPOpt's example needs."""
    from pyscipopt import SCIP_PARAMSETTING

    model = master(instance)
    blocks = {k: recourse(case, chance, True) for k, (chance, case) in enumerate(cases(instance))}
    KEPT.append((model, blocks))
    if not presolve:
        model.setPresolve(SCIP_PARAMSETTING.OFF)
    off = ("misc/allowstrongdualreds", "misc/allowweakdualreds", "benders/copybenders")
    model.setParams({**dict.fromkeys(off, False), "limits/gap": GAP})
    model.initBendersDefault(blocks)
    model.optimize()
    return model.getObjVal() if model.getStatus() in ("optimal", "gaplimit") else None


def benderslib(instance: Instance) -> float | None:
    """The optimum by BendersLib's classical or L-shaped method."""
    import benderslib as lib
    from benderslib.solvers import Scip

    several = bool(instance.scenarios)
    params = lib.BendersParams(tol_rel=GAP, log_to_console=False, multi_opti_cut=several)
    design, names = lib.MasterProblem(Scip(master(instance))), [f"x{j}" for j in range(instance.n)]
    blocks = [lib.SubProblem(Scip(recourse(case, 1.0, False))) for _, case in cases(instance)]
    if several:
        every = lib.SubProblems(blocks, prob=[chance for chance, _ in cases(instance)])
        method = lib.LShaped(design, every, names, params=params)
    else:
        method = lib.ClassicalBenders(design, blocks[0], names, params=params)
    method.solve()
    return method.result.obj if method.result.status == "OPTIMAL" else None


SOLVERS = {
    "spokewise": ours,
    "scip": scip,
    "scip-unpresolved": lambda instance: scip(instance, presolve=False),
    "benderslib": benderslib,
}


def child(solver: str, seed: int, limit: float) -> None:
    """Solve one row, and print the optimum and the CPU seconds."""
    os.dup2(1, 2)
    sites, customers, scenarios, ratio = (QUICK + FULL)[seed]
    instance = generate(sites, customers, seed, ratio, scenarios)
    SOLVERS[solver](generate(4, 6, 0, 2, min(scenarios, 2)))
    # The limit is on CPU time, and ends the process. The stack that is printed first tells that from a crash.
    faulthandler.register(signal.SIGPROF, sys.stdout, chain=True)
    signal.setitimer(signal.ITIMER_PROF, limit)
    began = sum(os.times()[:4])
    optimum = SOLVERS[solver](instance)
    print("\n" + json.dumps([optimum, sum(os.times()[:4]) - began]), flush=True)
    os._exit(0)


def run(solver: str, seed: int, limit: float) -> tuple[float | None, float]:
    """The optimum, or None if the limit came first, and the CPU seconds."""
    output, _, _ = measured([sys.executable, __file__, "--child", solver, seed, limit])
    if "most recent call first" in output and "Fatal" not in output:
        return None, limit
    if not output.endswith("]\n") or "[null" in output:
        raise SystemExit(f"{solver} gave no answer on row {seed + 1}:\n{output[-2000:]}")
    optimum, seconds = json.loads(output.splitlines()[-1])
    return optimum, seconds


def rows(count: int, patience: float) -> Iterator[list[Any]]:
    """A row for each instance, and then the geometric means. A baseline stops at `patience` times Spokewise's time."""
    ratios: list[list[tuple[float, bool]]] = []
    for seed, shape in enumerate((QUICK + FULL)[:count]):
        optimum, seconds = run("spokewise", seed, 600)
        if optimum is None:
            raise SystemExit(f"Spokewise did not finish {shape}")
        limit = max(patience * seconds, 3)
        first = run("scip", seed, limit)
        second = run("scip-unpresolved", seed, first[1])
        others = [second if second[0] and (not first[0] or second[1] < first[1]) else first]
        others.append(run("benderslib", seed, limit))
        for found, _ in others:
            if found is not None and abs(found - optimum) > 3 * GAP * optimum:
                raise SystemExit(f"the optima for {shape} differ: {optimum} and {found}")
        ratios.append([(time / seconds, found is None) for found, time in others])
        times = [figure(time, found is None) for found, time in others]
        yield [*shape, optimum, seconds, *times, *(figure(*pair) for pair in ratios[-1])]
    means = [
        figure(math.prod(ratio for ratio, _ in column) ** (1 / count), any(cut for _, cut in column))
        for column in zip(*ratios, strict=True)
    ]
    yield ["geometric mean", *[None] * 7, *means]


def figure(value: float, cut_off: bool) -> str:
    """A time or a ratio, which is only a lower bound if the baseline was cut off."""
    return f"{'at least ' * cut_off}{value:.3g}"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--full", action="store_true", help="add larger instances, and wait longer for the baselines")
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        child(arguments.child[0], int(arguments.child[1]), float(arguments.child[2]))
    columns = ["sites", "customers", "scenarios", "capacity / demand", "optimum", "Spokewise s", "SCIP s"]
    columns += ["BendersLib s", "SCIP / Spokewise", "BendersLib / Spokewise"]
    table(columns, rows(len(QUICK + FULL), 30) if arguments.full else rows(len(QUICK), 8))


if __name__ == "__main__":
    main()
