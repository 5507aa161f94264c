import json
import re
import tomllib

import pytest

from spokewise import Result, solve
from spokewise.cli import run
from support.reading import DISTANCE, FLOW, LONG, matrix, workbook


def test_the_recipe_gives_what_the_flags_give(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study").mkdir()
    workbook("our book.xlsx", {'May "24"': LONG, "km": matrix(DISTANCE)})
    flags = ["--flows", 'our book.xlsx#May "24"', "--hubs", "1", "--set", "data.columns.origin=origin"]
    assert run(["init", *flags, "--out", "study/recipe.toml"]) == 0
    assert run(["solve", *flags, "--workers", "1", "--quiet", "--out", "result.json"]) == 0
    best = (FLOW.sum(1) @ DISTANCE + FLOW.sum(0) @ DISTANCE).min()
    assert Result.load("result.json").objective == pytest.approx(best)
    assert solve("study/recipe.toml", workers=1).objective == pytest.approx(best)

    written = (tmp_path / "study/recipe.toml").read_text("utf-8")
    assert tomllib.loads(written)["data"]["flows"] == '../our book.xlsx#May "24"'
    assert tomllib.loads(re.sub(r"(?m)^# (?=\w+ = )", "", written))["model"]["open"] == ["Köln"]


def test_init_replaces_nothing_and_writes_nothing_for_bad_data(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.txt").write_text("3\n1 2\n")
    assert run(["init", "data.txt"]) == 2
    assert not (tmp_path / "recipe.toml").exists()
    assert run(["init", "data.txt", "--out", "data.txt"]) == 2
    assert "exists already" in capsys.readouterr().err


def test_it_names_the_arrays_that_are_read_on_request(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.csv").write_text("from,to,kg\nA,B,1\n")
    (tmp_path / "s.csv").write_text("site,x,y,handling cost\nA,0,0,7\nB,3,4,7\n")
    tables = ["--flows", "f.csv", "--sites", "s.csv", "--set", "model.hubs=1"]
    assert run(["solve", *tables, "--out", "plain.json"]) == 0
    assert 'add handling_cost = "s.csv" under [data]' in capsys.readouterr().out
    assert run(["init", *tables]) == 0
    assert run(["solve", "recipe.toml", "--out", "asked.json"]) == 0
    assert [json.loads((tmp_path / f"{name}.json").read_text())["objective"] for name in ("plain", "asked")] == [5, 12]
