"""The cuts for hubs that come in sizes, against the strong formulation and against every design."""

import itertools

import mip
import numpy as np
import pytest

from spokewise import INF, Context, Cuts, Instance, Query, Recipe, Study
from spokewise_plugins.cuts.flow import Flow
from support import carrier

SHARES = 0.35, 0.6, 1.0


def sized(seed, n, allocation, counts):
    rng = np.random.default_rng(seed)
    points, flow = rng.random((n, 2)), rng.integers(0, 9, (n, n)).astype(float)
    distance = 20 * np.linalg.norm(points[:, None] - points, axis=2) + seed % 2 * rng.random((n, n)) * (1 - np.eye(n))
    sizes = [{"name": str(s), "capacity": s * flow.sum(), "cost": 3 * s**0.8 * flow.sum()} for s in SHARES]
    model = {"use": "hub-median", "allocation": allocation, "collection": 1, "transfer": 0.5, "distribution": 1}
    arrays = {"flow": flow, "distance": distance}
    return Recipe(Instance(range(n), arrays), model | {"sizes": sizes, "capacity_counts": counts}, uncertainty=[])


def cut_at(recipe, choice, size):
    """The block, and its cuts where the hubs or the allocation, and the sizes, have these values."""
    problem = Study.of(recipe, Context()).problem(Context())
    block, x = problem.blocks[0], np.zeros(len(problem.design))
    x[block.choosing], x[block.coupling.sizes.columns] = choice, size
    separator = Flow().separator(block, {"cost": 1.0}, problem.design, Context())
    rounds = [separator.separate(Query(x, np.ones(len(x), bool), x)) for _ in range(3)]
    return block, x, rounds[-1]


def strong_lp(recipe, size):
    """Each size of each hub is a facility, which a pair may use as far as it is open."""
    (flow, d), both = map(recipe.data.array, ("flow", "distance")), recipe.model["capacity_counts"] == "throughput"
    lp, facilities, cost = mip.Model(solver_name="cbc"), list(map(tuple, np.argwhere(size > 0))), []
    lp.verbose, loads = 0, {f: [] for f in facilities}
    for i, j in np.argwhere(flow > 0):
        share = {route: lp.add_var() for route in itertools.product(facilities, repeat=2)}
        lp += mip.xsum(share.values()) == 1
        for f in facilities:
            lp += mip.xsum(v for route, v in share.items() if f in route) <= size[f]
            loads[f] += [flow[i, j] * v for route, v in share.items() if f in route[: 1 + both]]
        cost += [flow[i, j] * (d[i, k] + d[k, l] / 2 + d[l, j]) * v for ((k, _), (l, _)), v in share.items()]
    for f in facilities:
        lp += mip.xsum(loads[f]) <= SHARES[f[1]] * flow.sum() * size[f]
    lp.objective = mip.xsum(cost)
    assert lp.optimize() == mip.OptimizationStatus.OPTIMAL
    return lp.objective_value


@pytest.mark.parametrize("counts", ["collected", "throughput"])
@pytest.mark.parametrize("seed", range(4))
def test_multiple_allocation_reaches_the_strong_formulation(seed, counts):
    recipe, size = sized(seed, 5, "multiple", counts), np.zeros((5, 3))
    size[:4] = [[0.8, 0, 0.2], [0.7, 0.3, 0], [0.5, 0, 0.1], [0, 0.4, 0]]
    block, x, cuts = cut_at(recipe, size.sum(1), size)
    assert cuts.total(x, block.parts) == pytest.approx(strong_lp(recipe, size), rel=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_a_hub_that_has_failed_and_keeps_its_size_counts_as_closed(seed):
    size = np.zeros((5, 3))
    size[:3, 1] = 1
    block, x, cuts = cut_at(sized(seed, 5, "multiple", "throughput").set("model.direct", 3.0), [0, 1, 1, 0, 0], size)
    assert cuts.total(x, block.parts) == pytest.approx(block.price(x, {"cost": 1.0}), rel=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_cuts_with_and_without_a_failed_hub_hold_together(seed):
    problem = Study.of(sized(seed, 5, "multiple", "throughput"), Context()).problem(Context())
    block, x = problem.blocks[0], np.zeros(len(problem.design))
    x[block.hub[:3]] = x[block.coupling.sizes.columns[:3, 2]] = 1
    separator, failed = Flow().separator(block, {"cost": 1.0}, problem.design, Context()), x * (np.arange(len(x)) > 0)
    cuts = Cuts.join(separator.separate(Query(point, np.ones(len(x), bool), point)) for point in (x, failed))
    for point in (x, failed):
        assert cuts.total(point, block.parts) == pytest.approx(block.price(point, {"cost": 1.0}), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_trace_of_a_large_size_holds_no_whole_nodes_and_no_design_is_cut_off(seed):
    recipe, n = sized(seed, 5, "single", "throughput"), 5
    flow, to = recipe.data.array("flow"), np.array([0, 0, 2, 3, 4])

    def handled(to):
        return np.array([flow[np.logical_or.outer(to == k, to == k)].sum() for k in range(n)]) / flow.sum()

    size, large = np.zeros((n, 3)), (handled(to)[0] - SHARES[0]) / (1 - SHARES[0]) + 0.01
    size[0], size[2:, 2] = (1 - large, 0, large), 1
    block, x, cuts = cut_at(recipe, np.eye(n)[to], size)
    assert (block.coupling.capacity(x) >= handled(to) * flow.sum()).all()
    assert cuts.total(x, block.parts) == INF
    for other in map(np.array, itertools.product(range(n), repeat=n)):
        if (other[other] == other).all():
            x[block.choosing] = np.eye(n)[other]
            smallest = np.eye(3)[np.searchsorted(SHARES, handled(other))]
            x[block.coupling.sizes.columns] = smallest * (other == np.arange(n))[:, None]
            assert cuts.total(x, block.parts) <= block.price(x, {"cost": 1.0}) + 1e-7


@pytest.mark.parametrize("allocation", ["multiple", "single"])
@pytest.mark.parametrize("seed", range(4))
def test_sizes_on_throughput_agree_with_the_oracle(seed, allocation):
    recipe = sized(seed, 6, allocation, "throughput")
    carrier.agree(recipe, carrier.optimum(recipe), [{"use": "benders", "cuts": "flow", "heuristics": seed > 1}])
