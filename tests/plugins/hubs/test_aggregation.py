"""What stands in for a large network: merged hubs, groups of nodes and mirrored pairs. Thresholds are lowered."""

import numpy as np
import pytest

import spokewise
from spokewise import Context, Query, Study
from spokewise.testing import check_cuts
from spokewise_plugins.cuts.flow import Flow, pairs, single
from spokewise_plugins.hubs.aggregation import like_nodes, merged_hubs
from spokewise_plugins.hubs.blocks import multiple
from spokewise_plugins.hubs.search import setting
from support.median import assert_optimum, draw, exhaustive, with_decomposer

LINE = np.array([0.0, 0.1, 0.3, 5.0, 5.2, 9.0])


def symmetric(recipe):
    distance = recipe.data.arrays["distance"]
    recipe = recipe.set("data", recipe.data.replace(distance=distance + distance.T))
    return recipe.set("model.collection", 1.5).set("model.distribution", 1.5)


def separator_of(recipe):
    context = Context(workers=1)
    problem = Study.of(recipe, context).problem(context)
    return problem.blocks[0], Flow().separator(problem.blocks[0], {"cost": 1.0}, problem.design, context)


def test_neighbouring_hubs_pool_their_shares_at_their_medoid():
    merged = merged_hubs(np.array([0.2, 0.5, 0.3, 0.1, 0.9, 0.0]), np.abs(LINE[:, None] - LINE), 2)
    assert merged == pytest.approx([0, 1, 0, 0, 1, 0])


def test_groups_are_split_where_their_nodes_differ_most_and_never_between_equals():
    def groups(profile, most):
        return sorted(
            sorted(nodes.tolist()) for nodes in like_nodes(profile[:, None], np.ones(6), [np.arange(6)], most)
        )

    assert groups(LINE, 3) == [[0, 1, 2], [3, 4], [5]]
    assert groups(LINE.round(), 6) == [[0, 1, 2], [3, 4], [5]]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_cuts_between_groups_hold_at_any_allocation_and_nearly_reach_the_exact_ones(seed, mirrored, monkeypatch):
    monkeypatch.setattr(single, "GROUPING", 0)
    monkeypatch.setattr(single, "GROUPS", 40)
    rng, n = np.random.default_rng(seed), 60
    recipe, points = draw(seed, "single", n=n), rng.random((n, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=2) + (points[:, 0, None] - points[:, 0]).clip(0)
    recipe = recipe.set("data", recipe.data.replace(distance=distance * (1 + (seed > 1) * rng.random((n, n)))))
    block, separator = separator_of(symmetric(recipe) if mirrored else recipe)

    def allocation(hubs):
        return np.eye(n)[hubs[distance[:, hubs].argmin(1)]].ravel()

    designs = [allocation(rng.choice(n, 4, replace=False)) for _ in range(12)]
    point = np.mean(designs[:3], 0)
    rough, exact = (separator.separate(Query(point, np.ones(n * n, bool), point, how)) for how in (True, False))
    assert exact.exact and not rough.exact
    for x in designs:
        assert (rough.at(x) <= separator.separate(Query(x, x > 0, x)).at(x) * (1 + 1e-12) + 1e-9).all()
    if seed < 2:  # elsewhere the rough cuts are those of shortest paths
        assert rough.total(point, block.parts) >= 0.95 * exact.total(point, block.parts)


def test_cuts_between_groups_on_a_line_are_exact(monkeypatch):
    """There the costs between two distant groups' hubs are sums, which leaves Sinkhorn's method no scale."""
    monkeypatch.setattr(single, "GROUPING", 0)
    recipe, places = draw(0, "single", n=8), np.array([0.1, 0.2, 0.3, 0.7, 5.1, 5.3, 5.7, 5.9])
    recipe = recipe.set("data", recipe.data.replace(distance=np.abs(places[:, None] - places)))
    block, separator = separator_of(recipe.set("model.transfer", 0.7))
    point = np.kron(np.eye(2), np.full((4, 4), 0.25)).ravel()
    rough, exact = (separator.separate(Query(point, np.ones(64, bool), point, how)) for how in (True, False))
    assert rough.total(point, block.parts) == pytest.approx(exact.total(point, block.parts), rel=1e-4)


@pytest.mark.parametrize("n", [4, 5])
@pytest.mark.parametrize("seed", range(3))
def test_mirrored_pairs_give_cuts_that_agree_with_those_of_the_lp(seed, n, monkeypatch):
    monkeypatch.setattr(multiple, "MIRRORED", 0)
    recipe = symmetric(draw(seed, n=n))
    owned = separator_of(recipe)[0].owned
    assert np.array_equal(1 * owned + owned.T, 1 + np.eye(n))
    check_cuts("flow", recipe)
    both = with_decomposer(recipe, use="benders", cuts=["flow", "classic"], heuristics=False)
    assert_optimum(spokewise.solve(both), exhaustive(recipe))
    assert separator_of(recipe.set("model.collection", 2.0))[0].owned is None


@pytest.mark.parametrize("kind", ["multiple", "single"])
@pytest.mark.parametrize("seed", range(5))
def test_a_solve_through_every_stand_in_reaches_the_optimum(seed, kind, monkeypatch):
    for module, name, value in [(setting, "GROUPS", 2), (pairs, "MERGING", 0), (pairs, "HUBS", [2])]:
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(single, "GROUPING", seed % 2 * 1e9)
    recipe = draw(seed, kind, capacity=seed == 4, n=6)
    assert_optimum(spokewise.solve(with_decomposer(recipe, use="benders", lp="pdhg")), exhaustive(recipe))
