"""What a result claims, held against what its audited solution gives. Each check raises AuditError."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise.base.errors import AuditError
from spokewise.base.files import plain
from spokewise.problem.linear import INF
from spokewise.problem.problem import Outcome
from spokewise.run import recording
from spokewise.solving.search import RESOLUTION, ROUND_OFF

if TYPE_CHECKING:
    from spokewise.contracts.answer import Answer
    from spokewise.contracts.study import Study


@attrs.define
class Claims:
    """Compares saved keys with recomputed ones, and remembers which it has compared.

    Attributes:
        current: whether this release wrote the result. Another may have written fewer keys, and other tables.
        checked: the keys that have been compared, in the result or in a point of its front.
        passed_over: in words, the parts of those keys that have not.
    """

    current: bool
    checked: set[str] = attrs.field(factory=set)
    passed_over: list[str] = attrs.field(factory=list)

    def compare(self, ours: Mapping[str, Any], fields: Mapping[str, Any], sampled: bool = False) -> None:
        """Each key of `ours` must be the same in `fields`. A sampler's table of keys may hold more than it restates."""
        for key, value in plain(ours).items():
            saved = fields.get(key, _ABSENT)
            if sampled and isinstance(value, dict) and isinstance(saved, dict):
                self.passed_over += [f"{key}.{name}" for name in saved if name not in value]
                saved = {name: item for name, item in saved.items() if name in value}
            if not self._agree(value, saved, _largest(value)):
                source = "the estimate from the samples" if sampled else "what the recipe and the solution give"
                raise AuditError(f'"{key}" is not {source}')
            self.checked.add(key)

    def verdict(self, fields: Mapping[str, Any], answer: Answer, sampled: bool, gap: float) -> None:
        """The status, the bound and the gap must fit each other and the objective. `gap` is the one asked for."""
        goal = answer.study.reported(answer.problem, answer.context)
        status, allowed = fields["status"], ("estimated",) if sampled else ("optimal", "feasible")
        if status not in allowed:
            raise AuditError(f"the status must be {' or '.join(allowed)}, not {status!r:.40}")
        if fields.get("proven", status == "optimal") != (status == "optimal"):
            raise AuditError('"proven" and the status differ')
        value, bound = goal.sign * fields["objective"], -INF if fields["bound"] is None else goal.sign * fields["bound"]
        most = tolerance_of(answer)
        tolerance = fields.get("tolerance", INF if self.current else most)
        if not sampled and not 0 <= tolerance <= most:
            raise AuditError("the tolerance is not one that round-off in the objective accounts for")
        if not sampled and bound - value > most:
            raise AuditError("the bound is on the wrong side of the objective")
        if status == "optimal" and value - bound > 1.001 * tolerance + 2 * gap * abs(value):
            raise AuditError('the status is "optimal", but the bound does not reach the objective')
        gaps = [recording.verdict(Outcome(status, answer.x, value, bound))["gap"]]
        if not self.current and value != bound > -INF:
            gaps.append(abs(value - bound) / max(abs(value), abs(bound)))
        if not any(self._agree(one, fields["gap"], 1e-2) for one in gaps):
            raise AuditError("the gap is not that between the objective and the bound")
        self.checked |= {"status", "proven", "objective", "gap", "tolerance", "design", "recourse"}

    def front(self, result: Mapping[str, Any], answers: Sequence[Answer]) -> None:
        """No point may equal or beat another, the result's own solution must be the best, and the axes must fit."""
        losses, goals = np.array([losses_of(answer) for answer in answers]), answers[0].problem.objectives
        for k, own in enumerate(losses):
            beating = (losses <= own + 1e-13 * np.abs(own)).all(1) & (np.arange(len(losses)) != k)
            if beating.any():
                raise AuditError(f"point {beating.argmax() + 1} of the front is as good as point {k + 1} in everything")
        sign = answers[0].study.reported(answers[0].problem, answers[0].context).sign
        best = min(sign * point["objective"] for point in result["front"])
        same = [point for point in result["front"] if point["design"] == result["design"]]
        if not (same and self._agree(sign * best, result["objective"], 0)):
            raise AuditError("the result's own solution is not the point of its front with the best objective")
        senses = sorted((name, "min" if goal.sign > 0 else "max") for name, goal in goals.items())
        if "axes" in result and sorted((axis["name"], axis["sense"]) for axis in result["axes"]) != senses:
            raise AuditError('"axes" does not have the names and senses of the objectives')
        self.checked |= {"front", "axes"}

    def summary(self, result: Mapping[str, Any], study: Study) -> None:
        """The tables that the plugins make from the result's keys must be the saved ones. Flags add others."""
        saved = list(result["summary"])
        made = recording.summary(study, result)
        for ours in made:
            theirs = next((table for table in saved if table["title"] == ours["title"]), None)
            if theirs is not None:
                saved.remove(theirs)
            if not (self._agree(ours, theirs, 0) if self.current else theirs is None or self._fits(ours, theirs)):
                raise AuditError(f'the table "{ours["title"]}" of the summary is not what the other keys give')
        for table in saved:
            if any(table["title"] == ours["title"] for ours in made):
                raise AuditError(f'the summary has the table "{table["title"]}" twice')
            self.passed_over.append(f'the table "{table["title"]}"')
        self.checked.add("summary")

    def _fits(self, ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> bool:
        """Whether another release's table has rows of ours, in order, in the columns that both have."""
        shared = [name for name in theirs["columns"] if name in ours["columns"]]
        parts = [f'the column "{name}"' for name in theirs["columns"] if name not in shared]
        parts += ["the note"] * (theirs["note"] not in ours["note"])
        self.passed_over += [f'{part} of the table "{theirs["title"]}"' for part in parts]

        def rows(table: Mapping[str, Any]) -> Iterator[list[Any]]:
            return ([row[table["columns"].index(name)] for name in shared] for row in table["rows"])

        left = rows(ours)
        return all(any(self._agree(own, row, 0) for own in left) for row in rows(theirs))

    def _agree(self, ours: Any, theirs: Any, size: float) -> bool:
        if theirs is _ABSENT:
            return not self.current
        if isinstance(ours, dict) and isinstance(theirs, dict):
            pairs = ((value, theirs.get(key, _ABSENT)) for key, value in ours.items())
            return theirs.keys() <= ours.keys() and all(self._agree(a, b, size) for a, b in pairs)
        if isinstance(ours, list) and isinstance(theirs, list):
            return all(self._agree(a, b, size) for a, b in itertools.zip_longest(ours, theirs, fillvalue=math.nan))
        if isinstance(ours, int | float) and isinstance(theirs, int | float):
            return math.isclose(ours, theirs, rel_tol=1e-7, abs_tol=1e-10 * size)
        return bool(ours == theirs)


_ABSENT = object()


def losses_of(answer: Answer) -> list[float]:
    """The loss of each objective in play."""
    return [answer.solution.value(goal.loss) for goal in answer.problem.objectives.values()]


def tolerance_of(answer: Answer) -> float:
    """Twice the objective's `Search.tolerance` or, with the stages and limits of several objectives, more."""
    loss = answer.study.reported(answer.problem, answer.context).loss
    value, size = answer.solution.value(loss), loss.size(answer.x, answer.solution.of)
    if answer.study.objectives:
        return 1e-6 * size + 2 * loss.flat.error
    return 2 * max(min(ROUND_OFF * size, 1e-6 * abs(value)), RESOLUTION * size, loss.flat.error)


def check_numbers(fields: Mapping[str, Any]) -> None:
    """The objective must be a finite number, and so must the bound and the gap unless they are null."""
    for key in ("objective", "bound", "gap"):
        value = fields[key]
        if not (type(value) in (int, float) and math.isfinite(value)) and (value is not None or key == "objective"):
            raise AuditError(f"the {key} must be a finite number, not {value!r:.40}")


def _largest(value: Any) -> float:
    if isinstance(value, dict | list):
        return max(map(_largest, value.values() if isinstance(value, dict) else value), default=0.0)
    return abs(value) if isinstance(value, float) else 0.0
