"""Solve a MILP once. Long solves run in a child process, as neither solver can be stopped promptly from within."""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from typing import Literal

import attrs
import numpy as np

from spokewise.base.clock import Clock
from spokewise.base.errors import SolverError, Stopped
from spokewise.problem.linear import INF, Program
from spokewise.solver.lp import LinearProgram, check, check_rows, cost_scale, finer_scale, loaded, scaled_costs

SMALL, BRIEF, GRACE = 30_000, 1.0, 0.8
"""Programs with fewer nonzeros get this many seconds in-process. A child is killed this long after the deadline."""

FAINT, SPECK = 1e-6, 1e-8
"""An entry is small below the first. It is tiny below the second, if it is also below that share of its row's most."""


@attrs.frozen(eq=False)
class MilpSolution:
    """The best solution found, if any, and a bound that can be trusted: -inf if there is none."""

    status: Literal["optimal", "infeasible", "unbounded", "stopped"]
    x: np.ndarray | None = None
    value: float = INF
    bound: float = -INF


def solve_milp(
    program: Program,
    solver: str = "cbc",
    gap: float = 1e-6,
    clock: Clock | None = None,
    start: np.ndarray | None = None,
) -> MilpSolution:
    """Minimise to a relative gap. `start` holds good values for the first columns."""
    clock = clock or Clock()
    check((program.cost,), program.lower, program.upper)
    check_rows(program.rows, len(program))
    program, units = _in_units(_tightened(program))
    start = None if start is None else start / units[: len(start)]
    found = _solve_in_time(loose := _without_specks(program), solver, gap, clock, start)
    if loose is not program:
        broken = found.status == "unbounded" if found.x is None else (program.rows.violation(found.x) > 1e-7).any()
        found = _solve_in_time(program, solver, gap, clock, start) if broken else found
    return found if found.x is None else attrs.evolve(found, x=found.x * units)


def _solve_in_time(program: Program, solver: str, gap: float, clock: Clock, start: np.ndarray | None) -> MilpSolution:
    if clock.expired:
        return MilpSolution("stopped")
    found = MilpSolution("stopped")
    if len(program.rows.values) < SMALL:
        found = solve_here(program, solver, gap, min(BRIEF, clock.left), start)
        if found.status != "stopped" or clock.left < 0.3:
            return found
    later = _solve_in_child(clock, (program, solver, gap, start if found.x is None else found.x))
    if later.status != "stopped":
        return later
    return attrs.evolve(min(later, found, key=lambda one: one.value), bound=max(later.bound, found.bound))


def solve_here(program: Program, solver: str, gap: float, seconds: float, start: np.ndarray | None) -> MilpSolution:
    """Solve in this process, which cannot be interrupted meanwhile."""
    if (program.lower > program.upper).any() or (program.rows.lower > program.rows.upper).any():
        return MilpSolution("infeasible", bound=INF)
    if not (program.integer.any() and len(program.rows.values)):
        try:
            lp = LinearProgram.of(program, solver).solve(Clock.of(seconds))
        except Stopped:
            return MilpSolution("stopped")
        return MilpSolution(lp.status, lp.x if lp.status == "optimal" else None, lp.value, lp.value)
    clock, scale = Clock.of(seconds), cost_scale(program.cost)
    found = _solve_scaled(program, solver, gap, seconds, start, scale)
    for _ in range(3):
        if found.x is None or scale == (scale := finer_scale(program.cost, found.x, scale, program.constant)):
            return found
        if found.status == "stopped" or clock.expired:
            break
        found = _solve_scaled(program, solver, gap, clock.left, found.x, scale)
    return attrs.evolve(found, status="stopped", bound=-INF)


