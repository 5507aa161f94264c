"""The penalty on imbalance, as a feature of a hub network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from spokewise import Instance, Rows, Table
from spokewise_plugins.hubs.blocks.balanced import ROUND_OFF, imbalance
from spokewise_plugins.hubs.blocks.loads import COLLECTION, Coupling, arc_loads, by_leg
from spokewise_plugins.hubs.blocks.routing import WORST_TIME
from spokewise_plugins.hubs.effects import Effect
from spokewise_plugins.hubs.feature import HubFeature
from spokewise_plugins.hubs.period import Period
from spokewise_plugins.hubs.specification import Network


def plain(network: Network) -> bool:
    """Whether this is the paper's routing over a design of hubs alone. The block Balanced then has the penalty."""
    hubs_alone = not (network.single or network.dated) and network.builder.width == network.n
    return hubs_alone and network.causes.keys() <= {Effect.DESIGN} and WORST_TIME not in network.wanted


@attrs.frozen
class Balance(HubFeature):
    """Each ordered pair of working hubs pays for the excess in v_k − v_l <= W (1 − z_l), with W all the flow."""

    name: ClassVar[str] = "balance"
    stage: ClassVar[int] = 9

    penalty: float

    def apply(self, network: Network) -> None:
        n, working = network.n, network.bounds[1] * network.available > 0
        network.roads("distance")  # a missing road is an effect too
        if plain(network) or not self.penalty:
            return
        k, l = np.nonzero(np.outer(working, working) & ~np.eye(n, dtype=bool))
        row, into = np.arange(len(k)), arc_loads(COLLECTION, n).T
        for t, total in enumerate(network.flow.sum((1, 2))):
            loads = Rows.triplets(len(k), (row[:, None], into[k], 1), (row[:, None], into[l], -1), upper=total)
            opened = Rows.triplets(len(k), (row, network.hub[t, l], total))
            network.couple(t, Coupling.of("the inflows differ", loads, opened, penalty=self.penalty))

    def limits_flow(self, instance: Instance) -> bool:
        return True

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        for period in periods:
            penalty = split = 0.0
            for probability, block, routes, share in period.scenarios():
                inflow = by_leg(block.loads(routes, share))[COLLECTION].sum(0)
                penalty += probability * self.penalty * imbalance(inflow[period.hubs[block.available[period.hubs] > 0]])
                split += probability * np.count_nonzero(np.bincount(routes.pair) > 1)
            inflow = by_leg(period.loads)[COLLECTION].sum(0)[period.hubs]
            largest = np.ptp(inflow) if len(inflow) and np.ptp(inflow) > ROUND_OFF * inflow.sum() else 0.0
            period.parts["penalty"] = penalty
            period.fields["inflow"] = {period.names[k]: v for k, v in zip(period.hubs, inflow, strict=True)}
            period.fields.update(largest_difference=largest, split_pairs=split)
        return {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        dated = bool(fields.get("periods"))
        rows = [
            [period.get("label")] * dated + [hub, inflow, 100 * inflow / (sum(period["inflow"].values()) or 1.0)]
            for period in fields.get("periods") or [fields]
            for hub, inflow in period["inflow"].items()
        ]
        return [Table("Inflow", ["period"] * dated + ["hub", "inflow", "share %"], rows)]
