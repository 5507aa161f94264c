import attrs
import numpy as np
import pytest

from spokewise import Context, Query, Study
from spokewise.subproblem import Subproblem
from spokewise.testing import check_cuts
from spokewise_plugins.cuts.flow import Flow
from spokewise_plugins.hubs.blocks.loads import Measure
from support.median import draw

WEIGHTS = {"cost": 1.0}


def parts_of(recipe, workers=1):
    context = Context(workers=workers)
    problem = Study.of(recipe, context).problem(context)
    return problem.blocks[0], Flow().separator(problem.blocks[0], WEIGHTS, problem.design, context)


def at(separator, point):
    return separator.separate(Query(point, np.ones(len(point), bool), point))


def allocation(rng, n, hubs):
    to = rng.choice(hubs, n)
    to[hubs] = hubs
    return np.eye(n)[to].ravel()


@pytest.mark.parametrize(("kind", "capacity"), [("multiple", False), ("multiple", True), ("single", False)])
@pytest.mark.parametrize("seed", range(6))
def test_cuts_hold_at_every_design_and_are_tight_at_their_own(seed, kind, capacity):
    recipe = draw(seed, kind, n=4)
    limited = {"capacity": recipe.data.arrays["flow"].sum() * np.array([0.3, 0.4, 0.5, 0.6])} if capacity else {}
    check_cuts("flow", recipe.set("data", recipe.data.replace(**limited)).set("model.hubs", 2 + capacity))


@pytest.mark.parametrize(("kind", "capacity"), [("multiple", False), ("multiple", True), ("single", False)])
@pytest.mark.parametrize("seed", range(12))
def test_cuts_reach_the_lp_at_fractional_points(seed, kind, capacity):
    rng, n = np.random.default_rng(seed), 7
    block, separator = parts_of(draw(seed, kind, capacity, n))
    if kind == "single":
        point = rng.dirichlet(np.ones(4)) @ [allocation(rng, n, rng.choice(n, 3, replace=False)) for _ in range(4)]
    else:
        point = rng.uniform(0.4 if capacity else 0.2, 0.9 if capacity else 0.5, n) * (np.arange(n) != seed % n)
    relaxed = Subproblem(block, WEIGHTS).relaxed(point, Context().clock).value
    assert at(separator, point).total(point, block.parts) == pytest.approx(relaxed, rel=1e-5 if capacity else 1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_the_single_precision_prices_cover_every_route(seed):
    """With one destination for each origin, a cut is one pair's dual, whose constraints can be listed."""
    rng, n = np.random.default_rng(seed), 70
    recipe = draw(seed, n=n)
    ends = rng.integers(0, n, n)
    block, separator = parts_of(recipe.set("data", recipe.data.replace(flow=np.eye(n)[ends])))
    cuts = at(separator, rng.random(n) * (rng.random(n) < 0.15) + np.eye(n)[0])
    prices, legs = -np.array([cuts.slopes.take(np.array([i])).tdot(np.ones(1), n) for i in range(n)]), block.legs
    both = prices[:, :, None] + prices[:, None, :] * (1 - np.eye(n))
    routes = legs.collect[:, :, None] + legs.transfer + legs.distribute.T[ends][:, None, :]
    assert prices.min() >= 0
    assert ((routes + both).min((1, 2)) >= cuts.constant * (1 - 1e-13)).all()


@pytest.mark.parametrize("kind", ["multiple", "single"])
@pytest.mark.parametrize("seed", range(3))
def test_large_cuts_hold_at_nearby_designs_whatever_the_threads(seed, kind):
    rng, n = np.random.default_rng(seed), 80
    recipe = draw(seed, kind, n=n)

    def design(hubs):
        return allocation(rng, n, hubs) if kind == "single" else np.bincount(hubs, minlength=n).astype(float)

    (block, one), (_, two), hubs = parts_of(recipe), parts_of(recipe, workers=2), rng.permutation(n)
    x = design(hubs[:4])
    assert at(one, x).total(x, block.parts) == pytest.approx(block.price(x, WEIGHTS), rel=1e-8)
    cuts = at(one, point := (x + design(hubs[2:7])) / 2)
    assert np.array_equal(cuts.slopes.values, at(two, point).slopes.values)
    for other in (design(np.append(hubs[:3], rng.choice(hubs[3:], 2, replace=False))) for _ in range(30)):
        assert cuts.total(other, block.parts) <= block.price(other, WEIGHTS) * (1 + 1e-10)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_cuts_from_shortest_paths_hold_for_distances_that_are_not_metric(seed, monkeypatch):
    monkeypatch.setattr("spokewise_plugins.cuts.flow.single.MOST_EXACT", 0)
    rng, n = np.random.default_rng(seed), 12
    block, separator = parts_of(draw(seed, "single", n=n))
    designs = [allocation(rng, n, rng.choice(n, 3, replace=False)) for _ in range(40)]
    cuts = at(separator, designs[0])
    assert cuts.total(designs[0], block.parts) == pytest.approx(
        attrs.evolve(block, distance=separator.shortest, measures={"cost": Measure((0, 1, 0, 0))}).price(
            designs[0], WEIGHTS
        )
    )
    assert all(cuts.total(x, block.parts) <= block.price(x, WEIGHTS) * (1 + 1e-10) + 1e-9 for x in designs)


def test_duals_stay_small_at_a_point_that_lacks_capacity_by_round_off():
    block, separator = parts_of(draw(0, capacity=True, n=7))
    point = np.full(7, (1 - 9e-8) * block.flow.sum() / block.capacity.sum())
    for _ in range(20):
        cuts = at(separator, point)
    relaxed = Subproblem(block, WEIGHTS).relaxed(point * (1 + 1e-7), Context().clock).value
    assert cuts.total(point, block.parts) == pytest.approx(relaxed, rel=1e-5)
    assert separator.duals.max() < block.legs.dearest
