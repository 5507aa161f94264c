"""The check of a Decomposer."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from spokewise.base.boundary import fit_of, is_foreign
from spokewise.base.clock import Clock
from spokewise.base.errors import AuditError
from spokewise.base.registry import Registry
from spokewise.modelling.specimen import specimen
from spokewise.problem.linear import INF
from spokewise.problem.problem import Limit, Outcome, Problem
from spokewise.testing._reference import (
    ContractError,
    Reference,
    Subject,
    at_most,
    checking,
    including,
    problem_of,
    require,
    same,
    shown,
)

_PATIENCE = 120.0
"""The seconds after which a foreign decomposer counts as never ending."""


@checking()
def check_decomposer(
    decomposer: Any, recipe: Subject | Problem, registry: Registry | None = None, *, exact: bool | None = None
) -> Outcome:
    """Check a decomposer, given as an object, a name or a table, and return its outcome on the recipe's problem.

    It is run as it is, from a poor start, with no time, and, where it still fits, with the optimum ruled out by a row,
    by a fixed variable and by a limit. On an infeasible problem every bound is true, so it is then run on a feasible
    one too: the problem without its limits, or else a small one of our own. If it fits neither, there is a warning.

    - Every bound that it ever reports is true, and every value is that of a feasible design.
    - `optimal` and `infeasible` are true. If `exact`, which is by default its `proves`, it ends with one of them
      whenever it has the time.
    """
    registry = including(registry, decomposers=decomposer)
    problem, context = problem_of(recipe, registry)
    made = registry.make("decomposers", decomposer, "decomposer")
    context, exact = attrs.evolve(context, decomposer=made, paranoid=True), made.proves if exact is None else exact
    fit = fit_of(made, problem, context)
    require(fit, f"{made.name} does not fit this problem: {fit.reason}")

    def run(reference: Reference, how: str, *start: np.ndarray, seconds: float | None = None) -> Outcome:
        label = f"{made.name}{how}"
        clock = Clock.of(_PATIENCE if seconds is None and is_foreign(made) else seconds)
        try:
            outcome = made.solve(reference.problem, attrs.evolve(context, memory={}, clock=clock), start)
        except AuditError as error:
            raise ContractError(f"{label} proves a false bound, or offers a false plan: {error}") from error
        check_outcome(outcome, reference, label, made.gap)
        proven = outcome.status in ("optimal", "infeasible", "unbounded")
        require(proven or not exact or seconds is not None, f'{label} ends "{outcome.status}" without a proof')
        return outcome

    reference = Reference(problem, context.solver)
    outcome = run(reference, "")
    run(reference, ", with no time,", seconds=0)
    if reference.optimum == INF:
        others = (Reference(one, context.solver) for one in _loosened(problem) if made.fit(one, context))
        if feasible := next((other for other in others if other.optimum < INF), None):
            run(reference := feasible, ", on a feasible problem,")
        else:
            warnings.warn(f"the problem is infeasible, so a false bound of {made.name} would not show", stacklevel=3)
    ranked = [reference.designs[k] for k in np.argsort(reference.losses) if reference.losses[k] < INF]
    if ranked:
        run(reference, ", from a poor start,", ranked[-1])
        for how, variant in _variants(reference, ranked[0]):
            if made.fit(variant, context):
                run(Reference(variant, context.solver), how)
    return outcome


def _loosened(problem: Problem) -> Iterator[Problem]:
    if problem.limits:
        yield attrs.evolve(problem, limits=())
    yield specimen()


def _variants(reference: Reference, best: np.ndarray) -> Iterator[tuple[str, Problem]]:
    problem, design = reference.problem, reference.problem.design
    if design.binary.any():
        yield ", with a row against the optimum,", attrs.evolve(problem, design=design.require(design.no_good(best)))
    free = design.leading[(design.binary & (design.lower < design.upper))[design.leading]]
    for value in (0.0, 1.0):
        for j in free[best[free] != value][:1].tolist():
            yield f", with {design.label(j)} fixed at {value:g},", attrs.evolve(problem, design=design.fix([j], value))
    if np.isfinite(reference.optimum):
        limit = Limit(
            problem.objective.loss, reference.optimum - 0.01 * (abs(reference.optimum) + reference.size) - 1e-3
        )
        yield ", with a limit that nothing meets,", attrs.evolve(problem, limits=(*problem.limits, limit))


def check_outcome(outcome: Outcome, reference: Reference, label: str, gap: float) -> None:
    """Check all that an outcome claims."""
    optimum, size = reference.optimum, reference.size
    truth = f"but the least loss is {optimum:.10g}"
    if outcome.status == "unbounded":
        require(optimum == -INF, f'{label} ends "unbounded", {truth}')
        return
    for _, bound, value in (*outcome.history, (0, outcome.bound, outcome.value)):
        require(at_most(bound, optimum, size), f"{label} reports the false bound {bound:.10g}, {truth}")
        require(at_most(optimum, value, size), f"{label} reports a design of loss {value:.10g}, {truth}")
    require(
        (outcome.x is None) == (outcome.status in ("infeasible", "stopped")), f"{label}: status and design disagree"
    )
    require(outcome.status != "infeasible" or optimum == INF, f'{label} ends "infeasible", {truth}')
    if outcome.x is not None:
        loss = reference.loss(outcome.x)
        cause = f"{label} gives {shown(reference.problem.design, outcome.x)} the loss {outcome.value:.10g}"
        require(at_most(loss, outcome.value, size), f"{cause}, but it has {loss:.10g}")
    if outcome.status == "optimal":
        close = same(outcome.value, optimum, size) or outcome.value - optimum <= 1.01 * gap * abs(outcome.value)
        require(close, f'{label} calls the loss {outcome.value:.10g} "optimal", {truth}')
