"""Result files and checkpoints: none is lost, and none is resumed on other data."""

import json
import shutil
from pathlib import Path

import pytest

import spokewise
from spokewise import InputError, cli
from spokewise.running import interrupt

pytestmark = pytest.mark.usefixtures("saved")
SAA = {"use": "saa", "samples": 2, "replications": 4, "reference": 4}


@pytest.fixture
def saved(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def swap():
    flows, distances = Path("flows.csv").read_bytes(), Path("distances.csv").read_bytes()
    Path("flows.csv").write_bytes(distances)
    Path("distances.csv").write_bytes(flows)


def recipe(kind):
    front = spokewise.Recipe.load("front.toml")
    if kind == "saa":
        noisy = front.set("random.flow", {"distribution": "normal", "cv": 0.3})
        return noisy.set("objectives", {}).set("model.hubs", 2).set("uncertainty", [SAA])
    return front.set("objectives.use", kind)


def cut_short(kind, roles):
    """Leave a checkpoint with three steps, with the roles of its inputs or, as release 0.1 did, without."""
    steps = []

    def stop(event, fields):
        steps.extend([event] * (event == "checkpoint"))
        if len(steps) >= 3:
            interrupt()

    spokewise.solve(recipe(kind), out="out.json", workers=1, listeners=[stop])
    content = json.loads(Path("out.json.checkpoint").read_text())
    if not roles:
        del content["roles"]
    Path("out.json.checkpoint").write_text(json.dumps(content))


@pytest.mark.parametrize("kind", ["epsilon-constraint", "saa"])
@pytest.mark.parametrize("roles", [True, False])
def test_a_checkpoint_is_refused_once_two_inputs_have_swapped_contents(kind, roles):
    cut_short(kind, roles)
    swap()
    with pytest.raises(InputError, match="other data" if roles else "other values on this data"):
        spokewise.solve(recipe(kind), out="out.json", resume=True, workers=1)
    swap()
    resumed, whole = (spokewise.solve(recipe(kind), out="out.json", resume=r, workers=1) for r in (True, False))
    assert (resumed.objective, resumed.bound) == pytest.approx((whole.objective, whole.bound))


def test_a_released_checkpoint_of_a_front_is_resumed_on_its_own_data_only():
    swap()
    with pytest.raises(InputError, match="other values on this data"):
        spokewise.solve("front.toml", out="front.json", resume=True, workers=1)
    swap()
    resumed = spokewise.solve("front.toml", out="front.json", resume=True, workers=1)
    whole = spokewise.solve("front.toml", workers=1)
    assert resumed.status == "optimal"
    assert [point["hubs"] for point in resumed.front] == [point["hubs"] for point in whole.front]


@pytest.mark.parametrize(
    "flags",
    ["--out a.html --report a.html", "--out a.csv --front ./results/../a.csv", "--front a.csv --report a.csv"],
)
def test_one_path_for_two_outputs_is_refused_before_solving(flags, capsys):
    assert cli.run(["solve", "front.toml", *flags.split()]) == 2
    assert "one would replace the other" in capsys.readouterr().err
    assert not list(Path().glob("a.*"))


def test_each_report_that_is_asked_for_is_written(capsys):
    assert cli.run(["solve", "recipe.toml", "--report", "a.html", "--report", "a.html"]) == 2
    assert "one would replace the other" in capsys.readouterr().err
    assert cli.run(["solve", "recipe.toml", "--report", "a.html", "--report", "a.xlsx"]) == 0
    assert sorted(path.name for path in Path().glob("a.*")) == ["a.html", "a.xlsx"]
