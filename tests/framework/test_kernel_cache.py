"""A cached kernel is renewed when anything that it reaches changes, in whichever file."""

import os
import subprocess
import sys
from collections import namedtuple

import pytest

from spokewise.base.fingerprint import fingerprint

CALLEE = "from spokewise import kernel\nSTEP = {step}\n@kernel\ndef inner(x):\n    return {factor} * x + STEP\n"
CALLER = """
import callee
from callee import inner
from spokewise import kernel
from spokewise.base import jit

@kernel
def outer(x):
    return {call}(x)

compiled = []
jit.on_compile.append(compiled.append)
print(outer(10), "outer" in compiled)
"""


@pytest.mark.parametrize("call", ["inner", "callee.inner"])
def test_a_change_in_another_file_renews_the_caller(tmp_path, call):
    def run(comment="", **numbers):
        (tmp_path / "callee.py").write_text(comment + CALLEE.format(**numbers))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.split()

    (tmp_path / "caller.py").write_text(CALLER.format(call=call))
    assert run(factor=2, step=1) == ["21", "True"]
    assert run("# only a comment\n", factor=2, step=1) == ["21", "False"]
    assert run(factor=3, step=1) == ["31", "True"]
    assert run(factor=3, step=2) == ["32", "True"]


def test_the_fingerprint_of_a_kernel_with_a_set_of_options_is_the_same_in_every_process():
    code = "import spokewise.ascent as a, spokewise.base.fingerprint as f; print(f.fingerprint(a.absorb))"
    runs = [{**os.environ, "PYTHONHASHSEED": str(seed)} for seed in range(3)]
    assert len({subprocess.check_output([sys.executable, "-c", code], env=run) for run in runs}) == 1


def test_the_fingerprint_changes_when_an_argument_s_named_tuple_moves():
    def made(module):
        def function(pair):
            return pair.left

        function.__annotations__["pair"] = namedtuple("Pair", "left right", module=module)
        return fingerprint(function)

    assert made("old") == made("old") != made("new")


def test_a_cached_callee_serves_a_new_caller_and_python_too(tmp_path):
    def run(code):
        (tmp_path / "caller.py").write_text(code)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-B", tmp_path / "caller.py"], env=environment, text=True)

    (tmp_path / "callee.py").write_text(CALLEE.format(factor=2, step=1))
    assert run(CALLER.format(call="inner")).split() == ["21", "True"]
    again = CALLER.format(call="1 + inner") + "print('inner' in compiled, inner(3))"
    assert run(again).split() == ["22", "True", "False", "7"]
