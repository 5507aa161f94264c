"""Today's hubs, and the hubs that open and close from one period to the next."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    Array,
    Instance,
    Linear,
    OnDesign,
    Rows,
    Table,
    option,
)
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network


@attrs.frozen
class Existing(HubFeature):
    """Opening and closing hubs costs money, and may be limited. It adds the objective "new_hubs"."""

    name: ClassVar[str] = "existing"
    stage: ClassVar[int] = 2
    arrays: ClassVar[Mapping[str, Array]] = {
        "open_cost": Array(1, "Paid when a hub opens that was not there before. It needs existing, or periods."),
        "close_cost": Array(1, "Paid when a hub closes. It needs existing, or periods."),
    }

    existing: tuple[str | int, ...] | None = option(None, help="Today's hubs.")
    max_new: int | None = option(None, help="The most hubs that open in a period, and were none before.", minimum=0)

    def today(self, instance: Instance) -> np.ndarray:
        """Marks today's hubs."""
        return np.bincount(instance.nodes(self.existing or (), "model.existing"), minlength=instance.n) > 0

    def apply(self, network: Network) -> None:
        hub, today, builder = network.hub, self.today(network.instance), network.builder
        openings, closings = [Linear.of(hub[0], ~today)], []
        if network.dated:
            opened, closed = (builder.variables(name, hub[1:].shape) for name in ("opened", "closed"))
            network.completions.append(transitions := Transitions(hub, opened, closed))
            builder.add(*transitions.rows)
            openings, closings = [*openings, *map(Linear.of, opened)], list(closed)
        network.terms["new_hubs"] = OnDesign(Linear.combine((1.0, form) for form in openings))
        for form in openings if self.max_new is not None else ():
            rows = Rows.triplets(1, (0, form.indices, 1), upper=float(self.max_new or 0))
            network.require(rows, name=f"max_new = {self.max_new}")
        if network.dated or self.existing is not None:
            network.note(Effect.DESIGN)
            shape = (network.periods,) * network.dated + (network.n,)
            opening, closing = (
                network.instance.array(name, shape, default=0.0).reshape(hub.shape) for name in self.arrays
            )
            first = np.where(today, -closing[0], opening[0])
            network.pay("fixed_cost", 0, Linear.of(hub[0], first, closing[0, today].sum()))
            for t, (new, gone) in enumerate(zip(openings[1:], closings, strict=True), 1):
                network.pay("fixed_cost", t, Linear.of([new.indices, gone], [opening[t], closing[t]]))

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        if self.existing is None and not periods[0].dated:
            return {}
        return self.changes(periods[0].answer.instance, [period.fields for period in periods])

    def changes(self, instance: Instance, periods: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """The result's key `changes`, from the keys of each period."""
        today = {"hubs": [instance.names[k] for k in np.flatnonzero(self.today(instance))]}
        return {"changes": [_changes(*pair) for pair in itertools.pairwise([today, *periods])]}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        labels = [period.get("label") for period in fields.get("periods") or ()] or ["from today"]
        rows = [
            [label, ", ".join(one["opened"]), ", ".join(one["closed"]), resized, len(one["reassigned"])]
            for label, one in zip(labels, fields.get("changes", ()), strict=False)
            for resized in [", ".join(f"{change['hub']} to {change['to']}" for change in one["resized"])]
        ]
        columns = ["period", "opened", "closed", "resized", "sites that change hub"][: 5 if labels[1:] else 3]
        return [Table("Changes", columns, [row[: len(columns)] for row in rows])] if rows else []


@attrs.frozen(eq=False)
class Transitions:
    """The columns of the hubs, and of their openings and closings after the first period."""

    hub: np.ndarray
    opened: np.ndarray
    closed: np.ndarray

    @cached_property
    def rows(self) -> list[Rows]:
        """A hub opens or closes just where it differs from the period before."""
        now, before = self.hub[1:], self.hub[:-1]
        return [
            Rows.of(np.stack([self.opened, self.closed, now, before], -1), [1, -1, -1, 1], lower=0, upper=0),
            Rows.of(np.stack([self.opened, now], -1), [1, -1], upper=0),
            Rows.of(np.stack([self.closed, now], -1), upper=1),
        ]

    def complete(self, x: np.ndarray) -> None:
        """Set the openings and closings that the hubs imply."""
        change = np.diff(x[self.hub], axis=0)
        x[self.opened], x[self.closed] = change > 0, change < 0


def _changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, list[Any]]:
    """What differs between two periods. A site's hub is the one that it uses most."""

    def moves(key: str, old: Mapping[str, str], new: Mapping[str, str]) -> list[dict[str, str]]:
        return [{key: name, "from": old[name], "to": now} for name, now in new.items() if old.get(name, now) != now]

    main = ({site: hubs[0] for site, hubs in one.get("allocation", {}).items() if hubs} for one in (before, after))
    return {
        "opened": [hub for hub in after["hubs"] if hub not in before["hubs"]],
        "closed": [hub for hub in before["hubs"] if hub not in after["hubs"]],
        "resized": moves("hub", before.get("size", {}), after.get("size", {})),
        "reassigned": moves("site", *main),
    }
