"""The README's job and the shipped examples, and the links between the pages."""

import re
from pathlib import Path

import pytest

import spokewise
from spokewise import cli

ROOT = Path(__file__).parents[1]


def test_the_main_job_runs_from_a_copied_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.run(["example", "airports"]) == 0
    assert cli.run(["solve", "airports/recipe.toml", "--out", "result.json"]) == 0
    assert cli.run(["verify", "result.json"]) == 0
    assert "Status     optimal" in capsys.readouterr().out


@pytest.mark.parametrize("page", [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_examples_of_hub_features_run_from_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli.run(["example", "promise"]) == cli.run(["example", "moves"]) == 0
    promise, moves, front = (
        spokewise.solve(f"{name}.toml", workers=1) for name in ("promise/recipe", "moves/recipe", "moves/front")
    )
    assert all(result.status == "optimal" and spokewise.verify(result) for result in (promise, moves, front))
    assert promise["service"]["on_time_share"] == pytest.approx(0.9)
    assert moves["changes"][0]["opened"] == ["LAX", "BWI"]
    assert [point["objectives"]["new_hubs"] for point in front["front"]] == [0, 1, 2]
