"""Recipes that an earlier release solves too, against that release in the same run.

    python benchmarks/release.py PYTHON RECIPE ...

PYTHON is an interpreter that has the release. Each recipe is solved on one worker in a process that has solved it once,
so neither start-up nor compiling counts. The time is the least CPU time of up to five solves. Both must agree.
"""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import measured, table

import spokewise


def child(recipes: list[str]) -> None:
    """Print the objective and the seconds of each recipe."""
    for recipe in recipes:
        times: list[float] = []
        while len(times) < 2 or (len(times) < 6 and sum(times[1:]) < 1):
            began = time.process_time()
            result = spokewise.solve(recipe, workers=1, time_limit=120)
            times.append(time.process_time() - began)
        print(json.dumps([result.objective, min(times)]), flush=True)


def rows(release: str, recipes: list[str]) -> Iterator[list[Any]]:
    """A row for each recipe, and the geometric mean of the ratios. The two sides take turns by folder."""
    ratios = []
    for folder in dict.fromkeys(Path(recipe).parent for recipe in recipes):
        some = [recipe for recipe in recipes if Path(recipe).parent == folder]
        outputs = (measured([python, __file__, "--child", *some])[0] for python in (release, sys.executable))
        before, now = (map(json.loads, output.splitlines()) for output in outputs)
        for recipe, (value, then), (found, seconds) in zip(some, before, now, strict=True):
            assert value == found or math.isclose(value, found, rel_tol=1e-5, abs_tol=1e-9), (recipe, value, found)
            ratios.append(seconds / then)
            yield [f"{folder.name}/{Path(recipe).stem}", then, seconds, ratios[-1]]
    yield ["geometric mean", None, None, math.prod(ratios) ** (1 / len(ratios))]


if __name__ == "__main__":
    if sys.argv[1] == "--child":
        child(sys.argv[2:])
    else:
        table(["recipe", "release s", "now s", "now / release"], rows(sys.argv[1], sys.argv[2:]))
