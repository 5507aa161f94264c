"""Choosing among the designs of the replications, and pricing the choice on a sample of its own."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from spokewise import INF, Context, Outcome, Pricer, Problem, Refusal, Stopped, Study
from spokewise_plugins.uncertainty._information import loss_of
from spokewise_plugins.uncertainty._reference import CHUNK, REFERENCE, SELECTION, Samples, priced, undominated
from spokewise_plugins.uncertainty._replications import Replication
from spokewise_plugins.uncertainty._statistics import Spread

SECTIONS = 10
"""An objective that is no mean or CVaR gets its interval from this many sections of the reference sample."""


@attrs.frozen(eq=False)
class Estimate:
    """A design's outcome on the first `count` scenarios of a sample.

    Attributes:
        estimator: what gave the spread: "mean", "batches", "cvar" or "sections". It is None without a spread.
        failed: the scenarios, counted from 0, in which the design has no recourse. They are left out of the rest.
    """

    outcome: Outcome
    sample: str
    count: int
    spread: Spread = attrs.field(factory=Spread)
    estimator: str | None = None
    failed: Sequence[int] = ()

    @property
    def where(self) -> dict[str, Any]:
        """What it takes to draw the scenarios again."""
        return {"sample": self.sample, "scenarios": self.count, "without_recourse": list(self.failed)}


def whole_sample(samples: Samples, name: str, count: int, context: Context) -> Study:
    """The study on a sample. It is made once, so that plans found for its blocks can be reported."""
    study = samples.study
    return study.once(
        (name, count, context.seed), study.instance, lambda: samples.on(samples.draw(name, count, context))
    )


def exact_losses(problem: Problem, designs: Sequence[np.ndarray], context: Context) -> list[float] | None:
    """The loss of each design, unless that takes too long or none of them has a recourse in every outcome."""
    pricer, losses = Pricer(problem, context.solver, context.clock), []
    try:
        for x in designs:
            context.clock.check()
            losses.append(loss_of(pricer, x))
    except (Refusal, Stopped):
        return None
    return losses if min(losses) < INF else None


def select(
    samples: Samples, designs: Sequence[np.ndarray], count: int, front: bool, context: Context
) -> tuple[list[int], list[float]]:
    """The position of the best design, or of each one on the front, and every design's loss on the selection sample.

    If time runs out, the first design is taken, or all of them for a front.
    """
    context = context.within(SELECTION, facts=dict(context.facts), doubts=[])
    if designs[1:] and samples.averaged:
        if len(losses := samples.losses(SELECTION, count, designs, context)) >= min(count, samples.size):
            failures = np.isinf(losses).sum(0)
            means = np.where(np.isinf(losses), 0, losses).sum(0) / np.maximum(len(losses) - failures, 1)
            return [int(np.lexsort((means, failures))[0])], np.where(failures, INF, means).tolist()
    elif designs[1:]:
        with contextlib.suppress(Stopped):
            study = samples.on(samples.draw(SELECTION, count, context))
            problem = study.problem(context)
            found = [priced(study, problem, x, context) for x in designs]
            values = [outcome.value for outcome in found]
            kept = undominated(_points(found), problem, context) if study.objectives else []
            places = [k for k, x in enumerate(designs) if any(np.array_equal(x, point.x) for point in kept)]  # type: ignore[arg-type]
            return places if front and places else [min(places or range(len(values)), key=values.__getitem__)], values
    return list(range(len(designs) if front else 1)), []


def mean_estimate(samples: Samples, x: np.ndarray, losses: np.ndarray, sign: int) -> Estimate | None:
    """The estimate from a design's losses on the reference sample, if there are enough of them."""
    if len(finite := losses[losses < INF]) < 2:
        return None
    outcome = Outcome("estimated", x, float(finite.mean()), sign=sign)
    spread, estimator = mean_spread(samples, outcome.value, losses), "batches" if samples.batched else "mean"
    return Estimate(outcome, REFERENCE, len(losses), spread, estimator, np.flatnonzero(losses == INF).tolist())


def mean_spread(samples: Samples, value: float, losses: np.ndarray) -> Spread:
    """The spread of the mean of the finite losses on the reference sample."""
    return Spread.of_batches(value, losses, CHUNK) if samples.batched else Spread.of_mean(value, losses[losses < INF])


def joint_estimate(samples: Samples, designs: Sequence[np.ndarray], count: int, context: Context) -> Estimate | None:
    """The estimate of an objective that is no mean, if a design is feasible on the whole reference sample in time."""
    try:
        study = whole_sample(samples, REFERENCE, count, context)
        problem = study.problem(context)
        found = [priced(study, problem, x, context) for x in designs]
    except Stopped:
        return None
    if not (points := _points(found)):
        return None
    outcome = points[0]
    if fronts := [one for one in found if one.front]:
        axes = [axis["name"] for axis in fronts[0].fields.get("axes", ())]
        points = undominated(points, problem, context, *axes[:1])
        outcome = attrs.evolve(min(points, key=lambda point: point.value), front=tuple(points), fields=fronts[0].fields)
    assert outcome.x is not None
    x, goal = outcome.x, study.reported(problem, context)
    outcome = attrs.evolve(outcome, sign=goal.sign)
    cvar = goal is problem.objective and study.stack(study.names[0], context).handlers[0] in samples.tails
    try:
        spread = (cvar_spread if cvar else _section_spread)(samples, study, x, outcome.value, context)
    except Stopped:
        return Estimate(outcome, REFERENCE, count)
    return Estimate(outcome, REFERENCE, count, spread, "cvar" if cvar else "sections")


def cvar_spread(samples: Samples, study: Study, x: np.ndarray, value: float, context: Context) -> Spread:
    """The spread of a CVaR, from the design's loss in each scenario. The study's problem must have been made."""
    name, losses = study.names[0], []
    cvar = next(handler for handler in samples.tails if handler.objective in (None, name))
    for branch in study.records[cvar.name][name, samples.key, study.instance.case]:
        context.clock.check()
        losses.append(loss_of(Pricer(branch.problem, context.solver, context.clock), x))
    return Spread.of_cvar(value, np.array(losses), cvar.alpha, cvar.weight)


def _section_spread(samples: Samples, study: Study, x: np.ndarray, value: float, context: Context) -> Spread:
    """The spread of any objective, from its values on equal sections of the sample."""
    scenarios, values = study.instance.scenarios[samples.key], []
    count, sections = len(scenarios), min(SECTIONS, len(scenarios) // 2)
    for k in range(sections):
        inner = context.within(f"section {k + 1}", facts=dict(context.facts), doubts=[], saved={})
        part = samples.on(scenarios[count * k // sections : count * (k + 1) // sections])
        values.append(priced(part, part.problem(inner), x, inner).value)
    return Spread.of_mean(value, np.array(values))


def own_estimate(samples: Samples, replication: Replication, context: Context) -> Estimate:
    """The last resort: a design's value on the sample that chose it."""
    context.facts.update(replication.facts)
    plans = {}
    if replication.plans:
        blocks = whole_sample(samples, replication.name, samples.size, context).problem(context).blocks
        plans = {blocks[int(k)]: plan for k, plan in replication.plans.items()}
    outcome = Outcome("estimated", replication.designs[0], replication.value, plans=plans, sign=replication.sign)
    return Estimate(attrs.evolve(outcome, fields=replication.fields), replication.name, samples.size)


def _points(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return [point for outcome in outcomes for point in outcome.front or [outcome] if point.x is not None]
