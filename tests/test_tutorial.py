"""Writes the files of docs/tutorial.md, runs its commands, and looks for the output that it shows."""

import re
import shlex
import tomllib
from pathlib import Path

from support.commands import command, distribution

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


def install(folder, site):
    """What `pip install .` leaves behind. The example package's tox environment does a real installation."""
    settings = tomllib.loads((folder / "pyproject.toml").read_text())
    files = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["include"]
    modules = {Path(file).stem: (folder / file).read_text() for file in files}
    distribution(site, settings["project"]["name"], settings["project"]["entry-points"]["spokewise"], **modules)


def test_the_tutorial_runs_as_written(tmp_path):
    site, ran = tmp_path / "site", []
    for kind, file, text in re.findall(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S):
        if kind != "console":
            (tmp_path / file).write_text(text)
            continue
        for line, *shown in (step.splitlines() for step in text.split("$ ")[1:]):
            program, *arguments = shlex.split(line)
            ran.append(program)
            if program == "pip":
                install(tmp_path, site)
                continue
            done = command(*arguments, cwd=tmp_path, site=site, module=program)
            assert done.returncode == 0, done.stdout + done.stderr
            for expected in shown:
                assert " ".join(expected.split()) in " ".join(done.stdout.split()), line
    assert set(ran) == {"spokewise", "pip", "pytest"}
