"""Sample average approximation."""

import itertools
import time

import numpy as np
import pytest

import spokewise
from spokewise import AuditError, Recipe, Refusal, Result
from spokewise.running import interrupt
from support.facility import facility_registry, generate
from support.scenarios import failing, failure_cost, median, network, routing_cost, with_demands

UNSERVED = 150.0
NOISE = {"distribution": "lognormal", "cv": 0.6}


def saa(**options):
    return {"use": "saa", "samples": 5, "replications": 4, "reference": 40, **options}


def unreliable(*inner, seed=0, **options):
    model, handlers = median(unserved_cost=UNSERVED), [saa(**options), *inner]
    return Recipe(network(6, 1), model, random=failing(0.7), uncertainty=handlers, seed=seed)


def solve(recipe, **options):
    result = spokewise.solve(recipe, **{"workers": 1, "registry": facility_registry(), **options})
    if result.found:
        spokewise.verify(result, facility_registry())
    return result


@pytest.mark.matrix
def test_the_intervals_cover_the_true_values():
    arrays = network(6, 1).arrays
    truth = {hubs: failure_cost(arrays, hubs, 0.7, UNSERVED) for hubs in itertools.combinations(range(6), 2)}
    own = span = 0
    for seed in range(60):
        result = spokewise.solve(unreliable(seed=seed, replications=3, samples=4, exact=False, selection=5), workers=1)
        low, high = result["objective_interval"]
        own += low <= truth[tuple(ord(name) - 65 for name in result.hubs)] <= high
        span += result["bound_interval"][0] <= min(truth.values()) <= high
    assert 52 <= own < 60  # 57 are expected, with a standard deviation of 1.7
    assert span >= own


def test_what_is_reported():
    result = solve(unreliable(replications=6))
    found, arrays = result["saa"], network(6, 1).arrays
    optima = [replication["bound"] for replication in found["replications"]]
    assert result.status == "estimated"
    assert result.bound == pytest.approx(np.mean(optima))
    assert found["bound_error"] == pytest.approx(np.std(optima, ddof=1) / 6**0.5)
    assert result["bound_interval"][1] - result.bound == pytest.approx(2.570582 * found["bound_error"])
    assert found["gap_error"] == pytest.approx(np.hypot(found["bound_error"], found["objective_error"]))
    assert sum(design["wins"] for design in found["designs"]) == 6
    for design in found["designs"]:
        hubs = [ord(name) - 65 for name in design["design"].split(", ")]
        assert design["value"] == pytest.approx(failure_cost(arrays, hubs, 0.7, UNSERVED))
        assert design["chosen"] == (design["design"] == ", ".join(result.hubs))
    assert result["exact_objective"] == pytest.approx(min(design["value"] for design in found["designs"]))
    with pytest.raises(AuditError, match="estimate"):
        spokewise.verify(Result({**result, "objective": 1.001 * result.objective}))


def test_the_reference_sample_plays_no_part_in_the_choice():
    few, many = (solve(unreliable(exact=False, selection=6, reference=count)) for count in (10, 150))
    assert few["saa"]["designs"] == many["saa"]["designs"]
    assert few.objective != many.objective


def test_a_latin_hypercube_narrows_the_bound():
    def error(latin):
        recipe = Recipe(
            network(), median(), random={"flow": NOISE}, uncertainty=[saa(samples=40, replications=8, latin=latin)]
        )
        return solve(recipe)["saa"]["bound_error"]

    assert error(True) < 0.6 * error(False)


def test_batches_of_latin_hypercubes_narrow_the_objective_around_its_true_mean():
    """With one hub the cost is linear in the flow, whose mean is the nominal one."""
    plain = Recipe(network(3), median(hubs=1))
    noisy = plain.set("random", {"flow": {"distribution": "lognormal", "cv": 0.2}})
    loose, close = (solve(noisy.set("uncertainty", [saa(reference=2000, latin=latin)])) for latin in (False, True))
    assert (loose["saa"]["estimator"], close["saa"]["estimator"]) == ("mean", "batches")
    assert close["saa"]["objective_error"] < 0.2 * loose["saa"]["objective_error"]
    truth = spokewise.evaluate(plain, {"hubs": close.hubs}, workers=1).objective
    assert abs(close.objective - truth) < 4 * close["saa"]["objective_error"]


def test_evaluate_prices_on_the_same_reference_sample():
    solved = solve(unreliable())
    given = spokewise.evaluate(unreliable(), {"hubs": solved.hubs}, workers=1)
    spokewise.verify(given)
    assert (given.objective, given["objective_interval"]) == (solved.objective, solved["objective_interval"])
    assert given.counts["replications"] == 1


