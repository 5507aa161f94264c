import itertools
import json

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Context, Limit, Maximum, Objective, OnDesign, Recipe, Refusal, Rows, Study
from spokewise_plugins.decomposers.period_search import PeriodSearch, method, routes
from spokewise_plugins.decomposers.period_search.problem import CostRiskProblem, Measure, combine
from spokewise_plugins.decomposers.period_search.sets import Sets
from spokewise_plugins.hubs.blocks import leases
from support import risk

FRONT = {"use": "epsilon-constraint"}
SHAPES = [(3, 2, 2), (2, 4, 2), (2, 3, 3), (4, 1, 3), (3, 2, 0), (1, 4, 2)]


def solve(recipe, **options):
    return spokewise.solve(recipe, workers=1, **options)


def problem_of(recipe):
    context = Context()
    return Study.of(recipe, context).problem(context), context


@pytest.fixture(params=["tables", "duals"])
def path(request, monkeypatch):
    """Tiny instances take the way of large ones where tables are said to be slow."""
    if request.param == "duals":
        monkeypatch.setattr(method, "FEW_SETS", 0)
        monkeypatch.setattr(method, "QUICK", 0)


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6, 7, 8, 9, 10, 11, 14])
def test_front_and_weighted_sum_match_exhaustive_search(seed, path):
    data = risk.instance(seed, *SHAPES[seed // 2 % len(SHAPES)])
    form, regret = "printed" if seed % 3 == 2 else "product", seed % 5 < 3 and bool(data.scenarios)
    front = risk.Truth(data, form).front(regret)
    handlers = risk.REGRET if regret else risk.EXPECTED if data.scenarios else []
    found = solve(risk.recipe(data, form, uncertainty=handlers, objectives=FRONT))
    assert found.status == "optimal"
    np.testing.assert_allclose(risk.pairs(found), front, atol=1e-7)
    best = solve(risk.recipe(data, form, uncertainty=handlers))
    assert (best.status, best.method) == ("optimal", "period-search")
    assert best.objective == pytest.approx(risk.weighted(front), abs=1e-6)


MEASURES = list(itertools.product(["expected", "worst-case", "regret", "cvar"], repeat=2))
MEASURES += [("ambiguity", "ambiguity")] * 3 + [("ambiguity", "regret"), ("expected", "ambiguity")] * 2
OPTIONS = {"cvar": {"alpha": 0.4}, "ambiguity": {"radius": 0.4}}


@pytest.mark.parametrize("seed", range(len(MEASURES)))
def test_every_pair_of_handlers_matches_exhaustive_search(seed, monkeypatch):
    if seed % 3 == 1:
        monkeypatch.setattr(method, "QUICK", 0)
        monkeypatch.setattr(method, "MOST_SETS", 6)
    data, form = risk.instance(seed, 3, 2, 3), "printed" if seed % 5 == 2 else "product"
    front, uses = risk.Truth(data, form).measured(MEASURES[seed]), zip(MEASURES[seed], ("cost", "risk"), strict=True)
    handlers = [{"use": use, "objective": name} | OPTIONS.get(use, {}) for use, name in uses]
    found, best = (solve(risk.recipe(data, form, uncertainty=handlers, objectives=way)) for way in (FRONT, None))
    assert (found.status, best.status, best.method) == ("optimal", "optimal", "period-search")
    np.testing.assert_allclose(risk.pairs(found), front, atol=1e-7)
    assert best.objective == pytest.approx(risk.weighted(front), abs=1e-6)


@pytest.mark.parametrize("top", [0.0, 0.3])
def test_the_weights_of_a_measure_never_exceed_it_and_keep_its_tangent(top):
    rng = np.random.default_rng(0)
    for _ in range(200):
        chances = rng.dirichlet(np.full(4, 0.5)) * [1, 1, 1, 0]
        measure = Measure(np.ones(4), np.zeros(4), np.minimum(chances / chances.sum() / 0.7, 1), False, False, top)
        values, tangent = rng.normal(size=4), np.empty(4)
        value, weights = combine(measure, values, tangent), measure.weights(rng.dirichlet(np.full(4, 0.3)))
        assert weights.sum() == pytest.approx(1) and weights @ values <= value + 1e-12
        assert measure.weights(tangent) @ values == pytest.approx(value)


@pytest.mark.parametrize("seed", range(4))
def test_open_and_closed_hubs_are_honoured(seed, path):
    data = risk.instance(seed, 4, 2, 2)
    front = risk.Truth(data, allowed=lambda hubs: 0 in hubs and 2 not in hubs).front(True)
    found = solve(risk.recipe(data, model={"open": ["1"], "closed": ["3"]}, objectives=FRONT))
    np.testing.assert_allclose(risk.pairs(found), front, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_a_given_design_is_priced_against_the_unrestricted_problem(seed):
    data, design = risk.instance(seed, 3, 2, 3), ((0, 2), (1, 2)) if seed % 2 else ((0, 1, 2), (1,))
    truth, given = risk.Truth(data), {"hubs": [[k + 1 for k in hubs] for hubs in design]}
    own = truth.front(True, [design])
    np.testing.assert_allclose(risk.pairs(solve(risk.recipe(data, objectives=FRONT, given=given))), own, atol=1e-7)
    found = solve(risk.recipe(data, given=given))
    assert found.hubs == [[str(k) for k in hubs] for hubs in given["hubs"]]
    assert found.objective == pytest.approx(risk.weighted(truth.front(True), own), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_limit_on_each_relative_regret(seed):
    data = risk.instance(seed + 20, 3, 2, 2)
    truth, handlers = risk.Truth(data), [risk.REGRET[0], {**risk.REGRET[1], "p_robust": 0.7}]
    front = truth.front(False, caps=1.7 * truth.bests)
    found = solve(risk.recipe(data, uncertainty=handlers, objectives=FRONT))
    assert found.status == ("optimal" if front else "infeasible")
    np.testing.assert_allclose(risk.pairs(found).ravel(), np.ravel(front), atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_any_bounds_on_the_hubs_agree_with_the_milp(seed, path, monkeypatch):
    monkeypatch.setattr(method, "MOST_SETS", 8 if seed % 4 > 1 else method.MOST_SETS)
    rng, data = np.random.default_rng(seed), risk.instance(seed, 3, 4, 2)
    problem, context = problem_of(risk.recipe(data, uncertainty=risk.EXPECTED, objectives=FRONT))
    design = problem.structure.untidy(problem.design) if seed % 2 else problem.design
    design = design.fix(rng.choice(12, 4, replace=False), rng.integers(2, size=4))
    cost, danger = (goal.loss for goal in problem.objectives.values())
    problem = attrs.evolve(problem, design=design).aim(Objective(cost + 0.5 * danger))
    ours, theirs = context.solve(problem), attrs.evolve(context, decomposer={"use": "direct"}).solve(problem)
    assert (ours.fields["method"], ours.status) == ("period-search", theirs.status)
    assert ours.value == pytest.approx(theirs.value, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_further_rows_agree_with_the_milp(seed, path, monkeypatch):
    monkeypatch.setattr(method, "MOST_SETS", 8 if seed % 4 > 1 else method.MOST_SETS)
    rng, data = np.random.default_rng(seed), risk.instance(seed, 4, 3, 2).replace(open_cost=0.1)
    problem, context = problem_of(risk.recipe(data, uncertainty=risk.EXPECTED, objectives=FRONT))
    design = problem.structure.untidy(problem.design) if seed % 2 else problem.design
    rows = [Rows.of(design["hub"][:, :3], lower=1, upper=2), Rows.of(design["opening"], upper=2)]
    rows.append(Rows.of(rng.choice(24, 5, replace=False), rng.integers(-2, 3, 5), upper=1))
    cost, danger = (goal.loss for goal in problem.objectives.values())
    problem = attrs.evolve(problem, design=design.require(Rows.stack(rows))).aim(Objective(cost + 0.5 * danger))
    ours, theirs = context.solve(problem), attrs.evolve(context, decomposer={"use": "direct"}).solve(problem)
    assert (ours.fields["method"], ours.status) == ("period-search", theirs.status)
    assert ours.value == pytest.approx(theirs.value, rel=1e-6)


def test_what_it_cannot_solve_exactly_is_declined():
    data = risk.instance(0)
    problem, context = problem_of(risk.recipe(data, objectives=FRONT))
    design, (cost, regret) = problem.design, (goal.loss for goal in problem.objectives.values())
    mean = problem_of(risk.recipe(data, uncertainty=risk.EXPECTED, objectives=FRONT))[0]
    opening = OnDesign.of(design["opening"])
    assert PeriodSearch().fit(problem.aim(Objective(cost + regret), [Limit(cost, 50), Limit(regret, 9)]), context)
    for other in (
        attrs.evolve(problem, design=attrs.evolve(design, rows=design.rows.take(np.arange(1, len(design.rows))))),
        attrs.evolve(problem, design=design.fix([design["opening"][1, 0]], [1])),
        problem.aim(Objective(cost + OnDesign.of(design["hub"]))),
        problem.aim(Objective(cost), [Limit(opening, 2)]),
        problem.aim(Objective(cost), [Limit(cost + regret, 99)]),
        mean.aim(Objective(-mean.objectives["risk"].loss)),
        problem.aim(Objective(Maximum([cost, regret]))),
    ):
        assert not PeriodSearch().fit(other, context)


def test_a_declined_recipe_is_solved_another_way_or_refused_by_name():
    recipe = risk.recipe(risk.instance(0), uncertainty=[{"use": "regret", "p_robust": 9}])
    assert solve(recipe).status == "optimal"
    with pytest.raises(Refusal, match=r"period-search does not fit: a limit weighs .* would work: .*direct"):
        solve(attrs.evolve(recipe, decomposer={"use": "period-search"}))


@pytest.mark.parametrize("seed", range(10))
def test_the_dynamic_programme_finds_the_best_sets_within_any_bounds(seed):
    rng, (periods, n) = np.random.default_rng(seed), (3, 4)
    lease, pairs = rng.normal(size=(2, periods, n)), rng.normal(size=(2, periods, n, n))
    pairs, kind = np.minimum(pairs, pairs.swapaxes(2, 3)), rng.integers(4, size=(periods, n))
    kind[:, 0] = np.maximum(kind[:, 0], 1)

    def loss(hubs):
        usable = np.where(hubs[:, :, None] & hubs[:, None], pairs, np.inf)
        return lease[np.array([hubs, leases.openings(hubs)])].sum() + usable.min((2, 3)).sum()

    choices = [[False] if k == 0 else [True] if k == 1 else [False, True] for k in kind.ravel()]
    least, hubs, _ = Sets(np.array([kind == 1, kind > 0, kind < 0])).solve(lease, pairs)
    assert least == pytest.approx(min(loss(np.reshape(marks, kind.shape)) for marks in itertools.product(*choices)))
    assert loss(hubs) == pytest.approx(least)


def test_thinned_lists_give_feasible_routes_and_no_proof():
    generate = {"periods": 30, "scenarios": 0, "hub_threshold": [9, 10], "link_threshold": [9, 10]}
    problem, _ = problem_of(risk.generated(5, 30, 0, model={"generate": generate}, objectives=FRONT))
    cost, danger = (goal.loss for goal in problem.objectives.values())
    read, hubs = CostRiskProblem.of(problem.aim(Objective(cost))), np.ones((30, 5), bool)
    chosen = np.empty((1, 30), np.int64)
    cheapest = routes.price(read.data, hubs, np.inf, 10, chosen)[0]
    data = CostRiskProblem.of(problem.aim(Objective(danger), [Limit(cost, 1.5 * cheapest)])).data
    exact, rough = (routes.price(data, hubs, np.inf, width, chosen) for width in (100_000, 10))
    assert (exact[1], rough[1]) == (False, True)
    assert exact[0] <= rough[0] < 1.02 * exact[0]
    outputs = read.blocks[0].audit(leases.vector(hubs), {"first": chosen[0] // 5, "second": chosen[0] % 5})
    assert outputs["risk"] == pytest.approx(rough[0])


def test_both_ways_of_bounding_prove_the_same_optimum(monkeypatch):
    recipe = risk.generated(6, 6, 10, seed=2)
    by_tables = solve(recipe)
    monkeypatch.setattr(method, "QUICK", 0)
    by_duals = solve(recipe)
    assert by_tables.status == by_duals.status == "optimal"
    assert by_duals.objective == pytest.approx(by_tables.objective, abs=1e-5)


def test_giving_up_leaves_a_true_bound():
    recipe = risk.generated(7, 7, 10)
    best = solve(recipe)
    scale = {key: best[key] for key in ("ideal", "nadir")}
    objectives = {"use": "weighted-sum", "weights": {"risk": 0.4, "cost": 0.6}, **scale}
    found = solve(attrs.evolve(recipe, objectives=objectives, decomposer={"effort": 2000}))
    assert found.status == "feasible"
    assert found.bound < best.objective <= found.objective + 1e-9


def test_a_large_instance_gets_a_verified_plan_and_a_close_bound():
    found = solve(risk.generated(18, 8, 5), time_limit=60)
    assert 0 <= found.objective - found.bound <= 0.02
    assert spokewise.verify(found)


def test_acceptance_cases(cases):
    for name, expected in json.loads((cases / "risk" / "expected.json").read_text()).items():
        found = solve(Recipe.load(cases / "risk" / f"{name}.toml"))
        assert found.status == "optimal"
        if "front" in expected:
            np.testing.assert_allclose(
                risk.pairs(found), [(p["cost"], p["risk"]) for p in expected["front"]], atol=1e-6
            )
        else:
            assert found.objectives == pytest.approx(expected["objectives"])
