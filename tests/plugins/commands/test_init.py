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