@pytest.mark.parametrize("inner", ["expected", "worst-case", {"use": "cvar", "alpha": 0.6}, "regret"])
def test_an_inner_handler_takes_the_sample(inner):
    instance = with_demands(network(), chances=(0.5, 0.5))
    sampled = solve(
        Recipe(
            instance,
            median(),
            uncertainty=[saa(samples=4, replications=2, reference=20, selection=4, latin=True), inner],
        )
    )
    exact = solve(Recipe(instance, median(), uncertainty=[inner]))
    assert sampled.hubs == exact.hubs
    assert sampled.bound == pytest.approx(exact.objective, rel=1e-5)  # each stratified sample is the list itself


def test_a_list_that_an_inner_handler_picks_is_not_sampled():
    instance = with_demands(network(), chances=(0.5, 0.5))
    certain = {"fixed_cost": {"distribution": "normal", "sd": 0}}
    sampled = solve(
        Recipe(
            instance.replace(fixed_cost=0),
            median(),
            random=certain,
            uncertainty=[saa(samples=1, reference=3), "regret"],
        )
    )
    assert sampled.objective == pytest.approx(solve(Recipe(instance, median(), uncertainty="regret")).objective)


def test_sampling_some_arrays_and_taking_the_rest_exactly():
    random = {**failing(0.7), "distance": {"distribution": "normal", "cv": 0}}
    result = solve(unreliable(arrays=["distance"]).set("random", random))
    assert result.objective == pytest.approx(solve(unreliable().set("uncertainty", ["expected"])).objective)


@pytest.mark.parametrize("method", ["weighted-sum", "lexicographic", "epsilon-constraint"])
def test_several_objectives(method):
    options = {"weighted-sum": {"weights": {"transport_cost": 0.6, "hub_count": 0.4}}}.get(method, {})
    objectives, instance = {"use": method, **options}, with_demands(network(4), chances=(0.5, 0.5))
    handlers = [saa(samples=2, replications=2, reference=8, latin=True)]
    sampled = solve(Recipe(instance, median(hubs=None), uncertainty=handlers, objectives=objectives))
    exact = solve(Recipe(instance, median(hubs=None), uncertainty="expected", objectives=objectives))
    assert (sampled.status, sampled.hubs) == ("estimated", exact.hubs)
    assert sampled.bound == pytest.approx(exact.objective, rel=1e-5)
    assert len(sampled.get("front", ())) == len(exact.get("front", ()))


def test_scenarios_without_recourse_are_counted():
    recipe = Recipe(network(), median(), random=failing(0.7), uncertainty=[saa(samples=1, reference=100)])
    result = solve(recipe)
    assert 2 <= len(result["saa"]["without_recourse"]) <= 20
    assert "no recourse" in result.reason
    assert solve(recipe.set("random.available.p", 0.0)).status == "infeasible"


def test_vss_and_evpi_on_a_model_without_hubs():
    random, handler = (
        {"unit_cost": {"distribution": "uniform", "below": 1, "above": 1}},
        saa(reference=12, vss=True, evpi=True),
    )
    result = solve(Recipe(generate(3, 4, seed=1), "facility", random=random, uncertainty=[handler]))
    assert result["vss"]["own"] == pytest.approx(result.objective)
    assert result["vss"]["interval"][0] <= result["vss"]["value"] <= result["vss"]["interval"][1]
    assert result["evpi"]["value"] >= -1e-6


def test_an_interrupt_keeps_a_design_and_resume_skips_what_is_done(tmp_path):
    recipe, out, labels = unreliable(replications=6), tmp_path / "result.json", set()

    def stop(event, fields):
        if event == "checkpoint" and fields["key"] == "replication 3":
            interrupt()

    first = solve(recipe, out=out, listeners=[stop])
    assert first.found
    assert "interrupted; 3 of 6 replications" in first.reason
    again = solve(recipe, out=out, resume=True, listeners=[lambda _, fields: labels.add(fields["label"])])
    assert {label for label in labels if label.startswith("replication")} == {f"replication {k}" for k in (4, 5, 6)}
    whole = solve(recipe)
    assert (again.objective, again.bound, again.hubs) == (whole.objective, pytest.approx(whole.bound), whole.hubs)


def test_the_time_limit_holds():
    solve(unreliable())
    began = time.monotonic()
    result = spokewise.solve(unreliable(replications=20_000, reference=10_000_000), workers=1, time_limit=2)
    assert time.monotonic() - began < 4
    assert result.status == "estimated"
    assert "of 20000 replications" in result.reason
    spokewise.verify(result)


def test_a_sample_too_large_for_memory_is_refused():
    recipe = Recipe(network(40), median(), random={"flow": NOISE}, uncertainty=[saa(samples=1_000_000)])
    with pytest.raises(Refusal, match="GB"):
        solve(recipe)


def test_a_mean_of_flows_is_priced_exactly():
    instance = network()
    result = solve(Recipe(instance, median(), random={"flow": NOISE}, uncertainty=[saa()]))
    assert result["exact_objective"] == pytest.approx(routing_cost(instance.arrays, instance.nodes(result.hubs, "")))
