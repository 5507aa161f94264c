"""What the benchmarks share: the data folder, timing in and out of process, and Markdown tables."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import threading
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


def measured(command: Sequence[Any], limit: float | None = None) -> tuple[str, float, float]:
    """A command's output, wall seconds and peak megabytes. It is killed after `limit` seconds."""
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        child = subprocess.Popen(list(map(str, command)), stdout=output, stderr=subprocess.DEVNULL, process_group=0)
        timer = threading.Timer(limit or 1e6, os.killpg, (child.pid, signal.SIGKILL))
        timer.daemon = True
        timer.start()
        _, child.returncode, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        timer.cancel()
        output.seek(0)
        return output.read(), seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("\n| " + " | ".join(columns) + " |\n|" + "---|" * len(columns), flush=True)
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1e4 else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "" if value is None else str(value)
