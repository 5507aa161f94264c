"""What a release promises: its names and flags stay, its classes can be subclassed, and its files open."""

import importlib
import inspect
import json
import re
import shutil
from pathlib import Path

import attrs
import numpy as np
import pytest

import spokewise
import spokewise_plugins
from spokewise import Registry, Result, Rows, cli, hookimpl
from spokewise.running import recipe_in
from support.surface import FIXTURES, broken, surface

RESULTS = sorted(path.stem for path in (FIXTURES / "format-1" / "results").glob("*.json"))


def test_every_released_name_is_still_there():
    assert broken(surface()) == []


def released(path):
    """The object at "module:name.member"."""
    module, _, names = path.partition(":")
    item = importlib.import_module(module)
    for name in names.split("."):
        item = inspect.getattr_static(item, name) if inspect.isclass(item) else getattr(item, name)
    return getattr(item, "__func__", item)


def test_the_documented_modules_and_the_bundled_classes_are_where_they_were():
    for path, arguments in json.loads((FIXTURES / "modules.json").read_text()).items():
        item = released(path)
        assert not arguments or list(inspect.signature(item).parameters)[: len(arguments)] == arguments, path


def registry_with(kind, cls):
    registry = Registry()
    registry.add(type("Plugin", (), {f"spokewise_{kind}": hookimpl(lambda self: [cls])})(), "a test")
    return registry


@pytest.mark.parametrize(
    ("result", "path"),
    [
        ("balanced-hub", "balanced_hub:BalancedHub"),
        ("hub-covering", "hub_covering:HubCovering"),
        ("hub-median-capacity", "hub_median:HubMedian"),
        ("hub-median-failures", "hub_median:HubMedian"),
        ("hub-median-single", "hub_median:HubMedian"),
        ("profit-capacitated", "profit_capacitated:ProfitCapacitated"),
        ("profit-network", "profit_network:ProfitNetwork"),
        ("risk-hub", "risk_hub:RiskHub"),
    ],
)
def test_a_row_that_a_subclass_adds_to_a_bundled_model_holds(result, path):
    base = released(f"spokewise_plugins.models.{path}")

    @attrs.frozen
    class Without(base):
        name = "without"
        node: int = spokewise.option(0, help="The position of a node that is never a hub.")

        def formulate(self, instance):
            problem = super().formulate(instance)
            row = Rows.of(np.ravel(problem.design["hub"][..., self.node]), upper=0)
            return attrs.evolve(problem, design=problem.design.require(row))

    before = Result.load(FIXTURES / "format-1" / "results" / f"{result}.json")
    recipe, registry = recipe_in(before), registry_with("models", Without)
    hub = np.hstack(before.hubs)[-1]
    closed = spokewise.solve(recipe.set("model.closed", [str(hub)]), workers=1)
    model = {**recipe.model, "use": "without", "node": recipe.data.names.index(hub)}
    ours = spokewise.solve(attrs.evolve(recipe, model=model), workers=1, registry=registry)
    assert (ours.status, ours.objective) == ("optimal", pytest.approx(closed.objective, rel=1e-5, abs=1e-9))
    assert hub not in np.hstack(ours.hubs)
    assert spokewise.verify(ours, registry)


@pytest.mark.parametrize(
    ("kind", "path", "method", "key", "value"),
    [
        ("decomposers", "decomposers.benders:Benders", "run", "decomposer", {"use": "mine"}),
        ("cuts", "cuts.flow:Flow", "separator", "decomposer", {"use": "benders", "cuts": ["mine"]}),
        ("uncertainty", "uncertainty.expected:Expected", "rewrite", "uncertainty", [{"use": "mine"}]),
    ],
)
def test_a_subclass_of_another_bundled_plugin_is_called(kind, path, method, key, value):
    base, calls = released(f"spokewise_plugins.{path}"), []

    def counted(self, *arguments):
        calls.append(method)
        return getattr(base, method)(self, *arguments)

    registry = registry_with(kind, attrs.frozen(type("Mine", (base,), {"name": "mine", method: counted})))
    before = Result.load(FIXTURES / "format-1" / "results" / "hub-median-single.json")
    result = spokewise.solve(recipe_in(before).set(key, value), workers=1, registry=registry)
    assert calls
    assert (result.status, result.objective) == ("optimal", pytest.approx(before.objective))


@pytest.fixture
def saved(tmp_path, monkeypatch):
    shutil.copytree(FIXTURES / "format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_a_saved_result_opens_verifies_and_is_found_again(saved):
    result = Result.load("result.json")
    assert spokewise.verify(result)
    again = spokewise.solve("recipe.toml", start=result)
    assert (again.hubs, again.objective) == (result.hubs, pytest.approx(result.objective))


def test_there_is_a_saved_result_of_every_released_model():
    models = {name.split()[1] for name in json.loads((FIXTURES / "public.json").read_text()) if name[:7] == "models "}
    assert models <= {Result.load(FIXTURES / "format-1/results" / f"{n}.json").recipe["model"]["use"] for n in RESULTS}


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_result_of_each_kind_verifies_and_is_reported(saved, name):
    result = Result.load(f"results/{name}.json")
    assert spokewise.verify(result)
    assert result.status in result.text()
    for path in ("page.html", "tables.csv"):
        assert all(file.stat().st_size for file in spokewise.write_report(result, path))


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_recipe_gives_what_it_gave_under_the_same_keys(saved, name):
    result = Result.load(f"results/{name}.json")
    again = spokewise.solve(recipe_in(result), workers=1)
    assert (again.status, again.get("hubs")) == (result.status, result.get("hubs"))
    assert again.objective == pytest.approx(result.objective, rel=1e-5)
    assert set(result) - {"baseline", "alternatives"} <= set(again)
    assert set(result.get("parts", ())) <= set(again.get("parts", ()))


@pytest.mark.parametrize("out", ["saa.json", "saa-with-roles.json"])
def test_a_saved_checkpoint_is_resumed(saved, out):
    def solves(**options):
        labels = set()
        result = spokewise.solve("saa.toml", workers=1, listeners=[lambda _, f: labels.add(f["label"])], **options)
        return result, {label for label in labels if "replication" in label}

    (resumed, some), (whole, every) = solves(out=out, resume=True), solves()
    assert some < every
    assert (resumed.objective, resumed.bound) == pytest.approx((whole.objective, whole.bound))
    assert not Path(f"{out}.checkpoint").exists()


def test_a_comparison_out_of_sample_is_written_as_it_was(saved):
    words = ["result.json", "saa-result.json", "--recipe", "saa.toml", "--samples", "5", "--out", "again.json"]
    assert cli.run(["out-of-sample", *words]) == 0
    before, now = (
        json.loads(Path(name).read_text(), parse_float=lambda text: f"{float(text):.6g}")
        for name in ("out-of-sample.json", "again.json")
    )
    assert {key: now[key] for key in before} == before


def test_a_recipe_that_names_its_format_is_read(saved):
    assert spokewise.solve("features.toml").objective == pytest.approx(Result.load("results/features.json").objective)


def test_there_is_a_saved_file_of_each_format():
    def formats(paths):
        return {name for path in paths for name in re.findall(r'"(spokewise-[a-z-]+/\d+)"', path.read_text("utf-8"))}

    sources = [path for package in (spokewise, spokewise_plugins) for path in Path(package.__path__[0]).rglob("*.py")]
    assert formats(sources) == formats(FIXTURES.glob("format-*/*.*"))
