"""Independent failures of hubs and links."""

import itertools
import json

import numpy as np
import pytest

import spokewise
from spokewise import Context, CutChoice, Query, Recipe, Refusal, Scenario, Study
from spokewise_plugins.decomposers.subsets import Outages
from support.scenarios import failing, failure_cost, median, network, routing_cost, with_demands

UNSERVED = 150.0


def solve(instance, model, random, handler="expected", **tables):
    result = spokewise.solve(Recipe(instance, model, random=random, uncertainty=[handler], **tables), workers=1)
    if result.found:
        spokewise.verify(result)
    return result


def unreliable(n, seed):
    rng = np.random.default_rng(seed)
    uptime = rng.choice([0.0, 0.5, 0.7, 0.9, 0.95, 1.0], n, p=[0.1, 0.2, 0.2, 0.2, 0.2, 0.1])
    return network(n, seed, uptime=uptime, fixed_cost=rng.uniform(0, 600, n))


def optimum(instance, counts, unserved=UNSERVED, allowed=lambda hubs: True):
    sets = [hubs for count in counts for hubs in itertools.combinations(range(instance.n), count) if allowed(hubs)]
    return min(failure_cost(instance.arrays, hubs, instance.arrays["uptime"], unserved) for hubs in sets)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("decomposer", ["subsets", "benders", {"use": "benders", "cuts": "classic"}, "enumerate"])
def test_a_fixed_number_of_hubs(decomposer, seed):
    instance, count = unreliable(7, seed), 1 + seed
    result = solve(instance, median(hubs=count, unserved_cost=UNSERVED), failing("uptime"), decomposer=decomposer)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum(instance, [count]), rel=2e-6)


@pytest.mark.parametrize("decomposer", ["benders", "direct"])
def test_a_free_number_of_hubs(decomposer):
    instance = unreliable(4, 5)
    result = solve(instance, median(hubs=None, unserved_cost=UNSERVED), failing("uptime"), decomposer=decomposer)
    assert result.objective == pytest.approx(optimum(instance, range(5)), rel=2e-6)
    assert sum(result["parts"].values()) == pytest.approx(result.objective)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("listed", [False, True])
def test_subsets_without_the_full_sets_in_its_table(monkeypatch, seed, listed):
    monkeypatch.setattr(Outages, "kept", property(lambda outages: outages.count - 1))
    instance, model = unreliable(8, seed), median(hubs=3, unserved_cost=UNSERVED, open=["C"] * (seed % 2), closed=["F"])
    if listed:
        ups = np.random.default_rng(seed).random((6, 8)) < 0.8
        instance = instance.with_scenarios("scenarios", [Scenario(1 / 6, {"available": up}) for up in ups])
    found = [
        solve(instance, model, {} if listed else failing("uptime"), decomposer=d) for d in ("subsets", "enumerate")
    ]
    assert found[0].status == "optimal"
    assert found[0].objective == pytest.approx(found[1].objective)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("listed", [False, True])
def test_subsets_with_capacities(seed, listed):
    rng, instance = np.random.default_rng(seed), unreliable(7, seed)
    shares, sure = rng.uniform(0.1, [0.4, 0.8, 1.5][seed % 3], 7), seed % 4 == 3
    instance = instance.replace(capacity=shares * instance.arrays["flow"].sum())
    if listed:
        ups = rng.random((4, 7)) < 0.8
        instance = instance.with_scenarios("scenarios", [Scenario(1 / 4, {"available": up}) for up in ups])
    elif sure:  # with no unserved cost, the hubs that never fail must hold all the flow
        instance = instance.replace(uptime=np.where(np.arange(7) % 2, 0.8, 1.0))
    model = median(hubs=2 + seed % 2, unserved_cost=None if sure else [UNSERVED, 60.0][seed % 5 == 0], closed=["F"])
    ours, truth = (
        solve(instance, model, {} if listed else failing("uptime"), decomposer=d) for d in ("subsets", "enumerate")
    )
    assert ours.status == truth.status
    assert not truth.found or ours.objective == pytest.approx(truth.objective, rel=2e-6)


@pytest.mark.parametrize("decomposer", ["subsets", "benders"])
def test_without_an_unserved_cost_some_hub_must_be_sure(decomposer):
    result = solve(network(), median(), failing(0.9), decomposer=decomposer)
    assert result.status == "infeasible"
    assert "unserved_cost" in result.reason
    instance = network(uptime=[0.9, 0.8, 0.9, 1.0, 0.7])
    result = solve(instance, median(), failing("uptime"), decomposer=decomposer)
    assert result.objective == pytest.approx(optimum(instance, [2], np.inf))
    assert "D" in result.hubs


@pytest.mark.parametrize("unserved", [None, UNSERVED])
def test_capacities(unserved):
    instance = network(uptime=[1.0, 0.8, 1.0, 1.0, 0.7])
    instance = instance.replace(capacity=0.6 * instance.arrays["flow"].sum())
    model = median(hubs=3, unserved_cost=unserved)
    found = [solve(instance, model, failing("uptime"), decomposer=d) for d in ("benders", "direct")]
    listed = solve(instance, model, failing("uptime"), {"use": "cvar", "alpha": 0})
    assert [result.objective for result in found] == pytest.approx([listed.objective] * 2, rel=2e-6)


