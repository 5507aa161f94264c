"""The compiled solvers of many scenarios, against scipy's HiGHS."""

import pickle

import attrs
import numpy as np
import pytest

from spokewise import INF, AuditError, Clock, DesignBuilder, Program, Rows
from spokewise.solver import batch
from spokewise.subproblem import Subproblem, implied_bounds
from spokewise.twostage import Family, ScenarioBlock, Solvers
from support.programs import WIDTH, dense, extensive, least, scenarios

COST = {"cost": 1.0}


def block_of(programs, width=WIDTH):
    family = Family.of(programs)
    return ScenarioBlock(family, np.full(len(programs), 1 / len(programs)), Solvers(family, width))


@pytest.mark.parametrize("second", ["continuous", "integer"])
@pytest.mark.parametrize("seed", range(8))
def test_each_member_has_its_optimum_without_the_full_solver(seed, second):
    programs = list(scenarios(seed, 6, second=second, complete=seed % 2, varying=["hTqWu", "h", "hq"][seed % 3]))
    block, x = block_of(programs), np.random.default_rng(seed).uniform(0, 1.5, WIDTH)
    assert block.optima(x, Clock())[0] == pytest.approx([extensive([one], x=x) for one in programs], abs=1e-5)
    assert not block.solvers._subproblems


@pytest.mark.parametrize("seed", range(25))
def test_free_variables_wide_numbers_and_unbounded_programs(seed):
    rng = np.random.default_rng(seed)
    matrix, unit = rng.integers(-2, 3, (5, 7)), 10.0 ** rng.integers(-4, 5, 7)
    lower, upper, sizes = rng.choice([-INF, 0, -1], 7), rng.choice([INF, 3, 2], 7), 10.0 ** rng.integers(-4, 5, 5)
    programs, truths, scale = [], [], 10.0 ** rng.integers(-6, 7)
    for _ in range(4):
        cost, low = rng.integers(-3, 4, 7).astype(float), rng.integers(-4, 4, 5).astype(float)
        high = low + rng.choice([0, 1, INF], 5)
        rows = Rows.of(np.arange(7), matrix * unit, low, high).scaled(sizes)
        programs.append(Program(scale * cost * unit, lower / unit, upper / unit, np.zeros(7, bool), rows))
        truths.append(least(cost, lower, upper, 0, matrix, low, high))
    assert block_of(programs, 0).optima(np.empty(0), Clock())[0] / scale == pytest.approx(truths, abs=1e-6)


@pytest.mark.parametrize(("room", "whole"), [(2e8, 0), (3000, 0), (0, 0), (2e8, 25)])
def test_larger_members_from_saved_bases_with_and_without_their_etas(room, whole, monkeypatch):
    rng, integer = np.random.default_rng(2), (np.arange(120) >= 120 - whole)
    matrix, cost = rng.uniform(0.5, 3, (60, 120)) * (rng.random((60, 120)) < 0.1), rng.uniform(1, 9, 120)
    sides, lower, upper = rng.uniform(1, 6, (6, 60)), np.zeros(120), np.full(120, 9.0)
    block = block_of([Program(cost, lower, upper, integer, Rows.of(np.arange(120), matrix, side)) for side in sides])
    monkeypatch.setattr("spokewise.solver.saved_bases.MEMORY", room)
    for x in rng.uniform(0, 4, (3, WIDTH)):
        bounds = np.append(x, lower[WIDTH:]), np.append(x, upper[WIDTH:])
        truths = [least(cost, *bounds, integer, matrix, side, INF) for side in sides]
        assert block.optima(x, Clock())[0] == pytest.approx(truths, abs=1e-5)
    assert not block.solvers._subproblems


