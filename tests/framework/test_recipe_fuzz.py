"""Any recipe gives a study or an InputError."""

from collections import Counter

from spokewise import InputError, Recipe
from spokewise.commands import recipe_from
from spokewise.running import Run
from support.fuzzing import damaged

RECIPE = b"""seed = 7
[data]
names = ["a", "b"]
flow = [[0, 1], [2, 0]]
distance = [[0, 3], [3, 0]]
fixed_cost = 2
[model]
use = "hub-median"
hubs = 1
candidates = ["a"]
transfer = 0.5
[decomposer]
use = "benders"
cuts = ["classic"]
gap = 1e-6
"""
RANDOM = b"""[random.flow]
distribution = "normal"
cv = 0.5
[[uncertainty]]
use = "saa"
samples = 2
[objectives]
use = "weighted-sum"
"""
SETTINGS = [b"model.hubs=2", b"uncertainty.0.use=saa", b"decomposer.cuts=['flow']", b"data.flow.0=1", b"data={a=1}"]


def outcome(make, *arguments):
    try:
        study = Run(make(*arguments), workers=1).study
        study.formulate(study.instance)
    except InputError as error:
        assert error.cause
        return "refused"
    return "read"


def test_damaged_recipes(tmp_path):
    path, counts = tmp_path / "recipe.toml", Counter()
    for content in damaged([RECIPE, RECIPE + RANDOM], 600):
        path.write_bytes(content)
        counts[outcome(Recipe.load, path)] += 1
    assert min(counts["read"], counts["refused"]) > 5


def test_damaged_settings(tmp_path):
    (path := tmp_path / "recipe.toml").write_bytes(RECIPE)
    settings = (content.decode(errors="surrogateescape") for content in damaged(SETTINGS, 400))
    counts = Counter(outcome(recipe_from, str(path), [setting]) for setting in settings)
    assert counts["read"] and counts["refused"]
