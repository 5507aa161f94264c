"""Why a hub median has no solution, in a planner's terms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spokewise import Instance, show

if TYPE_CHECKING:
    from spokewise_plugins.models.hub_median import HubMedian


def why_infeasible(model: HubMedian, instance: Instance) -> str | None:
    """The first simple cause that holds, in the data as read or in a listed scenario."""
    (must, may), count = model.hub_bounds(instance), model.count(instance)
    if not may.any():
        return "no node may be a hub"
    if count and count > may.sum():
        return f"{count} hubs are asked for, but only {may.sum():.0f} nodes may be one"
    if count and count < must.sum():
        return f"{must.sum():.0f} nodes must be hubs, but only {count} may open"
    cases = [
        (f" in scenario {k + 1}", case) for key in instance.scenarios for k, (_, case) in enumerate(instance.cases(key))
    ]
    for where, case in [("", instance), *cases]:
        if "capacity" in case and (cause := _too_small(model, case, must > 0, may > 0, count)):
            return cause + where
    if "available" in instance and model.unserved_cost is None:
        return "every design may be left without a working hub; set unserved_cost to put a price on that"
    if "capacity" in instance and model.allocation == "single":
        return "the hubs have room for the total flow, but the nodes cannot be packed into them with one hub each"
    return None


def _too_small(
    model: HubMedian, instance: Instance, must: np.ndarray, may: np.ndarray, count: int | None
) -> str | None:
    n = instance.n
    sent, room = instance.array("flow", (n, n)).sum(1), instance.array("capacity", (n,), infinite=True)
    if model.allocation == "single":
        for k in np.flatnonzero(must & (room < sent)):
            return f'"{instance.names[k]}" must be a hub, but sends {show(sent[k])} and can hold only {show(room[k])}'
        may = may & (room >= sent)
        fits = (np.where(np.eye(n, dtype=bool), 0, sent[:, None]) + sent <= room) & may
        for i in np.flatnonzero(~fits.any(1)):
            return f'"{instance.names[i]}" sends {show(sent[i])}, which fits in no hub beside that hub\'s own flow'
    number = count or int(may.sum())
    most = room[must].sum() + np.sort(room[may & ~must])[::-1][: number - must.sum()].sum()
    if most < sent.sum():
        subject = "1 hub holds" if number == 1 else f"{number} hubs hold"
        return f"{subject} at most {show(float(most))}, but the flow is {show(float(sent.sum()))}"
    return None
