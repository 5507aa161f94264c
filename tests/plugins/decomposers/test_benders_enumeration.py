import itertools

import attrs
import numpy as np
import pytest

from spokewise import INF, Context, Pricer, Study
from spokewise_plugins.decomposers.benders import enumeration
from support.profit import designs, draw, recipe


@pytest.mark.parametrize("seed", range(8))
def test_the_points_below_the_cutoff_are_listed_and_the_others_bounded(seed):
    rng, ends = np.random.default_rng(seed), np.array([3, 4, 8])
    start, slopes = rng.normal(size=10) - 2 * (np.arange(10) >= 8), rng.normal(size=(7, 10))
    points = np.array(list(itertools.product((0, 1), repeat=7)))
    *groups, rows = np.split(start + points @ slopes, ends, 1)
    values = np.where((rows <= 0).all(1), sum(group.max(1) for group in groups), INF)
    cutoff, chosen, bounds = np.sort(values)[4:6].mean(), np.zeros((6, 7)), np.zeros(6)
    count, floor = enumeration._enumerate(start, slopes, ends, cutoff, 1000, chosen, bounds)
    assert sorted(chosen[:count].tolist()) == points[values < cutoff].tolist()
    assert sorted(bounds[:count]) == pytest.approx(np.sort(values)[:5])
    assert cutoff <= floor <= np.sort(values)[5] + 1e-12
    assert enumeration._enumerate(start, slopes, ends, cutoff, 1000, chosen[:4], bounds[:4])[0] == -1
    assert enumeration._enumerate(start, slopes, ends, cutoff, 5, chosen, bounds)[0] == -1


@pytest.mark.parametrize("options", [{}, {"hubs": 2}, {"open": ["B"], "closed": ["D"]}])
def test_related_solves_are_settled_without_an_lp_and_match_exhaustive_search(options):
    instance, context, settled = draw(2, 6), Context(label="inner"), 0
    subjects = [recipe(attrs.evolve(case, case=()), **options) for _, case in instance.cases("prices")]
    for subject in (*subjects, recipe(instance, [{"use": "expected"}], **options)):
        problem = Study.of(subject, context).problem(context)
        outcome, pricer = context.solve(problem), Pricer(problem)
        best = min(pricer.price(y).value for y in designs(6) if not problem.design.fault(y))
        assert (outcome.status, outcome.value) == ("optimal", pytest.approx(best))
        settled += outcome.counts.get("enumerated", 0)
    assert settled
