"""The single solves from which every multi-objective method is built."""

from __future__ import annotations

import hashlib
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from spokewise import INF, Clock, Context, Limit, Objective, Outcome, Pricer, Problem, Unstoppable
from spokewise.running import confirm_saved

SHARP = 3e-5
"""The share of its usual tolerance that a sharpened limit has."""


@attrs.frozen(eq=False)
class Point:
    """An outcome with the loss and the `Term.size` of every objective. These are empty if it has no solution."""

    outcome: Outcome
    losses: np.ndarray = attrs.field(factory=lambda: np.empty(0))
    sizes: np.ndarray = attrs.field(factory=lambda: np.empty(0))

    @property
    def found(self) -> bool:
        """Whether there is a solution."""
        return self.outcome.x is not None

    @property
    def proven(self) -> bool:
        """Whether the solution is optimal, or there is known to be none."""
        return self.outcome.status in ("optimal", "infeasible")

    def changed(self, **changes: Any) -> Point:
        """The same solution with other fields in its outcome."""
        return attrs.evolve(self, outcome=attrs.evolve(self.outcome, **changes))

    def valued(self, value: float, first: Outcome, **changes: Any) -> Point:
        """The same solution with a value in the objective of an earlier stage, and with that stage's bound.

        What the value has lost since, within the tolerance of a limit, is added to the outcome's tolerance.
        """
        tolerance = first.tolerance + max(value - first.value, 0.0)
        bound = value if first.value <= first.bound and value - first.value > 1e-6 * abs(value) else first.bound
        return self.changed(value=value, bound=min(value, bound), tolerance=tolerance, history=first.history, **changes)


