import re

from spokewise.cli import run
from support.reading import LONG, SITES, text


def test_check_says_what_it_read(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, content in {"f.csv": text(LONG) + "NA,007,0.5\n", "s.csv": SITES + "Idle,9,9\n"}.items():
        (tmp_path / name).write_text(content.replace("0E0", "\x1b[2J<b>"), "utf-8")
    assert run(["check", "--flows", "f.csv", "--sites", "s.csv"]) == 0
    out = capsys.readouterr().out
    for line in (
        r"nodes +5\n",
        r"total flow +16,286\n",
        r"without flow +1\n",
        r"007 +31 +15,010.50",
        "f.csv: .* summed",
    ):
        assert re.search(line, out)
    assert "\\x1b[2J<b>" in out


def test_check_holds_a_recipe_against_its_model(tmp_path, capsys):
    recipe = tmp_path / "r.toml"
    recipe.write_text('[data]\nflow = [[0, 1], [1, 0]]\ndistance = 1\n[model]\nuse = "hub-median"\nhubs = 1\n')
    assert run(["check", str(recipe)]) == 0
    assert "fits the model hub-median" in capsys.readouterr().out
    assert run(["check", str(recipe), "--set", "model.open=Z"]) == 2
    assert 'model.open: there is no node "Z"' in capsys.readouterr().err
    assert run(["check"]) == 2


def test_check_takes_a_data_file(data, capsys):
    assert run(["check", str(data / "as-found/Turkish_network.xls")]) == 0
    assert "İSTANBUL" in capsys.readouterr().out
