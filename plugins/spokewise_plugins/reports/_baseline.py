"""The flag `--baseline`: price given sites, such as today's hubs, on the same data as the result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from spokewise import Clock, Context, InputError, Outcome, Result, Stopped, Study, Table
from spokewise.files import plain
from spokewise.running import recording, reopen
from spokewise_plugins.hubs.network import HubModel, periods_in
from spokewise_plugins.reports import _rivals as rivals

FLAG = "--baseline"
TITLE = "Against the baseline"
SHARE, KEPT, LEAST = 0.2, 5.0, 1.0
"""Of a time limit this share is kept for the baseline, up to so many seconds. It always gets the least."""


def check(names: str, study: Study, context: Context) -> None:
    """Refuse names that are not those of nodes, and keep some of the time limit."""
    _fixed(study, names)
    context.memory[FLAG] = attrs.evolve(context.clock)
    context.clock.hold_back(min(SHARE * context.clock.left, KEPT))


def after(names: str, result: Result, context: Context) -> Result:
    """Add the key `baseline` and its table, in place of earlier ones."""
    study = _fixed(reopen(result, context.registry)[0], names)
    clock = Clock.of(max(context.memory.get(FLAG, context.clock).left, LEAST), context.clock.elapsed)
    inner, columns = rivals.context_after(result, context, "baseline", clock), rivals.site_family(study, FLAG)[1]
    try:
        outcome = rivals.solve_rival(study, inner)
    except Stopped as error:
        outcome = Outcome("stopped", reason=str(error))
    found: dict[str, Any] = recording.verdict(outcome) | {"reason": outcome.reason}
    if outcome.x is not None:
        shown, problem = recording.setting(study, plain(outcome.fields), inner)
        answer = recording.answer_for(shown, problem, outcome, inner)
        found |= rivals.described(answer, columns, None if study.sampler else found["objective"])
    elif outcome.status == "infeasible":
        found["reason"] = study.model.diagnose_given(study.instance, study.given)
    others = [table for table in result.get("summary", ()) if table["title"] != TITLE]
    own = rivals.sites_in(recording.design_in(result), columns, study.instance.names) if result.found else None
    if own is not None and outcome.x is not None:
        found["gain"] = outcome.sign * (found["objective"] - result["objective"])
    return Result({**result, "summary": others}, result.file).adding(_table(found, result, own), baseline=found)


def _fixed(study: Study, names: str) -> Study:
    """The study with these sites given. The recipe's rules on how many hubs and where are for the new design only."""
    (family, columns), instance, model = rivals.site_family(study, FLAG), study.instance, study.model
    periods, count = periods_in(names), columns.size // instance.n
    if len(periods) not in (1, count):
        raise InputError(f"has {len(periods)} periods, where the model has {count}", place=FLAG)
    if not any(periods):
        raise InputError("must name at least one site", place=FLAG)
    chosen = np.array([np.isin(np.arange(instance.n), instance.nodes(row, FLAG)) for row in periods])
    if not isinstance(model, HubModel):
        return attrs.evolve(study, given={family: chosen.reshape(columns.shape if periods[1:] else -1).tolist()})
    changes: dict[str, Any] = {"candidates": None, "open": (), "closed": ()}
    if "hubs" in attrs.fields_dict(type(model)):
        sizes = tuple(chosen.sum(1).tolist())
        changes["hubs"] = sizes if sizes[1:] else sizes[0]
    return attrs.evolve(study, model=attrs.evolve(model, **changes), given={"hubs": periods})


def _table(found: Mapping[str, Any], result: Result, own: list[list[str]] | None) -> Table:
    if found["objective"] is None:
        verdict = "has no solution" if found["status"] == "infeasible" else "could not be priced"
        return Table(TITLE, [], [], f"The baseline {verdict}: {found['reason'] or found['status']}.")
    pairs = {"objective": (found["objective"], result.get("objective"))}
    for key in ("objectives", "parts"):
        ours = result.get(key) or {}
        pairs |= {name: (value, ours.get(name)) for name, value in found.get(key, {}).items()}
    rows = []
    for name, (before, now) in pairs.items():
        change = None if now is None else now - before
        share = None if change is None else rivals.percent(change, before)
        rows += [[name.replace("_", " "), before, now, change, share]] * bool(before or now or name == "objective")
    notes = [f"Baseline: {rivals.listed(found['sites'])}."]
    if own is not None:
        old, new = ({name for row in sites for name in row} for sites in (found["sites"], own))
        for verb, these in (("adds", new - old), ("drops", old - new)):
            notes += [f"The design {verb} {', '.join(sorted(these))}."] * bool(these)
    notes += ["The design is one end of the front."] * bool(result.get("front"))
    notes += ["The baseline's sites may allow better than was found."] * (found["status"] == "feasible")
    return Table(TITLE, ["", "baseline", "design", "change", "change %"], rows, " ".join(notes))
