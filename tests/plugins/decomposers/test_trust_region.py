"""Benders on continuous designs, with or without bounds, against scipy's HiGHS on the extensive form."""

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import INF, Program, Refusal, Rows
from spokewise.twostage import DISCRETE, Factor
from support.programs import extensive, farmer, recipe, scenarios, stochastic


def solve(what, **options):
    return spokewise.solve(attrs.evolve(what, decomposer={"use": "benders", **options}), workers=1)


@pytest.mark.parametrize("options", [{}, {"stabilise": 0}, {"search": "iterative"}, {"cuts": "classic"}])
def test_the_farmers_bounds_follow_from_his_land(options):
    result = solve(farmer(), **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-108390)) and result.counts["cuts"]


@pytest.mark.parametrize("seed", range(12))
def test_a_design_without_bounds_gets_the_right_status_and_optimum(seed):
    programs = list(scenarios(seed, 14 if seed % 3 else 3, bounded=False, complete=seed % 2))
    result, truth = solve(recipe(programs), heuristics=seed % 4 < 2), extensive(programs)
    assert result.status == {INF: "infeasible", -INF: "unbounded"}.get(truth, "optimal")
    assert abs(truth) == INF or result.objective == pytest.approx(truth, rel=3e-6)


@pytest.mark.parametrize(
    ("demand", "price", "status"), [(3e4, 3, "optimal"), (3e9, 3, "optimal"), (INF, 3, "unbounded")]
)
def test_an_optimum_beyond_the_artificial_bounds_is_not_missed(demand, price, status):
    rows = Rows.stack([Rows.of([1, 2], upper=1), Rows.of([0, 3], [-1, 1], upper=0)])
    cost, upper = np.array([1.0, 0, 0, -price]), np.array([INF, 1, 1, demand])
    result = solve(recipe([Program(cost, np.zeros(4), upper, np.zeros(4, bool), rows)]), heuristics=False)
    assert result.status == status and (demand == INF or result.objective == pytest.approx(-2 * demand))


def test_an_integer_design_without_bounds_is_refused():
    with pytest.raises(Refusal, match="has no bound"):
        solve(recipe(list(scenarios(1, 3, "mixed", bounded=False))))


@pytest.mark.parametrize("seed", [1, 3])
def test_partitioning_many_scenarios_loses_nothing(seed):
    programs = list(scenarios(seed, 6, varying="hT"))
    program, picks = stochastic(programs), np.random.default_rng(seed).integers(0, 6, 3000)
    factor = Factor(DISCRETE, np.full(3000, 1 / 3000), program.factors[0].table[picks])
    result = solve(spokewise.Recipe(attrs.evolve(program, factors=[factor], labels=()).instance(), "two-stage"))
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(extensive(programs, np.bincount(picks) / 3000)),
    )


def test_feasibility_cuts_alone_show_that_a_design_without_bounds_has_no_recourse():
    rows = [Rows.stack([Rows.of([1, 2], upper=1), Rows.of([0, 3], 1, side, side)]) for side in (2, 5)]
    programs = [Program(np.ones(4), np.zeros(4), np.array([INF, 1, 1, 1]), np.zeros(4, bool), one) for one in rows]
    result = solve(recipe(programs))
    assert result.status == "infeasible" and "fallbacks" not in result.counts
