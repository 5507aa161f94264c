"""`verify`: recompute a result from its inputs and its saved design and recourse, and say what is left."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import attrs

import spokewise
from spokewise.base.clock import Clock, catching_signals
from spokewise.base.errors import AuditError, InputError, SpokewiseError
from spokewise.base.files import unpack
from spokewise.base.jit import cores
from spokewise.base.table import show
from spokewise.contracts.study import Study
from spokewise.data.result import Result
from spokewise.problem.problem import Outcome
from spokewise.run import proving, recording
from spokewise.run.claims import Claims, check_numbers
from spokewise.run.provenance import check_inputs, named_as_in, recipe_in
from spokewise.run.solve import blaming, context_for
from spokewise.solving.context import decomposers_for

if TYPE_CHECKING:
    from spokewise.base.registry import Registry
    from spokewise.contracts.answer import Answer
    from spokewise.solving.context import Context

_SOURCES = ("format", "recipe", "folders", "inputs", "instance")
"""The keys that the others are checked against."""

_RECORDS = ("reason", "counts", "method", "seconds", "history", "notes", "versions", "unfinished")
_EMPTY: tuple[Any, ...] = (None, "", [], {})


def reopen(result: Result, registry: Registry | None = None) -> tuple[Study, Context]:
    """The study that a result came from, and a context with its facts. Raises AuditError if the data has changed."""
    with _undamaged(result):
        recipe = recipe_in(result)
        context = context_for(recipe, registry, facts=unpack(result["facts"]))
        with blaming(recipe):
            read = Study.read(recipe, context)
            check_inputs(result, read)
            return Study.of(recipe, context, named_as_in(result, read)), context


def restore(result: Result | str | os.PathLike[str], registry: Registry | None = None) -> list[Answer]:
    """The answer that a result holds or, for a front, that of each point. It is empty if there is no solution."""
    result = result if isinstance(result, Result) else Result.load(result)
    study, context = reopen(result, registry)
    return [answer for _, answer in _answers(result, study, context)[bool(result.get("front")) :]]


def verify(
    result: Result | str | os.PathLike[str],
    registry: Registry | None = None,
    *,
    prove: bool = False,
    time_limit: float | None = None,
    workers: int | None = None,
) -> list[str]:
    """Check a result, and say what was checked and what was not. Raises AuditError at the first thing that is wrong.

    Args:
        prove: whether to solve again, by another method where one fits. Without it, the bound is checked only against
            the objective and the status.
        time_limit: the seconds for that solve. Stopped is raised if they do not suffice.
        workers: the most threads and processes for it. The default is every core.
    """
    result = result if isinstance(result, Result) else Result.load(result)
    study, context = reopen(result, registry)
    if not result.found and not (prove and result.status in ("infeasible", "unbounded")):
        raise AuditError(f'the result has the status "{result.status}" and holds no solution to check')
    with _undamaged(result):
        claims = Claims(result.get("versions", {}).get("spokewise") == spokewise.__version__)
        lines = ["The inputs are unchanged."]
        gap = max(decomposer.gap for decomposer in decomposers_for(context.decomposer, context))
        answers = _answers(result, study, context)
        if answers and recording.nominal_only(result):
            answers = [(result, _completed(result, answers[0][1], study, claims))]
        if answers:
            lines += _check(result, answers, study, claims, gap)
        claims.compare({"seed": context.seed}, result)
    if prove:
        with catching_signals(pass_on=True):
            solving = attrs.evolve(context, clock=Clock.of(time_limit), workers=workers or cores())
            lines.append(proving.prove(result, [answer for _, answer in answers], study, solving, gap))
        claims.checked |= {"status", "objective", "bound", "gap"}
        claims.checked |= {"facts"} if result.status == "optimal" else set()
    elif result["bound"] is not None or result.get("front"):
        claim = "the front is complete" if result.get("front") and not study.sampler else "the bound holds"
        lines.append(f"Not checked: that {claim}. verify --prove does that by solving again.")
    return lines + _unchecked(result, claims)


def _completed(result: Result, nominal: Answer, study: Study, claims: Claims) -> Answer:
    """Check the keys of a result that was audited on the nominal data only, and find the recourse in every scenario."""
    if study.sampler or study.objectives or result["status"] != "feasible":
        raise AuditError('"audited" does not fit the recipe and the status')
    _, problem = recording.setting(study, result, nominal.context)
    claims.compare(recording.description(nominal) | recording.nominal_marks(study, problem, nominal.context), result)
    return recording.answer_for(study, problem, Outcome("feasible", nominal.x), nominal.context)


def _check(
    result: Result, answers: list[tuple[Mapping[str, Any], Answer]], study: Study, claims: Claims, gap: float
) -> list[str]:
    for fields, answer in answers:
        check_numbers(fields)
        recording.audit(answer, None if study.sampler else fields["objective"])
        if not recording.nominal_only(result):
            claims.compare(recording.description(answer), fields)
        if study.sampler:
            restated = study.sampler.restate(study.within, answer.x, fields, answer.context)
            claims.compare(restated, fields, sampled=True)
        claims.verdict(fields, answer, bool(study.sampler), gap)
    own, count = answers[0][1], len(answers) - 1
    if own.study.objectives:
        claims.compare(own.study.objectives.restate(own.problem, own.context), result)
    if count:
        claims.front(result, [answer for _, answer in answers[1:]])
    claims.summary(result, study)
    feasible = f"Each of the {count} points is feasible, and none beats another."
    return [
        feasible if count else "The design and its recourse are feasible.",
        f"The objective is {show(result.objective)}, and the other figures follow from the solution.",
    ]


def _unchecked(result: Result, claims: Claims) -> list[str]:
    """Name every key that holds something and was not compared."""
    held = [key for point in [result, *(result.get("front") or ())] for key in point if point[key] not in _EMPTY]
    left = dict.fromkeys(key for key in held if key not in {*claims.checked, *_SOURCES, "bound"})
    solved = [*(key for key in left if key not in _RECORDS), *dict.fromkeys(claims.passed_over)]
    groups = {"taken as saved": solved, "they only record the run": [key for key in left if key in _RECORDS]}
    return [f"Not checked ({why}): {', '.join(map(show, names))}." for why, names in groups.items() if names]


def _answers(result: Result, study: Study, context: Context) -> list[tuple[Mapping[str, Any], Answer]]:
    if not result.found:
        return []
    with _undamaged(result):
        context.replay = True
        shown, problem = recording.audited_setting(study, result, context)
        points = [result, *(result.get("front") or ())]
        return [(point, recording.answer_in(point, shown, problem, context)) for point in points]


@contextlib.contextmanager
def _undamaged(result: Result) -> Iterator[None]:
    try:
        yield
    except SpokewiseError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise InputError(f"the result is damaged: {type(error).__name__}: {error}", result.file) from error
