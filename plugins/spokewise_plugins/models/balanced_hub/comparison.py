"""The price of balance: what the design costs above the best one without the penalty."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import Clock, Table

if TYPE_CHECKING:
    from spokewise import Answer, Context, Model


def price_of_balance(answer: Answer, unbalanced: Model, context: Context) -> dict[str, Any]:
    """The key `balance`: the same study without the penalty. It gets a second, or a quarter of the time so far."""
    if answer.study.objectives:
        return {}
    context.clock.check()
    seconds = min(context.clock.left, max(1.0, context.clock.elapsed / 4))
    scratch = {"facts": {}, "doubts": [], "saved": {}, "memory": {}, "decomposer": {"solver": context.solver}}
    inner = context.within("without the penalty", clock=Clock.of(seconds, context.clock.elapsed), **scratch)
    study = attrs.evolve(answer.study, model=unbalanced)
    best = study.solve(inner, start=[answer.x])
    if best.x is None:
        return {}
    value = answer.value(answer.problem.objective.loss)
    opened = np.atleast_2d(best.x[answer.problem.design["hub"]]).max(0)
    hubs = [answer.instance.names[k] for k in np.flatnonzero(opened > 0.5)]
    free = {"objective": best.value, "hubs": hubs, "status": best.status}
    return {"balance": {"without_penalty": free, "price": value - best.value}}


def tables(fields: Mapping[str, Any]) -> list[Table]:
    """The two designs side by side. With periods, each lists the hubs of any period."""
    if not (balance := fields.get("balance")):
        return []
    free = balance["without_penalty"]
    hubs = dict.fromkeys(hub for period in fields.get("periods") or [fields] for hub in period["hubs"])
    rows = [["with the penalty", fields["objective"], ", ".join(hubs)]]
    rows.append(["without it", free["objective"], ", ".join(free["hubs"])])
    note = "" if free["status"] == "optimal" else "The design without the penalty is not proven optimal."
    return [Table("Price of balance", ["design", "objective", "hubs"], rows, note)]
