"""Named cases: what-ifs that each change the base data or the recipe's options.

A case is solved alone when the recipe's `case` names it. Otherwise the cases are a list of weighted scenarios.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise.base.errors import InputError, Refusal, suggest
from spokewise.base.options import configure, option
from spokewise.data.case_sheet import cases_in
from spokewise.data.cells import read_cells
from spokewise.data.changes import SWITCHES, Change, with_detours
from spokewise.data.instance import Array, Instance, Scenario
from spokewise.data.names import label, positions
from spokewise.data.recipe import Recipe

if TYPE_CHECKING:
    from spokewise.base.registry import Registry

BASE, LIST = "base", "cases"
"""The case that changes nothing, and the name of the cases as a scenario list."""

OPTIONS = ("seed", "data", "model", "random", "uncertainty", "objectives", "decomposer", "given")
"""The recipe's tables in which a case may set keys."""


@attrs.frozen
class WhatIf:
    """One case.

    Attributes:
        changes: those of each array, in order.
        options: values for dotted keys of the recipe.
    """

    name: str
    changes: Mapping[str, Any] = attrs.field(factory=dict)
    options: Mapping[str, Any] = attrs.field(factory=dict)
    weight: float | None = option(None, help="How often the case occurs, such as weeks a year.", minimum=0)
    closed: tuple[str | int, ...] = option((), help="Sites that cannot be hubs.")
    closed_roads: tuple[tuple[str | int, str | int], ...] = option((), help="Pairs of sites whose road is closed.")

    @classmethod
    def of(cls, name: str, table: Any) -> WhatIf:
        """A case from its table."""
        place = f"cases.{name}"
        if not isinstance(table, Mapping):
            raise InputError(f"must be a table, not {table!r:.60}", place=place)
        own = {key: table[key] for key in ("weight", "closed", "closed_roads") if key in table}
        options = dict(pair for key in table if key in OPTIONS for pair in _dotted(key, table[key]))
        changes = {key: _changes(table[key], f"{place}.{key}") for key in table if key not in (*own, *OPTIONS)}
        return attrs.evolve(configure(cls, {"name": name, **own}, place), changes=changes, options=options)

    @property
    def idle(self) -> bool:
        """Whether it changes nothing."""
        return not (self.changes or self.options or self.closed or self.closed_roads)

    def arrays(self, instance: Instance, declared: Mapping[str, Array]) -> dict[str, np.ndarray]:
        """The arrays that the case changes. Closed hubs are not among them."""
        place, made = f"cases.{self.name}", dict[str, np.ndarray]()
        instance.nodes(self.closed, f"{place}.closed")
        for name, changes in self.changes.items():
            if name not in declared:
                known = [*declared, "weight", "closed", "closed_roads", *OPTIONS]
                raise InputError(f"unknown key; {suggest(name, known)}", place=f"{place}.{name}")
            values = instance.arrays.get(name, np.ones(()) if name in SWITCHES else None)
            for change in changes:
                values = change.applied(values, name, declared[name].node_axes, instance, f"{place}.{name}")
                made[name] = values
        if self.closed_roads:
            made |= with_detours(instance.replace(**made), self.closed_roads, f"{place}.closed_roads")
        return made

    def alone(self, instance: Instance, declared: Mapping[str, Array]) -> Instance:
        """The instance in this case. The data's own scenarios change with it."""
        held = {name for some in instance.scenarios.values() for one in some for name in one.arrays}

        def changed(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            own = attrs.evolve(self, changes={k: v for k, v in self.changes.items() if k in arrays})
            own = own if arrays.keys() & {"distance", "time"} else attrs.evolve(own, closed_roads=())
            made = own.arrays(instance.replace(**arrays), declared)
            return {name: made.get(name, values) for name, values in arrays.items()}

        lists = {
            key: tuple(attrs.evolve(one, arrays=changed(one.arrays)) for one in some)
            for key, some in instance.scenarios.items()
        }
        base = attrs.evolve(self, changes={k: v for k, v in self.changes.items() if k in instance or k not in held})
        return attrs.evolve(instance, arrays={**instance.arrays, **base.arrays(instance, declared)}, scenarios=lists)

    def scenario(self, instance: Instance, declared: Mapping[str, Array], probability: float) -> Scenario:
        """The case as a scenario, in which a closed hub is one that has failed."""
        place, advice = f"cases.{self.name}", "give it weight = 0 to leave it out, and solve it with --case or compare"
        if self.options:
            cause = f"sets {min(self.options)}, but all scenarios share one recipe; {advice}"
            raise Refusal(cause, place=place)
        arrays = self.arrays(instance, declared)
        if self.closed:
            if "available" not in declared:
                raise Refusal(f"this model's hubs cannot fail in a scenario; {advice}", place=f"{place}.closed")
            works = arrays.get("available", instance.array("available", (instance.n,), default=1.0)).copy()
            works[..., instance.nodes(self.closed, f"{place}.closed")] = 0
            arrays["available"] = works
        return Scenario(probability, arrays, self.name)


def _changes(value: Any, place: str) -> tuple[Change, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if not items or not all(isinstance(item, Mapping) for item in items):
        raise InputError(f"must be a table such as {{times = 1.2}} or {{value = 500}}, not {value!r:.60}", place=place)
    return tuple(configure(Change, item, place) for item in items)


def _dotted(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) and value and key != "given.allocation":
        for name, item in value.items():
            yield from _dotted(f"{key}.{name}", item)
    else:
        yield key, value


def cases_of(recipe: Recipe) -> list[WhatIf]:
    """The cases of a recipe that has been through `resolved`."""
    return [WhatIf.of(str(name), table) for name, table in recipe.cases.items()]


def resolved(recipe: Recipe, registry: Registry) -> Recipe:
    """The recipe with a sheet of cases read and, if `case` names one, with that alone and its options set."""
    if not isinstance(recipe.cases, Mapping):
        recipe = attrs.evolve(recipe, cases=cases_in(read_cells(recipe, registry, "cases", recipe.cases)))
    cases = cases_of(recipe)
    if recipe.case is None:
        return recipe
    if not any(case.name == BASE for case in cases):
        cases.append(WhatIf(BASE))
    names = [case.name for case in cases]
    if (at := int(positions([label(recipe.case)], names)[0])) < 0:
        raise InputError(f'there is no case "{recipe.case}"; {suggest(str(recipe.case), names)}', place="case")
    case, changed = cases[at], recipe
    for key, value in case.options.items():
        changed = changed.set(key, value)
    if case.closed:
        already = attrs.evolve(changed, data={}).table().get("model", {}).get("closed", [])
        already = already if isinstance(already, list) else [already]
        changed = changed.set("model.closed", list(dict.fromkeys([*already, *case.closed])))
    table = {str(name): table for name, table in recipe.cases.items()}.get(case.name, {})
    rest = {key: value for key, value in table.items() if key not in OPTIONS}
    beside = {key: str(recipe.locate("cases", "")) for key in case.options}  # where the case's own paths start
    return attrs.evolve(changed, cases={case.name: rest}, case=case.name, folders={**recipe.folders, **beside})


def as_scenarios(cases: list[WhatIf], instance: Instance, declared: Mapping[str, Array]) -> list[Scenario]:
    """The cases that have any weight, each with its share of the weights as its probability."""
    cases = [case for case in cases if case.weight != 0]
    if not cases:
        raise InputError("at least one must have a weight above 0", place="cases")
    for case in cases:
        if case.weight is None and any(other.weight for other in cases):
            raise InputError("needs a weight, as other cases have one", place=f"cases.{case.name}")
    total = sum(case.weight or 1.0 for case in cases)
    return [case.scenario(instance, declared, (case.weight or 1.0) / total) for case in cases]
