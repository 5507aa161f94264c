import runpy
from pathlib import Path

from spokewise import Registry
from spokewise.options import option_fields

DOCS = Path(__file__).parents[1] / "docs"


def test_the_reference_is_current():
    page = runpy.run_path(str(DOCS / "reference.py"))["page"]()
    assert (DOCS / "reference.md").read_text("utf-8") == page, "run python docs/reference.py"


def test_every_plugin_loads_and_explains_itself_and_its_options():
    registry = Registry()
    for kind in registry.entries.keys() - {"commands"}:
        for name, cls in registry.all(kind).items():
            assert cls.__doc__, name
            assert all(field.metadata.get("help") for field in option_fields(cls).values()), name
    assert not registry.faults