@pytest.mark.parametrize("seed", range(3))
def test_cuts_hold_at_every_design_and_are_tight_at_their_own(seed):
    instance, rng, context = unreliable(6, seed), np.random.default_rng(seed), Context()
    recipe = Recipe(
        instance, median(hubs=None, unserved_cost=UNSERVED), random=failing("uptime"), uncertainty="expected"
    )
    problem = Study.of(recipe, context).problem(context)
    (block,), arrays = problem.blocks, {**instance.arrays, "fixed_cost": np.zeros(6)}
    separator = CutChoice((), context).separator(block, {"cost": 1.0}, problem.design)
    designs = np.array(list(itertools.product([0.0, 1.0], repeat=6)))
    truth = np.array([failure_cost(arrays, np.flatnonzero(x), arrays["uptime"], UNSERVED) for x in designs])
    for k, point in [*enumerate(designs), *((None, point) for point in rng.random((5, 6)))][::4]:
        cuts = separator.separate(Query(point, np.ones(6, bool), np.full(6, 0.5)))
        bounds = np.array([cuts.total(x, block.parts) for x in designs])
        assert (bounds <= truth * (1 + 1e-9)).all()
        assert k is None or bounds[k] == pytest.approx(truth[k])


def test_failures_within_demand_scenarios():
    instance = with_demands(network())
    costs = [
        sum(p * failure_cost(case.arrays, hubs, 0.8, UNSERVED) for p, case in instance.cases())
        for hubs in itertools.combinations(range(5), 2)
    ]
    result = solve(instance, median(unserved_cost=UNSERVED), failing(0.8))
    assert result.objective == pytest.approx(min(costs))
    assert sum(result["parts"].values()) == pytest.approx(result.objective)


def test_failing_links():
    instance, p = network(4, 2), np.ones((4, 4))
    p[0, 1:] = p[1:, 0] = 0.6
    truth = np.zeros(4)
    for works in itertools.product([0, 1], repeat=3):
        links = np.ones((4, 4))
        links[0, 1:] = links[1:, 0] = works
        costs = [
            routing_cost({**instance.arrays, "link_available": links}, h) for h in itertools.combinations(range(4), 3)
        ]
        truth += np.prod(np.where(works, 0.6, 0.4)) * np.array(costs)
    random = {"link_available": {"distribution": "bernoulli", "p": "uptime", "symmetric": True}}
    result = solve(instance.replace(uptime=p), median(hubs=3), random)
    assert result.objective == pytest.approx(truth.min())
    assert result.objective > 1.001 * solve(instance.replace(uptime=1.0), median(hubs=3), random).objective
    with pytest.raises(Refusal, match="saa"):
        solve(network(8).replace(uptime=0.9), median(), random)


def test_too_many_hubs_to_price_exactly_are_refused():
    with pytest.raises(Refusal, match="saa"):
        solve(network(18), median(hubs=16, unserved_cost=UNSERVED), failing(0.9))


def test_the_outputs():
    instance, model = network(6, 1), median(hubs=3, unserved_cost=UNSERVED)
    result = solve(instance, model, failing(0.7), {"use": "expected", "vss": True})
    hubs, found = instance.nodes(result.hubs, "").tolist(), result["failures"]
    assert found["all_down"] == pytest.approx(0.3**3)
    assert result["unserved_flow"] >= 0.3**3 * instance.arrays["flow"].sum()
    assert found["nothing_failed"]["cost"] == pytest.approx(routing_cost(instance.arrays, hubs, UNSERVED))
    for k, row in zip(hubs, found["losing"], strict=True):
        assert row["cost"] == pytest.approx(routing_cost(instance.arrays, set(hubs) - {k}, UNSERVED))
        assert set(row["flow_to"]) <= set(result.hubs) - {row["hub"]}
    plain = min(itertools.combinations(range(6), 3), key=lambda h: routing_cost(instance.arrays, h, UNSERVED))
    assert result["vss"]["other"] == pytest.approx(failure_cost(instance.arrays, plain, 0.7, UNSERVED))
    assert "Losing one hub" in result.text()


def test_the_acceptance_cases(cases):
    for name, wanted in json.loads((cases / "reliable" / "expected.json").read_text()).items():
        result = spokewise.solve(cases / "reliable" / f"{name}.toml", workers=1)
        assert (result.status, result.hubs) == ("optimal", wanted["hubs"])
        assert result.objective == pytest.approx(wanted["objective"], rel=1e-6)


TABLE_3 = {
    (0.95, 0.2): (9717168460, 5809842087),
    (0.95, 0.5): (10447999818, 7331772997),
    (0.95, 0.8): (10731299111, 8424558038),
    (0.9, 0.2): (10567818439, 6332251285),
    (0.9, 0.5): (10997997891, 7734182779),
    (0.9, 0.8): (11254077958, 8746920820),
}


@pytest.mark.parametrize(("p", "transfer"), TABLE_3)
def test_the_papers_table(data, p, transfer):
    for hubs, wanted in zip((2, 4), TABLE_3[p, transfer], strict=True):
        model = median(hubs=hubs, transfer=transfer, unserved_cost=4088.6850585)
        result = solve({"file": str(data / "cab" / "CAB25.txt")}, model, failing(p))
        assert (result.status, result.objective) == ("optimal", pytest.approx(wanted, abs=1))
