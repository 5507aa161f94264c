import tomllib

from spokewise import Recipe
from spokewise.cli import run


def test_every_example_is_copied_with_its_data(tmp_path, capsys):
    assert run(["example"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert "airports" in names
    for name in names:
        assert run(["example", name, "--to", str(tmp_path / name)]) == 0
        for path in (tmp_path / name / name).glob("*.toml"):
            for key, value in tomllib.loads(path.read_text("utf-8")).get("data", {}).items():
                if key in ("file", "flows", "sites", "distances"):
                    assert Recipe.load(path).locate(f"data.{key}", value).is_file()


def test_changed_files_are_kept(tmp_path, capsys):
    command = ["example", "airports", "--to", str(tmp_path)]
    assert run(command) == run(command) == 0
    (tmp_path / "airports/recipe.toml").write_text("mine")
    assert run(command) == 2
    assert (tmp_path / "airports/recipe.toml").read_text() == "mine"
    assert run(["example", "airport"]) == 2
    assert 'did you mean "airports"' in capsys.readouterr().err
