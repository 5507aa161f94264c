"""False bounds, invalid cuts, malformed designs and wrong epigraphs never give a false proof."""

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import (
    FEASIBILITY,
    AuditError,
    Builder,
    Context,
    CutGenerator,
    Cuts,
    Decomposer,
    Fit,
    Heuristic,
    Maximum,
    Objective,
    PluginError,
    Pricer,
    Search,
    Separator,
    SolverError,
    Study,
)
from spokewise.subproblem import Subproblem
from support import median

RECIPE = median.draw(1, n=6)
BEST = median.exhaustive(RECIPE)


def problem():
    return Study.of(RECIPE, Context()).problem(Context())


def running(run):
    @attrs.frozen
    class Faulty(Decomposer):
        name = "faulty"

        def fit(self, problem, context):
            return Fit(1)

        def run(self, search):
            run(search)

    return Faulty()


def overclaim(search):
    search.prove(1.5 * BEST)
    search.seed()


def break_down(search):
    search.seed()
    raise SolverError("the solver failed")


@pytest.mark.parametrize("run", [overclaim, break_down])
def test_another_method_goes_on_and_no_false_bound_is_reported(run):
    result = spokewise.solve(attrs.evolve(RECIPE, decomposer=running(run)), workers=1)
    median.assert_optimum(result, BEST)
    assert (result.method, result.counts["fallbacks"]) == ("enumerate", 1)
    assert all(bound is None or bound <= BEST * (1 + 1e-9) for _, bound, _ in result.history)
    assert 'No proof came from the plugin "faulty"' in result.notes[0]


def test_without_another_method_the_design_is_kept_with_a_reason(monkeypatch):
    monkeypatch.setattr("spokewise.contracts.fallback._fallbacks", lambda *_: [])
    result = spokewise.solve(attrs.evolve(RECIPE, decomposer=running(overclaim)), workers=1)
    assert (result.status, result.bound, result.found) == ("feasible", None, True)
    assert "below the bound" in result.reason


def test_paranoid_makes_a_false_bound_an_error():
    with pytest.raises(AuditError, match="below the bound"):
        spokewise.solve(attrs.evolve(RECIPE, decomposer=running(overclaim)), workers=1, paranoid=True)


@pytest.mark.parametrize("design", [np.ones(3), None, np.ones((6, 1)), ["a"] * 6])
def test_a_malformed_design_names_who_offered_it(design):
    class Guess(Heuristic):
        def run(self, search, near):
            search.offer(design)

    with pytest.raises(PluginError, match=r'"faulty".*a vector of 6 numbers'):
        running(lambda search: search.offer(design)).solve(problem(), Context())
    with pytest.raises(PluginError, match='"Guess"'):
        running(Search.seed).solve(attrs.evolve(problem(), heuristics=(Guess(),)), Context())


def spoiling(spoil):
    class Spoilt(Separator):
        def __init__(self, block, weights, clock):
            self.subproblem, self.clock = Subproblem(block, weights), clock

        def separate(self, query):
            return spoil(self.subproblem.cuts(query.point, self.clock), query.point)

    @attrs.frozen
    class Invalid(CutGenerator):
        name = "invalid"

        def fit(self, block):
            return Fit(20)

        def separator(self, block, weights, design, context):
            return Spoilt(block, weights, context.clock)

    return Invalid()


SPOILERS = {
    "flat": lambda cuts, x: Cuts.dense(cuts.at(x), np.zeros((len(cuts), len(x))), cuts.part),
    "inflated": lambda cuts, x: attrs.evolve(cuts, constant=2 * cuts.constant),
    "infeasible": lambda cuts, x: Cuts.dense([1.0], np.zeros(len(x)), FEASIBILITY),
}


@pytest.mark.parametrize("heuristics", [True, False])
@pytest.mark.parametrize("spoil", SPOILERS)
def test_invalid_cuts_are_named(spoil, heuristics):
    table = {"use": "benders", "cuts": [spoiling(SPOILERS[spoil])], "heuristics": heuristics}
    with pytest.raises(PluginError, match=r'"invalid".* made cuts by which a block'):
        Context(decomposer=table).solve(problem())


def test_valid_cuts_pass_even_when_paranoid():
    table = {"use": "benders", "cuts": [spoiling(lambda cuts, x: cuts)]}
    assert Context(decomposer=table, paranoid=True).solve(problem()).value == pytest.approx(BEST)


def test_a_bundled_cut_that_is_invalid_is_recovered_from(monkeypatch):
    cuts = Subproblem.cuts
    monkeypatch.setattr(Subproblem, "cuts", lambda self, x, clock: SPOILERS["inflated"](cuts(self, x, clock), x))
    result = spokewise.solve(median.with_decomposer(RECIPE, use="benders", cuts=["classic"]), workers=1)
    median.assert_optimum(result, BEST)
    assert result.counts["fallbacks"] == 1


@pytest.mark.parametrize("use", ["benders", "direct"])
def test_a_wrong_epigraph_is_named(use):
    @attrs.frozen(eq=False, slots=False)
    class FirstOnly(Maximum):
        def epigraph(self, builder: Builder, forms):
            return forms[0]

    plain = problem()
    loss = FirstOnly([plain.objective.loss, 2 * plain.objective.loss])
    with pytest.raises(PluginError, match=r'"FirstOnly".* wrote an epigraph'):
        Context(decomposer={"use": use}).solve(plain.aim(Objective(loss)))


@pytest.mark.parametrize(("shift", "tolerance"), [(0, 1e-9 * BEST), (1 - 1e-5, 1e-11 * BEST), (1, 4e-14 * BEST)])
def test_the_tolerance_shrinks_as_the_objective_cancels(shift, tolerance):
    plain = problem()
    outcome = Context().solve(plain.aim(Objective(plain.objective.loss - shift * BEST)))
    assert outcome.status == "optimal"
    assert outcome.tolerance == pytest.approx(tolerance, rel=1e-3, abs=0)


def test_a_gap_that_round_off_hides_is_not_called_optimal():
    def stall(search):
        search.seed()
        while not search.done:
            search.prove(search.value - 1e-10 * search.size)

    plain = problem()
    outcome = running(stall).solve(plain.aim(Objective(plain.objective.loss - BEST)), Context())
    assert (outcome.status, outcome.bound < outcome.value) == ("feasible", True)
    assert "round-off hides the gap" in outcome.reason


def test_a_design_that_the_solver_gave_up_pricing_leaves_no_proof(monkeypatch):
    price = Pricer.price
    monkeypatch.setattr(Pricer, "price", lambda self, x: attrs.evolve(price(self, x), exact=False))
    outcome = Context(decomposer={"use": "enumerate"}).solve(problem())
    assert (outcome.status, outcome.value, outcome.bound) == ("feasible", pytest.approx(BEST), -np.inf)
    assert "cannot tell" in outcome.reason
