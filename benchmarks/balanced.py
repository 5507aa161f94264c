"""`direct` as the baseline on Table 4 of Rahmati and Neghabi. `spokewise reproduce balanced` has their tables.

With --full, `direct` solves every row, and gets 600 s for each.
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Iterator
from typing import Any

from harness import DATA, table, timed

import spokewise
from spokewise import Recipe, Result
from spokewise_plugins.commands._papers import balanced


def solve(recipe: Recipe, limit: float) -> tuple[Result, float]:
    return timed(lambda: spokewise.solve(recipe, time_limit=limit))


def against_direct(full: bool) -> Iterator[list[Any]]:
    few = [(0.2, 0.1), (0.3, 0.2), (0.4, 0.3)]
    for transfer, budget in itertools.product((0.2, 0.3, 0.4), (0.1, 0.2, 0.3, 0.4)) if full else few:
        recipe = balanced.recipe(DATA, 10, transfer, budget)
        result, seconds = solve(recipe, 60)
        other, slow = solve(recipe.set("decomposer.use", "direct"), 600 if full else 40)
        if other.objective < result.objective * (1 - 2e-6):
            raise SystemExit(f"direct found {other.objective}, which beats {result.objective}")
        ratio = "at least " * (other.status != "optimal") + f"{slow / seconds:.0f}"
        yield [transfer, budget, result.objective, result.status, seconds, slow, ratio]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full
    solve(balanced.recipe(DATA, 10, 0.2, 0.3), 600)  # loads the kernels
    table(["α", "fraction", "objective", "status", "seconds", "direct, seconds", "ratio"], against_direct(full))
