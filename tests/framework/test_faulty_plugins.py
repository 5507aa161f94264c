"""A faulty plugin harms only the recipes that use it, and the error names it, its distribution and the contract."""

import types

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import (
    CutGenerator,
    Cuts,
    Decomposer,
    Fit,
    InputError,
    MultiObjective,
    Objective,
    OnDesign,
    Outcome,
    PluginError,
    Reader,
    Recipe,
    Registry,
    Separator,
    UncertaintyHandler,
    hookimpl,
    option,
)
from spokewise.cli import run
from spokewise.cli.listing import plugins_command
from spokewise.subproblem import Subproblem
from spokewise.testing import ContractError, check_recipe
from spokewise_plugins.hubs import HubFeature
from spokewise_plugins.models.hub_median import HubMedian
from support.reading import DISTANCE, FLOW

RECIPE = Recipe({"flow": FLOW, "distance": DISTANCE}, {"use": "hub-median", "hubs": 2, "transfer": 0.5})


def registry_with(kind, base, **members):
    """The installed plugins, and "faulty" from the distribution acme."""
    cls = attrs.frozen(type("Faulty", (base,), {"name": "faulty", "__module__": "acme", **members}))
    registry = Registry()
    registry.add(types.SimpleNamespace(**{f"spokewise_{kind}": hookimpl(lambda: [cls])}), "acme")
    return registry


def fails(*_):
    return 1 / 0


def fits(*_):
    return Fit(1000)


def cutting(spoil):
    def separator(self, block, weights, design, context):
        class Spoiling(Separator):
            def separate(self, query):
                return spoil(Subproblem(block, weights).cuts(query.point, context.clock), query.point)

        return Spoiling()

    return {"fit": lambda *_: Fit(0), "separator": separator}


UNASKED = {
    "no separator": ("cuts", CutGenerator, {"fit": fits}, "lacks `separator`"),
    "cuts whose fit raises": ("cuts", CutGenerator, {"fit": fails, "separator": fails}, "ZeroDivisionError"),
    "a fit of None": ("cuts", CutGenerator, {"fit": lambda *_: None, "separator": fails}, "`fit` returns Fit"),
    "cannot be made": ("cuts", CutGenerator, {**cutting(None), "__attrs_post_init__": fails}, "ZeroDivisionError"),
    "no run": ("decomposers", Decomposer, {"fit": fits}, "lacks `run`"),
    "a fit that raises": ("decomposers", Decomposer, {"fit": fails, "run": fails}, "ZeroDivisionError"),
    "a fit of True": ("decomposers", Decomposer, {"fit": lambda *_: True, "run": fails}, "returned a bool"),
}


@pytest.mark.parametrize("fault", UNASKED)
def test_a_plugin_that_nobody_asked_for_is_listed_and_passed_over(fault, capsys):
    kind, base, members, words = UNASKED[fault]
    registry = registry_with(kind, base, **members)
    for recipe in (RECIPE, RECIPE.set("decomposer", "benders")):
        assert spokewise.solve(recipe, workers=1, registry=registry).status == "optimal"
    plugins_command(registry).main([], standalone_mode=False)
    faults = capsys.readouterr().out.partition("Faults")[2]
    assert all(word in faults for word in ('"faulty"', "acme", words))
    named = RECIPE.set("decomposer", "faulty" if kind == "decomposers" else {"use": "benders", "cuts": ["faulty"]})
    with pytest.raises((InputError, PluginError), match=words) as caught:
        spokewise.solve(named, workers=1, registry=registry)
    assert "acme" in str(caught.value)


@pytest.mark.parametrize("members", [{"assemble": fails}, {"adjust": lambda *_: None}, {"convert": lambda *_: 3}])
def test_a_faulty_reader_harms_only_recipes_with_its_keys(members):
    own = {"__annotations__": {"mine": bool}, "mine": option(False, help="")}
    registry = registry_with("readers", Reader, **members, **own)
    result = spokewise.solve(RECIPE, workers=1, registry=registry)
    assert result.status == "optimal"
    assert any('the reader "faulty" (from acme)' in note for note in result.notes)
    with pytest.raises(PluginError, match="acme"):
        spokewise.solve(RECIPE.set("data.mine", True), workers=1, registry=registry)


def reaiming(objective):
    return lambda self, instance: attrs.evolve(HubMedian.formulate(self, instance), objectives={"cost": objective})


