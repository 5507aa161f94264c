"""Rules on how many hubs a group of sites may have."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from spokewise import (
    INF,
    InputError,
    Rows,
    option,
)
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.specification import Network


@attrs.frozen
class Rule:
    """One group of sites."""

    sites: tuple[str | int, ...] = option(help="The sites.")
    min: int = option(0, help="The fewest hubs among them.", minimum=0)
    max: int | None = option(None, help="The most hubs among them.", minimum=0)


@attrs.frozen
class Rules(HubFeature):
    """Each of some groups of sites has at least, or at most, so many hubs in every period."""

    name: ClassVar[str] = "rules"
    stage: ClassVar[int] = 1

    rules: tuple[Rule, ...] = option((), help="How many hubs groups of sites may have: [{sites, min, max}].")

    def apply(self, network: Network) -> None:
        for number, rule in enumerate(self.rules):
            place = f"model.rules.{number}"
            sites = np.unique(network.instance.nodes(rule.sites, f"{place}.sites"))
            most = len(sites) if rule.max is None else min(rule.max, len(sites))
            if rule.min > most:
                few = f"it has only {len(sites)} site{'s' * (len(sites) != 1)}"
                cause = f"its max is {rule.max}" if most == rule.max else few
                raise InputError(f"asks for at least {rule.min} hubs, but {cause}", place=place)
            names = [network.instance.names[k] for k in sites]
            bounds = (
                f"at least {rule.min}"
                if most == len(sites)
                else f"{rule.min} to {most}"
                if rule.min
                else f"at most {most}"
            )
            group = ", ".join(names[:4]) + ", ..." * (len(names) > 4)
            rows = Rows.of(network.hub[:, sites], lower=rule.min or -INF, upper=INF if rule.max is None else most)
            network.require(rows, name=f"rule {number + 1} ({bounds} of {group})")
