"""The least loss of each scenario on its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from spokewise import INF, Context, Outcome, Problem, Refusal, Stopped
from spokewise_plugins.uncertainty._tasks import each

TIGHTER = 1e-3
"""A regret is small beside the optimum that it is measured from, so that is solved to this share of the gap.

With a gap of a millionth or less, `exactly` asks for none, as the regret may be a trillionth of it.
"""


@attrs.frozen(eq=False)
class Best:
    """The least loss found for a problem: inf if it has no solution, or none was found in time.

    Attributes:
        error: how far below `value` the least loss may be, if that is proven.
    """

    value: float
    proven: bool
    x: np.ndarray | None = None
    error: float = 0.0


def optima(problems: Sequence[Problem], context: Context, exactly: bool = False) -> list[Best]:
    """Solve the problems in half of the time that is left. Raises Stopped if one is left without any solution."""
    context = context.exact()
    found, half = [Best(INF, False)] * len(problems), context.clock.share(0.5)
    # Each gets its share first, then the open ones get what the others left, and last those without a solution.
    for clock, enough in ((half, False), (half, False), (context.clock.share(0.9), True)):
        todo = [k for k, best in enumerate(found) if not (best.proven or (enough and best.value < INF))]
        if todo and not clock.expired:
            items = [(problems[k], found[k], 1 / (len(todo) - done), exactly) for done, k in enumerate(todo)]
            for k, best in zip(todo, each(_solve, items, context.within("hindsight", clock=clock)), strict=True):
                found[k] = best
        if context.clock.deadline == INF:
            break
    if any(best.value == INF and not best.proven for best in found):
        context.clock.check()
        raise Stopped("no solution was found for one of the scenarios on its own")
    return found


def _solve(item: tuple[Problem, Best, float, bool], context: Context) -> Best:
    (problem, before, share, exactly), table = item, context.decomposer
    if context.clock.expired:
        return before
    gap = table.get("gap", 1e-6) if isinstance(table, Mapping) else table.gap
    finer = TIGHTER * gap * (gap > 1e-6 or not exactly)
    tight = {**table, "gap": finer} if isinstance(table, Mapping) else attrs.evolve(table, gap=finer)
    inner = attrs.evolve(context, decomposer=tight, clock=context.clock.share(share))
    outcome = inner.solve(problem, [] if before.x is None else [before.x])
    if outcome.status == "unbounded":
        raise Refusal("one of the scenarios on its own has no finite optimum", place="uncertainty")
    if outcome.value > before.value:
        return before
    proven = _proven(outcome, gap)
    return Best(
        outcome.value, proven, outcome.x, outcome.value - outcome.bound if proven and outcome.x is not None else 0
    )


def _proven(outcome: Outcome, gap: float) -> bool:
    close = outcome.x is not None and outcome.value - outcome.bound <= gap * abs(outcome.value)
    return outcome.status in ("optimal", "infeasible") or close
