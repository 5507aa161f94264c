"""Why a study has no solution: in the model's own words, or else as rows that cannot hold together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from spokewise.contracts.model import Model
from spokewise.contracts.study import Study
from spokewise.data.instance import Instance
from spokewise.problem.problem import Problem
from spokewise.solving.context import Context


@runtime_checkable
class NamesRows(Protocol):
    """A Model with one block, whose rows have names."""

    def row_names(self, instance: Instance) -> tuple[Sequence[str], Sequence[str]]:
        """The names of the design's rows, and of the block's."""


def diagnosis(study: Study, problem: Problem | None, context: Context) -> str | None:
    """The reason, if one is found. `problem` is the study's, unless that is sampled."""
    model = study.model
    own = model.diagnose_given(study.instance, study.given) if study.given else model.diagnose(study.instance)
    if type(model).diagnose is not Model.diagnose or problem is None:
        return own
    conflict = _conflict(study, problem, context)
    return f"{own}: {conflict}" if own and conflict else own or conflict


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
