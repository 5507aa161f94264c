import json
import tomllib
from pathlib import Path

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import (
    Context,
    DesignBuilder,
    InputError,
    Instance,
    Limit,
    Objective,
    OnDesign,
    Problem,
    Recipe,
    Refusal,
    Rows,
    Study,
)
from spokewise.solver import LinearProgram
from spokewise.subproblem import Extensive
from spokewise_plugins.decomposers.lagrangian import bundle
from spokewise_plugins.decomposers.lagrangian.relaxation import Relaxation, onto_simplex
from support import risk
from support.facility import facility_registry, generate

EXAMPLES = Path(__file__).parents[3] / "examples" / "risk"
VARIANTS = ["single", "multi", "pareto", "multi-pareto"]
EVERYTHING = "rows", "worst-case", "limits"


def solve(recipe, **options):
    recipe = attrs.evolve(recipe, decomposer={"use": "lagrangian", **options})
    return spokewise.solve(recipe, workers=1, registry=facility_registry())


def problem_of(recipe):
    context = Context(facility_registry())
    return Study.of(recipe, context).problem(context), context


def lp_bound(problem):
    return LinearProgram.of(Extensive.of(problem).program).solve().value


def variant(name):
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text())["decomposer"]


def test_the_bound_reaches_the_lp_bound_of_facility_location():
    recipe = Recipe(generate(6, 10, seed=1), "facility")
    (problem, context), found = problem_of(recipe), solve(recipe)
    assert found.bound >= 0.999 * lp_bound(problem)
    assert found.bound < context.solve(problem).value <= found.objective + 1e-6
    assert (found.status, found.reason) == ("feasible", "a duality gap remains")
    assert spokewise.verify(found, facility_registry())


@pytest.mark.parametrize("steps", ["volume", "subgradient"])
def test_other_steps_come_near_it(steps):
    recipe = Recipe(generate(4, 6, seed=1), "facility")
    (problem, context), found = problem_of(recipe), solve(recipe, steps=steps, rounds=60, inner="direct")
    assert 0.9 * lp_bound(problem) <= found.bound <= context.solve(problem).value + 1e-6


def test_an_infeasible_problem_is_shown_to_be():
    assert solve(Recipe(generate(4, 6, seed=1, ratio=0.5), "facility"), rounds=3).status == "infeasible"


@pytest.mark.parametrize("seed", range(4))
def test_marked_design_rows_of_every_kind(seed):
    rng, builder = np.random.default_rng(seed), DesignBuilder()
    x, weights = builder.variables("x", 8), rng.integers(1, 9, (4, 8))
    level = weights @ rng.integers(2, size=8)
    sides = {"lower": level - [0, 2, np.inf, 1], "upper": level + np.array([0, 2, 1, np.inf])}
    builder.add(Rows.of(np.tile(x, (4, 1)), weights, **sides, relaxable=True))
    problem = Problem(builder.design(), {"cost": Objective(OnDesign.of(x, rng.uniform(-5, 9, 8), 50))})
    found, best = (Context(decomposer={"use": name}).solve(problem) for name in ("lagrangian", "enumerate"))
    assert found.bound == pytest.approx(lp_bound(problem), rel=1e-3)
    assert found.bound - 1e-9 <= best.value <= found.value + 1e-9 < np.inf


@pytest.mark.parametrize(("seed", "handler"), [(0, "regret"), (1, "expected"), (2, "cvar"), (3, "worst-case")])
def test_any_multipliers_give_a_bound_and_a_subgradient(seed, handler):
    recipe = risk.recipe(risk.instance(seed), "printed" if seed == 3 else "product", uncertainty=[{"use": handler}])
    problem, context = problem_of(attrs.evolve(recipe, objectives={"use": "lexicographic"}))
    (cost, danger), rng = (goal.loss for goal in problem.objectives.values()), np.random.default_rng(seed)
    problem = problem.aim(Objective(cost + danger), [Limit(danger, context.solve(problem.only("risk")).value + 1)])
    best, relaxation = context.solve(problem).value, Relaxation(problem, EVERYTHING, True, context.clock)
    points = [
        relaxation.project(np.maximum(rng.normal(0, 9, len(relaxation.lower)), relaxation.lower)) for _ in range(4)
    ]
    relaxed = [relaxation.at(point) for point in points]
    outcomes = [context.solve(one.problem) for one in relaxed]
    for point, one, outcome in zip(points, relaxed, outcomes, strict=True):
        assert outcome.value <= best + 1e-6
        slopes = relaxation.subgradient(one, outcome, point, "cbc")
        assert all(
            o.value <= outcome.value + slopes @ (p - point) + 1e-3 for p, o in zip(points, outcomes, strict=True)
        )


