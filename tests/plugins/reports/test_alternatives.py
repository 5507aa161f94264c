import itertools
from unittest import mock

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Clock, InputError, Recipe, Result
from spokewise.cli import run
from spokewise.running import reopen
from support import reports
from support.facility import facility_registry, generate
from support.reports import flagged, solve

LEXICOGRAPHIC = {"use": "lexicographic"}


def listed(result, count, context=None):
    return flagged(result, "--alternatives", str(count), context)


def subsets(names, sizes):
    return [list(some) for size in sizes for some in itertools.combinations(names, size)]


@pytest.mark.parametrize(
    ("allocation", "decomposer", "seed", "names"),
    [
        *((allocation, None, seed, "ABCDEF") for allocation in ("multiple", "single") for seed in (0, 1)),
        ("multiple", "benders", 2, "ABCDEF"),
        ("multiple", "enumerate", 3, "ABCDEF"),
        ("multiple", "direct", 4, "ABCD"),
    ],
)
def test_medians_come_in_the_order_of_exhaustive_search(allocation, decomposer, seed, names, solver):
    table = {"solver": solver} | ({"use": decomposer} if decomposer else {})
    recipe = reports.recipe(seed=seed, names=names, options={"allocation": allocation}, decomposer=table)
    truth = sorted(
        (reports.median_cost(recipe.data, hubs, allocation == "single"), [names[k] for k in hubs])
        for hubs in subsets(range(len(names)), [2])
    )
    found = listed(solve(recipe), 6).alternatives
    assert [one["objective"] for one in found] == pytest.approx([cost for cost, _ in truth[:6]])
    assert [one["hubs"] for one in found] == [hubs for _, hubs in truth[:6]]
    assert all(one["proven"] for one in found)


def failing(names="ABCD"):
    random = {"available": {"distribution": "bernoulli", "p": 0.8}}
    options = {"unserved_cost": 300}
    return reports.recipe(names=names, options=options, random=random, uncertainty=[{"use": "expected"}])


def by_period(names, sizes):
    return [list(rows) for rows in itertools.product(subsets(names, sizes), repeat=2)]


def covering(**tables):
    return reports.recipe("hub-covering", 1, "ABC", {"hubs": 1}, objectives=LEXICOGRAPHIC, **tables)


@pytest.mark.parametrize(
    ("recipe", "sets", "sign"),
    [
        (failing(), subsets("ABCD", [2]), 1),
        (reports.recipe("balanced-hub", 0, "ABC"), subsets("ABC", [1, 2, 3]), 1),
        (reports.recipe("profit-network", 0, "ABC"), subsets("ABC", [0, 1, 2, 3]), -1),
        (reports.recipe("profit-capacitated", 0, "ABC"), subsets("ABC", [0, 1, 2, 3]), -1),
        (covering(), by_period("ABC", [1]), -1),
        (covering(decomposer={"use": "cover-search"}), by_period("ABC", [1]), -1),
        (reports.recipe("risk-hub", 0, "AB"), [[a, b] for a, b in by_period("AB", [1, 2]) if set(a) <= set(b)], 1),
    ],
    ids=["failures", "balanced", "network", "capacitated", "covering", "declining specialist", "risk"],
)
def test_every_model_agrees_with_pricing_each_set(recipe, sets, sign):
    """risk-hub never closes a hub for good, as staying open is free."""
    prices = {str(hubs): spokewise.evaluate(recipe, {"hubs": hubs}, workers=1).objective for hubs in sets}
    truth = sorted((value for value in prices.values() if value is not None), key=lambda value: sign * value)
    result = listed(solve(recipe), len(sets) + 1)
    found = result.alternatives
    assert [one["objective"] for one in found] == pytest.approx(truth, abs=1e-6)
    assert [one["objective"] for one in found] == pytest.approx([prices[str(one["hubs"])] for one in found], abs=1e-6)
    assert len({str(one["hubs"]) for one in found}) == len(found)
    assert all(one["proven"] for one in found)
    assert result.tables[-1].note == "There are no other sets."


BUDGET = [{"use": "budget", "on": "distance", "deviation": 0.5, "gamma": 3, "compare": False}]


