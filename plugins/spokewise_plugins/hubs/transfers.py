"""The block of single allocation: the flow between hubs, which is a product of two nodes' allocations."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from spokewise import Block, Builder, Linear, Plan, Recourse, Rows, Weights
from spokewise_plugins.hubs.legs import clusters
from spokewise_plugins.hubs.traffic import Traffic

CLUSTERS, ENTRIES = 24, 6_000_000
"""The most clusters, and the most entries in a round of cuts, which has n² for each cluster."""


@attrs.frozen(eq=False, slots=False)
class Transfers(Block):
    """Design column n · i + k says that node i uses hub k. The output "cost" is the transfer cost of pairs i ≠ j.

    The allocation decides every route, so a plan is empty. A part is a pair of clusters of nearby nodes: its cuts
    involve only those nodes' allocations, and the pairs in it tend to use the same hubs.

    Attributes:
        reduced: whether `recourse` leaves out pairs without flow.
    """

    flow: np.ndarray
    distance: np.ndarray
    factor: float
    reduced: bool = True

    @property
    def width(self) -> int:
        return self.flow.size

    @property
    def count(self) -> int:
        """The number of clusters."""
        return max(1, min(CLUSTERS, len(self.flow), ENTRIES // self.width))

    @cached_property
    def cluster(self) -> np.ndarray:
        """Each node's cluster."""
        cluster = np.empty(len(self.flow), np.int64)
        for number, nodes in enumerate(clusters(self.distance, self.count)):
            cluster[nodes] = number
        return cluster

    @property
    def parts(self) -> int:
        return self.count * (self.count + 1) // 2

    @property
    def integer(self) -> bool:
        return False

    @property
    def complete(self) -> bool:
        return True

    def size(self) -> float:
        return (np.count_nonzero(self.flow + self.flow.T) if self.reduced else self.width) * float(self.width)

    def unreduced(self) -> Transfers:
        return attrs.evolve(self, reduced=False)

    def allocation(self, x: np.ndarray) -> np.ndarray:
        """Each node's hub."""
        return x[: self.width].reshape(self.flow.shape).argmax(1)

    def price(self, x: np.ndarray, weights: Weights) -> float:
        to = self.allocation(x)
        between = self.distance.take(to, 0).take(to, 1)
        np.fill_diagonal(between, 0)
        return weights.get("cost", 0.0) * self.factor * float(np.vdot(self.flow, between))

    def plan(self, x: np.ndarray, weights: Weights) -> Plan:
        return {}

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        return {}

    def traffic(self, x: np.ndarray) -> Traffic:
        """The routes that a design gives."""
        to, (origin, destination) = self.allocation(x), np.nonzero(self.flow)
        return Traffic(origin, destination, to[origin], to[destination], self.flow[origin, destination])

    def audit(self, x: np.ndarray, plan: Plan) -> dict[str, float]:
        uses = x[: self.width].reshape(self.flow.shape)
        uses, hubs = uses[:, uses.any(0)], np.flatnonzero(uses.any(0))
        between = uses.T @ (self.flow - np.diag(np.diag(self.flow))) @ uses
        return {"cost": self.factor * float((between * self.distance[np.ix_(hubs, hubs)]).sum())}

    def recourse(self) -> Recourse:
        n, builder = len(self.flow), Builder(self.width)
        i, j = np.nonzero(np.tril(self.flow + self.flow.T if self.reduced else np.ones((n, n)), -1))
        y, x = builder.columns((len(i), n, n)), np.arange(n * n).reshape(n, n)
        for own, node in ((y, i), (y.transpose(0, 2, 1), j)):
            builder.add(Rows.of(np.concatenate([own, x[node][:, :, None]], 2), [*[1] * n, -1], lower=0, upper=0))
        cost = self.flow[i, j][:, None, None] * self.distance + self.flow[j, i][:, None, None] * self.distance.T
        high, low = np.maximum(self.cluster[i], self.cluster[j]), np.minimum(self.cluster[i], self.cluster[j])
        part = np.repeat(high * (high + 1) // 2 + low, n * n)
        return Recourse.of(builder, {"cost": Linear.of(y, self.factor * cost)}, part)
