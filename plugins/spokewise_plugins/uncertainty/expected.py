"""The exact expectation: over a list of scenarios, and over the `[random.*]` arrays."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    Averages,
    Block,
    Case,
    Context,
    Design,
    Instance,
    Objective,
    OnDesign,
    Output,
    Pricer,
    Problem,
    Scenario,
    Solution,
    Stack,
    Sum,
    Switched,
    Table,
    Unstoppable,
    option,
)
from spokewise.sampling import Bernoulli, Pools, random_arrays
from spokewise_plugins.uncertainty._failures import Failures
from spokewise_plugins.uncertainty._information import information_tables, worth_of_information
from spokewise_plugins.uncertainty._scenarios import DEFAULT, Branch, ScenarioHandler, every_outcome, mean_array

if TYPE_CHECKING:
    from spokewise import Answer


@attrs.frozen
class Expected(ScenarioHandler):
    """Optimise the exact expected value, over listed scenarios and over random arrays such as failures.

    Below, a hub in the north costs 4, or 30 one time in ten, and a hub in the south always costs 10.

    >>> from spokewise import Recipe, solve
    >>> usual, rare = {"probability": 0.9, "flow": [[10, 0], [0, 4]]}, {"probability": 0.1, "flow": [[10, 0], [0, 30]]}
    >>> data = {"names": ["North", "South"], "distance": [[0, 0.5], [0.5, 0]], "scenarios": [usual, rare]}
    >>> handler = {"use": "expected"}
    >>> result = solve(Recipe(data, {"use": "hub-median", "hubs": 1}, uncertainty=handler), workers=1)
    >>> result.hubs, round(result.objective, 6)
    (['North'], 6.6)
    """

    name: ClassVar[str] = "expected"
    title: ClassVar[str] = "Expected"
    takes_random: ClassVar[bool] = True

    merge: bool | None = option(
        None, help="Whether to merge scenarios where that loses nothing. Default: in lists of more than 12."
    )
    vss: bool = option(False, help="Report what the design saves over the one for the mean data with no failures.")
    evpi: bool = option(False, help="Report what knowing the scenario in advance would save.")

    def rewrite(self, inner: Stack, instance: Instance, context: Context) -> Problem:
        if self.scenarios == DEFAULT and DEFAULT not in instance.scenarios and instance.random:
            return self.over_random(inner, instance)
        if isinstance(inner.model, Pools) and len(inner.study.handlers) == 1 and not (instance.random or instance.case):
            instance = inner.study.once("pooled", instance, lambda: self._pooled(inner.model, instance))
        cases = [(chance, case) for chance, case in self.cases(inner, instance) if chance > 0]
        if len(inner.study.handlers) == 1 and (len(cases) > 12 if self.merge is None else self.merge):
            cases = inner.study.once("merged", instance, lambda: self._merged(inner, instance)).cases(self.scenarios)
        branches = [Branch(chance, case, self.over_random(inner, case)) for chance, case in cases]
        return self.joined(inner, instance, branches, _mean(branches))

    def _pooled(self, model: Any, instance: Instance) -> Instance:
        """The instance with the model's one scenario for the whole list, unless the list is to stay as it is."""
        listed = instance.scenarios.get(self.scenarios)
        wanted = listed is None or (len(listed) > 12 if self.merge is None else self.merge)
        one = model.pooled(instance, self.scenarios) if wanted else None
        return instance.with_scenarios(self.scenarios, [one]) if one else instance

    def _merged(self, inner: Stack, instance: Instance) -> Instance:
        """The instance with one scenario for all that differ only in arrays that may be averaged."""
        listed = instance.scenarios[self.scenarios]
        changed = {name: values for scenario in listed for name, values in scenario.arrays.items()}
        linear = () if instance.random else _linear(inner, instance.replace(**changed))
        groups: dict[Any, list[int]] = {}
        for k, scenario in enumerate(listed):
            arrays = [(name, scenario.arrays.get(name, instance.arrays.get(name))) for name in changed]
            key = tuple(None if a is None else (a.shape, name in linear or a.tobytes()) for name, a in arrays)
            if scenario.probability > 0:
                groups.setdefault(key, []).append(k)
        merged = []
        for first, *others in groups.values():
            group, label = [listed[k] for k in (first, *others)], listed[first].label or f"{self.scenarios} {first + 1}"
            own = dict(group[0].arrays)
            for name in (name for name in changed if others and name in linear and (name in own or name in instance)):
                if (mean := mean_array(name, group, instance)) is None:
                    return instance
                own[name] = mean
            label += f" and {len(others)} more" * bool(others)
            merged.append(Scenario(sum(scenario.probability for scenario in group), own, label))
        return instance.with_scenarios(self.scenarios, merged)

    def over_random(self, inner: Stack, instance: Instance) -> Problem:
        """Take the mean of the arrays that allow it, wrap the blocks for failures, and list what is left."""
        if not instance.random or any(isinstance(handler, Expected) for handler in inner.handlers):
            return inner(instance)
        rest = inner.study.once(("means", inner.handlers), instance, lambda: _with_means(inner, instance))
        if not rest.random:
            return inner(rest)
        if not inner.handlers and (problem := _with_failures(inner, rest)):
            return problem
        key = DEFAULT if DEFAULT not in rest.scenarios else "outcomes"
        branches = [Branch(chance, case, inner(case)) for chance, case in every_outcome(inner, rest, key).cases(key)]
        return Problem.common([branch.problem for branch in branches]).aim(_mean(branches))

    def extras(self, answer: Answer, context: Context) -> Mapping[str, Any]:
        if not (self.vss or self.evpi):
            return {}
        return worth_of_information(self, answer.study, answer.x, not answer.study.objectives, context)

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        return [*super().summarise(fields), *(information_tables(fields) if self.vss or self.evpi else ())]


