"""The features of the hub kit on the two profit models, against searches that share no code with them."""

import itertools

import attrs
import numpy as np
import pytest
from scipy.optimize import linprog

import spokewise
from spokewise import Refusal, Scenario
from spokewise.testing import check_cuts
from support import networks, profit

N = 4
RULES = {"existing": ["A", "B"], "max_new": 1, "rules": [{"sites": ["A", "D"], "max": 1}]}


def solve(subject):
    result = spokewise.solve(subject, workers=1)
    assert result.status == "optimal" and spokewise.verify(result)
    return result


def featured(instance, seed):
    """With handling, missing roads, and costs of opening and closing."""
    rng, n = np.random.default_rng(seed), instance.n
    scale, distance = instance.arrays["distance"].mean(), instance.arrays["distance"]
    changes = dict(zip(("open_cost", "close_cost"), rng.uniform(0, 2 * scale, (2, n)), strict=True))
    missing = (rng.random((n, n)) < 0.2) & ~np.eye(n, dtype=bool)
    handling = rng.uniform(0, scale / 5, n)
    return instance.replace(distance=np.where(missing, np.inf, distance), handling_cost=handling, **changes)


def allowed(hubs):
    return len({*hubs} - {0, 1}) <= 1 and not {0, 3} <= {*hubs}


def paid(instance, hubs):
    a, opened = instance.arrays, np.isin(np.arange(N), hubs)
    return a["fixed_cost"] @ opened + a["open_cost"][2:] @ opened[2:] + a["close_cost"][:2] @ ~opened[:2]


def capacitated_margin(instance, hubs, radius=np.inf):
    a = instance.arrays
    d, handling = a["distance"], a.get("handling_cost", np.zeros(N))
    routes = [
        (q, k, l)
        for q, k, l in itertools.product(np.ndindex(a["flow"].shape), hubs, hubs)
        if max(d[q[1], k], d[l, q[2]]) <= radius and d[q[1], k] + d[k, l] + d[l, q[2]] < np.inf
    ]
    if not routes:
        return 0.0
    loss = [
        1.5 * d[q[1], k] + 0.5 * d[k, l] + d[l, q[2]] + handling[list({k, l})].sum() - a["revenue"][q]
        for q, k, l in routes
    ]
    rows = [[q == item for q, *_ in routes] for item in np.ndindex(a["flow"].shape)]
    rows += [[hub in (k, l) for _, k, l in routes] for hub in hubs]
    return -linprog(loss, rows, [*a["flow"].ravel(), *np.minimum(a["capacity"][list(hubs)], 1e6)]).fun


def network_margin(instance, hubs, radius=np.inf):
    """With the best links."""
    a, hubs, best = instance.arrays, list(hubs), 0.0
    d, handling = a["distance"], a.get("handling_cost", np.zeros(N))
    near = np.where(d <= radius, d, np.inf)
    for links in networks.subsets(list(itertools.permutations(hubs, 2))) if hubs else ():
        reach = np.where(np.isin(np.arange(N), hubs), near + handling, np.inf)
        for k, l in links * len(hubs):
            reach[:, l] = np.minimum(reach[:, l], reach[:, k] + 0.4 * d[k, l] + handling[l])
        cost = (reach[:, :, None] + near).min(1)
        best = max(best, np.vdot(a["flow"], (a["revenue"] - cost).clip(0)) - sum(a["link_cost"][k] for k in links))
    return best


MODELS = {
    "capacitated": (lambda seed: profit.draw(2 * seed + 2, N), profit.recipe, capacitated_margin),
    "network": (lambda seed: networks.network(N, seed), networks.recipe, network_margin),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_handling_roads_access_and_rules_together(model, seed):
    draw, recipe, margin = MODELS[model]
    instance = featured(draw(seed), seed)
    radius = float(np.quantile(draw(seed).arrays["distance"], 0.8))
    sets = filter(allowed, networks.subsets(range(N)))
    best = max(margin(instance, hubs, radius) - paid(instance, hubs) for hubs in sets)
    for method in ({}, {"use": "direct"}):
        result = solve(recipe(instance, decomposer=method, max_access=radius, **RULES))
        assert result.objective == pytest.approx(best)
    revenue, *costs = result["parts"].values()
    assert revenue - sum(costs) == pytest.approx(best)
    assert result["changes"][0]["closed"] == sorted({"A", "B"} - set(result.hubs))


@pytest.mark.parametrize("cuts", ["knapsack", "matching"])
@pytest.mark.parametrize("seed", range(2))
def test_the_cuts_hold_where_legs_are_removed(seed, cuts):
    assert check_cuts(cuts, profit.recipe(featured(profit.draw(seed, 5), seed), max_access=4.0), queries=6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", ["random", "listed"])
def test_hubs_that_fail(model, form):
    draw, recipe, margin = MODELS[model]
    instance = attrs.evolve(draw(0), scenarios={})
    instance = instance.replace(fixed_cost=instance.arrays["fixed_cost"] / 3, link_cost=np.zeros((N, N)))
    outcomes = [(np.where(up, 0.8, 0.2).prod(), np.array(up)) for up in itertools.product((0, 1), repeat=N)]
    sets = list(networks.subsets(range(3)))
    margins, fixed = {hubs: margin(instance, hubs) for hubs in sets}, instance.arrays["fixed_cost"]
    best = max(
        sum(p * margins[tuple(k for k in s if up[k])] for p, up in outcomes) - fixed[list(s)].sum() for s in sets
    )
    subject = attrs.evolve(recipe(instance, closed=["D"]), uncertainty=[{"use": "expected"}])
    if form == "random":
        subject = attrs.evolve(subject, random={"available": {"distribution": "bernoulli", "p": 0.8}})
    else:
        listed = [Scenario(p, {"available": 1.0 * up}) for p, up in outcomes]
        subject = attrs.evolve(subject, data=instance.replace(available=np.ones(N)).with_scenarios("scenarios", listed))
    assert solve(subject).objective == pytest.approx(best)


@pytest.mark.parametrize("model", MODELS)
def test_what_has_no_meaning_is_refused_with_a_reason(model):
    draw, recipe, _ = MODELS[model]
    for option, cause in (
        ({"on_time": 0.9}, "cost alone"),
        ({"unserved_cost": 1}, "turned down"),
        ({"direct": 1}, "links"),
    ):
        with pytest.raises(Refusal, match=cause):
            spokewise.solve(recipe(draw(0), **option))
    rules = [{"sites": ["A", "B"], "min": 2}]
    assert "rule 1" in spokewise.solve(recipe(draw(0), hubs=1, rules=rules), workers=1)["reason"]
