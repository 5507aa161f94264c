"""How a recipe's named cases meet its handlers, and how a limit that is a share gets its value."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs

from spokewise.base.errors import InputError, Refusal
from spokewise.base.table import show
from spokewise.data.cases import LIST, WhatIf, as_scenarios

if TYPE_CHECKING:
    from spokewise.contracts.model import Model
    from spokewise.contracts.objectives import MultiObjective
    from spokewise.contracts.uncertainty import UncertaintyHandler
    from spokewise.data.instance import Instance

DEFAULT = "scenarios"


def lists_of(handlers: Sequence[UncertaintyHandler]) -> list[str]:
    """The names of the scenario lists that handlers take."""
    return [handler.scenarios or DEFAULT for handler in handlers if hasattr(handler, "scenarios")]


def list_for_cases(instance: Instance, handlers: Sequence[UncertaintyHandler]) -> str | None:
    """The list that the cases stand for: "cases" where a handler names it, or the default one if the data has none."""
    taken = lists_of(handlers)
    return LIST if LIST in taken else DEFAULT if DEFAULT in taken and DEFAULT not in instance.scenarios else None


def with_cases(model: Model, instance: Instance, cases: list[WhatIf], key: str, taken: Sequence[str]) -> Instance:
    """The instance with the cases as the list `key`. No other list that is `taken` may replace what they change."""
    scenarios = as_scenarios(cases, instance, model.reads)
    for other in set(taken) - {key}:
        replaced = {name for one in instance.scenarios.get(other, ()) for name in one.arrays}
        if both := replaced.intersection(name for one in scenarios for name in one.arrays):
            cause = f'change "{min(both)}", which the list "{other}" replaces; solve them one by one with compare'
            raise Refusal(cause, place="cases")
    return instance.with_scenarios(key, scenarios)


def notes_on_cases(cases: list[WhatIf], key: str | None) -> list[str]:
    """What a reader of the result may not expect."""
    if key is None:
        ways = "solve one with --case or all with compare, or weigh them with an [[uncertainty]] handler"
        return [f'The named cases play no part here: {ways} (scenarios = "{LIST}").'] * bool(cases)
    if any(case.idle and case.weight != 0 for case in cases):
        return []
    return ["The unchanged data is not among the scenarios. A case that has only a weight would add it."]


def in_one_case(handlers: Sequence[UncertaintyHandler], instance: Instance) -> tuple[UncertaintyHandler, ...]:
    """The handlers that still have something to act on, when one case is solved alone."""
    kept = []
    for handler in handlers:
        if all(key in instance.scenarios for key in lists_of([handler])):
            kept.append(handler)
        elif instance.random:
            default = attrs.fields_dict(type(handler))["scenarios"].default
            kept.append(attrs.evolve(handler, scenarios=default))  # type: ignore[call-arg]
    return tuple(kept)


def with_shares(
    objectives: MultiObjective, model: Model, instance: Instance, handlers: Sequence[UncertaintyHandler]
) -> tuple[MultiObjective, list[str]]:
    """The method with each limit such as "90%" as a number, and a note on each. Over scenarios, of the mean total."""
    limits, notes = dict(objectives.limits or {}), []
    for name, text in limits.items():
        if not isinstance(text, str):
            continue
        place, found = f"objectives.limits.{name}", re.fullmatch(r" *(\d+(?:\.\d+)?) *% *", text)
        if not found or float(found[1]) > 100:
            raise InputError(f'must be a number, or a share from "0%" to "100%", not {text!r:.60}', place=place)
        if model.total(instance, name) is None:
            raise InputError(f"must be a number: {model.name} has no total of which {name} is a share", place=place)
        cases = [(1.0, instance)]
        for key in lists_of([handler for handler in handlers if handler.objective in (None, name)]):
            if key in instance.scenarios:
                cases = [(p * q, inner) for p, case in cases for q, inner in case.cases(key)]
        total = sum(chance * (model.total(case, name) or 0.0) for chance, case in cases)
        limits[name] = float(found[1]) / 100 * total
        of = f"{text.strip()} of {'the mean total, ' if cases[1:] else ''}{show(total)}"
        notes.append(f"The limit on {name.replace('_', ' ')} is {show(limits[name])}, which is {of}.")
    return (attrs.evolve(objectives, limits=limits) if notes else objectives), notes
