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
from spokewise import Clock, Instance, MipModel, Recipe, Scenario, Stopped
from spokewise.base import clock
from spokewise.base.clock import watching
from spokewise.running import Run, catching_signals, interrupt, recording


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

    def not_too_soon(event, fields):
        """A design is drafted only from a fortieth of the limit on, and a fast machine has this one before that."""
        time.sleep(max(0.06 - fields["seconds"], 0))

    monkeypatch.setattr(recording, "description", slowly)
    result = spokewise.solve(hard(40, "enumerate"), time_limit=1.8, workers=1, listeners=[not_too_soon])
    assert len(audits) == 1
    assert audits[0].deadline - audits[0].start < 0.6
    monkeypatch.undo()
    assert result.reason == "the time limit was reached"
    assert spokewise.verify(result)


def failing_hubs():
    recipe = hard(7, "benders", 3).set("model.unserved_cost", 9.0).set("uncertainty", ["expected"])
    return recipe.set("random.available", {"distribution": "bernoulli", "p": 0.8})


def regret_of_profit():
    arrays = {**hard(5, "benders").data.arrays, "revenue": 4.0, "fixed_cost": 1.0, "link_cost": 0.5}
    flows = np.random.default_rng(1).lognormal(0, 1, (3, 5, 5))
    data = Instance(range(5), arrays).with_scenarios("scenarios", [Scenario(1 / 3, {"flow": one}) for one in flows])
    return Recipe(data, {"use": "profit-network", "transfer": 0.2}, uncertainty=["regret"])


@pytest.fixture
def no_time_to_audit(monkeypatch):
    solve = spokewise.Study.solve

    def then_interrupted(study, context, *arguments):
        outcome = solve(study, context, *arguments)
        if not context.label:
            interrupt()
        return outcome

    monkeypatch.setattr(clock, "AUDIT_GRACE", 0.0)
    monkeypatch.setattr(spokewise.Study, "solve", then_interrupted)
    return monkeypatch


@pytest.mark.parametrize("make", [failing_hubs, regret_of_profit])
def test_an_audit_that_runs_out_of_time_keeps_the_design_and_leaves_the_scenarios_to_verify(
    make, no_time_to_audit, tmp_path
):
    short = spokewise.solve(make(), workers=1)
    short.save(tmp_path / "short.json")
    no_time_to_audit.undo()
    whole = spokewise.solve(make(), workers=1)
    nominal = spokewise.evaluate(make().set("uncertainty", []), {"hubs": whole.hubs}, workers=1)
    assert (whole.status, "audited" in whole) == ("optimal", False)
    assert (short.status, short["audited"]) == ("feasible", "nominal")
    assert [short[key] for key in ("objective", "hubs", "goal")] == [
        whole[key] for key in ("objective", "hubs", "goal")
    ]
    assert short["parts"] != pytest.approx(whole["parts"])
    assert make is regret_of_profit or short["parts"] == pytest.approx(nominal["parts"])
    assert ("failures" in short, "failures" in whole) == (False, make is failing_hubs)
    assert "no time to audit" in short["notes"][-1]
    assert "The bound is proven again" in " ".join(spokewise.verify(tmp_path / "short.json", prove=True, workers=1))
    assert spokewise.write_report(tmp_path / "short.json", tmp_path / "page.html")
    exported = [
        spokewise.write_report(one, tmp_path / f"{k}.lp")[0].read_text() for k, one in enumerate((short, whole))
    ]
    assert exported[0] == exported[1]
    for key, value in {"objective": 0.9 * short.objective - 1, "status": "optimal", "parts": whole["parts"]}.items():
        with pytest.raises(spokewise.AuditError):
            spokewise.verify(spokewise.Result({**short, key: value}))


def test_a_draft_whose_audit_gives_up_does_not_lose_the_design(monkeypatch):
    draft, drafts = Run._draft, []

    def interrupted(run, search):
        drafts.append(search.value)
        interrupt()
        draft(run, search)

    monkeypatch.setattr(clock, "AUDIT_GRACE", 0.0)
    monkeypatch.setattr(Run, "_draft", interrupted)
    run = Run(failing_hubs(), time_limit=100, workers=1)
    run._due = 0.0
    with catching_signals():
        result = run.solve()
    assert (result["audited"], result.reason) == ("nominal", "interrupted")
    assert result.objective <= drafts[0]
    assert spokewise.verify(result)


def test_a_design_without_a_nominal_recourse_is_audited_in_full_however_late(no_time_to_audit):
    data = hard(5, "benders").data
    light = [Scenario(0.5, {"flow": share * data.arrays["flow"]}) for share in (0.1, 0.2)]
    data = data.replace(capacity=np.full(5, 0.2 * data.arrays["flow"].sum())).with_scenarios("scenarios", light)
    result = spokewise.solve(Recipe(data, {"use": "hub-median", "hubs": 2}, uncertainty=["cvar"]), workers=1)
    assert (result.status, "audited" in result) == ("optimal", False)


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
    listed = [Scenario(1 / 8, {"flow": np.full((5, 5), k + 1.0)}) for k in range(8)]
    result = spokewise.solve(
        Recipe(recipe.data.with_scenarios("scenarios", listed), recipe.model, uncertainty=["cvar"])
    )
    assert (result.status, result.reason) == ("stopped", "interrupted, with the model stated for 3 of 8 scenarios")
