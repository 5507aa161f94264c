"""From points to a front, and an even sample of one."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from spokewise import INF, Context, Outcome, Problem, Stopped
from spokewise_plugins.objectives._steps import Point, Steps, why_stopped


def undominated(points: Sequence[Point], tolerance: float) -> list[Point]:
    """Each non-dominated point once. Of two that are equal, a proven one is kept."""
    points = sorted(points, key=lambda point: (not point.proven, -point.outcome.bound))
    losses, sizes = np.array([(point.losses, point.sizes) for point in points]).transpose(1, 0, 2)
    kept = np.zeros(len(points), bool)
    for k in range(len(points)):
        slack = tolerance * np.maximum(sizes, sizes[k])
        if not (kept & (losses <= losses[k] + slack).all(1)).any():
            kept &= ~(losses[k] <= losses + slack).all(1)
            kept[k] = True
    return list(itertools.compress(points, kept))


def sample(steps: Steps, main: int, count: int) -> tuple[list[Point], str]:
    """The lexicographic optima at `count` even levels of each other objective, and why any of them is missing."""
    context, others = steps.context, [k for k in range(len(steps.names)) if k != main]
    ends = steps.ends(context.clock.share(max(0.3, 2 / count)))
    if not ends[-1].found:
        return ends[-1:], ""
    points = [end if k == main else end.changed(bound=_bound_at(end, main)) for k, end in enumerate(ends)]
    losses = np.array([end.losses for end in ends])
    levels = [np.unique(np.linspace(losses[:, k].min(), losses[:, k].max(), count)) for k in others]
    levels = [row[1:-1] for row in levels] if len(others) == 1 else levels  # the outer two give the ends
    tops = [np.insert(cell, main, INF) for cell in itertools.product(*(row[::-1] for row in levels))]
    known = [steps.recall(f"sample within {top.tolist()}") for top in tops]
    points += filter(None, known)
    todo = [top for top, point in zip(tops, known, strict=True) if not point]
    start = tuple(point.outcome.x for point in points if point.outcome.x is not None)
    task = functools.partial(_sample_point, steps.problem, [main, *others], start)
    items = [(top, min(1.0, max(2, context.workers) / (len(todo) - k))) for k, top in enumerate(todo)]
    try:
        for top, (data, counts) in zip(todo, context.map(task, items), strict=False):
            points.append(steps.restore(data))
            steps.remember(f"sample within {top.tolist()}", points[-1])
            steps.counts.update(counts)
    except Stopped:
        pass
    doubts = [point.outcome.reason or "a solve ended without a proof" for point in points if not point.proven]
    doubts += [why_stopped(context.clock)] * (len(points) < len(ends) + len(tops))
    return [point for point in points if point.found], next(iter(doubts), "")


def _bound_at(end: Point, main: int) -> float:
    return float(end.losses[main]) if end.proven else -INF


def _sample_point(
    problem: Problem, order: list[int], start: tuple[np.ndarray, ...], item: tuple[np.ndarray, float], context: Context
) -> tuple[dict[str, Any], dict[str, int]]:
    top, share = item
    steps = Steps(problem, attrs.evolve(context, start=(*start, *context.start), saved={}))
    if context.clock.expired:
        return steps.flatten(Point(Outcome("stopped", reason=why_stopped(context.clock)))), {}
    return steps.flatten(steps.lexicographic(order, top, context.clock.share(share), 0.8)), dict(steps.counts)


def tiny(points: Sequence[Point], share: float) -> np.ndarray:
    """The objectives in which some point's value is above round-off, and yet below this share of its size."""
    shares = np.array([np.abs(point.losses) / np.maximum(point.sizes, 1e-300) for point in points])
    return np.flatnonzero(((shares > 1e-14) & (shares < share)).any(0))


def front_of(points: Sequence[Point], steps: Steps, main: int, doubt: str, tolerance: float) -> Outcome:
    """The outcome for these points. It holds the one that is best in the first objective, so its bound is global."""
    for k in tiny(points, 100 * tolerance):
        doubt = doubt or f"round-off hides differences in {steps.names[k]}"
    points, goals = undominated(points, tolerance), steps.goals
    spent = [k for k, goal in enumerate(goals) if not any(goal.loss.uses())]
    across = spent[-1] if spent and spent[-1] != main else 0
    points.sort(key=lambda point: (goals[across].sign * point.losses[across], *point.losses))
    front = []
    for point in points:
        value, bound = float(point.losses[0]), point.outcome.bound if main == 0 else _bound_at(point, 0)
        fields = {**point.outcome.fields, "proven": point.proven}
        kept = {"value": value, "bound": min(bound, value), "history": (), "counts": {}, "fields": fields}
        kept["tolerance"] = max(point.outcome.tolerance * (main == 0), 2 * tolerance * float(point.sizes[0]))
        front.append(attrs.evolve(point.outcome, **kept))  # type: ignore[arg-type]
    best, proven = min(front, key=lambda point: point.value), sum(point.proven for point in points)
    reason = f"the front is cut short: {doubt}; {proven} of its {len(front)} points are proven" if doubt else ""
    bound = min(best.value, steps.bounds[0]) if doubt else best.bound
    names = [steps.names[across], *(name for k, name in enumerate(steps.names) if k != across)]
    axes = [{"name": name, "sense": "min" if steps.problem.objectives[name].sign > 0 else "max"} for name in names]
    fields = {key: value for key, value in best.fields.items() if key != "proven"} | {"axes": axes}
    verdict = {"status": "feasible" if doubt else "optimal", "reason": reason, "bound": bound}
    return attrs.evolve(best, **verdict, fields=fields, counts=dict(steps.counts), front=tuple(front))  # type: ignore[arg-type]
