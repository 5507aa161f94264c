"""The command as users meet it: exit statuses, streams, files and verification."""

import json
import os
import pty
import shutil
import subprocess
import sys

import pytest

from spokewise import InputError, cli, files
from support.median import draw


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "a").mkdir()
    monkeypatch.chdir(tmp_path / "a")
    (tmp_path / "a/i.json").write_text(json.dumps(draw(0, n=8).data.to_json()))
    (tmp_path / "a/r.toml").write_text('[data]\nfile = "i.json"\n[model]\nuse = "hub-median"\nhubs = 3\n')
    return tmp_path / "a"


def run(text):
    return cli.run(text.split())


def saved(name="out.json"):
    with open(name) as stream:
        return json.load(stream)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_solve_prints_only_the_summary_and_writes_a_result_that_verifies(capsys):
    assert run("solve r.toml --out out.json") == 0
    result, streams = saved(), capsys.readouterr()
    assert streams.out.startswith("Status     optimal") and "throughput" in streams.out and "event=" not in streams.out
    assert "event=progress" in streams.err
    assert {
        "format",
        "status",
        "objective",
        "bound",
        "gap",
        "hubs",
        "seconds",
        "recipe",
        "inputs",
        "seed",
        "versions",
    } <= set(result)
    assert run("verify out.json") == 0
    assert run(f"evaluate r.toml --hubs {','.join(result['hubs'])} --out again.json") == 0
    assert saved("again.json")["objective"] == pytest.approx(result["objective"])


def test_no_solution_has_status_1_and_is_still_written():
    assert run("solve r.toml --set model.hubs=9 --out out.json") == 1
    assert saved()["status"] == "infeasible"
    assert run("solve r.toml --time-limit 0 --out out.json") == 1
    assert saved()["status"] == "stopped"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("solve missing.toml", "missing.toml: cannot be read"),
        ("solve r.toml --set decomposer.use=bendrs", 'did you mean "benders"'),
        ("solve r.toml --set decomposer.cuts=flwo", 'did you mean "flow"'),
        ("solve r.toml --set model.hubs=two", "model.hubs: must be a whole number"),
        ("solve r.toml --set hubs", "KEY=VALUE"),
        ("solve r.toml --out no/such/out.json", "cannot be written"),
        ("solve r.toml --out i.json", "one of the inputs"),
        ("solve r.toml --resume", "needs --out"),
        ("solve r.toml --workers 0", "at least 1"),
        ("solve r.toml --start i.json", 'must be "spokewise-result/1"'),
        ("evaluate r.toml", "--hubs"),
        ("slove r.toml", 'did you mean "solve"'),
    ],
)
def test_wrong_input_has_status_2_and_a_message(text, words, capsys):
    assert run(text) == 2
    streams = capsys.readouterr()
    assert words in streams.err and streams.out == ""


@pytest.mark.parametrize(
    "spoil",
    [
        lambda r: r.update(objective=r["objective"] * 0.999, bound=r["bound"] * 0.999),
        lambda r: r.update(bound=r["bound"] * 0.9),
        lambda r: r.update(hubs=r["hubs"][:2]),
        lambda r: r["parts"].update(transfer=1.0),
        lambda r: r["design"].update(columns=r["design"]["columns"][:2], values=[1, 1]),
        lambda r: r["recourse"]["plans"][0]["share"]["values"].__setitem__(0, 0.5),
        lambda r: r["recourse"]["plans"][0]["first"]["values"].__setitem__(
            0, min({*range(8)} - {*r["design"]["columns"]})
        ),
    ],
)
def test_verify_catches_a_changed_result(spoil, folder, capsys):
    run("solve r.toml --out out.json")
    spoil(result := saved())
    (folder / "out.json").write_text(json.dumps(result))
    assert run("verify out.json") == 1
    assert "not verified" in capsys.readouterr().err


def test_verify_follows_a_moved_folder_and_notices_changed_data(folder, monkeypatch, capsys):
    run("solve r.toml --out out.json")
    monkeypatch.chdir(folder.parent)
    shutil.move(folder, "b")
    assert run("verify b/out.json") == 0
    with open("b/i.json", "a") as stream:
        stream.write(" ")
    assert run("verify b/out.json") == 1
    assert "i.json has changed" in capsys.readouterr().err


def test_a_start_is_the_first_incumbent():
    run("solve r.toml --out out.json")
    assert run("solve r.toml --start out.json --set decomposer.heuristics=false --out again.json") == 0
    assert saved("again.json")["history"][0][2] == pytest.approx(saved()["objective"])


def test_a_failed_write_leaves_the_earlier_file(folder, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    files.write_json("out.json", {"a": 1})
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        files.write_json("out.json", {"a": 2})
    assert saved() == {"a": 1} and sorted(os.listdir(folder)) == ["i.json", "out.json", "r.toml"]


@pytest.mark.parametrize("command", ["--help", "plugins", "verify out.json"])
def test_these_commands_load_no_compiler_and_no_solver(command):
    run("solve r.toml --out out.json")
    loaded = "{'numba', 'mip'} & set(sys.modules)"
    code = f"import sys; from spokewise import cli; print(cli.run({command.split()}), {loaded})"
    assert python(code).stdout.endswith("0 set()\n")


def test_only_the_first_run_compiles_and_says_so(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "cache"))
    code = "from spokewise import cli; cli.run('evaluate r.toml --hubs 1,2,3'.split())"
    assert ["Compiling" in python(code).stderr for _ in range(2)] == [True, False]


def test_a_terminal_gets_a_live_line():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "spokewise", "solve", "r.toml"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs):
        os.close(theirs)
        shown = b""
        try:
            while piece := os.read(ours, 4096):
                shown += piece
        except OSError:
            os.close(ours)
    assert b"\rbound " in shown and b"gap" in shown and b"event=" not in shown
