"""The scenario handlers against exhaustive search that shares no code with them."""

import functools
import itertools

import attrs
import numpy as np
import pytest
from scipy.optimize import linprog

import spokewise
from spokewise import AuditError, InputError, Recipe, Refusal, Result, Scenario
from spokewise.testing import check_handler
from spokewise_plugins.decomposers.direct import Direct
from support.facility import facility_registry, generate
from support.scenarios import CHANCES, median, network, routing_cost, single_costs, with_demands

P = np.array(CHANCES)


def solve(instance, model, *handlers, **tables):
    recipe = Recipe(instance, model, uncertainty=list(handlers), **tables)
    result = spokewise.solve(recipe, workers=1, registry=facility_registry())
    if result.found:
        spokewise.verify(result, facility_registry())
    return result


def tail(costs, alpha):
    """CVaR as the least, over all levels, of the level plus the expected excess."""
    levels = costs[:, :, None]
    return (costs + np.maximum(costs[:, None, :] - levels, 0) @ P / (1 - alpha)).min(1)


def p_robust(costs):
    """A limit between the least relative regret and that of the best mean, and the optimum under it."""
    regret = (costs / costs.min(0) - 1).max(1)
    limit = (regret.min() + regret[(costs @ P).argmin()]) / 2 + 1e-4
    return {"use": "regret", "p_robust": limit}, np.where(regret <= limit, costs @ P, np.inf)


HANDLERS = {
    "expected": lambda c: ("expected", c @ P),
    "merged": lambda c: ({"use": "expected", "merge": True}, c @ P),
    "worst-case": lambda c: ("worst-case", c.max(1)),
    "regret": lambda c: ("regret", (c - c.min(0)).max(1)),
    "relative": lambda c: ({"use": "regret", "relative": True}, (c / c.min(0) - 1).max(1)),
    "p-robust": p_robust,
    "cvar": lambda c: ({"use": "cvar", "alpha": 0.55}, tail(c, 0.55)),
    "mean-cvar": lambda c: ({"use": "cvar", "alpha": 0.7, "weight": 0.3}, 0.3 * tail(c, 0.7) + 0.7 * c @ P),
    "cvar-of-all": lambda c: ({"use": "cvar", "alpha": 0}, c @ P),
    "cvar-of-worst": lambda c: ({"use": "cvar", "alpha": 0.95}, c.max(1)),
}


def transport(arrays, opened, unit_costs, offsets):
    """The least, over one assignment, of the largest transport cost plus offset."""
    demand, (m, n) = arrays["demand"], arrays["unit_cost"].shape
    worst = [[*(demand[:, None] * unit).ravel(), -1] for unit in unit_costs]
    loads = np.c_[np.kron(demand, np.eye(n)), np.zeros(n)]
    serve = np.c_[np.kron(np.eye(m), np.ones(n)), np.zeros(m)]
    upper, bounds = [*-np.asarray(offsets), *arrays["capacity"] * opened], [(0, 1)] * (m * n) + [(None, None)]
    found = linprog([0] * (m * n) + [1], np.vstack([worst, loads]), upper, serve, np.ones(m), bounds)
    return found.fun + arrays["fixed_cost"] @ opened if found.success else np.inf


def sites(n):
    return map(np.array, itertools.product([0, 1], repeat=n))


@functools.cache
def example(kind):
    """An instance, its model, and the cost of each design (rows) in each scenario."""
    if kind == "facility":
        instance = generate(4, 6, seed=2, ratio=2.5, scenarios=4)
        listed = [Scenario(p, s.arrays) for p, s in zip(P, instance.scenarios["scenarios"], strict=True)]
        instance, model = instance.with_scenarios("scenarios", listed), "facility"
    else:
        instance, model = with_demands(network(seed=3), seed=3), median(allocation=kind)

    def costs(arrays):
        if kind == "facility":
            return [transport(arrays, opened, [arrays["unit_cost"]], [0]) for opened in sites(4)]
        if kind == "single":
            return single_costs(arrays, 2)
        return [routing_cost(arrays, hubs) for hubs in itertools.combinations(range(5), 2)]

    return instance, model, np.minimum(np.array([costs(case.arrays) for _, case in instance.cases()]).T, 1e30)