class Steps:
    """Minimises one objective after another under limits, starting each solve from the best earlier solution.

    Objectives are known by position. `top` holds the highest loss allowed for each, and inf where any will do.
    A proven step goes into the checkpoint, so a resumed method that takes the same steps skips those it had finished.

    Attributes:
        gap: replaces the decomposer's default gap. One that the recipe sets is kept.
        points: every solution so far.
        bounds: what is proven of each objective on its own.
        shares: the `Limit.share` of each objective, by which the sizes of points are scaled too.
    """

    def __init__(self, problem: Problem, context: Context, gap: float | None = None) -> None:
        self.problem, self.context, self.gap = problem, context, gap
        self.names, self.goals = list(problem.objectives), list(problem.objectives.values())
        self.free = np.full(len(self.names), INF)
        self.bounds, self.shares = -self.free, np.ones(len(self.names))
        self.points: list[Point] = []
        self.counts: Counter[str] = Counter()
        design, digest = problem.design, hashlib.sha256(context.label.encode())
        for values in (design.lower, design.upper, design.rows.indices, design.rows.lower, design.rows.upper):
            digest.update(values.tobytes())
        digest.update(repr([self.names, *(float(limit.value) for limit in problem.limits)]).encode())
        self._scope = digest.hexdigest()[:16]
        confirm_saved(context, self._saved_values_hold)

    def _saved_values_hold(self) -> bool:
        """Whether each saved solution still has its value, which is that of one of the objectives."""
        points = [self.restore(data) for key, data in self.context.saved.items() if key.startswith(self._scope)]
        self.points.clear()
        return all((np.abs(p.losses - p.outcome.value) <= 1e-6 * p.sizes).any() for p in points if p.found)

    def limits(self, top: np.ndarray) -> list[Limit]:
        """The finite entries of `top` as limits, each named after its objective."""
        finite = np.flatnonzero(top < INF)
        return [Limit(self.goals[k].loss, float(top[k]), self.names[k], float(self.shares[k])) for k in finite]

    def sharpen(self, objectives: np.ndarray) -> bool:
        """Make later limits on these objectives as exact as doubles allow, unless an LP has to meet them.

        It is for values, such as regrets, that are tiny beside their size. Return whether any limit changes.
        """
        loose = objectives[self.shares[objectives] == 1] if self._limited.discrete else objectives[:0]
        self.shares[loose] = SHARP
        for point in self.points:
            point.sizes[loose] = np.maximum(SHARP * point.sizes, np.abs(point.losses))[loose]
        return len(loose) > 0

    def minimise(self, k: int, top: np.ndarray, clock: Clock) -> Point:
        """The least loss of objective k within `top`."""
        key = f"{self.names[k]} within {top.tolist()}" + f" at {self.shares.tolist()}" * bool(self.shares.min() < 1)
        if not (point := self.recall(key)):
            point = self.solve(self.goals[k], self.names[k], self.limits(top), clock, self._start(k, top))
            self.remember(key, point)
        if (top == INF).all():
            self.bounds[k] = max(self.bounds[k], point.outcome.bound)
        return point

    def lexicographic(self, order: Sequence[int], top: np.ndarray, clock: Clock, share: float = 1.0) -> Point:
        """Minimise each objective in turn without worsening those before it. The value and bound are the first's.

        Each stage but the last may take `share` of the time that is left.
        """
        point = self.minimise(order[0], top, clock.share(share) if order[1:] else clock)
        return self.break_ties(point, order, top, clock, share)

    def break_ties(self, first: Point, order: Sequence[int], top: np.ndarray, clock: Clock, share: float = 1) -> Point:
        """The later stages of `lexicographic`, given the first."""
        point, top, doubt = first, top.copy(), None if first.proven else first.outcome.reason
        if not first.found:
            return first
        main = order[0]
        for before, k in itertools.pairwise(order):
            top[before], own = point.losses[before], clock if k == order[-1] else clock.share(share)
            stage = self.minimise(k, top, own)
            if not self._ties(stage, first, main) and self.sharpen(np.array([main])):
                stage = self.minimise(k, top, own)
            if stage.outcome.status == "unbounded":
                return stage
            if stage.outcome.status != "optimal" and doubt is None:
                doubt = f"{self.names[k]} is not proven the best among ties: {stage.outcome.reason or 'none was found'}"
            if not self._ties(stage, first, main):
                doubt = doubt or f"round-off hides which solutions tie in {self.names[main]}"
            elif stage.found and stage.losses[k] <= point.losses[k]:
                point = stage
        value = float(point.losses[order[0]])
        verdict = {"status": "optimal" if doubt is None else "feasible", "reason": doubt or ""}
        return point.valued(value, first.outcome, **verdict, fields=first.outcome.fields)

    def _ties(self, stage: Point, first: Point, main: int) -> bool:
        """Whether a later stage is as good as the first in its objective. An LP's limit has a tolerance of its own."""
        lost = stage.losses[main] - first.losses[main] if stage.found and self._limited.discrete else 0.0
        return bool(lost <= max(first.outcome.tolerance, 1e-6 * abs(first.outcome.value)))

    @cached_property
    def _limited(self) -> Problem:
        return self.problem.aim(self.goals[0], self.limits(np.zeros(len(self.names))))

    def solve(
        self, goal: Objective, name: str, limits: Sequence[Limit], clock: Clock, start: Sequence[np.ndarray] = ()
    ) -> Point:
        """Minimise any objective over the problem's design."""
        if clock.expired and self.points:
            return Point(Outcome("stopped", reason=why_stopped(clock)))
        problem = self.problem.aim(goal, limits, name)
        context = self.context.within(f"{name}, solve {self.counts['solves'] + 1}", clock=clock)
        outcome = context.solve(problem, start, self.gap)
        self.counts.update({**outcome.counts, "solves": 1})
        return self._measure(outcome, problem)

    def flatten(self, point: Point) -> dict[str, Any]:
        """A point as plain data, for another process or the checkpoint."""
        one = point.outcome
        plans = [one.plans.get(block) for block in self.problem.blocks] if one.x is not None else []
        verdict = {"status": one.status, "value": one.value, "bound": one.bound, "reason": one.reason}
        return {**verdict, "x": one.x, "fields": dict(one.fields), "plans": plans, "tolerance": one.tolerance}

    def restore(self, data: Mapping[str, Any]) -> Point:
        """The inverse of `flatten`. The solution is audited again."""
        plans = {
            block: plan for block, plan in zip(self.problem.blocks, data["plans"], strict=False) if plan is not None
        }
        fields = {key: value for key, value in data.items() if key != "plans"}
        return self._measure(Outcome(**fields, plans=plans), self.problem)

    def remember(self, key: str, point: Point) -> None:
        """Save a step if it is proven."""
        if point.proven:
            self.context.save(f"{self._scope}: {key}", self.flatten(point))

    def recall(self, key: str) -> Point | None:
        """A step that has been saved."""
        data = self.context.saved.get(f"{self._scope}: {key}")
        return None if data is None else self.restore(data)

    def _start(self, k: int, top: np.ndarray) -> list[np.ndarray]:
        if not self.points:
            return []
        losses, sizes = np.array([(point.losses, point.sizes) for point in self.points]).transpose(1, 0, 2)
        fitting = np.flatnonzero((losses <= top + self.problem.tolerance * sizes).all(1))
        best = [self.points[fitting[losses[fitting, k].argmin()]].outcome.x] if len(fitting) else []
        return [x for x in best if x is not None]

    def _measure(self, outcome: Outcome, solved: Problem) -> Point:
        """Complete the plans for every objective, keeping those that the solve rests on."""
        if outcome.x is None:
            return Point(outcome)
        every = attrs.evolve(solved, objectives={"": solved.objective, **self.problem.objectives})
        solution = Pricer(every, self.context.solver, Unstoppable()).solution(outcome.x, outcome.plans)
        losses = np.array([solution.value(goal.loss) for goal in self.goals])
        sizes = np.array([goal.loss.size(outcome.x, solution.of) for goal in self.goals])
        sizes = np.where(self.shares < 1, np.maximum(self.shares * sizes, np.abs(losses)), sizes)
        self.points.append(Point(attrs.evolve(outcome, plans=solution.plans), losses, sizes))
        return self.points[-1]

    def ends(self, clock: Clock) -> list[Point]:
        """For each objective, the lexicographic optimum that puts it first. It stops at one that has no solution."""
        count = len(self.names)
        ends: list[Point] = []
        for k in range(count):
            order = [k, *(j for j in range(count) if j != k)]
            point = self.lexicographic(order, self.free, clock.share(1 / (count - k)), 0.6)
            if point.outcome.status == "stopped" and self.points:
                nearest = min(self.points, key=lambda other: other.losses[order].tolist())
                point = nearest.changed(status="feasible", bound=-INF, reason=point.outcome.reason)
            elif point.outcome.status == "stopped":
                point = self.lexicographic(order, self.free, self.context.clock, 0.6)
            ends.append(point)
            if not point.found:
                break
        return ends


def why_stopped(clock: Clock) -> str:
    """Why an expired clock has."""
    return "interrupted" if clock.interrupted else "the time limit was reached"
