"""The Problem that every hook meets at, and what solving one gives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from spokewise.problem.block import Block, Plan, Weights
from spokewise.problem.design import TOLERANCE, Design
from spokewise.problem.linear import INF, Rows
from spokewise.problem.terms import Term

Status: TypeAlias = Literal["optimal", "feasible", "estimated", "infeasible", "unbounded", "stopped"]
Direction: TypeAlias = tuple[tuple[str, float], ...]
"""Weights on a block's outputs, sorted by name and scaled so that the largest has size 1. It is hashable."""

CLEARANCE = 7.3e-7
"""The share by which a limit is loosened before a MILP solver sees it, where each solution is then checked exactly.

A solution that breaks a row by less than the integer tolerance makes CBC prune its whole node, and so lose the optimum.
An ε-constraint always has such a solution: the point before.
"""


def direction(weights: Weights) -> tuple[float, Direction]:
    """Split weights into a positive length and a hashable direction whose largest weight has size 1."""
    length = max((abs(weight) for weight in weights.values()), default=0.0) or 1.0
    return length, tuple(sorted((name, float(f"{w / length:.14g}")) for name, w in weights.items() if w))


def _none(block: Block, weights: Weights) -> float:
    return 0.0


@attrs.frozen(eq=False)
class Objective:
    """Something to optimise. `loss` is always minimised; users see `sign · loss`."""

    loss: Term
    sign: int = 1

    @classmethod
    def minimise(cls, cost: Term) -> Objective:
        """An objective that is better when lower."""
        return cls(cost)

    @classmethod
    def maximise(cls, gain: Term) -> Objective:
        """An objective that is better when higher."""
        return cls(-gain, -1)


@attrs.frozen(eq=False)
class Limit:
    """The constraint `term <= value`, up to `share` of the round-off that `Problem.tolerance` allows."""

    term: Term
    value: float
    name: str = "limit"
    share: float = 1.0

    @property
    def extent(self) -> float:
        """How large the term's variable part is where the limit binds."""
        return abs(self.value) + max(abs(form.constant) for form in self.term.forms())

    def allows(self, level: float, size: float, tolerance: float = TOLERANCE) -> bool:
        """Whether the term may have this level, given its `Term.size`."""
        return level < INF and level <= self.value + self.share * tolerance * size


