"""Writes the files of the manual's guides, runs their commands, and looks for the output that they show.

Each page starts in an empty folder. A block with `title="PATH"` is written there, and one with `title="from PATH"` must
stand in that file. In a `console` block, the lines below a command must be in its output, in that order. Spacing does
not count, `...` stands for whatever is left out, and a figure may differ by the solver's tolerances.
"""

import contextlib
import io
import math
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from spokewise import cli
from support.commands import command, distribution

DOCS = Path(__file__).parents[1] / "docs"
FOLDERS = ("planners", "researchers", "plugin-authors", "models")
PAGES = [DOCS / "python.md", *(path for folder in FOLDERS for path in sorted(DOCS.glob(f"{folder}/*.md")))]
BLOCK = re.compile(r'^```(\w+)(?: title="(from )?(\S+)")?\n(.*?)^```', re.M | re.S)


class Terminal:
    """Runs command lines in this process or, where they load plugins, in one of their own."""

    def __init__(self, folder):
        self.folder, self.site = folder, folder / "site"

    def run(self, line):
        """The exit status, the standard output and the standard error."""
        program, *arguments = shlex.split(line)
        if program == "cd":
            self.folder /= arguments[0]
        elif program == "pip":
            self._install(self.folder / arguments[-1].partition("[")[0])
        elif self.site.exists() or "--plugin" in arguments:
            done = command(*arguments, cwd=self.folder, site=self.site, module=program)
            return done.returncode, done.stdout, done.stderr
        else:
            return self._here(program, arguments)
        return 0, "", ""

    def _here(self, program, arguments):
        status, out, errors = 0, io.StringIO(), io.StringIO()
        with contextlib.chdir(self.folder), contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
            if program == "python":
                runpy.run_path(*arguments)
            else:
                assert program == "spokewise"
                status = cli.run(arguments)
        return status, out.getvalue(), errors.getvalue()

    def _install(self, folder):
        """What `pip install` leaves behind. The tox environments of the example and the scaffolds really install."""
        project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        modules = {path.stem: path.read_text("utf-8") for path in folder.glob("*.py")}
        distribution(self.site, project["name"], project["entry-points"]["spokewise"], **modules)
        if (folder / "src").is_dir():
            shutil.copytree(folder / "src", self.site, dirs_exist_ok=True)


def steps(text):
    """Each command of a console block, with the output that is shown for it."""
    return [step.partition("\n")[::2] for step in re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.M)[1:]]


def same(shown, word):
    """Whether two words are equal, or are figures with thousands that agree to about five digits."""
    if all(re.fullmatch(r"-?\d+(,\d{3})+(\.\d+)?", one) for one in (shown, word)):
        return math.isclose(*(float(one.replace(",", "")) for one in (shown, word)), rel_tol=5e-5)
    return shown == word


def missing(shown, output):
    """The first piece of what is shown that the output does not have in its place."""
    words, at = output.split(), 0
    for piece in filter(str.strip, re.split(r"\n|(?<!\S)\.\.\.(?!\S)", shown)):
        wanted = piece.split()
        ends = range(at + len(wanted), len(words) + 1)
        if not (at := next((end for end in ends if all(map(same, wanted, words[end - len(wanted) : end]))), 0)):
            return piece
    return None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(DOCS).as_posix())
def test_it_runs_as_written(tmp_path, page):
    terminal, checked = Terminal(tmp_path), False
    for kind, excerpt, file, text in BLOCK.findall(page.read_text("utf-8")):
        assert not re.search(r"from spokewise\S*\._|spokewise\.(base|data|problem|solving|contracts|run)\.", text)
        if excerpt:
            assert missing(text, (terminal.folder / file).read_text("utf-8")) is None
        elif file:
            (terminal.folder / file).write_text(text, "utf-8")
        for line, shown in steps(text) if kind == "console" else []:
            status, out, errors = terminal.run(line)
            assert bool(status) == bool(re.match(r"error: |Status +infeasible", shown)), f"{line}\n{out}{errors}"
            assert missing(shown, out + errors) is None, f"{line}\n{out}{errors}"
            checked |= bool(shown.strip())
    assert checked, "a guide shows a command with its output"


@pytest.mark.parametrize(
    ("shown", "piece"),
    [
        ("cost  120,001\n...\nhubs ... B", None),
        ("cost 120,100", "cost 120,100"),
        ("time 3", "time 3"),
        ("hubs A B\ntime 30", "time 30"),
    ],
)
def test_output_must_match_in_whole_words_and_in_order(shown, piece):
    assert missing(shown, "cost 120,000\ntime 30\nhubs A B\n") == piece