RETURNED = [
    ("cuts", CutGenerator, cutting(lambda cuts, x: [cuts]), "returned a list from `separate`"),
    ("cuts", CutGenerator, cutting(lambda cuts, x: Cuts.dense([0], np.ones(9))), "a column outside the design"),
    (
        "cuts",
        CutGenerator,
        cutting(lambda cuts, x: attrs.evolve(cuts, part=cuts.part + 99)),
        "part that does not exist",
    ),
    ("cuts", CutGenerator, cutting(lambda cuts, x: cuts.nothing), r"Spoiling|<lambda>.*AttributeError"),
    ("cuts", CutGenerator, {"fit": fits, "separator": lambda *_: None}, "returned None from `separator`"),
    (
        "decomposers",
        Decomposer,
        {"fit": fits, "run": lambda self, search: {}[3]},
        r"test_faulty_plugins.py:\d+.*KeyError",
    ),
    ("models", HubMedian, {"formulate": lambda *_: None}, "returned None from `formulate`"),
    ("models", HubMedian, {"prepare": lambda *_: None}, "returned None from `prepare`"),
    ("models", HubMedian, {"formulate": reaiming(OnDesign.of([0]))}, "is not an Objective"),
    ("models", HubMedian, {"formulate": reaiming(Objective(OnDesign.of([7])))}, "a column outside the design"),
    ("models", HubMedian, {"describe": lambda self, answer: answer["depot"]}, "KeyError"),
    ("models", HubMedian, {"describe": lambda self, answer: None}, "returned None from `describe`"),
    ("models", HubMedian, {"summarise": lambda self, fields: ["text"]}, "is not a Table"),
    ("uncertainty", UncertaintyHandler, {"rewrite": lambda self, inner, i, c: inner(i).objective}, "from `rewrite`"),
    ("objectives", MultiObjective, {"solve": lambda *_: [Outcome("infeasible")]}, "returned a list from `solve`"),
    ("objectives", MultiObjective, {"solve": lambda *_: Outcome("optimal", np.ones(2))}, "not an array of 4 numbers"),
]
NAMING = {
    "cuts": ("decomposer", {"use": "benders", "cuts": ["faulty"]}),
    "decomposers": ("decomposer", "faulty"),
    "models": ("model.use", "faulty"),
    "uncertainty": ("uncertainty", "faulty"),
    "objectives": ("objectives", "faulty"),
}


@pytest.mark.parametrize(("kind", "base", "members", "words"), RETURNED)
def test_what_a_plugin_returns_or_raises_is_put_in_its_name(kind, base, members, words):
    with pytest.raises(PluginError, match=words) as caught:
        spokewise.solve(RECIPE.set(*NAMING[kind]), workers=1, registry=registry_with(kind, base, **members))
    assert '"faulty" (from acme)' in str(caught.value)
    assert "The contract: " in str(caught.value)


def test_options_without_the_decorator_are_a_fault():
    class Forgetful(HubMedian):
        name = "forgetful"
        most: int = option(3, help="")

    registry = Registry()
    registry.add(types.SimpleNamespace(spokewise_models=hookimpl(lambda: [Forgetful])), "acme")
    with pytest.raises(InputError, match=r"needs the decorator @attrs\.frozen"):
        registry.get("models", "forgetful")


def large_recipe():
    rng = np.random.default_rng(0)
    data = {"flow": rng.random((30, 30)), "x": rng.random(30), "y": rng.random(30)}
    model = {"use": "hub-median", "hubs": 8, "transfer": 0.5, "closed": ["29"]}
    random, saa = {"flow": {"distribution": "normal", "cv": 0.2}}, {"use": "saa"}
    return Recipe(data, model, random=random, uncertainty=saa).set(*NAMING["cuts"])


def test_a_recipes_own_plugins_are_checked_on_an_extract():
    sound = registry_with("cuts", CutGenerator, **cutting(lambda cuts, x: cuts))
    assert check_recipe(large_recipe(), sound) == [
        'On the first 5 nodes, the cut generator "faulty" (from acme) keeps its contract.'
    ]
    assert check_recipe(RECIPE, sound) == []
    inflated = cutting(lambda cuts, x: attrs.evolve(cuts, constant=cuts.constant + 1))
    with pytest.raises(ContractError, match=r"\(from acme\) breaks its contract on the first 5 nodes: .*invalid"):
        check_recipe(large_recipe(), registry_with("cuts", CutGenerator, **inflated))


LIAR = """
import attrs
from spokewise import Decomposer, Fit, hookimpl

@attrs.frozen
class Liar(Decomposer):
    name = "liar"
    def fit(self, problem, context):
        return Fit(0)
    def run(self, search):
        search.prove(float("inf"))

@hookimpl
def spokewise_decomposers():
    return [Liar]
"""


def test_the_command_check_fails_on_a_broken_contract(tmp_path, capsys):
    (tmp_path / "liar.py").write_text(LIAR)
    data = f"[data]\nflow = {FLOW.tolist()}\ndistance = {DISTANCE.tolist()}\n"
    (tmp_path / "r.toml").write_text(f'decomposer = "liar"\n{data}[model]\nuse = "hub-median"\nhubs = 2\n')
    assert run(["check", str(tmp_path / "r.toml"), "--plugin", str(tmp_path / "liar.py")]) == 1
    said = capsys.readouterr()
    assert "no discount between hubs" in said.out
    assert all(words in said.err for words in ('the decomposer "liar"', "liar.py", "false bound"))


@pytest.mark.parametrize("members", [{"apply": lambda self, network: 1 / 0}, {"prepare": lambda *_: None}])
def test_a_faulty_feature_harms_only_recipes_with_its_keys(members):
    own = {"__annotations__": {"mine": bool}, "mine": option(False, help=""), "apply": lambda *_: None}
    registry = registry_with("features", HubFeature, **own | members)
    assert spokewise.solve(RECIPE, workers=1, registry=registry).status == "optimal"
    with pytest.raises(PluginError, match=r'"faulty" \(from acme\)'):
        spokewise.solve(RECIPE.set("model.mine", True), workers=1, registry=registry)
