"""On each common platform, an installer that is free to choose picks only releases that have wheels there."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

pytestmark = pytest.mark.wheels
PROJECT = Path(__file__).parents[1] / "pyproject.toml"
WITH_CBC = {
    ("x86_64-manylinux_2_28", ""): True,
    ("aarch64-manylinux_2_28", ""): True,
    ("x86_64-pc-windows-msvc", ""): True,
    ("aarch64-pc-windows-msvc", ""): False,
    ("aarch64-apple-darwin", "15.0"): True,
    ("aarch64-apple-darwin", "13.0"): False,
    ("x86_64-apple-darwin", "15.0"): True,
    ("x86_64-apple-darwin", "13.0"): False,
}
"""By platform and version of macOS, whether our build of CBC is installed."""


def resolve(platform, macos, *options):
    command = [sys.executable, "-m", "uv", "pip", "compile", PROJECT, "--no-header", "--no-annotate", *options]
    command += ["--python-platform", platform, "--python-version", "3.12"]
    environment = os.environ | ({"MACOSX_DEPLOYMENT_TARGET": macos} if macos else {})
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def resolutions():
    """For each target, the free choice and that among wheels. They wait on the index, so they run together."""
    with ThreadPoolExecutor(2 * len(WITH_CBC)) as pool:
        yield {
            key: [pool.submit(resolve, *key, *only) for only in ([], ["--only-binary", ":all:"])] for key in WITH_CBC
        }


@pytest.mark.parametrize("target", WITH_CBC, ids="".join)
def test_every_dependency_resolves_to_a_wheel(resolutions, target):
    pins, wheels = (one.result() for one in resolutions[target])
    assert pins == wheels, "an installer would choose a release that it has to build"
    assert "\nhighspy==" in pins
    assert ("\nmip==2.0." in pins and "\ncbcbox==2.937" in pins) == WITH_CBC[target]
