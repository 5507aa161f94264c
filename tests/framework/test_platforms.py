"""What differs on other platforms, as far as Linux can act it out."""

import ntpath
import os
from pathlib import Path

import pytest

import spokewise
from spokewise import cli
from spokewise.files import check_writable
from spokewise.solver import choice

SAVED = Path(__file__).parents[1] / "fixtures" / "format-1"


@pytest.mark.parametrize("builds", [{"cbcbox": "0.0"}, {"no-such-distribution": "1"}])
def test_highs_stands_in_where_our_build_of_cbc_is_not_installed(monkeypatch, builds):
    assert type(choice.backend("cbc")).__name__ == "Cbc"
    expected = spokewise.solve(SAVED / "recipe.toml", workers=1).objective
    monkeypatch.setattr(choice, "BUILDS", builds)
    monkeypatch.setattr(choice, "has_cbc", choice.has_cbc.__wrapped__)
    assert type(choice.backend("cbc")).__name__ == "Highs"
    result = spokewise.solve(SAVED / "recipe.toml", workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected))


def test_a_result_on_another_drive_than_its_inputs_verifies(tmp_path, monkeypatch):
    spokewise.solve(SAVED / "recipe.toml", workers=1, out=tmp_path / "result.json")
    monkeypatch.setattr(os.path, "relpath", lambda path, start: ntpath.relpath(f"C:{path}", f"D:{start}"))
    assert spokewise.verify(tmp_path / "result.json")


def test_an_output_that_another_program_holds_open_is_refused_before_solving(tmp_path, monkeypatch, capsys):
    (book := tmp_path / "plan.xlsx").write_bytes(b"as it was")
    check_writable(book)
    opening = os.open

    def locked(path, *arguments, **options):
        if os.fspath(path) == str(book):
            raise PermissionError(13, "Permission denied")
        return opening(path, *arguments, **options)

    monkeypatch.setattr(os, "open", locked)
    assert cli.run(["solve", str(SAVED / "recipe.toml"), "--report", str(book)]) == 2
    printed = capsys.readouterr()
    assert "close it in any program that has it open" in printed.err and "Status" not in printed.out
    assert book.read_bytes() == b"as it was"
