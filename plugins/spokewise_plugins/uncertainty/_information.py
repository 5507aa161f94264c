"""The value of the stochastic solution (VSS), and the expected value of perfect information (EVPI)."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import INF, Context, Instance, Pricer, Scenario, Stopped, Study, Table
from spokewise.sampling import Bernoulli, draw, interval, random_arrays, with_sample
from spokewise_plugins.uncertainty._hindsight import optima
from spokewise_plugins.uncertainty._scenarios import mean_array

if TYPE_CHECKING:
    from spokewise_plugins.uncertainty.expected import Expected

EVPI_SAMPLE = 100
"""Random arrays have too many outcomes to solve each, so the EVPI is estimated from this many."""


def loss_of(pricer: Pricer, x: np.ndarray) -> float:
    """The loss of a design, or inf if it is infeasible."""
    if pricer.problem.design.fault(x):
        return INF
    priced = pricer.price(x)
    if not priced.exact:
        pricer.clock.check()
    return priced.value


def mean_design(
    study: Study, objective: str, scenarios: Sequence[Scenario], context: Context
) -> tuple[np.ndarray | None, bool]:
    """The best design for the mean of the scenarios and the random arrays, and whether that is proven.

    An array of zeros and ones has no mean that a model could read, so it stays as it is in the data.
    """
    instance, means = study.instance, {}
    for name in sorted({name for scenario in scenarios for name in scenario.arrays}):
        switch = all(np.isin(s.arrays[name], (0, 1)).all() for s in scenarios if name in s.arrays)
        if not switch and (average := mean_array(name, scenarios, instance)) is not None:
            means[name] = average
    for name, random in random_arrays(study.model, instance.replace(**means)).items():
        switch = isinstance(random.distribution, Bernoulli) and bool(np.isin(random.nominal, (0, 1)).all())
        means[name] = random.nominal if switch else random.mean
    mean = attrs.evolve(study, instance=attrs.evolve(instance.replace(**means), random={}), given={})
    inner = context.exact().within("mean data", facts={}, doubts=[])
    outcome = inner.solve(mean.stack(objective, inner)(mean.instance))
    if outcome.status == "stopped":
        context.clock.check()
    return outcome.x, outcome.status in ("optimal", "infeasible") and not inner.doubts


def worth_of_information(
    handler: Expected, study: Study, x: np.ndarray, settled: bool, context: Context
) -> dict[str, Any]:
    """The keys `vss` and `evpi` for the handler's objective alone.

    They are for the design `x` if it is `settled`. If it was traded off against something else, they are for the best.
    """
    name = handler.objective or study.names[0]
    acting = [attrs.evolve(h, objective=name) for h in study.handlers if h.objective in (None, name)]
    if not isinstance(acting[0], type(handler)) or getattr(acting[0], "scenarios", None) != handler.scenarios:
        context.emit("note", text="VSS and EVPI are reported only where expected is the outermost handler.")
        return {}
    context = context.within("value of information", facts=dict(context.facts), doubts=[])
    alone, instance, key = Study(study.model, study.instance, tuple(acting)), study.instance, handler.scenarios
    problem, proven = alone.stack(name, context)(instance), True
    if not settled:
        free = study.model.restrict(instance, problem.design, study.given) if study.given else problem.design
        outcome = context.exact().solve(attrs.evolve(problem, design=free), [x])
        x, proven = x if outcome.x is None else outcome.x, outcome.status == "optimal"
    pricer, listed, fields = Pricer(problem, context.solver, context.clock), instance.scenarios.get(key, ()), {}
    value = loss_of(pricer, x)
    if handler.vss:
        plain, sure = mean_design(attrs.evolve(alone, handlers=alone.handlers[1:]), name, listed, context)
        other = INF if plain is None else loss_of(pricer, plain)
        fields["vss"] = _entry(name, problem.objective.sign, value, other, other - value, proven and sure)
    if handler.evpi:
        if sampled := bool(instance.random) or not listed:
            source = instance if listed else attrs.evolve(instance, scenarios={})
            drawn = draw(study.model, source, EVPI_SAMPLE, context.rng("evpi"), scenarios=key if listed else None)
            instance = with_sample(instance, drawn, key)
        with contextlib.suppress(Stopped):
            fields["evpi"] = evpi(alone, name, instance.cases(key), x, value, sampled, context)
            fields["evpi"]["proven"] &= proven
    return fields if settled else {key: entry | {"alone": True} for key, entry in fields.items()}


def evpi(
    study: Study,
    name: str,
    cases: Sequence[tuple[float, Instance]],
    x: np.ndarray,
    value: float,
    sampled: bool,
    context: Context,
) -> dict[str, Any]:
    """How much a design, whose expected loss is `value`, loses to the optimum of each case on average."""
    chances, instances = zip(*(case for case in cases if case[0] > 0), strict=True)
    problems = [study.stack(name, context)(instance) for instance in instances]
    bests = optima(problems, context)
    own = [loss_of(Pricer(problem, context.solver, context.clock), x) for problem in problems]
    regrets = np.array(own) - [best.value for best in bests]
    saving, proven = float(np.average(regrets, weights=chances)), all(best.proven for best in bests)
    entry = _entry(name, problems[0].objective.sign, value, value - saving, saving, proven and not context.doubts)
    return entry | ({"interval": interval(saving, regrets)[1]} if sampled else {})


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
    if alone := any(entry.get("alone") for entry in found.values()):
        notes.append("These compare plans for this objective alone. The chosen design trades it against others.")
    columns = ["", "the best for it alone" if alone else "this design", "the other", "difference", "95% interval"][
        : 4 + any(row[4] for row in rows)
    ]
    titles = {f"Value of information, in {entry['objective'].replace('_', ' ')}" for entry in found.values()}
    return [Table(min(titles), columns, [row[: len(columns)] for row in rows], " ".join(notes))] if rows else []


def _entry(name: str, sign: int, own: float, other: float, saving: float, proven: bool) -> dict[str, Any]:
    return {"objective": name, "value": saving, "own": sign * own, "other": sign * other, "proven": proven}
