"""What capacities and sizes share: the rows that hold each hub's load within what it has."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import (
    Rows,
    show,
)
from spokewise_plugins.hubs.blocks.loads import (
    COLLECTION,
    TRANSFER,
    Coupling,
    HubSizes,
    arc_loads,
)
from spokewise_plugins.hubs.blocks.timing import MARGIN
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network
from spokewise_plugins.hubs.steps import HubSteps, hub_loads


def limit_loads(network: Network, period: int, steps: HubSteps) -> None:
    """Hold each hub's load within its capacity, on the design where the allocation decides it and else by routing."""
    n, hub, flow = network.n, network.hub[period], network.flow[period]
    network.hub_steps.append(steps)
    if not (total := float(flow.sum())):
        return
    network.note(Effect.COUPLING_ROWS)
    columns = hub[:, None] if steps.columns is None else steps.columns
    capacity = np.minimum(steps.capacity, total)
    tight, site = np.flatnonzero((capacity < total).any(1)), np.arange(n)
    by_design = network.allocation is not None and not network.non_stop
    if network.allocation is not None and by_design:
        for amount in (flow.sum(1), flow.sum(0))[: 1 + steps.throughput]:
            allocation, row = network.allocation[period], np.arange(len(tight))[:, None]
            alone = np.where(np.eye(n, dtype=bool), 0, amount[:, None]) + amount
            network.forbid(allocation[(alone > capacity.max(1) * MARGIN) & (capacity.max(1) < total)])
            held = (row, allocation.T[tight], amount), (row, columns[tight], -capacity[tight])
            network.require(Rows.triplets(len(tight), *held, upper=0, relaxable=True).scaled(n / total))
    if len(tight) and (steps.throughput or not by_design):
        loads = [(site, arc_loads(COLLECTION, n), np.ones((n, n)))]
        loads += [(site, arc_loads(TRANSFER, n), 1 - np.eye(n))] * steps.throughput
        rows = Rows.triplets(n, *loads, upper=0), Rows.triplets(n, (site[:, None], columns, -capacity))
        fault = f"a hub {'handles' if steps.throughput else 'collects'} more than its capacity"
        counts = "throughput" if steps.throughput else "collected"
        coupling = Coupling.of(fault, *rows, usual=steps.price, counts=counts)
        network.couple(period, attrs.evolve(coupling, sizes=HubSizes(columns, capacity)))
    if not (network.optional or network.non_stop):
        network.require(_enough(hub, columns, capacity * network.available[:, None] / total, network.available))
        network.needs_hub = False


def _enough(hub: np.ndarray, columns: np.ndarray, share: np.ndarray, available: np.ndarray) -> Rows:
    """The working hubs must hold all the flow, and so be at least as many as the largest ones that do."""
    fewest = np.searchsorted(np.cumsum(np.sort(share.max(1))[::-1]), 1 - 1e-8) + 1
    return Rows.stack([Rows.of(columns.ravel(), share.ravel(), lower=1), Rows.of(hub, available, lower=fewest)])


def describe_loads(period: Period, capacity: np.ndarray, throughput: bool) -> None:
    """Add the keys `load`, which is measured as the capacity is, and `capacity`."""
    names, loads = period.names, hub_loads(period.loads, throughput)
    period.fields["load"] = {names[k]: loads[k] for k in period.hubs}
    period.fields.update({} if throughput else {"collected": period.fields["load"]})
    period.fields["capacity"] = {names[k]: capacity[k] for k in period.hubs}


def too_small(network: Network) -> str | None:
    """Why the hubs cannot hold the flow, if it is for a simple reason."""
    if network.optional or network.non_stop:
        return None
    labels = network.instance.labels("period", network.periods)
    for t in range(len(network.hub_steps)):
        if cause := _too_small_in(network, t):
            return cause + f" in period {labels[t]}" * network.dated
    return None


def _too_small_in(network: Network, t: int) -> str | None:
    names, steps, (must, may) = network.instance.names, network.hub_steps[t], (side > 0 for side in network.bounds)
    sent, most = network.flow[t].sum(1), steps.capacity.max(1)
    if network.single:
        for k in np.flatnonzero(must & (most < sent)):
            return f'"{names[k]}" must be a hub, but sends {show(sent[k])} and can hold only {show(most[k])}'
        may = may & (most >= sent)
        fits = (np.where(np.eye(network.n, dtype=bool), 0, sent[:, None]) + sent <= most) & may
        for i in np.flatnonzero(~fits.any(1)):
            return f'"{names[i]}" sends {show(sent[i])}, which fits in no hub beside that hub\'s own flow'
    number = int(may.sum() if network.counts is None else network.counts[t])
    held = most[must].sum() + np.sort(most[may & ~must])[::-1][: number - must.sum()].sum()
    if held < sent.sum():
        subject = "1 hub holds" if number == 1 else f"{number} hubs hold"
        return f"{subject} at most {show(float(held))}, but the flow is {show(float(sent.sum()))}"
    return None