@pytest.mark.parametrize(
    ("recipe", "specialist"),
    [
        (failing("ABCDEFG"), "subsets"),
        (reports.recipe("balanced-hub", 1, "ABCDE", uncertainty=BUDGET), "balanced-tree"),
        (reports.recipe("hub-median", 2, "ABCDEF", uncertainty=BUDGET), "balanced-tree"),
    ],
)
def test_specialists_that_take_the_rows_honour_them(recipe, specialist):
    """Falling back on another decomposer is turned off, so a specialist that declined would fail."""
    names, count = recipe.data.names, recipe.model.get("hubs")
    sets = subsets(names, [count] if count else range(1, len(names) + 1))
    truth = sorted(spokewise.evaluate(recipe, {"hubs": hubs}, workers=1).objective for hubs in sets)
    result = solve(attrs.evolve(recipe, decomposer={"use": specialist}))
    with mock.patch("spokewise_plugins.reports._rivals.solve_rival", lambda study, *rest: study.solve(*rest)):
        found = listed(result, 6).alternatives
    assert [one["objective"] for one in found] == pytest.approx(truth[:6], rel=1e-5)
    assert all(one["proven"] for one in found)


def test_a_model_without_hubs_lists_its_leading_variables():
    recipe = Recipe(generate(3, 4, seed=1), "facility")
    designs = itertools.product([0, 1], repeat=3)
    prices = [solve(attrs.evolve(recipe, given={"open": list(x)})).objective for x in designs]
    result = listed(solve(recipe), 3)
    assert [one["objective"] for one in result.alternatives] == pytest.approx(sorted(filter(None, prices))[:3])
    assert result.tables[-1].columns[-1] == "open"


def test_given_sites_and_options_still_hold():
    result = listed(solve(reports.recipe(names="ABCDE", options={"open": ["A"], "closed": ["B"]})), 9)
    assert sorted(one["hubs"] for one in result.alternatives) == [["A", "C"], ["A", "D"], ["A", "E"]]


def test_a_heuristic_proves_no_place():
    found = listed(solve(reports.recipe(names="ABCDEF", decomposer={"use": "local-search"})), 3).alternatives
    assert len({str(one["hubs"]) for one in found}) == 3
    assert [one["objective"] for one in found] == sorted(one["objective"] for one in found)
    assert not any(one["proven"] for one in found)


def test_no_place_is_proven_after_an_unproven_first():
    result = Result({**reports.solved("hub-median"), "status": "feasible"})
    assert [one["proven"] for one in listed(result, 3).alternatives] == [False] * 3


def test_sampled_alternatives_are_not_proven():
    saa = {"use": "saa", "samples": 3, "replications": 2, "reference": 10}
    random = {"flow": {"distribution": "lognormal", "cv": 0.3}}
    result = listed(solve(reports.recipe(random=random, uncertainty=[saa])), 3)
    assert len({str(one["hubs"]) for one in result.alternatives}) == 3
    assert not any(one["proven"] for one in result.alternatives)
    assert "ranked on the scenarios" in result.tables[-1].note


def test_the_time_limit_ends_the_list():
    result = reports.solved("hub-median")
    context = attrs.evolve(reopen(result, facility_registry())[1], clock=Clock.of(0))
    result = listed(result, 4, context)
    assert len(result.alternatives) == 1
    assert result.tables[-1].note == "No further set was found: the time limit was reached."


def test_a_front_gets_a_note():
    result = listed(reports.solved("hub-covering"), 2)
    assert "alternatives" not in result
    assert "lexicographic" in result.notes[-1]


@pytest.mark.parametrize("value", ["0", "-1", "two", "2.5", "²", "", "1001", "9" * 5000])
def test_a_bad_count_is_refused(value):
    with pytest.raises(InputError, match="--alternatives: must be a whole number"):
        listed(reports.solved("hub-median"), value)


def test_the_saved_result_has_them_and_verifies(tmp_path, capsys):
    out, recipe = tmp_path / "result.json", reports.on_disk(tmp_path, reports.NAMES)
    assert run(["solve", str(recipe), "--alternatives", "10", "--out", str(out), "--workers", "1", "--quiet"]) == 0
    printed = capsys.readouterr().out.partition("Alternatives")[2]
    assert all(name in printed for name in reports.NAMES)
    assert np.all(np.diff([one["objective"] for one in Result.load(out).alternatives]) >= 0)
    assert run(["verify", str(out)]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.json", "recipe.toml", "result.json"]