@pytest.mark.parametrize(("seed", "handlers"), [(0, risk.REGRET), (1, risk.EXPECTED), (2, ["worst-case"])])
def test_the_first_round_reaches_the_lp_bound(seed, handlers):
    context, recipe = Context(), risk.recipe(risk.instance(seed), uncertainty=handlers, objectives="lexicographic")
    problem = Study.of(recipe, context).problem(context)
    cost, danger = (goal.loss for goal in problem.objectives.values())
    problem = problem.aim(Objective(0.1 * cost + danger), [Limit(cost, 1.3 * context.solve(problem).value)])
    relaxed = LinearProgram.of(Extensive.of(problem).program).solve().value
    found = Context(decomposer={"use": "lagrangian", "rounds": 1}).solve(problem)
    assert found.fields["lp_bound"] == pytest.approx(relaxed)
    assert relaxed - 1e-5 <= found.bound <= context.solve(problem).value + 1e-9


def test_the_relaxed_risk_block_falls_into_periods():
    problem, context = problem_of(risk.recipe(risk.instance(0, 3, 4, 2)))
    relaxation = Relaxation(problem.only("risk"), EVERYTHING, False, context.clock)
    assert [(block.parts, block.integer) for block in relaxation.blocks.values()] == [(5, False)] * 2


@pytest.mark.parametrize("name", VARIANTS)
def test_the_methods_of_the_paper_bracket_the_optimum(name):
    data = risk.instance(2)
    found = solve(risk.recipe(data), **variant(name) | {"rounds": 4})
    assert found.bound < risk.weighted(risk.Truth(data).front(True)) <= found.objective + 1e-6
    assert found.status == "feasible"


def test_pricing_only_the_regret_rows_gives_a_better_bound(cases):
    recipe = Recipe.load(cases / "risk" / "three4-weighted.toml")
    optimum = json.loads((cases / "risk" / "expected.json").read_text())["three4-weighted"]["objective"]
    weak, strong = solve(recipe, rounds=8), solve(recipe, relax=["worst-case"])
    assert weak.bound < strong.bound < optimum <= min(weak.objective, strong.objective) + 1e-6


def test_the_bundle_keeps_to_a_simplex_and_forgets_planes(monkeypatch):
    rng = np.random.default_rng(0)
    payoffs = rng.normal(size=(200, 10)) + 5
    monkeypatch.setattr(bundle, "MOST_PLANES", 16)
    ascent = bundle.Bundle(np.zeros(10), 0, project=onto_simplex)
    for _ in range(80):
        row = payoffs[(payoffs @ ascent.point).argmin()]
        ascent.tell(row @ ascent.point, row - row @ ascent.point, 6.0, row)
    game = LinearProgram()
    game.add_columns([0] * 10 + [-1])
    game.add_rows(Rows.of(np.tile(range(11), (200, 1)), np.column_stack([payoffs, -np.ones(200)]), lower=0))
    game.add_rows(Rows.of(range(10), lower=1, upper=1))
    assert ascent.best_point.sum() == pytest.approx(1)
    assert ascent.best == pytest.approx(-game.solve().value, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "capacity"),
    [
        ({"use": "hub-median", "hubs": 2}, 45),
        ({"use": "hub-median", "hubs": 2, "allocation": "single"}, 48),
        ({"use": "balanced-hub", "penalty": 0.5}, None),
        ({"use": "profit-capacitated"}, 20),
        ({"use": "profit-network"}, 4),
    ],
)
def test_coupling_rows_of_the_hub_models_are_priced_out(model, capacity):
    rng = np.random.default_rng(1)
    arrays = {"flow": rng.uniform(1, 9, (4, 4)), "distance": rng.uniform(2, 9, (4, 4)) * (1 - np.eye(4))}
    arrays |= {"fixed_cost": rng.uniform(20, 40, 4)} | ({"capacity": np.full(4, capacity)} if capacity else {})
    arrays |= {"revenue": np.full((4, 4), 14)} if "profit" in model["use"] else {}
    recipe, sign = Recipe(Instance("abcd", arrays), {**model, "transfer": 0.3}), -1 if "profit" in model["use"] else 1
    best, found = spokewise.solve(recipe.set("decomposer.use", "direct"), workers=1), solve(recipe)
    values = sign * np.array([found.lp_bound, found.bound, best.objective, found.objective])
    assert best.status == "optimal" and found.method == "lagrangian" and spokewise.verify(found)
    assert (np.diff(values) >= -1e-5 * abs(best.objective)).all(), values


def test_a_model_without_marked_rows_is_refused():
    data = Instance("abc", {"flow": np.ones((3, 3)), "distance": 1 - np.eye(3)})
    with pytest.raises(Refusal, match=r"marks no rows to relax\. What would work: .*benders"):
        solve(Recipe(data, {"use": "hub-median", "hubs": 1}))


def test_a_wrong_inner_option_is_named():
    with pytest.raises(InputError, match=r"decomposer\.inner\.cutz: unknown option"):
        solve(Recipe(generate(3, 4, seed=1), "facility"), inner={"use": "benders", "cutz": []})
