"""Every hub model under every handler and objective method at 25 nodes, in CPU seconds on one worker.

    python benchmarks/combinations.py [--cap SECONDS] [--models NAME ...] [--components NAME ...]

A pair's target is a proof within 5 times the model alone, times the scenarios or front points, or 5 s if that is more.
A pair that ends beyond its target is run once more, as the first run may have compiled kernels.
"""

from __future__ import annotations

import argparse
import os
import sys
import threading
from typing import Any

import attrs
import numpy as np
from harness import DATA, table

import spokewise
from spokewise import Context, InputError, Recipe, Result, Study
from spokewise.running import interrupt
from spokewise.sampling import draw, with_sample
from spokewise_plugins.commands._papers import balanced, covering, profit, risk

SCENARIOS, REPLICATIONS, POINTS = 10, 5, 5
HANDLERS: dict[str, dict[str, Any]] = {
    "expected": {},
    "cvar": {"alpha": 0.8},
    "worst-case": {},
    "regret": {},
    "ambiguity": {"radius": 0.2},
    "saa": {"samples": SCENARIOS, "replications": REPLICATIONS, "reference": 200},
    "budget": {"deviation": 0.5, "gamma_fraction": 0.1, "compare": False},
}
METHODS: dict[str, dict[str, Any]] = {"lexicographic": {}, "weighted-sum": {}, "epsilon-constraint": {"points": POINTS}}


def models() -> dict[str, tuple[Recipe, str, list[str]]]:
    """By name: the model alone, the array that a budget moves, and the two objectives that a method trades."""
    median = Recipe({"file": str(DATA / "cab" / "CAB25.txt")}, {"use": "hub-median", "hubs": 4, "transfer": 0.5})
    counted = ["transport_cost", "hub_count"]
    return {
        "hub-median": (median, "distance", counted),
        "hub-median, single": (median.set("model.allocation", "single"), "distance", counted),
        "balanced-hub": (balanced.recipe(DATA, 25, 0.2), "distance", ["cost", "hub_count"]),
        "hub-covering": (attrs.evolve(covering.front(DATA, 25, 3, 0.6), objectives=None), "flow", []),
        "profit-network": (profit.network(DATA, 2000, 150, 0.4, "multiple", "no"), "revenue", ["profit", "hub_count"]),
        "profit-capacitated": (profit.capacitated(DATA, 25, "LT"), "revenue", ["profit", "hub_count"]),
        "risk-hub": (risk.recipe(DATA, 25, 3, 1), "unit_cost", []),
    }


def combined(alone: Recipe, array: str, names: list[str], component: str) -> Recipe:
    """The model under a handler or an objective method. Its scenarios are the model's own, or else lognormal flows."""
    if component in METHODS:
        table = {"use": component, **METHODS[component]} | ({"names": names} if names else {})
        if alone.model["use"] == "hub-median":  # the number of hubs is now an objective
            alone = attrs.evolve(alone, model={key: value for key, value in alone.model.items() if key != "hubs"})
            table["limits"] = {"hub_count": POINTS}
        return attrs.evolve(alone, objectives=table)
    handler = {"use": component, **HANDLERS[component]}
    if component == "budget":
        return attrs.evolve(alone, uncertainty=[handler | {"on": array}])
    if "scenarios" in alone.model.get("generate", ()):
        return attrs.evolve(alone.set("model.generate.scenarios", SCENARIOS), uncertainty=[handler])
    random = attrs.evolve(alone, random={"flow": {"distribution": "lognormal", "cv": 0.3}})
    if component == "saa":
        return attrs.evolve(random, uncertainty=[handler])
    study = Study.of(random, Context(seed=alone.seed))
    sample = draw(study.model, study.instance, SCENARIOS, np.random.default_rng(0))
    if "revenue" in alone.model.get("generate", ()):  # the instance now holds what was drawn
        alone = attrs.evolve(alone, model={key: value for key, value in alone.model.items() if key != "generate"})
    return attrs.evolve(alone, data=with_sample(study.instance, sample), uncertainty=[handler])


def solve(recipe: Recipe, cap: float) -> tuple[Result, float]:
    """The result and its CPU seconds. It is interrupted at the cap, as a time limit would count wall seconds."""
    began, ended = sum(os.times()[:4]), threading.Event()

    def watch() -> None:
        while not ended.wait(0.1):
            if sum(os.times()[:4]) - began > cap:
                return interrupt()

    threading.Thread(target=watch, daemon=True).start()
    try:  # A child process's time counts only once it has ended, so the wall clock is a backstop.
        result = spokewise.solve(recipe, workers=1, time_limit=20 * cap)
    finally:
        ended.set()
    seconds = sum(os.times()[:4]) - began
    if result.reason == "interrupted" and seconds <= cap:
        raise KeyboardInterrupt
    return result, seconds


def proven(result: Result) -> bool:
    return result.status in ("optimal", "estimated") and not result.reason


def row(name: str, components: list[str], cap: float, remarks: list[list[Any]]) -> list[Any]:
    """A model's seconds, bold where they miss the target. Each miss and refusal is added to `remarks`."""
    alone, array, names = models()[name]
    base = min(solve(alone, cap)[1] for _ in range(2))
    cells = [name, f"{base:.2f}"]
    for component in components:
        recipe = combined(alone, array, names, component)
        try:
            result, seconds = solve(recipe, cap)
        except InputError as refusal:
            cells.append("refused")
            remarks.append([name, component, None, refusal.cause])
            continue
        count = {"saa": SCENARIOS * REPLICATIONS, "budget": 1}.get(component, SCENARIOS)
        target = max(5.0, 5 * base * (len(result.get("front", "1")) if component in METHODS else count))
        if proven(result) and seconds > target:
            result, seconds = solve(recipe, cap)
        text = f"{seconds:.2g}" if seconds < 10 else f"{seconds:.0f}"
        text = text if proven(result) else f"over {cap:g}" if result.reason == "interrupted" else f"open after {text}"
        if not proven(result) or seconds > target:
            gap = "" if proven(result) or result.get("gap") is None else f", with a gap of {result['gap']:.1%}"
            remarks.append([name, component, f"{target:.0f}", f"{text} s by {result.get('method')}{gap}"])
            text = f"**{text}**"
        cells.append(text)
        print(name, component, text, result.get("method"), file=sys.stderr)
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cap", type=float, default=20, help="CPU seconds for each pair")
    parser.add_argument("--models", nargs="+", choices=list(models()), default=list(models()))
    parser.add_argument("--components", nargs="+", choices=[*HANDLERS, *METHODS], default=[*HANDLERS, *METHODS])
    options, remarks = parser.parse_args(), []
    rows = (row(name, options.components, options.cap, remarks) for name in options.models)
    table(["model", "alone", *options.components], rows)
    table(["model", "component", "target", "miss or refusal"], remarks)
