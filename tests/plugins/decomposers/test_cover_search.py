import itertools
import time

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Clock, Context, Objective, Rows, Scenario, Stopped, Study
from spokewise_plugins.decomposers.cover_search import CoverSearch, pareto_search, paths, tree
from spokewise_plugins.decomposers.cover_search.allocation import allocate_exactly
from support.covering import assert_front, best_cover, designs, draw, front, front_in, points, recipe, solve


@pytest.fixture
def small_batches(monkeypatch):
    """So that tiny instances take several rounds, as large ones do."""
    monkeypatch.setattr(pareto_search, "FIRST_BATCH", 1)
    monkeypatch.setattr(pareto_search, "BRIEF", 1)


@pytest.mark.parametrize("seed", range(36))
def test_fronts_match_exhaustive_search(seed, small_batches):
    arrays, model = draw(seed, *[(7, 3), (5, 4), (8, 2)][seed % 9 // 3])
    result = solve(arrays, model)
    assert result.method == "cover-search"
    assert_front(result, front(points(arrays, model)))


@pytest.mark.parametrize("seed", range(12))
def test_ends_budgets_and_restrictions_match_exhaustive_search(seed, small_batches):
    arrays, model = draw(seed, 7)
    best = front(points(arrays, model, lambda hubs: 0 in hubs and 6 not in hubs))
    model |= {"open": [1], "closed": [7]}
    middle = len(best) // 2
    for k, options, order in [
        (-1, {}, ["covered_flow", "cost"]),
        (0, {}, ["cost", "covered_flow"]),
        (middle, {"budget": best[middle, 0] + 1e-6}, ["covered_flow", "cost"]),
    ]:
        result = solve(arrays, model | options, {"use": "lexicographic", "order": order})
        assert result.status == "optimal"
        assert [result.objectives["cost"], result.objectives["covered_flow"]] == pytest.approx(best[k], abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_search_that_is_stopped_has_a_true_bound(seed, small_batches, monkeypatch):
    arrays, model = draw(seed, 7)
    best, run, rounds = front(points(arrays, model)), pareto_search.ParetoSearch._round, itertools.count()

    def stopping(self, counts):
        if next(rounds) >= seed % 3:
            raise Stopped("the time limit was reached")
        return run(self, counts)

    monkeypatch.setattr(pareto_search.ParetoSearch, "_round", stopping)
    cost, flow = best[len(best) // 2]
    result = solve(arrays, model | {"budget": cost + 1e-6}, None)
    assert result.bound >= flow - 1e-6
    assert not result.found or result.objective <= flow + 1e-6


@pytest.mark.parametrize("by_subsets", [False, True])
def test_both_steps_between_periods_give_the_best_plan_through_each_set(by_subsets, monkeypatch):
    monkeypatch.setattr(paths, "step_work", lambda *_: (by_subsets, 0.5))
    rng, lines = np.random.default_rng(0), np.array([[1.0, 0.0, 1.0], [0.0, 1.0, 0.7]])
    sets = [np.array([(*s, 6) for s in itertools.combinations(range(6), p)], np.int16)[::2] for p in (3, 1, 4)]
    flows, costs = [rng.random(len(some)) for some in sets], rng.random((2, 3, 7))
    existing = np.isin(range(7), [0, 5])
    costs[:, 0] *= [~existing, existing]
    expected = [np.full((len(some), 3), -np.inf) for some in sets]
    for plan in itertools.product(*(range(len(some)) for some in sets)):
        change = np.diff([np.isin(range(7), sets[t][m]) * 1 for t, m in enumerate(plan)], axis=0, prepend=[existing])
        cost, flow = costs[0][change > 0].sum() + costs[1][change < 0].sum(), sum(map(np.take, flows, plan))
        for t, m in enumerate(plan):
            expected[t][m] = np.maximum(expected[t][m], lines[0] * flow - lines[1] * cost)
    for found, wanted in zip(paths.Paths(sets, flows, costs, lines, Clock(), 1).through(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize("effort", [2, 10**9])
def test_the_allocation_search_brackets_the_best_allocation(effort):
    beaten = 0
    for seed in range(60):
        arrays, model = draw(seed, 10, 1)
        flow, d = arrays["flow"][0] * (1 - np.eye(10)), arrays["distance"].astype(float)
        best = best_cover(flow, d, [0, 1, 2], model | {"allocation": "single"})
        floor, low, high = np.array([-1, 0.999 * best, 1.001 * best + 1]), np.zeros(3), np.full(3, np.inf)
        sets, to = np.tile(np.arange(3, dtype=np.int16), (3, 1)), np.zeros((3, 10), np.int16)
        geometry = np.array([[d, d / 2, d, np.full(d.shape, model["radius"] + 1e-9)]])
        allocate_exactly(0, 3, sets, floor, np.array([effort]), to, low, high, d >= 0, flow[None], geometry)
        assert (low <= best * (1 + 1e-12)).all() and (high >= best * (1 - 1e-12)).all()
        if effort > 2:
            assert [*low[:2], *high] == pytest.approx([best, best, best, best, floor[2]])
        beaten += low[2] < best * (1 - 1e-9)
    assert beaten  # the local search alone does not suffice


@pytest.mark.parametrize("seed", range(12))
def test_fronts_under_a_stack_match_exhaustive_search(seed, monkeypatch):
    monkeypatch.setattr(tree, "BATCH", 2)
    (arrays, model), others = draw(seed, 5, 2), [draw(seed + 12 * k, 5, 2)[0] for k in (1, 2, 3)]
    changed = [{name: other[name] for name in ("flow", "distance")[: 1 + (seed % 3 < 2)]} for other in others]
    cases, chances = [arrays | own for own in changed], np.array([0.5, 0.3, 0.2])
    _, cost, covered = designs(arrays, model, [case["distance"] for case in cases])
    flows = (covered * [case["flow"] for case in cases]).sum((2, 3, 4))
    handler, flow = [
        ({"use": "expected"}, flows @ chances),
        ({"use": "worst-case"}, flows.min(1)),
        ({"use": "regret", "objective": "covered_flow"}, (flows - flows.max(0)).min(1)),
        ({"use": "cvar", "alpha": 0.4}, (flows.T - (flows.T[:, :, None] - flows).clip(0) @ chances / 0.6).max(0)),
    ][seed % 4]
    result = solve(arrays, model, scenarios=map(Scenario, chances, changed), uncertainty=[handler])
    assert result.method == "cover-search"
    assert_front(result, np.abs(front(np.column_stack([cost, flow]))))


@pytest.mark.parametrize("seed", range(6))
def test_fronts_under_a_budget_match_exhaustive_search(seed):
    (arrays, model), gamma = draw(seed, 5, 2), 1.5 + 2 * seed
    _, cost, covered = designs(arrays, model, [arrays["distance"]])
    flows = -np.sort(-(covered * arrays["flow"]).reshape(len(cost), -1))
    flow = flows @ (1 - 0.8 * np.clip(gamma - np.arange(flows.shape[1]), 0, 1))
    budget = {"use": "budget", "on": "flow", "deviation": 0.8, "gamma": gamma}
    result = solve(arrays, model, uncertainty=[budget])
    assert result.method == "cover-search"
    assert_front(result, front(np.column_stack([cost, flow])))
    assert spokewise.verify(result)
    if seed < 2:
        assert solve(arrays, model, None, uncertainty=[budget], decomposer="direct").objective == pytest.approx(
            flow.max()
        )


@pytest.mark.parametrize("seed", range(6))
def test_further_rows_on_the_hubs_are_enforced(seed):
    (arrays, model), context = draw(seed, 5, 2), Context()
    problem = Study.of(recipe(arrays, model), context).problem(context)
    hub, (hubs, cost, covered) = problem.design["hub"], designs(arrays, model, [arrays["distance"]])
    rows = Rows.of(hub[:, :3].T, lower=[1, 0, 0], upper=1), Rows.of([hub[0, 3], hub[1, 4]], [1, -1], lower=0)
    used = hubs.sum(1)
    allowed = (used[:, 0] == 1) & (used[:, :3] <= 1).all(1) & (hubs[:, 0, 3] >= hubs[:, 1, 4])
    loss = (50 * cost - (covered * arrays["flow"]).sum((1, 2, 3, 4)))[allowed].min(initial=np.inf)
    goal = problem.objectives["covered_flow"].loss + 50 * problem.objectives["cost"].loss
    found = context.solve(attrs.evolve(problem, design=problem.design.require(Rows.stack(rows))).aim(Objective(goal)))
    assert (found.fields["method"], found.value, found.bound) == ("cover-search", *2 * [pytest.approx(loss, 1e-5)])


def test_it_declines_what_it_cannot_prove():
    (arrays, model), context = draw(1), Context()
    problem = Study.of(recipe(arrays, model | {"allocation": "single"}), context).problem(context)
    design = problem.design
    for changed, cause in (
        (design.require(Rows.of(design["allocation"][0, :, 0], upper=2)), "further rows on the allocation"),
        (attrs.evolve(design, rows=design.rows.take(np.arange(len(design.rows) - 1))), "lacks the model's own rows"),
        (design.fix([design["opened"][0, 1]], [1]), "openings or closings are given"),
    ):
        assert cause in CoverSearch().fit(attrs.evolve(problem, design=changed), context).reason


@pytest.mark.parametrize(("n", "hubs", "method"), [(40, 5, "cover-search"), (40, 9, "benders")])
def test_a_large_front_holds_the_time_limit_and_says_that_it_is_cut_short(n, hubs, method):
    rng = np.random.default_rng(0)
    places = rng.random((n, 2))
    arrays = {"flow": rng.random((n, n)), "distance": np.linalg.norm(places[:, None] - places, axis=2)}
    model = {"use": "hub-covering", "hubs": hubs, "radius": 0.5, "transfer": 0.6, "generate": {}}
    for decomposer in ({}, "benders"):  # compiles the kernels
        solve(*draw(2, 6), decomposer=decomposer)
    spokewise.solve(recipe({name: array[:12, :12] for name, array in arrays.items()}, {**model, "hubs": 2}), workers=1)
    began = time.monotonic()
    result = spokewise.solve(recipe(arrays, model), workers=1, time_limit=1.5)
    assert time.monotonic() - began < 10
    assert (result.status, result.method) == ("feasible", method)
    assert "cut short: the time limit" in result.reason
    assert (np.diff(front_in(result), axis=0) > 0).all()
    assert result.bound is None or result.bound >= result.objective
    assert spokewise.verify(result)
