"""Benchmark data is not shipped. SPOKEWISE_DATA and SPOKEWISE_CASES say where it is; once set, nothing skips."""

import os
from pathlib import Path

import pytest


def _folder(variable, what):
    if not os.environ.get(variable):
        pytest.skip(f"needs {what}: set {variable} to their folder")
    folder = Path(os.environ[variable]).resolve()
    assert folder.is_dir(), f"{variable} is set to {folder}, which is not a folder"
    return folder


@pytest.fixture(scope="session")
def data():
    return _folder("SPOKEWISE_DATA", "the AP, CAB and other benchmark files")


@pytest.fixture(scope="session")
def cases():
    return _folder("SPOKEWISE_CASES", "the acceptance cases")


def pytest_addoption(parser):
    parser.addoption(
        "--solver", default="cbc", choices=["cbc", "highs"], help="highs runs only the tests that take a solver"
    )
    parser.addoption("--half", action="store_true", help="walk each model's combinations under half of the handlers")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--solver") != "cbc":
        config.hook.pytest_deselected(items=[item for item in items if "solver" not in item.fixturenames])
        items[:] = [item for item in items if "solver" in item.fixturenames]


@pytest.fixture(scope="session")
def solver(request):
    return request.config.getoption("--solver")
