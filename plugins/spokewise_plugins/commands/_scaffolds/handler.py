"""An uncertainty handler, and the risk measure that it uses."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from spokewise import (
    Builder,
    Context,
    Convex,
    Instance,
    Linear,
    Objective,
    Problem,
    Stack,
    Term,
    UncertaintyHandler,
    form_rows,
    option,
)


@attrs.frozen
class MyPlugin(UncertaintyHandler):
    """Optimise the mean over the scenarios, plus a share of how far they are worse than the mean on average."""

    name: ClassVar[str] = "my-plugin"

    weight: float = option(0.5, help="The weight of the upper semideviation.", minimum=0, maximum=1)

    def rewrite(self, inner: Stack, instance: Instance, context: Context) -> Problem:
        cases = instance.cases("scenarios")
        problems = [inner(case) for _, case in cases]
        losses = tuple(problem.objective.loss for problem in problems)
        risk = Semideviation(losses, np.array([chance for chance, _ in cases]), self.weight)
        return Problem.common(problems).aim(Objective(risk, problems[0].objective.sign))


@attrs.frozen(eq=False, slots=False)
class Semideviation(Convex):
    """E[L] + weight · E[max(L − E[L], 0)]. Up to the weight 1, it never falls when a loss rises."""

    children: tuple[Term, ...]
    chances: np.ndarray
    weight: float

    def combine(self, values: np.ndarray) -> float:
        return float(self.slopes(values) @ values)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        above = values > self.chances @ values
        return self.chances * (1 + self.weight * (above - self.chances @ above))

    def epigraph(self, builder: Builder, forms: Sequence[Linear]) -> Linear:
        mean, excess = Linear.combine(zip(self.chances, forms, strict=True)), builder.columns(len(forms))
        gaps = [Linear.combine([(1, f), (-1, mean), (-1, Linear.of(e))]) for f, e in zip(forms, excess, strict=True)]
        builder.add(form_rows(gaps, upper=0))
        return Linear.combine([(1, mean), (self.weight, Linear.of(excess, self.chances))])
