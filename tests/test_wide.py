"""No false claim on numbers of very different sizes. benchmarks/wide.py is the long run."""

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Instance, Objective, OnDesign, Recipe, Scenario
from spokewise_plugins.objectives._steps import Steps
from support import wide

HARD = (331, 428, 1079, 1953, 2104, 2399, 3055, 3187, 6712, 6791, 6916, 6941, 6988)
"""Ties and fronts in tiny regrets, prices of 1e12 under capacities, and costs that drown those of a MILP."""


@pytest.mark.parametrize("seed", [*range(58), *HARD])
def test_wide_data_gives_no_false_claim(seed):
    if wide.case_of(seed).decomposer.get("solver") == "highs":
        pytest.importorskip("highspy")
    result = wide.check(seed)
    assert result.status in ("optimal", "infeasible") or wide.MODELS[seed % len(wide.MODELS)] is wide.risk
    assert not result.found or spokewise.verify(result)


def cut_off(seed, far, handler, hubs, transfer, busy=1.0):
    """Eight nodes, of which one has no road in the second scenario."""
    draw = np.random.default_rng(seed)
    sites, flow = draw.uniform(0, 80, (8, 2)), draw.integers(1, 100, (8, 8)) * (1 - np.eye(8))
    distance, lone = np.linalg.norm(sites[:, None] - sites, axis=2).round(), np.arange(8) == 5
    flow[0, 1] *= busy
    changes = (
        {},
        {"distance": np.where(lone[:, None] ^ lone, far, distance)},
        {"flow": flow * draw.integers(1, 5, (8, 1))},
    )
    model = {"use": "hub-median", "hubs": hubs, "transfer": transfer}
    case = wide.Case(wide.exact.multiple, model, {"flow": flow, "distance": distance}, {"cost": 1}, None)
    case.handler, case.scenarios = handler, list(map(Scenario, (0.25, 0.5, 0.25), changes))
    return case


@pytest.mark.parametrize("far", [9999999, 2147483647, 1e12])
@pytest.mark.parametrize("search", ["tree", "iterative"])
@pytest.mark.parametrize("handler", [{"use": "cvar", "alpha": 0.6}, {"use": "cvar", "alpha": 0.9}, {"use": "regret"}])
def test_benders_itself_copes_with_a_node_without_roads(handler, search, far):
    case = cut_off(0, far, handler, *((3, 1.0) if handler["use"] == "regret" else (2, 0.75)))
    case.decomposer = {"use": "benders", "search": search}
    result = spokewise.solve(case.recipe(), workers=1, paranoid=True)
    assert (result.status, result.method) == ("optimal", "benders")
    assert result.objective == pytest.approx(float(case.truth()[0][0]), rel=1e-6)
    assert result.gap <= 1e-6


def test_direct_is_right_with_a_huge_distance_and_a_huge_flow(solver):
    case = cut_off(1, 1e12, {"use": "worst-case"}, 2, 0.75, busy=1e7)
    case.decomposer = {"use": "direct", "solver": solver}
    result = spokewise.solve(case.recipe(), workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(float(case.truth()[0][0]), rel=1e-6))


def test_a_regret_of_nothing_has_no_gap_and_no_bound_is_negative():
    case = cut_off(2, 1, {}, 3, 0.75)
    flows = [Scenario(0.5, {"flow": case.arrays["flow"] * factor}) for factor in (1 / 3, np.pi)]
    data = Instance(range(8), case.arrays).with_scenarios("scenarios", flows)
    result = spokewise.solve(Recipe(data, case.model, uncertainty=["regret"]), workers=1)
    assert (result.status, result.objective, result.bound, result.gap) == ("optimal", 0, 0, 0)
    assert 0 < result.tolerance < 1e-6
    other = spokewise.solve(cut_off(0, 1e10, {"use": "regret"}, 3, 1.0).recipe(), workers=1)
    assert min(bound for _, bound, _ in other.history) >= 0


def test_a_solution_that_beats_an_unproven_ideal_moves_it(monkeypatch):
    """The ends of the front are cut short at one poor design, so that ideal and nadir coincide."""
    case = cut_off(3, 1, {}, 2, 0.75)
    data = Instance(range(8), case.arrays | {"fixed_cost": np.arange(8.0, 0, -1)})
    recipe = Recipe(data, case.model, objectives={"use": "weighted-sum", "names": ["transport_cost", "fixed_cost"]})

    def ends(steps, clock):
        poor = steps.solve(Objective(OnDesign.of([0, 1], -1)), "poor", (), clock)
        return [poor.changed(status="feasible", reason="the time limit was reached")] * 2

    monkeypatch.setattr(Steps, "ends", ends)
    result = spokewise.solve(recipe, workers=1)
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)
    assert result.objectives["transport_cost"] == pytest.approx(float(attrs.evolve(case, scenarios=[]).truth()[0][0]))
    assert result.ideal == result.objectives
    assert result.nadir["fixed_cost"] == 15 > result.ideal["fixed_cost"]
    assert spokewise.verify(result)
