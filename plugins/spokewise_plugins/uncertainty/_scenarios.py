"""What the handlers over a list of scenarios share: finding the scenarios, and describing the answer in each."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    InputError,
    Instance,
    Objective,
    Problem,
    Refusal,
    Scenario,
    Stack,
    Stopped,
    Table,
    UncertaintyHandler,
    option,
)
from spokewise.sampling import Bernoulli, Draws, RandomArray, random_arrays, with_sample

if TYPE_CHECKING:
    from spokewise import Answer

DEFAULT = "scenarios"
MOST_OUTCOMES = 4096
"""Random arrays with more joint outcomes than this are not listed."""


@attrs.frozen(eq=False)
class Branch:
    """One scenario of a handler, with the problem of the handlers within it.

    Attributes:
        best: the least loss in hindsight, where that is known.
    """

    probability: float
    instance: Instance
    problem: Problem
    best: float | None = None

    @property
    def label(self) -> str:
        """The scenario in words, after those that outer handlers have applied."""
        return label_of(self.instance)


def label_of(instance: Instance) -> str:
    """The scenarios that have been applied, each by its label or else by its list and its position from 1."""
    return ", ".join(instance.scenarios[key][k].label or f"{key} {k + 1}" for key, k in instance.case)


@attrs.frozen
class ScenarioHandler(UncertaintyHandler):
    """Turns an objective's values in the scenarios of one list into one number."""

    title: ClassVar[str]
    takes_random: ClassVar[bool] = False

    scenarios: str = option(DEFAULT, help="The name of the scenario list in the data.")

    def cases(self, inner: Stack, instance: Instance) -> list[tuple[float, Instance]]:
        """The scenarios of the list. Without the default list, every outcome of the random arrays."""
        if self.scenarios == DEFAULT and DEFAULT not in instance.scenarios and instance.random:
            return every_outcome(inner, instance, DEFAULT).cases(DEFAULT)
        if not instance.scenarios and self.scenarios == DEFAULT:
            cause = f"{self.name} needs a list of scenarios in the data, or a [random.<array>] table"
            if isinstance(inner.model, Draws) and inner.model.drawn(instance, lambda width: np.full((1, width), 0.5)):
                cause = (
                    f"the data has too many outcomes for {self.name}; sample them with the handler saa, listed first"
                )
            raise InputError(cause, place="uncertainty")
        if instance.random and not any(getattr(h, "takes_random", False) for h in (self, *inner.handlers)):
            unused = f"[random.{min(instance.random)}] plays no part in {inner.objective}"
            inner.context.emit(
                "note", text=f"{unused}: add the handler saa outside {self.name}, or expected inside it."
            )
        try:
            return instance.cases(self.scenarios)
        except InputError as error:
            error.place = f"uncertainty.{self.name}.scenarios"
            raise

    def branches(self, inner: Stack, instance: Instance, likely: bool = False) -> list[Branch]:
        """The problem in each scenario or, if `likely`, in each whose probability is above 0."""
        cases, branches = [case for case in self.cases(inner, instance) if case[0] > 0 or not likely], []
        try:
            for chance, case in cases:
                branches.append(Branch(chance, case, inner(case)))
        except Stopped as error:
            raise Stopped(f"{error}, with the model stated for {len(branches):,} of {len(cases):,} scenarios") from None
        return branches

    def joined(self, inner: Stack, instance: Instance, branches: Sequence[Branch], objective: Objective) -> Problem:
        """The problem with this objective under the rows of every branch. The branches are kept for `describe`."""
        inner.study.records.setdefault(self.name, {})[inner.objective, self.scenarios, instance.case] = branches
        return Problem.common([branch.problem for branch in branches]).aim(objective)

    @property
    def key(self) -> str:
        """The key in the result."""
        return self.name.replace("-", "_")

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        """For each objective, a row for each scenario."""
        rows: dict[str, list[dict[str, Any]]] = {}
        for (objective, *_), branches in answer.study.records.get(self.name, {}).items():
            for branch in branches:
                goal = branch.problem.objective
                loss = answer.value(goal.loss)
                row = {"scenario": branch.label, "probability": branch.probability, "value": goal.sign * loss + 0.0}
                if branch.best is not None:
                    row |= {"best": goal.sign * branch.best + 0.0, "regret": loss - branch.best}
                rows.setdefault(objective, []).append(row)
        return {self.key: rows} if rows else {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        tables = []
        for objective, rows in fields.get(self.key, {}).items():
            if self.objective in (None, objective) and len(rows) > 1:
                columns = [objective.replace("_", " ") if key == "value" else key for key in rows[0]]
                title = f"{self.title} {objective.replace('_', ' ')}, by scenario"
                if len(rows) > 12:
                    sides = {key: [row[key] for row in rows] for key in list(rows[0])[2:]}
                    ends = [[word, *map(pick, sides.values())] for word, pick in (("least", min), ("most", max))]
                    tables.append(Table(title, [f"of {len(rows)}", *columns[2:]], ends))
                else:
                    tables.append(Table(title, columns, [list(row.values()) for row in rows]))
        return tables


def mean_array(name: str, scenarios: Sequence[Scenario], instance: Instance) -> np.ndarray | None:
    """An array's mean over the scenarios, or None if one lacks it or holds what no mean should hide."""
    total, mean = sum(scenario.probability for scenario in scenarios), np.zeros(())
    for scenario in scenarios:
        values = scenario.arrays.get(name, instance.arrays.get(name))
        if values is None or not values.min(initial=0) >= 0:
            return None
        mean = mean + scenario.probability / total * values
    return mean


def every_outcome(inner: Stack, instance: Instance, key: str) -> Instance:
    """The instance with the joint outcomes of its random arrays as the list `key`. Refuses too many."""

    def make() -> Instance:
        randoms = random_arrays(inner.model, instance)
        ranges = {name: _ranges(name, random) for name, random in randoms.items()}
        count = math.prod(len(edges) - 1 for each in ranges.values() for edges in each)
        if count > MOST_OUTCOMES:
            cause = f"has more than {MOST_OUTCOMES:,} outcomes to list; sample them with the handler saa, listed first"
            raise Refusal(cause, place=f"random.{max(ranges, key=lambda name: sum(map(len, ranges[name])))}")
        listed: list[Scenario] = []
        for joint in itertools.product(*(_outcomes(randoms[name], each) for name, each in ranges.items())):
            arrays = dict(zip(randoms, (values for _, values in joint), strict=True))
            listed.append(Scenario(math.prod(chance for chance, _ in joint), arrays, f"outcome {len(listed) + 1}"))
        return with_sample(instance, listed, key)

    return inner.study.once(("outcomes", key, *instance.random), instance, make)


def _ranges(name: str, random: RandomArray) -> list[list[float]]:
    """For each draw, the edges of the ranges of (0, 1) within which the array stays the same."""
    if not isinstance(random.distribution, Bernoulli):
        cause = "is continuous, so its outcomes cannot be listed; sample them with the handler saa, listed first"
        raise Refusal(cause, place=f"random.{name}")
    edges, matters = [{0.0, 1.0} for _ in range(random.draws)], random.nominal != 0
    for draw, p in zip(random.source[matters].tolist(), random.parameters[1][matters].tolist(), strict=True):
        edges[draw].add(p)
    return [sorted(each) for each in edges]


def _outcomes(random: RandomArray, ranges: Sequence[Sequence[float]]) -> list[tuple[float, np.ndarray]]:
    ends = np.array(list(itertools.product(*(list(itertools.pairwise(edges)) for edges in ranges))))
    return list(zip((ends[..., 1] - ends[..., 0]).prod(1).tolist(), random.at(ends[..., 0]), strict=True))