def _solve_scaled(
    program: Program, solver: str, gap: float, seconds: float, start: np.ndarray | None, scale: float
) -> MilpSolution:
    scaled, began = attrs.evolve(program, cost=scaled_costs(program.cost, scale)), time.monotonic()
    if program.constant:  # as a fixed column, so that the gap is relative to the whole objective
        size = max(1.0, abs(program.constant * scale) / 1e6)
        lower, upper = np.append(program.lower, size), np.append(program.upper, size)
        cost = np.append(scaled.cost, program.constant * scale / size)
        scaled = Program(cost, lower, upper, np.append(program.integer, False), program.rows)
    state, x, bound = loaded(solver, scaled, True).solve_milp(seconds, gap, start)
    left = seconds - (time.monotonic() - began)
    gave_up = state == "stopped" and x is None and left > 0.5 * min(seconds, 1e9)
    if gave_up or (state in ("infeasible", "failed") and left > 0):
        model = loaded(solver, scaled, True)
        model.skip_preprocessing()  # where a row is nearly tight, it fails, loses solutions or finds none
        state, x, bound = model.solve_milp(left, gap, start)
    if state == "failed" or (state == "optimal" and (x is None or not np.isfinite(x).all())):
        raise SolverError(f"{solver} failed on a MILP with {len(program.rows)} rows and {len(program)} columns")
    if state == "infeasible" and time.monotonic() - began >= seconds:  # a preprocessor that ran out of time
        return MilpSolution("stopped")
    if x is None:
        return MilpSolution(state, bound=INF if state == "infeasible" else -INF)
    x = x[: len(program)]
    value, bound = program.constant + float(program.cost @ x), bound / scale
    if state == "optimal":
        return MilpSolution(state, x, value, float(np.clip(bound, value - gap * abs(value), value)))
    # After a time-out CBC may give the incumbent, or 1.8e308, as its bound.
    return MilpSolution("stopped", x, value, bound if -1e30 < bound < value - max(gap, 1e-7) * abs(value) else -INF)


def _tightened(program: Program) -> Program:
    """The same program with whole bounds on integer columns, fixed ones not marked as integer, and no huge row."""
    if np.abs(program.rows.values).max(initial=0) > 1e12:  # HiGHS takes no entry of 1e15
        program = attrs.evolve(program, rows=program.rows.scaled(1e12 / np.maximum(program.rows.largest(), 1e12)))
    lower = np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower)
    upper = np.where(program.integer, np.floor(program.upper + 1e-9), program.upper)
    return attrs.evolve(program, lower=lower, upper=upper, integer=program.integer & (lower < upper))


def _in_units(program: Program) -> tuple[Program, np.ndarray]:
    """The program with a larger unit for each continuous variable whose entries are all small, and the units."""
    rows, largest = program.rows, np.zeros(len(program))
    if not (np.abs(rows.values) < FAINT).any():
        return program, largest + 1
    np.maximum.at(largest, rows.indices, np.abs(rows.values))
    faint = ~program.integer & (largest > 0) & (largest < FAINT)
    units = 2.0 ** -np.round(np.log2(np.where(faint, largest, 1.0)))
    sides = {"cost": program.cost * units, "lower": program.lower / units, "upper": program.upper / units}
    return attrs.evolve(program, **sides, rows=attrs.evolve(rows, values=rows.values * units[rows.indices])), units


def _without_specks(program: Program) -> Program:
    """Leave out tiny entries where that loosens their rows. CBC scales by them, and then misses the optimum."""
    rows = program.rows
    if not (tiny := np.abs(rows.values) < SPECK).any():
        return program
    loosens = np.where(rows.values > 0, rows.lower[rows.owner] == -INF, rows.upper[rows.owner] == INF)
    tiny &= loosens & (program.lower[rows.indices] >= 0) & (np.abs(rows.values) < SPECK * rows.largest()[rows.owner])
    return attrs.evolve(program, rows=rows.only(~tiny)) if tiny.any() else program


def _solve_in_child(clock: Clock, task: tuple[Program, str, float, np.ndarray | None]) -> MilpSolution:
    command = [sys.executable, "-P", "-m", "spokewise.solver.child"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    pipe, replies = subprocess.PIPE, []
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True) as child:
        assert child.stdin and child.stdout
        requests, answers = child.stdin, child.stdout

        def talk() -> None:
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                pickle.dump((clock, *task), requests)
                requests.flush()
                replies.append(pickle.load(answers))

        thread = threading.Thread(target=talk, daemon=True)
        thread.start()
        try:
            while thread.is_alive() and not clock.expired:
                thread.join(0.05)
            thread.join(0 if clock.interrupted else GRACE)
        finally:
            child.kill()
            thread.join()
            with contextlib.suppress(OSError):
                requests.close()
    if replies and isinstance(replies[0], Exception):
        raise replies[0]
    if not replies and not clock.expired:
        raise SolverError(f"{task[1]} ended without an answer, perhaps out of memory; a decomposition needs less")
    return replies[0] if replies else MilpSolution("stopped")
