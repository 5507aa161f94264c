"""Tiny covering instances, and their fronts by exhaustive search that shares no code with the product."""

import itertools

import numpy as np

import spokewise
from spokewise import Instance, Recipe

FRONT = {"use": "epsilon-constraint"}


def draw(seed, n=5, periods=3):
    """Arrays and model options. The seed also picks among ties, decimals and unrounded numbers."""
    rng = np.random.default_rng(seed)
    amounts = [
        lambda *shape: rng.integers(0, 4, shape).astype(float),
        lambda *shape: rng.integers(0, 300, shape) / 100,
        lambda *shape: rng.random(shape) * 1e3,
        lambda *shape: rng.integers(0, 2, shape) * np.pi,
    ]
    flows, costs = amounts[seed % 3], amounts[seed % 4]
    distance = rng.integers(1, 10, (n, n)) * (1 - np.eye(n) * (seed % 7 > 0))
    arrays = {"flow": flows(periods, n, n) ** 2, "distance": distance}
    arrays |= {"open_cost": costs(periods, n), "close_cost": costs(periods, n)}
    hubs = rng.integers(1, min(n, 4), periods).tolist() if seed % 5 < 2 else [int(rng.integers(2, 4))] * periods
    model = {"use": "hub-covering", "hubs": hubs, "radius": int(rng.integers(6, 13)), "transfer": 0.5}
    return arrays, model | {"allocation": "single" if rng.random() < 0.6 else "multiple"}


def recipe(arrays, model, objectives=FRONT, scenarios=(), **tables):
    names = range(1, len(arrays["distance"]) + 1)
    instance = Instance(names, arrays, scenarios={"scenarios": tuple(scenarios)} if scenarios else {})
    return Recipe(instance, model, objectives=objectives, **tables)


def solve(*arguments, **tables):
    return spokewise.solve(recipe(*arguments, **tables), workers=1)


def best_cover(flow, distance, hubs, model):
    """The most flow that one hub set covers."""
    n, d, nodes = len(flow), distance, np.arange(len(flow))
    flow = flow * (1 - np.eye(n))
    short = d[:, None, :, None] + model["transfer"] * d[None, None] + d.T[None, :, None, :] <= model["radius"]
    if model["allocation"] == "multiple":
        return flow[short[:, :, hubs][:, :, :, hubs].any((2, 3))].sum()
    to = np.array(list(itertools.product(*([i] if i in hubs else hubs for i in nodes))))
    return (short[nodes[:, None], nodes, to[:, :, None], to[:, None, :]] * flow).sum((1, 2)).max()


def points(arrays, model, allowed=lambda hubs: True):
    """The (cost, covered flow) of every sequence of hub sets."""
    n, cost, flow, before = len(arrays["distance"]), np.zeros(1), np.zeros(1), None
    for t, count in enumerate(model["hubs"]):
        sets = [list(hubs) for hubs in itertools.combinations(range(n), count) if allowed(hubs)]
        member = np.array([np.isin(range(n), hubs) for hubs in sets], float)
        before = np.zeros((1, n)) if before is None else before
        move = (1 - before) * arrays["open_cost"][t] @ member.T + before * arrays["close_cost"][t] @ (1 - member.T)
        cost = (cost.reshape(-1, len(before), 1) + move).ravel()
        flow = np.add.outer(flow, [best_cover(arrays["flow"][t], arrays["distance"], h, model) for h in sets]).ravel()
        before = member
    return np.column_stack([cost, flow])


def designs(arrays, model, distances):
    """Every plan with every allocation: its hubs, its cost, and the pairs that it covers under each distance."""
    n, nodes, options = len(arrays["distance"]), np.arange(len(arrays["distance"])), []
    short = np.array([d[:, None, :, None] + model["transfer"] * d + d.T[:, None] <= model["radius"] for d in distances])
    for count in model["hubs"]:
        options.append([])
        for hubs in map(list, itertools.combinations(nodes, count)):
            if model["allocation"] == "multiple":
                found = [short[..., hubs, :][..., hubs].any((3, 4))]
            else:
                every = map(np.array, itertools.product(*([i] if i in hubs else hubs for i in nodes)))
                found = [short[:, nodes[:, None], nodes, to[:, None], to] for to in every]
            options[-1] += [(np.isin(nodes, hubs), covered & ~np.eye(n, dtype=bool)) for covered in found]
    hubs, covered = (np.array([[one[k] for one in plan] for plan in itertools.product(*options)]) for k in (0, 1))
    before = np.isin(nodes + 1, model.get("existing", ()))
    change = np.diff(hubs * 1, axis=1, prepend=np.broadcast_to(before, (len(hubs), 1, n)))
    cost = ((change > 0) * arrays["open_cost"] + (change < 0) * arrays["close_cost"]).sum((1, 2))
    return hubs, cost, covered.swapaxes(1, 2)


def front(pairs):
    """The non-dominated (cost, flow), by rising cost."""
    pairs, kept = np.round(pairs, 7), []
    for cost, flow in pairs[np.lexsort((-pairs[:, 1], pairs[:, 0]))].tolist():
        if not kept or flow > kept[-1][1] + 1e-6:
            kept += [(cost, flow)]
    return np.array(kept)


def front_in(result, names=("cost", "covered_flow")):
    return np.array([[point["objectives"][name] for name in names] for point in result["front"]])


def assert_front(result, expected, names=("cost", "covered_flow")):
    assert result.status == "optimal", result.reason
    assert all(point["status"] == "optimal" for point in result.front)
    np.testing.assert_allclose(front_in(result, names), expected, rtol=1e-8, atol=1e-6)
