"""One objective under two handlers. A handler's option `of` copies an objective, and the handler acts on the copy."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import attrs

from spokewise.base.errors import InputError, suggest
from spokewise.data.instance import Instance
from spokewise.problem.problem import Problem

HINT = "copies"
"""The instance's hint that holds the model's objective behind each copy. So every scenario and sample has it."""


def asked_by(handlers: Sequence[Any], traded: bool) -> dict[str, str]:
    """The objective behind each copy. `traded` says that the recipe has a multi-objective method."""
    copied: dict[str, str] = {}
    for k, handler in enumerate(handlers):
        if (of := getattr(handler, "of", None)) is None:
            continue
        if not handler.objective or copied.setdefault(handler.objective, of) != of:
            raise InputError("needs `objective`, a name of its own for the new objective", place=f"uncertainty.{k}.of")
        if not traded:
            raise InputError("makes a further objective, so the recipe needs [objectives]", place=f"uncertainty.{k}.of")
        for j, other in enumerate(handlers):
            alike = getattr(other, "scenarios", None) == getattr(handler, "scenarios", None)
            if other.objective is None and other.depth == handler.depth and alike:
                cause = f'would act on "{handler.objective}" too, beside {handler.name}; give it objective = "{of}"'
                raise InputError(cause, place=f"uncertainty.{j}")
    return copied


def in_play(instance: Instance) -> tuple[str, ...]:
    """The objectives to trade off unless others are named: the copies, after each objective that has just one."""
    copied = instance.hints.get(HINT, {})
    return (*(of for of, count in Counter(copied.values()).items() if count == 1), *copied)


def added_to(problem: Problem, instance: Instance) -> Problem:
    """A model's problem with the copies of its objectives."""
    goals = dict(problem.objectives)
    for name, of in instance.hints.get(HINT, {}).items():
        if of not in problem.objectives:
            raise InputError(
                f'the model has no objective "{of}"; {suggest(of, problem.objectives)}', place="uncertainty"
            )
        if name in problem.objectives:
            raise InputError(f'the model has an objective "{name}" already; choose another name', place="uncertainty")
        goals[name] = attrs.evolve(goals[of])
    return attrs.evolve(problem, objectives=goals) if len(goals) > len(problem.objectives) else problem
