"""The main job as an installed user runs it: away from the checkout, with files that cannot be written."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.install
ROOT, UV = Path(__file__).parents[1], [sys.executable, "-m", "uv"]
EXAMPLES = sorted({file.parent.name for file in (ROOT / "examples").glob("*/*.toml")})
# root may write anywhere, unless it gives that up
UNPRIVILEGED = ["setpriv", "--inh-caps=-all", "--bounding-set=-dac_override"] * (os.geteuid() == 0)


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done


def wheel(folder):
    run(*UV, "build", "--wheel", "--out-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """A repository of the files as they stand, committed or not."""
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout.splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    for words in ("init", "add .", "-c user.name=test -c user.email=test@example.com commit -m copy"):
        run("git", *words.split(), cwd=folder)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_main_job_runs_from_a_read_only_installation(source, tmp_path):
    venv, home = tmp_path / "venv", tmp_path / "home"
    home.mkdir()
    run(*UV, "venv", "--python", sys.executable, venv)
    run(*UV, "pip", "install", "--link-mode=copy", "--python", venv / "bin/python", source(tmp_path / "source"))
    shutil.rmtree(tmp_path / "source")
    user = {"cwd": home, "env": {"HOME": str(home), "PATH": os.environ["PATH"]}}
    run("chmod", "-R", "a-w", venv)
    try:
        assert subprocess.run([*UNPRIVILEGED, "touch", venv / "probe"], capture_output=True, check=False).returncode
        command = [*UNPRIVILEGED, venv / "bin/spokewise"]
        run(*command, "example", "airports", **user)
        job = [*command, "solve", "airports/recipe.toml", "--report", "report.html", "--out", "result.json"]
        first, second = run(*job, **user), run(*job, **user)
        run(*command, "verify", "result.json", **user)
        for name in EXAMPLES:
            run(*command, "example", name, **user)
    finally:
        run("chmod", "-R", "u+w", venv)
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
    result = json.loads((home / "result.json").read_text())
    assert result["status"] == "optimal"
    assert all(hub in (home / "report.html").read_text() for hub in result["hubs"])
    for file in (ROOT / "examples").glob("*/*.toml"):
        assert (home / file.relative_to(ROOT / "examples")).read_bytes() == file.read_bytes()
