"""Objectives in order of importance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs

from spokewise import Context, InputError, MultiObjective, Outcome, Problem, Table, option


@attrs.frozen
class Lexicographic(MultiObjective):
    """Optimise the first objective, then each of the others among the solutions that tie so far."""

    name: ClassVar[str] = "lexicographic"

    order: tuple[str, ...] = option((), help="The objectives, the most important first. Without it, as in names.")

    def __attrs_post_init__(self) -> None:
        if self.order and self.names and sorted(self.order) != sorted(self.names):
            raise InputError("must hold the same objectives as names; give just one of the two", place="order")

    def wanted(self) -> tuple[str, ...]:
        return self.order or self.names

    def solve(self, problem: Problem, context: Context) -> Outcome:
        from spokewise_plugins.objectives._steps import Steps

        steps = Steps(self.limited(problem), context)
        point = steps.lexicographic(range(len(steps.names)), steps.free, context.clock)
        return attrs.evolve(point.outcome, counts=dict(steps.counts))

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        values = fields.get("objectives")
        return [Table("Objectives", ["objective", "value"], list(values.items()))] if values else []
