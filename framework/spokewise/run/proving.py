"""`verify --prove`: solve a result's study again, by another method where one fits, and compare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise.base.clock import Clock, Unstoppable
from spokewise.base.errors import AuditError, Refusal, Stopped
from spokewise.problem.linear import INF
from spokewise.problem.problem import Outcome, Problem
from spokewise.run import recording
from spokewise.run.claims import losses_of, tolerance_of
from spokewise.solving.context import decomposers_for

if TYPE_CHECKING:
    from spokewise.contracts.answer import Answer
    from spokewise.contracts.study import Study
    from spokewise.solving.context import Context

LEAST, SLOWER = 30.0, 20.0
"""Another method gets this many seconds, or so many times as long as the result took, before its own is used."""


def prove(result: Mapping[str, Any], answers: Sequence[Answer], study: Study, context: Context, gap: float) -> str:
    """Say what was proven again, and how. `answers` are the result's own and those of its front.

    Raises AuditError if a claim is refuted, and Stopped if the solve ends without settling that.
    """
    if study.sampler and result.get("unfinished"):
        raise Stopped("the bound rests on replications that a time limit cut short, which cannot be repeated")
    outcome, problem, inner = _solve_again(result, [answer.x for answer in answers], study, context, gap)
    if not answers:
        if outcome.x is not None:
            raise AuditError("the problem has a solution")
        proven, claim = outcome.status == result["status"], f"That the problem is {result['status']}"
    else:
        if result["status"] == "optimal":
            _check_facts(context.facts, inner.facts, gap)
        proven, claim = _bound_holds(result, answers[0], outcome, gap), "The bound"
        if study.objectives and problem and outcome.x is not None:
            _check_points(result, answers, outcome, problem, gap)
            proven &= outcome.status == "optimal" or result["status"] != "optimal"
            claim = "The front" if result.get("front") else claim
    if not proven:
        raise Stopped(f"the solve ended without proving the result again: {outcome.reason or outcome.status}")
    method = outcome.fields.get("method", "the default method")
    same = ", as before; no other method fits or ends in time" * (method == result.get("method"))
    return f"{claim} is {'found' if study.sampler else 'proven'} again, by {method}{same}."


def _solve_again(
    result: Mapping[str, Any], designs: list[np.ndarray], study: Study, context: Context, gap: float
) -> tuple[Outcome, Problem | None, Context]:
    """The outcome of the best other exact method that ends in time, or else of the result's own, and its setting.

    The facts are found again too, unless the result is unproven and so has its bound only for the facts as saved.
    """
    kept = context.facts if result["status"] == "feasible" else {}
    table = {"solver": context.solver} | ({"gap": gap} if gap != 1e-6 else {})

    def attempt(decomposer: Any, clock: Clock) -> tuple[Outcome, Problem | None, Context]:
        inner = attrs.evolve(
            context, decomposer=decomposer, clock=clock, facts=dict(kept), doubts=[], memory={}, saved={}, replay=False
        )
        fresh = attrs.evolve(study)
        try:
            problem = None if study.sampler else fresh.problem(inner)
            return fresh.solve(inner, problem, designs[:1] if problem else ()), problem, inner
        except Stopped as error:
            return Outcome("stopped", reason=str(error)), None, inner

    trial = Clock.of(min(max(LEAST, SLOWER * result["seconds"]), context.clock.left / 2))
    for name in _other_methods(result, study, context):
        try:
            outcome, problem, inner = attempt({"use": name, **table}, trial)
        except Refusal:  # it does not fit a later step, such as one with limits
            continue
        if outcome.status not in ("feasible", "stopped") and not outcome.fields.get("unfinished"):
            return outcome, problem, inner
        if trial.expired:
            break
    return attempt(context.exact().decomposer, context.clock)


def _other_methods(result: Mapping[str, Any], study: Study, context: Context) -> list[str]:
    """The exact decomposers but the result's own that fit, the best first."""
    unhurried = attrs.evolve(context, clock=Unstoppable(), facts=dict(context.facts), doubts=[], replay=False)
    if result.get("design") is None:
        problem = study.formulate(study.instance)
    else:
        problem = recording.setting(study, result, unhurried)[1]
    problem = problem.aim(problem.objective)
    others = [one for one in decomposers_for({}, context) if one.proves and one.name != result.get("method")]
    fits = [(fit.rank, one.name) for one in others if (fit := one.fit(problem, context))]
    return [name for _, name in sorted(fits, reverse=True)]


def _check_facts(saved: Any, found: Any, gap: float, name: str = "") -> None:
    """The optima that define the problem, such as those in hindsight, must be found again."""
    if isinstance(saved, Mapping) and isinstance(found, Mapping):
        for key in saved.keys() & found.keys():
            _check_facts(saved[key], found[key], gap, f"{name}, {key}" if name else key)
    elif isinstance(found, float) and not np.isclose(saved, found, rtol=2 * gap + 1e-7, atol=1e-12):
        raise AuditError(f'the fact "{name}" is {found:.12g}, not {saved:.12g}')


def _bound_holds(result: Mapping[str, Any], answer: Answer, outcome: Outcome, gap: float) -> bool:
    """Whether the new bound reaches the saved one. Raises AuditError if the saved one is too good to be true."""
    goal = answer.study.reported(answer.problem, answer.context)
    bound = -INF if result["bound"] is None else goal.sign * result["bound"]
    noise = tolerance_of(answer) + outcome.tolerance
    reached = outcome.bound >= bound - 2 * gap * abs(result["objective"]) - noise
    if outcome.status == "estimated":
        if not (reached or outcome.fields.get("unfinished")):
            raise AuditError(f"the replications give the bound {goal.sign * outcome.bound:.12g}")
        return reached and not outcome.fields.get("unfinished")
    if outcome.value < bound - noise:
        raise AuditError(f"a design has the objective {goal.sign * outcome.value:.12g}, which beats the bound")
    return reached


def _check_points(
    result: Mapping[str, Any], answers: Sequence[Answer], outcome: Outcome, problem: Problem, gap: float
) -> None:
    """No new solution may beat a proven one, and a proven front must hold a match for every new point."""
    own, saved = answers[0], result.get("front") or [result]
    points = outcome.front or [outcome]
    new = np.array([losses_of(recording.answer_for(own.study, problem, one, own.context)) for one in points])
    old = np.array([losses_of(answer) for answer in answers[1:] or answers])
    goals = own.problem.objectives.values()
    sizes = np.array([[goal.loss.size(one.x, one.solution.of) for goal in goals] for one in answers[1:] or answers])
    slack = (2 * gap + 1e-7) * np.abs(old) + 4 * own.problem.tolerance * sizes  # twice what a front's limits allow
    for k, point in enumerate(saved):
        beats = (new <= old[k] + 1e-12 * np.abs(old[k])).all(1) & (new < old[k] - slack[k]).any(1)
        if point["status"] == "optimal" and beats.any():
            which = f"point {k + 1} of the front" if result.get("front") else "the solution"
            raise AuditError(f"{which} is beaten by one with {_in_words(new[beats.argmax()], own)}")
    for losses in new if result.get("front") and result["status"] == outcome.status == "optimal" else ():
        if not (old - slack <= losses).all(1).any():
            raise AuditError(f"the front lacks the point with {_in_words(losses, own)}")


def _in_words(losses: np.ndarray, answer: Answer) -> str:
    goals = answer.problem.objectives.items()
    return " and ".join(f"{name} {goal.sign * loss:.10g}" for (name, goal), loss in zip(goals, losses, strict=True))
