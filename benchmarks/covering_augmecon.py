"""The single-allocation covering front by pyaugmecon with HiGHS: `covering_augmecon.py PROBLEM.npz`.

It needs pyaugmecon 2 and highspy, and not Spokewise. The model is the compact MILP that `direct` solves. The last line
of the output is JSON: the (cost, flow) of each point, and the seconds for solving.
"""

import itertools
import json
import sys
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyaugmecon import PyAugmecon, PyAugmeconConfig


def build(data: Mapping[str, np.ndarray]) -> pyo.ConcreteModel:
    flow, d, opening, closing = (data[name] for name in ("flow", "distance", "open_cost", "close_cost"))
    periods, nodes, m = range(len(flow)), range(len(d)), pyo.ConcreteModel()
    length = d[:, None, :, None] + data["transfer"] * d[None, None] + d.T[None, :, None, :]
    short = length <= data["radius"] * (1 + 1e-9)
    pairs = [(i, j) for i, j in itertools.permutations(nodes, 2) if short[i, j].any()]
    m.x = pyo.Var(periods, nodes, nodes, within=pyo.Binary)
    m.opened, m.closed = pyo.Var(periods, nodes, within=pyo.Binary), pyo.Var(periods, nodes, within=pyo.Binary)
    m.share, m.rows = pyo.Var(periods, pairs, bounds=(0, 1)), pyo.ConstraintList()
    for t in periods:
        m.rows.add(sum(m.x[t, k, k] for k in nodes) == int(data["hubs"]))
        for k in nodes:
            m.rows.add(sum(m.x[t, k, l] for l in nodes) == 1)
            m.rows.add(m.opened[t, k] - m.closed[t, k] == m.x[t, k, k] - (m.x[t - 1, k, k] if t else 0))
            m.rows.add(m.opened[t, k] <= m.x[t, k, k])
            m.rows.add(m.closed[t, k] <= 1 - m.x[t, k, k])
        for i, k in itertools.permutations(nodes, 2):
            m.rows.add(m.x[t, i, k] <= m.x[t, k, k])
        for (i, j), l in itertools.product(pairs, nodes):
            if not short[i, j, :, l].all():
                m.rows.add(m.share[t, i, j] <= 1 - m.x[t, j, l] + sum(m.x[t, i, k] for k in nodes if short[i, j, k, l]))
    m.obj_list = pyo.ObjectiveList()
    m.obj_list.add(sum(flow[key] * m.share[key] for key in m.share), sense=pyo.maximize)
    m.obj_list.add(sum(opening[k] * m.opened[k] + closing[k] * m.closed[k] for k in m.opened), sense=pyo.minimize)
    return m


if __name__ == "__main__":
    quiet = {"write_csv": False, "progress_bar": False, "log_to_console": False}
    method = {"mode": "exact", "objective_order": "given", "nadir_strategy": "payoff", "workers": 1}
    config = PyAugmeconConfig(**method, **quiet, artifact_folder=str(Path(sys.argv[1]).parent))
    model, began = build(np.load(sys.argv[1])), time.perf_counter()
    points = PyAugmecon(model, config).solve().points
    print(json.dumps({"front": [[cost, flow] for flow, cost in points], "seconds": time.perf_counter() - began}))
