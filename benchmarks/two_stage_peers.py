"""A two-stage program in HiGHS, SCIP or mpi-sppy: `two_stage_peers.py highs|scip|sppy FILE SECONDS`.

`two_stage.py` writes the file and runs this, which does not need Spokewise. The last line that starts with "peer: "
holds JSON: the optimum and the CPU seconds of the solve, or else how far the run got.

SCIP runs its default Benders decomposition. mpi-sppy runs its L-shaped method on HiGHS if the recourse is continuous,
and otherwise its extensive form, as its progressive hedging proves no optimum.
"""

from __future__ import annotations

import json
import os
import pickle
import resource
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

GAP, MEMORY = 1e-6, 6 * 2**30
Solve: TypeAlias = Callable[[], float | None]


class Scenario(NamedTuple):
    """One scenario's whole program."""

    constant: np.ndarray
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    low: np.ndarray
    high: np.ndarray
    entries: np.ndarray


class Program:
    """The first `width` columns and `height` rows are the first stage."""

    def __init__(self, file: str) -> None:
        self.width, self.height, self.arrays = pickle.loads(Path(file).read_bytes())
        self.chances, self.integer = self.arrays["chances"], self.arrays["integer"]
        self.indptr, self.indices = self.arrays["indptr"], self.arrays["indices"]
        self.n, self.m = len(self.integer), len(self.indptr) - 1

    def scenarios(self, which: Any) -> Scenario:
        """One scenario by its number or, with an axis more, those of a slice."""
        values = self.arrays["values"][which]
        numbers = np.tile(self.arrays["numbers"], (*values.shape[:-1], 1))
        numbers[..., self.arrays["positions"]] = values
        return Scenario(*np.split(numbers, np.cumsum([1, self.n, self.n, self.n, self.m, self.m]), axis=-1))

    def rows(self, one: Scenario, first: int, last: int) -> Iterator[tuple[Any, list[tuple[int, float]], Any]]:
        """Each of these rows as its lower side, its columns with their entries, and its upper side."""
        for i in range(first, last):
            at = slice(self.indptr[i], self.indptr[i + 1])
            if terms := [
                pair for pair in zip(self.indices[at].tolist(), one.entries[at].tolist(), strict=True) if pair[1]
            ]:
                yield _side(one.low[i]), terms, _side(one.high[i])


