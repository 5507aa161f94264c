"""Dual decomposition, against scipy's HiGHS on the extensive form."""

import numpy as np
import pytest

import spokewise
from spokewise import INF, Recipe, Refusal
from support.facility import facility_registry, generate
from support.programs import extensive, recipe, scenarios

METHOD = "dual-decomposition"


@pytest.mark.parametrize(
    ("seed", "first", "steps"),
    [(seed, first, "hedging") for seed in range(4) for first in ("mixed", "integer")]
    + [(1, "integer", "bundle"), (3, "binary", "volume"), (5, "integer", "subgradient")],
)
def test_it_proves_the_optimum(seed, first, steps):
    programs = list(scenarios(seed, 5, first, "integer", complete=seed % 2))
    chances, table = np.random.default_rng(seed).dirichlet(np.ones(5)), {"use": METHOD, "steps": steps}
    result, truth = (
        spokewise.solve(recipe(programs, chances, decomposer=table), workers=1),
        extensive(programs, chances),
    )
    assert result.status == ("optimal" if truth < INF else "infeasible")
    assert truth == INF or (result.objective == pytest.approx(truth, rel=3e-6) and spokewise.verify(result))


@pytest.mark.parametrize("count", [1, 3])
def test_it_works_on_the_blocks_of_any_model(count):
    base = Recipe(generate(4, 5, seed=2, ratio=2, scenarios=count), "facility", uncertainty=["expected"])
    ours, direct = (
        spokewise.solve(base.set("decomposer.use", use), workers=1, registry=facility_registry())
        for use in (METHOD, "direct")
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