@pytest.mark.parametrize("decomposer", ["benders", pytest.param("direct", marks=pytest.mark.matrix)])
@pytest.mark.parametrize("kind", ["multiple", "single", "facility"])
@pytest.mark.parametrize("name", HANDLERS)
def test_each_handler_agrees_with_exhaustive_search(name, kind, decomposer):
    instance, model, costs = example(kind)
    handler, values = HANDLERS[name](costs)
    result = solve(instance, model, handler, decomposer=decomposer)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(values.min(), rel=2e-6, abs=1e-8)


@pytest.mark.parametrize("name", ["expected", "worst-case", "mean-cvar"])
def test_the_plugin_checks_pass(name):
    def value(losses, _):
        return HANDLERS[name](np.array([losses]))[1][0]

    instance, model, costs = example("multiple")
    check_handler(HANDLERS[name](costs)[0], Recipe(instance, model), expected=value)


def test_the_handlers_choose_different_designs_in_the_example():
    costs = example("multiple")[2]
    assert len({int(values(costs)[1].argmin()) for values in HANDLERS.values()}) > 1


def test_a_limit_on_the_regret_that_no_design_meets_is_named():
    result = solve(*example("multiple")[:2], {"use": "regret", "p_robust": 0.0})
    assert result.status == "infeasible"
    assert "limit on the regret" in result.reason


def test_the_regret_table_holds_each_optimum_and_verify_needs_them():
    instance, model, costs = example("multiple")
    result = solve(instance, model, "regret")
    rows = result["regret"]["cost"]
    assert [row["best"] for row in rows] == pytest.approx(costs.min(0))
    assert max(row["regret"] for row in rows) == pytest.approx(result.objective)
    with pytest.raises(AuditError, match="lacks the fact"):
        spokewise.verify(Result({**result, "facts": {}}))


def test_an_unproven_optimum_in_hindsight_is_never_reported_as_optimal():
    @attrs.frozen
    class Hasty(Direct):
        def run(self, search):
            search.seed() if "hindsight" in search.context.label else super().run(search)

    instance, model, _ = example("multiple")
    result = spokewise.solve(Recipe(instance, model, uncertainty="regret", decomposer=Hasty()), workers=1)
    assert (result.status, result.bound) == ("feasible", pytest.approx(result.objective))
    assert "is not proven" in result.reason


@pytest.mark.parametrize(
    ("outer", "inner", "value"),
    [
        ("expected", "worst-case", lambda c: c.max(2) @ P),
        ("worst-case", "expected", lambda c: c.mean(2).max(1)),
        ("expected", "regret", lambda c: (c - c.min(0)).max(2) @ P),
        ("regret", "expected", lambda c: (c.mean(2) - c.mean(2).min(0)).max(1)),
        ("regret", "worst-case", lambda c: (c.max(2) - c.max(2).min(0)).max(1)),
    ],
)
def test_different_lists_multiply(outer, inner, value):
    roads = [Scenario(0.5, {"distance": network(seed=seed).arrays["distance"]}) for seed in (7, 8)]
    instance = with_demands(network()).with_scenarios("roads", roads)
    costs = [
        [[routing_cost(both.arrays, hubs) for _, both in case.cases("roads")] for _, case in instance.cases()]
        for hubs in itertools.combinations(range(5), 2)
    ]
    result = solve(instance, median(), outer, {"use": inner, "scenarios": "roads"})
    assert result.objective == pytest.approx(value(np.array(costs)).min(), rel=2e-6)


