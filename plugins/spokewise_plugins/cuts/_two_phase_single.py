"""Cuts for profit routing under single allocation, from a transportation problem for each pair.

Under capacity duals b, the pair (o, d) gains G[k, l] = Σ_classes w (r − c_kl − b_k − b_l)⁺ if o uses k and d uses l,
with b counted once if k = l. Any u, v >= 0 with u_k + v_l >= G[k, l] bound that by Σ u_k x_ok + Σ v_l x_dl.
"""

from __future__ import annotations

import numpy as np

from spokewise import Clock, Cuts, Query, Separator, kernel
from spokewise_plugins.cuts._two_phase_separator import TwoPhaseCuts
from spokewise_plugins.hubs.blocks.profit import ProfitRouting
from spokewise_plugins.hubs.kernels.capacity_duals import capacity_duals
from spokewise_plugins.hubs.kernels.cost_curves import least_cover

MOST_HUBS = 5
"""A transportation problem takes each end's hubs with the largest shares. Its duals are lifted to the others."""


class SingleCuts(Separator):
    """One cut that is exact at a design, beside those of multiple allocation, which is a relaxation."""

    def __init__(self, block: ProfitRouting, relaxed: TwoPhaseCuts, clock: Clock) -> None:
        self.block, self.relaxed, self.clock = block, relaxed, clock

    def separate(self, query: Query) -> Cuts:
        block, data, n, others = self.block, self.block.lagrangian, self.block.n, self.relaxed.separate(query)
        assert block.allocation is not None
        x, hubs = query.point.clip(0, 1), np.flatnonzero(query.live[:n])
        columns, used = block.allocation[:, hubs], x[hubs] > 1e-9
        dual, mix = self.relaxed.pool.capacity[hubs], self.relaxed.mix
        if whole := np.abs(x - np.round(x)).max() < 1e-9:
            found = block.dual_solution(x)
            dual[used], mix = found.dual, found.mix
        shares = block.restricted(x).worst_deviation(mix, dual[x[hubs] > 0.5]) if len(data.deviation) else None
        collect, transfer, distribute = data.legs.among(hubs)
        pairs = data.demand, data.price(mix, shares), collect, transfer, np.ascontiguousarray(distribute.T)
        ranked = np.ascontiguousarray(np.argsort(-x[columns], 1, kind="stable")[:, :MOST_HUBS])
        slopes, load = np.zeros(columns.shape), np.zeros(len(hubs))

        def relaxed(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            dual[used] = scaled * data.unit
            _transport(*pairs, dual, x[columns], ranked, np.flatnonzero(used), slopes, load)
            return float(np.vdot(slopes, x[columns])) / (data.unit * data.total), load[used] / data.total

        if not whole and used.any():
            capacity = (data.capacity * x[:n])[hubs[used]] / data.total
            dual[used] = data.unit * capacity_duals(relaxed, capacity, dual[used] / data.unit, 0, 1e-6, 15, self.clock)
        _transport(*pairs, dual, x[columns], ranked, np.arange(len(hubs)), slopes, load)
        gain = np.zeros(block.width)
        gain[columns] = slopes
        gain[hubs] += dual * data.capacity[hubs]
        return Cuts.join(
            [Cuts.dense(self.relaxed.weight * (mix @ data.offsets), -self.relaxed.weight * gain, 0), others]
        )


@kernel
def _transport(
    demand: np.ndarray,
    price: np.ndarray,
    collect: np.ndarray,
    transfer: np.ndarray,
    distribute: np.ndarray,
    dual: np.ndarray,
    share: np.ndarray,
    ranked: np.ndarray,
    covered: np.ndarray,
    slopes: np.ndarray,
    load: np.ndarray,
) -> None:
    """Sum the duals u and v for the `covered` hubs into `slopes[node, hub]`, and the best routing into `load`."""
    (n, most), hubs = ranked.shape, len(dual)
    gain, volume, u, v = np.zeros((hubs, hubs)), np.zeros((hubs, hubs)), np.zeros(hubs), np.zeros(hubs)
    edge, flows = np.empty((most * most, 3), np.int64), np.empty((most * most, 2))
    labels = np.empty((2 * most + 1, 3))
    slopes[:], load[:] = 0.0, 0.0
    for pair in range(n * n):
        o, d, top, edges = pair // n, pair % n, 0.0, 0
        for k in covered:
            u[k] = v[k] = 0.0
            for l in covered:
                cost = collect[o, k] + transfer[k, l] + distribute[d, l] + dual[k] + dual[l] * (k != l)
                gain[k, l] = volume[k, l] = 0.0
                for m in range(len(demand)):
                    gain[k, l] += demand[m, pair] * max(price[m, pair] - cost, 0.0)
                    volume[k, l] += demand[m, pair] * (price[m, pair] > cost)
                top = max(top, float(gain[k, l]))
        for a in range(most):
            labels[a, 2], labels[most + a, 2] = share[o, ranked[o, a]], share[d, ranked[d, a]]
            for b in range(most):
                k, l = ranked[o, a], ranked[d, b]
                edge[edges, 0], edge[edges, 1], flows[edges, 0] = a, most + b, top - gain[k, l]
                edges += 1 if min(share[o, k], share[d, l]) > 1e-9 and gain[k, l] > 0 else 0
        least_cover(edge, flows, edges, labels, top)
        for e in range(edges):
            k, l = ranked[o, edge[e, 0]], ranked[d, edge[e, 1] - most]
            u[k], v[l] = labels[edge[e, 0], 0], labels[edge[e, 1], 0]
            load[k] += flows[e, 1] * volume[k, l]
            load[l] += flows[e, 1] * volume[k, l] * (k != l)
        for k in covered:
            for used in ranked[d]:
                u[k] = max(u[k], gain[k, used] - v[used]) if share[d, used] > 1e-9 else u[k]
        for l in covered:
            for k in covered:
                v[l] = max(v[l], gain[k, l] - u[k])
            slopes[o, l] += u[l]
            slopes[d, l] += v[l]
