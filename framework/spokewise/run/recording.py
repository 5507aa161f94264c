"""From an Outcome to the keys of a result, with the audit that comes before any solution is reported, and back."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise.base.boundary import returned
from spokewise.base.clock import Unstoppable
from spokewise.base.errors import AuditError
from spokewise.base.files import pack, plain, unpack
from spokewise.contracts.answer import Answer
from spokewise.contracts.faults import tables_fault
from spokewise.data.result import Result
from spokewise.problem.block import Block, Plan
from spokewise.problem.problem import Outcome, Problem, Solution
from spokewise.solving.pricing import Pricer

if TYPE_CHECKING:
    from spokewise.contracts.study import Study
    from spokewise.solving.context import Context

_NOMINAL = "nominal"


def nominal_only(fields: Mapping[str, Any]) -> bool:
    """Whether a result describes its design on the nominal data, and not in the scenarios that its objective counts."""
    return bool(fields.get("audited") == _NOMINAL)


def nominal_marks(study: Study, problem: Problem, context: Context) -> dict[str, Any]:
    """The keys in which such a result differs from the description of that design."""
    return {"audited": _NOMINAL, "goal": _goal(study, problem, context)}


def setting(study: Study, fields: Mapping[str, Any], context: Context) -> tuple[Study, Problem]:
    """The study and problem that a result's objective belongs to. A sampler chooses them."""
    shown = study.sampler.shown(study.within, fields, context) if study.sampler else study
    return shown, shown.problem(attrs.evolve(context, clock=Unstoppable()))


def audited_setting(study: Study, fields: Mapping[str, Any], context: Context) -> tuple[Study, Problem]:
    """The study and problem in which a result's recourse is saved. They are the nominal ones if it is `nominal_only`.

    The hint "brief" then asks the model to describe no further cases.
    """
    if nominal_only(fields):
        instance = attrs.evolve(study.instance, hints={**study.instance.hints, "brief": True})
        study = attrs.evolve(study, instance=instance, handlers=(), given={})
    return setting(study, fields, context)


def answer_for(study: Study, problem: Problem, outcome: Outcome, context: Context) -> Answer:
    """Complete and audit the outcome's solution."""
    assert outcome.x is not None
    own = set(problem.blocks)
    plans = {block: plan for block, plan in outcome.plans.items() if block in own}
    solution = Pricer(problem, context.solver, Unstoppable()).solution(outcome.x, plans)
    return Answer(study, problem, solution, context)


def audit(answer: Answer, objective: float | None) -> None:
    """Check the design's rows, the limits and, unless it is an estimate and so None, the objective."""
    problem, solution = answer.problem, answer.solution
    if fault := problem.design.fault(solution.x):
        raise AuditError(fault)
    for limit in problem.limits:
        if not limit.allows(solution.value(limit.term), limit.term.size(solution.x, solution.of), 1e-6):
            raise AuditError(f"the solution breaks the {limit.name}")
    if objective is not None:
        goal = answer.study.reported(problem, answer.context)
        found = goal.sign * solution.value(goal.loss)
        if not abs(found - objective) <= 1e-7 * goal.loss.size(solution.x, solution.of) + 1e-9 * abs(found):
            raise AuditError(f"the objective is {found:.12g}, not {objective:.12g}")


def description(answer: Answer) -> dict[str, Any]:
    """The keys that follow from the answer alone."""
    fields = dict(returned(answer.study.model, "describe", answer.study.model.describe(answer), Mapping))
    if len(goals := answer.problem.objectives) > 1:
        fields["objectives"] = {name: goal.sign * answer.solution.value(goal.loss) for name, goal in goals.items()}
    fields["goal"] = _goal(answer.study, answer.problem, answer.context)
    for handler in answer.study.handlers:
        fields |= returned(handler, "describe", handler.describe(answer), Mapping)
    return plain(fields)


def _goal(study: Study, problem: Problem, context: Context) -> dict[str, str]:
    """The key `goal`: the name and the sense of what the result calls `objective`."""
    goal = study.reported(problem, context)
    name = next((name for name, one in problem.objectives.items() if one is goal), "score")
    return {"name": name, "sense": "min" if goal.sign > 0 else "max"}


def summary(study: Study, fields: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The key `summary`: the tables that the study's plugins make from the other keys of a result with a solution."""
    plugins: list[Any] = [study.model, *study.handlers, *filter(None, [study.objectives])]
    lists = [returned(plugin, "summarise", plugin.summarise(fields), Iterable, tables_fault) for plugin in plugins]
    return plain(Result({}).adding(*(table for tables in lists for table in tables))["summary"])


def verdict(outcome: Outcome) -> dict[str, Any]:
    """Status, objective, bound and gap, in the sense that users see."""
    value, bound = outcome.value, outcome.bound
    known = outcome.x is not None and math.isfinite(value - bound)
    gap = None if not known else 0.0 if value == bound else abs(value - bound) / max(abs(value), abs(bound))
    if gap and outcome.status == "estimated":  # by sampling error, the bound may be beyond the objective
        gap = math.copysign(gap, value - bound)
    objective = None if outcome.x is None else outcome.sign * value + 0.0
    fields = {"status": outcome.status, "objective": objective, "bound": outcome.sign * bound + 0.0, "gap": gap}
    return plain(fields | {"tolerance": outcome.tolerance})


def saved_solution(answer: Answer) -> dict[str, Any]:
    """The keys `design` and `recourse`. Equal plans are saved once."""
    used, order = np.flatnonzero(answer.x), []
    distinct: dict[bytes, tuple[int, Plan]] = {}
    for block in answer.problem.blocks:
        plan = answer.solution.plans[block]
        digest = hashlib.sha256(repr([(name, a.shape) for name, a in plan.items()]).encode())
        for values in plan.values():
            digest.update(values.tobytes())
        order.append(distinct.setdefault(digest.digest(), (len(distinct), plan))[0])
    design = {"size": len(answer.x), "columns": used.tolist(), "values": answer.x[used].tolist()}
    plans = [plan for _, plan in distinct.values()]
    return {"design": design, "recourse": pack({"blocks": order, "plans": plans, "spare": answer.spare})}


def design_in(fields: Mapping[str, Any]) -> np.ndarray:
    """The design vector that a result or a point of a front holds."""
    design = fields["design"]
    x = np.zeros(design["size"])
    x[np.array(design["columns"], np.int64)] = design["values"]
    return x


def answer_in(fields: Mapping[str, Any], study: Study, problem: Problem, context: Context) -> Answer:
    """The answer that a result or a point of a front holds, with each plan audited."""
    saved = unpack(fields["recourse"])
    if fields["design"]["size"] != len(problem.design) or len(saved["blocks"]) != len(problem.blocks):
        raise AuditError("the saved solution does not have the shape of the problem")
    x = design_in(fields)
    if fault := problem.design.fault(x):
        raise AuditError(fault)
    plans: dict[Block, Plan] = {b: saved["plans"][k] for b, k in zip(problem.blocks, saved["blocks"], strict=True)}
    solution = Solution(x, plans, {block: block.audit(x, plan) for block, plan in plans.items()})
    return Answer(study, problem, solution, context, saved["spare"])
