"""Capacities on throughput under single allocation, as cuts on the allocation alone.

A hub that serves the nodes S handles T(S), the flow with an end in S. T is submodular, so for the nodes in any order
the differences a_m = T(first m) − T(first m − 1) give Edmonds's polymatroid inequality. For the first m nodes it is

    Σ_{i <= m} a_i x[i, k]  <=  Σ_s min(capacity[k, s], T(first m)) y[k, s],

where y[k, s] says that hub k has the size s. It is most violated with the nodes in falling order of x[i, k]. The
minimum keeps a small share of a large size from holding the flow of nodes that use the hub in full.
"""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import FEASIBILITY, Cuts, Query, Separator
from spokewise_plugins.hubs.blocks.loads import HubSizes
from spokewise_plugins.hubs.blocks.single import SingleRouting

SMALL = 300
"""With at most so many nodes, the first round has a cut for every hub, and not only for those in use."""


class ThroughputCuts(Separator):
    """Adds these cuts to those of `inner`, which are for the block without the capacities and have so many `parts`."""

    def __init__(self, block: SingleRouting, sizes: HubSizes, inner: Separator, parts: int) -> None:
        self.block, self.sizes, self.inner = block, sizes, inner
        self.both, self.total = block.flow + block.flow.T, float(block.flow.sum())
        self.touching = self.both.sum(1) - block.flow.diagonal()
        self.rest = Cuts.dense([0.0], np.zeros(1), parts) if parts < block.parts else Cuts.join()
        self.everywhere = block.n <= SMALL

    def separate(self, query: Query) -> Cuts:
        x, live, inner = self.block.shares(query.point), self.block.shares(query.live), self.inner.separate(query)
        hubs = np.flatnonzero(live.diagonal() if self.everywhere else x.diagonal() > 1e-9)
        own = [cut for k in hubs.tolist() for cut in self._of_hub(k, query)]
        self.everywhere = False
        return attrs.evolve(Cuts.join([inner, self.rest, *own]), exact=inner.exact)

    def _of_hub(self, k: int, query: Query) -> list[Cuts]:
        """The inequality for all nodes, and that for the first few if it is violated more."""
        block, sizes = self.block, self.sizes.columns[k]
        x, nodes = block.shares(query.point)[:, k], np.flatnonzero(block.shares(query.live)[:, k])
        if not len(nodes := nodes[np.lexsort((block.distance[nodes, k], -x[nodes].round(6)))]):
            return []
        added = (self.touching[nodes] - np.tril(self.both[np.ix_(nodes, nodes)], -1).sum(1)).clip(0)
        held = np.minimum(self.sizes.capacity[k], np.cumsum(added)[:, None])
        excess = np.cumsum(added * x[nodes]) - held @ query.point[sizes]
        last = [len(nodes) - 1] * bool(self.everywhere or excess[-1] > 0)
        last += [int(excess.argmax())] * bool(excess.max() > max(excess[-1], 0) + 1e-6 * self.total)
        columns = block.allocation[nodes, k]
        return [self._cut(np.append(columns[: m + 1], sizes), np.append(added[: m + 1], -held[m])) for m in last]

    def _cut(self, columns: np.ndarray, slopes: np.ndarray) -> Cuts:
        """A plain capacity's column is the hub's own allocation, so it may come twice."""
        columns, place = np.unique(columns, return_inverse=True)
        return Cuts.dense([-1e-9 * self.total], np.bincount(place, slopes), FEASIBILITY, columns)
