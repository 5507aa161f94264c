"""The wheel with Windows' Python and Windows' builds of every dependency, under Wine.

No workbook is read: python-calamine needs bcryptprimitives.dll, which Wine 8 lacks.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.wine
ROOT, UV = Path(__file__).parents[1], [sys.executable, "-m", "uv"]
SAVED = ROOT / "tests/fixtures/format-1"
PYTHON = "3.11"  # later ones ask Windows for its version by a call that Wine 8 lacks


def run(*words, status=0, **options):
    # Windows' Python starts only if all three standard streams are pipes.
    command = list(map(str, words))
    done = subprocess.run(command, input="", capture_output=True, errors="replace", timeout=900, check=False, **options)
    assert done.returncode == status, done.stderr
    return done


@pytest.fixture(scope="module")
def windows(tmp_path_factory):
    """A function that runs Windows' Python, and its working folder, which is on drive C. The checkout is on Z."""
    folder = tmp_path_factory.mktemp("wine")
    conda = ["micromamba", "create", "-y", "-p", folder / "python", "--platform", "win-64", "-c", "conda-forge"]
    run(*conda, f"python={PYTHON}", env=os.environ | {"CONDA_OVERRIDE_WIN": "10"})
    run(*UV, "build", "--wheel", "--out-dir", folder, ROOT)
    target = ["--python-platform", "x86_64-pc-windows-msvc", "--python-version", PYTHON, "--only-binary", ":all:"]
    run(*UV, "pip", "install", *target, "--target", folder / "python/Lib/site-packages", *folder.glob("*.whl"))
    environment = os.environ | {
        "WINEPREFIX": str(folder / "prefix"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe,mscoree,mshtml=d",  # Wine's own C library lacks complex numbers
        "NUMBA_CACHE_DIR": "C:\\kernels",
    }
    run("wine", "winecfg", "-v", "win10", env=environment)
    (work := folder / "prefix/drive_c/work").mkdir()

    def python(*words, status=0):
        return run("wine", folder / "python/python.exe", *words, status=status, cwd=work, env=environment)

    yield python, work
    subprocess.run(["wineserver", "--kill"], env=environment, check=False)
    shutil.rmtree(folder, ignore_errors=True)


def test_the_main_job_is_solved_reported_and_verified_across_drives(windows):
    python, work = windows
    outputs = "--out", "result.json", "--report", "report.html", "--report", "plan.xlsx"
    python("-m", "spokewise", "solve", f"Z:{ROOT}/examples/airports/recipe.toml", *outputs)
    python("-m", "spokewise", "verify", "result.json")
    result = json.loads((work / "result.json").read_text("utf-8"))
    assert (result["status"], result["objective"]) == ("optimal", pytest.approx(8_199_872_869.64))
    assert result["folders"]["result"].startswith("C:")
    assert all(hub in (work / "report.html").read_text("utf-8") for hub in result["hubs"])
    assert (work / "plan.xlsx").read_bytes().startswith(b"PK")


def test_an_output_that_is_held_open_as_excel_does_is_refused_before_solving(windows):
    python, work = windows
    (work / "held.xlsx").write_bytes(b"as it was")
    code = f"""
import _winapi, sys
from spokewise import cli
_winapi.CreateFile("held.xlsx", _winapi.GENERIC_READ | _winapi.GENERIC_WRITE, 1, 0, _winapi.OPEN_EXISTING, 0, 0)
sys.exit(cli.run(["solve", "Z:{SAVED}/recipe.toml", "--report", "held.xlsx"]))
"""
    done = python("-c", code, status=2)
    assert "close it in any program that has it open" in done.stderr and "Status" not in done.stdout
    assert (work / "held.xlsx").read_bytes() == b"as it was"


@pytest.mark.parametrize("name", ["cbc", "highs"])
def test_a_milp_is_solved_in_a_child_process(windows, name):
    python, _ = windows
    code = f"""
import spokewise
from spokewise.solver import choice, milp
milp.SMALL = 0
recipe = spokewise.Recipe.load("Z:{SAVED}/recipe.toml").set("decomposer", {{"use": "direct", "solver": "{name}"}})
print(choice.has_cbc(), spokewise.solve(recipe, workers=1, time_limit=300).objective)
"""
    has_cbc, objective = python("-c", code).stdout.split()
    assert has_cbc == "True"
    assert float(objective) == pytest.approx(json.loads((SAVED / "result.json").read_text())["objective"])


def test_a_worker_process_solves(windows):
    python, _ = windows
    code = f"""
import operator, pickle, spokewise
from spokewise_plugins.executors._worker import Process, packed
(process := Process()).ready()
reply = process.run(packed(operator.call, spokewise.solve, "Z:{SAVED}/recipe.toml"))
process.close()
print(reply if isinstance(reply, str) else pickle.loads(reply).objective)
"""
    assert float(python("-c", code).stdout) == pytest.approx(
        json.loads((SAVED / "result.json").read_text())["objective"]
    )
