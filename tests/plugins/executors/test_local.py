"""The local executor."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import spokewise
from spokewise import Clock, Context, InputError, Recipe
from support.scenarios import alive, failing, median, meet, network, only_at_home, stubborn, until


def context(seconds=120, workers=2):
    return Context(executor={"delay": 0}, workers=workers, clock=Clock.of(seconds), seed=3)


def others(folder):
    return {int(name) for name in os.listdir(folder)} - {os.getpid()}


def test_results_come_in_order_from_two_processes(tmp_path):
    found = list(context().map(meet, [(tmp_path, 2, k) for k in range(6)]))
    assert [(k, draw) for k, _, draw in found] == [(k, context().rng("task", k).random()) for k in range(6)]
    assert len(others(tmp_path)) == 1
    assert not any(map(alive, others(tmp_path)))


@pytest.mark.parametrize("how", ["die", "fail"])
def test_a_task_that_is_lost_runs_again_here(tmp_path, how):
    assert list(context().map(only_at_home, [(tmp_path, os.getpid(), how)] * 3)) == [how] * 3


def test_an_error_comes_in_its_turn_and_what_cannot_be_pickled_still_runs():
    def task(item, _):
        time.sleep(0.05)
        if item == 2:
            raise InputError("two")
        return item

    results = context().map(task, range(5))
    assert [next(results), next(results)] == [0, 1]
    with pytest.raises(InputError, match="two"):
        next(results)


def test_a_process_that_ignores_the_time_limit_is_killed(tmp_path):
    limited = context(4)
    assert list(limited.map(stubborn, [(tmp_path, os.getpid())] * 3)) == ["stopped"] * 3
    assert limited.clock.elapsed < 6
    assert not any(map(alive, others(tmp_path)))


def test_one_worker_and_two_give_the_same_result():
    handlers = [{"use": "saa", "samples": 4, "replications": 80, "reference": 300, "exact": False}]
    recipe = Recipe(network(7), median(unserved_cost=150.0), random=failing(0.7), uncertainty=handlers)
    one, two = spokewise.solve(recipe, workers=1), spokewise.solve(recipe.set("executor.delay", 0), workers=2)
    assert [one[key] for key in ("objective", "bound", "saa", "design")] == [
        two[key] for key in ("objective", "bound", "saa", "design")
    ]


@pytest.mark.skipif(not os.path.exists("/proc/self/task"), reason="finds the processes through /proc")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_study_and_leaves_no_process(tmp_path, number):
    (tmp_path / "data.json").write_text(json.dumps(network(7).to_json()))
    out = tmp_path / "result.json"
    settings = [
        f"data.file={tmp_path / 'data.json'}",
        'model={use="hub-median", hubs=2, unserved_cost=150}',
        'random.available={distribution="bernoulli", p=0.7}',
        'uncertainty=[{use="saa", samples=4, replications=50000}]',
    ]
    command = [sys.executable, "-m", "spokewise", "solve", "--workers", "2", "--out", out, "--quiet"]
    with subprocess.Popen([*command, *(f"--set={s}" for s in settings)], stdout=subprocess.DEVNULL) as run:

        def children():
            tasks = f"/proc/{run.pid}/task"
            with contextlib.suppress(OSError):
                return [
                    int(pid) for task in os.listdir(tasks) for pid in Path(tasks, task, "children").read_text().split()
                ]

        try:
            until(lambda: out.with_suffix(".json.checkpoint").exists() and children())
            helpers, began = children(), time.monotonic()
            run.send_signal(number)
            assert run.wait(30) == 130
            assert time.monotonic() - began < 4
        finally:
            run.kill()
    assert not any(map(alive, helpers))
    assert spokewise.Result.load(out).status == "estimated"
    spokewise.verify(out)
