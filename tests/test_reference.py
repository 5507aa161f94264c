import re
import runpy
import types
from pathlib import Path

import pytest

import spokewise
import spokewise_plugins
from spokewise import Registry
from spokewise.options import option_fields
from spokewise.running import EVENTS

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(scope="module")
def reference():
    return types.SimpleNamespace(**runpy.run_path(str(DOCS / "reference.py")))


def test_every_public_name_has_an_entry(reference):
    names, page = reference.public_names(), reference.page()
    assert {f"spokewise.{name}" for name in spokewise.__all__} | {"spokewise.testing.check_cuts"} <= names.keys()
    lacking = [n for n, thing in names.items() if not reference.text_of(n, thing) or f"\n### {n}\n" not in page]
    assert not lacking, "give each a docstring, or a value a string below its assignment"


def test_every_event_is_described():
    sources = [path for package in (spokewise, spokewise_plugins) for path in Path(package.__path__[0]).rglob("*.py")]
    emitted = {name for path in sources for name in re.findall(r'\.emit\(\s*"(\w+)"', path.read_text("utf-8"))}
    assert emitted == set(EVENTS)


def test_the_reference_is_current(reference):
    page = reference.page()
    assert (DOCS / "reference.md").read_text("utf-8") == page, "run python docs/reference.py"


def test_every_plugin_loads_and_explains_itself_and_its_options():
    registry = Registry()
    for kind in registry.entries.keys() - {"commands"}:
        for name, cls in registry.all(kind).items():
            assert cls.__doc__, name
            assert all(field.metadata.get("help") for field in option_fields(cls).values()), name
    assert not registry.faults
