"""A cut generator that asks each site what it could earn at the customers' dual prices.

The LP's duals say little about a closed site, as its rows are degenerate. So only the duals of the rows that mention no
site are kept. Priced out, those rows leave one continuous knapsack for each site, whose value is the site's slope.
"""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from spokewise import (
    INF,
    Block,
    Clock,
    Context,
    CutGenerator,
    Cuts,
    Design,
    Fit,
    MatrixBlock,
    Query,
    Separator,
    Weights,
)
from spokewise.subproblem import Subproblem, buildable


@attrs.frozen
class SiteValue(CutGenerator):
    """The steepest cuts for given customer prices, from a knapsack at each site."""

    name: ClassVar[str] = "site-value"

    def fit(self, block: Block) -> Fit:
        if not isinstance(block, MatrixBlock) or Sites.of(block) is None:
            return Fit.no("each recourse variable needs one row y <= x and at most one capacity row, for the same x")
        return buildable(block, 50)

    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        sites = Sites.of(block)
        assert sites is not None
        return _Knapsacks(sites, Subproblem(block, weights, context.solver), context.clock)


@attrs.frozen(eq=False)
class Sites:
    """The rows `y[k] <= x[site[k]]` and `Σ load[k] · y[k] <= capacity[j] · x[j]`. All others are `shared`."""

    site: np.ndarray
    load: np.ndarray
    capacity: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(cls, block: Block) -> Sites | None:
        """Read them from the matrix, so that any model of this shape fits. None if it has another shape."""
        recourse, width = block.recourse(), block.width
        rows, count = recourse.rows, len(recourse)
        links, own = rows.only(rows.indices < width), rows.remap(np.arange(-width, count))
        tied = links.lengths > 0
        if block.parts > 1 or recourse.lower.any() or (recourse.upper < 1).any() or (links.lengths > 1).any():
            return None
        if rows.upper[tied].any() or (rows.lower[tied] > -INF).any() or (links.values >= 0).any():
            return None
        own, x, limit = own.take(np.flatnonzero(tied)), links.indices, -links.values
        switch = (own.lengths == 1) & (own.largest() == limit)
        on, loaded = switch[own.owner], ~switch[own.owner]
        site, load, capacity = np.full(count, -1), np.zeros(count), np.zeros(width)
        site[own.indices[on]] = x[own.owner[on]]
        load[own.indices[loaded]], capacity[x[~switch]] = own.values[loaded], limit[~switch]
        alike = (site >= 0).all() and (site[own.indices] == x[own.owner]).all() and (own.values > 0).all()
        return cls(site, load, capacity, ~tied) if alike and np.bincount(x[~switch]).max(initial=0) <= 1 else None

    def values(self, cost: np.ndarray) -> np.ndarray:
        """The least cost of each site when open: it takes the best bargains per unit of load until it is full."""
        good = np.flatnonzero(cost < 0)
        good = good[np.lexsort((self.load[good] / -cost[good], self.site[good]))]
        site, load = self.site[good], self.load[good]
        before = np.cumsum(load) - load
        left = self.capacity[site] - (before - before[np.searchsorted(site, site)])
        taken = np.clip(np.divide(left, load, out=np.ones(len(load)), where=load > 0), 0, 1)
        return np.bincount(site, cost[good] * taken, len(self.capacity))


@attrs.frozen(eq=False)
class _Knapsacks(Separator):
    sites: Sites
    subproblem: Subproblem
    clock: Clock

    def separate(self, query: Query) -> Cuts:
        subproblem, program = self.subproblem, self.subproblem.program
        found = subproblem.relaxed(query.point, self.clock)
        if found.status != "optimal":
            return subproblem.cuts(query.point, self.clock)
        prices, rows = np.where(self.sites.shared, found.duals, 0.0), program.rows
        earned = prices @ np.where(prices > 0, rows.lower, np.where(prices < 0, rows.upper, 0.0))
        slopes = self.sites.values(program.cost - rows.tdot(prices, len(program)))
        return Cuts.dense(program.constant + earned, subproblem.slope + slopes)
