"""Hubs and links that fail."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    Array,
    AuditError,
    Instance,
    Refusal,
    Table,
    show,
)
from spokewise_plugins.hubs.blocks.loads import (
    NON_STOP,
    TRANSFER,
    UNSERVED,
    by_leg,
)
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network
from spokewise_plugins.hubs.traffic import network_fields


@attrs.frozen
class Failures(HubFeature):
    """Flow is routed around the hubs and links that do not work."""

    name: ClassVar[str] = "failures"
    arrays: ClassVar[Mapping[str, Array]] = {
        "available": Array(1, "1 where a hub works, and 0 where it has failed."),
        "link_available": Array(2, "1 where the link between two hubs works, and 0 where it has failed."),
    }

    def prepare(self, instance: Instance) -> Instance:
        """Where only scenarios say what fails, nothing does in the nominal case."""
        lacking = [name for name in self.varied(instance) if name not in instance]
        return instance.replace(**{name: np.ones((instance.n,) * self.arrays[name].node_axes) for name in lacking})

    def varied(self, instance: Instance) -> list[str]:
        """Those of the two arrays that scenarios replace, or that are random."""
        listed = {name for scenarios in instance.scenarios.values() for s in scenarios for name in s.arrays}
        return [name for name in self.arrays if name in listed or name in instance.random]

    def apply(self, network: Network) -> None:
        instance, n = network.instance, network.n
        if not any(name in instance for name in self.arrays):
            return
        hubs, links = _switch(instance, "available", (n,)), _switch(instance, "link_available", (n, n))
        failing = [name for name, works in zip(self.arrays, (hubs, links), strict=True) if not works.all()]
        for name in [*self.varied(instance), *failing] if network.single else ():
            what = "hub can fail or be closed in a scenario" if name == "available" else "link can fail"
            cause = f'single allocation cannot reroute flow, so no {what} ({name}); use allocation = "multiple"'
            raise Refusal(cause, place="model.allocation")
        if "available" in instance:
            network.note(Effect.FAILED_HUBS)
        network.available = hubs
        network.remove(TRANSFER, links == 0)

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        period, answer = periods[0], periods[0].answer
        wanted = "available" in answer.instance and "allocation" not in answer.problem.design.groups
        brief = answer.instance.hints.get("brief")
        return {"failures": _losing_each(period)} if wanted and not (period.dated or brief) else {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        if not (found := fields.get("failures")) or not found["nothing_failed"]:
            return []
        base, rows = found["nothing_failed"]["cost"], []
        for row in found["losing"]:
            takers = sorted(row["flow_to"], key=lambda hub: -row["flow_to"][hub])[:3]
            share = None if row["cost"] is None or not base else 100 * row["increase"] / base
            rows.append([row["hub"], row["cost"], share, row["unserved_flow"], ", ".join(takers)])
        note = f"With nothing failed the cost is {show(base)}."
        note += f" The chance that no hub works is {found['all_down']:.3g}." * (found["all_down"] > 0)
        note += " A dash means that the other hubs cannot carry the flow." * any(row[1] is None for row in rows)
        return [Table("Losing one hub", ["hub", "cost", "increase %", "unserved flow", "flow moves to"], rows, note)]


def _switch(instance: Instance, name: str, shape: tuple[int, ...]) -> np.ndarray:
    values = instance.array(name, shape, default=1.0)
    if len(bad := np.argwhere((values != 0) & (values != 1))):
        raise instance.error(name, f"must be 0 or 1, not {values[tuple(bad[0])]:g}", bad[0])
    return values


def _losing_each(period: Period) -> dict[str, Any]:
    """The cost with nothing failed, what losing each hub alone does, and the chance that no hub works."""
    answer, hubs, names, n = period.answer, period.hubs, period.names, len(period.names)

    def without(lost: list[int]) -> dict[str, Any] | None:
        arrays = {"available": np.where(np.isin(np.arange(n), lost), 0.0, 1.0)}
        arrays |= {"link_available": np.ones((n, n))} if "link_available" in answer.instance else {}
        try:
            case = answer.case(answer.instance.replace(**arrays), key=f"without {lost}")
        except AuditError:
            return None
        block, routes, share = period.routed(case)
        loads = block.loads(routes, share)
        network = network_fields(by_leg(loads)[:NON_STOP], names, hubs)
        return {"cost": case.value("cost"), "unserved_flow": loads[UNSERVED], **network}

    down = answer.mean(lambda case: float(not case.instance.array("available", (n,), default=1.0)[hubs].any()))
    if (whole := without([])) is None:
        return {"all_down": down, "nothing_failed": None, "losing": []}
    losing, before = [], whole["throughput"]
    for k in hubs.tolist():
        row: dict[str, Any] = {"hub": names[k], "cost": None, "increase": None, "unserved_flow": None, "flow_to": {}}
        if rest := without([k]):
            gains = {hub: flow - before[hub] for hub, flow in rest["throughput"].items()}
            row |= {"cost": rest["cost"], "increase": rest["cost"] - whole["cost"]}
            row["unserved_flow"] = rest["unserved_flow"]
            row["flow_to"] = {hub: gain for hub, gain in gains.items() if gain > 1e-9 * before[names[k]]}
        losing.append(row)
    return {"all_down": down, "nothing_failed": whole, "losing": losing}
