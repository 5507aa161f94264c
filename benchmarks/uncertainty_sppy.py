"""The reliable hub median in mpi-sppy with HiGHS: `uncertainty_sppy.py PROBLEM.npz ef|lshaped`.

It needs mpi-sppy and highspy, and not Spokewise. The routes come with the dominated ones already left out. The last
line of the output is JSON: the optimum, the seconds for building and solving, and those for solving alone.
"""

import json
import sys
import time
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils


def scenario(name: str, data: Mapping[str, np.ndarray]) -> pyo.ConcreteModel:
    k = int(name.removeprefix("scenario"))
    up = np.append(data["available"][k], 1) > 0  # the hub -1 stands for leaving a pair unserved
    usable = up[data["first"]] & up[data["second"]]
    pair, first, second, cost = (data[key][usable].tolist() for key in ("pair", "first", "second", "cost"))
    model = pyo.ConcreteModel()
    model.hub = pyo.Var(range(len(up) - 1), domain=pyo.Binary)
    model.route = pyo.Var(range(len(pair)), domain=pyo.NonNegativeReals)
    model.hubs = pyo.Constraint(expr=pyo.quicksum(model.hub.values()) == int(data["hubs"]))
    serving, visiting = defaultdict(list), defaultdict(list)
    for r, route in model.route.items():
        serving[pair[r]].append(route)
        for hub in {first[r], second[r]} - {-1}:
            visiting[pair[r], hub].append(route)
    model.serve = pyo.Constraint(list(serving), rule=lambda _, q: pyo.quicksum(serving[q]) == 1)
    model.visit = pyo.Constraint(list(visiting), rule=lambda m, q, h: pyo.quicksum(visiting[q, h]) <= m.hub[h])
    model.cost = pyo.Objective(
        expr=pyo.quicksum(c * route for c, route in zip(cost, model.route.values(), strict=True))
    )
    sputils.attach_root_node(model, 0 * model.hub[0], [model.hub])
    model._mpisppy_probability = float(data["probability"][k])
    return model


def main() -> None:
    data = dict(np.load(sys.argv[1]))
    names, began = [f"scenario{k}" for k in range(len(data["probability"]))], time.perf_counter()
    if sys.argv[2] == "ef":
        from mpisppy.opt.ef import ExtensiveForm

        method = ExtensiveForm({"solver": "appsi_highs"}, names, scenario, scenario_creator_kwargs={"data": data})
        built = time.perf_counter()
        method.solve_extensive_form(solver_options={"mip_rel_gap": 1e-6})
        value = method.get_objective_value()
    else:
        from mpisppy.opt.lshaped import LShapedMethod

        options = {"root_solver": "highs", "sp_solver": "highs", "max_iter": 1000, "tol": 1e-6}
        options["valid_eta_lb"] = dict.fromkeys(names, 0)
        method = LShapedMethod(options, names, scenario, scenario_creator_kwargs={"data": data})
        built = time.perf_counter()
        method.lshaped_algorithm()
        value = method._LShaped_bound
    ended = time.perf_counter()
    print(json.dumps({"objective": value, "seconds": ended - began, "solving": ended - built}))


if __name__ == "__main__":
    main()
