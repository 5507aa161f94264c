from pathlib import Path

import pytest

from spokewise import InputError, Recipe
from spokewise.commands import recipe_from

TEXT = '[data]\nfile = "a.txt"\n[model]\nuse = "m"\n[[uncertainty]]\nuse = "saa"\n[[uncertainty]]\nuse = "budget"\n'


@pytest.fixture
def path(tmp_path):
    (tmp_path / "r.toml").write_text(TEXT)
    return str(tmp_path / "r.toml")


def test_paths_start_from_the_recipe_or_from_the_working_directory(path):
    recipe = recipe_from(path, ["data.capacity=c.txt"])
    assert recipe.locate("data.file", "a.txt") == Path(path).with_name("a.txt")
    assert recipe.locate("data.capacity", "c.txt") == Path.cwd() / "c.txt"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("5", 5),
        ("direct", "direct"),
        ('["a", 2]', ["a", 2]),
        ("b.xlsx#S", "b.xlsx#S"),
        ("1#a", "1#a"),
        ("2020-01-01", "2020-01-01"),
    ],
)
def test_a_setting_is_toml_or_a_bare_word(path, text, value):
    assert recipe_from(path, [f"model.x={text}"]).model["x"] == value


def test_a_handler_is_picked_by_name_or_position(path):
    recipe = recipe_from(path, ["uncertainty.saa.samples=3", "uncertainty.1.gamma=2"])
    assert recipe.uncertainty == ({"use": "saa", "samples": 3}, {"use": "budget", "gamma": 2})
    with pytest.raises(InputError, match=r"by its name \(saa, budget\)"):
        recipe.set("uncertainty.samples", 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[modle]", 'modle: unknown key; did you mean "model"'),
        ("[model\n", "not valid TOML.*line 1"),
        ("seed = -1", "seed: must be a whole number"),
        ("data = 3", "data: must be a table"),
        ('format = "spokewise-recipe/9"', "this version reads"),
        ("[model]\nx = " + "[" * 20 + "]" * 20, "nested more than"),
    ],
)
def test_a_bad_recipe_names_file_place_and_cause(path, text, words):
    Path(path).write_text(text)
    with pytest.raises(InputError, match=rf"r\.toml: .*{words}"):
        Recipe.load(path)
