"""The adapter against SciPy's solvers, and each trap that it has to close."""

import os
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from scipy.optimize import linprog

from spokewise import INF, Builder, Clock, Linear, Program, Rows, SolverError, Stopped
from spokewise.solver import LinearProgram, solve_milp


def knapsacks(seed, items, count, scale=1.0):
    rng = np.random.default_rng(seed)
    weights = rng.integers(20, 100, (count, items))
    rows = Rows.of(np.tile(np.arange(items), (count, 1)), weights, upper=weights.sum(1) // 2)
    cost = -scale * (weights.mean(0) + rng.random(items))
    return Program(cost, np.zeros(items), np.ones(items), np.ones(items, bool), rows), weights


@pytest.mark.parametrize("seed", range(5))
def test_an_edited_lp_stays_right(seed, solver):
    rng, lp = np.random.default_rng(seed), LinearProgram(solver)
    lp.add_columns(rng.normal(size=8), 0, 2)
    for step in range(40):
        if step % 5 == 4:
            lp.remove(rng.choice(lp.height, 2, replace=False), rng.choice(lp.width, 1))
        elif step % 5 == 3:
            lp.add_columns(rng.normal(size=2), 0, 2, Rows.of([range(lp.height)] * 2, rng.normal(size=(2, lp.height))))
            lp.set_bounds(np.arange(2), 0, rng.random(2))
            lp.set_costs(np.arange(2), rng.normal(size=2))
        else:
            lp.add_rows(Rows.of(range(lp.width), rng.normal(size=lp.width), lower=rng.normal() - 1))
        matrix = np.array([lp.rows.tdot(row, lp.width) for row in np.eye(lp.height)])
        truth, found = (
            linprog(lp.cost, -matrix, -lp.row_lower, bounds=np.c_[lp.lower, lp.upper]),
            lp.solve(primal=step % 2 == 1),
        )
        assert found.value == pytest.approx(truth.fun if truth.status == 0 else INF, abs=1e-6)
        assert truth.status != 0 or np.allclose(found.reduced, lp.cost - found.duals @ matrix, atol=1e-6)


def test_results_are_copies_and_nothing_is_printed(solver, capfd):
    lp = LinearProgram(solver)
    lp.add_rows(Rows.of(lp.add_columns([2.0, 3.0], 0, 1), lower=1.5))
    found = lp.solve()
    for side in np.linspace(0.6, 0.9, 50):
        lp.add_rows(Rows.of([1], lower=side))
    assert lp.solve().value == pytest.approx(3.9)
    assert (found.x.tolist(), found.duals.tolist()) == ([1, 0.5], [3])
    assert capfd.readouterr().out == ""


def test_unbounded_and_empty_rows_are_told(solver):
    lp = LinearProgram(solver)
    lp.add_rows(Rows.of(lp.add_columns([-1.0, 0.0]), [1, -1], upper=1))
    assert lp.solve().status == "unbounded"
    lp.add_rows(Rows.triplets(1, lower=1))
    assert lp.solve().status == "infeasible"


@pytest.mark.parametrize("rows", [Rows.of([0], np.nan), Rows.of([0], lower=np.nan), Rows.of([0], INF), Rows.of([5])])
def test_bad_numbers_are_refused(rows, solver):
    lp = LinearProgram(solver)
    lp.add_columns([1.0])
    with pytest.raises(SolverError):
        lp.add_rows(rows)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_a_milp_is_right_at_any_scale_and_keeps_its_constant(scale, solver):
    program, weights = knapsacks(0, 12, 3, scale)
    points = np.arange(2**12)[:, None] >> np.arange(12) & 1
    best = (points[(points @ weights.T <= program.rows.upper).all(1)] @ program.cost).min()
    found = solve_milp(attrs.evolve(program, constant=7 * scale), solver, 1e-9)
    assert (found.status, found.value) == ("optimal", pytest.approx(best + 7 * scale, rel=1e-9))


def test_a_time_out_never_gives_the_incumbent_as_its_bound(solver):
    program, _ = knapsacks(1, 150, 30)
    found = solve_milp(program, solver, 1e-9, Clock.of(0.4))
    assert found.status == "stopped"
    assert found.bound < found.value - 1e-3
    with pytest.raises(Stopped):
        LinearProgram.of(program, solver).solve(Clock.of(0))


def test_a_huge_coefficient_does_not_lose_its_batch_of_rows(solver):
    rows = Rows.stack([Rows.of([0], lower=5), Rows.of([0, 1], [1, -1e15], upper=0)])
    program = Program(np.array([1.0, 0.0]), np.zeros(2), np.array([9.0, 1.0]), np.ones(2, bool), rows)
    found = solve_milp(program, solver)
    assert (found.status, found.value) == ("optimal", 5)


def test_rows_that_highs_turns_down_are_an_error():
    pytest.importorskip("highspy")
    lp = LinearProgram("highs")
    lp.add_rows(Rows.of(lp.add_columns([1.0, 1.0]), lower=1))
    assert lp.solve().value == 1
    lp.add_rows(Rows.stack([Rows.of([0], lower=5), Rows.of([0, 1], [1, 1e15], lower=0)]))
    with pytest.raises(SolverError, match="turned down addRows"):
        lp.solve()


@pytest.mark.parametrize("integer", [False, True])
def test_small_costs_count_beside_huge_ones(integer, solver):
    cost = np.append([3e-6, 2e-6, 1e-6, 4e-6], np.full(9, 1e15))
    program = Program(cost, np.zeros(13), np.ones(13), np.full(13, integer), Rows.of(range(13), lower=2))
    assert solve_milp(program, solver).value == pytest.approx(3e-6, rel=1e-9, abs=0)


def test_solving_in_two_threads_leaves_standard_output_alone(capfd):
    program, _ = knapsacks(0, 12, 3)
    with ThreadPoolExecutor(2) as pool:
        values = set(pool.map(lambda _: round(LinearProgram.of(program).solve().value, 6), range(100)))
    os.write(1, b"still here")
    assert (len(values), capfd.readouterr().out) == (1, "still here")


@pytest.mark.parametrize("ours_first", [True, False])
def test_highs_is_shared_with_a_host_that_wants_two_threads(ours_first):
    highspy, (program, _) = pytest.importorskip("highspy"), knapsacks(0, 12, 3)

    def theirs():
        model = highspy.Highs()
        model.silent()
        model.setOptionValue("threads", 2)
        model.addVariable(0, 1, 1)
        return model.run() == highspy.HighsStatus.kOk

    try:
        assert ours_first or theirs()
        assert solve_milp(program, "highs").status == "optimal"
        assert theirs()
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@pytest.mark.parametrize("further", [False, True])
def test_a_tiny_entry_on_a_huge_variable_still_counts(solver, further):
    """A further row with an ordinary entry keeps the variable in its own unit."""
    builder = Builder()
    amount, switch = builder.columns(1, upper=1e10), builder.columns(1, upper=1, integer=True)
    builder.add(Rows.of(np.append(amount, switch), [4e-9, -1], upper=0))
    builder.add(*[Rows.of(np.append(amount, switch), upper=1e10)] * further)
    found = solve_milp(builder.program(Linear.of(np.append(amount, switch), [-1e-3 if further else -1e-8, 1])), solver)
    assert found.value == pytest.approx(-249_999 if further else -1.5) and found.x == pytest.approx([2.5e8, 1])
