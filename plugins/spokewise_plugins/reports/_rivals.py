"""What the baseline and the alternatives share: solving once more after the result, and naming what was chosen."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from spokewise import Answer, Clock, Context, Outcome, Problem, Refusal, Result, Study
from spokewise.files import unpack
from spokewise.running import recording
from spokewise_plugins.reports._legs import volumes_of

MOST_PAIRS = 300_000
"""Listing the routes of more pairs than this would overrun a time limit, so a rival's spokes then have no flows."""


def site_family(study: Study, flag: str) -> tuple[str, np.ndarray]:
    """The name and the columns of the leading variables, which must say yes or no to each node."""
    design = study.formulate(study.instance).design
    for name, columns in design.groups.items():
        by_node = columns.shape[-1:] == (study.instance.n,) and design.binary[columns].all()
        if by_node and np.array_equal(np.sort(columns, None), design.leading):
            return name, columns
    raise Refusal(f"{study.model.name} does not choose a set of sites", place=flag)


def context_after(result: Result, context: Context, label: str, clock: Clock) -> Context:
    """A context with the result's facts, which leaves the finished solve's steps and checkpoint alone."""

    def pass_on(event: str, fields: Mapping[str, Any]) -> None:
        for listener in context.listeners if event == "progress" else ():
            listener(event, fields)

    scratch: dict[str, Any] = {"memory": {}, "saved": {}, "doubts": [], "start": (), "listeners": (pass_on,)}
    return context.within(label, clock=clock, facts=unpack(result["facts"]), **scratch)


def solve_rival(study: Study, context: Context, problem: Problem | None = None) -> Outcome:
    """Solve with the recipe's decomposer or, if that declines the changed problem, with the best that fits."""
    try:
        return study.solve(context, problem)
    except Refusal:
        if not context.decomposer:
            raise
        return study.solve(attrs.evolve(context, decomposer={"solver": context.solver}), problem)


def described(answer: Answer, columns: np.ndarray, objective: float | None) -> dict[str, Any]:
    """Audit a rival, and return its keys. `sites` names its choice whichever the model is.

    Its routes are not saved, so `spokes` keeps what each site sends to each hub and receives from it.
    """
    recording.audit(answer, objective)
    fields = recording.description(answer)
    fields.pop("variables", None)
    sites = sites_in(answer.x, columns, answer.instance.names)
    quick = len(sites) * answer.instance.n**2 <= MOST_PAIRS
    volumes = volumes_of(answer, len(sites)) if "hubs" in fields and quick else None
    return {"sites": sites, **fields} | ({} if volumes is None else {"spokes": volumes})


def sites_in(x: np.ndarray, columns: np.ndarray, names: tuple[str, ...]) -> list[list[str]]:
    """The chosen nodes in each period."""
    return [[names[k] for k in np.flatnonzero(row > 0.5)] for row in x[columns].reshape(-1, len(names))]


def listed(periods: list[list[str]]) -> str:
    """Names as `--hubs` takes them. Periods that are all alike are written once."""
    alike = all(row == periods[0] for row in periods)
    return "; ".join(", ".join(row) or "none" for row in (periods[:1] if alike else periods))


def percent(change: float, base: float) -> float | None:
    """A change as a percentage of the size of its base."""
    return 100 * change / abs(base) if base else None


def noting(result: Result, text: str) -> Result:
    """The result with one more note."""
    return result.adding(notes=[*result.get("notes", ()), text])
