"""The value of the stochastic solution (VSS), and the expected value of perfect information (EVPI)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import INF, Context, Instance, Pricer, Problem, Scenario, Study, Table
from spokewise.distributions import Bernoulli, random_arrays
from spokewise.sampling import draw, interval, with_sample
from spokewise_plugins.uncertainty._hindsight import optima

if TYPE_CHECKING:
    from spokewise import Answer
    from spokewise_plugins.uncertainty.expected import Expected

EVPI_SAMPLE = 100
"""Random arrays have too many outcomes to solve each, so the EVPI is estimated from this many."""


def loss_of(problem: Problem, x: np.ndarray, context: Context) -> float:
    """The loss of a design, or inf if it is infeasible."""
    if problem.design.fault(x):
        return INF
    priced = Pricer(problem, context.solver, context.clock).price(x)
    if not priced.exact:
        context.clock.check()
    return priced.value


def mean_design(
    study: Study, objective: str, scenarios: Sequence[Scenario], context: Context
) -> tuple[np.ndarray | None, bool]:
    """The best design for the mean of the scenarios and the random arrays, and whether that is proven.

    An array of zeros and ones has no mean that a model could read, so it stays as it is in the data.
    """
    instance, means = study.instance, {}
    for name in sorted({name for scenario in scenarios for name in scenario.arrays}):
        values = [scenario.arrays.get(name, instance.arrays.get(name)) for scenario in scenarios]
        if all(v is not None for v in values) and not all(np.isin(v, (0, 1)).all() for v in values):  # type: ignore[arg-type]
            means[name] = sum(s.probability * v for s, v in zip(scenarios, values, strict=True))  # type: ignore[operator]
    for name, random in random_arrays(study.model, instance.replace(**means)).items():
        switch = isinstance(random.distribution, Bernoulli) and np.isin(random.nominal, (0, 1)).all()
        means[name] = random.nominal if switch else random.mean
    mean = attrs.evolve(study, instance=attrs.evolve(instance.replace(**means), random={}), given={})
    inner = context.within("mean data", facts={}, doubts=[])
    outcome = inner.solve(mean.stack(objective, inner)(mean.instance))
    if outcome.status == "stopped":
        context.clock.check()
    return outcome.x, outcome.status in ("optimal", "infeasible") and not inner.doubts


def worth_of_information(handler: Expected, answer: Answer, context: Context) -> dict[str, Any]:
    """The keys `vss` and `evpi` for the handler's objective alone, whatever else the study trades it off against."""
    study, name = answer.study, handler.objective or answer.study.names[0]
    acting = [attrs.evolve(h, objective=name) for h in study.handlers if h.objective in (None, name)]
    if acting[0] != attrs.evolve(handler, objective=name):
        context.emit("note", text="VSS and EVPI are reported only where expected is the outermost handler.")
        return {}
    alone, context = Study(study.model, study.instance, tuple(acting)), context.within("value of information")
    problem, x, proven = alone.stack(name, context)(study.instance), answer.x, True
    if study.objectives:
        free = study.model.restrict(study.instance, problem.design, study.given) if study.given else problem.design
        outcome = context.solve(attrs.evolve(problem, design=free), [x])
        x, proven = x if outcome.x is None else outcome.x, outcome.status == "optimal"
    sign, value, fields = problem.objective.sign, loss_of(problem, x, context), dict[str, Any]()
    listed, within = (
        study.instance.scenarios.get(handler.scenarios, ()),
        attrs.evolve(alone, handlers=alone.handlers[1:]),
    )
    if handler.vss:
        plain, sure = mean_design(within, name, listed, context)
        other = INF if plain is None else loss_of(problem, plain, context)
        fields["vss"] = _entry(name, sign, value, other, other - value, proven and sure)
    if handler.evpi:
        key, instance = handler.scenarios, study.instance
        if instance.random:
            sample = draw(study.model, instance, EVPI_SAMPLE, context.rng("evpi"), scenarios=key if listed else None)
            instance = with_sample(instance, sample, key)
        fields["evpi"] = evpi(within, name, instance.cases(key), x, value, bool(study.instance.random), context)
        fields["evpi"]["proven"] &= proven
    return fields


def evpi(
    within: Study,
    name: str,
    cases: Sequence[tuple[float, Instance]],
    x: np.ndarray,
    value: float,
    sampled: bool,
    context: Context,
) -> dict[str, Any]:
    """The mean over the cases of how much a design, whose expected loss is `value`, loses to each one's optimum."""
    context = attrs.evolve(context, facts=dict(context.facts), doubts=[])
    stack, cases = within.stack(name, context), [case for case in cases if case[0] > 0]
    problems = [stack(case) for _, case in cases]
    bests = optima(problems, context)
    losses = np.array(
        [loss_of(problem, x, context) - best.value for problem, best in zip(problems, bests, strict=True)]
    )
    saving = float(np.dot([chance for chance, _ in cases], losses))
    proven = all(best.proven for best in bests) and not context.doubts
    entry = _entry(name, problems[0].objective.sign, value, value - saving, saving, proven)
    return entry | ({"interval": interval(saving, losses)[1]} if sampled else {})


def sampled_vss(name: str, sign: int, own: np.ndarray, other: np.ndarray, proven: bool) -> dict[str, Any]:
    """The VSS from the losses of two designs in the same scenarios."""
    saving = float((other - own).mean())
    entry = _entry(name, sign, float(own.mean()), float(other.mean()), saving, proven)
    return entry | {"interval": interval(saving, other - own)[1]}


def information_tables(fields: Mapping[str, Any]) -> list[Table]:
    """The summary of the keys `vss` and `evpi`."""
    words = {"vss": "VSS: against planning for the mean", "evpi": "EVPI: against knowing the scenario"}
    found = {key: fields[key] for key in words if key in fields}
    rows = [[words[k], e["own"], e["other"], e["value"], e.get("interval")] for k, e in found.items()]
    notes = ["The design for the mean data fails in some scenario."] * (found.get("vss", {}).get("value", 0) is None)
    notes += ["Not every solve behind these was proven."] * (not all(entry["proven"] for entry in found.values()))
    columns = ["", "this design", "the other", "difference", "95% interval"][: 4 + any(row[4] for row in rows)]
    table = Table("Value of information", columns, [row[: len(columns)] for row in rows], " ".join(notes))
    return [table] if rows else []


def _entry(name: str, sign: int, own: float, other: float, saving: float, proven: bool) -> dict[str, Any]:
    return {"objective": name, "value": saving, "own": sign * own, "other": sign * other, "proven": proven}
