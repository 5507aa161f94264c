"""Cuts for multiple allocation where only the hubs' capacities couple the pairs.

Each size of each hub is a facility of its own, with its own capacity row and dual. A pair then uses a size only as far
as that size is open, which is the strong formulation of capacitated facility location. With one row for a hub, a small
share of a large size would lend its capacity to all the flow of a hub that is open in full.
"""

from __future__ import annotations

import numpy as np

from spokewise import Cuts, Query, Rows
from spokewise_plugins.cuts.flow.coupled import CoupledCuts, is_whole
from spokewise_plugins.cuts.flow.multiple import MultipleCuts
from spokewise_plugins.hubs.blocks.duals import Router, dearest
from spokewise_plugins.hubs.blocks.loads import Coupling, Measure
from spokewise_plugins.hubs.kernels.pair_duals import LANES_ONLY, Facilities


class FacilityCuts(CoupledCuts):
    """Row f holds the load of facility f, which stands at `site[f]` and is the design's `columns[f]`."""

    pairs: MultipleCuts

    def __init__(self, pairs: MultipleCuts) -> None:
        own = pairs.block.coupling
        assert own is not None and own.sizes is not None
        self.columns, self.both = own.sizes.columns.ravel(), own.counts == "throughput"
        self.site, each = np.indices(own.sizes.columns.shape)[0].ravel(), np.arange(len(self.columns))
        held = Rows.of(self.columns[:, None], -own.sizes.capacity.reshape(-1, 1))
        super().__init__(pairs, Coupling.of("", Rows.of(each[:, None], upper=0), held, counts=own.counts))
        self.usual = self.usual / 2  # the sizes in use have duals from 0 up to the price of a larger one
        self.mirrored, self._by_hub = self.both and pairs.block.symmetric, CoupledCuts(pairs)
        self._by_hub.usual = self.usual  # cuts for the same parts add up only under the same duals

    def separate(self, query: Query) -> Cuts:
        """A hub that has failed keeps its size in the point, and then only the block's own rows give a tight cut."""
        failed = np.bincount(self.site, query.point[self.columns]) > query.point[self.block.hub] + 1e-6
        return self._by_hub.separate(query) if failed.any() else super().separate(query)

    def whole(self, query: Query) -> bool:
        return is_whole(query.point[self.columns])

    def active(self, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """A facility that is closed keeps its last dual, or else the cut would credit it with more than it holds."""
        return np.flatnonzero(self._opened(query) > 1e-9), self.duals.copy()

    def spread(self, duals: np.ndarray, query: Query) -> np.ndarray:
        return duals[self.site] * (self._opened(query) > 1e-9)

    def router(self, measure: Measure, active: np.ndarray, query: Query, flow: np.ndarray) -> Router:
        solve = self.pairs.solver(measure, 40 * dearest(self.block, self.pairs.measure))
        flow, y = self._folded(flow), self._opened(query)[active]

        def route(duals: np.ndarray) -> tuple[float, np.ndarray]:
            facilities = Facilities(self.site[active], duals, self.both)
            found = solve(flow, z=y, live=y > 0, loads=LANES_ONLY, facilities=facilities)
            lanes = found.lanes.sum(0)
            loads = lanes.sum(1) + self.both * (lanes.sum(0) - lanes.diagonal())
            return float(found.constant.sum() - found.prices.sum(0) @ y), loads

        return route

    def summed(self, measure: Measure, duals: np.ndarray, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """The sizes of a site that are not in use and have the same dual are priced as one."""
        y, live = self._opened(query), query.live[self.columns] & (self.block.available[self.site] > 0)
        kept = np.flatnonzero(live | (y > 1e-9))
        kinds = np.stack([self.site, duals, np.where(y > 1e-9, np.arange(len(y)), -1)], 1)[kept]
        _, first, kind = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
        solve, first = self.pairs.solver(measure, 2 * duals.max()), kept[first]
        facilities = Facilities(self.site[first], duals[first], self.both)
        found = solve(self._folded(self.block.flow), z=y[first], live=first >= 0, facilities=facilities)
        slopes = self.rows.design.tdot(duals, self.block.width)
        slopes[self.columns[kept]] -= np.bincount(found.hubs, found.prices.sum(0), len(first))[kind.ravel()]
        return np.array([found.constant.sum()]), slopes

    def _opened(self, query: Query) -> np.ndarray:
        return np.clip(query.point[self.columns], 0, 1) * self.block.available[self.site]

    def _folded(self, flow: np.ndarray) -> np.ndarray:
        """The flow with each pair's way back added to it, if that costs the same and loads the same hubs."""
        return np.tril(flow) + np.triu(flow, 1).T if self.mirrored else flow
