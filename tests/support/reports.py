"""Tiny recipes of every model, on sites whose names try to be markup, formulas and further cells."""

import functools
import itertools
import json
from html.parser import HTMLParser

import numpy as np

import spokewise
from spokewise import Instance, Recipe, Scenario
from spokewise.running import reopen
from support import risk
from support.facility import facility_registry, generate

NAMES = ("<script>alert(1)</script>", "=1+1", 'O\'Hare, "big"', "$\\frac{x$ &amp; {{7*7}}", "<r>007</r>")
PLACES = {"latitude": [41.0, 39.9, 38.4, 36.9, 41.0], "longitude": [29.0, 32.9, 27.1, 30.7, 39.7]}
MODELS = {
    "hub-median": {"hubs": 2, "transfer": 0.5},
    "balanced-hub": {"penalty": 2.0, "transfer": 0.5, "compare": False},
    "hub-covering": {"hubs": 2, "radius": 70, "transfer": 0.5},
    "profit-network": {"transfer": 0.4},
    "profit-capacitated": {"transfer": 0.4},
    "risk-hub": {"transfer": 0.8},
}


def instance(seed=0, names=NAMES, **arrays):
    rng, n = np.random.default_rng(seed), len(names)
    spots = rng.uniform(0, 100, (n, 2))
    made = {"flow": rng.uniform(1, 20, (n, n)), "distance": np.linalg.norm(spots[:, None] - spots, axis=2)}
    return Instance(names, made | arrays)


def recipe(model="hub-median", seed=0, names=NAMES, options=None, **tables):
    """Covering has two periods and a front, and risk-hub two periods and two scenarios."""
    rng, n = np.random.default_rng(seed + 100), len(names)
    data = instance(seed, names, **{name: np.resize(values, n) for name, values in PLACES.items()})
    if model == "risk-hub":
        drawn = risk.instance(seed, n)
        data = Instance(names, {**data.arrays, **drawn.arrays}, scenarios=drawn.scenarios)
    elif model == "hub-covering":
        data = data.replace(flow=rng.uniform(0, 9, (2, n, n)) ** 2, open_cost=rng.uniform(1, 9, (2, n)))
        tables.setdefault("objectives", {"use": "epsilon-constraint"})
    elif model != "hub-median":
        data = data.replace(fixed_cost=rng.uniform(300, 900, n))
    if model.startswith("profit"):
        data = data.replace(revenue=rng.uniform(40, 130, (n, n)))
        data = data.replace(**{"link_cost": 50.0} if model == "profit-network" else {"capacity": np.full(n, 60.0)})
    return Recipe(data, {"use": model, **MODELS[model], **(options or {})}, **tables)


def with_scenarios():
    """The flows are halved with a chance of 0.25, and otherwise doubled."""
    data = instance()
    scenarios = [Scenario(p, {"flow": factor * data.arrays["flow"]}) for p, factor in ((0.25, 0.5), (0.75, 2))]
    model = {"use": "hub-median", **MODELS["hub-median"]}
    return Recipe(data.with_scenarios("scenarios", scenarios), model, uncertainty=[{"use": "expected"}])


def solve(given):
    return spokewise.solve(given, workers=1, registry=facility_registry())


@functools.cache
def solved(model):
    return solve(Recipe(generate(4, 6, seed=1), "facility") if model == "facility" else recipe(model))


def flagged(result, flag, value, context=None):
    """The result after a flag of `solve`."""
    registry = facility_registry()
    (found,) = [one for one in registry.flags if one.name == flag]
    study, own = reopen(result, registry)
    found.check(value, study, own)
    return found.after(value, result, context or own)


def write(result, path, **options):
    return spokewise.write_report(result, path, registry=facility_registry(), **options)


def on_disk(folder, names="ABCDE", **arrays):
    """A recipe file for two hubs, with its data beside it."""
    (folder / "data.json").write_text(json.dumps(instance(0, names, **arrays).to_json()))
    path = folder / "recipe.toml"
    path.write_text('[data]\nfile = "data.json"\n[model]\nuse = "hub-median"\nhubs = 2\ntransfer = 0.5\n')
    return path


def median_cost(data, hubs, single=False):
    """The least cost with these hubs at a transfer factor of 0.5, from the raw arrays."""
    flow, d, hubs = data.arrays["flow"], data.arrays["distance"], list(hubs)
    if not single:
        return (flow * np.min([d[:, [k]] + 0.5 * d[k, l] + d[[l]] for k in hubs for l in hubs], 0)).sum()
    nodes = np.arange(len(d))
    choices = map(np.array, itertools.product(*([i] if i in hubs else hubs for i in nodes)))
    return min((flow * (d[nodes, a][:, None] + 0.5 * d[np.ix_(a, a)] + d[a, nodes])).sum() for a in choices)


class Page(HTMLParser):
    """A page's elements as (tag, attributes), and the pieces of its text."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def having(self, key, value=None):
        return [found for _, found in self.elements if key in found and value in (None, found[key])]
