"""What the benchmarks share: the data folder, timing in and out of process, and Markdown tables."""

from __future__ import annotations

import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

DATA = Path(os.environ.get("SPOKEWISE_DATA", "data")).resolve()
"""The benchmark files. docs/data.md says where to get them."""


def timed(function: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """What a function returns, and the median of its wall times."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - began)
    return value, sorted(times)[repeats // 2]


_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 2, os.devnull, os.O_WRONLY, 0)]
usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet), 0)[2]
print(time.perf_counter() - began, usage.ru_maxrss, file=sys.stderr)
"""
"""A process's peak memory starts from its parent's, so a bare interpreter stands between the two."""


def measured(command: Sequence[Any], limit: float | None = None) -> tuple[str, float, float]:
    """A command's output, wall seconds and peak megabytes. It is killed after `limit` seconds, and has no peak then."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    with subprocess.Popen(launch, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0) as child:
        try:
            output, usage = child.communicate(timeout=limit)
        except subprocess.TimeoutExpired as late:
            os.killpg(child.pid, signal.SIGKILL)
            return child.communicate()[0], late.timeout, math.nan
    seconds, peak = map(float, usage.split())
    return output, seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("\n| " + " | ".join(columns) + " |\n|" + "---|" * len(columns), flush=True)
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1e4 else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "" if value is None else str(value)


def command(
    settings: list[str], limit: float = 600, *flags: Any, python: str = sys.executable
) -> tuple[Any, float, float]:
    """The result of the whole command on a hub median, its wall seconds and its peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        out, words = Path(folder, "result.json"), [f"--set={one}" for one in ("model.use=hub-median", *settings)]
        solve = Path(python).with_name("spokewise"), "solve", *words, *flags, "--time-limit", limit, "--out", out
        _, seconds, memory = measured(solve)
        return json.loads(out.read_text()), seconds, memory
