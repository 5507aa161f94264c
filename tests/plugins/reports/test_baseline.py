import attrs
import numpy as np
import pandas as pd
import pytest

import spokewise
from spokewise import Result
from spokewise.cli import run
from spokewise.running import Run
from support import reports
from support.reports import Page, flagged, solve


@pytest.mark.parametrize(("names", "hubs"), [("A,C", [0, 2]), ("E", [4]), ("A, B, C", [0, 1, 2])])
def test_the_baseline_is_free_of_the_rules_for_the_new_design(names, hubs):
    recipe = reports.recipe(names="ABCDE", options={"open": ["D"], "closed": ["A"]})
    result = flagged(solve(recipe), "--baseline", names)
    cost = reports.median_cost(recipe.data, hubs)
    assert result.baseline["objective"] == pytest.approx(cost)
    assert result.baseline["gain"] == pytest.approx(cost - result.objective)
    assert result.tables[-1].rows[0][1:4] == pytest.approx([cost, result.objective, result.objective - cost])


@pytest.mark.parametrize("model", ["balanced-hub", "profit-network", "profit-capacitated", "risk-hub"])
def test_it_is_what_evaluate_gives_and_no_better_than_the_optimum(model):
    recipe = reports.recipe(model, names="ABC")
    result = flagged(solve(recipe), "--baseline", "B")
    assert result.baseline["objective"] == pytest.approx(spokewise.evaluate(recipe, {"hubs": "B"}, workers=1).objective)
    assert result.baseline["gain"] == pytest.approx(abs(result.baseline["objective"] - result.objective))


def test_periods_may_differ_and_a_front_shows_the_baseline(tmp_path):
    result = flagged(solve(reports.recipe("hub-covering", names="ABCD")), "--baseline", "A;A,B,C")
    assert result.baseline["hubs"] == [["A"], ["A", "B", "C"]]
    reports.write(result, tmp_path / "page.html")
    assert Page(tmp_path / "page.html").having("data-choose", "baseline")


def test_a_sampled_baseline_is_priced_on_the_same_scenarios():
    saa = {"use": "saa", "samples": 3, "replications": 2, "reference": 10}
    random = {"flow": {"distribution": "lognormal", "cv": 0.3}}
    result = solve(reports.recipe(names="ABCD", random=random, uncertainty=[saa]))
    assert flagged(result, "--baseline", ",".join(result.hubs)).baseline["objective"] == pytest.approx(result.objective)


def test_a_model_without_hubs_takes_its_sites():
    result = reports.solved("facility")
    chosen = ",".join(result.chosen["open"])
    assert flagged(result, "--baseline", chosen).baseline["objective"] == pytest.approx(result.objective)


def test_a_baseline_that_cannot_carry_the_flow_says_so(tmp_path):
    recipe = reports.recipe(names="ABCDE")
    recipe = attrs.evolve(recipe, data=recipe.data.replace(capacity=[1, 1e4, 1e4, 1e4, 1e4]))
    result = flagged(solve(recipe), "--baseline", "A")
    assert result.baseline["status"] == "infeasible"
    reports.write(result, tmp_path / "page.html")
    assert "The baseline has no solution" in Page(tmp_path / "page.html").text


def test_the_report_command_replaces_a_saved_baseline(tmp_path):
    out, recipe = str(tmp_path / "result.json"), str(reports.on_disk(tmp_path))
    assert run(["solve", recipe, "--baseline", "A", "--out", out, "--workers", "1", "--quiet"]) == 0
    assert Result.load(out).baseline["hubs"] == ["A"]
    assert run(["report", out, "--baseline", "B,C"]) == 0
    text = Page(tmp_path / "result.html").text
    assert "Baseline: B, C." in text
    assert "Baseline: A." not in text


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("A,Z", 'no node "Z"'),
        ("A;B", "has 2 periods"),
        ("", "at least one"),
        ("A=B,B=C", "which is no hub"),
        ("today.csv", "no such file"),
    ],
)
def test_a_bad_baseline_is_refused_before_solving(tmp_path, capsys, names, cause):
    out = tmp_path / "result.json"
    assert run(["solve", str(reports.on_disk(tmp_path)), "--baseline", names, "--out", str(out), "--quiet"]) == 2
    assert cause in capsys.readouterr().err
    assert not out.exists()


@pytest.mark.parametrize(("limit", "kept"), [(10, 2), (600, 5)])
def test_the_baseline_has_its_time_within_the_limit(limit, kept):
    solving = Run(reports.recipe(names="ABCDE"), limit)
    clock, (flag,) = solving.context.clock, (one for one in solving.context.registry.flags if one.name == "--baseline")
    end = clock.deadline
    flag.check("A", solving.study, solving.context)
    assert end - clock.deadline == pytest.approx(kept, abs=0.3)


TODAY = {"A": "E", "B": "B", "C": "E", "D": "B", "E": "E"}


@pytest.mark.parametrize("allocation", ["single", "multiple"])
@pytest.mark.parametrize("form", ["file", "text", "series"])
def test_an_allocation_is_priced_as_it_runs_and_with_the_best_assignment(allocation, form, tmp_path):
    recipe, file = reports.recipe(names="ABCDE", options={"allocation": allocation}), tmp_path / "today.csv"
    file.write_text("site,hub\n" + "".join(f"{site},{hub}\n" for site, hub in TODAY.items()))
    value = {"file": str(file), "text": "a=E,C=e,D=B", "series": pd.Series(TODAY)}[form]
    result = flagged(solve(recipe), "--baseline", value)
    d, a, nodes = recipe.data.arrays["distance"], [4, 1, 4, 1, 4], np.arange(5)
    runs = (recipe.data.arrays["flow"] * (d[nodes, a][:, None] + 0.5 * d[np.ix_(a, a)] + d[a, nodes])).sum()
    best, table = reports.median_cost(recipe.data, [1, 4], allocation == "single"), result.tables[-1]
    assert table.columns[1:4] == ["as it runs", "best assignment", "design"]
    assert table.rows[0][1:4] == pytest.approx([runs, best, result.objective]) and runs > best
    assert f"{runs - best:,.0f} ({100 * (runs - best) / (runs - result.objective):.0f}%) needs no new" in table.note


def test_a_network_that_cannot_run_still_has_its_hubs_priced():
    recipe = reports.recipe(names="ABCDE")
    sent = recipe.data.arrays["flow"].sum(1)
    recipe = attrs.evolve(recipe, data=recipe.data.replace(capacity=[1e4, 1e4, 1e4, 1e4, sent[4]]))
    table = flagged(solve(recipe), "--baseline", TODAY).tables[-1]
    assert "The baseline as it runs has no solution" in table.note and table.columns[1] == "best assignment"


def test_the_baseline_does_without_a_hub_that_the_case_closes():
    recipe = reports.recipe(names="ABCDE", cases={"shut": {"closed": ["b"]}}, case="shut")
    found = flagged(solve(recipe), "--baseline", TODAY).baseline
    assert (found["lost"], found["objective"]) == (["B"], pytest.approx(reports.median_cost(recipe.data, [4])))


def test_a_baseline_with_the_few_keys_of_the_first_release_gives_a_page(tmp_path):
    result = flagged(solve(reports.recipe("balanced-hub", names="ABC")), "--baseline", "B")
    kept = ("status", "objective", "reason", "sites", "gain", "hubs", "parts", "throughput", "allocation", "links")
    reports.write(result.adding(baseline={key: result.baseline[key] for key in kept}), tmp_path / "page.html")
    assert "The baseline has a hub at B" in Page(tmp_path / "page.html").texts
