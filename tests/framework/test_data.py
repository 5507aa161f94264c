import hashlib
import json
import os

import attrs
import numpy as np
import pytest

from spokewise import InputError, Instance, Reader, Recipe, Registry, hookimpl, option
from spokewise.data.loading import load_instance
from spokewise.data.reader import MOST_BYTES
from spokewise.registry import installed
from support.reading import ARRAYS, FLOW, load, load_files


def instance_file(**keys):
    return json.dumps({"format": "spokewise-instance/1", "flow": [[0, 1], [2, 0]], **keys})


def test_paths_start_at_the_recipe_and_are_recorded(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/recipe.toml").write_text('[data]\nfile = "../a.json"\nfixed_cost = "f.txt"\ncapacity = 9\n')
    (tmp_path / "a.json").write_text(instance_file(names=["A", "B"], capacity=[1, 2]))
    (tmp_path / "in/f.txt").write_text("5 -6")
    instance = load_instance(Recipe.load(tmp_path / "in/recipe.toml"), ARRAYS, installed())
    assert instance.array("capacity", (2,)).tolist() == [9, 9]
    assert instance.sources["file"].path == str(tmp_path.resolve() / "a.json")
    assert instance.sources["fixed_cost"].sha256 == hashlib.sha256(b"5 -6").hexdigest()
    with pytest.raises(InputError, match=r"f\.txt: fixed_cost\[B\]"):
        instance.array("fixed_cost")


def test_an_inline_array_is_not_blamed_on_the_file(tmp_path):
    with pytest.raises(InputError, match=r"^data: fixed_cost"):
        load_files(tmp_path, {"file": instance_file()}, fixed_cost=-1).array("fixed_cost")


def test_an_instance_survives_its_json(tmp_path):
    one = load_files(
        tmp_path, {"file": instance_file(storms=[{"probability": 0.25, "flow": 3}, {"probability": 0.75}])}
    )
    assert one.names == ("1", "2")
    assert load_files(tmp_path, {"file": json.dumps(one.to_json())}).to_json() == one.to_json()
    assert [p for p, _ in one.cases("storms")] == [0.25, 0.75]


def test_an_array_from_another_instance_is_matched_by_name(tmp_path):
    files = {"file": instance_file(names=["A", "B"]), "flow": instance_file(names=["B", "A"])}
    assert load_files(tmp_path, files).arrays["flow"].tolist() == [[0, 2], [1, 0]]


def test_a_model_without_nodes_needs_no_data():
    assert load({}).n == 0


def test_a_handler_may_name_a_further_array():
    recipe = Recipe({"flow": FLOW, "delay": 2}, uncertainty=[{"use": "budget", "deviation": "delay"}])
    assert load_instance(recipe, ARRAYS, installed()).arrays["delay"] == 2


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "has no nodes"),
        ({"flow": FLOW, "fixed_cots": 1}, 'data.fixed_cots: unknown key; did you mean "fixed_cost"'),
        ({"flow": FLOW, "first_node": 1}, 'did you mean "first_nodes"'),
        ({"flow": [[1, 2], [3]]}, "data.flow: .* rows of equal length"),
        ({"flow": [["1"]]}, "numbers only"),
        ({"flow": np.ma.masked_equal(FLOW, 0)}, "masked"),
        ({"flow": FLOW, "names": ["a", "b", "a", "c"]}, '2 nodes are named "a"'),
        ({"fixed_cost": [1] * 5001}, "the limit is 5,000"),
        ({"file": 3}, "must name a file"),
        ({"file": "."}, "is a folder"),
        ({"file": os.devnull}, "not an ordinary file"),
    ],
)
def test_bad_tables(data, message):
    with pytest.raises(InputError, match=message):
        load(**data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "is empty"),
        ('{"flow": 1}', 'format: must be "spokewise-instance/1"'),
        ('{"a": 1,\n"b"}', "line 2, column 4: is not valid JSON"),
        ('{"a": 1, "a": 2}', "a: is given twice"),
        ("[" * 100_000, "nested too deep"),
        (instance_file(distance=[[0, None], [1, 0]]), "distance: must hold numbers only"),
        (instance_file(s=[{"probability": 0.5}]), "s: the probabilities must .* sum to 1"),
        (instance_file(s=[{"probability": 1}, {}]), r"s\[2\].probability"),
        ('{"flow": [[' + "0," * 5001, "the limit is 5,000"),
        (instance_file(s=[{}] * 100_001), "the limit is 100,000"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_files(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"file\.csv: .*{message}"):
        load_files(tmp_path, {"file": content})


def test_a_missing_or_huge_file(tmp_path):
    with open(tmp_path / "huge.txt", "wb") as stream:
        stream.truncate(MOST_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 250,000,000"):
        load(file=tmp_path / "huge.txt")
    with pytest.raises(InputError, match=r'no such file; did you mean "huge\.txt"'):
        load(file=tmp_path / "hug.txt")


@attrs.frozen
class Stars(Reader):
    name = "stars"
    star_value: float = option(1.0, help="What a star is worth.")

    def recognises(self, file):
        return float(file.text.startswith("*"))

    def read(self, file, inputs):
        rows = file.text.split()
        return Instance(range(len(rows)), {"capacity": [self.star_value * len(row) for row in rows]})


def test_a_reader_plugin_brings_a_format_and_a_key(tmp_path):
    class Plugin:
        @hookimpl
        def spokewise_readers(self):
            return [Stars]

    registry = Registry()
    registry.add(Plugin(), "test")
    (tmp_path / "a").write_text("** *")
    instance = load_instance(Recipe({"file": tmp_path / "a", "star_value": 3}), ARRAYS, registry)
    assert instance.arrays["capacity"].tolist() == [6, 3]
