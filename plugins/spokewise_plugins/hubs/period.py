"""One period of a solved hub problem, as features and models describe it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import interruptible
from spokewise_plugins.hubs.blocks.loads import by_leg, load_count
from spokewise_plugins.hubs.blocks.routes import Routes
from spokewise_plugins.hubs.blocks.routing import Routing

if TYPE_CHECKING:
    from spokewise import Answer, Block, Case

LEGS = "collection", "transfer", "distribution", "non_stop"


@attrs.frozen(eq=False, slots=False)
class Period:
    """The design in one period, and its routes in each scenario.

    Attributes:
        fields: the result's keys for this period.
        parts: its costs by name, before any discount.
    """

    answer: Answer
    index: int
    fields: dict[str, Any] = attrs.field(factory=dict)
    parts: dict[str, float] = attrs.field(factory=dict)

    @classmethod
    def all(cls, answer: Answer) -> list[Period]:
        """Every period of an answer."""
        return [cls(answer, index) for index in range(len(np.atleast_2d(answer["hub"])))]

    @property
    def names(self) -> tuple[str, ...]:
        """The nodes."""
        return self.answer.instance.names

    @property
    def dated(self) -> bool:
        """Whether the problem has a period axis."""
        return self.answer["hub"].ndim == 2

    def __getitem__(self, family: str) -> np.ndarray:
        """The values of a family of design variables in this period."""
        return self.answer[family][self.index] if self.dated else self.answer[family]

    @cached_property
    def hubs(self) -> np.ndarray:
        """The positions of the hubs."""
        return np.flatnonzero(self["hub"] > 0.5)

    def routed(self, case: Case) -> tuple[Routing, Routes, np.ndarray]:
        """This period's block in a scenario, with its routes and their shares."""
        block, stated = self._blocks(case)
        return block, *block.routed(case.solution.x, case.solution.plans[stated])

    def scenarios(self) -> Iterator[tuple[float, Routing, Routes, np.ndarray]]:
        """Each scenario's probability, and what `routed` gives."""
        return ((case.probability, *self.routed(case)) for case in interruptible(self.answer.cases))

    @property
    def block(self) -> Routing:
        """This period's block in the first scenario."""
        return self._blocks(self.answer.cases[0])[0]

    def _blocks(self, case: Case) -> tuple[Routing, Block]:
        """The routing, and the problem's block: the same, or one that has it as its `routing` and has its plans."""
        pairs = ((getattr(block, "routing", block), block) for block in case.problem.blocks)
        return [(routing, block) for routing, block in pairs if isinstance(routing, Routing)][self.index]

    @property
    def loads(self) -> np.ndarray:
        """The expected loads."""
        return self._expected[0]

    @property
    def totals(self) -> dict[str, float]:
        """The expected cost of each kind of leg and of each surcharge, and the expectation of each output."""
        return self._expected[1]

    @cached_property
    def distance(self) -> np.ndarray:
        """The expected distances."""
        return self.answer.mean(lambda case: self._blocks(case)[0].distance)

    @cached_property
    def _expected(self) -> tuple[np.ndarray, dict[str, float]]:
        mean, totals = np.zeros(load_count(len(self.names))), Counter[str]()
        for probability, block, routes, share in self.scenarios():
            loads = block.loads(routes, share)
            loads *= probability
            mean += loads
            lengths = by_leg(loads).reshape(4, -1) @ block.distance.ravel()
            totals.update(dict(zip(LEGS, block.measures[block.main_output].factors * lengths, strict=True)))
            named = {**block.measures, **block.surcharges}
            totals.update({name: measure.total(block.distance, loads) for name, measure in named.items()})
        return mean, dict(totals)
