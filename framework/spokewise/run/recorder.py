"""Makes the results of one solve, each from an audited solution and within the time that the audit is allowed."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs

from spokewise.base.clock import AuditLimit, Clock
from spokewise.base.errors import AuditError, Stopped
from spokewise.base.files import pack, plain
from spokewise.data.result import RESULT_FORMAT, Result
from spokewise.problem.problem import Outcome, Problem
from spokewise.run import recording
from spokewise.run.diagnosis import diagnosis

if TYPE_CHECKING:
    from spokewise.contracts.answer import Answer
    from spokewise.contracts.study import Study
    from spokewise.solving.context import Context

NOMINAL_ONLY = (
    "There was no time to audit and describe every scenario. The objective and the bound count them all, and the "
    "other figures are for the data as given. verify audits the rest."
)


class Recorder:
    """Turns the outcomes of a study into results. An audit of many scenarios gives up soon after `clock` expires.

    Attributes:
        problem: the study's, once it is stated. A sampler has none.
    """

    def __init__(self, study: Study, context: Context, clock: Clock) -> None:
        self.study, self.context, self._limit = study, context, AuditLimit(clock)
        self.problem: Problem | None = None
        self._audited: tuple[Outcome, Answer, dict[str, Any]] | None = None

    def result(self, outcome: Outcome, origin: Mapping[str, Any], notes: list[str], final: bool) -> Result:
        """The result. Only a `final` one has the keys that take further solves, which may add to `notes`.

        If its audit gives up, a final one is audited on the nominal data, and any other raises Stopped.
        """
        study, context = self.study, self.context
        if outcome.status == "infeasible" and not (study.sampler and outcome.reason):  # a sampler explains its sample
            outcome = attrs.evolve(outcome, reason=diagnosis(study, self.problem, context) or outcome.reason)
        fields = {"format": RESULT_FORMAT, **self._point(outcome, extras=final and outcome.front is None)}
        solution: dict[str, Any] = {key: fields.pop(key) for key in ("design", "recourse") if key in fields}
        fields["seconds"] = context.clock.elapsed
        if outcome.front is not None:
            points = [attrs.evolve(point, sign=outcome.sign) for point in outcome.front]
            fields["front"] = [self._point(point, extras=False) for point in points]
        fields["history"] = plain([(t, outcome.sign * low, outcome.sign * high) for t, low, high in outcome.history])
        fields["notes"] = [*study.instance.notes, *notes, *[NOMINAL_ONLY] * recording.nominal_only(fields)]
        summary = {"summary": recording.summary(study, fields) if outcome.x is not None else []}
        return Result({**fields, **summary, **origin, "facts": pack(context.facts), **solution})

    def _point(self, outcome: Outcome, extras: bool) -> dict[str, Any]:
        study, context = self.study, self.context
        fields = recording.verdict(outcome)
        more = plain({"reason": outcome.reason, "counts": outcome.counts, **outcome.fields})
        if outcome.x is None:
            return fields | more
        try:
            with self._limit.applied() if self._may_give_up(outcome) else contextlib.nullcontext():
                answer, description = self._audit(outcome, more, fields["objective"])
        except Stopped:
            if not extras:
                raise
            if nominal := self._nominal(outcome):
                return fields | more | nominal
            answer, description = self._audit(outcome, more, fields["objective"])
        fields |= description
        for further in (study.model.extras, *(handler.extras for handler in study.handlers)) if extras else ():
            with contextlib.suppress(Stopped):
                more |= plain(further(answer, context))
        return fields | more | recording.saved_solution(answer)

    def _may_give_up(self, outcome: Outcome) -> bool:
        """Whether there are scenarios to leave out, and `verify` can find the objective from the design alone."""
        return bool(self.problem and self.study.handlers and not (self.study.objectives or outcome.plans))

    def _nominal(self, outcome: Outcome) -> dict[str, Any] | None:
        """The keys of a design that is audited on the nominal data only, or None if it has no recourse there."""
        assert self.problem is not None
        marks = recording.nominal_marks(self.study, self.problem, self.context)
        study, problem = recording.audited_setting(self.study, marks, self.context)
        try:
            answer = recording.answer_for(study, problem, outcome, self.context)
            recording.audit(answer, None)
        except AuditError:
            return None
        verdict = {"status": "feasible", "reason": outcome.reason or "the audit of the proven design was cut short"}
        return verdict | recording.description(answer) | marks | recording.saved_solution(answer)

    def _audit(self, outcome: Outcome, fields: Mapping[str, Any], objective: float) -> tuple[Answer, dict[str, Any]]:
        """The audited answer and its keys. The last ones serve again if the solution is still the same."""
        study, context, last = self.study, self.context, self._audited
        if last is None or last[0].x is not outcome.x or last[0].plans is not outcome.plans:
            last = self._audited = None  # frees its plans
            shown, problem = (study, self.problem) if self.problem else recording.setting(study, fields, context)
            answer = recording.answer_for(shown, problem, outcome, context)
        else:
            answer = last[1]
        recording.audit(answer, None if study.sampler else objective)
        self._audited = outcome, answer, last[2] if last else recording.description(answer)
        return self._audited[1:]
