"""The Lagrangian loop: solve the relaxed problem, repair its design, and move the multipliers."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import INF, Context, InputError, Search, SolverError, Stopped, decomposers_for, show
from spokewise.ascent import Subgradient, Volume
from spokewise_plugins.decomposers.lagrangian.bundle import Bundle
from spokewise_plugins.decomposers.lagrangian.relaxation import Relaxation
from spokewise_plugins.decomposers.lagrangian.repair import Repair

if TYPE_CHECKING:
    from spokewise_plugins.decomposers.lagrangian import Lagrangian

STEPS: dict[str, Callable[..., Bundle | Volume]] = {
    "bundle": Bundle,
    "volume": Volume,
    "subgradient": Subgradient,
}


def ascend(options: Lagrangian, search: Search) -> None:
    """Raise the bound for most of the time, and keep the rest for a last repair."""
    inner, clock = _context(search, options.inner, "inner"), search.clock.share(0.85)
    repair = Repair(search, _context(search, options.repair, "repair"), options.free)
    for x in search.start:
        if x.shape == search.problem.design.lower.shape:
            repair.price(x, clock)
    search.improve(None)
    relaxation = Relaxation(search.problem, options.relax, options.recourse == "integer", search.clock)
    ascent = STEPS[options.steps](
        _first_multipliers(options, search, relaxation), relaxation.lower, INF, relaxation.project
    )
    start: list[np.ndarray] = []
    search.reason = "a duality gap remains"
    with contextlib.suppress(Stopped):
        for count in range(1, options.rounds + 1):
            clock.check()
            relaxed = relaxation.at(ascent.point)
            outcome = attrs.evolve(inner, clock=clock, memory={}).solve(relaxed.problem, start)
            search.counts["rounds"] += 1
            search.prove(outcome.bound)
            if outcome.status == "unbounded" and ascent.primal is not None:
                ascent.point = (ascent.point + ascent.best_point) / 2
                continue
            if outcome.x is None:
                search.reason = f"the relaxed problem is {outcome.status}"
                break
            start, first = [outcome.x], ascent.primal is None
            repair.price(outcome.x, clock)
            if first or (count % 10 == 0 and ascent.primal is not None):
                repair.around(outcome.x if ascent.primal is None else ascent.primal, clock.share(0.3))
            if search.done or search.unbounded:
                return
            slopes = relaxation.subgradient(relaxed, outcome, ascent.point, search.solver)
            ascent.tell(outcome.value, slopes, search.value, outcome.x)
            if ascent.done:
                break
        else:
            search.reason = f"a gap remains after {options.rounds} rounds"
    if clock.expired:
        search.reason = "the time limit was reached"
    if not search.done:
        repair.around(search.problem.design.lower if ascent.primal is None else ascent.primal, search.clock)


def _first_multipliers(options: Lagrangian, search: Search, relaxation: Relaxation) -> np.ndarray:
    """Solve the LP relaxation, if a third of the time is enough, and report its bound. Its duals are a good start."""
    found = None
    with contextlib.suppress(Stopped, SolverError):
        found = relaxation.solve_lp(search.solver, search.clock.share(1 / 3))
    if found:
        search.fields["lp_bound"] = bound = search.problem.objective.sign * found[0]
        if search.context.memory.setdefault("lp_bound", bound) == bound:  # a front has one for each solve
            search.context.emit("note", text=f"The bound of the LP relaxation is {show(bound)}.")
    start = options.start or ("zero" if options.steps == "subgradient" else "lp")
    return found[1] if found and start == "lp" else np.zeros(len(relaxation.lower))


def _context(search: Search, spec: Any, key: str) -> Context:
    """The context in which the decomposer of this option solves, quietly."""
    table = {"use": spec} if isinstance(spec, str) else spec or {}
    if isinstance(table, Mapping) and search.solver != "cbc":
        table = {"solver": search.solver, **table}
    context = search.context.within(key, decomposer=table, start=(), listeners=(), memory={})
    try:
        decomposers_for(table, context)
    except InputError as error:
        error.place = (error.place or "decomposer").replace("decomposer", f"decomposer.{key}", 1)
        raise
    return context
