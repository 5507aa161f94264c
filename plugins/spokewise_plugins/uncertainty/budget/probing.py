"""Finding how a problem's costs depend on each entry of an array, by stating the problem on changed copies of it."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from functools import cached_property

import numpy as np

from spokewise import Block, Budget, ChargesDesign, Clock, Instance, Linear, Problem, Recourse, Refusal, Rows, Term
from spokewise.subproblem import LARGEST, too_large

MOST_WORK = 3e9
"""The most entries times nonzeros that are probed one entry at a time, which takes some minutes."""


class Probe:
    """Refuses, at `place`, an array that enters anything but the objective, or enters that other than linearly.

    Attributes:
        moving: for each block of the objective, whether the array may enter it.
        on_design: whether the array enters the costs of the design.
        beside_blocks: whether it does so other than through the blocks that are `ChargesDesign`.
    """

    def __init__(
        self, formulate: Callable[[Instance], Problem], instance: Instance, budget: Budget, clock: Clock, place: str
    ) -> None:
        self._formulate, self._instance, self._clock, self._place = formulate, instance, clock, place
        self._array, self._change = budget.array, budget.change
        self._nominal = instance.array(budget.array, budget.change.shape, minimum=None, infinite=True)
        self._mixed = np.random.default_rng(0).uniform(0.5, 1, budget.change.shape)
        self._base, moved = self._at(np.zeros(budget.change.shape)), self._at(self._mixed)
        ours, theirs = self._base.objective.loss.flat, moved.objective.loss.flat
        if ours.convex:
            raise self._refusal("is in an objective that is itself a worst case or a CVaR")
        if len(ours.blocks) != len(theirs.blocks) or _frozen(_frame(self._base)) != _frozen(_frame(moved)):
            raise self._refusal("enters the constraints on the design")
        pairs = zip(ours.blocks.items(), theirs.blocks.items(), strict=True)
        self.moving = [_frozen(one) != _frozen(other) for one, other in pairs]
        self.on_design = _frozen(ours.design) != _frozen(theirs.design)
        self.beside_blocks = self.on_design and not _same_own_costs(self._base, moved)

    def exposure(self) -> Rows:
        """Row e holds what the full change of entry e adds to the cost of each column.

        The columns are the design's, then those of each moving block's unreduced recourse, and last the constant 1.
        """
        blocks = [block for block, _ in self._blocks(self._base)]
        size = sum(block.size() for block in blocks) + len(self._base.design)
        if cause := too_large(size, LARGEST):
            raise self._refusal(f"needs an LP of {cause}")
        if any(block.integer for block in blocks):
            raise self._refusal("enters an integer recourse, where the worst case is not that of one fixed plan")
        mixed = self._effect(self._mixed)
        found = self._together()
        if found is None or not self._explains(found, mixed):
            if size * np.count_nonzero(self._change) > MOST_WORK:
                raise self._refusal("has too many entries to trace through a problem of this size")
            found = self._one_by_one()
            if not self._explains(found, mixed):
                raise self._refusal("does not enter the objective linearly")
        sign = np.repeat(np.sign(self._change).ravel(), found.lengths)
        return Rows(found.indptr, found.indices, found.values * sign, found.lower, found.upper, found.relaxable)

    def _together(self) -> Rows | None:
        """Where each cost depends on one entry, two probes tell how much and on which."""
        count = self._change.size
        whole = self._effect(np.ones(self._change.shape))
        ramped = self._effect(np.arange(1, count + 1).reshape(self._change.shape) / count)
        columns = np.flatnonzero(whole)
        entry = np.round(ramped[columns] / whole[columns] * count) - 1
        return (
            None if ((entry < 0) | (entry >= count)).any() else Rows.triplets(count, (entry, columns, whole[columns]))
        )

    def _one_by_one(self) -> Rows:
        entries = []
        for entry in np.flatnonzero(self._change):
            effect = self._effect((np.arange(self._change.size) == entry).reshape(self._change.shape))
            entries.append((entry, np.flatnonzero(effect), effect[effect != 0]))
        return Rows.triplets(self._change.size, *entries)

    def _explains(self, exposure: Rows, mixed: np.ndarray) -> bool:
        error = np.abs(exposure.tdot(self._mixed.ravel(), len(mixed)) - mixed)
        return bool((error <= 1e-9 * np.abs(mixed) + 1e-11 * np.abs(self._reference[0]).max()).all())

    def _effect(self, shares: np.ndarray) -> np.ndarray:
        """How the costs change when each entry rises by this share of its deviation."""
        (before, stated), (after, restated) = self._reference, self._costs(self._at(shares))
        if len(stated) != len(restated) or not all(map(_same, stated, restated)):
            raise self._refusal("enters the constraints on the recourse")
        return np.where(np.abs(after - before) > 1e-14 * np.abs(before), after - before, 0.0)

    @cached_property
    def _reference(self) -> tuple[np.ndarray, list[Recourse]]:
        return self._costs(self._base)

    def _costs(self, problem: Problem) -> tuple[np.ndarray, list[Recourse]]:
        form = problem.objective.loss.flat.design
        design, constant, own, stated = form.dense(len(problem.design)), form.constant, [], []
        for block, weights in self._blocks(problem):
            stated.append(block.recourse())
            cost = stated[-1].cost(weights)
            dense = cost.dense(block.width + len(stated[-1]))
            design[: block.width] += dense[: block.width]
            own.append(dense[block.width :])
            constant += cost.constant
        return np.concatenate([design, *own, [constant]]), stated

    def _blocks(self, problem: Problem) -> list[tuple[Block, dict[str, float]]]:
        pairs = zip(problem.objective.loss.flat.blocks.items(), self.moving, strict=False)
        return [(block.unreduced(), weights) for (block, weights), moves in pairs if moves]

    def _at(self, shares: np.ndarray) -> Problem:
        """Entries are raised even where a fall hurts, as a model may refuse negative ones.

        The array "nominal <name>" keeps the values as they were, for what a budget must not move.
        """
        self._clock.check()
        moved = self._nominal + shares * np.abs(self._change)
        return self._formulate(self._instance.replace(**{self._array: moved, f"nominal {self._array}": self._nominal}))

    def _refusal(self, cause: str) -> Refusal:
        remedy = "so a budget on it is refused; use scenarios and worst-case"
        return Refusal(f'"{self._array}" {cause}, {remedy}', place=self._place)


def _same_own_costs(*problems: Problem) -> bool:
    """Whether two designs cost the same, up to round-off, apart from what their blocks charge to them."""
    own, size = [], 0.0
    for problem in problems:
        flat, width = problem.objective.loss.flat, len(problem.design)
        charged = [block.design_cost(w) for block, w in flat.blocks.items() if isinstance(block, ChargesDesign)]
        rest = Linear.combine([(1.0, flat.design), *((-1.0, form) for form in charged)])
        own.append(np.append(rest.dense(width), rest.constant))
        size = size + np.append(np.abs(flat.design.dense(width)), 0.0)
    return bool((np.abs(own[0] - own[1]) <= 1e-14 * size).all())


def _frozen(value: object) -> bytes:
    """Equal bytes mean equal values. Blocks compare by identity, and a model may build its own kind."""
    return pickle.dumps(value)


def _frame(problem: Problem) -> object:
    """All that constrains the design."""
    design = problem.design
    limits = [(limit.value, _shape(limit.term)) for limit in problem.limits]
    return [side.tobytes() for side in (design.lower, design.upper, *_arrays(design.rows))], limits


def _shape(term: Term) -> object:
    flat = term.flat
    return flat.design, flat.blocks, [[_shape(child) for child in node.children] for _, node in flat.convex]


def _arrays(rows: Rows) -> tuple[np.ndarray, ...]:
    return rows.indptr, rows.indices, rows.values, rows.lower, rows.upper


def _same(one: Recourse, other: Recourse) -> bool:
    sides = [(stated.lower, stated.upper, *_arrays(stated.rows)) for stated in (one, other)]
    return all(map(np.array_equal, *sides))
