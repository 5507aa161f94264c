"""The samples of an SAA study, the study on one of them, and the price of a design there."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from spokewise import (
    INF,
    Context,
    InputError,
    Instance,
    Outcome,
    Pricer,
    Problem,
    Refusal,
    Scenario,
    Stopped,
    Study,
    suggest,
)
from spokewise.sampling import draw, with_sample
from spokewise_plugins.uncertainty._information import loss_of
from spokewise_plugins.uncertainty._scenarios import DEFAULT
from spokewise_plugins.uncertainty._tasks import each
from spokewise_plugins.uncertainty.cvar import ConditionalValueAtRisk
from spokewise_plugins.uncertainty.expected import Expected

REFERENCE, SELECTION = "reference", "selection"
CHUNK = 100
"""These two samples are drawn and priced this many scenarios at a time, so they need not fit in memory."""

LARGEST = 4e9
"""The most bytes in the arrays of a sample that is held whole."""


@attrs.frozen(eq=False, slots=False)
class Samples:
    """Draws the samples for a study. Each has a name, and depends on nothing but that and the seed.

    Attributes:
        source: the instance that is drawn from, without what is left to the inner handlers.
        listed: the scenario list that is drawn from, if one was named.
        key: the list as which the handlers see a sample.
        size: the number of scenarios in a replication.
        batched: whether each chunk of the reference sample is a Latin hypercube too.
    """

    study: Study
    source: Instance
    listed: str | None
    key: str
    generated: bool
    size: int
    latin: bool
    batched: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Samples, attrs.astuple(self, recurse=False)

    @classmethod
    def of(cls, study: Study, listed: str | None, arrays: Collection[str] | None, size: int, latin: bool) -> Samples:
        """Decide what is drawn. With random arrays, a list that an inner handler picks stays that handler's own."""
        instance, key = study.instance, listed or DEFAULT
        for name in set(arrays or ()) - set(instance.random):
            cause = f"there is no [random.{name}]; {suggest(name, instance.random)}"
            raise InputError(cause, place="uncertainty.saa.arrays")
        source = attrs.evolve(
            instance, random={k: v for k, v in instance.random.items() if arrays is None or k in arrays}
        )
        generated = not listed and study.model.sample(instance, 1, np.random.default_rng(0)) is not None
        picked = any(getattr(handler, "scenarios", None) == key for handler in study.handlers)
        if source.random and picked and key in instance.scenarios and not (listed or generated):
            key, source = "sample", attrs.evolve(source, scenarios={})
        return cls(study, source, listed, key, generated, size, latin)

    def draw(self, name: str, count: int, context: Context) -> list[Scenario]:
        """The first `count` scenarios of a sample."""
        probe = draw(self.study.model, self.source, 1, context.rng("saa"), scenarios=self.listed)[0]
        if (size := count * (1000 + sum(values.nbytes for values in probe.arrays.values()))) > LARGEST:
            cause = f"{count:,} scenarios at once would take {size / 1e9:,.0f} GB; use fewer"
            raise Refusal(cause, place=f"uncertainty.saa.{name if name in (REFERENCE, SELECTION) else 'samples'}")
        chunks = (self.chunk(name, number, context) for number in itertools.count())
        return list(itertools.islice(itertools.chain.from_iterable(chunks), count))

    def chunk(self, name: str, number: int, context: Context) -> list[Scenario]:
        """A piece of a sample, which is independent of the others."""
        count, rng = CHUNK if name in (REFERENCE, SELECTION) else self.size, context.rng("saa", name, number)
        latin = self.batched if name == REFERENCE else self.latin
        drawn = draw(self.study.model, self.source, count, rng, scenarios=self.listed, latin=latin)
        return [attrs.evolve(one, label=f"{name}, draw {number * count + k + 1}") for k, one in enumerate(drawn)]

    @cached_property
    def handlers(self) -> tuple[Any, ...]:
        """The inner handlers, after `expected` for each objective that none of them takes over the sample."""
        study = self.study
        inner = [
            attrs.evolve(h, merge=True) if isinstance(h, Expected) and h.merge is None else h for h in study.handlers
        ]
        taken = {handler.objective for handler in inner if getattr(handler, "scenarios", None) == self.key}
        left = [] if None in taken else [name for name in study.names if name not in taken]
        names: Sequence[str | None] = [None] if len(left) == len(study.names) else left
        return (*(Expected(objective=name, scenarios=self.key, merge=True) for name in names), *inner)

    @cached_property
    def averaged(self) -> bool:
        """Whether the objective is a mean over the sample, so that each scenario can be priced on its own."""
        acting = [handler for handler in self.handlers if handler.objective in (None, self.study.names[0])]
        return not self.study.objectives and isinstance(acting[0], Expected) and acting[0].scenarios == self.key

    @cached_property
    def tails(self) -> list[ConditionalValueAtRisk]:
        """The handlers that take a CVaR over the sample."""
        return [h for h in self.handlers if isinstance(h, ConditionalValueAtRisk) and h.scenarios == self.key]

    def on(self, scenarios: Sequence[Scenario]) -> Study:
        """The study on these scenarios, all equally likely."""
        even = [attrs.evolve(scenario, probability=1 / len(scenarios)) for scenario in scenarios]
        keep = set(self.study.instance.random) - set(self.source.random)
        instance = with_sample(self.study.instance, even, self.key, keep)
        return attrs.evolve(self.study, instance=instance, handlers=self.handlers)

    def exact(self, most: int, context: Context) -> tuple[Study, Problem] | None:
        """The study that the samples estimate and its problem, if `expected` can state it in `most` scenarios."""
        study, key = self.study, self.listed or DEFAULT
        if (
            self.generated
            or not self.averaged
            or self.handlers[1:]
            or len(study.instance.scenarios.get(key, ())) > most
        ):
            return None
        whole = attrs.evolve(study, handlers=(Expected(scenarios=key),))
        try:
            return whole, whole.problem(context)
        except Refusal:
            return None

    def losses(self, name: str, count: int, designs: Sequence[np.ndarray], context: Context) -> np.ndarray:
        """The loss of each design (columns) in each scenario of a sample, for as many as there is time.

        It is inf where a design has no recourse. What was solved on the way is added to the context's facts.
        """
        step, rows = CHUNK if name in (REFERENCE, SELECTION) else self.size, list[list[float]]()
        items = [(self, name, k // step, min(step, count - k), designs) for k in range(0, count, step)]
        for item, (found, facts, doubts) in zip(items, each(_price, items, context, lead=False), strict=True):
            rows += found
            context.facts.update(facts)
            context.doubts.extend(doubt for doubt in list(doubts) if doubt not in context.doubts)
            if len(found) < item[3]:
                break
        return np.array(rows).reshape(len(rows), len(designs))


def _price(
    item: tuple[Samples, str, int, int, Sequence[np.ndarray]], context: Context
) -> tuple[list[list[float]], dict[str, Any], list[str]]:
    (samples, name, number, count, designs), rows, known = item, [], {}
    with contextlib.suppress(Stopped):
        context.clock.check()
        scenarios = samples.chunk(name, number, context)[:count]
        study = samples.on(scenarios)
        stack = study.stack(study.names[0], context)
        mean, inner = stack.handlers[0], attrs.evolve(stack, handlers=stack.handlers[1:])
        assert isinstance(mean, Expected)
        for scenario, (_, case) in zip(scenarios, study.instance.cases(samples.key), strict=True):
            key = scenario if inner.handlers else tuple((n, a.tobytes()) for n, a in scenario.arrays.items())
            if key not in known:
                problem = mean.over_random(inner, case)
                pricer = Pricer(problem, context.solver, context.clock)
                known[key] = [loss_of(pricer, x) for x in designs]
            rows.append(known[key])
    return rows, context.facts, context.doubts


def priced(study: Study, problem: Problem, x: np.ndarray, context: Context) -> Outcome:
    """What the study gives with its design fixed: a loss or, under a method that lists one, the design's own front."""
    if problem.design.fault(x):
        return Outcome("infeasible")
    if study.objectives:
        outcome = study.solve(context, attrs.evolve(problem, design=problem.design.fix(np.arange(len(x)), x)), [x])
        if outcome.x is None:
            context.clock.check()
        return outcome
    value = loss_of(Pricer(problem, context.solver, context.clock), x)
    return Outcome("optimal", x, value, sign=problem.objective.sign) if value < INF else Outcome("infeasible")


def undominated(points: Sequence[Outcome], problem: Problem, context: Context, along: str = "") -> list[Outcome]:
    """The points that no other beats in every objective, each once, by rising value of the objective `along`."""
    pricer, kept = Pricer(problem, context.solver), list[int]()
    solutions = [pricer.solution(point.x, point.plans) for point in points if point.x is not None]
    values = np.array([[one.value(goal.loss) for goal in problem.objectives.values()] for one in solutions])
    for k in sorted(range(len(values)), key=lambda k: values[k].tolist()):
        if not (values[kept] <= values[k] + 1e-9 * np.abs(values[k])).all(1).any():
            kept.append(k)
    if goal := problem.objectives.get(along):
        kept.sort(key=lambda k: goal.sign * solutions[k].value(goal.loss))
    return [attrs.evolve(points[k], plans=solutions[k].plans, front=None) for k in kept]
