"""The Dask executor, on a real scheduler with two worker processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import threading

import pytest

import spokewise
from spokewise import Clock, Context, InputError, Recipe
from spokewise.cli import run
from spokewise.running import catching_signals, interrupt
from support.scenarios import alive, failing, median, meet, network, only_at_home, stubborn, until

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
HANDLERS = [{"use": "saa", "samples": 4, "replications": 12, "reference": 250, "exact": False}]
RECIPE = Recipe(network(7), median(unserved_cost=150.0), random=failing(0.7), uncertainty=HANDLERS, seed=5)


def essence(result):
    return [result[key] for key in ("objective", "bound", "objective_interval", "saa", "design", "notes")]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and the workers' processes."""
    folder, started = tmp_path_factory.mktemp("dask"), []

    def start(module, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{module}", *LOOPBACK, *arguments]
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        started.append(subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL))

    try:
        start("dask_scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        until(lambda: (folder / "scheduler.json").exists() and (folder / "scheduler.json").read_text().endswith("}"))
        address = json.loads((folder / "scheduler.json").read_text())["address"]
        for _ in range(2):
            start("dask_worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", str(folder))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.fixture
def context(cluster, monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", cluster[0])
    return Context(executor={"use": "dask"}, clock=Clock.of(120))


def test_the_command_line_names_the_scheduler(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", "")
    (tmp_path / "data.json").write_text(json.dumps(network(7).to_json()))
    (tmp_path / "recipe.toml").write_text(
        """seed = 5
        data.file = "data.json"
        model = { use = "hub-median", hubs = 2, transfer = 0.5, unserved_cost = 150 }
        random.available = { distribution = "bernoulli", p = 0.7 }
        uncertainty = [{ use = "saa", samples = 4, replications = 12, reference = 250, exact = false }]"""
    )
    out = tmp_path / "result.json"
    with distributed.Client(cluster[0], set_as_default=False) as client:
        assert run(["solve", str(tmp_path / "recipe.toml"), "--scheduler", cluster[0], "--out", str(out)]) == 0
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 11
    assert essence(spokewise.Result.load(out)) == essence(spokewise.solve(RECIPE, workers=1))
    assert cluster[0] not in out.read_text()


def test_a_task_that_fails_on_the_cluster_runs_here_with_a_note(context, tmp_path):
    notes = []
    context.listeners = (lambda _, fields: notes.append(fields["text"]),)
    (tmp_path / "0").touch()
    assert list(context.map(only_at_home, [(tmp_path, os.getpid(), "fail")])) == ["fail"]
    assert "ZeroDivisionError" in notes[0]


def test_an_interrupt_stops_the_tasks_on_the_workers(context, tmp_path):
    def press():
        until(lambda: os.listdir(tmp_path))
        interrupt()

    with catching_signals():
        threading.Thread(target=press).start()
        assert list(context.map(stubborn, [(tmp_path, os.getpid())] * 3)) == ["stopped"] * 3
    until(lambda: not any(alive(int(name)) for name in os.listdir(tmp_path) if int(name) != os.getpid()), 10)


def test_killing_a_worker_in_mid_run_changes_nothing(cluster, context, tmp_path):
    def kill():
        until(lambda: len(os.listdir(tmp_path)) == 2)  # both workers are inside a task
        cluster[1][0].kill()
        cluster[1][0].wait()
        (tmp_path / "0").touch()

    def start(event, fields):
        if event == "checkpoint" and fields["key"] == "replication 2":
            threading.Thread(target=kill).start()
            found.extend(context.map(meet, [(tmp_path, 3, k) for k in range(4)]))

    found = []
    result = spokewise.solve(RECIPE.set("executor.use", "dask"), listeners=[start])
    assert essence(result) == essence(spokewise.solve(RECIPE, workers=1))
    assert [value for value, *_ in found] == [0, 1, 2, 3]
    assert os.getpid() not in {pid for _, pid, _ in found}
    assert cluster[1][0].poll() is not None


def test_without_a_scheduler_it_starts_its_own_cluster(tmp_path, monkeypatch):
    monkeypatch.delenv("DASK_SCHEDULER_ADDRESS", raising=False)
    own = Context(executor={"use": "dask"}, workers=2, clock=Clock.of(120))
    pids = {pid for _, pid, _ in own.map(meet, [(tmp_path, 2, k) for k in range(4)])}
    assert len(pids - {os.getpid()}) == 2
    assert not any(map(alive, pids))


def test_a_scheduler_that_does_not_answer_is_an_input_error(monkeypatch):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            spokewise.solve(RECIPE.set("executor", {"use": "dask", "connect": 1}))


def test_a_recipe_cannot_name_a_scheduler():
    with pytest.raises(InputError, match="scheduler: unknown option"):
        spokewise.solve(RECIPE.set("executor", {"use": "dask", "scheduler": "elsewhere"}))
