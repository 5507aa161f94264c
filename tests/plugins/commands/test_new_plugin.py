import os
import shutil
import subprocess
import sys

import pytest

from spokewise.cli import run
from spokewise_plugins.commands.new_plugin import HOOKS


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["cuts", "classic"], '"classic" is taken by spokewise'),
        (["cuts", "../Up"], "lower-case words"),
        (["solver", "mine"], "is not one of"),
        (["cuts", "there"], "exists already"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, capsys, arguments, words):
    (tmp_path / "spokewise-there").mkdir()
    assert run(["new-plugin", *arguments, "--to", str(tmp_path)]) == 2
    assert words in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["spokewise-there"]


def test_the_class_hides_no_name_of_its_file(tmp_path):
    assert run(["new-plugin", "uncertainty", "semideviation", "--to", str(tmp_path)]) == 0
    source = tmp_path / "spokewise-semideviation/src/spokewise_semideviation/plugin.py"
    assert "class SemideviationPlugin(" in source.read_text("utf-8")


@pytest.mark.scaffolds
@pytest.mark.parametrize("kind", HOOKS)
def test_a_scaffold_installs_and_passes_its_own_tests(tmp_path, monkeypatch, kind):
    assert run(["new-plugin", kind, "trial-run", "--to", str(tmp_path)]) == 0
    folder, site = tmp_path / "spokewise-trial-run", tmp_path / "site"
    install = [shutil.which("uv"), "pip", "install", "--python", sys.executable, "--no-deps", "--target", site, folder]
    subprocess.run(install, check=True)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    subprocess.run([sys.executable, "-m", "pytest"], cwd=folder, check=True)
