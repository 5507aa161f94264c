"""Budgeted uncertainty, after Bertsimas and Sim, "The price of robustness"."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    Block,
    Budget,
    InputError,
    Instance,
    Model,
    Objective,
    OnDesign,
    Output,
    Problem,
    Refusal,
    Sum,
    Table,
    TakesBudget,
    UncertaintyHandler,
    option,
    suggest,
)
from spokewise_plugins.uncertainty.budget import outputs
from spokewise_plugins.uncertainty.budget.probing import Probe
from spokewise_plugins.uncertainty.budget.worst import WorstCase

if TYPE_CHECKING:
    from spokewise import Answer, Context, Stack


@attrs.frozen
class BudgetHandler(UncertaintyHandler):
    """The worst case when a limited number of an array's entries move, each in the direction that hurts.

    Below, a hub in the north costs 4, and half as much again when the flow that it carries rises.

    >>> from spokewise import Recipe, solve
    >>> data = {"names": ["North", "South"], "distance": [[0, 0.5], [0.5, 0]], "flow": [[10, 0], [0, 4]]}
    >>> handler = {"use": "budget", "on": "flow", "deviation": 0.5, "gamma": 1}
    >>> result = solve(Recipe(data, {"use": "hub-median", "hubs": 1}, uncertainty=handler), workers=1)
    >>> result.hubs, round(result.objective, 6)
    (['North'], 6.0)
    """

    name: ClassVar[str] = "budget"
    depth: ClassVar[int] = 2

    on: str = option(help="The uncertain array. It must enter nothing but the objective, and that linearly.")
    deviation: float | str = option(
        help="How far an entry may move: a fraction of its nominal value, or the name of an array of amounts.",
        minimum=0,
    )
    gamma: float | None = option(None, help="How many entries may move in full. It need not be whole.", minimum=0)
    gamma_fraction: float | None = option(
        None, help="In place of gamma: its share of the uncertain entries.", minimum=0, maximum=1
    )
    compare: bool = option(True, help="Whether to solve the nominal problem too, for the price of robustness.")

    def __attrs_post_init__(self) -> None:
        if (self.gamma is None) == (self.gamma_fraction is None):
            raise InputError("give exactly one of gamma and gamma_fraction", place="gamma")

    def rewrite(self, inner: Stack, instance: Instance, context: Context) -> Problem:
        problem, place = inner(instance), f"uncertainty.{inner.study.handlers.index(self)}"
        budget = self.budget(inner.model, instance, place)
        if not (budget.gamma and budget.change.any()):
            return problem

        def formulate(changed: Instance) -> Problem:
            return inner(changed) if inner.handlers else inner.study.formulate_afresh(changed).only(inner.objective)

        probe = Probe(formulate, instance, budget, context.clock, f"{place}.on")
        flat = problem.objective.loss.flat
        moving = [block for block, moves in zip(flat.blocks, probe.moving, strict=True) if moves]
        self._check_alone(inner, instance, problem, moving, probe.on_design, place)
        worst: Block | None = None
        if len(moving) == 1 and isinstance(moving[0], TakesBudget) and not probe.beside_blocks:
            worst = moving[0].under_budget(budget, flat.blocks[moving[0]])
        if worst is None:
            exposure = probe.exposure()
            if not len(exposure.values):
                return problem
            worst = WorstCase(problem.design.lower, {block: flat.blocks[block] for block in moving}, exposure, budget)
        loss = OnDesign(flat.design) + Output(worst, "loss")
        for block, weights in flat.blocks.items():
            if block not in moving:
                loss += Sum([Output(block, name) for name in weights], weights.values())
        return problem.aim(Objective(loss, problem.objective.sign))

    def budget(self, model: Model, instance: Instance, place: str) -> Budget:
        """What the adversary may do in one scenario. `place` is this handler's in the recipe."""
        if self.on not in instance:
            cause = f'the data has no array "{self.on}"; {suggest(self.on, instance.arrays)}'
            raise InputError(cause, place=f"{place}.on")
        if isinstance(self.deviation, str) and self.deviation not in instance:
            cause = f'the data has no array "{self.deviation}"; {suggest(self.deviation, instance.arrays)}'
            raise InputError(cause, place=f"{place}.deviation")
        marks = _marks(model, instance, self.on)
        if marks is None:
            able = ", ".join(name for name in instance.arrays if _marks(model, instance, name) is not None)
            cause = f'{model.name} does not have "{self.on}" only in its objective, and linearly, so a budget on it '
            cause += f"would be wrong; {f'one can be on {able}, or ' if able else ''}use scenarios and worst-case"
            raise Refusal(cause, place=f"{place}.on")
        nominal = np.where(marks, instance.array(self.on, marks.shape, minimum=None, infinite=True), 0.0)
        if isinstance(self.deviation, str):
            amounts = np.where(marks, instance.array(self.deviation, marks.shape, infinite=True), 0.0)
        else:
            amounts = self.deviation * np.abs(nominal)
        if not amounts.max(initial=0) < 1e100:
            raise InputError("is too large to compute with", place=f"{place}.deviation")
        count = float(np.count_nonzero(marks))
        gamma = (self.gamma_fraction or 0.0) * count if self.gamma is None else min(self.gamma, count)
        return Budget(self.on, amounts * marks, float(gamma))

    def _check_alone(
        self, inner: Stack, instance: Instance, problem: Problem, moving: list[Block], on_design: bool, place: str
    ) -> None:
        """The worst case takes a recourse of its own, which would be wrong if another term had a say in it."""
        own, whole = problem.objective.loss.flat.blocks, inner.study.formulate(instance)
        others = {f"the {limit.name}": limit.term for limit in problem.limits}
        for name in sorted(set(inner.study.names) - {inner.objective}):
            loss = whole.objectives[name].loss
            if self.objective or on_design or loss.flat.blocks != own:
                others[f'the objective "{name}"'] = loss
        for what, term in others.items():
            if any(block in moving for block, _ in term.uses()):
                cause = f'"{inner.objective}" shares its recourse with {what}, so it has no worst case of its own'
                raise Refusal(f"{cause}; use scenarios and worst-case", place=place)

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        return outputs.describe(answer, self.on)

    def extras(self, answer: Answer, context: Context) -> Mapping[str, Any]:
        return outputs.price_of_robustness(answer, self, context) if self.compare else {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return outputs.tables(fields, self.on)


def _marks(model: Model, instance: Instance, array: str) -> np.ndarray | None:
    """A model that declares nothing has every entry uncertain, and probing finds out whether that can be."""
    if type(model).uncertain is Model.uncertain:
        shape, axes = instance.arrays[array].shape, model.reads[array].node_axes if array in model.reads else 0
        return np.ones(shape if len(shape) >= axes else (instance.n,) * axes)
    marks = model.uncertain(instance, array)
    return None if marks is None else np.sign(np.asarray(marks, dtype=float))
