"""The baseline: Ernst and Krishnamoorthy's flow formulation, with one commodity for each origin.

It is what a practised user would hand to a MILP solver, and is exact under the triangle inequality.
"""

from __future__ import annotations

import numpy as np

from spokewise import Builder, Instance, Linear, Program, Rows


def compact(instance: Instance, hubs: int, single: bool) -> Program:
    """The MILP for an AP file."""
    flow, d, n, builder = instance.arrays["flow"], instance.arrays["distance"], instance.n, Builder()
    collection, transfer, distribution = (instance.hints[name] for name in ("collection", "transfer", "distribution"))
    sent, row = flow.sum(1), np.arange(n * n).reshape(n, n)
    moved = builder.columns((n, n, n))  # origin i, from hub k to hub l
    net = [(row[:, :, None], moved, 1), (row[:, None, :], moved, -1)]
    costs = [Linear.of(moved, transfer * d)]
    if single:
        x = builder.columns((n, n), upper=1, integer=True)
        hub, apart = np.diag(x), ~np.eye(n, dtype=bool)
        builder.add(
            Rows.of(x, lower=1, upper=1), Rows.of(np.stack([x, np.tile(hub, (n, 1))], 2)[apart], [1, -1], upper=0)
        )
        net += [(row, x, -sent[:, None]), (row[:, None, :], x, flow[:, :, None])]
        costs.append(Linear.of(x, collection * sent[:, None] * d + distribution * flow.sum(0)[:, None] * d.T))
    else:
        hub, first, last = (
            builder.columns(n, upper=1, integer=True),
            builder.columns((n, n)),
            builder.columns((n, n, n)),
        )
        builder.add(Rows.of(last.transpose(0, 2, 1), lower=flow, upper=flow))
        builder.add(Rows.triplets(n * n, (row, first, 1), (row, hub, -sent[:, None]), upper=0))
        each = np.arange(n**3).reshape(n, n, n)
        builder.add(Rows.triplets(n**3, (each, last, 1), (each, hub[:, None], -flow[:, None, :]), upper=0))
        net += [(row[:, :, None], last, 1), (row, first, -1)]
        costs += [Linear.of(first, collection * d), Linear.of(last, distribution * d)]
    builder.add(Rows.triplets(n * n, *net, lower=0, upper=0), Rows.of(hub, lower=hubs, upper=hubs))
    return builder.program(Linear.combine((1.0, cost) for cost in costs))
