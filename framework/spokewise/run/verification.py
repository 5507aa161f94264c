"""`verify`: recompute a result from its inputs and its saved design and recourse, without a solver."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from spokewise.base.errors import AuditError, InputError, SpokewiseError
from spokewise.base.files import unpack
from spokewise.contracts.study import Study
from spokewise.data.result import Result
from spokewise.run import recording
from spokewise.run.provenance import check_inputs, recipe_in
from spokewise.run.solve import blaming, context_for
from spokewise.solving.context import decomposers_for

if TYPE_CHECKING:
    from spokewise.base.registry import Registry
    from spokewise.contracts.answer import Answer
    from spokewise.solving.context import Context


def reopen(result: Result, registry: Registry | None = None) -> tuple[Study, Context]:
    """The study that a result came from, and a context with its facts. Raises AuditError if the data has changed."""
    with _undamaged(result):
        recipe = recipe_in(result)
        context = context_for(recipe, registry, facts=unpack(result["facts"]))
        with blaming(recipe):
            read = Study.read(recipe, context)
            check_inputs(result, read)
            return Study.of(recipe, context, read), context


def restore(result: Result | str | os.PathLike[str], registry: Registry | None = None) -> list[Answer]:
    """The answer that a result holds or, for a front, that of each point. It is empty if there is no solution."""
    result = result if isinstance(result, Result) else Result.load(result)
    study, context = reopen(result, registry)
    return [answer for _, answer in _answers(result, study, context)[bool(result.get("front")) :]]


def verify(result: Result | str | os.PathLike[str], registry: Registry | None = None) -> list[str]:
    """Check a result, and return what was checked. Raises AuditError at the first thing that is wrong.

    The bound is checked only against the objective and the status: proving it again takes a solve.
    """
    result = result if isinstance(result, Result) else Result.load(result)
    study, context = reopen(result, registry)
    if not result.found:
        raise AuditError(f'the result has the status "{result.status}" and holds no solution to check')
    with _undamaged(result):
        gap = max(decomposer.gap for decomposer in decomposers_for(context.decomposer, context))
        for fields, answer in _answers(result, study, context):
            recording.audit(answer, None if study.sampler else fields["objective"])
            for key, value in recording.description(answer).items():
                if not _agree(value, fields.get(key, value), _largest(value)):
                    raise AuditError(f'"{key}" is not what the design and its recourse give')
            if not study.sampler:
                _check_bound(fields, answer, gap)
            elif not _agree(study.sampler.recompute(study.within, answer.x, fields, context), fields["objective"], 0):
                raise AuditError("the estimate is not what the design gives on the reference sample")
    count = len(result.get("front") or ())
    return [
        "The inputs are unchanged.",
        f"Each of the {count} points is feasible." if count else "The design and its recourse are feasible.",
        f"The objective is {result.objective:,.10g}, and the other figures follow from the solution.",
    ]


def _answers(result: Result, study: Study, context: Context) -> list[tuple[Mapping[str, Any], Answer]]:
    if not result.found:
        return []
    with _undamaged(result):
        context.replay = True
        shown, problem = recording.setting(study, result, context)
        points = [result, *(result.get("front") or ())]
        return [(point, recording.answer_in(point, shown, problem, context)) for point in points]


def _check_bound(fields: Mapping[str, Any], answer: Answer, gap: float) -> None:
    goal = answer.study.reported(answer.problem, answer.context)
    slack = 1e-7 * goal.loss.size(answer.x, answer.solution.of)
    room = math.inf if fields["bound"] is None else goal.sign * (fields["objective"] - fields["bound"])
    if room < -slack:
        raise AuditError("the bound is on the wrong side of the objective")
    if fields["status"] == "optimal" and room > slack + 2 * gap * abs(fields["objective"]):
        raise AuditError('the status is "optimal", but the bound does not reach the objective')


def _largest(value: Any) -> float:
    if isinstance(value, dict | list):
        return max(map(_largest, value.values() if isinstance(value, dict) else value), default=0.0)
    return abs(value) if isinstance(value, float) else 0.0


def _agree(ours: Any, theirs: Any, size: float) -> bool:
    """Keys that the saved result lacks are passed over, as a later release may describe more."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return all(key in ours and _agree(ours[key], theirs[key], size) for key in theirs)
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(_agree(a, b, size) for a, b in zip(ours, theirs, strict=True))
    if isinstance(ours, int | float) and isinstance(theirs, int | float):
        return math.isclose(ours, theirs, rel_tol=1e-7, abs_tol=1e-10 * size)
    return bool(ours == theirs)


@contextlib.contextmanager
def _undamaged(result: Result) -> Iterator[None]:
    try:
        yield
    except SpokewiseError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise InputError(f"the result is damaged: {type(error).__name__}: {error}", result.file) from error