def _side(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def highs(p: Program) -> Solve:
    """The extensive form."""
    import highspy

    every, w, h, model = p.scenarios(slice(None)), p.width, p.height, highspy.Highs()
    for option in (("output_flag", False), ("threads", 1), ("mip_rel_gap", GAP)):
        model.setOptionValue(*option)

    def joined(values: np.ndarray, first: int) -> np.ndarray:
        return np.append(values[0, :first], values[:, first:])

    cost, count = np.append(p.chances @ every.cost[:, :w], p.chances[:, None] * every.cost[:, w:]), len(p.chances)
    model.addVars(len(cost), joined(every.lower, w), joined(every.upper, w))
    model.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    model.changeObjectiveOffset(float(p.chances @ every.constant[:, 0]))
    whole = np.flatnonzero(joined(np.tile(p.integer, (count, 1)), w)).astype(np.int32)
    model.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
    indices = joined(p.indices + (p.indices >= w) * (p.n - w) * np.arange(count)[:, None], p.indptr[h]).astype(np.int32)
    starts = np.append(0, joined(np.tile(np.diff(p.indptr), (count, 1)), h).cumsum())[:-1].astype(np.int32)
    sides = joined(every.low, h), joined(every.high, h)
    model.addRows(len(starts), *sides, len(indices), starts, indices, joined(every.entries, p.indptr[h]))

    def solve() -> float | None:
        model.run()
        return model.getObjectiveValue() if model.getModelStatus().name == "kOptimal" else None

    return solve


def scip(p: Program) -> Solve:
    """The default Benders decomposition, with the settings that PySCIPOpt's example needs."""
    from pyscipopt import Model, quicksum
    from pyscipopt.scip import ExprCons

    def stated(one: Scenario, costs: np.ndarray, first: int, last: int) -> Any:
        model, kinds = Model(), np.where(p.integer, np.where((one.lower == 0) & (one.upper == 1), "B", "I"), "C")
        model.hideOutput()
        v = [
            model.addVar(f"v{j}", vtype=str(kinds[j]), lb=_side(one.lower[j]), ub=_side(one.upper[j]), obj=cost)
            for j, cost in enumerate(costs.tolist())
        ]
        for low, terms, high in p.rows(one, first, last):
            model.addCons(ExprCons(quicksum(a * v[j] for j, a in terms), low, high))
        return model

    blocks, first, constant, later = {}, np.zeros(p.width), 0.0, np.arange(p.n) >= p.width
    for s, chance in enumerate(p.chances):
        one = p.scenarios(s)
        blocks[s] = stated(one, chance * one.cost * later, p.height, p.m)
        first, constant = first + chance * one.cost[: p.width], constant + chance * float(one.constant[0])
    master = stated(one, first, 0, p.height)
    off = ("misc/allowstrongdualreds", "misc/allowweakdualreds", "benders/copybenders")
    master.setParams({**dict.fromkeys(off, False), "limits/gap": GAP})

    def solve() -> float | None:
        master.initBendersDefault(blocks)
        master.optimize()
        return master.getObjVal() + constant if master.getStatus() in ("optimal", "gaplimit") else None

    return solve


def sppy(p: Program) -> Solve:
    """The L-shaped method or the extensive form."""
    import pyomo.environ as pyo
    from mpisppy.utils import sputils

    def scenario(name: str) -> Any:
        one, model = p.scenarios(s := int(name.removeprefix("scenario"))), pyo.ConcreteModel()
        options = {"bounds": lambda _, j: (_side(one.lower[j]), _side(one.upper[j]))}
        options["domain"] = lambda _, j: pyo.Integers if p.integer[j] else pyo.Reals
        model.x, model.y = pyo.Var(range(p.width), **options), pyo.Var(range(p.width, p.n), **options)
        v, model.rows = [*model.x.values(), *model.y.values()], pyo.ConstraintList()
        for low, terms, high in p.rows(one, 0, p.m):
            body = pyo.quicksum(a * v[j] for j, a in terms)
            model.rows.add(body == low if low == high else (low, body, high))
        costs = [cost * variable for cost, variable in zip(one.cost.tolist(), v, strict=True)]
        model.cost = pyo.Objective(expr=pyo.quicksum(costs) + float(one.constant[0]))
        sputils.attach_root_node(model, pyo.quicksum(costs[: p.width]), [model.x])
        model._mpisppy_probability = float(p.chances[s])
        return model

    names = [f"scenario{s}" for s in range(len(p.chances))]
    if p.integer[p.width :].any():
        from mpisppy.opt.ef import ExtensiveForm

        whole = ExtensiveForm({"solver": "appsi_highs"}, names, scenario)
        return lambda: (whole.solve_extensive_form({"mip_rel_gap": GAP, "threads": 1}), whole.get_objective_value())[1]
    import mpi4py  # noqa: F401
    from mpisppy.opt.lshaped import LShapedMethod

    method = LShapedMethod(
        {"root_solver": "highs", "sp_solver": "highs", "max_iter": 10**6, "tol": GAP}, names, scenario
    )
    return lambda: (method.lshaped_algorithm(), method._LShaped_bound)[1]


def main() -> None:
    """Build and then solve, each within the limit, at which the process ends."""

    def say(what: Any) -> None:
        print(f"\npeer: {json.dumps(what)}", flush=True)

    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    limit = float(sys.argv[3])
    try:
        say("not built")
        signal.setitimer(signal.ITIMER_PROF, limit + 5)
        solve = {"highs": highs, "scip": scip, "sppy": sppy}[sys.argv[1]](Program(sys.argv[2]))
        say("unfinished")
        signal.setitimer(signal.ITIMER_PROF, limit)
        began = time.process_time()
        optimum = solve()
        say("failed" if optimum is None else [optimum, time.process_time() - began])
    except ImportError:
        say("not installed")
    except Exception as error:
        say(f"failed: {type(error).__name__}")
    os._exit(0)  # SCIP's Benders models are not safe to free


if __name__ == "__main__":
    main()
