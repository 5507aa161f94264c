"""One-file plugins load, broken ones are reported, and data never runs code."""

import json
import pickle
import sys

import pytest

import spokewise
from spokewise import InputError, Registry
from spokewise.cli import run
from support.commands import command, distribution

DATA = {"flow": [[0, 5, 2], [5, 0, 1], [2, 1, 0]], "distance": [[0, 9, 6], [9, 0, 8], [6, 8, 0]]}
RECIPE = f'[data]\nflow = {DATA["flow"]}\ndistance = {DATA["distance"]}\n[model]\nuse = "hub-median"\nhubs = 1\n'
OPTIMUM = 2 * (5 * 9 + 2 * 6 + 1 * 15)
PLUGIN = """
import attrs
from spokewise import Decomposer, Fit, hookimpl

@attrs.frozen
class Mine(Decomposer):
    '''Opens the first hub.'''
    name = "{name}"
    def fit(self, problem, context):
        return Fit(0)
    def run(self, search):
        search.offer([1.0, 0.0, 0.0])

@hookimpl
def spokewise_decomposers():
    return [Mine]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "recipe.toml").write_text(RECIPE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_one_file_plugin_is_used_only_when_named(folder, capsys):
    (folder / "mine.py").write_text(PLUGIN.format(name="mine"))
    solving = ["solve", "recipe.toml", "--set", "decomposer.use=mine", "--out", "result.json"]
    assert run(solving) == 2
    assert 'no decomposer "mine"' in capsys.readouterr().err
    for arguments in (["--plugin", "mine.py", *solving], [*solving, "--plugin=mine.py"]):
        assert run(arguments) == 0
        result = spokewise.Result.load("result.json")
        assert (result.method, result.status, result.objective) == ("mine", "feasible", OPTIMUM)
    assert run(["verify", "result.json"]) == 2
    assert run(["verify", "result.json", "--plugin", "mine.py"]) == 0
    assert "mine" in pickle.loads(pickle.dumps(Registry(["mine.py"]))).all("decomposers")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (None, "FileNotFoundError"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("from spokewise import hookimpl\n@hookimpl\ndef spokewise_cut(): return []", "spokewise_cut"),
    ],
)
def test_a_file_that_fails_to_load_is_named(folder, capsys, source, words):
    if source:
        (folder / "bad.py").write_text(source)
    assert run(["plugins", "--plugin", "bad.py"]) == 2
    error = capsys.readouterr().err
    assert "bad.py" in error and words in error and "Traceback" not in error


def test_broken_and_clashing_distributions_are_reported_and_the_rest_work(folder):
    site = folder / "site"
    lazy = "from spokewise import hookimpl\n@hookimpl\ndef spokewise_cuts(): return {'late': 'not_there:Late'}"
    distribution(site, "acme-broken", {"x": "acme_broken"}, acme_broken="import no_such_module")
    distribution(site, "acme-late", {"x": "acme_late"}, acme_late=lazy)
    distribution(site, "acme-clash", {"x": "acme_clash"}, acme_clash=PLUGIN.format(name="benders"))
    distribution(site, "acme-good", {"x": "acme_good"}, acme_good=PLUGIN.format(name="good"))
    listing = command("plugins", cwd=folder, site=site)
    faults = listing.stdout.partition("Faults")[2]
    assert listing.returncode == 0 and "good (from acme-good)" in listing.stdout
    assert "acme-broken: acme_broken failed to load: ModuleNotFoundError" in faults
    assert 'acme-clash: the decomposer "benders" is ignored, as spokewise has one' in faults
    assert 'acme-late: the cut generator "late" failed to load' in faults
    solved = command("solve", "recipe.toml", "--set", "decomposer.use=benders", cwd=folder, site=site)
    assert solved.returncode == 0 and "optimal" in solved.stdout and "acme-clash" in solved.stderr


@pytest.fixture
def bait(folder, monkeypatch):
    """A module, importable and beside the recipe, that leaves a mark if it is ever run."""
    mark = folder / "mark"
    (folder / "bait.py").write_text(f"open({str(mark)!r}, 'w').close()\nclass Bait: name = 'bait'")
    (folder / "bait.pickle").write_bytes(b"cbait\nBait\n.")
    monkeypatch.syspath_prepend(folder)
    yield
    assert not mark.exists() and "bait" not in sys.modules


CODE = ["bait", "bait:Bait", "bait.Bait", "bait.py", "__import__('bait')"]


@pytest.mark.parametrize("text", [*CODE, "bait.pickle"])
def test_no_recipe_key_runs_code(bait, text):
    keys = "model.use decomposer.use decomposer.cuts decomposer.solver uncertainty objectives model.hubs plugin plugins"
    for key in [*keys.split(), "data.file", "data.fixed_cost", "model.__class__"]:
        with pytest.raises(InputError):
            spokewise.solve(spokewise.Recipe.load("recipe.toml").set(key, text), workers=1)


def test_no_instance_runs_code(bait, folder):
    recipe = {"data": {"file": "instance.json"}, "model": {"use": "hub-median", "hubs": 1}}
    instance = {"format": "spokewise-instance/1", **DATA}
    (folder / "instance.json").write_text(json.dumps(instance | {"names": CODE[2:]}))
    assert spokewise.solve(recipe, workers=1).hubs == [CODE[2]]
    for extra in ({"plugins": CODE}, {"flow": CODE[-1]}, {"flow": {"py/object": "bait.Bait"}}):
        (folder / "instance.json").write_text(json.dumps(instance | extra))
        with pytest.raises(InputError):
            spokewise.solve(recipe, workers=1)


def test_no_result_runs_code(bait, folder):
    fields = spokewise.solve("recipe.toml", workers=1).fields
    objects = {"dtype": "|O", "shape": [1], "values": ["bait.Bait"]}
    changes = [{"recipe": fields["recipe"] | {key: {"use": text}}} for key in ("model", "decomposer") for text in CODE]
    changes += [{"recipe": fields["recipe"] | {"plugins": ["bait.py"]}}, {"facts": {"x": objects}}]
    for change in changes:
        (folder / "result.json").write_text(json.dumps(fields | change))
        assert run(["verify", "result.json"]) == 2
    (folder / "result.json").write_text(json.dumps(fields | {"plugins": ["bait.py"], "versions": {"bait": "1"}}))
    assert run(["verify", "result.json"]) == 0
