"""Regret: how much worse a design is in a scenario than the best design for that scenario alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import attrs

from spokewise import INF, AuditError, Context, InputError, Instance, Limit, Objective, Problem, Stack, Sum, option
from spokewise_plugins.uncertainty._hindsight import optima
from spokewise_plugins.uncertainty._scenarios import Branch
from spokewise_plugins.uncertainty.worst_case import WorstCase


@attrs.frozen
class Regret(WorstCase):
    """Minimise the largest regret over a list of scenarios, or keep every regret within a limit.

    Below, a hub in the north costs 4, or 30 one time in ten, and a hub in the south always costs 10.
    So the north may be regretted by 30 − 10, and the south by 10 − 4.

    >>> from spokewise import Recipe, solve
    >>> usual, rare = {"probability": 0.9, "flow": [[10, 0], [0, 4]]}, {"probability": 0.1, "flow": [[10, 0], [0, 30]]}
    >>> data = {"names": ["North", "South"], "distance": [[0, 0.5], [0.5, 0]], "scenarios": [usual, rare]}
    >>> handler = {"use": "regret"}
    >>> result = solve(Recipe(data, {"use": "hub-median", "hubs": 1}, uncertainty=handler), workers=1)
    >>> result.hubs, round(result.objective, 6)
    (['South'], 6.0)
    """

    name: ClassVar[str] = "regret"
    title: ClassVar[str] = "Regret in"

    relative: bool = option(False, help="Whether each regret is a share of that scenario's optimum.")
    p_robust: float | None = option(
        None, help="Optimise the expected value instead, with no relative regret above this.", minimum=0
    )

    def __attrs_post_init__(self) -> None:
        if self.p_robust is not None and not self.recourse:
            raise InputError("cannot be false together with p_robust", place="recourse")

    def rewrite(self, inner: Stack, instance: Instance, context: Context) -> Problem:
        branches = self.branches(inner, instance)
        bests, errors = _hindsight(branches, inner, context)
        branches = [attrs.evolve(branch, best=best) for branch, best in zip(branches, bests, strict=True)]
        first, losses = branches[0].problem, [branch.problem.objective.loss for branch in branches]
        if self.p_robust is not None:
            mean = Objective(Sum(losses, [branch.probability for branch in branches]), first.objective.sign)
            limits = [
                Limit(loss, best + self.p_robust * abs(best), f"limit on the regret in {branch.label}")
                for branch, loss, best in zip(branches, losses, bests, strict=True)
            ]
            return self.joined(inner, instance, branches, mean).aim(mean, limits)
        if self.relative and 0 in bests:
            cause = f"the optimum of {branches[bests.index(0)].label} is 0, so a regret cannot be a share of it"
            raise InputError(cause, place="uncertainty.regret.relative")
        units = [1 / abs(best) if self.relative else 1.0 for best in bests]
        regrets = [Sum([loss], [unit], -unit * best) for loss, unit, best in zip(losses, units, bests, strict=True)]
        largest = self.largest(regrets, inner, len(first.design))
        if not context.doubts:
            largest = largest.known(0.0, max(unit * error for unit, error in zip(units, errors, strict=True)))
        return self.joined(inner, instance, branches, Objective(largest))


def _hindsight(branches: Sequence[Branch], inner: Stack, context: Context) -> tuple[list[float], list[float]]:
    """Each branch's least loss and how far off it may be, kept as facts.

    A branch without a solution makes the whole infeasible, so any loss will do for it.
    """
    keys = [_key(branch.instance, inner) for branch in branches]
    missing = {key: branch.problem for key, branch in zip(keys, branches, strict=True) if key not in context.facts}
    if missing and context.replay:
        raise AuditError(f'the result lacks the fact "{next(iter(missing))}"')
    for key, best in zip(
        missing, optima(list(missing.values()), context, exactly=True) if missing else (), strict=True
    ):
        context.facts[key] = best.value
        if best.error:
            context.facts[f"error in the {key}"] = best.error
        if not best.proven:
            context.doubts.append(f"the {key} is not proven")
    bests = [context.facts[key] if context.facts[key] < INF else 1.0 for key in keys]
    return bests, [context.facts.get(f"error in the {key}", 0.0) for key in keys]


def _key(instance: Instance, inner: Stack) -> str:
    """Samples take turns under one list name, so the key holds their labels, and those of the lists still to come."""
    applied = []
    for key, k in instance.case:
        label = instance.scenarios[key][k].label
        alone = label and sum(scenario.label == label for scenario in instance.scenarios[key]) == 1
        applied.append(f'{key} "{label}"' if alone else f"{key} {k + 1}")
    ahead = {getattr(handler, "scenarios", None) for handler in inner.handlers} - {key for key, _ in instance.case}
    lists = [listed for key, listed in instance.scenarios.items() if key in ahead and listed[0].label]
    over = "".join(f' over "{listed[0].label}" to "{listed[-1].label}"' for listed in lists)
    within = "".join(f" under {handler.name}" for handler in inner.handlers)
    return f"best {inner.objective} in {', '.join(applied)}{within}{over}"
