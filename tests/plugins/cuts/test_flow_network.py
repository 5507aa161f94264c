import numpy as np
import pytest

from spokewise import Budget, Clock, Context, Query, Registry, Stopped
from spokewise.subproblem import Subproblem
from spokewise.testing import check_cuts
from spokewise_plugins.cuts.flow import Flow
from support.networks import network, recipe

LOSS = {"margin": -1.0}
VARIANTS = [{}, {"allocation": "single"}, {"allocation": 2, "direct_links": True}, {"direct_links": True}]


def formulated(n, seed, arrays=None, **options):
    subject = recipe(network(n, seed, **arrays or {}), **options)
    problem = Registry().make("models", subject.model, "model").formulate(subject.data)
    return problem, problem.blocks[0]


def fractional(design, rng, density):
    """A point that meets the rows that tie variables to their hubs."""
    n = len(design["hub"])
    x = rng.random(len(design)) * (rng.random(len(design)) < density) * design.upper
    hub = x[:n].copy()
    x[design["link"]] *= np.minimum.outer(hub, hub)
    if "allocation" in design.groups:
        x[design["allocation"]] *= hub
    if "direct" in design.groups:
        x[design["direct"]] *= 1 - np.maximum.outer(hub, hub)
    x[:n] = hub
    return x


@pytest.mark.parametrize("options", VARIANTS)
def test_contract(options):
    assert check_cuts("flow", recipe(network(3, 1), open=["A"], **options), tight="everywhere")


@pytest.mark.parametrize("options", VARIANTS)
def test_cuts_meet_the_lp_where_they_are_made_and_stay_below_it(options):
    (problem, block), rng = formulated(8, 3, **options), np.random.default_rng(0)
    design, lp = problem.design, Subproblem(block, LOSS)
    separator, core = Flow().separator(block, LOSS, design, Context()), problem.heuristics[0].centre(design)
    points = [fractional(design, rng, density) for density in (1, 0.3, 0.9, 0.6, 0, 1)]
    values = np.array([lp.relaxed(x, Clock()).value + lp.slope @ x for x in points])
    for x, value in zip(points, values, strict=True):
        cuts = separator.separate(Query(x, design.upper > 0, core))
        assert cuts.at(x).sum() == pytest.approx(value, abs=1e-3)
        assert (np.array([cuts.at(other).sum() for other in points]) <= values + 1e-6).all()


@pytest.mark.parametrize("options", VARIANTS)
def test_cuts_with_capacities_stay_below_the_lp_and_meet_it_at_designs(options):
    (problem, block), rng = formulated(6, 3, {"capacity": 25}, **options), np.random.default_rng(0)
    design, lp = problem.design, Subproblem(block, LOSS)
    separator, core = Flow().separator(block, LOSS, design, Context()), problem.heuristics[0].centre(design)
    points = [np.ceil(fractional(design, rng, 0.7)) for _ in range(3)] + [fractional(design, rng, 0.8), core]
    for x in points[:3] if "direct" in design.groups else ():
        x[design["direct"]] *= 1 - np.maximum.outer(x[:6], x[:6])
    values = np.array([lp.relaxed(x, Clock()).value + lp.slope @ x for x in points])
    for k, (x, value) in enumerate(zip(points, values, strict=True)):
        cuts = separator.separate(Query(x, design.upper > 0, core))
        assert cuts.total(x, block.parts) == pytest.approx(value, rel=1e-6 if k < 3 else 1e-2)
        assert (np.array([cuts.total(other, block.parts) for other in points]) <= values + 1e-6).all()
        assert k >= 3 or block.price(x, LOSS) == pytest.approx(value)


@pytest.mark.parametrize("options", VARIANTS)
def test_cuts_under_falling_prices_stay_below_the_lp_and_meet_it_at_designs(options):
    (problem, nominal), rng, loss = formulated(6, 3, **options), np.random.default_rng(0), {"loss": 1.0}
    block = nominal.under_budget(Budget("revenue", -rng.uniform(0, 90, (6, 6)), 4.5), {"margin": -2.0})
    design, lp = problem.design, Subproblem(block, loss)
    separator, core = Flow().separator(block, loss, design, Context()), problem.heuristics[0].centre(design)
    points = [np.ceil(fractional(design, rng, 0.7)) for _ in range(3)] + [fractional(design, rng, 0.8), core]
    for x in points[:3] if "direct" in design.groups else ():
        x[design["direct"]] *= 1 - np.maximum.outer(x[:6], x[:6])
    values = np.array([lp.relaxed(x, Clock()).value + lp.slope @ x for x in points])
    for k, (x, value) in enumerate(zip(points, values, strict=True)):
        cuts = separator.separate(Query(x, design.upper > 0, core))
        assert cuts.at(x).sum() == pytest.approx(value, rel=1e-6 if k < 3 else 1e-3)
        assert (np.array([cuts.at(other).sum() for other in points]) <= values + 1e-6).all()
        assert k >= 3 or block.price(x, loss) == pytest.approx(value)


def test_cuts_depend_neither_on_the_threads_nor_on_the_slices(monkeypatch):
    problem, block = formulated(20, 1, allocation="single")
    centre = problem.heuristics[0].centre(problem.design)
    query = Query(centre, problem.design.upper > 0, centre)
    one = Flow().separator(block, LOSS, problem.design, Context()).separate(query)
    monkeypatch.setattr("spokewise_plugins.cuts.flow.network._SLICE", 6e4)
    two = Flow().separator(block, LOSS, problem.design, Context(workers=3)).separate(query)
    assert np.array_equal(one.constant, two.constant)
    assert np.array_equal(one.slopes.values, two.slopes.values)


def test_an_expired_clock_stops_the_cuts():
    problem, block = formulated(4, 1)
    separator = Flow().separator(block, LOSS, problem.design, Context(clock=Clock.of(0)))
    with pytest.raises(Stopped):
        separator.separate(Query(problem.design.lower, problem.design.upper > 0, problem.design.upper))
