import json

import numpy as np
import pytest

import spokewise
from spokewise import Recipe
from spokewise.cli import run
from spokewise.files import write_json
from spokewise_plugins.commands._contest import Frozen, Standing
from support.profit import draw, margin
from support.scenarios import network

PROFIT = """[data]\nfile = "data.json"
[model]\nuse = "profit-capacitated"\ncollection = 1.5\ntransfer = 0.5
[random.revenue]\ndistribution = "uniform"\nbelow = "revenue_deviation"\n"""


@pytest.fixture
def instance():
    return draw(2, 4).replace(capacity=25, revenue=np.abs(draw(2, 4).arrays["revenue"]) + 9)


@pytest.fixture
def call(tmp_path, monkeypatch, capsys, instance):
    monkeypatch.chdir(tmp_path)
    write_json("data.json", instance.to_json())
    (tmp_path / "r.toml").write_text(PROFIT)
    recipe = Recipe.load("r.toml")
    spokewise.evaluate(recipe, {"hubs": "A"}, out="a.json", workers=1)
    spokewise.evaluate(
        recipe.set("uncertainty", ["expected"]).set("random", {}), {"hubs": "B,C"}, out="b.json", workers=1
    )

    def call(*arguments):
        status = run(["out-of-sample", *arguments, *["--out", "o.json"] * ("--out" not in arguments)])
        out, err = capsys.readouterr()
        return (json.loads((tmp_path / "o.json").read_text())["results"], out) if status == 0 else (status, err)

    return call


def test_designs_are_priced_anew_in_each_scenario(call, instance):
    rows, out = call(
        "a.json", "b.json", "--scenarios", "prices", "--recipe", "r.toml", "--set", "random={}", "--samples", "20"
    )
    for row, y in zip(rows, np.array([[1.0, 0, 0, 0], [0, 1, 1, 0]]), strict=True):
        true = [margin(case, y) - instance.arrays["fixed_cost"] @ y for _, case in instance.cases("prices")]
        assert np.unique(np.round(row["values"], 8)) == pytest.approx(sorted(true))
    assert rows[0]["wins"] == np.mean(np.array(rows[0]["values"]) > rows[1]["values"])
    assert "On 20 fresh scenarios" in out


def test_a_frozen_routing_earns_the_mean_prices_and_no_more_than_a_free_one(call, instance):
    frozen, _ = call("a.json", "b.json", "--freeze", "recourse", "--samples", "400", "--vary", "revenue")
    for row, file in zip(frozen, ("a.json", "b.json"), strict=True):
        (answer,) = spokewise.restore(file)
        served = answer.mean(lambda case: case.block.served(case.plan))
        mean = (
            answer.mean(lambda case: case.value("profit")) - np.vdot(served, instance.arrays["revenue_deviation"]) / 2
        )
        assert abs(row["mean"] - mean) < 4 * row["mean_error"]
    free, _ = call("a.json", "--samples", "20", "--vary", "revenue")
    assert (np.array(free[0]["values"]) >= np.array(frozen[0]["values"][:20]) - 1e-9).all()


def test_the_linear_shortcut_equals_the_audits(call, monkeypatch):
    quick, _ = call("a.json", "b.json", "--freeze", "recourse", "--samples", "5", "--vary", "revenue")
    monkeypatch.setattr(Frozen, "_linear", lambda *_: None)
    slow, _ = call("a.json", "b.json", "--freeze", "recourse", "--samples", "5", "--vary", "revenue")
    assert np.array([row["values"] for row in quick]) == pytest.approx(np.array([row["values"] for row in slow]))


def test_a_frozen_routing_that_overflows_is_infeasible(call):
    flows = "--recipe", "r.toml", "--set", 'random.flow={distribution="uniform", low=1.5, high=2}', "--samples", "4"
    (row,), out = call("a.json", "--freeze", "recourse", *flows)
    assert (row["infeasible"], row["wins"], row["mean"]) == (4, 0, None) and "infeasible" in out
    assert call("a.json", "--freeze", "recourse", *flows, "--vary", "revenue")[0][0]["infeasible"] == 0


def test_another_model_and_a_cost(call, tmp_path):
    write_json("median.json", network(5).to_json())
    random = {"flow": {"distribution": "normal", "cv": 0.1}}
    for hubs in (1, 3):
        recipe = Recipe({"file": "median.json"}, {"use": "hub-median", "hubs": hubs}, random=random)
        spokewise.solve(recipe, out=f"{hubs}.json", workers=1)
    (tmp_path / "m.toml").write_text(
        '[data]\nfile="median.json"\n[model]\nuse="hub-median"\n[random.flow]\ndistribution="normal"\ncv=0.1'
    )
    rows, _ = call(
        "1.json", "3.json", "3.json", "--recipe", "m.toml", "--objective", "transport_cost", "--samples", "9"
    )
    assert [row["wins"] for row in rows] == [0, 0.5, 0.5] and rows[0]["behind"] > 0 == rows[1]["behind"]
    status, err = call("a.json", "1.json")
    assert status == 2 and "another model" in err


def test_the_best_mean_is_among_those_that_fail_least():
    rows = Standing("ab", "cost", 1, False, 3, np.array([[1.0, 2], [np.inf, 4], [1, 6]])).rows()
    assert [(row["mean"], row["behind"], row["infeasible"]) for row in rows] == [(1, -3, 1), (4, 0, 0)]
    assert [row["wins"] for row in rows] == pytest.approx([2 / 3, 1 / 3])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.json"], "missing.json"),
        (["b.json", "--scenarios", "none"], "no scenario list"),
        (["a.json", "--vary", "flow"], "random.flow"),
        (["a.json", "--objective", "proft"], "profit"),
        (["a.json", "--set", "seed=2"], "--recipe"),
        (["a.json", "--out", "a.json"], "one of the inputs"),
        (["a.json", "--time-limit", "-1"], "seconds"),
    ],
)
def test_bad_input_is_named(call, arguments, words):
    status, err = call(*arguments)
    assert status == 2 and words in err
