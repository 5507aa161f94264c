"""The worst expectation over the distributions near that of a list of scenarios: distributionally robust design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np

from spokewise import (
    INF,
    Builder,
    Context,
    Convex,
    CVaR,
    InputError,
    Instance,
    Linear,
    Maximum,
    Objective,
    Problem,
    Refusal,
    Rows,
    Stack,
    Sum,
    Term,
    form_rows,
    option,
    suggest,
    unit_of,
)
from spokewise.sampling import Locates
from spokewise_plugins.uncertainty._scenarios import Branch, ScenarioHandler

if TYPE_CHECKING:
    from spokewise import Answer

MOST_SCENARIOS = 300
"""A Wasserstein ball takes a row for each pair of scenarios."""


@attrs.frozen
class Ambiguity(ScenarioHandler):
    """Optimise the worst expectation over all probabilities within a radius of the listed ones."""

    name: ClassVar[str] = "ambiguity"
    title: ClassVar[str] = "Worst expected"

    radius: float = option(
        0.1, help="The probability that may move or, for wasserstein, that times how far.", minimum=0
    )
    distance: Literal["total-variation", "wasserstein"] = option(
        "total-variation", help="How to measure between two distributions."
    )
    norm: Literal[1, 2, "max"] = option(1, help="For wasserstein: how to measure between two scenarios' arrays.")
    arrays: tuple[str, ...] = option((), help="For wasserstein: the arrays to measure. Default: all that differ.")

    def __attrs_post_init__(self) -> None:
        if self.distance == "total-variation" and self.radius > 1:
            raise InputError(f"is a probability, and so must be at most 1, not {self.radius:g}", place="radius")

    def rewrite(self, inner: Stack, instance: Instance, context: Context) -> Problem:
        branches = self.branches(inner, instance, likely=not self.radius)
        worst = self._term(branches, inner.model)
        return self.joined(inner, instance, branches, Objective(worst, branches[0].problem.objective.sign))

    def _term(self, branches: Sequence[Branch], model: Any) -> Term:
        losses, chances = [b.problem.objective.loss for b in branches], [b.probability for b in branches]
        if not self.radius or not branches[1:]:
            return Sum(losses, chances)
        if self.distance == "wasserstein":
            return Wasserstein(losses, np.array(chances), self._distances(branches, model), self.radius)
        if self.radius == 1:
            return Maximum(losses)
        # The best `radius` of the probability moves to the worst scenario (Jiang and Guan).
        return Sum([Maximum(losses), CVaR(losses, chances, self.radius)], [self.radius, 1 - self.radius])

    def _distances(self, branches: Sequence[Branch], model: Any) -> np.ndarray:
        if len(branches) > MOST_SCENARIOS:
            cause = f"takes at most {MOST_SCENARIOS} scenarios, not {len(branches):,}; list the handler saa first"
            raise Refusal(cause, place="uncertainty.ambiguity.distance")
        cases, place = [branch.instance for branch in branches], "uncertainty.ambiguity.arrays"
        own = [model.location(case) if isinstance(model, Locates) else case.arrays for case in cases]
        for name in set(self.arrays) - set(own[0]):
            raise InputError(f'there is no array "{name}"; {suggest(name, own[0])}', place=place)
        columns = [np.zeros((len(cases), 1))]
        for name in self.arrays or sorted({name for arrays in own for name in arrays}):
            if all(arrays.get(name) is own[0].get(name) for arrays in own):
                continue
            try:
                values = np.array(np.broadcast_arrays(*(arrays[name] for arrays in own))).reshape(len(cases), -1)
            except (KeyError, ValueError):
                raise InputError(f'the scenarios do not all have "{name}" in one shape', place=place) from None
            columns.append(values[:, (values != values[0]).any(0)])
            if not np.isfinite(columns[-1]).all():
                raise InputError(f'"{name}" is infinite in some scenarios only, so measure other arrays', place=place)
        points = np.hstack(columns)
        return np.array([np.linalg.norm(points - one, INF if self.norm == "max" else self.norm, 1) for one in points])

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        """Each scenario's row also has its probability under the worst distribution."""
        fields = super().describe(answer)
        rows = {objective: iter(some) for objective, some in fields.get(self.key, {}).items()}
        for (objective, *_), branches in answer.study.records.get(self.name, {}).items():
            losses = np.array([answer.value(branch.problem.objective.loss) for branch in branches])
            worst = [branch.probability for branch in branches]
            if self.radius and branches[1:]:
                nodes = self._term(branches, answer.study.model).flat.convex
                worst = np.sum([weight * node.slopes(losses) for weight, node in nodes], 0).tolist()
            for chance, row in zip(worst, rows[objective], strict=False):
                row["worst probability"] = chance
        return fields


@attrs.frozen(eq=False, slots=False)
class Wasserstein(Convex):
    """The largest mean of the children once probability has moved between them, at a total distance within `radius`.

    By duality it is the least `λ · radius + Σ_i p_i · max_j (child_j - λ · distance_ij)` over λ >= 0 (Mohajerin
    Esfahani and Kuhn, "Data-driven distributionally robust optimization using the Wasserstein metric").

    >>> node = Wasserstein((), np.array([0.5, 0.5]), np.array([[0.0, 2.0], [2.0, 0.0]]), 0.5)
    >>> node.slopes(np.array([10.0, 20.0])).tolist()
    [0.25, 0.75]
    """

    children: tuple[Term, ...] = attrs.field(converter=tuple[Term, ...])
    probabilities: np.ndarray
    distances: np.ndarray
    radius: float

    def combine(self, values: np.ndarray) -> float:
        return float(self.slopes(values) @ values)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Narrow down two plans of moves, one too long and one short enough, until their mix is optimal."""
        chances, sources = self.probabilities, np.arange(len(values))

        def plan(gains: np.ndarray) -> tuple[np.ndarray, float]:
            targets = gains.argmax(1)
            return np.bincount(targets, chances, len(values)), float(chances @ self.distances[sources, targets])

        far, near = plan(values + 0 * self.distances), plan(np.where(self.distances == 0, values, -INF))
        if far[1] <= self.radius:
            return far[0]
        for _ in range(10_000):
            price = (far[0] - near[0]) @ values / (far[1] - near[1])
            new = plan(values - price * self.distances)
            gain = (new[0] - near[0]) @ values - price * (new[1] - near[1])
            if gain <= 0 or not near[1] < new[1] < far[1]:
                break
            far, near = (new, near) if new[1] > self.radius else (far, new)
        return near[0] + (self.radius - near[1]) / (far[1] - near[1]) * (far[0] - near[0])

    def epigraph(self, builder: Builder, forms: Sequence[Linear]) -> Linear:
        unit, reach = unit_of(forms), float(self.distances.max()) or 1.0
        likely, count = np.flatnonzero(self.probabilities > 0), len(forms)
        own, top, price = builder.columns(count, -INF), builder.columns(len(likely), -INF), builder.columns(1)
        gaps = [Linear.combine([(1, form), (-1, Linear.of([j], unit))]) for form, j in zip(forms, own, strict=True)]
        pairs = np.arange(len(likely) * count).reshape(-1, count)
        entries = (pairs, own, 1.0), (pairs, top[:, None], -1.0), (pairs, price, -self.distances[likely] / reach)
        builder.add(form_rows(gaps, upper=0).scaled(1 / unit), Rows.triplets(pairs.size, *entries, upper=0))
        chances = self.probabilities[likely] / self.probabilities.sum()
        return Linear.of(np.append(top, price), unit * np.append(chances, min(self.radius / reach, 1.0)))
