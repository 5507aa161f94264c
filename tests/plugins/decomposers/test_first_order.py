"""PDHG on the master, against exhaustive search and against the simplex method."""

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Instance, Recipe
from spokewise_plugins.decomposers.benders import pdhg
from spokewise_plugins.decomposers.benders.first_order import FirstOrderMaster
from support import carrier
from support.median import assert_optimum, draw, exhaustive, with_decomposer


@pytest.fixture
def rough_solves(monkeypatch):
    found, approximate = [], FirstOrderMaster._approximate
    monkeypatch.setattr(FirstOrderMaster, "_approximate", lambda *given: found.append(approximate(*given)) or found[-1])
    return found


@pytest.mark.parametrize("seed", range(16))
def test_it_reaches_the_optimum_of_exhaustive_search(seed):
    recipe = draw(seed, "single" if seed % 4 else "multiple", capacity=seed > 9, n=6)
    assert_optimum(spokewise.solve(with_decomposer(recipe, use="benders", lp="pdhg")), exhaustive(recipe))


@pytest.mark.parametrize("seed", range(100, 112))
def test_it_works_with_any_features_and_handlers(seed):
    recipe, _ = carrier.draw(seed)
    carrier.agree(recipe, carrier.optimum(recipe), [{"use": "benders", "lp": "pdhg"}])


@pytest.mark.parametrize("capacity", [False, True])
def test_it_is_the_default_for_many_allocations_and_agrees_with_the_simplex_method(capacity, rough_solves):
    rng, n = np.random.default_rng(3), 48
    points, flow = rng.random((n, 2)), rng.random((n, n))
    arrays = {"flow": flow, "distance": np.linalg.norm(points[:, None] - points, axis=2) * rng.uniform(1, 1.2, (n, n))}
    arrays |= {"fixed_cost": rng.uniform(30, 60, n)} | ({"capacity": np.full(n, flow.sum() / 2.5)} if capacity else {})
    recipe = Recipe(Instance(range(n), arrays), {"use": "hub-median", "allocation": "single", "transfer": 0.4})
    exact = spokewise.solve(attrs.evolve(recipe, decomposer={"use": "benders", "lp": "simplex"}), workers=1)
    assert exact.status == "optimal" and not rough_solves
    assert_optimum(spokewise.solve(recipe, workers=1), exact.objective)
    assert rough_solves and not any(point.exact for point in rough_solves)


def test_the_iterates_tend_to_the_saddle_point():
    """min z + θ with x1 + x2 = 1, x1 <= z, θ >= 4 − 4 x1 and θ >= 2 x1 has its optimum at x1 = z = 2/3."""
    by_row = pdhg.Matrix(np.array([0, 2, 3, 4]), np.array([1, 2, 1, 1], np.int32), np.array([1.0, 1.0, 4.0, -2.0]))
    primal = pdhg.Primal(np.array([0, 2, 3]), np.zeros(3), np.ones(3), np.full(3, 0.2))
    sides = np.array([1.0, 4.0, 0.0]), np.array([1.0, np.inf, np.inf])
    dual = pdhg.Dual(np.array([1, 3]), np.ones(1), np.array([-9.0]), np.array([9.0]), *sides, np.full(3, 0.2))
    x, y, reduced = np.zeros(3), np.array([0.0, 1.0, 0.0]), np.array([1.0, -4.0, 0.0])
    pdhg.iterate(by_row, pdhg.transposed(by_row, 3), primal, dual, x, y, reduced, np.zeros(3), 1.0, 2000)
    assert x == pytest.approx([2 / 3, 2 / 3, 1 / 3]) and y == pytest.approx([0, 0.5, 0.5], abs=1e-6)
