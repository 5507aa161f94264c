"""Seeded random instances of every model, solved by the default method and by exhaustive search.

PYTHONPATH=tests python -m support.sweep FIRST LAST
"""

import sys
from collections import Counter

import attrs
import numpy as np

import spokewise
from spokewise import InputError, Instance, Recipe, Scenario
from support import covering, median, risk

MODELS = ("multiple", "single", "balanced-hub", "hub-covering", "profit-network", "profit-capacitated", "risk-hub")


def draw(seed):
    """A recipe. The model, the shape of the data, the options and the handler all depend on the seed."""
    rng, kind, number = np.random.default_rng(seed), MODELS[seed % len(MODELS)], seed // len(MODELS)
    if kind == "risk-hub":
        data = risk.instance(seed, n=2 + (number % 5 == 0), periods=1 + number % 2, scenarios=1 + (number % 3 == 0))
        return risk.recipe(data, objectives={"use": "lexicographic"} if number % 4 < 2 else {"use": "weighted-sum"})
    if kind == "hub-covering":
        return covering.recipe(*covering.draw(seed, n=3 + number % 2, periods=2), objectives={"use": "lexicographic"})
    n = int(rng.integers(2, {"profit-network": 4, "single": 6, "multiple": 9}.get(kind, 7)))
    base = median.draw(number, "single" if kind == "single" else "multiple", rng.random() < 0.3, n)
    arrays, model = dict(base.data.arrays), dict(base.model)
    flow, price = arrays["flow"], arrays["distance"].mean()
    if kind not in ("multiple", "single"):
        del model["allocation"]
        model["use"] = kind
        arrays.setdefault("fixed_cost", rng.random(n) * flow.sum() * price / 3)
    if kind == "balanced-hub":
        arrays.pop("capacity", None)
        model |= {"penalty": float(rng.choice([0, 0.1, 1]) * price), "compare": False}
    elif kind.startswith("profit"):
        arrays["revenue"] = rng.uniform(1, 5, (n, n)) * price
        if kind == "profit-network":
            arrays["link_cost"] = rng.random((n, n)) * flow.mean() * price
            model["allocation"] = ["multiple", "single", 2][number % 3]
        else:
            arrays.setdefault("capacity", flow.sum() * rng.uniform(0.1, 0.6, n))
    cases = [Scenario(chance, {"flow": flow * rng.uniform(0.3, 1.7, (n, n))}) for chance in (0.2, 0.3, 0.5)]
    budget = {"use": "budget", "on": "revenue" if "revenue" in arrays else "distance", "deviation": 0.4}
    budget |= {"gamma": float(rng.uniform(0, 4)), "compare": False}
    handlers = [[], [], [], ["expected"], ["worst-case"], [{"use": "cvar", "alpha": 0.6}], ["regret"], [budget]]
    instance = Instance(base.data.names, arrays).with_scenarios("scenarios", cases)
    recipe = Recipe(instance, model, uncertainty=handlers[rng.integers(len(handlers))])
    if kind == "multiple" and number % 5 == 0 and "capacity" not in arrays:
        failing = {"available": {"distribution": "bernoulli", "p": 0.8}}
        recipe = Recipe(base.data, model | {"unserved_cost": 8 * price}, random=failing, uncertainty=["expected"])
    return recipe


def check(seed):
    """Say how the instance ended. Raises AssertionError on a false status or bound."""
    recipe = draw(seed)
    try:
        truth = spokewise.solve(attrs.evolve(recipe, decomposer="enumerate"), workers=1)
    except InputError:
        return "refused"
    result = spokewise.solve(recipe, workers=1, time_limit=120)
    figures = f"seed {seed}: {result} by {result.get('method')}, but exhaustive search gives {truth}"
    assert result.status == truth.status, figures
    if truth.found:
        answer = spokewise.restore(truth)[0]
        goal = answer.study.reported(answer.problem, answer.context)
        noise = 1e-8 * goal.loss.size(answer.x, answer.solution.of)
        assert abs(result.objective - truth.objective) <= 2e-6 * abs(truth.objective) + noise, figures
        assert goal.sign * (result.bound - truth.objective) <= noise, figures
    return truth.status


if __name__ == "__main__":
    ends = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            ends[check(seed)] += 1
        except Exception as error:
            ends["faults"] += 1
            print(seed, MODELS[seed % len(MODELS)], type(error).__name__, error, flush=True)
        if seed % 250 == 249:
            print(seed + 1, dict(ends), flush=True)
    print(dict(ends))
