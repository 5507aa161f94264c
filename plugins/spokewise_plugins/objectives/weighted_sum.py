"""One compromise between objectives, each measured along its own range."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    INF,
    Context,
    InputError,
    MultiObjective,
    Objective,
    Outcome,
    Problem,
    Stopped,
    Sum,
    Table,
    check_names,
    option,
)

if TYPE_CHECKING:
    from spokewise_plugins.objectives._steps import Point, Steps

SCALE = "ideal and nadir"
UNPROVEN = "ideal and nadir are the best values found, and are not proven"


@attrs.frozen
class WeightedSum(MultiObjective):
    """Minimise the sum of weight · (value − ideal) / (nadir − ideal) over the objectives."""

    name: ClassVar[str] = "weighted-sum"

    weights: Mapping[str, float] | None = option(
        None, help="By objective. Without it, equal weights that sum to 1.", minimum=0
    )
    ideal: Mapping[str, float] | None = option(None, help="Each objective's best value. Without it, it is solved for.")
    nadir: Mapping[str, float] | None = option(
        None, help="Each objective's worst value. Without it, the worst among the lexicographic optima."
    )

    def __attrs_post_init__(self) -> None:
        if self.weights is not None and not any(self.weights.values()):
            raise InputError("at least one must be above 0", place="weights")

    def wanted(self) -> tuple[str, ...]:
        return self.names or (tuple(self.weights) if self.weights and len(self.weights) > 1 else ())

    def prepare(self, problem: Problem, context: Context) -> None:
        for key in ("weights", "ideal", "nadir"):
            check_names(getattr(self, key) or {}, problem, f"objectives.{key}")
        for name in problem.objectives:
            if self.weights and name not in self.weights:
                raise InputError(f'has no weight for "{name}"', place="objectives.weights")
        context.fact(SCALE, lambda: self._scale(problem, context))

    def _scale(self, problem: Problem, context: Context) -> dict[str, Any]:
        """Ideal and nadir as users see them. It is empty if there is no solution."""
        from spokewise_plugins.objectives._steps import Steps

        names, signs = list(problem.objectives), np.array([goal.sign for goal in problem.objectives.values()])
        ideal, nadir = dict(self.ideal or {}), dict(self.nadir or {})
        if len(ideal) < len(names) or len(nadir) < len(names):
            steps = Steps(self.limited(problem), context.exact())
            ends = steps.ends(context.clock.share(0.5))
            if ends[-1].outcome.status == "stopped":
                raise Stopped(ends[-1].outcome.reason)
            if not ends[-1].found:
                return {}
            if not all(end.proven for end in ends):
                context.doubts.append(UNPROVEN)
            context.memory[SCALE, context.label] = [end.outcome.x for end in ends]
            losses, sizes = np.array([end.losses for end in ends]), np.max([end.sizes for end in ends], 0)
            low, high = losses.min(0), losses.max(0)
            high = np.where(high - low <= 2 * problem.tolerance * sizes, low, high)
            ideal = dict(zip(names, (signs * low + 0.0).tolist(), strict=True)) | ideal
            nadir = dict(zip(names, (signs * high + 0.0).tolist(), strict=True)) | nadir
        for name, sign in zip(names, signs, strict=True):
            given = [key for key in ("nadir", "ideal") if name in (getattr(self, key) or {})]
            if given and sign * (nadir[name] - ideal[name]) < 0:
                cause = f"the nadir, {nadir[name]:.10g}, is better than the ideal, {ideal[name]:.10g}"
                raise InputError(cause, place=f"objectives.{given[0]}.{name}")
        return {"ideal": ideal, "nadir": nadir}

    def _weights(self, problem: Problem) -> Mapping[str, float]:
        return self.weights or dict.fromkeys(problem.objectives, 1 / len(problem.objectives))

    def _factors(self, problem: Problem, scale: Mapping[str, Any]) -> np.ndarray:
        """What each loss is multiplied by: 0 where ideal and nadir coincide."""
        if "ideal" not in scale:
            return np.zeros(len(problem.objectives))
        weights, goals = self._weights(problem), problem.objectives
        spans = {name: abs(scale["nadir"][name] - scale["ideal"][name]) for name in goals}
        return np.array([weights[name] / spans[name] if spans[name] else 0.0 for name in goals])

    def reported(self, problem: Problem, context: Context) -> Objective:
        scale, goals = context.fact(SCALE, lambda: self._scale(problem, context)), problem.objectives
        factors = self._factors(problem, scale)
        best = [goal.sign * scale["ideal"][name] if "ideal" in scale else 0.0 for name, goal in goals.items()]
        return Objective(Sum([goal.loss for goal in goals.values()], factors, -float(factors @ best)))

    def solve(self, problem: Problem, context: Context) -> Outcome:
        from spokewise_plugins.objectives._steps import Steps

        goal, scale = self.reported(problem, context), context.facts[SCALE]
        steps, factors = Steps(self.limited(problem), context), self._factors(problem, scale)
        if "ideal" not in scale:  # this may be another sample than the one that had no scale
            point = steps.lexicographic(range(len(factors)), steps.free, context.clock)
            return Outcome("stopped", reason="there is no ideal and nadir") if point.found else point.outcome
        if factors.any():
            start = context.memory.get((SCALE, context.label), ())
            point = steps.solve(goal, "weighted sum", (), context.clock, start)
            point = _without_slack(point, steps, factors)
        else:
            weights = self._weights(problem)
            order = sorted(range(len(factors)), key=lambda k: -weights[steps.names[k]])
            point = steps.lexicographic(order, steps.free, context.clock)
            bound = 0.0 if point.found and not context.doubts else -INF  # a range that is not proven empty may not be
            point = point.changed(bound=bound, tolerance=0.0)
            point = point.changed(value=0.0, history=()) if point.found else point
        if point.found and UNPROVEN in context.doubts and not context.label:
            point = self._rescaled(point, problem, context)
        fields = {**point.outcome.fields, **self.restate(problem, context)}
        return attrs.evolve(point.outcome, fields=fields, counts=dict(steps.counts))

    def restate(self, problem: Problem, context: Context) -> Mapping[str, Any]:
        scale = context.facts[SCALE]
        return {"weights": dict(self._weights(problem)), "ideal": scale["ideal"], "nadir": scale["nadir"]}

    def _rescaled(self, point: Point, problem: Problem, context: Context) -> Point:
        """If the solution beats an unproven ideal, it becomes one of the ends, and is measured on the new scale."""
        scale = context.facts[SCALE]
        ideal, nadir = dict(scale["ideal"]), dict(scale["nadir"])
        for (name, goal), loss in zip(problem.objectives.items(), point.losses.tolist(), strict=True):
            for ends, given, pick in ((ideal, self.ideal, min), (nadir, self.nadir, max)):
                if name not in (given or {}):
                    ends[name] = goal.sign * pick(loss, goal.sign * ends[name]) + 0.0
        if ideal == scale["ideal"]:
            return point
        scale = context.facts[SCALE] = {"ideal": ideal, "nadir": nadir}
        best = [goal.sign * ideal[name] for name, goal in problem.objectives.items()]
        return point.changed(value=float(self._factors(problem, scale) @ (point.losses - best)), bound=-INF, history=())

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        if "ideal" not in fields or "objectives" not in fields:
            return []
        keys = "objectives", "weights", "ideal", "nadir"
        rows = [[name, *(fields[key][name] for key in keys)] for name in fields["objectives"]]
        return [Table("Objectives", ["objective", "value", "weight", "ideal", "nadir"], rows)]


def _without_slack(point: Point, steps: Steps, factors: np.ndarray) -> Point:
    """Improve the objectives that do not count in the sum, so that the solution is not dominated."""
    if not point.found or factors.all():
        return point
    first, top, proven = point, np.where(factors > 0, point.losses, INF), point.proven
    for k in np.flatnonzero(factors == 0).tolist():
        stage = steps.minimise(k, top, steps.context.clock)
        point, proven = stage if stage.found else point, proven and stage.outcome.status == "optimal"
        top[k] = point.losses[k]
    value = first.outcome.value + float(factors @ (point.losses - first.losses))
    reason = "" if proven else first.outcome.reason or "a solution that ties may be better in what does not count"
    return point.valued(value, first.outcome, status="optimal" if proven else "feasible", reason=reason)