@pytest.mark.parametrize("decomposer", ["benders", "direct", "enumerate"])
@pytest.mark.parametrize("use", ["worst-case", "regret"])
def test_one_recourse_for_all_scenarios(use, decomposer):
    base, rng = generate(3, 5, seed=4, ratio=4.0), np.random.default_rng(0)
    base = base.replace(fixed_cost=base.arrays["fixed_cost"] / 20)
    units = rng.uniform(1, 10, (3, 5, 3))
    instance = base.with_scenarios("scenarios", [Scenario(1 / 3, {"unit_cost": unit}) for unit in units])
    bests = np.array([min(transport(base.arrays, opened, [unit], [0]) for opened in sites(3)) for unit in units])
    truth = min(transport(base.arrays, opened, units, -bests * (use == "regret")) for opened in sites(3))
    result = solve(instance, "facility", {"use": use, "recourse": False}, decomposer=decomposer)
    assert result.objective == pytest.approx(truth, rel=2e-6)
    assert truth > 1.01 * solve(instance, "facility", use).objective


def test_one_recourse_is_refused_where_the_scenarios_change_the_constraints():
    with pytest.raises(Refusal, match="only costs or prices"):
        solve(*example("facility")[:2], {"use": "regret", "recourse": False})


def test_vss_and_evpi():
    instance, model, costs = example("facility")
    mean = sum(p * case.arrays["demand"] for p, case in instance.cases())
    plain = [transport({**instance.arrays, "demand": mean}, x, [instance.arrays["unit_cost"]], [0]) for x in sites(4)]
    result, other = solve(instance, model, {"use": "expected", "vss": True, "evpi": True}), costs[np.argmin(plain)] @ P
    assert result["vss"]["value"] == (None if other > 1e20 else pytest.approx(other - (costs @ P).min(), abs=1e-4))
    assert result["evpi"]["value"] == pytest.approx((costs @ P).min() - costs.min(0) @ P)
    assert "Value of information" in result.text()


def test_a_continuous_array_is_averaged_only_where_the_cost_is_linear_in_it():
    instance, around = network(), {"distribution": "uniform", "low": 1.0, "high": 2.0}
    plain = solve(instance, median()).objective
    assert solve(instance, median(), "expected", random={"flow": around}).objective == pytest.approx(1.5 * plain)
    for data, name in ((instance, "distance"), (instance.replace(capacity=1e4), "flow")):
        with pytest.raises(Refusal, match="saa"):
            solve(data, median(), "expected", random={name: around})


def test_merging_keeps_apart_what_is_not_linear():
    rng, listed = np.random.default_rng(0), []
    for k in range(20):
        listed.append(Scenario(1 / 20, {"flow": rng.random((5, 5)), "available": np.arange(5) != k % 3}))
    instance = network().with_scenarios("scenarios", listed)
    merged, whole = (solve(instance, median(), {"use": "expected", "merge": merge}) for merge in (True, False))
    assert (len(merged["expected"]["cost"]), len(whole["expected"]["cost"])) == (3, 20)
    assert merged.objective == pytest.approx(whole.objective)


@pytest.mark.parametrize(
    ("handlers", "words"),
    [
        ([{"use": "expected", "scenarios": "scenario"}], 'did you mean "scenarios"'),
        ([{"use": "cvar", "alpha": 1}], "worst-case"),
        ([{"use": "regret", "p_robust": 0.1, "recourse": False}], "p_robust"),
        ([{"use": "regret", "objective": "costs"}], 'did you mean "cost"'),
        (["expected", "saa"], "cannot stand inside"),
        ([{"use": "saa", "arrays": ["flow"]}], "there is no .random.flow"),
        ([{"use": "saa", "samples": 1_000_000, "objective": "cost"}], "every objective"),
    ],
)
def test_bad_options_are_explained(handlers, words):
    with pytest.raises(InputError, match=words):
        solve(with_demands(network()), median(), *handlers)


@pytest.mark.parametrize("use", ["expected", "regret", "saa"])
def test_a_handler_needs_something_uncertain(use):
    with pytest.raises(InputError, match="random"):
        solve(network(), median(), use)
