"""A delivery promise, for every route or for a share of the flow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from spokewise import (
    INF,
    Array,
    InputError,
    Instance,
    Rows,
    option,
    show,
)
from spokewise_plugins.hubs.blocks.loads import (
    LATE,
    UNSERVED,
    Coupling,
    Measure,
    load_count,
)
from spokewise_plugins.hubs.blocks.timing import MARGIN, Timing
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.specification import Network


@attrs.frozen
class Promise(HubFeature):
    """Routes keep a promised time. It adds the objective "late_flow", the flow that is late or unserved."""

    name: ClassVar[str] = "promise"
    stage: ClassVar[int] = 1
    arrays: ClassVar[Mapping[str, Array]] = {
        "promise": Array(2, "The longest that each pair's route may take.", on_request=True)
    }

    on_time: float | None = option(
        None, help="The least share of all flow that keeps its promise. Without it, every route.", minimum=0, maximum=1
    )

    def apply(self, network: Network) -> None:
        instance, n = network.instance, network.n
        if "promise" not in instance:
            raise InputError("needs a promise; add promise = TIME, or a file, under [data]", place="model.on_time")
        network.note(Effect.PROMISES)
        promise = instance.array("promise", (n, n), infinite=True)
        timing = network.timing or Timing(network.nominal_distance, np.zeros(n))
        strict = self.on_time in (None, 1)
        network.timing = attrs.evolve(timing, deadline=promise) if strict else attrs.evolve(timing, promise=promise)
        if "late_flow" in network.wanted:
            network.measure("late_flow", Measure(late=1.0, unserved=1.0))
        missed = [load_count(n) + load for load in [LATE] * (not strict) + [UNSERVED] * network.optional]
        for t, total in enumerate(network.flow.sum((1, 2)) if self.on_time and missed else ()):
            rows = Rows.of(missed, upper=total * (1 - (self.on_time or 0.0) / (1 + 1e-10)))
            network.couple(t, Coupling.of("too little of the flow is on time", rows))

    def limits_flow(self, instance: Instance) -> bool:
        return bool(self.on_time) and self.on_time != 1

    def diagnose(self, network: Network) -> str | None:
        names, may = network.instance.names, np.flatnonzero(network.bounds[1])
        for block in network.blocks():
            if block.deadline is not None and block.needy.any():
                fastest = block.leg_times[0].cheapest(may)
                i, j = np.unravel_index(np.where(block.needy, fastest - block.deadline, -INF).argmax(), fastest.shape)
                if block.deadline[i, j] * MARGIN < fastest[i, j] < 1e140 and np.ptp(np.minimum(block.deadline, 1e140)):
                    return (
                        f'"{names[i]}" to "{names[j]}" is promised in {show(float(block.deadline[i, j]))}, '
                        f"but takes at least {show(float(fastest[i, j]))} over any hubs"
                    )
        return None
