"""Time limits and signals, on a problem that no decomposer finishes."""

import itertools
import json
import os
import runpy
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import spokewise
from spokewise import Clock, Instance, MipModel, Recipe, Stopped
from spokewise.base.clock import watching
from spokewise.running import interrupt, recording


def hard(n, use, hubs=6):
    rng = np.random.default_rng(0)
    arrays = {"flow": rng.random((n, n)), "distance": (1 + rng.random((n, n))) * (1 - np.eye(n))}
    return Recipe(Instance(range(n), arrays), {"use": "hub-median", "hubs": hubs, "transfer": 0.2}, decomposer=use)


@pytest.fixture(scope="module", autouse=True)
def compiled():
    spokewise.solve(hard(8, "benders", 2))
    spokewise.solve(hard(8, "benders", 2).set("model.allocation", "single"))


@pytest.mark.parametrize(
    "recipe",
    [
        hard(150, "benders"),
        hard(30, "benders").set("model.allocation", "single").set("decomposer.search", "iterative"),
        hard(60, {"use": "benders", "search": "iterative"}),
        hard(30, "direct"),
        hard(30, "enumerate"),
        hard(400, "local-search", 30),
    ],
    ids=["tree", "single", "iterative", "direct", "enumerate", "local-search"],
)
def test_the_time_limit_holds_and_keeps_a_solution(recipe):
    began = time.monotonic()
    result = spokewise.solve(recipe, time_limit=2, workers=1)
    assert time.monotonic() - began < 4
    assert result.status == "feasible"
    assert result.bound is None or result.bound < result.objective
    spokewise.verify(result)


@pytest.mark.parametrize(
    ("use", "number"), [("benders", signal.SIGINT), ("direct", signal.SIGTERM), ("benders", signal.SIGKILL)]
)
def test_a_signal_leaves_the_best_solution_and_no_process(tmp_path, use, number):
    (tmp_path / "i.json").write_text(json.dumps(hard(30 if use == "direct" else 120, use).data.to_json()))
    out, mark = tmp_path / "out.json", f"STOPPING={tmp_path}"
    settings = ["--set=data.file=i.json", "--hubs=6", f"--set=decomposer.use={use}", "--set=model.transfer=0.2"]
    command = [sys.executable, "-m", "spokewise", "solve", *settings, "--workers=1", "--time-limit=60", f"--out={out}"]
    environment = os.environ | dict([mark.split("=", 1)])
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.DEVNULL) as child:
        while not out.exists() and child.poll() is None:
            time.sleep(0.1)
        time.sleep(1.5)
        child.send_signal(number)
        assert child.wait(2) == (-9 if number == signal.SIGKILL else 130)
    assert json.loads(out.read_text())["status"] == "feasible"
    spokewise.verify(out)
    assert mark not in subprocess.run(["ps", "axeww"], capture_output=True, text=True, check=True).stdout


def test_time_is_kept_for_a_slow_audit_and_an_unchanged_solution_is_audited_once(monkeypatch):
    audits, describe = [], recording.description

    def slowly(answer):
        audits.append(answer.context.clock)
        time.sleep(1.5)
        return describe(answer)

    monkeypatch.setattr(recording, "description", slowly)
    result = spokewise.solve(hard(40, "enumerate"), time_limit=1.8, workers=1)
    assert len(audits) == 1
    assert audits[0].deadline - audits[0].start < 0.6
    monkeypatch.undo()
    assert result.reason == "the time limit was reached"
    assert spokewise.verify(result)


def test_compiling_stops_with_the_watched_clock_and_can_begin_again(tmp_path):
    unseen = time.time_ns()  # kernels are cached by their content, which an earlier run must not have left
    source = f"from spokewise import kernel\n@kernel\ndef inner(a): return min(a.sum(), {unseen})\n"
    (tmp_path / "fresh.py").write_text(source + "@kernel\ndef outer(a): return inner(a) + 1\n")
    outer = runpy.run_path(str(tmp_path / "fresh.py"), run_name=__name__)["outer"]
    readings = itertools.count()

    class Running(Clock):
        left = property(lambda _: float(next(readings) < 25))  # long enough to reach the inner kernel

    with watching(Running()), pytest.raises(Stopped, match="compiled"):
        outer(np.ones(3))
    assert outer(np.ones(3)) == 4
    with watching(Clock.of(0)):
        assert outer(np.ones(4)) == 5


def test_python_mip_code_stops_with_the_clock():
    added = []

    class Endless(MipModel):
        name = "endless"

        def design(self, m, data):
            return {"x": m.add_var()}

        def recourse(self, m, data, design):
            interrupt()
            added.extend(m.add_var() for _ in range(100_000))

    result = spokewise.solve(Recipe(Instance("A", {}), Endless()))
    assert (result.status, result.reason) == ("stopped", "interrupted")
    assert len(added) < 2000


def test_sigterm_still_ends_a_program_that_solves(tmp_path):
    (tmp_path / "i.json").write_text(json.dumps(hard(8, "benders").data.to_json()))
    code = """
import signal, spokewise
recipe = {"data": {"file": "i.json"}, "model": {"use": "hub-median", "hubs": 2}}
spokewise.solve(recipe, out="out.json", listeners=[lambda *_: signal.raise_signal(signal.SIGTERM)])
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -signal.SIGTERM
    assert spokewise.verify(tmp_path / "out.json")


def test_a_stop_before_every_scenario_is_stated_says_how_far_it_came(monkeypatch):
    recipe, stated, formulate = hard(5, "benders", 2), [], spokewise.Study.formulate

    def counting(study, instance):
        stated.extend(instance.case)
        if len(stated) == 3:
            interrupt()
        return formulate(study, instance)

    monkeypatch.setattr(spokewise.Study, "formulate", counting)
    listed = [spokewise.Scenario(1 / 8, {"flow": np.full((5, 5), k + 1.0)}) for k in range(8)]
    result = spokewise.solve(
        Recipe(recipe.data.with_scenarios("scenarios", listed), recipe.model, uncertainty=["cvar"])
    )
    assert (result.status, result.reason) == ("stopped", "interrupted, with the model stated for 3 of 8 scenarios")
