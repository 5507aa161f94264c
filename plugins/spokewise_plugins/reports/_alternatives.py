"""The flag `--alternatives`: each further set of sites is the optimum once a row rules out each earlier set."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from spokewise import Context, InputError, Outcome, Problem, Result, Rows, Stopped, Study, Table
from spokewise.running import recording, reopen
from spokewise_plugins.reports import _rivals as rivals

FLAG = "--alternatives"
MOST = 1000


def check(value: str, study: Study, context: Context) -> None:
    """Refuse a count that is not one, and a model that has no sets to list."""
    if not (value.isascii() and value.strip().isdigit() and len(value) < 10 and 1 <= int(value) <= MOST):
        raise InputError(f'must be a whole number from 1 to {MOST}, not "{value:.40}"', place=FLAG)
    rivals.site_family(study, FLAG)


def after(value: str, result: Result, context: Context) -> Result | None:
    """Add the key `alternatives` and its table."""
    if not result.found:
        return None
    if result.get("front"):
        advice = 'objectives.use = "lexicographic" or "weighted-sum" gives one'
        return rivals.noting(result, f"{FLAG} needs a single best design, and not a front: {advice}.")
    if recording.nominal_only(result):
        return rivals.noting(result, f"{FLAG} needs a design that is audited in every scenario: allow more time.")
    count, found, ending = int(value), [], ""
    inner = rivals.context_after(result, context, "alternatives", context.clock)
    whole = reopen(result, context.registry)[0]
    study, problem = recording.setting(whole, result, inner)
    family, columns = rivals.site_family(study, FLAG)
    best, sign = recording.design_in(result), study.reported(problem, inner).sign
    if whole.sampler:
        inner.start = (best,)
    else:
        own = rivals.described(recording.answer_in(result, study, problem, inner), columns, result["objective"])
        found.append({"objective": result["objective"], "status": result["status"], **own})
    for outcome in _further(study, problem, columns, [best] * len(found), count, inner):
        if outcome.x is None:
            ending = "There are no other sets." if outcome.status == "infeasible" else _cut_short(outcome)
            break
        objective = sign * outcome.value + 0.0
        fields = rivals.described(recording.answer_for(study, problem, outcome, inner), columns, objective)
        found.append({"objective": objective, "status": outcome.status, **fields})
    ranked = _ranked(found, sign, exact=not whole.sampler)
    sampled = "They are ranked on the scenarios behind the parts and routes, so the best may be another."
    note = " ".join(filter(None, [sampled * bool(whole.sampler), ending]))
    return result.adding(_table(ranked, "hubs" if "hubs" in result else family, note), alternatives=ranked)


def _further(
    study: Study, problem: Problem, columns: np.ndarray, known: list[np.ndarray], count: int, context: Context
) -> Iterator[Outcome]:
    """The best designs whose sites differ from those of `known` and of each other, until there are `count` in all."""
    columns = columns.ravel()
    while len(known) < count:
        chosen = np.array([x[columns] > 0.5 for x in known], bool).reshape(-1, len(columns))
        rows = Rows.stack(Rows.of(columns, np.where(on, -1.0, 1.0), lower=1.0 - on.sum()) for on in chosen)
        narrower = attrs.evolve(problem, design=problem.design.require(rows)) if known else problem
        clock = context.clock.share(2 / (count - len(known) + 1))
        outcome = Outcome("stopped", reason="interrupted" if clock.interrupted else "the time limit was reached")
        with contextlib.suppress(Stopped):
            clock.check()
            outcome = rivals.solve_rival(study, context.within(str(len(known) + 1), clock=clock, saved={}), narrower)
        yield outcome
        if outcome.x is None:
            return
        known.append(outcome.x)


def _cut_short(outcome: Outcome) -> str:
    return f"No further set was found{f': {outcome.reason}' * bool(outcome.reason)}."


def _ranked(found: list[dict[str, Any]], sign: int, exact: bool) -> list[dict[str, Any]]:
    """A place is proven only if every place before it is. The rest go by their objectives."""
    statuses = [one.pop("status") for one in found]
    sure = next((k for k, status in enumerate(statuses) if status != "optimal"), len(found)) if exact else 0
    ordered = found[:sure] + sorted(found[sure:], key=lambda one: sign * one["objective"])
    return [{"proven": k < sure, **one} for k, one in enumerate(ordered)]


def _table(ranked: list[dict[str, Any]], heading: str, note: str) -> Table:
    rows = []
    for k, one in enumerate(ranked, 1):
        change = one["objective"] - ranked[0]["objective"]
        share = rivals.percent(change, ranked[0]["objective"])
        rows.append([k, one["objective"], change, share, one["proven"], rivals.listed(one["sites"])])
    return Table("Alternatives", ["rank", "objective", "change", "change %", "proven", heading], rows, note)