@attrs.frozen(eq=False, slots=False)
class Problem:
    """Plain, picklable data: a design, named objectives over it and its blocks, and limits.

    A Decomposer minimises the first objective. A block is minimised once, jointly for all its outputs.

    Attributes:
        heuristics: each a `Heuristic`, which finds good designs.
        structure: anything that the Model wants specialist plugins to see. Handlers pass it on unchanged, so a
            specialist must still check that the design, the objective and the limits are ones that it can solve.
        required: terms that are no longer optimised, but whose blocks must still have a recourse.
        subtree_solvers: each a `SubtreeSolver`, which the Benders tree asks before it branches.
    """

    design: Design
    objectives: Mapping[str, Objective]
    limits: tuple[Limit, ...] = ()
    heuristics: tuple[Any, ...] = ()
    structure: Any = None
    required: tuple[Term, ...] = ()
    subtree_solvers: tuple[Any, ...] = ()

    @property
    def objective(self) -> Objective:
        """The first objective."""
        return next(iter(self.objectives.values()))

    @cached_property
    def directions(self) -> dict[Block, tuple[Direction, ...]]:
        """For each block in the first objective or a limit, the distinct weightings in which it is minimised."""
        found: dict[Block, dict[Direction, None]] = {}
        for term in (self.objective.loss, *(limit.term for limit in self.limits)):
            for block, weights in term.uses():
                found.setdefault(block, {})[direction(weights)[1]] = None
        for term in self.required:
            for block, weights in term.uses():
                if not block.complete:
                    found.setdefault(block, {direction(weights)[1]: None})
        return {block: tuple(ways) for block, ways in found.items()}

    @property
    def coupled(self) -> bool:
        """Whether some block has to trade its outputs off, so that minimising them apart gives only a bound."""
        return any(len(ways) > 1 and not block.determined for block, ways in self.directions.items())

    @cached_property
    def tolerance(self) -> float:
        """How far a limit may be broken, as a share of its size. It is wider where an LP has to meet the limit."""
        return TOLERANCE if self.discrete else 1e-7

    @cached_property
    def discrete(self) -> bool:
        """Whether whole numbers decide if a limit holds, so that no LP has to meet it."""
        return bool(self.design.integer.all()) and not (self.coupled and not all(b.integer for b in self.directions))

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """Every block of every objective and limit, in a repeatable order."""
        terms = [*(objective.loss for objective in self.objectives.values()), *(limit.term for limit in self.limits)]
        return tuple(dict.fromkeys([*(block for term in terms for block, _ in term.uses()), *self.directions]))

    def excluding(self, x: np.ndarray) -> Rows:
        """A row that rules out a binary design and, if it breaks a limit without blocks, all that break it alike."""
        for limit in self.limits:
            term = limit.term
            if any(term.uses()) or limit.allows(term.value(x, _none), term.size(x, _none), self.tolerance):
                continue
            slopes = np.array([form.dense(len(x)) for form in term.forms()])
            rising, falling = (slopes > 0).any(0), (slopes < 0).any(0)
            if self.design.binary[rising | falling].all():
                on, off = np.flatnonzero(rising & (x > 0.5)), np.flatnonzero(falling & (x < 0.5))
                return Rows.of(np.append(on, off), np.repeat([-1.0, 1.0], [len(on), len(off)]), lower=1.0 - len(on))
        return self.design.no_good(x)

    def only(self, name: str) -> Problem:
        """The problem with just this objective."""
        return self.aim(self.objectives[name], name=name)

    def aim(self, objective: Objective, limits: Iterable[Limit] = (), name: str | None = None) -> Problem:
        """The problem with just this objective, named like the first unless told, and with further limits."""
        objectives = {name or next(iter(self.objectives)): objective}
        required = self.required
        if len(self.objectives) > 1:
            kept = {block for block, _ in objective.loss.uses()}
            losses = (other.loss for other in self.objectives.values())
            required += tuple(loss for loss in losses if any(block not in kept for block, _ in loss.uses()))
        return attrs.evolve(self, objectives=objectives, limits=(*self.limits, *limits), required=required)

    @staticmethod
    def common(problems: Sequence[Problem]) -> Problem:
        """The first problem under the design rows and limits of all, as a handler needs for its scenarios."""
        limits = tuple(dict.fromkeys(limit for problem in problems for limit in problem.limits))
        designs = list(dict.fromkeys(problem.design for problem in problems))
        design = Design.common(designs) if designs[1:] else designs[0]
        required = tuple(dict.fromkeys(term for problem in problems for term in problem.required))
        return attrs.evolve(problems[0], design=design, limits=limits, required=required)


@attrs.frozen(eq=False)
class Solution:
    """A design with an audited plan for each block, and the outputs that the audit found."""

    x: np.ndarray
    plans: Mapping[Block, Plan]
    outputs: Mapping[Block, Mapping[str, float]]

    def of(self, block: Block, weights: Weights) -> float:
        """A block's weighted sum of outputs."""
        return sum(weight * self.outputs[block][name] for name, weight in weights.items())

    def value(self, term: Term) -> float:
        """The value of a term."""
        return term.value(self.x, self.of)


@attrs.frozen(eq=False)
class Outcome:
    """What solving a Problem gives. `value` and `bound` are losses: lower is better, and `bound <= value`.

    Attributes:
        x: the best design, if there is one.
        plans: the recourse that goes with it. Plans that are left out are found by pricing the design.
        history: (seconds, bound, value) each time one of them moved.
        counts: rounds, cuts, nodes and the like.
        fields: further keys for the result file.
        reason: why there is no solution, or no proof.
        front: the points of a front. The outcome itself then holds the one that is best in the first objective.
        sign: users see `sign · value`.
        tolerance: losses that differ by no more than this count as equal.
    """

    status: Status
    x: np.ndarray | None = None
    value: float = INF
    bound: float = -INF
    plans: Mapping[Block, Plan] = attrs.field(factory=dict, kw_only=True)
    history: tuple[tuple[float, float, float], ...] = attrs.field(default=(), kw_only=True)
    counts: Mapping[str, float] = attrs.field(factory=dict, kw_only=True)
    fields: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True)
    reason: str = attrs.field(default="", kw_only=True)
    front: tuple[Outcome, ...] | None = attrs.field(default=None, kw_only=True)
    sign: int = attrs.field(default=1, kw_only=True)
    tolerance: float = attrs.field(default=0.0, kw_only=True)
