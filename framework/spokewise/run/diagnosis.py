"""Why a study has no solution: a limit on an objective, the model's own words, or rows that cannot hold together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import attrs

from spokewise.base.clock import Clock, watching
from spokewise.base.errors import Refusal, Stopped
from spokewise.base.table import show
from spokewise.contracts.model import Model
from spokewise.contracts.study import Study
from spokewise.data.instance import Instance
from spokewise.problem.problem import Problem
from spokewise.solving.context import Context

SECONDS = 20.0
"""The most time that finding how far the limits are out of reach may take."""


@runtime_checkable
class NamesRows(Protocol):
    """A Model with one block, whose rows have names."""

    def row_names(self, instance: Instance) -> tuple[Sequence[str], Sequence[str]]:
        """The names of the design's rows, and of the block's."""


def diagnosis(study: Study, problem: Problem | None, context: Context) -> str | None:
    """Why a study has no solution, if a reason is found. `problem` is the study's, unless that is sampled."""
    if problem is not None and (cause := _limits_out_of_reach(study, problem, context)):
        return cause
    model = study.model
    with watching(context.clock):
        own = model.diagnose_given(study.instance, study.given) if study.given else model.diagnose(study.instance)
    if type(model).diagnose is not Model.diagnose or problem is None:
        return own
    conflict = _conflict(study, problem, context)
    return f"{own}: {conflict}" if own and conflict else own or conflict


def _limits_out_of_reach(study: Study, problem: Problem, context: Context) -> str | None:
    """Optimise each limited objective without the limits. None if there is no solution even so."""
    limits = dict(study.objectives.limits or {}) if study.objectives else {}
    clock = Clock.of(min(SECONDS, context.clock.left), context.clock.elapsed)
    inner = attrs.evolve(context.within("without the limits"), clock=clock, start=())
    subject, solvable = "the given design" if study.given else "any design", False
    for name, limit in limits.items():
        sign = problem.objectives[name].sign
        try:
            best = inner.solve(problem.only(name))
        except (Stopped, Refusal):
            continue
        if best.status == "infeasible":
            return None
        solvable |= best.x is not None
        if best.status == "optimal" and best.value > sign * float(limit):
            reach = f"the {'least' if sign > 0 else 'most'} {name} of {subject} is {show(sign * best.value)}"
            return f"{reach}, and the limit is {show(float(limit))}"
    named = f"the limit{'s' * (len(limits) > 1)} on {' and '.join(limits)}"
    return f"there is a solution without {named}, but none within" if solvable else None


def _conflict(study: Study, problem: Problem, context: Context) -> str | None:
    from spokewise.solving.conflict import LARGEST, Part, explain

    parts, size, first = [], 0.0, list[str]()
    for instance, leaf in study.leaves.values():
        size += sum(block.size() for block in leaf.blocks)
        if size > LARGEST or context.clock.expired or any(block.width != len(problem.design) for block in leaf.blocks):
            break
        names = study.model.row_names(instance) if isinstance(study.model, NamesRows) else ((), ())
        first = first or list(names[0])
        parts += [Part(instance.scenario, block.recourse(), names[1]) for block in leaf.blocks]
    return explain(problem.design, first, parts, context.clock, context.solver)
