"""The Python of docs/plugin-authors/hub-kit.md, run as a plugin file."""

import re
from pathlib import Path

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Recipe
from spokewise.registry import Registry

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/plugin-authors/hub-kit.md").read_text(encoding="utf-8")
CODE = re.findall(r"```python[^\n]*\n(.*?)```", PAGE, re.DOTALL)
PLACES = np.array([0.0, 1, 3, 7])
DATA = {"names": list("ABCD"), "distance": np.abs(PLACES[:, None] - PLACES).tolist(), "flow": 1}


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    file = tmp_path_factory.mktemp("kit") / "manual.py"
    file.write_text("\n".join(CODE).replace("[Crossings]", "[Crossings, TrunkLimit]"), encoding="utf-8")
    return Registry([file])


def test_the_page_shows_the_example_package_which_has_under_40_lines():
    source = (ROOT / "examples/regions/src/spokewise_regions/__init__.py").read_text(encoding="utf-8")
    assert source.endswith(CODE[0]) and len(source.splitlines()) < 40


def test_the_coupling_rows_bind(registry):
    recipe = Recipe(DATA, {"use": "hub-median", "hubs": 2, "transfer": 0.1, "max_trunk_flow": 2.5})
    tuned, direct = (
        spokewise.solve(attrs.evolve(recipe, decomposer=name), registry=registry, workers=1)
        for name in ("benders", "direct")
    )
    assert sum(link["flow"] for link in tuned["links"]) == pytest.approx(2.5)
    assert (tuned.status, tuned.objective) == ("optimal", pytest.approx(direct.objective))


def test_the_model_keeps_its_hubs_apart_and_names_a_conflict(registry):
    def solve(spacing):
        recipe = Recipe(DATA, {"use": "spaced-median", "hubs": 2, "spacing": spacing})
        return spokewise.solve(recipe, registry=registry, workers=1)

    assert solve(7).hubs == ["A", "D"]
    assert solve(8)["reason"] == "no hubs meet spacing = 8 together with hubs = 2"
