"""Writes the files of the tutorial and the guides, runs their commands, and looks for the output that they show.

A block marked `file=PATH` is written, and one marked `from=PATH` must stand in that file.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from support.commands import command, distribution

DOCS = Path(__file__).parents[1] / "docs"
PAGES = ["tutorial.md", *(f"guides/{path.name}" for path in sorted(DOCS.glob("guides/*.md")))]
BLOCK = re.compile(r"^```(\w+)(?: (file|from)=(\S+))?\n(.*?)^```", re.M | re.S)


def install(folder, site):
    """What `pip install .` leaves behind. The tox environments of the example and the scaffolds really install."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    modules = {path.stem: path.read_text("utf-8") for path in folder.glob("*.py")}
    distribution(site, project["name"], project["entry-points"]["spokewise"], **modules)
    if (folder / "src").is_dir():
        shutil.copytree(folder / "src", site, dirs_exist_ok=True)


@pytest.mark.parametrize("page", PAGES)
def test_it_runs_as_written(tmp_path, page):
    site, folder, checked = tmp_path / "site", tmp_path, 0
    for kind, mark, file, text in BLOCK.findall((DOCS / page).read_text("utf-8")):
        assert not re.search(r"from spokewise\S*\._|spokewise\.(base|data|problem|solving|contracts|run)\.", text)
        if mark == "file":
            (folder / file).write_text(text, "utf-8")
        elif mark == "from":
            assert " ".join(text.split()) in " ".join((folder / file).read_text("utf-8").split())
        for line, *shown in (step.splitlines() for step in text.split("$ ")[1:] if kind == "console"):
            program, *arguments = shlex.split(line)
            if program == "cd":
                folder /= arguments[0]
            elif program == "pip":
                install(folder, site)
            else:
                done = command(*arguments, cwd=folder, site=site, module=program)
                fails = any(expected.startswith("error: ") for expected in shown)
                assert bool(done.returncode) == fails, done.stdout + done.stderr
                for expected in shown:
                    assert " ".join(expected.split()) in " ".join((done.stderr if fails else done.stdout).split()), line
                checked += len(shown)
    assert checked
