"""The command `warm`."""

import spokewise
from spokewise import cli


def test_it_solves_the_named_example(monkeypatch, capsys):
    solved, solve = [], spokewise.solve
    monkeypatch.setattr(spokewise, "solve", lambda recipe: solved.append(result := solve(recipe, workers=1)) or result)
    assert cli.run(["warm", "reliable"]) == 0
    assert [result.status for result in solved] == ["optimal"]
    assert capsys.readouterr().out.startswith("reliable: ready after")


def test_an_example_that_needs_a_plugin_is_refused(capsys):
    assert cli.run(["warm", "facility"]) == 2
    assert "of a bundled model" in capsys.readouterr().err
