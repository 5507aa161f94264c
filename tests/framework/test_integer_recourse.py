"""A time limit on integer recourse leaves a design, whose audit solves nothing again."""

import attrs
import pytest

import spokewise
from spokewise import Clock, Context, Pricer, Recipe, Stopped, Study
from spokewise.solver import MilpSolution
from spokewise.solving import subproblem
from support.facility import facility_registry, generate

RECIPE = Recipe(
    generate(4, 12, seed=1, ratio=1.2, scenarios=3),
    {"use": "facility", "single_source": True},
    uncertainty=["expected"],
    decomposer="benders",
)


@pytest.fixture
def milps(monkeypatch):
    """The clock of each MILP over a block. None of them ends, and each gives what `found` makes of its optimum."""
    solve, clocks = subproblem.solve_milp, []

    def patch(found):
        def stopping(program, solver, gap, clock):
            clocks.append(clock)
            return found(solve(program, solver, gap))

        monkeypatch.setattr(subproblem, "solve_milp", stopping)
        return clocks

    return patch


def pricer(seconds):
    context = Context(facility_registry())
    return Pricer(Study.of(RECIPE, context).problem(context), clock=Clock.of(seconds))


def test_the_best_recourse_so_far_prices_a_design_and_every_block_gets_a_share_of_the_time(milps):
    exact = pricer(None)
    best, hurried = exact.price(x := exact.problem.design.upper), pricer(100)
    clocks = milps(lambda whole: attrs.evolve(whole, status="stopped"))
    priced = hurried.price(x)
    assert best.exact and not priced.exact
    assert priced.value == pytest.approx(best.value) == hurried.audit(x, priced.plans).value
    assert len(priced.plans) == 3 and all(clock.left < 70 for clock in clocks[:3])


def test_a_design_with_no_recourse_so_far_is_not_called_infeasible(milps):
    milps(lambda _: MilpSolution("stopped"))
    with pytest.raises(Stopped):
        (hurried := pricer(100)).price(hurried.problem.design.upper)


def test_the_audit_solves_no_milp_again(milps):
    clocks = milps(lambda whole: whole)
    result = spokewise.solve(RECIPE, time_limit=100, workers=1, registry=facility_registry())
    assert result.status == "optimal" and spokewise.verify(result, facility_registry())
    assert clocks and all(clock.left < 100 for clock in clocks)