def _mean(branches: Sequence[Branch]) -> Objective:
    losses = [branch.problem.objective.loss for branch in branches]
    return Objective(Sum(losses, [branch.probability for branch in branches]), branches[0].problem.objective.sign)


def _linear(inner: Stack, instance: Instance) -> Collection[str]:
    return inner.model.linear_in(instance) if isinstance(inner.model, Averages) and not inner.handlers else ()


def _with_means(inner: Stack, instance: Instance) -> Instance:
    randoms = random_arrays(inner.model, instance)
    instance = instance.replace(**{name: random.nominal for name, random in randoms.items()})
    means = {name: random.mean for name, random in randoms.items() if name in _linear(inner, instance)}
    left = {name: table for name, table in instance.random.items() if name not in means}
    return attrs.evolve(instance.replace(**means), random=left)


def _with_failures(inner: Stack, instance: Instance) -> Problem | None:
    """The problem with its blocks wrapped, if the one random array only switches design variables off."""
    study, ((name, random), *others) = inner.study, random_arrays(inner.model, instance).items()
    if others or not isinstance(random.distribution, Bernoulli) or random.draws < random.nominal.size:
        return None
    p = np.where(random.nominal != 0, random.parameters[1], 0.0)
    problem = study.formulate(instance).only(inner.objective)
    worst = study.once(
        "worst", instance, lambda: inner.study.formulate_afresh(instance.replace(**{name: random.nominal * (p == 1)}))
    )
    flat, width = problem.objective.loss.flat, len(problem.design)
    forms = flat.design, worst.objectives[inner.objective].loss.flat.design
    intact, broken = (np.append(form.dense(width), form.constant) for form in forms)
    if flat.convex or problem.limits or not np.array_equal(intact, broken):
        return None
    blocks = study.formulate(instance).blocks
    found = [block.switches(name) if isinstance(block, Switched) else None for block in blocks]
    columns = found[0] if found else None
    if columns is None or not all(np.array_equal(columns, other) for other in found):  # type: ignore[arg-type]
        return None
    if len(np.unique(columns)) < p.size:
        return None
    chances = np.ones(width)
    chances[columns.ravel()] = p.ravel()
    wrapped = study.once(
        "failures",
        instance,
        lambda: {block: Failures(block, chances[: block.width], inner.context.clock) for block in blocks},
    )
    inner(instance)
    study.splits[instance.case] = _Outcomes(instance, study.formulate(instance), wrapped, name, random.nominal, columns)

    def expectation(objective: Objective) -> Objective:
        own = objective.loss.flat
        outputs = [(Output(wrapped[b], out), w) for b, weights in own.blocks.items() for out, w in weights.items()]
        terms, weights = zip((OnDesign(own.design), 1.0), *outputs, strict=True)
        return Objective(Sum(terms, weights), objective.sign)

    required = tuple(expectation(Objective(term)).loss for term in problem.required)
    design = Design.common([problem.design, worst.design])
    return attrs.evolve(problem, design=design, required=required).aim(expectation(problem.objective))


@attrs.frozen(eq=False)
class _Outcomes:
    """The outcomes that differ in the failures of the variables that a design uses, each as a case.

    The blocks see the array only through its products with the design, so one problem serves every outcome.
    """

    instance: Instance
    problem: Problem
    wrapped: Mapping[Block, Failures]
    name: str
    nominal: np.ndarray
    columns: np.ndarray

    def __call__(self, answer: Answer) -> Iterator[Case]:
        x, plans, pricer = answer.x, answer.solution.plans, Pricer(self.problem, answer.context.solver, Unstoppable())
        known = {block: one.audited(x, plans[one]) for block, one in self.wrapped.items() if one in plans}
        widest = max(self.wrapped.values(), key=lambda one: one.width)
        for chance, left in widest.outcomes(x, widest.deciding(x)):
            found = {block: outcomes[left.tobytes()] for block, outcomes in known.items()}
            own, outputs = {b: one.plan for b, one in found.items()}, {b: one.outputs for b, one in found.items()}
            solution = Solution(x, own, outputs) if len(own) == len(self.wrapped) else pricer.solution(left, own)
            works = ((left == x)[self.columns] & (widest.uptime[self.columns] > 0)).reshape(self.nominal.shape)
            instance = self.instance.replace(**{self.name: self.nominal * works})
            yield Case(chance, instance, self.problem, attrs.evolve(solution, x=x))