def test_whole_data_with_slack_columns_prunes_by_whole_steps_and_other_data_does_not():
    rng = np.random.default_rng(1)
    for penalty, step in ((7.0, 1.0), (0.7, 0.0)):
        weights, programs = rng.integers(3, 20, (3, 12)), []
        cost, upper = np.append(-rng.integers(1, 15, 12), [penalty] * 3), np.append(np.ones(12), [INF] * 3)
        for sides in rng.integers(20, 70, (8, 3)):
            rows = Rows.of(np.arange(15), np.hstack([weights, -np.eye(3)]), upper=sides)
            programs.append(Program(cost, np.zeros(15), upper, np.arange(15) < 12, rows))
        block = block_of(programs, 0)
        truths = [least(p.cost, p.lower, p.upper, p.integer, dense(p.rows, 15), -INF, p.rows.upper) for p in programs]
        assert block.optima(np.empty(0), Clock())[0] == pytest.approx(truths, abs=1e-5)
        assert block.solvers.batch._step == step


@pytest.mark.parametrize("tallest", [0, 700])
@pytest.mark.parametrize("seed", range(6))
def test_cuts_are_tight_at_their_point_and_valid_elsewhere(seed, tallest, monkeypatch):
    monkeypatch.setattr(batch, "TALLEST", tallest)
    programs = list(scenarios(seed, 4, complete=seed % 2))
    block, points = block_of(programs), np.random.default_rng(seed).uniform(0, 1.7, (4, WIDTH))
    truths = np.array([extensive(programs, x=x) for x in points])
    for k, x in enumerate(points):
        cuts = block.cuts(x, Clock())[0]
        bounds = np.array([cuts.total(other, block.parts) for other in points])
        assert bounds[k] == pytest.approx(truths[k], abs=1e-6) and block.price(x, COST) == pytest.approx(truths[k])
        assert (bounds <= truths + 1e-6).all()


def test_a_milp_that_runs_out_of_nodes_goes_to_the_full_solver(monkeypatch):
    monkeypatch.setattr(batch, "WORK", 150)
    programs, x = list(scenarios(1, 6, second="integer")), np.full(WIDTH, 0.7)
    block = block_of(programs)
    assert block.price(x, COST) == pytest.approx(extensive(programs, x=x)) and block.solvers._subproblems


def test_the_stated_recourse_the_plan_and_a_pickled_copy_agree(monkeypatch):
    programs, x = list(scenarios(3, 150)), np.ones(WIDTH)
    block = block_of(programs)
    value, plan = block.price(x, COST), block.plan(x, COST)
    assert Subproblem(block, COST).solve(x, Clock())[0] == pytest.approx(value)
    assert pickle.loads(pickle.dumps(block)).audit(x, plan)["cost"] == pytest.approx(value)
    with pytest.raises(AuditError, match="row is broken in scenario"):
        block.audit(x, {**plan, "value": 0 * plan["value"]})
    monkeypatch.setattr("spokewise.modelling.scenario_block.SAVED", 10)
    plan = block.plan(x, COST)
    assert list(plan) == ["unlisted"] and block.audit(x, plan)["cost"] == pytest.approx(value)


def test_threads_do_not_change_the_cuts():
    programs, x = list(scenarios(5, 20)), np.ones(WIDTH)
    found = []
    for workers in (1, 3):
        block = block_of(programs)
        many = attrs.evolve(block.family, values=np.tile(block.family.values, (300, 1)))
        block = attrs.evolve(block, family=many, weights=np.full(6000, 1 / 6000))
        block.solvers.batch.workers = workers
        found.append(block.cuts(x, Clock())[0])
    assert np.array_equal(found[0].constant, found[1].constant)


def test_implied_bounds_follow_a_chain_of_rows_and_leave_the_rest_open():
    builder = DesignBuilder()
    x = builder.variables("x", 4, [0, 0, -INF, 0], INF, integer=[True, False, False, False])
    builder.add(Rows.of(x[0], 2, upper=7), Rows.of(x[:2], [-3, 1], upper=1), Rows.of(x[1:3], 1, lower=4))
    lower, upper = implied_bounds(builder.design())
    assert lower.tolist() == [0, 0, -6, 0] and upper.tolist() == [3, 10, INF, INF]
