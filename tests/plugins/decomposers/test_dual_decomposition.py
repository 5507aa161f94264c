"""Dual decomposition, against scipy's HiGHS on the extensive form."""

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import INF, Recipe, Refusal
from spokewise_plugins.decomposers.dual_decomposition.fixed_charges import tightened
from spokewise_plugins.decomposers.dual_decomposition.pieces import pieces_of
from spokewise_plugins.decomposers.dual_decomposition.tenders import with_tenders
from support.facility import facility_registry, generate
from support.programs import WIDTH, assignments, extensive, recipe, scenarios, setups

METHOD = "dual-decomposition"


@pytest.mark.parametrize(
    ("seed", "first", "steps"),
    [(seed, first, "hedging") for seed in range(4) for first in ("mixed", "integer")]
    + [(1, "integer", "bundle"), (3, "binary", "volume"), (5, "integer", "subgradient")],
)
def test_it_proves_the_optimum(seed, first, steps):
    programs = list(scenarios(seed, 5, first, "integer", complete=seed % 2))
    chances, table = np.random.default_rng(seed).dirichlet(np.ones(5)), {"use": METHOD, "steps": steps, "whole": 0}
    result, truth = (
        spokewise.solve(recipe(programs, chances, decomposer=table), workers=1),
        extensive(programs, chances),
    )
    assert result.status == ("optimal" if truth < INF else "infeasible")
    assert truth == INF or (result.objective == pytest.approx(truth, rel=3e-6) and spokewise.verify(result))


@pytest.mark.parametrize("make", [assignments, setups])
@pytest.mark.parametrize(("seed", "whole"), [(0, 0), (1, 0), (2, 0), (3, 100)])
def test_it_proves_the_optimum_with_tenders_parts_and_fixed_charges(make, seed, whole):
    programs, chances = list(make(seed, 6)), np.random.default_rng(seed).dirichlet(np.ones(6))
    result = spokewise.solve(recipe(programs, chances, decomposer={"use": METHOD, "whole": whole}), workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(extensive(programs, chances), rel=3e-6))
    assert ("rounds" in result["counts"]) == (whole == 0)


def test_it_ends_where_branching_alone_would_not_show_infeasibility():
    programs = list(scenarios(230, 4, "continuous", "integer", complete=False))
    result = spokewise.solve(recipe(programs, decomposer={"use": METHOD, "whole": 0}), workers=1)
    assert (result.status, extensive(programs)) == ("infeasible", INF)


def test_each_period_is_a_piece_that_sees_only_its_capacity():
    programs, tenders = with_tenders(list(assignments(0, 2)), WIDTH)
    assert (tenders.indices.tolist(), tenders.values.tolist()) == ([1, 2], [1, 1])
    pieces = pieces_of([0.5, 0.5], programs, WIDTH + 1)
    assert [one.columns.tolist() for one in pieces] == [[0, 1, 2, 3], [1], [3], [1], [3]]


def test_tight_fixed_charges_raise_the_relaxation_and_keep_the_optimum():
    def relaxed(programs):
        return extensive([attrs.evolve(one, integer=0 * one.integer) for one in programs])

    rises = []
    for seed in range(15):
        programs = list(setups(seed, 1))
        tight = tightened(programs, WIDTH)
        assert extensive(tight) == pytest.approx(extensive(programs))
        rises.append(relaxed(tight) - relaxed(programs))
    assert np.median(rises) > 1


def test_it_is_chosen_for_a_few_scenarios_with_fixed_charges():
    assert spokewise.solve(recipe(list(setups(1, 2))), workers=1).method == METHOD
    assert spokewise.solve(recipe(list(assignments(1, 2))), workers=1).method == "direct"


@pytest.mark.parametrize("count", [1, 3])
def test_it_works_on_the_blocks_of_any_model(count):
    base = Recipe(generate(4, 5, seed=2, ratio=2, scenarios=count), "facility", uncertainty=["expected"])
    ours, direct = (
        spokewise.solve(base.set("decomposer", table), workers=1, registry=facility_registry())
        for table in ({"use": METHOD, "whole": 0}, {"use": "direct"})
    )
    assert (ours.status, ours.objective) == ("optimal", pytest.approx(direct.objective))


def test_it_is_chosen_for_many_integer_scenarios_under_a_mixed_design():
    result = spokewise.solve(recipe(list(scenarios(1, 8, "mixed", "integer"))).set("decomposer.gap", 0.01), workers=1)
    assert (result.method, result.status) == (METHOD, "optimal")


def test_it_refuses_what_is_no_sum_and_a_design_without_bounds():
    with pytest.raises(Refusal, match="a sum over scenarios"):
        spokewise.solve(recipe(list(scenarios(1, 3)), decomposer=METHOD, uncertainty=["worst-case"]))
    with pytest.raises(Refusal, match="has no bound"):
        spokewise.solve(recipe(list(scenarios(1, 3, bounded=False)), decomposer=METHOD))
