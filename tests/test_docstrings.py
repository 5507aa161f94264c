import doctest
import importlib
from pathlib import Path

import pytest

import spokewise
import spokewise_plugins

MODULES = [
    ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
    for root in (Path(package.__file__).parent for package in (spokewise, spokewise_plugins))
    for path in sorted(root.rglob("*.py"))
    if "examples" not in path.relative_to(root).parts and ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings_run(name):
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed
