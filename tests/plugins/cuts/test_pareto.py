import attrs
import numpy as np
import pytest
from scipy.optimize import linprog

import spokewise
from spokewise import Context, Fit, InputError, Query, Recipe
from spokewise.subproblem import Subproblem
from spokewise_plugins.cuts import pareto
from spokewise_plugins.cuts.classic import Classic
from spokewise_plugins.cuts.pareto import Pareto
from support import balanced, networks, profit
from support.facility import facility_registry, generate

COST = {"cost": 1.0}


def setting(seed):
    problem = facility_registry().get("models", "facility")().formulate(generate(6, 8, seed, ratio=6))
    return problem.blocks[0], problem.design


def magnanti_wong(block, x, core):
    """The value at `core` of the best cut that is tight at `x`, from the paper's dual LP."""
    sub = Subproblem(block, COST)
    rows = sub.program.rows
    matrix = np.array([rows.tdot(unit, len(sub.program)) for unit in np.eye(len(rows))])
    here, there = rows.upper - sub.links.dot(x), rows.upper - sub.links.dot(core)
    signs = [(None, None if equal else 0) for equal in rows.lower == rows.upper]
    value = -linprog(-here, matrix.T, sub.program.cost, bounds=signs).fun
    return value, -linprog(-there, matrix.T, sub.program.cost, [here], [value], bounds=signs).fun


def test_the_cut_is_magnanti_and_wongs():
    gains = []
    for seed in range(6):
        (block, design), x, core = setting(seed), np.array([1.0, 0, 1, 0, 1, 0]), np.linspace(0.3, 0.8, 6)
        query = Query(x, np.ones(6, bool), core)
        best, classic = (g.separator(block, COST, design, Context()).separate(query) for g in (Pareto(), Classic()))
        assert (best.total(x, 1), best.total(core, 1)) == pytest.approx(magnanti_wong(block, x, core))
        gains.append(best.total(core, 1) - classic.total(core, 1))
    assert min(gains) > -1e-6 and max(gains) > 1


def test_papadakos_cuts_at_a_core_point_that_moves_by_the_weight():
    (block, design), core = setting(1), np.full(6, 0.6)
    separator = Pareto(form="papadakos", core=0.6, weight=0.25).separator(block, COST, design, Context())
    for x in np.array([[1.0, 0, 1, 0, 1, 0], [0, 1, 0, 1, 1, 1]]):
        cuts, core = separator.separate(Query(x, np.ones(6, bool), np.ones(6))), 0.75 * core + 0.25 * x
        assert separator.core == pytest.approx(core)
        for point in (core, x):
            assert cuts.total(point, 1) == pytest.approx(Subproblem(block, COST).relaxed(point, Context().clock).value)


@pytest.mark.parametrize("form", ["magnanti-wong", "papadakos"])
def test_a_core_point_without_a_recourse_does_no_harm(form):
    (block, design), x = setting(2), np.eye(6)[:3].sum(0)
    cuts = Pareto(form=form, core=0.0).separator(block, COST, design, Context()).separate(Query(x, x >= 0, x))
    assert cuts.total(x, 1) == pytest.approx(Subproblem(block, COST).solve(x, Context().clock)[0])


def test_a_core_point_of_the_wrong_length_is_refused():
    block, design = setting(0)
    with pytest.raises(InputError, match="one number, or 6"):
        attrs.evolve(Pareto(), core=(0.5, 0.5)).separator(block, COST, design, Context())


@pytest.mark.parametrize("form", ["magnanti-wong", "papadakos"])
@pytest.mark.parametrize("model", ["median", "single", "network", "capacitated"])
def test_a_tuned_separator_stands_in_for_the_lp(model, form, monkeypatch):
    subject = {
        "median": Recipe(balanced.draw(1, 6), {"use": "hub-median", "transfer": 0.4}),
        "single": Recipe(balanced.draw(1, 6), {"use": "hub-median", "transfer": 0.4, "allocation": "single"}),
        "network": networks.recipe(networks.network(5, 1)),
        "capacitated": profit.recipe(profit.draw(2)),
    }[model]
    best = spokewise.solve(attrs.evolve(subject, decomposer={"use": "direct"}), workers=1)
    monkeypatch.setattr(pareto, "Subproblem", None)
    monkeypatch.setattr(pareto, "buildable", lambda block, rank: Fit.no("too large"))
    method = {"use": "benders", "cuts": [{"use": "pareto", "form": form}]}
    result = spokewise.solve(attrs.evolve(subject, decomposer=method), workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best.objective))
    assert result["counts"]["cuts"] > 0
